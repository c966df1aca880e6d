"""The programs that calls and trainings use go through XLA's GPU compiler, which needs no GPU."""

import dataclasses
from collections import Counter

import jax
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from benchmarks import gpu_counts
from tests.helpers import random_angles, random_noise, random_problem, weighted

CUBIC = jq.maxcut(weighted(nx.random_regular_graph(3, 16, seed=0)))
LARGE = jq.maxcut(weighted(nx.random_regular_graph(3, 100, seed=0)))
SMALL = jq.maxcut(weighted(nx.random_regular_graph(3, 8, seed=0)))
CHOSEN = CUBIC.subject_to(jq.exactly(5, range(16)))
SWAPS = [(0.5, dict.fromkeys((u, u + 1), letter)) for u in range(15) for letter in "XY"]
# The problem, the ansatz, the method, and the most launches for a value and gradient at 64 points.
KERNELS = {
    "sparse": (LARGE, jq.ProductMixer(), "closed-form", 100),
    "dense": (jq.maxcut(weighted(nx.complete_graph(60))), jq.ProductMixer(), "closed-form", 100),
    "multi-angle": (LARGE, jq.XQAOA(), "closed-form", 100),
    "light-cone": (LARGE, jq.ProductMixer(2), "light-cone", 1000),
    "tree": (LARGE, jq.ProductMixer(3), "tree", 1000),
    "edges": (jq.maxcut(weighted(nx.path_graph(1000))), jq.ProductMixer(4), "light-cone", 20_000),
    "network": (LARGE, jq.ProductMixer(4), "belief-propagation", 8000),
    "statevector": (CUBIC, jq.ProductMixer(3), "statevector", 300),
    "fields": (random_problem(15, [5, 20, 3]), jq.FreeAxis(2), "statevector", 400),
    "listed states": (CUBIC, jq.GroverMixer(2), "statevector", 200),
    "xy": (CHOSEN, jq.XYMixer(2), "statevector", 1000),
    "pauli": (
        CUBIC,
        jq.PauliMixer([(1, {u: "X", (u + 1) % 16: "Y"}) for u in range(16)], 2),
        "statevector",
        1300,
    ),
    "pauli, listed": (
        CHOSEN,
        jq.PauliMixer(SWAPS, 2, 1, jq.ProductState(np.pi * (np.arange(16) < 5))),
        "statevector",
        1000,
    ),
    "spectrum": (CUBIC, jq.GroverMixer(4), "spectrum", 250),
    "elimination": (LARGE, jq.GroverMixer(2), "elimination", 4000),
    "cycle-space": (CUBIC, jq.GroverMixer(2), "cycle-space", 500),
    "noisy closed form": (LARGE, jq.ProductMixer(), "closed-form", 100),
    "noisy light cones": (LARGE, jq.ProductMixer(2), "light-cone", 1000),
    "noisy matrix": (SMALL, jq.ProductMixer(3), "density-matrix", 1000),
    "noisy matrix, Grover": (SMALL, jq.GroverMixer(3), "density-matrix", 1000),
    "noisy matrix, xy": (SMALL.subject_to(jq.exactly(3, range(8))), jq.XYMixer(2), "density-matrix", 3000),
}


def planned(name, target):
    problem, ansatz, method, _ = KERNELS[name]
    noise = random_noise(len(problem.variables)) if "noisy" in name else None
    return jq.compile(problem, ansatz, method=method, memory_limit="16GB", plan_for=target, noise=noise)


def assert_scratch_within(calls, expected):
    assert gpu_counts.scratch_bytes(calls) <= expected


def launches(calls, depth):
    """A loop whose length is data runs over the layers, or over one pass more."""
    return sum(count * gpu_counts.launches(program, depth + 1) for program, count in Counter(calls).items())


@pytest.mark.gpu_compiler
@pytest.mark.parametrize(
    ("name", "gpus", "x64"),
    # "tree" and "edges" are light cones too.
    [(name, 1, True) for name in KERNELS]
    + [(name, 4, False) for name in KERNELS if name not in ("tree", "edges") and "noisy" not in name],
)
def test_gradients_keep_to_their_launches_and_their_memory(name, gpus, x64):
    qaoa = planned(name, "gpu")
    with jax.enable_x64(x64):
        calls, expected = gpu_counts.compile_batch(gpu_counts.a100s(gpus), qaoa, 64)
    assert 0 < launches(calls, qaoa.ansatz.depth) <= KERNELS[name][3]
    assert_scratch_within(calls, expected)
    assert max(len(devices_of(program)) for program in set(calls)) == gpus
    assert not any("all-gather" in program.as_text() for program in set(calls))


@pytest.mark.gpu_compiler
@pytest.mark.parametrize("name", ["sparse", "dense", "light-cone", "network", "statevector", "elimination"])
def test_weights_as_data_take_the_launches_of_a_multi_angle_circuit(name):
    qaoa, (problem, ansatz, method, _) = planned(name, "gpu"), KERNELS[name]
    multi = dataclasses.replace(ansatz, multi_angle=True)
    multi = jq.compile(problem, multi, method=method, memory_limit="16GB", plan_for="gpu")
    usual = launches(gpu_counts.compile_batch(gpu_counts.a100s(1), multi, 64)[0], ansatz.depth)
    calls, expected = gpu_counts.compile_batch(gpu_counts.a100s(1), qaoa, 64, with_weights=True)
    assert 0 < launches(calls, ansatz.depth) <= 1.25 * usual + 20
    assert_scratch_within(calls, expected)


