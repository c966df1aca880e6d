"""Problems, depths, readouts, batches and optimisers share programs, and those that are kept are bounded."""

import contextlib
import os
import warnings
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import jax
import networkx as nx
import numpy as np
import optax
import pytest

import jaxqaoa as jq
from jaxqaoa import _disk_cache
from jaxqaoa._evaluation.evaluator import source_of
from jaxqaoa._runtime import programs
from jaxqaoa._training import run
from tests.dense import Dense, gradient
from tests.helpers import assert_close, point, random_angles, weighted
from tests.interrupting import interrupted
from tests.processes import QUICK, run_script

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
def empty_cache(monkeypatch):
    """Later tests get the loaded programs back."""
    monkeypatch.setattr(programs, "_loaded", {})


@pytest.mark.parametrize(
    ("sizes", "degree", "ansatz", "method", "most"),
    [
        (range(30, 50), 4, jq.ProductMixer(), "closed-form", 4),
        ([10] * 6, 4, jq.ProductMixer(2), "statevector", 4),
        ([9, 10] * 3, 4, jq.GroverMixer(2), "spectrum", 8),
        (range(20, 36, 2), 3, jq.GroverMixer(2), "elimination", 3),
        (range(20, 36, 2), 1.5, jq.GroverMixer(2), "cycle-space", 5),
        (range(20, 36, 2), 2, jq.ProductMixer(2), "light-cone", 4),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.first_case_is_quick
def test_a_loop_over_graphs_compiles_a_few_programs(empty_cache, sizes, degree, ansatz, method, most):
    with compilations() as seen:
        for seed, size in enumerate(sizes):
            graph = weighted(nx.gnp_random_graph(size, degree / size, seed=seed), seed)
            jq.train(jq.compile(jq.maxcut(graph), ansatz, method=method), starts=2, steps=5)
    assert 1 <= len(seen) <= most


def cubic(size, seed=0):
    return jq.maxcut(weighted(nx.random_regular_graph(3, size, seed=seed), seed))


def names(seen):
    return [details["fun_name"][4:-1] for details in seen]


def study(qaoa, batch):
    """Every readout at a batch, and a short training."""
    angles, dense = random_angles(qaoa, (batch,)), Dense(qaoa.problem, qaoa.ansatz)
    last = point(angles, batch - 1)
    values, gradients = jax.device_get(qaoa.value_and_grad(angles))
    assert_close([values[batch - 1], qaoa.expectation(last)], [dense.expectation(last)] * 2)
    assert_close(point(gradients, batch - 1), gradient(dense.expectation, last))
    assert_close(np.asarray(qaoa.cvar(angles, 0.2))[-1], dense.cvar(last, 0.2))
    assert_close(qaoa.distribution(last), dense.distribution(last))
    assert_close(qaoa.correlations(last), dense.correlations(last))
    qaoa.sample(last, 5)
    jq.train(qaoa, initial=angles, steps=3)


@pytest.mark.parametrize(
    ("problem", "mixer"),
    [
        (cubic(6), jq.ProductMixer),
        (cubic(10), jq.ProductMixer),
        (cubic(6), jq.GroverMixer),
        (cubic(8).subject_to(jq.exactly(3, range(8))), jq.XYMixer),
        (cubic(6), jq.FreeAxis),
    ],
    ids=["tiny", "one point per tile", "grover", "xy", "free axis"],
)
@pytest.mark.first_case_is_quick
def test_a_study_compiles_the_evolution_once(empty_cache, problem, mixer):
    def at(depth):
        return jq.compile(problem, mixer(depth), method="statevector")

    with compilations() as first:
        study(at(2), 1)
    assert names(first).count("evolve") == names(first).count("slopes") == 1
    with compilations() as later:
        for depth, batch in ((1, 3), (5, 40)):
            study(at(depth), batch)
    # L-BFGS, for angles per qubit, has a small program for each number of starts.
    assert set(names(later)) <= ({"init", "step"} if mixer is jq.FreeAxis else set())
    with compilations() as last:
        jq.train(at(3), optimizer=optax.adam(0.1), starts=2, steps=3)
    assert sorted(names(last)) == ["init", "step"]


@pytest.mark.parametrize("method", ["spectrum", "cycle-space", "elimination"])
@pytest.mark.parametrize("multi_angle", [False, True])
@pytest.mark.first_case_is_quick
def test_a_second_depth_of_the_grover_mixer_compiles_nothing(method, multi_angle):
    if method == "spectrum" and multi_angle:
        method = "statevector"
    problem = cubic(6)
    for depth in (2, 1, 3, 4):
        qaoa = jq.compile(problem, jq.GroverMixer(depth, multi_angle), method=method)
        angles, dense = random_angles(qaoa), Dense(problem, qaoa.ansatz)
        with compilations() as seen:
            found = qaoa.value_and_grad(angles)
        assert depth == 2 or not seen
        assert_close(found[0], dense.expectation(angles))
        assert_close(found[1], gradient(dense.expectation, angles))


def test_another_batch_size_of_the_closed_form_compiles_nothing():
    qaoa = jq.compile(cubic(30), jq.ProductMixer())
    qaoa.expectation(random_angles(qaoa))
    with compilations() as seen:
        for batch in (2, 37, 300):
            qaoa.expectation(random_angles(qaoa, (batch,)))
    assert not seen


def test_a_loop_of_single_points_gets_programs_for_one_point_which_other_problems_share(monkeypatch):
    monkeypatch.setattr("jaxqaoa._evaluation.planned._CALLS_BEFORE_A_LOOP", 3)
    counts = []
    for seed in (0, 1):
        qaoa = jq.compile(cubic(10, seed), jq.ProductMixer(3))
        angles, dense = random_angles(qaoa), Dense(qaoa.problem, qaoa.ansatz)
        for _ in range(5):
            with compilations() as seen:
                value, slopes = qaoa.value_and_grad(angles)
            counts.append(len(seen))
            assert_close(value, dense.expectation(angles))
        assert_close(slopes, gradient(dense.expectation, angles))
        assert source_of(qaoa).planned("expectation").for_call(1).runner.gradient_tiling.points == 1
    assert not any(counts[1:3] + counts[4:])


@pytest.mark.long
def test_a_loop_of_small_trainings_is_fused_and_resumes_so_in_another_process(tmp_path):
    qaoa = jq.compile(cubic(8), jq.ProductMixer(3))
    with compilations() as first:
        alone = jq.train(qaoa, starts=2)
    with compilations() as later:
        looped = [jq.train(qaoa, starts=2) for _ in range(20)][-1]
    assert "advance_fused" in set(names(later)) - set(names(first))
    assert_close(looped.expectation, alone.expectation)
    with interrupted(2):
        jq.train(qaoa, starts=2, out=tmp_path)
    run._trainings_begun.clear()
    assert_close(jq.train(qaoa, starts=2, out=tmp_path, resume=True).history, looped.history, 0)


@pytest.mark.long
def test_a_script_keeps_its_programs_with_one_line(tmp_path):
    script = f"""
import json, jax, networkx as nx, jaxqaoa as jq
jax.numpy.ones(3) + 1
jq.cache_programs({str(tmp_path)!r})
events = []
jax.monitoring.register_event_listener(lambda event, **_: events.append(event.rpartition("/")[2]))
result = jq.train(jq.compile(jq.maxcut(nx.petersen_graph()), jq.ProductMixer(2)), starts=2)
print(json.dumps([events.count("cache_misses"), events.count("cache_hits"), result.expectation]))
"""
    (misses, _, first), (later_misses, hits, second) = (run_script(QUICK + script) for _ in range(2))
    assert misses == hits > 0 and later_misses == 0 and first == second


def test_the_cache_on_disk_keeps_the_latest_entries_that_fit(tmp_path, monkeypatch):
    monkeypatch.setattr(_disk_cache, "_MOST_BYTES", 250)
    for name, age in (("b-cache", 2), ("old-cache", 3), ("a-cache", 1), ("notes.txt", 4)):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    with mock.patch.object(jax.config, "update"), warnings.catch_warnings():
        assert jq.cache_programs(tmp_path) == tmp_path
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a-cache", "b-cache", "notes.txt"]


def test_the_least_recently_used_programs_are_dropped(empty_cache, monkeypatch):
    monkeypatch.setattr(programs, "_MOST_FUSIONS", 30)
    monkeypatch.setattr(
        programs, "return_free_memory", returned := mock.Mock(wraps=programs.return_free_memory)
    )
    with compilations() as seen:
        for size in (1, 2, 3, 1, 4, 1, 2):
            assert programs.call(abs, -np.ones(size)).tolist() == [1] * size
    assert (len(seen), len(programs._loaded), returned.call_count) == (5, 3, 2)


def test_threads_that_want_one_program_compile_it_once(empty_cache):
    with compilations() as seen, ThreadPoolExecutor(4) as threads:
        results = list(threads.map(lambda x: programs.call(abs, np.float32([-x])).item(), range(4)))
    assert (results, len(seen)) == ([0, 1, 2, 3], 1)


def test_a_program_may_be_called_while_another_is_being_loaded(empty_cache, monkeypatch):
    """Another thread may call at any moment, as here while the loaded programs are counted."""
    for size in (1, 2, 3):
        programs.call(abs, -np.ones(size))

    class Interrupted(int):
        def __radd__(self, total):
            calls.append(programs.call(abs, -np.ones(1)).item())
            return total

    calls, order = [], list(programs._loaded.values())
    order[0].fusions = Interrupted()
    assert programs.call(abs, -np.ones(4)).tolist() == [1] * 4
    assert calls == [1] and list(programs._loaded.values())[:3] == order


def test_a_large_batch_is_not_padded_where_the_plan_overestimated_the_levels():
    qaoa = jq.compile(jq.maxcut(nx.cycle_graph(34)), jq.GroverMixer(20), method="spectrum")
    planned = source_of(qaoa).planned("expectation")
    # The 18 levels fill five rows of a lattice.
    assert [len(planned.scheduled(n).form.kernel.evolution.phase) for n in (1, 10**6)] == [32, 20]


@pytest.mark.parametrize(
    ("size", "ansatz", "batch", "grown"),
    [(6, jq.GroverMixer(3), 200_003, "points"), (14, jq.ProductMixer(2), 1027, "tiles_per_call")],
    ids=["spectrum", "statevector"],
)
@pytest.mark.first_case_is_quick
@pytest.mark.usefixtures("optimised")
def test_a_large_batch_takes_larger_calls(size, ansatz, batch, grown):
    qaoa = jq.compile(cubic(size), ansatz, method="spectrum" if grown == "points" else "statevector")
    few, many = (source_of(qaoa).planned("expectation").scheduled(n).runner.tiling for n in (3, batch))
    assert getattr(many, grown) > getattr(few, grown)
    angles, dense = random_angles(qaoa, (batch,)), Dense(qaoa.problem, ansatz)
    values, slopes = qaoa.value_and_grad(angles)
    assert_close(qaoa.expectation(angles), values)
    for index in (0, batch // 2, batch - 1):
        assert_close(values[index], dense.expectation(point(angles, index)))
    assert_close(point(slopes, batch - 1), gradient(dense.expectation, point(angles, batch - 1)))


def test_an_option_that_xla_rejects_is_named_and_the_others_stay(empty_cache, monkeypatch):
    monkeypatch.setitem(programs._CPU_OPTIONS, "xla_no_such_option", 1)
    with pytest.warns(UserWarning, match="XLA rejects xla_no_such_option in"):
        assert programs.call(jax.numpy.negative, np.ones(())) == -1


def test_a_failed_compilation_is_tried_again(empty_cache, monkeypatch):
    def run_out_of_memory(*_):
        raise MemoryError

    with monkeypatch.context() as patch, pytest.raises(MemoryError):
        patch.setattr(programs, "_compile", run_out_of_memory)
        programs.call(jax.numpy.negative, np.ones(()))
    assert programs.call(jax.numpy.negative, np.ones(())) == -1
