"""A padded kernel gives what its method's own does, on problems too large for the simulator."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from jaxqaoa._evaluation.evaluator import source_of
from jaxqaoa._methods.padding.ladder import moved, pad_parts
from jaxqaoa._numerics.arrays import shape_of
from tests.helpers import assert_close, force_padding, random_angles, random_problem, random_state, weighted


def with_fields(graph):
    """Its phase has a term that the cost lacks."""
    terms = {(u, v): w for u, v, w in weighted(graph).edges(data="weight")} | {(0,): 0.4, (5,): -1.1}
    return jq.Problem(terms, phase=terms | {(1, len(graph) - 1): 0.3}, variables=graph)


HUBS = nx.powerlaw_cluster_graph(70, 3, 0.4, seed=0)
LADDER = nx.disjoint_union(nx.circular_ladder_graph(9), nx.star_graph(20))
PARTS = nx.disjoint_union_all(
    [nx.cycle_graph(150), nx.circular_ladder_graph(9), nx.star_graph(70), nx.lollipop_graph(4, 20)]
)
SMALL = random_problem(7, [3, 9, 2])
CHOSEN = jq.maxcut(weighted(nx.wheel_graph(7))).subject_to(jq.exactly(3, range(7)))
CASES = {
    "sparse": (with_fields(HUBS), jq.ProductMixer(initial_state=random_state(70)), "closed-form"),
    "leave one out": (with_fields(HUBS), jq.XQAOA(), "closed-form"),
    "no triangles": (jq.maxcut(nx.cycle_graph(40)), jq.XQAOA(), "closed-form"),
    "no edges": (jq.Problem({(0,): 1.0, (1,): 0.3}), jq.ProductMixer(1, True), "closed-form"),
    "dense": (with_fields(nx.complete_graph(37)), jq.FreeAxis(), "closed-form"),
    "symmetric cones": (jq.maxcut(weighted(LADDER)), jq.ProductMixer(2), "light-cone"),
    "cones": (with_fields(LADDER), jq.XQAOA(2), "light-cone"),
    "cycle-space": (jq.maxcut(weighted(PARTS)), jq.GroverMixer(2), "cycle-space"),
    "elimination": (jq.maxcut(weighted(PARTS)), jq.GroverMixer(2), "elimination"),
    "both": (jq.maxcut(weighted(PARTS)), jq.GroverMixer(2), "cycle-space+elimination"),
    "product state": (SMALL, jq.XQAOA(2), "statevector"),
    "all states": (SMALL, jq.GroverMixer(2, True), "statevector"),
    "feasible states": (CHOSEN, jq.GroverMixer(2, True), "statevector"),
}


def padded_and_not(monkeypatch, action):
    found = []
    for is_padded in (True, False):
        force_padding(monkeypatch, is_padded)
        found.append(action())
    return found


@pytest.mark.parametrize("name", CASES)
@pytest.mark.first_case_is_quick
def test_padding_changes_no_value(monkeypatch, name):
    problem, ansatz, method = CASES[name]
    qaoa = jq.compile(problem, ansatz, method=method)
    planned = source_of(qaoa).planned("expectation")
    assert shape_of(planned.own.kernel) != shape_of(planned.padded.kernel)
    angles = random_angles(qaoa, (2,))
    angles["gamma"] /= 10
    (values, gradients), exact = padded_and_not(monkeypatch, lambda: qaoa.value_and_grad(angles))
    assert np.abs(values - problem.offset).min() > 1e-4
    assert_close(values, exact[0])
    assert_close(gradients, exact[1])
    assert_close(*padded_and_not(monkeypatch, lambda: qaoa.correlations(angles)))


@pytest.mark.parametrize("plan_for", ["cpu", "gpu"])
@pytest.mark.parametrize("own_phase", [False, True])
@pytest.mark.first_case_is_quick
def test_padding_changes_no_distribution(monkeypatch, own_phase, plan_for):
    problem = random_problem(7, [3, 9], integer=True, own_phase=own_phase)
    qaoa = jq.compile(problem, jq.GroverMixer(2), method="spectrum", plan_for=plan_for)
    angles = random_angles(qaoa)
    for method in (qaoa.distribution, qaoa.optimum_probability, qaoa.expectation):
        assert_close(*padded_and_not(monkeypatch, lambda method=method: method(angles)))


@settings(max_examples=30)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=5))
def test_moved_places_follow_their_entries(parts):
    old, new = [size for size, _ in parts], [size + extra for size, extra in parts]
    table = 1 + np.arange(sum(old))
    larger = pad_parts(table, old, new)
    assert len(larger) == sum(new) and (larger[moved(table - 1, old, new)] == table).all()
