"""The stated sizes, each in a process of its own so that its peak memory can be read."""

import math

import pytest

from tests.processes import run_script

pytestmark = pytest.mark.slow
SCRIPT = """
import json, re, tempfile, jax, networkx as nx, numpy as np, jaxqaoa as jq
from tests.helpers import weighted
jax.config.update("jax_enable_x64", True)
def value(graph, ansatz, gradient=False, **options):
    qaoa = jq.compile(jq.maxcut(graph), ansatz, **options)
    angles = {{name: np.full(shape, 0.002) for name, shape in qaoa.angle_shapes.items()}}
    return qaoa.value_and_grad(angles)[0] if gradient else qaoa.expectation(angles)
def swept(count):
    with tempfile.TemporaryDirectory() as out:
        qaoa = jq.compile(jq.maxcut(nx.karate_club_graph()), jq.ProductMixer())
        axis = np.linspace(0, 1, count)
        return jq.sweep(qaoa, gamma=axis, beta=axis, out=out).expectation
found = float({})
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1e6
print(json.dumps([found, peak]))
"""


@pytest.mark.parametrize(
    ("call", "gigabytes"),
    [
        ("value(weighted(nx.gnm_random_graph(200_000, 10**6, seed=0)), jq.ProductMixer())", 2),
        ("value(weighted(nx.barabasi_albert_graph(100_000, 10, seed=0)), jq.ProductMixer())", 2),
        ("value(weighted(nx.complete_graph(1415)), jq.ProductMixer())", 2),
        ("value(weighted(nx.star_graph(100_000)), jq.ProductMixer())", 2),
        ("value(weighted(nx.random_labeled_tree(100_000, seed=0)), jq.GroverMixer(2))", 2),
        (
            "value(weighted(nx.cycle_graph(26)), jq.ProductMixer(2), True, "
            "method='statevector', memory_limit='8GB')",
            8,
        ),
        ("swept(10_000)", 2),
    ],
)
def test_peak_memory(call, gigabytes):
    found, peak = run_script(SCRIPT.format(call))
    print(f"{peak:.2f} GB")
    assert math.isfinite(found) and found != 0 and peak < gigabytes
