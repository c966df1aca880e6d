import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from jaxqaoa._evaluation.evaluator import source_of
from jaxqaoa._methods.spectrum import plan as spectrum
from jaxqaoa._methods.spectrum.polynomials import PolynomialElimination
from tests.dense import Dense
from tests.helpers import (
    assert_close,
    assert_matches_dense,
    force_padding,
    point,
    random_angles,
    random_problem,
    random_state,
    weighted,
)

PROBLEM = random_problem(6, [2, 3, 2])
METHODS = ["cycle-space", "elimination", "spectrum", "statevector"]


@pytest.fixture(params=["enumeration", "polynomials"])
def finder(request, monkeypatch):
    if request.param == "polynomials":
        monkeypatch.setattr(spectrum, "_finder", PolynomialElimination)


@pytest.mark.parametrize("method", METHODS[:2])
@pytest.mark.parametrize("is_padded", [False, True])
@pytest.mark.parametrize("multi_angle", [False, True])
@pytest.mark.first_case_is_quick(per="method")
def test_plans_match_the_simulator_with_and_without_padding(monkeypatch, method, is_padded, multi_angle):
    force_padding(monkeypatch, is_padded)
    # Components with one, three and no cycles, and a biased spin in two of them.
    graph = weighted(nx.disjoint_union_all([nx.cycle_graph(3), nx.complete_graph(4), nx.path_graph(2)]))
    state = jq.ProductState([0.4, 2.0] + [np.pi / 2] * 6 + [1.0])
    qaoa = jq.compile(jq.maxcut(graph), jq.GroverMixer(2, multi_angle, state), method=method)
    assert_matches_dense(qaoa, terms=multi_angle)


@pytest.mark.parametrize("method", METHODS)
def test_a_shared_angle_matches_the_simulator_also_at_infinite_tangents(method):
    problem = random_problem(6, [2, 3, 2], integer=True)
    qaoa = jq.compile(problem, jq.GroverMixer(3), method=method)
    angles = random_angles(qaoa, (3,))
    angles["gamma"][1], angles["gamma"][2] = np.pi / 2, [np.pi, 0, np.pi / 2]
    assert qaoa.plan.method == method
    assert_matches_dense(qaoa, angles)


@pytest.mark.parametrize("method", ["cycle-space", "elimination", "statevector"])
@pytest.mark.first_case_is_quick
def test_an_angle_per_term_from_a_biased_state_matches_the_simulator(method):
    assert_matches_dense(
        jq.compile(PROBLEM, jq.GroverMixer(2, True, random_state(6)), method=method), terms=True
    )


@pytest.mark.long
def test_components_take_the_method_that_suits_each():
    problem = jq.maxcut(weighted(nx.disjoint_union(nx.complete_graph(6), nx.cycle_graph(4))))
    assert_matches_dense(jq.compile(problem, jq.GroverMixer(2), method="cycle-space+elimination"))


@pytest.mark.parametrize("own_phase", [False, True])
def test_the_spectrum_gives_means_and_distributions(finder, own_phase):
    problem, ansatz = (
        random_problem(7, [2, 6, 2], 1, True, own_phase),
        jq.GroverMixer(2, False, random_state(7)),
    )
    qaoa, dense = jq.compile(problem, ansatz, method="spectrum"), Dense(problem, ansatz)
    angles = random_angles(qaoa)
    assert_close(qaoa.expectation(angles), dense.expectation(angles))
    assert_close(qaoa.distribution(angles), dense.distribution(angles))


@pytest.mark.parametrize("is_padded", [True, False])
@pytest.mark.parametrize(("last", "has_lattice"), [(0.7, True), (0.7 + 1e-8, False)])
@pytest.mark.first_case_is_quick
def test_levels_with_equal_steps_and_gaps_match_the_simulator(monkeypatch, is_padded, last, has_lattice):
    force_padding(monkeypatch, is_padded)
    problem = jq.Problem({(0, 1): 0.1, (1, 2): 0.1, (2,): -0.3, (0, 2, 3): last, (): 5})
    qaoa = jq.compile(problem, jq.GroverMixer(3, False, random_state(4)), method="spectrum")
    angles, dense = random_angles(qaoa), Dense(problem, qaoa.ansatz)
    assert bool(source_of(qaoa).planned("expectation").own.kernel.evolution.lattice) == has_lattice
    assert_matches_dense(qaoa)
    assert_close(qaoa.distribution(angles), dense.distribution(angles))
    shares = np.bincount(qaoa.sample(angles, 100_000) @ [8, 4, 2, 1], minlength=16) / 100_000
    assert_close(shares, dense.probabilities(angles), 0.006)


