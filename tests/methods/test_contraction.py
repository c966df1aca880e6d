import networkx as nx
import pytest

import jaxqaoa as jq
from jaxqaoa._methods.contraction import paths
from jaxqaoa._methods.spectrum import plan as spectrum
from jaxqaoa._methods.spectrum.polynomials import PolynomialElimination
from tests.dense import Dense
from tests.helpers import assert_close, random_angles, random_problem, random_state


@pytest.fixture
def poor_orders(monkeypatch):
    """Reverses every order, so that the refined path is the one that is taken."""
    of_order = paths._path_of_order
    monkeypatch.setattr(paths, "_path_of_order", lambda inputs, order: of_order(inputs, order[::-1]))
    monkeypatch.setattr(paths, "_SEARCHES_WORTH_REFINING", 0)


def test_refining_mends_a_poor_order(poor_orders):
    edges = list(nx.balanced_tree(2, 4).edges)
    assert paths._path_of_order(edges, list(range(30, -1, -1))).width == 8
    assert paths.find_path(edges, uses=1).width <= 3


@pytest.mark.parametrize("method", ["elimination", "spectrum"])
def test_refined_paths_match_the_simulator(poor_orders, monkeypatch, method):
    monkeypatch.setattr(spectrum, "_finder", PolynomialElimination)
    problem = random_problem(6, [1, 4, 1], integer=True, own_phase=False)
    qaoa = jq.compile(problem, jq.GroverMixer(initial_state=random_state(6)), method=method)
    angles = random_angles(qaoa)
    assert_close(qaoa.expectation(angles), Dense(problem, qaoa.ansatz).expectation(angles))
