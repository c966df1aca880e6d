"""Different problems share programs, and the programs that are kept are bounded."""

import contextlib

import jax
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._numerics import programs
from tests.helpers import weighted

EVENT = "/jax/core/compile/backend_compile_duration"


@contextlib.contextmanager
def compilations():
    seen = []

    def listener(event, seconds, **details):
        seen.extend([details] * (event == EVENT))

    jax.monitoring.register_event_duration_secs_listener(listener)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listener)


@pytest.mark.parametrize(
    ("sizes", "ansatz", "most"),
    [
        (range(30, 50), jq.ProductMixer(), 4),
        ([10] * 6, jq.ProductMixer(2), 4),
        ([9, 10] * 3, jq.GroverMixer(2), 8),
    ],
    ids=["closed-form", "statevector", "grover"],
)
@pytest.mark.quick(0)
def test_a_loop_over_graphs_compiles_a_few_programs(sizes, ansatz, most):
    programs.forget()
    with compilations() as seen:
        for seed, size in enumerate(sizes):
            graph = weighted(nx.gnp_random_graph(size, 4 / size, seed=seed), seed)
            jq.train(jq.compile(jq.maxcut(graph), ansatz), starts=2, steps=5)
    assert 1 <= len(seen) <= most


def test_the_least_recently_used_programs_are_dropped(monkeypatch):
    programs.forget()
    monkeypatch.setattr(programs, "MOST_KERNELS_KEPT", 3 * programs._LEAST_KERNELS_A_PROGRAM)
    with compilations() as seen:
        for size in (1, 2, 3, 1, 4, 1, 2):
            assert programs.call(abs, -np.ones(size)).tolist() == [1] * size
    assert (len(seen), len(programs._programs)) == (5, 3)
