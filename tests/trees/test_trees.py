import math

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._ansatz.fixed_angles import tree_angles
from tests.dense import Dense, gradient
from tests.helpers import assert_close, assert_matches_dense, product_ansatze, random_angles, weighted

HYPERTREE = jq.Problem(
    {
        (0, 1): 0.8,
        (1, 2): 0.3,
        (2, 3): -1.1,
        (3, 4): 0.6,
        (3, 5): 1.3,
        (5, 6, 7): -0.4,
        (4,): 0.9,
        (0,): 0.5,
    }
)


@pytest.mark.parametrize(("name", "depth"), [("standard", 4), ("general", 2)])
@pytest.mark.long
def test_messages_are_exact_on_a_hypertree(name, depth):
    qaoa = jq.compile(HYPERTREE, product_ansatze(8, depth)[name], method="tree")
    assert qaoa.plan.exact
    assert_matches_dense(qaoa)


@pytest.mark.long
def test_with_cycles_every_output_says_that_it_is_approximate(tmp_path):
    problem = jq.maxcut(nx.lollipop_graph(3, 9))
    qaoa = jq.compile(problem, jq.ProductMixer(), method="tree")
    assert not qaoa.plan.exact and qaoa.plan.cyclic_share == pytest.approx(3 / 12)
    trained, swept = jq.train(qaoa, out=tmp_path), jq.sweep(qaoa, gamma=[0, 1], beta=[0, 1])
    assert abs(trained.expectation - Dense(problem, qaoa.ansatz).expectation(trained.angles)) > 0.01
    for result in (trained, swept, jq.load(tmp_path)):
        assert not result.exact and "approximat" in str(result).lower()
        assert any("approximat" in ax.get_title().lower() for ax in result.plot().axes)
    assert "approximat" in str(qaoa.plan).lower() and not jq.round_solution(qaoa, trained).exact


def test_a_refusal_names_the_approximation_and_does_not_take_it():
    with pytest.raises(jq.TooLargeError, match="method='tree'"):
        jq.compile(jq.maxcut(weighted(nx.random_regular_graph(8, 1000, seed=0))), jq.ProductMixer(3))


@pytest.mark.parametrize(("graph", "depth"), [(nx.heawood_graph(), 2), (nx.cycle_graph(9), 3)])
@pytest.mark.first_case_is_quick
def test_the_regular_tree_is_an_edge_of_a_graph_of_high_girth(graph, depth):
    tree, dense = jq.regular_tree(graph.degree[0], depth), Dense(jq.maxcut(graph), jq.ProductMixer(depth))
    angles = random_angles(tree)
    value, slopes = tree.value_and_grad(angles)
    assert_close(value, dense.expectation(angles) / len(graph.edges))
    assert_close(slopes, gradient(lambda x: dense.expectation(x) / len(graph.edges), angles))


def test_the_regular_hypertree_is_the_middle_of_a_finite_one():
    problem = jq.Problem(dict.fromkeys([(0, 1, 2), (0, 3, 4), (1, 5, 6), (2, 7, 8)], -0.5))
    angles = {"gamma": 0.7, "beta": 0.3}
    middle = Dense(problem, jq.ProductMixer()).correlations(angles)[0]
    assert_close(jq.regular_tree(2, 1, order=3).expectation(angles), (1 - middle) / 2)


@pytest.mark.long
def test_infinite_degree_is_the_limit_and_has_the_known_optimum():
    limit, branches = jq.regular_tree(math.inf, 2), 10**8
    angles = {"gamma": np.array([0.38, 0.66]), "beta": np.array([0.5, 0.27])}
    scaled = angles | {"gamma": 2 * angles["gamma"] / math.sqrt(branches)}
    finite = jq.regular_tree(branches + 1, 2).expectation(scaled)
    assert_close(limit.expectation(angles), (finite - 0.5) * math.sqrt(branches), 1e-6)
    assert_close(jq.train(jq.regular_tree(math.inf, 1)).expectation, 1 / math.sqrt(4 * math.e))


@pytest.mark.parametrize(("degree", "order", "depth"), [(3, 2, 3), (4, 3, 2)])
@pytest.mark.long
def test_the_shipped_angles_are_optima_of_their_trees(degree, order, depth):
    gamma, beta = tree_angles(degree, order, depth)
    tree = jq.regular_tree(degree, depth, order)
    value, slopes = tree.value_and_grad({"gamma": gamma / math.sqrt(degree), "beta": beta})
    assert value > 0.7 and all(np.abs(x).max() < 1e-4 for x in slopes.values())


def test_fixed_angles_follow_the_weights_and_the_sense():
    cut = jq.maxcut(nx.heawood_graph())
    energy = jq.ising({}, dict.fromkeys(nx.heawood_graph().edges, 40.0))
    values = [Dense(x, jq.ProductMixer(2)).expectation(jq.fixed_angles(x, 2)) for x in (cut, energy)]
    assert_close([values[0] / 21, (1 - values[1] / 840) / 2], [0.7559064, 0.7559064], 1e-6)
