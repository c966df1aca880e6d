"""The planners' array algorithms, and the refusals that come before any planning."""

from unittest.mock import Mock

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from jaxqaoa._methods.contraction import assembly, batched_orders
from jaxqaoa._methods.light_cone import cores, plan
from jaxqaoa._numerics.indexing import classify_runs, offsets, stable_order
from jaxqaoa._problem import diagonal
from jaxqaoa._problem.hypergraph import Hypergraph
from tests.dense import Dense
from tests.helpers import assert_close, assert_matches_dense, random_angles, random_problem, weighted


def clauses(size, count, length):
    rng = np.random.default_rng(0)
    literals = ((rng.choice(size, length, False) + 1) * rng.choice([-1, 1], length) for _ in range(count))
    return jq.maxsat([each.tolist() for each in literals])


def cones(problem, depth=2, **options):
    return jq.compile(problem, jq.ProductMixer(depth), method="light-cone", **options)


@given(st.lists(st.sampled_from([0, 1, 7, 2**40, 2**62])))
def test_the_stable_order_is_numpys(keys):
    keys = np.array(keys, np.int64)
    assert stable_order(keys).tolist() == np.argsort(keys, kind="stable").tolist()


@given(st.lists(st.lists(st.sampled_from([0, 1, 2, 62]), max_size=3)), st.integers(0, 1))
def test_rows_and_terms_are_numbered_by_first_appearance(rows, shift):
    terms = Hypergraph.from_lists(64, [[x + shift for x in row] for row in rows])
    for (labels, _), keys in (
        (classify_runs((terms.qubits, offsets(terms.orders))), list(map(tuple, rows))),
        (terms.classes(), [tuple(sorted(row)) for row in rows]),
    ):
        assert labels.tolist() == [list(dict.fromkeys(keys)).index(key) for key in keys]


@settings(max_examples=20)
@given(st.integers(1, 12), st.sampled_from([3, 300]), st.integers(0, 99))
def test_a_diagonal_is_the_sum_of_its_terms_by_either_algorithm(size, count, seed):
    rng = np.random.default_rng(seed)
    is_member, weights = rng.random((count, size)) < 0.4, rng.normal(size=count)
    terms = Hypergraph.from_lists(size, [np.flatnonzero(row).tolist() for row in is_member])
    qubits = rng.permutation(size)[seed % 2 :]
    bits = np.arange(2 ** len(qubits))[:, None] >> np.arange(len(qubits)) & 1
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(diagonal, "_QUBITS_PER_BLOCK", 7)
        found = diagonal.diagonal(terms, weights, qubits)
    assert_close(found, (-1.0) ** (bits @ is_member[:, qubits].T) @ weights)


@pytest.mark.parametrize("mixer", [jq.ProductMixer, jq.GroverMixer])
@pytest.mark.first_case_is_quick
def test_many_terms_match_the_simulator(mixer):
    problem = clauses(9, 40, 6)
    qaoa, dense = jq.compile(problem, mixer(2)), Dense(problem, mixer(2))
    angles = random_angles(qaoa)
    assert len(problem.terms) > 300
    assert_close(qaoa.expectation(angles), dense.expectation(angles))
    assert_close(qaoa.distribution(angles), dense.distribution(angles))


def test_long_clauses_go_to_the_state_vector_before_any_cone_is_planned(monkeypatch):
    monkeypatch.setattr(plan, "_Planner", Mock(side_effect=AssertionError))
    found = jq.compile(clauses(18, 3000, 8), jq.ProductMixer(4)).plan
    assert found.method == "statevector" and found.gradient_memory < 1e8


def test_messages_that_cannot_fit_are_refused_before_any_cone_is_cut(monkeypatch):
    monkeypatch.setattr(cores.CoreCutter, "cut", Mock(side_effect=AssertionError))
    with pytest.raises(jq.TooLargeError, match="its messages need over"):
        cones(jq.maxcut(weighted(nx.random_regular_graph(3, 1000, 0))), 6, memory_limit="100MB")


def test_the_cones_of_a_lattice_have_a_shape_for_each_kind_of_edge():
    """Its vertices come in random order, so the shapes cannot agree by their numbering."""
    torus = nx.convert_node_labels_to_integers(nx.grid_2d_graph(8, 8, periodic=True))
    edges = np.random.default_rng(0).permutation(torus.edges).tolist()
    assert "1 distinct cones in 1 shapes" in cones(jq.maxcut(nx.Graph(edges))).plan.reason


def test_small_batches_of_cones_searches_and_instructions_give_the_same_plan(monkeypatch):
    problem = random_problem(9, [2, 10, 2])
    whole = cones(problem).plan.reason.partition(", of width")[0]
    monkeypatch.setattr(cores, "_FACTORS_PER_BATCH", 10)
    monkeypatch.setattr(batched_orders, "_WORDS_PER_BATCH", 100)
    monkeypatch.setattr(assembly, "_INSTRUCTIONS_PER_BATCH", 100)
    qaoa = cones(problem)
    assert qaoa.plan.reason.startswith(whole)
    assert_matches_dense(qaoa)


def test_a_core_that_the_quick_searches_find_too_wide_gets_the_thorough_one(monkeypatch):
    monkeypatch.setattr(batched_orders.Orders, "search", lambda *_: None)
    assert_matches_dense(cones(jq.maxcut(weighted(nx.petersen_graph()))))


@pytest.mark.long
@pytest.mark.usefixtures("optimised")
def test_tensors_whose_addresses_take_more_than_16_bits():
    assert_matches_dense(cones(jq.maxcut(weighted(nx.path_graph(3))), 9))
