"""A state that is updated in place. The last test runs this file again, and splits it over four devices."""

import functools
import os
import subprocess
import sys

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from jaxqaoa._methods.statevector import plan
from jaxqaoa._methods.statevector.blocks import Matrix
from jaxqaoa._methods.statevector.split import plan as split_plan
from jaxqaoa._methods.statevector.split.walsh import WalshDiagonal
from jaxqaoa._runtime import programs
from jaxqaoa._runtime.group import Group
from tests.commands import report, run
from tests.dense import gradient
from tests.helpers import (
    ROOT,
    assert_close,
    assert_matches_dense,
    product_ansatze,
    random_angles,
    random_problem,
    simulator_of,
    weighted,
)

DEVICES = jax.device_count()
long = pytest.mark.long
only_if_split = pytest.mark.skipif(DEVICES == 1, reason="the run on four devices covers it")


def spin_glass(n):
    return jq.maxcut(weighted(nx.complete_graph(n)))


def in_place(problem, ansatz, **options):
    qaoa = jq.compile(problem, ansatz, method="statevector", **options)
    assert qaoa.plan.devices == DEVICES and ("in place" in qaoa.plan.reason) == (DEVICES == 1)
    return qaoa


@pytest.fixture
def too_large(monkeypatch):
    """As if the faster kernel did not fit. A block has several columns where the state allows it."""
    monkeypatch.setattr(plan, "_whole", lambda request: None)
    monkeypatch.setattr(split_plan, "_LEAST_BLOCKS", 2)


@pytest.mark.parametrize(
    ("problem", "ansatz", "target"),
    [
        (spin_glass(11), jq.ProductMixer(2), "cpu"),
        pytest.param(random_problem(10, (0, 6, 0, 5)), jq.ProductMixer(3), "gpu", marks=long),
        pytest.param(spin_glass(8), jq.ProductMixer(1, True), "cpu", marks=long),
        pytest.param(random_problem(9, (2, 5, 3, 2, 1)), jq.ProductMixer(3), "gpu", marks=long),
        *(
            pytest.param(random_problem(n, (2, 5, 3)), product_ansatze(n, 2)[name], "cpu", marks=long)
            for n, name in [(8, "general"), (7, "warm-start"), (7, "free-axis"), (6, "xy")]
        ),
    ],
)
def test_values_gradients_and_correlations_match_the_dense_state(too_large, problem, ansatz, target):
    assert_matches_dense(in_place(problem, ansatz, plan_for=target), terms=True, gradient_tolerance=1e-7)


@long
@only_if_split
@settings(max_examples=4)
@given(n=st.integers(6, 10), depth=st.integers(1, 4), is_even=st.booleans(), seed=st.integers(0, 99))
def test_any_problem_matches_the_dense_state(too_large, n, depth, is_even, seed):
    problem = random_problem(n, (0, 6, 0, 4) if is_even else (3, 4, 3, 2), seed)
    qaoa = in_place(problem, jq.ProductMixer(depth))
    angles = random_angles(qaoa, seed=seed)
    assert_close(qaoa.expectation(angles), simulator_of(qaoa).expectation(angles))


@long
@pytest.mark.parametrize(
    "problem",
    [jq.labs(8), spin_glass(9), random_problem(8, (3, 5, 2), sense="min")],
    ids=["few levels", "many levels", "minimised"],
)
def test_statistics_and_their_gradients_match_the_dense_state(too_large, problem):
    qaoa = in_place(problem, jq.ProductMixer(2))
    dense, angles = simulator_of(qaoa), {name: x / 3 for name, x in random_angles(qaoa).items()}
    for name, parameter in [("cvar", {"alpha": 0.07}), ("gibbs", {"eta": 0.4}), ("optimum_probability", {})]:
        own, expected = (functools.partial(getattr(x, name), **parameter) for x in (qaoa, dense))
        value, slopes = jax.value_and_grad(own)(angles)
        assert_close(value, expected(angles))
        assert_close(slopes, gradient(expected, angles, 1e-6), 1e-6)
    assert_close(qaoa.cvar(angles, 1), dense.expectation(angles))
    odds = dense.probabilities(angles)
    assert_close(qaoa.variance(angles), odds @ (dense.costs - odds @ dense.costs) ** 2, 1e-9)
    if not (problem.weights % 1).any():
        for found, expected in zip(qaoa.distribution(angles), dense.distribution(angles), strict=True):
            assert_close(found, expected)
    else:
        by_eta = (dense.gibbs(angles, 0.4 + 1e-6) - dense.gibbs(angles, 0.4 - 1e-6)) / 2e-6
        assert_close(jax.grad(lambda eta: qaoa.gibbs(angles, eta))(0.4), by_eta, 1e-7)
        with pytest.raises(jq.TooLargeError, match="too many levels"):
            qaoa.distribution(angles)