def test_shots_from_the_spectrum_follow_the_state(finder):
    problem, ansatz = random_problem(4, [1, 4, 1], 2, True), jq.GroverMixer(2, False, random_state(4))
    qaoa = jq.compile(problem, ansatz, method="spectrum")
    angles = random_angles(qaoa)
    shares = np.bincount(qaoa.sample(angles, 200_000) @ [8, 4, 2, 1], minlength=16) / 200_000
    assert_close(shares, Dense(problem, ansatz).probabilities(angles), 0.005)


@settings(max_examples=8)
@given(st.sampled_from(METHODS), st.lists(st.integers(0, 4), min_size=4, max_size=4), st.integers(0, 999))
@pytest.mark.long
def test_random_hypergraphs_match_the_simulator(method, counts, seed):
    problem, ansatz = random_problem(6, counts, seed), jq.GroverMixer(2, False, random_state(6, seed))
    qaoa = jq.compile(problem, ansatz, method=method)
    angles = random_angles(qaoa, seed=seed)
    assert_close(qaoa.expectation(angles), Dense(problem, ansatz).expectation(angles))


def test_the_papers_sum_over_pairs_of_trajectories_gives_the_same():
    ansatz = jq.GroverMixer(3, True, random_state(6))
    qaoa, dense = jq.compile(PROBLEM, ansatz, method="cycle-space"), Dense(PROBLEM, ansatz)
    angles = point(random_angles(qaoa, (2,)), 0)
    thetas, shares = angles["gamma"] * PROBLEM.phase_weights, np.abs(dense.initial) ** 2

    def factor(theta, observable=1):
        return (shares * observable) @ np.exp(1j * dense.signs @ theta)

    def trajectory(projects):
        """The weight of the bra that is projected in these layers, and its phase since the last one."""
        weight, phase = 1, 0 * thetas[0]
        for is_projected, theta, beta in zip(projects, thetas, angles["beta"]):
            phase = phase + theta
            if is_projected:
                weight, phase = weight * (np.exp(1j * beta) - 1) * factor(phase), 0 * phase
        return weight, phase

    paths = [trajectory(projects) for projects in itertools.product([0, 1], repeat=3)]
    total = sum(r * np.conj(s) * factor(f - g, dense.costs) for r, f in paths for s, g in paths)
    assert_close(qaoa.expectation(angles), total)


def test_a_long_cycle_keeps_its_rarest_level_to_full_precision():
    costs, shares = jq.compile(jq.maxcut(nx.cycle_graph(200)), jq.GroverMixer()).distribution(
        {"gamma": 0.1, "beta": 0.0}
    )
    assert costs.tolist() == list(range(0, 201, 2))
    assert float(shares[-1]) == pytest.approx(2.0**-199, rel=1e-12)


@pytest.mark.long
def test_methods_agree_past_the_reach_of_a_state_vector():
    problem, angles = jq.maxcut(nx.circular_ladder_graph(18)), {"gamma": [0.2, 0.3], "beta": [1.5, 2.0]}
    values = [
        jq.compile(problem, jq.GroverMixer(2), method=method).expectation(angles) for method in METHODS[:3]
    ]
    assert_close(values, [values[2]] * 3, 1e-9)


def test_a_thousand_layers_on_a_spectrum():
    problem, ansatz = jq.maxcut(nx.petersen_graph()), jq.GroverMixer(1000)
    qaoa = jq.compile(problem, ansatz, method="spectrum")
    angles = random_angles(qaoa)
    assert_close(qaoa.expectation(angles), Dense(problem, ansatz).expectation(angles))


def test_what_no_method_can_do_is_refused_with_each_estimate():
    with pytest.raises(jq.TooLargeError) as refusal:
        jq.compile(jq.maxcut(nx.random_regular_graph(10, 300, seed=0)), jq.GroverMixer())
    assert all(f"\n  {method}: " in str(refusal.value) for method in METHODS)


def test_a_memory_limit_with_no_room_for_several_betas_gives_the_same_value():
    problem = jq.maxcut(weighted(nx.random_regular_graph(3, 90, seed=0)))
    tight, free = (
        jq.compile(problem, jq.GroverMixer(2), method="elimination", memory_limit=limit)
        for limit in ("60MB", "4GB")
    )
    angles = {"gamma": [0.1, 0.15], "beta": [2.0, 1.0]}
    assert_close(tight.expectation(angles), free.expectation(angles))


def test_a_threshold_sees_the_terms_outside_the_problems_own_phase():
    assert_matches_dense(
        jq.compile(random_problem(4, [1, 3, 2]), jq.GroverMixer(2, threshold=0.1)), terms=True
    )
