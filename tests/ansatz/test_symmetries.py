import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from jaxqaoa._ansatz.circuit import circuit_of
from jaxqaoa._ansatz.symmetries import Symmetries
from jaxqaoa._evaluation.evaluator import source_of
from tests.dense import Dense
from tests.helpers import assert_close, point, product_ansatze, random_problem, random_state, weighted

PROBLEMS = {
    "odd degrees": jq.maxcut(nx.complete_graph(4)),
    "even degrees": jq.maxcut(nx.cycle_graph(4)),
    "mixed degrees": jq.maxcut(nx.path_graph(4)),
    "weighted": jq.maxcut(weighted(nx.complete_graph(4))),
    "fields": jq.independent_set(nx.path_graph(4), 1.5),
    "odd with fields": jq.ising([1, 3, 1, 1], {(0, 1): 2, (2, 3): -2}),
    "clauses": jq.maxsat([[1, -2, 3], [2, 3, -4], [-1, 4]]),
    "own phase": random_problem(4, [2, 3, 1], integer=True),
    "even phase": jq.ising([1, 0.3, 0, 2], {(0, 1): 2}).with_phase(jq.maxcut(nx.complete_graph(4))),
}
ANSATZE = product_ansatze(4, 3) | {
    "about y": jq.ProductMixer(3, axes=[0, 1, 0], initial_state=jq.ProductState(1.1)),
    "in the plane": jq.ProductMixer(3, axes=[1, 1, 0]),
    "biased": jq.ProductMixer(3, initial_state=jq.ProductState(0.7)),
    "fourier": jq.FreeAxis(3, schedule=jq.Fourier(2)),
    "ramp": jq.ProductMixer(3, schedule=jq.LinearRamp()),
    "grover": jq.GroverMixer(3),
    "grover, complex": jq.GroverMixer(3, True, random_state(4)),
    "threshold": jq.GroverMixer(3, threshold=1.0),
    "xy mixer": jq.XYMixer(3, steps=2),
    "pauli": jq.PauliMixer([(0.5, {0: "X", 1: "Z"}), (1.5, {1: "X"}), (1, {2: "Y", 3: "Y"})], 3, 2),
    "pauli, complex": jq.PauliMixer([(1, {0: "Y"}), (math.e, {1: "X"}), (1, {2: "X", 3: "Z"})], 3),
}


def in_domain(symmetries, points, layers=None):
    """As paths of one step."""
    return {
        name: x[0]
        for name, x in symmetries.in_domain({name: x[None] for name, x in points.items()}, layers).items()
    }


def probabilities(problem, ansatz, angles):
    """They decide every objective."""
    return np.abs(Dense(problem, ansatz).state(ansatz.layer_angles(angles))).ravel() ** 2


@pytest.mark.parametrize("ansatz", ANSATZE.values(), ids=ANSATZE)
def test_the_copy_in_the_domain_has_the_same_outcomes(ansatz):
    rng = np.random.default_rng(0)
    for problem in PROBLEMS.values():
        if isinstance(ansatz, jq.PauliMixer) and 0 not in problem.variables:
            continue
        if isinstance(ansatz, jq.XYMixer):
            problem = problem.subject_to(jq.exactly(2, problem.variables))
        circuit = circuit_of(problem, ansatz)
        points = {name: rng.uniform(-20, 20, (4, *shape)) for name, shape in circuit.angle_shapes.items()}
        copies = in_domain(circuit.symmetries(), points, circuit.layers)
        assert (
            any((copies[name] != points[name]).any() for name in points)
            or circuit.layers
            or not circuit.symmetries().negated
        )
        for index in range(4):
            before, after = (probabilities(problem, ansatz, point(x, index)) for x in (points, copies))
            # Where α is tied to β, the copy may flip all spins.
            if getattr(ansatz, "mixer", None) == "x=y" and not np.allclose(after, before):
                costs = Dense(problem, ansatz).costs.ravel()
                assert_close(costs, costs[::-1])
                after = after[::-1]
            assert_close(after, before)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 3))
