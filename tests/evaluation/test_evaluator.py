import math
import pickle

import jax
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.dense import Dense, gradient
from tests.helpers import assert_close, assert_matches_dense, point, random_angles, random_problem, weighted

PROBLEM = random_problem(5, [1, 6], own_phase=False)
KERNELS = [
    ("closed-form", jq.ProductMixer()),
    ("closed-form", jq.XQAOA()),
    ("light-cone", jq.ProductMixer(2)),
    ("statevector", jq.ProductMixer(2)),
    ("cycle-space", jq.GroverMixer(2)),
    ("elimination", jq.GroverMixer(2)),
    ("spectrum", jq.GroverMixer(2)),
    ("density-matrix", jq.ProductMixer(2)),
]
every_kernel = pytest.mark.parametrize(("method", "ansatz"), KERNELS, ids=str)


@pytest.fixture(scope="module")
def qaoa():
    return jq.compile(PROBLEM, jq.ProductMixer())


@every_kernel
@pytest.mark.first_case_is_quick
def test_a_users_own_hessian(method, ansatz):
    qaoa, dense = jq.compile(PROBLEM, ansatz, method=method), Dense(PROBLEM, ansatz)
    angles, direction = random_angles(qaoa), random_angles(qaoa, seed=1)

    def along(t):
        return {name: angles[name] + t * direction[name] for name in angles}

    def slope(x):
        return gradient(lambda y: dense.expectation(along(y["t"])), x)["t"]

    assert_close(
        jax.jit(jax.hessian(lambda t: qaoa.expectation(along(t))))(0.0),
        gradient(slope, {"t": 0.0})["t"],
        1e-7,
    )


@every_kernel
@pytest.mark.first_case_is_quick(per="method")
def test_single_precision(method, ansatz):
    with jax.enable_x64(False):
        qaoa = jq.compile(PROBLEM, ansatz, method=method)
        angles = random_angles(qaoa)
        value = qaoa.expectation(angles)
    assert value.dtype == np.float32
    assert_close(value, Dense(PROBLEM, ansatz).expectation(angles), 3e-5)


@pytest.mark.long
@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize("plan_for", ["cpu", "gpu"])
def test_single_precision_sums_millions_of_probabilities(plan_for):
    """At zero angles each edge of a chain is cut by chance, so the cut is binomial."""
    zeros, edges = {"gamma": np.zeros(2), "beta": np.zeros(2)}, 22
    problem = jq.maxcut(nx.path_graph(edges + 1))
    with jax.enable_x64(False):
        qaoa = jq.compile(problem, jq.ProductMixer(2), method="statevector", plan_for=plan_for)
        shares, mean = (
            qaoa.distribution(zeros)[1],
            qaoa.expectation(ramp := {"gamma": [0.6, 0], "beta": [0.3, 0]}),
        )
    assert_close(shares, [math.comb(edges, k) / 2**edges for k in range(edges + 1)], 1e-5)
    exact = jq.compile(problem, jq.ProductMixer()).expectation({name: x[:1] for name, x in ramp.items()})
    assert float(mean) == pytest.approx(float(exact), abs=3e-5)


@every_kernel
@pytest.mark.first_case_is_quick
def test_a_plan_for_a_gpu_runs_here(method, ansatz):
    assert_matches_dense(jq.compile(PROBLEM, ansatz, method=method, plan_for="gpu"))


@pytest.mark.parametrize("ansatz", [jq.ProductMixer(), jq.XQAOA()], ids=str)
@pytest.mark.first_case_is_quick
def test_the_dense_layout_for_a_gpu_runs_here(ansatz):
    qaoa = jq.compile(random_problem(12, [2, 66]), ansatz, method="closed-form", plan_for="gpu")
    assert_matches_dense(qaoa, random_angles(qaoa, (1,)))


@pytest.mark.parametrize(
    ("problem", "ansatz"),
    [
        (PROBLEM, jq.XQAOA(2)),
        (jq.maxcut(nx.wheel_graph(6)), jq.ProductMixer(2)),
        (PROBLEM, jq.GroverMixer(2)),
        (PROBLEM.subject_to(jq.exactly(2, range(5))), jq.XYMixer(2)),
    ],
    ids=range(4),
)
@pytest.mark.first_case_is_quick
def test_the_variance_and_the_state_in_qiskits_order(problem, ansatz):
    qaoa, dense = jq.compile(problem, ansatz), Dense(problem, ansatz)
    angles = random_angles(qaoa)
    assert_close(qaoa.state(angles), dense.state(angles).reshape([2] * dense.n).T.ravel())
    deviations = dense.costs - dense.expectation(angles)
    assert_close(qaoa.variance(angles), dense.probabilities(angles) @ deviations**2)


def test_an_evaluator_survives_pickling(qaoa):
    angles = random_angles(qaoa)
    assert qaoa.expectation(angles) == pickle.loads(pickle.dumps(qaoa)).expectation(angles)


def test_a_batch_too_long_for_32_bits_is_refused():
    with jax.enable_x64(False), pytest.raises(jq.TooLargeError, match="split"):
        angles = {"gamma": np.zeros((2**16, 1, 1)), "beta": np.zeros((2**16, 1))}
        jq.compile(PROBLEM, jq.ProductMixer()).expectation(angles)