@pytest.mark.gpu_compiler
@pytest.mark.parametrize("name", ["sparse", "statevector"])
def test_paired_problems_take_the_launches_of_one(name):
    (problem, ansatz, method, most), count = KERNELS[name], 32
    graphs = [nx.random_regular_graph(3, len(problem.variables), seed) for seed in range(count)]
    ensemble = jq.compile_all(
        map(jq.maxcut, graphs), ansatz, method=method, memory_limit="16GB", plan_for="gpu"
    )
    with gpu_counts.compiling_for(gpu_counts.a100s(1)) as calls:
        ensemble.value_and_grad(random_angles(ensemble, (count,)), paired=True)
    assert 0 < launches(calls, ansatz.depth) <= 1.5 * most


@pytest.mark.gpu_compiler
@pytest.mark.parametrize(
    ("problem", "gpus", "limit", "x64"),
    [(random_problem(33, [33, 99, 20]), 8, 40e9, True), (jq.labs(33), 1, 80e9, False)],
    ids=["split", "on one card"],
)
def test_a_gradient_on_33_qubits(problem, gpus, limit, x64):
    with jax.enable_x64(x64), gpu_counts.compiling_for(gpu_counts.a100s(gpus), is_split=True) as calls:
        qaoa = jq.compile(problem, jq.ProductMixer(6), method="statevector", memory_limit=limit)
        angles = random_angles(qaoa)
        qaoa.value_and_grad(angles)
        (program,) = {x for x in calls if x.memory_analysis().temp_size_in_bytes > 1e9}
        qaoa.cvar(angles, 0.1) if x64 else qaoa.correlations(angles)
        qaoa.sample(angles, 1000)
    assert qaoa.plan.devices == len(devices_of(program)) == gpus and qaoa.plan.gradient_memory <= limit
    assert_scratch_within(calls, qaoa.plan.memory)
    # Seven passes forwards and seven backwards, over blocks of 2^23 amplitudes.
    assert (
        gpu_counts.launches(program) < 14 * 50 * (128 if x64 else 512)
        and "all-gather" not in program.as_text()
    )
    # A pass sends each of a device's 128 blocks once: of the state forwards, and of both states backwards.
    block = 16 * 2**33 // 8 // 128
    assert sorted(gpu_counts.exchanged_bytes(program)) == [block, 2 * block] * (gpus > 1)


def devices_of(program):
    return {
        device for sharding in jax.tree.leaves(program.output_shardings) for device in sharding.device_set
    }


@pytest.mark.gpu_compiler
@pytest.mark.parametrize("name", KERNELS)
def test_values_keep_to_their_memory(name):
    assert_scratch_within(*gpu_counts.compile_batch(gpu_counts.a100s(1), planned(name, "gpu"), 64, False))


@pytest.mark.gpu_compiler
@pytest.mark.parametrize(
    ("degree", "noise"), [(3, None), (float("inf"), None), (3, jq.Noise(damping=0.1))], ids=str
)
def test_regular_trees(degree, noise):
    tree = jq.regular_tree(degree, 3, noise=noise, plan_for="gpu")
    calls, expected = gpu_counts.compile_batch(gpu_counts.a100s(1), tree, 4)
    assert 0 < launches(calls, 3) <= 2000
    assert_scratch_within(calls, expected)


@pytest.mark.gpu_compiler
@pytest.mark.parametrize(
    ("name", "gpus", "x64"),
    [
        ("statevector", 1, True),
        ("statevector", 4, False),
        ("multi-angle", 1, False),
        ("multi-angle", 4, True),
    ],
)
def test_a_training(name, gpus, x64):
    """Three steps of BFGS are calls, and the many of Adam are fused."""
    qaoa, steps = planned(name, "gpu"), 3 if name == "statevector" else 1200
    with jax.enable_x64(x64), gpu_counts.compiling_for(gpu_counts.a100s(gpus)) as calls:
        jq.train(qaoa, steps=steps, initial=random_angles(qaoa) if steps == 3 else None)
    assert 0 < launches(calls, qaoa.ansatz.depth) / (steps + 4) <= 2 * KERNELS[name][3]
    assert_scratch_within(calls, 2**28)


@pytest.mark.long
@pytest.mark.parametrize("with_gradient", [False, True])
@pytest.mark.parametrize("name", KERNELS)
def test_the_cpu_keeps_to_the_plans_memory(name, with_gradient):
    cpu = jax.devices("cpu")[:1]
    assert_scratch_within(*gpu_counts.compile_batch(cpu, planned(name, "cpu"), 64, with_gradient))


@pytest.mark.long
def test_a_large_state_vector_keeps_to_the_plans_memory():
    problem = jq.maxcut(nx.random_regular_graph(3, 24, seed=0))
    qaoa = jq.compile(problem, jq.ProductMixer(3), method="statevector", plan_for="cpu")
    assert_scratch_within(*gpu_counts.compile_batch(jax.devices("cpu")[:1], qaoa, 1))
