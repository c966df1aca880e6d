"""Every kernel and the training step go through XLA's GPU compiler, which needs no GPU."""

import jax
import networkx as nx
import pytest

import jaxqaoa as jq
from benchmarks import gpu_counts
from tests.helpers import random_problem, weighted

CUBIC = jq.maxcut(weighted(nx.random_regular_graph(3, 16, seed=0)))
LARGE = jq.maxcut(weighted(nx.random_regular_graph(3, 100, seed=0)))
CHOSEN = CUBIC.subject_to(jq.exactly(5, range(16)))
# The problem, the ansatz, the method, and the most launches for a value and gradient at 64 points.
KERNELS = {
    "sparse": (LARGE, jq.ProductMixer(), "closed-form", 100),
    "dense": (jq.maxcut(weighted(nx.complete_graph(60))), jq.ProductMixer(), "closed-form", 100),
    "multi-angle": (LARGE, jq.XQAOA(), "closed-form", 100),
    "light-cone": (LARGE, jq.ProductMixer(2), "light-cone", 1000),
    "tree": (LARGE, jq.ProductMixer(3), "tree", 1000),
    "edges": (jq.maxcut(weighted(nx.path_graph(1000))), jq.ProductMixer(4), "light-cone", 20_000),
    "statevector": (CUBIC, jq.ProductMixer(3), "statevector", 300),
    "fields": (random_problem(15, [5, 20, 3]), jq.FreeAxis(2), "statevector", 400),
    "listed states": (CUBIC, jq.GroverMixer(2), "statevector", 200),
    "xy": (CHOSEN, jq.XYMixer(2), "statevector", 1000),
    "spectrum": (CUBIC, jq.GroverMixer(4), "spectrum", 250),
    "elimination": (LARGE, jq.GroverMixer(2), "elimination", 4000),
    "cycle-space": (CUBIC, jq.GroverMixer(2), "cycle-space", 500),
}


def planned(name, target):
    problem, ansatz, method, _ = KERNELS[name]
    return jq.compile(problem, ansatz, method=method, memory_limit="16GB", plan_for=target)


def assert_scratch_within(compiled, expected):
    assert compiled.memory_analysis().temp_size_in_bytes <= expected


@pytest.mark.gpu_compiler
@pytest.mark.parametrize(("gpus", "x64"), [(1, True), (4, False)])
@pytest.mark.parametrize("name", KERNELS)
def test_gradients_keep_to_their_launches_and_their_memory(name, gpus, x64):
    with jax.enable_x64(x64):
        compiled, expected = gpu_counts.compile_batch(gpu_counts.a100s(gpus), planned(name, "gpu"), 64)
    assert 0 < gpu_counts.launches(compiled) <= KERNELS[name][3]
    assert_scratch_within(compiled, expected)
    assert "all-gather" not in compiled.as_text()


@pytest.mark.gpu_compiler
@pytest.mark.parametrize("name", KERNELS)
def test_values_keep_to_their_memory(name):
    assert_scratch_within(*gpu_counts.compile_batch(gpu_counts.a100s(1), planned(name, "gpu"), 64, False))


@pytest.mark.parametrize(
    "target",
    [pytest.param("gpu", marks=pytest.mark.gpu_compiler), pytest.param("cpu", marks=pytest.mark.long)],
)
@pytest.mark.parametrize("name", ["elimination", "cycle-space"])
def test_padded_plans_keep_to_their_launches_and_their_memory(name, target):
    devices = gpu_counts.a100s(1) if target == "gpu" else jax.devices("cpu")[:1]
    qaoa = jq.compile(CUBIC, jq.GroverMixer(2), method=name, memory_limit="16GB", plan_for=target)
    compiled, expected = gpu_counts.compile_batch(devices, qaoa, 64, is_padded=True)
    assert "[128]" in compiled.as_text().partition("\n")[0]
    assert target == "cpu" or 0 < gpu_counts.launches(compiled) <= KERNELS[name][3]
    assert_scratch_within(compiled, expected)


@pytest.mark.gpu_compiler
@pytest.mark.parametrize("degree", [3, float("inf")])
def test_regular_trees(degree):
    compiled, expected = gpu_counts.compile_batch(gpu_counts.a100s(1), jq.regular_tree(degree, 3), 4)
    assert 0 < gpu_counts.launches(compiled) <= 2000
    assert_scratch_within(compiled, expected)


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
def test_a_training_step(name, gpus, x64):
    with jax.enable_x64(x64):
        compiled, steps = gpu_counts.compile_training(gpu_counts.a100s(gpus), planned(name, "gpu"))
    # Counted with one trial in each line search.
    assert 0 < gpu_counts.launches(compiled, unknown_trips=1) / steps <= 2 * KERNELS[name][3]
    assert_scratch_within(compiled, 2**28)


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
