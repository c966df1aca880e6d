"""The one place where independent pieces of work are shared among hosts, devices and cores.

Hosts take pieces in turn and exchange the results, so all see the same and stay in step. Several devices take
a piece each under `shard_map`. One CPU device takes pieces from several threads, because XLA does not spread
the small steps of a tile over cores.
"""

import contextlib
import contextvars
import functools
import itertools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxqaoa._numerics import devices
from jaxqaoa._numerics.arrays import entry, pytree, stack, static
from jaxqaoa._numerics.devices import Target, with_callers_settings
from jaxqaoa._runtime import hosts, programs
from jaxqaoa._runtime.schedule import Machine

_CORE_THREAD = "jaxqaoa-core"
# Hosts exchange their results after this many pieces each.
_PIECES_PER_EXCHANGE = 32
_is_abandoned = contextvars.ContextVar("is_abandoned", default=threading.Event())  # noqa: B039
_is_undivided = contextvars.ContextVar("is_undivided", default=False)


@contextlib.contextmanager
def undivided(is_split: bool) -> Iterator[None]:
    """For a state that `is_split`, each piece of work inside takes all hosts and devices."""
    token = _is_undivided.set(is_split or _is_undivided.get())
    try:
        yield
    finally:
        _is_undivided.reset(token)


def machine_for(target: Target) -> Machine:
    local = devices.devices()
    return Machine(target, len(local), devices.worker_count(), hosts.host_count(), local[0].platform == "cpu")


class Packing(NamedTuple):
    """How a result travels between hosts: as a list of arrays."""

    pack: Callable[[Any], list[np.ndarray]]
    unpack: Callable[[list[np.ndarray]], Any]

    @classmethod
    def like(cls, tree: Any) -> "Packing":
        return cls(jax.tree.leaves, functools.partial(jax.tree.unflatten, jax.tree.structure(tree)))


class Blocks(NamedTuple):
    """Lists of pieces that one task takes together, and how many such tasks may run at once."""

    blocks: list[list[int]]
    at_once: int = 1


def _across_hosts(
    compute: Callable[[list[int]], Iterable[tuple[int, Any]]],
    pieces: list[int],
    per_host: int,
    packing: Packing,
) -> Iterator[tuple[int, Any]]:
    """`compute` yields the result of each piece that it is given, in any order."""
    if (count := hosts.host_count()) == 1:
        yield from compute(pieces)
        return

    def as_bytes(results: Iterable[Any]) -> bytes:
        return hosts.packed(x for arrays in map(packing.pack, results) for x in (len(arrays), *arrays))

    def read(arrays: Iterator[np.ndarray]) -> Any:
        return packing.unpack(list(itertools.islice(arrays, int(next(arrays)))))

    def own_results(own: list[int]) -> bytes:
        with hosts.alone():
            found = dict(compute(own)) if own else {}
        return as_bytes(found[piece] for piece in own)

    if _is_undivided.get():
        # All go on from the first host's result, so that their rounding cannot lead them apart.
        for piece, result in compute(pieces):
            yield piece, read(hosts.unpacked(hosts.on_first_host(functools.partial(as_bytes, [result]))))
        return
    for first in range(0, len(pieces), count * per_host):
        wave = pieces[first : first + count * per_host]
        answers = hosts.on_every_host(functools.partial(own_results, wave[hosts.host_index() :: count]))
        for piece, arrays in zip(wave, itertools.cycle(map(hosts.unpacked, answers))):
            yield piece, read(arrays)


def each(task: Callable[[Any], Any], pieces: Sequence[Any], like: Any) -> Iterator[Any]:
    """The results in order, as pytrees `like` this one. Each task has a whole host."""

    def compute(own: list[int]) -> Iterator[tuple[int, Any]]:
        return ((index, task(pieces[index])) for index in own)

    return (found for _, found in _across_hosts(compute, list(range(len(pieces))), 1, Packing.like(like)))


def as_program(function: Callable, shared: Any, like: Any, workers: int) -> Callable[[Sequence[Any]], list]:
    """Returns `each` for the compiled `function(shared, piece)`.

    Each piece has one device, or one of `workers` cores. What is `shared` stays on the devices between calls.
    """
    width, workers = (1, 1) if _is_undivided.get() else (len(devices.devices()), workers)
    if width > 1:
        call, workers = on_devices(function, shared), 1
    else:
        call = functools.partial(programs.call, function, jax.device_put(shared))

    def on_block(block: list[Any]) -> list[Any]:
        if width == 1:
            return [jax.tree.map(np.asarray, call(block[0]))]
        found = jax.device_get(call(stack(block + block[-1:] * (width - len(block)))))
        return [entry(found, place) for place in range(len(block))]

    def on_all(pieces: Sequence[Any]) -> list[Any]:
        def compute(own: list[int]) -> Iterator[tuple[int, Any]]:
            blocks = [[pieces[k] for k in own[first : first + width]] for first in range(0, len(own), width)]
            return zip(own, itertools.chain(*on_cores(on_block, blocks, workers)))

        indices = list(range(len(pieces)))
        return [found for _, found in _across_hosts(compute, indices, len(pieces), Packing.like(like))]

    return on_all


