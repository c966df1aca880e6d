"""A result stands wherever angles do, and keeps its meaning."""

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.helpers import assert_close, weighted

GRAPH = weighted(nx.wheel_graph(6))
PROBLEM = jq.maxcut(GRAPH)


@pytest.fixture(scope="module")
def by_term(tmp_path_factory):
    folder = tmp_path_factory.mktemp("xqaoa")
    jq.train(jq.compile(PROBLEM, jq.XQAOA()), starts=1, steps=10, out=folder)
    return jq.load(folder)


def test_angles_follow_their_labels_when_the_lines_are_shuffled(by_term):
    shuffled = jq.maxcut(nx.Graph([(v, u, data) for u, v, data in GRAPH.edges(data=True)][::-1]))
    qaoa = jq.compile(shuffled, jq.XQAOA())
    assert_close(qaoa.expectation(by_term), by_term.expectation)
    assert abs(qaoa.expectation(by_term.angles) - by_term.expectation) > 0.01


def test_angles_of_other_terms_are_refused(by_term):
    other = jq.maxcut(nx.relabel_nodes(GRAPH, {0: 1, 1: 0}))
    with pytest.raises(ValueError, match="not this problem's terms"):
        jq.compile(other, jq.XQAOA()).expectation(by_term)


@pytest.mark.parametrize("ansatz", [jq.GroverMixer(), jq.ProductMixer(axes=[0, 1, 0])], ids=range(2))
def test_angles_of_another_mixer_are_refused(ansatz):
    standard = jq.compile(PROBLEM, jq.ProductMixer())
    result, other = jq.train(standard), jq.compile(PROBLEM, ansatz)
    assert_close(standard.expectation(result), result.expectation)
    for use in (other.expectation, other.correlations, lambda x: jq.to_qiskit(PROBLEM, ansatz, x)):
        with pytest.raises(ValueError, match="holds angles of ProductMixer"):
            use(result)


def test_shared_angles_carry_over_to_another_graph():
    result = jq.train(jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer()))
    ring = jq.compile(jq.maxcut(nx.cycle_graph(12)), jq.ProductMixer())
    assert_close(ring.expectation(result), 9)
    assert_close(jq.sweep(ring, gamma=np.linspace(0, np.pi, 5), beta=np.pi / 8).expectation, 9)
