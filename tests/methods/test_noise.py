"""Every method that takes noise, against a plain density matrix."""

import math

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from tests.dense import Mixed, gradient
from tests.helpers import (
    assert_close,
    assert_matches_dense,
    force_padding,
    product_ansatze,
    random_angles,
    random_noise,
    random_problem,
    random_state,
    simulator_of,
    weighted,
)

GRAPH, CLAUSES = random_problem(4, [2, 4]), random_problem(4, [1, 3, 2], sense="min")
CUT = jq.maxcut(nx.lollipop_graph(3, 2))
CHOSEN = random_problem(4, [2, 4], own_phase=False).subject_to(jq.exactly(2, range(4)))
PAULI, ALL = jq.Noise(0.1, 0.05, 0, 0.03), jq.Noise(0.1, 0.05, 0.15, 0.03)


@pytest.mark.parametrize(("method", "depth"), [("closed-form", 1), ("light-cone", 2), ("density-matrix", 2)])
@pytest.mark.parametrize("name", ["standard", "general", "one-axis", "warm-start", "free-axis", "xy"])
@pytest.mark.first_case_is_quick(per="method")
def test_product_mixers_with_rates_that_differ_by_qubit(method, depth, name):
    qaoa = jq.compile(GRAPH, product_ansatze(4, depth)[name], method=method, noise=random_noise(4))
    assert_matches_dense(qaoa, terms=True, gradient_tolerance=1e-9)


@pytest.mark.long
@pytest.mark.parametrize("is_padded", [False, True])
@pytest.mark.parametrize("noise", [PAULI, ALL, jq.Noise(readout=[0, 0.1, 0, 0.5, 1])], ids=str)
@pytest.mark.parametrize(("method", "depth"), [("closed-form", 1), ("light-cone", 3)])
def test_equal_qubits_and_the_symmetry_of_maxcut(method, depth, noise, is_padded, monkeypatch):
    force_padding(monkeypatch, is_padded)
    assert_matches_dense(jq.compile(CUT, jq.ProductMixer(depth), method=method, noise=noise), terms=True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("problem", "ansatz", "method"),
    [
        (CLAUSES, jq.ProductMixer(2), "light-cone"),
        (jq.maxcut(weighted(nx.path_graph(5))), jq.ProductMixer(3), "tree"),
        (CLAUSES, jq.GroverMixer(2, initial_state=random_state(4)), "auto"),
        (CLAUSES, jq.GroverMixer(2, multi_angle=True), "auto"),
        (CLAUSES, jq.GroverMixer(2, threshold=0.1), "auto"),
        (CHOSEN, jq.GroverMixer(2), "auto"),
        (CHOSEN, jq.XYMixer(2), "auto"),
        (
            GRAPH,
            jq.PauliMixer(
                [(1, {0: "X", 1: "Y"}), (0.4, {2: "Y", 3: "Z"}), (1, {3: "X"})], 2, 2, random_state(4)
            ),
            "auto",
        ),
    ],
    ids=str,
)
def test_clauses_trees_and_the_other_mixers(problem, ansatz, method):
    qaoa = jq.compile(problem, ansatz, method=method, noise=random_noise(len(problem.variables)))
    assert_matches_dense(qaoa, terms=True, gradient_tolerance=1e-9)


@pytest.mark.long
def test_the_dense_layout_agrees_with_the_density_matrix():
    problem, noise = jq.maxcut(weighted(nx.complete_graph(10))), random_noise(10)
    dense, plain = (
        jq.compile(problem, jq.WarmStart(1.1), method=x, noise=noise)
        for x in ("closed-form", "density-matrix")
    )
    assert "dense layout" in dense.plan.reason
    assert_close(dense.correlations(angles := random_angles(dense)), plain.correlations(angles))


RATES = st.sampled_from([0, 0.01, 0.5, 1])


@pytest.mark.long
@settings(max_examples=6)
@given(RATES, RATES, RATES, RATES, st.sampled_from(["closed-form", "light-cone", "density-matrix"]))
def test_rates_at_the_ends_of_their_range(p, q, g, r, method):
    qaoa = jq.compile(GRAPH, jq.ProductMixer(), method=method, noise=jq.Noise(p, q, g, r))
    assert_close(qaoa.expectation(angles := random_angles(qaoa)), simulator_of(qaoa).expectation(angles))


@pytest.mark.parametrize("ansatz", [jq.GroverMixer(2), jq.ProductMixer(2)], ids=str)
@pytest.mark.first_case_is_quick
def test_distributions_and_shots(ansatz):
    qaoa = jq.compile(CLAUSES, ansatz, noise=random_noise(4))
    dense, angles = simulator_of(qaoa), random_angles(qaoa)
    for found, expected in zip(qaoa.distribution(angles), dense.distribution(angles)):
        assert_close(found, expected)
    assert_close(qaoa.optimum_probability(angles), dense.optimum_probability(angles))
    assert_close(jax.grad(qaoa.cvar)(angles, 0.3), gradient(lambda x: dense.cvar(x, 0.3), angles, 1e-4), 1e-7)
    shares = np.bincount(qaoa.sample(angles, 200_000) @ 2 ** np.arange(4)[::-1], minlength=16) / 200_000
    assert_close(shares, dense.probabilities(angles), 0.005)