def test_batch_axes_broadcast(qaoa):
    gamma, beta = np.linspace(0, 1, 3), np.linspace(0, 1, 4)
    values, gradients = qaoa.value_and_grad({"gamma": gamma[:, None, None], "beta": beta[:, None]})
    dense = Dense(PROBLEM, qaoa.ansatz)
    assert_close(values, [[dense.expectation({"gamma": g, "beta": b}) for b in beta] for g in gamma])
    assert gradients["gamma"].shape == gradients["beta"].shape == (3, 4, 1)
    assert qaoa.expectation({"gamma": np.zeros((0, 1)), "beta": 0.1}).shape == (0,)


def test_a_batch_of_many_tiles_keeps_its_order(qaoa):
    angles = random_angles(qaoa, (10_007,))
    values, dense = qaoa.expectation(angles), Dense(PROBLEM, qaoa.ansatz)
    assert_close(
        np.asarray(values)[::1429], [dense.expectation(point(angles, k)) for k in range(0, 10_007, 1429)]
    )


def test_a_users_own_jit_vmap_and_grad(qaoa):
    angles = random_angles(qaoa, (3,))
    transformed = jax.jit(jax.vmap(jax.grad(lambda qaoa, x: qaoa.expectation(x), 1), (None, 0)))
    assert_close(transformed(qaoa, angles), qaoa.value_and_grad(angles)[1])


def test_a_users_own_jit_over_a_constant_batch(qaoa):
    angles = random_angles(qaoa, (10_007,))
    assert_close(jax.jit(lambda: qaoa.expectation(angles))(), qaoa.expectation(angles))


def test_a_problem_of_the_same_shape_does_not_compile_again():
    traces = []

    @jax.jit
    def value(qaoa, angles):
        traces.append(None)
        return qaoa.expectation(angles)

    for seed in (0, 1):
        qaoa = jq.compile(jq.maxcut(weighted(nx.cycle_graph(6), seed)), jq.ProductMixer())
        angles = random_angles(qaoa)
        assert_close(value(qaoa, angles), Dense(qaoa.problem, qaoa.ansatz).expectation(angles))
    assert len(traces) == 1


def test_a_jitted_function_never_answers_for_another_problem():
    correlations = jax.jit(lambda qaoa, angles: qaoa.correlations(angles))
    for seed in (0, 1):
        qaoa = jq.compile(jq.maxcut(weighted(nx.cycle_graph(6), seed)), jq.ProductMixer())
        angles = random_angles(qaoa)
        assert_close(correlations(qaoa, angles), Dense(qaoa.problem, qaoa.ansatz).correlations(angles))


def test_scratch_memory_does_not_grow_with_the_batch_under_grad():
    qaoa = jq.compile(jq.maxcut(weighted(nx.cycle_graph(2000))), jq.ProductMixer())
    slopes = jax.jit(jax.grad(lambda angles: qaoa.expectation(angles).sum()))
    compiled = slopes.lower(random_angles(qaoa, (100_000,))).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 20e6


@pytest.mark.parametrize("ansatz", [jq.ProductMixer(), jq.XQAOA(2), jq.GroverMixer()], ids=str)
@pytest.mark.parametrize("n", [0, 2])
@pytest.mark.first_case_is_quick
def test_a_problem_with_no_terms(ansatz, n):
    qaoa = jq.compile(jq.Problem({(): 2.5}, variables=range(n)), ansatz)
    angles = random_angles(qaoa)
    assert qaoa.value_and_grad(angles)[0] == 2.5
    assert qaoa.correlations(angles).shape == (0,)
    assert_close(qaoa.magnetizations(angles), Dense(qaoa.problem, ansatz).magnetizations(angles))
    assert_close(qaoa.distribution(angles), [[2.5], [1]])


@pytest.mark.parametrize(
    ("angles", "error", "words"),
    [
        ({"gama": 0.1, "beta": 0.2}, ValueError, "did you mean 'gamma'"),
        ({"gamma": 0.1}, ValueError, "lacks 'beta'"),
        ({"gamma": [0.1, 0.2], "beta": 0.2}, ValueError, r"shape \(1,\).*got \(2,\)"),
        ({"gamma": np.inf, "beta": 0.2}, ValueError, "finite"),
        ({"gamma": 1j, "beta": 0.2}, TypeError, "real"),
        ({"gamma": np.ones((2, 1)), "beta": np.ones((3, 1))}, ValueError, "broadcast"),
        ([0.1, 0.2], TypeError, "dict"),
    ],
)
def test_bad_angles_name_their_cause(qaoa, angles, error, words):
    with pytest.raises(error, match=words):
        qaoa.expectation(angles)


def test_methods_that_do_not_apply_or_fit_say_why():
    with pytest.raises(ValueError, match="needs depth 1"):
        jq.compile(PROBLEM, jq.ProductMixer(2), method="closed-form")
    with pytest.raises(jq.TooLargeError, match="memory_limit is 1 MB"):
        jq.compile(jq.labs(20), jq.ProductMixer(), method="statevector", memory_limit="1MB")
    large = jq.compile(jq.maxcut(nx.cycle_graph(100)), jq.ProductMixer())
    with pytest.raises(jq.TooLargeError, match=r"2\^100 amplitudes"):
        large.distribution({"gamma": 0.1, "beta": 0.2})


def test_values_gradients_and_training_with_jit_disabled():
    qaoa, angles = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer()), {"gamma": 0.3, "beta": 0.2}
    expected = 4 + 2 * np.sin(0.8) * np.sin(0.6)
    with jax.disable_jit():
        assert_close(qaoa.expectation(angles), expected)
        assert_close(jax.grad(qaoa.expectation)(angles)["beta"], 8 * np.cos(0.8) * np.sin(0.6))
        assert_close(jq.train(qaoa).expectation, 6)
