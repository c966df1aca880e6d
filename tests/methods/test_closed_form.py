import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from jaxqaoa._methods.closed_form import plan
from tests.dense import Dense
from tests.helpers import (
    assert_close,
    assert_matches_dense,
    product_ansatze,
    random_angles,
    random_problem,
    random_state,
    weighted,
)

PROBLEM = random_problem(7, [3, 9])


@pytest.fixture
def layout(request, monkeypatch):
    """Makes the planner take one layout, which it would otherwise choose by size."""
    monkeypatch.setattr(plan, "_DENSE_ENTRY", {"sparse": 1e6, "dense": -1e6}[request.param])
    return request.param


@pytest.mark.parametrize(
    ("layout", "name"),
    [("sparse", name) for name in product_ansatze(7)]
    + [("dense", name) for name in ("standard", "general", "x=y")],
    indirect=["layout"],
)
@pytest.mark.first_case_is_quick(per="layout")
def test_values_and_gradients_match_the_simulator(layout, name):
    qaoa = jq.compile(PROBLEM, product_ansatze(7)[name], method="closed-form")
    assert f"{layout} layout" in qaoa.plan.reason
    assert_matches_dense(qaoa, terms=name in ("standard", "warm-start"))


@pytest.mark.parametrize("layout", ["sparse", "dense"], indirect=True)
@pytest.mark.first_case_is_quick
def test_gradients_are_right_where_cosines_vanish(layout):
    qaoa = jq.compile(jq.maxcut(nx.wheel_graph(7)), jq.XQAOA())
    angles = random_angles(qaoa, (3,))
    angles["gamma"][0], angles["gamma"][1, 0, ::2], angles["gamma"][2, 0, 3] = np.pi / 2, np.pi / 2, np.pi / 2
    assert_matches_dense(qaoa, angles)


@settings(max_examples=8)
@given(
    st.integers(2, 9),
    st.integers(0, 9),
    st.integers(0, 30),
    st.booleans(),
    st.booleans(),
    st.integers(0, 999),
)
@pytest.mark.long
def test_random_graphs_match_the_simulator(n, fields, edges, integer, biased, seed):
    problem = random_problem(n, [fields, edges], seed, integer, own_phase=not integer)
    ansatz = jq.ProductMixer(initial_state=random_state(n, seed) if biased else None)
    qaoa = jq.compile(problem, ansatz)
    angles = random_angles(qaoa, seed=seed)
    assert_close(qaoa.expectation(angles), Dense(problem, ansatz).expectation(angles))


def test_fields_alone_with_a_constant_and_an_idle_variable():
    problem = jq.Problem({("a",): 0.8, (("b", 1),): -1.5, (): 4}, variables=["a", "idle", ("b", 1)])
    value = jq.compile(problem, jq.ProductMixer()).expectation({"gamma": 0.3, "beta": 0.2})
    assert_close(value, 4 + np.sin(0.4) * sum(h * np.sin(0.6 * h) for h in (0.8, -1.5)))


def test_a_hub_of_many_leaves():
    graph, gamma, beta = weighted(nx.star_graph(3000)), 0.01, 0.3
    w = np.array([weight for *_, weight in graph.edges(data="weight")])
    others = np.cos(gamma * w).prod() / np.cos(gamma * w)
    expected = (w / 2 + w / 4 * np.sin(4 * beta) * np.sin(gamma * w) * (1 + others)).sum()
    assert_close(
        jq.compile(jq.maxcut(graph), jq.ProductMixer()).expectation({"gamma": gamma, "beta": beta}), expected
    )


def test_equal_edges_are_evaluated_once():
    small, large = (
        jq.compile(jq.maxcut(nx.circular_ladder_graph(n)), jq.ProductMixer()) for n in (10, 10_000)
    )
    assert large.plan.work == small.plan.work
    angles = {"gamma": np.arctan(0.5**0.5), "beta": np.pi / 8}
    assert_close(large.expectation(angles) / 30_000, 0.5 + 3**-1.5)
