"""Weights and phase weights as batch axes."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from tests.dense import Dense, gradient
from tests.helpers import (
    assert_close,
    force_padding,
    point,
    random_angles,
    random_problem,
    random_state,
    weighted,
)
from tests.runtime.test_compilations import compilations

GRAPH = random_problem(6, [2, 7], own_phase=False)
CLAUSES = random_problem(6, [2, 4, 2], own_phase=False, sense="min")
CUT = jq.maxcut(nx.lollipop_graph(3, 3))
TREE = jq.Problem({(0, 1): 1, (1, 2): 1, (1, 3): 0, (3, 4): -1, (2,): 0.5, (): 2})
# Its first two terms lie outside the phase, and have the same light cone.
OWN_PHASE = jq.Problem({(0,): 1, (1,): -2, (2, 3): 1, (2, 4): 0.5}, phase={(2, 3): 0.7, (3, 4): -1})
CASES = {
    "closed form": (GRAPH, jq.ProductMixer(), "closed-form"),
    "light cones": (CUT, jq.ProductMixer(2), "light-cone"),
    "state vector": (CUT, jq.ProductMixer(2), "statevector"),
    "elimination": (CLAUSES, jq.GroverMixer(2, initial_state=random_state(6)), "elimination"),
    "dense closed form": (jq.maxcut(weighted(nx.complete_graph(9))), jq.WarmStart(1.1), "closed-form"),
    "light cones of clauses": (CLAUSES, jq.FreeAxis(2), "light-cone"),
    "light cones, own phase": (
        OWN_PHASE,
        jq.ProductMixer(2, initial_state=jq.ProductState(1.0)),
        "light-cone",
    ),
    "multi-angle": (GRAPH, jq.XQAOA(2), "light-cone"),
    "schedule": (CLAUSES, jq.ProductMixer(3, schedule=jq.Fourier(2)), "statevector"),
    "cycle space": (CUT, jq.GroverMixer(2), "cycle-space"),
    "multi-angle Grover": (GRAPH, jq.GroverMixer(2, multi_angle=True), "elimination"),
    "constraints": (GRAPH.subject_to(jq.exactly(2, range(6))), jq.GroverMixer(2), "auto"),
    "xy": (GRAPH.subject_to(jq.exactly(2, range(6))), jq.XYMixer(2), "auto"),
    "pauli": (GRAPH, jq.PauliMixer([(1, {0: "X", 1: "Y"}), (0.5, {2: "X"})], 2), "auto"),
    "tree": (TREE, jq.ProductMixer(2), "tree"),
    "belief propagation": (TREE, jq.ProductMixer(2), "belief-propagation"),
}


def dense_with(qaoa, weights, phase_weights):
    """A function of the angles and the quantity's name, from the problem that has these weights."""
    problem = qaoa.problem
    terms, phase = (dict(zip(problem.terms, x)) for x in (weights, phase_weights))
    other = jq.Problem(terms | {(): problem.offset}, phase=phase, variables=problem.variables)
    dense = Dense(other.subject_to(*problem.constraints), qaoa.ansatz)
    return lambda angles, name="expectation": getattr(dense, name)(qaoa.ansatz.layer_angles(angles))


def draws(qaoa, *batch, seed=1):
    return np.random.default_rng(seed).normal(size=(*batch, len(qaoa.problem.weights)))


@pytest.mark.parametrize("name", CASES)
@pytest.mark.first_case_is_quick
def test_values_gradients_and_correlations_match_the_simulator(name):
    problem, ansatz, method = CASES[name]
    qaoa = jq.compile(problem, ansatz, method=method)
    angles, weights = random_angles(qaoa, (2, 1)), draws(qaoa, 3)
    values, slopes = qaoa.value_and_grad(angles, weights=weights)
    correlations = qaoa.correlations(angles, weights=weights)
    assert_close(qaoa.expectation(angles, weights=weights), values)
    for row, column in np.ndindex(2, 3):
        phase = problem.phase_weights if problem is OWN_PHASE else weights[column]
        dense, at = dense_with(qaoa, weights[column], phase), point(angles, (row, 0))
        assert_close(values[row, column], dense(at))
        assert_close(correlations[row, column], dense(at, "correlations"))
    assert_close(point(slopes, (1, 2)), gradient(dense, at), 1e-8)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.first_case_is_quick
def test_derivatives_in_both_weights_match_the_simulator(name):
    problem, ansatz, method = CASES[name]
    qaoa = jq.compile(problem, ansatz, method=method)
    angles, both = random_angles(qaoa), {"weights": draws(qaoa), "phase_weights": draws(qaoa, seed=2)}
    found = jax.jit(jax.grad(lambda x: qaoa.expectation(angles, **x)))(both)
    assert_close(found, gradient(lambda x: dense_with(qaoa, **x)(angles), both), 1e-8)