def test_every_copy_of_a_point_has_one_form_and_a_mean_keeps_what_all_share(seed, depth):
    rng, ansatz = np.random.default_rng(seed), jq.ProductMixer(depth)
    problems = [jq.maxcut(nx.gnm_random_graph(4, int(rng.integers(2, 7)), seed + k)) for k in range(2)]
    each = [circuit_of(problem, ansatz).symmetries() for problem in problems]
    first = {name: rng.uniform(-9, 9, (1, depth)) for name in ("gamma", "beta")}
    steps = {"gamma": 2 * np.pi, "beta": np.pi / 2}
    second = {name: steps[name] * rng.integers(-3, 4, x.shape) - x for name, x in first.items()}
    for symmetries, own in ((each[0], problems[:1]), (Symmetries.common_to(each), problems)):
        found = in_domain(symmetries, first)
        assert_close(found, in_domain(symmetries, second))
        assert found["gamma"][0, 0] > 0 and np.abs(found["beta"]).max() <= np.pi / 4
        for problem in own:
            for copy in (point(found, 0), symmetries.unwrapped(point(found, 0))):
                assert_close(
                    probabilities(problem, ansatz, copy), probabilities(problem, ansatz, point(first, 0))
                )


@pytest.mark.parametrize(("degree", "order"), [(3, 2), (4, 2), (3, 3), (2, 4), (math.inf, 2), (math.inf, 3)])
@pytest.mark.first_case_is_quick
def test_a_tree_has_its_own_periods(degree, order):
    tree = jq.regular_tree(degree, 2, order)
    points = dict(zip(("gamma", "beta"), np.random.default_rng(0).uniform(-7, 7, (2, 16, 2))))
    assert_close(tree.expectation(in_domain(source_of(tree).symmetries, points)), tree.expectation(points))


@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.usefixtures("optimised")
def test_the_mean_of_trained_angles_is_a_good_point(depth):
    graphs = [nx.random_regular_graph(3, 10, seed) for seed in range(6)]
    ensemble = jq.compile_all(map(jq.maxcut, graphs), jq.ProductMixer(depth))
    results = jq.train(ensemble)
    for result in results:
        gamma, beta = result.all_angles["gamma"], result.all_angles["beta"]
        assert (
            (gamma[:, 0] >= 0).all() and np.abs(gamma).max() <= np.pi / 2 and np.abs(beta).max() <= np.pi / 4
        )
    assert_close(ensemble.expectation(results), results.expectations)
    middle = {name: np.mean([x.angles[name] for x in results], axis=0) for name in ("gamma", "beta")}
    assert ensemble.expectation(middle).mean() > 7.5 + 0.7 * (results.expectation - 7.5)


def test_angles_stay_where_the_user_put_them():
    qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    far = {"gamma": -np.pi / 4 - 4 * np.pi, "beta": -np.pi / 8 + np.pi}
    found = jq.train(qaoa, initial={name: x + 0.05 for name, x in far.items()}).angles
    assert_close(found, {name: [x] for name, x in far.items()}, 1e-5)
    assert_close(jq.train(qaoa, gamma_range=(-7.5, -6.5)).angles["gamma"], [-9 * np.pi / 4], 1e-5)


def test_layers_are_unwrapped_before_they_are_interpolated():
    problem = jq.maxcut(nx.cycle_graph(6))
    result = jq.train(jq.compile(problem, jq.ProductMixer(2)), starts=1, steps=0)
    result.record["angles"] = {"gamma": [0.4, 0.6], "beta": [0.9 - np.pi / 2, 0.5]}
    start = jq.train(jq.compile(problem, jq.ProductMixer(3)), initial=result, steps=0).angles
    assert_close(start["beta"] + np.pi / 2, [0.9, 0.7, 0.5])