@pytest.mark.long
@pytest.mark.parametrize(
    ("ansatz", "method"),
    [
        (jq.ProductMixer(), "closed-form"),
        (jq.ProductMixer(2), "light-cone"),
        (jq.GroverMixer(2), "density-matrix"),
    ],
    ids=str,
)
def test_weights_as_data_hessians_and_float32(ansatz, method):
    qaoa, weights = jq.compile(CUT, ansatz, method=method, noise=random_noise(5)), np.linspace(-1, 1.5, 5)
    dense = Mixed(jq.Problem(dict(zip(CUT.terms, weights)) | {(): CUT.offset}), ansatz, qaoa.noise)
    angles = random_angles(qaoa)
    assert_close(qaoa.value_and_grad(angles, weights=weights)[1], gradient(dense.expectation, angles), 1e-9)

    def along(t):
        return {name: x + t for name, x in angles.items()}

    curvature = np.array([1, -2, 1]) @ [dense.expectation(along(t)) for t in (-1e-4, 0, 1e-4)] / 1e-8
    assert_close(jax.hessian(lambda t: qaoa.expectation(along(t), weights=weights))(0.0), curvature, 1e-4)
    with jax.enable_x64(False):
        assert_close(qaoa.expectation(angles), simulator_of(qaoa).expectation(angles), 1e-5)


@pytest.mark.parametrize("noise", [ALL, PAULI], ids=str)
def test_the_regular_tree_at_depth_one_is_a_small_tree(noise):
    edges = [(0, 1), (0, 2), (0, 3), (1, 4), (1, 5)]
    problem = jq.Problem({(0, 1): -0.5, (): 0.5}, phase=dict.fromkeys(edges, -0.5))
    tree, angles = jq.regular_tree(3, 1, noise=noise), {"gamma": np.array([0.6]), "beta": np.array([0.3])}
    assert_close(tree.expectation(angles), Mixed(problem, jq.ProductMixer(), noise).expectation(angles))


@pytest.mark.long
@pytest.mark.parametrize("noise", [ALL, PAULI], ids=str)
@pytest.mark.parametrize(("degree", "depth", "order"), [(3, 3, 2), (2, 2, 3)])
def test_deeper_regular_trees_agree_with_the_light_cones(degree, depth, order, noise):
    terms, front, count = [tuple(range(order))], list(range(order)), order
    for _ in range(depth):
        first = count
        for qubit in front * (degree - 1):
            terms.append((qubit, *range(count, count := count + order - 1)))
        front = list(range(first, count))
    problem = jq.Problem({terms[0]: -0.5, (): 0.5}, phase=dict.fromkeys(terms, -0.5))
    tree, cone = (
        jq.regular_tree(degree, depth, order, noise),
        jq.compile(problem, jq.ProductMixer(depth), noise=noise),
    )
    for found, expected in zip(*(x.value_and_grad(random_angles(tree, (2,))) for x in (tree, cone))):
        assert_close(found, expected)


@pytest.mark.long
def test_the_infinite_degree_is_the_limit_under_noise():
    angles, degree = {"gamma": np.array([0.3, 0.6]), "beta": np.array([0.5, 0.2])}, 10**6 + 1
    finite = jq.regular_tree(degree, 2, noise=PAULI).expectation(angles | {"gamma": angles["gamma"] / 500})
    assert_close(jq.regular_tree(math.inf, 2, noise=PAULI).expectation(angles), (finite - 0.5) * 1000, 1e-5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jq.Noise(depolarizing=1.5), "depolarizing must be a probability from 0 to 1, got 1.5"),
        (lambda: jq.Noise(readout=[0.1, -0.2]), "readout must be a probability.*-0.2"),
        (lambda: jq.Noise(damping=np.nan), "damping must be finite"),
        (lambda: jq.Noise.from_gate_error(CUT, 2), "error must be a probability"),
        (lambda: jq.compile(CUT, jq.ProductMixer(), noise=jq.Noise(damping=[0, 0])), "5 variables, got 2"),
        (lambda: jq.compile(CUT, jq.ProductMixer(), noise=0.01), "must be a jq.Noise"),
        *(
            (
                lambda x=x: jq.compile(CUT, jq.ProductMixer(2), method=x, noise=ALL),
                "no noise.*density-matrix, light-cone",
            )
            for x in ("statevector", "belief-propagation")
        ),
        *(
            (lambda x=x: jq.compile(CUT, jq.GroverMixer(), method=x, noise=ALL), "no noise.*density-matrix")
            for x in ("spectrum", "elimination", "cycle-space", "cycle-space+elimination")
        ),
        (
            lambda: jq.compile(jq.maxcut(nx.cycle_graph(30)), jq.GroverMixer(), noise=ALL),
            r"(?s)under noise.*4\^30",
        ),
        (lambda: jq.compile(CUT, jq.GroverMixer(threshold="auto"), noise=ALL), "takes no noise"),
        (
            lambda: jq.compile(CUT, jq.ProductMixer(), noise=ALL).state({"gamma": 0, "beta": 0}),
            "no amplitudes",
        ),
        (lambda: jq.regular_tree(math.inf, 1, noise=ALL), "finite degree"),
        (lambda: jq.regular_tree(3, 1, noise=jq.Noise([0.1, 0.2])), "one number"),
    ],
)
def test_what_cannot_be_says_why(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


def test_rates_of_zero_are_no_noise_and_a_gate_error_counts_the_gates():
    assert jq.compile(CUT, jq.ProductMixer(), method="statevector", noise=jq.Noise()).noise is None
    problem = jq.Problem({(0, 1): 1, (0, 1, 2): 1, (2,): 1, (3,): 1})
    assert_close(jq.Noise.from_gate_error(problem, 0.1).depolarizing, [0.19, 0.19, 0.1, 0])