def in_blocks(
    task: Callable[[list[int]], list[Any]],
    pieces: list[int],
    grouped: Callable[[list[int]], Iterable[Blocks]],
    packing: Packing,
) -> Iterator[tuple[int, Any]]:
    """Each piece with its result, as they come. Each host has its own pieces `grouped` into blocks."""

    def compute(own: list[int]) -> Iterator[tuple[int, Any]]:
        for blocks, at_once in grouped(own):
            for block, results in zip(blocks, _in_background(task, blocks, at_once), strict=True):
                yield from zip(block, results, strict=True)

    return _across_hosts(compute, pieces, _PIECES_PER_EXCHANGE, packing)


def piece_size(count: int, most: int) -> int:
    """A size of at most `most` items, on which all hosts agree, and which gives each as many pieces."""
    pieces = -(-count // (hosts.least(most) * hosts.host_count())) * hosts.host_count()
    return -(-count // pieces)


def stop_if_abandoned() -> None:
    """A long task of `in_blocks` calls this, because its result may no longer be wanted."""
    if _is_abandoned.get().is_set():
        raise CancelledError


def _in_background(task: Callable, blocks: list[list[int]], at_once: int) -> Iterator[Any]:
    """The results in order. With several devices, each task that runs beside others has one of them."""
    if min(at_once, len(blocks)) <= 1 or _is_undivided.get():
        yield from map(task, blocks)
        return
    local, is_abandoned, begun = devices.devices(), threading.Event(), deque[Future]()

    def run(place: int) -> Any:
        _is_abandoned.set(is_abandoned)
        # With one device the caller's default stands, and so do the plans that are placed there.
        with jax.default_device(local[place % len(local)]) if len(local) > 1 else contextlib.nullcontext():
            return task(blocks[place])

    threads = ThreadPoolExecutor(at_once, thread_name_prefix="jaxqaoa-task")
    try:
        for place in range(len(blocks)):
            begun.append(threads.submit(contextvars.copy_context().run, with_callers_settings(run), place))
            if len(begun) >= 2 * at_once:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        is_abandoned.set()
        threads.shutdown(wait=False, cancel_futures=True)


@functools.cache
def _threads(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, thread_name_prefix=_CORE_THREAD)


def on_cores(function: Callable, pieces: Sequence[Any], workers: int) -> list[Any]:
    """`function` of each piece. A piece that has pieces of its own runs them in turn: the cores are busy."""
    if min(workers, len(pieces)) <= 1 or threading.current_thread().name.startswith(_CORE_THREAD):
        return list(map(function, pieces))
    run = with_callers_settings(lambda piece: jax.block_until_ready(function(piece)))
    contexts = [contextvars.copy_context() for _ in pieces]
    return list(_threads(workers).map(contextvars.Context.run, contexts, [run] * len(pieces), pieces))


@functools.cache
def _dispatcher(index: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1, thread_name_prefix=f"{_CORE_THREAD}-{index}")


def side_by_side(function: Callable, pieces: Sequence[Any], workers: int) -> list[Any]:
    """Like `on_cores`, for a `function` that calls one short program, whose end it does not wait for.

    JAX runs the programs of one thread in turn, and those of different threads at once.
    """
    if threading.current_thread().name.startswith(_CORE_THREAD):
        workers = 1
    elsewhere = {
        place: _dispatcher(place % workers).submit(
            contextvars.copy_context().run, with_callers_settings(function), piece
        )
        for place, piece in enumerate(pieces)
        if place % workers
    }
    return [elsewhere[place].result() if place % workers else function(x) for place, x in enumerate(pieces)]


@pytree
class OnDevices:
    """`function(shared, piece)` for a stack of pieces, one per device."""

    function: Callable = static()
    mesh: Mesh = static()

    def traced(self, shared: Any, pieces: Any) -> Any:
        def on_device(shared: Any, piece: Any) -> Any:
            return jax.tree.map(lambda x: x[None], self.function(shared, entry(piece, 0)))

        split = PartitionSpec("pieces")
        return jax.shard_map(
            on_device, mesh=self.mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
        )(shared, pieces)


def on_devices(function: Callable, shared: Any) -> Callable[[Any], Any]:
    """Copies what is `shared` to all local devices, and returns the call for a stack of pieces."""
    mesh = Mesh(np.array(devices.devices()), ("pieces",))
    shared = jax.device_put(shared, NamedSharding(mesh, PartitionSpec()))

    def call(pieces: Any) -> Any:
        pieces = jax.device_put(pieces, NamedSharding(mesh, PartitionSpec("pieces")))
        return programs.call(OnDevices.traced, OnDevices(function, mesh), shared, pieces)

    return call