@long
@only_if_split
def test_float32_tells_an_optimum_from_a_state_that_it_would_round_to_the_same_cost(too_large):
    terms = {(u, u + 1): 1 + np.sqrt(u) for u in range(7)} | {(0,): 1e-9}
    with jax.enable_x64(False):
        qaoa = in_place(jq.Problem(terms, sense="max"), jq.ProductMixer(2))
        dense, angles = simulator_of(qaoa), {"gamma": np.array([0.1, 0.2]), "beta": np.array([0.5, 0.2])}
        assert_close(
            qaoa.optimum_probability(angles), dense.probabilities(angles)[dense.costs.argmax()], 1e-6
        )
        assert_close(qaoa.cvar(angles, 0.3), dense.cvar(angles, 0.3), 1e-4)
        value, slopes = qaoa.value_and_grad(angles)
        assert value.dtype == np.float32
    assert_close(value, dense.expectation(angles), 1e-4)
    assert_close(slopes, gradient(dense.expectation, angles), 1e-3)


@pytest.mark.parametrize("problem", [spin_glass(9), pytest.param(random_problem(8, (4, 9)), marks=long)])
def test_shots_follow_the_dense_state(too_large, problem):
    qaoa, shots = in_place(problem, jq.ProductMixer(2)), 30_000
    angles = random_angles(qaoa)
    bits, expected = qaoa.sample(angles, shots), shots * simulator_of(qaoa).probabilities(angles)
    counts = np.bincount(bits @ 2 ** np.arange(bits.shape[1])[::-1], minlength=len(expected))
    assert ((counts - expected) ** 2 / (expected + 1)).mean() < 1.2
    assert (qaoa.sample(angles, shots) == bits).all() and (qaoa.sample(angles, shots, seed=1) != bits).any()


@long
@only_if_split
@pytest.mark.parametrize(
    "rule", [jq.exactly(4, range(8)), jq.Constraint({0: np.sqrt(2), 3: 1, 7: 1.25}, high=2.5)]
)
def test_the_feasible_probability_under_penalties(too_large, rule):
    constrained = spin_glass(8).subject_to(rule)
    qaoa = in_place(constrained.penalized(**{} if rule.low else {"unbalanced": (1, 1)}), jq.ProductMixer(2))
    dense, angles = simulator_of(qaoa), random_angles(qaoa)
    expected = dense.probabilities(angles) @ constrained.is_feasible(dense.bits)
    assert_close(qaoa.feasible_probability(angles), expected)


@long
@only_if_split
def test_transformations_and_weights_as_data(too_large):
    qaoa = in_place(random_problem(6, (2, 4, 1), own_phase=False), jq.ProductMixer(2))
    dense, angles, problem = simulator_of(qaoa), random_angles(qaoa), qaoa.problem
    assert_close(jax.jit(lambda own, x: own.expectation(x))(qaoa, angles), dense.expectation(angles))
    slopes = jax.grad(lambda x: qaoa.correlations(x)[3])(angles)
    assert_close(slopes, gradient(lambda x: dense.correlations(x)[3], angles), 1e-8)
    along = jax.jvp(jax.grad(qaoa.expectation), (angles,), (angles,))[1]["beta"]
    moved = [gradient(dense.expectation, {k: s * x for k, x in angles.items()}) for s in (1.0001, 0.9999)]
    assert_close(along, (moved[0]["beta"] - moved[1]["beta"]) / 2e-4, 1e-4)
    slopes = jax.grad(lambda w: qaoa.expectation(angles, weights=w, phase_weights=problem.weights))
    assert_close(slopes(problem.weights), dense.correlations(angles))


