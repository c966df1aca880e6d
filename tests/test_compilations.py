"""Different problems share programs, and the programs that are kept are bounded."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import jax
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._evaluation.evaluator import source_of
from jaxqaoa._evaluation.planned import ONE_CALL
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


@pytest.fixture
def empty_cache():
    programs.forget()


@pytest.mark.parametrize(
    ("sizes", "degree", "ansatz", "method", "most"),
    [
        (range(30, 50), 4, jq.ProductMixer(), "closed-form", 4),
        ([10] * 6, 4, jq.ProductMixer(2), "statevector", 4),
        ([9, 10] * 3, 4, jq.GroverMixer(2), "spectrum", 8),
        (range(20, 36, 2), 3, jq.GroverMixer(2), "elimination", 3),
        (range(20, 36, 2), 1.5, jq.GroverMixer(2), "cycle-space", 5),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.quick(0)
def test_a_loop_over_graphs_compiles_a_few_programs(empty_cache, sizes, degree, ansatz, method, most):
    with compilations() as seen:
        for seed, size in enumerate(sizes):
            graph = weighted(nx.gnp_random_graph(size, degree / size, seed=seed), seed)
            jq.train(jq.compile(jq.maxcut(graph), ansatz, method=method), starts=2, steps=5)
    assert 1 <= len(seen) <= most


def test_the_least_recently_used_programs_are_dropped(empty_cache, monkeypatch):
    monkeypatch.setattr(programs, "_MOST_FUSIONS", 30)
    with compilations() as seen:
        for size in (1, 2, 3, 1, 4, 1, 2):
            assert programs.call(abs, -np.ones(size)).tolist() == [1] * size
    assert (len(seen), len(programs._loaded)) == (5, 3)


def test_threads_that_want_one_program_compile_it_once(empty_cache):
    with compilations() as seen, ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda x: programs.call(abs, np.float32([-x])).item(), range(4)))
    assert (results, len(seen)) == ([0, 1, 2, 3], 1)


def test_a_large_batch_is_not_padded_where_the_plan_overestimated_the_levels():
    qaoa = jq.compile(jq.maxcut(nx.cycle_graph(34)), jq.GroverMixer(20), method="spectrum")
    planned = source_of(qaoa).planned("expectation")
    assert [len(planned.suited_to(n, ONE_CALL).kernel.evolution.phase) for n in (1, 10**6)] == [32, 18]


def test_an_option_that_xla_rejects_is_named_and_the_others_stay(empty_cache, monkeypatch):
    monkeypatch.setitem(programs._CPU_OPTIONS, "xla_no_such_option", 1)
    with pytest.warns(UserWarning, match="XLA rejects xla_no_such_option in"):
        assert programs.call(jax.numpy.negative, np.ones(())) == -1