@pytest.mark.long
@pytest.mark.parametrize("is_padded", [False, True])
@pytest.mark.parametrize("name", list(CASES)[:7])
def test_padding_changes_nothing(name, is_padded, monkeypatch):
    force_padding(monkeypatch, is_padded)
    problem, ansatz, method = CASES[name]
    qaoa = jq.compile(problem, ansatz, method=method)
    angles, weights, phase = random_angles(qaoa), draws(qaoa), draws(qaoa, seed=2)
    (value, slopes), dense = (
        qaoa.value_and_grad(angles, weights=weights, phase_weights=phase),
        dense_with(qaoa, weights, phase),
    )
    assert_close(value, dense(angles))
    assert_close(slopes, gradient(dense, angles), 1e-8)


@pytest.mark.long
@pytest.mark.parametrize("name", list(CASES)[:4])
def test_transformations_follow_the_phase_through_the_weights(name):
    problem, ansatz, method = CASES[name]
    qaoa = jq.compile(problem, ansatz, method=method)
    angles, weights = random_angles(qaoa), draws(qaoa, 3)

    def of_dense(quantity):
        return gradient(
            lambda x: np.sum(dense_with(qaoa, x["w"], x["w"])(angles, quantity)), {"w": weights[0]}
        )["w"]

    def value(weights):
        return qaoa.expectation(angles, weights=weights)

    as_argument = jax.jit(lambda qaoa, x: qaoa.expectation(angles, weights=x))
    assert_close(jax.vmap(value)(weights), value(weights))
    assert_close(as_argument(qaoa, weights), value(weights))
    assert_close(jax.grad(value)(weights[0]), of_dense("expectation"), 1e-8)
    summed = jax.grad(lambda x: qaoa.correlations(angles, weights=x).sum())
    assert_close(summed(weights[0]), of_dense("correlations"), 1e-8)
    curvature = gradient(
        lambda x: dense_with(qaoa, *[weights[0] + x["t"] * weights[1]] * 2)(angles), {"t": 1e-4}
    )["t"]
    curvature -= gradient(
        lambda x: dense_with(qaoa, *[weights[0] + x["t"] * weights[1]] * 2)(angles), {"t": -1e-4}
    )["t"]
    assert_close(weights[1] @ jax.hessian(value)(weights[0]) @ weights[1], curvature / 2e-4, 1e-3)


EVALUATOR = jq.compile(CUT, jq.ProductMixer())


@settings(max_examples=10)
@given(st.lists(st.sampled_from([0, 1, -1, 0.5, 3]), min_size=6, max_size=6), st.integers(0, 99))
def test_weights_may_vanish_or_repeat_and_the_phase_alone_may_change(weights, seed):
    angles = random_angles(EVALUATOR, seed=seed)
    assert_close(
        EVALUATOR.expectation(angles, weights=weights), dense_with(EVALUATOR, weights, weights)(angles)
    )
    assert_close(
        EVALUATOR.expectation(angles, phase_weights=weights),
        dense_with(EVALUATOR, CUT.weights, weights)(angles),
    )


def test_new_weights_compile_nothing():
    angles = random_angles(EVALUATOR)
    EVALUATOR.expectation(angles, weights=draws(EVALUATOR, 50))
    with compilations() as seen:
        EVALUATOR.expectation(angles, weights=draws(EVALUATOR, 50, seed=5))
    assert not seen


def test_a_problem_without_terms_keeps_its_offset():
    qaoa = jq.compile(jq.Problem({(): 2.0}, variables=[0]), jq.ProductMixer())
    assert_close(qaoa.expectation({"gamma": 0.1, "beta": 0.2}, weights=np.zeros((3, 0))), [2.0] * 3)


@pytest.mark.parametrize("argument", ["weights", "phase_weights"])
@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.ones(5), r"must have shape \(6,\).*got \(5,\)"),
        (1.0, "must have shape"),
        (np.ones((3, 6)), "must broadcast"),
        ([1, 2, np.nan, 4, 5, 6], r"must be finite, got nan at \(2,\)"),
        (lambda: jnp.full(6, np.inf), "must be finite"),
        (np.ones(6, complex), "real numbers"),
    ],
)
def test_bad_weights_are_named(argument, weights, message):
    with pytest.raises((ValueError, TypeError), match=f"(?=.*{argument}).*{message}"):
        EVALUATOR.expectation(
            random_angles(EVALUATOR, (2,)), **{argument: weights() if callable(weights) else weights}
        )


def test_what_cannot_take_weights_says_why():
    refused = {
        "one γ for all terms": jq.compile(CUT, jq.GroverMixer(), method="spectrum"),
        "threshold": jq.compile(CUT, jq.GroverMixer(threshold=3)),
        "a single problem": jq.regular_tree(3, 1),
    }
    for message, qaoa in refused.items():
        with pytest.raises(ValueError, match=message):
            qaoa.expectation(random_angles(qaoa), weights=qaoa.problem.weights)


def test_a_phase_that_closes_a_cycle_makes_the_tree_approximation_say_so():
    ring = jq.Problem(dict.fromkeys([(0, 1), (1, 2), (0, 2)], 1), phase={(0, 1): 1})
    qaoa = jq.compile(ring, jq.ProductMixer(2), method="tree")
    assert qaoa.plan.exact
    with pytest.warns(UserWarning, match="APPROXIMATE"):
        qaoa.expectation(random_angles(qaoa), phase_weights=np.ones(3))