def test_each_layer_exchanges_each_state_once(too_large, monkeypatch):
    sent, exchange = [], Group.exchange

    def counted(group, array):
        jax.debug.callback(lambda x: sent.append(x.size // 2), array)
        return exchange(group, array)

    monkeypatch.setattr(Group, "exchange", counted)
    monkeypatch.setattr(programs, "_loaded", {})
    qaoa = in_place(random_problem(8, (3, 9)), jq.ProductMixer(3))
    qaoa.value_and_grad(random_angles(qaoa))
    jax.effects_barrier()
    # The state forwards, and the state and its cotangent backwards.
    assert sum(sent) == 3 * 3 * 2**8


@pytest.mark.parametrize("qubits", [40, 41])
def test_costs_and_shots_are_right_past_32_bits_in_float32(qubits):
    rng, matrix = np.random.default_rng(0), Matrix(qubits, False, 1, False)
    masks, weights = rng.integers(2**qubits, size=30), rng.integers(-9, 9, (30, 1))
    block, rows = matrix.blocks - 3, rng.integers(matrix.rows, size=50)
    bits = matrix.bits_at((block + 0 * rows, rows, 0 * rows), rng)
    states = [sum(int(bit) << k for k, bit in enumerate(own)) for own in bits]
    assert states == [int(row) << qubits // 2 | block for row in rows] and max(states) > 2**39
    with jax.enable_x64(False):
        terms = WalshDiagonal.of(matrix, masks)
        costs = jax.jit(terms.of_terms)(np.int32(1), np.int32(block), weights.astype(np.float32))
    expected = [[(-1) ** (x & int(mask)).bit_count() for mask in masks] @ weights for x in states]
    assert_close(np.asarray(costs)[rows, 0], expected, 0)


@long
@pytest.mark.parametrize("problem", [jq.labs(20), random_problem(19, (5, 40))], ids=["halved", "whole"])
def test_a_limit_below_the_faster_kernel_is_kept(problem, optimised, monkeypatch):
    whole = jq.compile(problem, jq.ProductMixer(2), method="statevector")
    angles = random_angles(whole)
    expected = whole.value_and_grad(angles), whole.cvar(angles, 0.1)
    programs.forget()
    if DEVICES == 1:
        # One CPU device keeps the faster kernel for as long as its values fit.
        monkeypatch.setattr(plan, "_whole", lambda request: None)
    qaoa = jq.compile(problem, jq.ProductMixer(2), method="statevector", memory_limit=2.3e7 / DEVICES**0.7)
    assert whole.plan.devices == 1 and qaoa.plan.devices == DEVICES
    found = qaoa.value_and_grad(angles), qaoa.cvar(angles, 0.1)
    qaoa.sample(angles, 100)
    used = [x.compiled.result().memory_analysis() for x in programs._loaded.values()]
    scratch = max(x.temp_size_in_bytes + x.argument_size_in_bytes + x.output_size_in_bytes for x in used)
    assert 2**24 / DEVICES <= scratch <= qaoa.plan.memory
    jax.tree.map(lambda x, y: assert_close(x, y, 1e-8), found, expected)


@long
def test_training_sweeps_and_ensembles(too_large, tmp_path):
    ring, ansatz = jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer(2)
    qaoa, line = in_place(ring, ansatz), np.linspace(0, 1, 2)
    assert_close(jq.train(qaoa, starts=2, out=tmp_path).expectation, 8 * 5 / 6, 1e-8)
    landscape = jq.sweep(qaoa, gamma=line, beta=line)
    assert_close(landscape.expectation, simulator_of(qaoa).expectation(landscape.angles))
    both = jq.compile_all([ring, spin_glass(8)], ansatz, method="statevector")
    for result, own in zip(jq.train(both, starts=1, steps=3), both, strict=True):
        assert_close(result.expectation, simulator_of(own).expectation(result.angles))
    shared = jq.train(both, shared=True, starts=1, steps=3)
    assert_close(shared.expectation, np.mean([simulator_of(x).expectation(shared.angles) for x in both]))


def test_plans_and_refusals_count_the_devices():
    line = "info graph:complete,n=36 -p 6 --plan-for gpu --memory-limit 80GB --devices"
    refusal = report(line, 4)["refusal"]
    assert "on each device" in refusal and "8 devices of 80 GB would do, or 16 for gradients" in refusal
    found = report(line, 8)["plan"]
    assert found["devices"] == 8 and 2**36 < found["memory"] < 80e9 < found["gradient_memory"]
    text = run(line, 24).stdout
    assert "on each of 16 devices" in text and "16 of the 24 devices" in text and "not fit" not in text
    assert report(line, 8, "--precision", "float32")["plan"]["gradient_memory"] < 80e9
    one_card = report(line.replace("36", "33"), 1)["plan"]
    assert one_card["devices"] == 1 and "in place" in one_card["reason"]


def test_a_gradient_that_alone_does_not_fit_is_split_or_says_how():
    plan = jq.compile(jq.labs(24), jq.ProductMixer(2), memory_limit="400MB").plan
    assert plan.devices == DEVICES and (plan.gradient_memory <= 400e6) == (DEVICES > 1)
    assert ("JAX_NUM_CPU_DEVICES" in str(plan)) == (DEVICES == 1)


def test_a_plan_for_float32_does_not_run_in_float64_past_its_limit():
    with jax.enable_x64(False):
        qaoa = jq.compile(jq.labs(20), jq.ProductMixer(2), memory_limit=7e6 / DEVICES**0.7)
    with pytest.raises(jq.TooLargeError, match="planned in float32"):
        qaoa.expectation(random_angles(qaoa))


@long
@pytest.mark.skipif(DEVICES > 1, reason="this is that run")
def test_all_of_this_on_four_devices():
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-x",
        "-n0",
        "-m",
        "",
        "-p",
        "no:cacheprovider",
        __file__,
    ]
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": "4"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stdout[-5000:]
