"""Runs independent pieces of work on all cores and local devices.

Several devices take a piece each under `shard_map`. One CPU device takes pieces from several threads,
because XLA does not spread the small steps of a tile over cores.
"""

import contextvars
import functools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxqaoa._numerics import programs
from jaxqaoa._numerics.arrays import entry, is_key, pytree, static
from jaxqaoa._numerics.devices import devices, platform, with_callers_settings

# A program takes small arrays from the host several times faster than `device_put` does.
_BYTES_WORTH_PLACING = 2**16


def _placed(leaf: Any) -> Any:
    is_worth = isinstance(leaf, np.ndarray) and (leaf.nbytes >= _BYTES_WORTH_PLACING or platform() != "cpu")
    return jax.device_put(leaf) if is_worth else leaf


@functools.cache
def _threads(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, thread_name_prefix="jaxqaoa")


def on_threads(program: Callable, pieces: Sequence[Any], workers: int) -> list[Any]:
    run = with_callers_settings(lambda piece: jax.block_until_ready(program(piece)))
    return list(_threads(workers).map(run, pieces))


def in_background(tasks: Iterable[Callable[[threading.Event], Any]], workers: int) -> Iterator[Any]:
    """The tasks' results in order, with so many running at once.

    The event tells a task that its result is no longer wanted.
    """
    is_abandoned = threading.Event()
    if workers <= 1:
        yield from (task(is_abandoned) for task in tasks)
        return
    threads, begun = ThreadPoolExecutor(workers, thread_name_prefix="jaxqaoa-task"), deque[Future]()
    try:
        for task in tasks:
            begun.append(
                threads.submit(contextvars.copy_context().run, with_callers_settings(task), is_abandoned)
            )
            if len(begun) >= 2 * workers:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        is_abandoned.set()
        threads.shutdown(wait=False, cancel_futures=True)


def stack(pieces: Sequence[Any], axis: int = 0) -> Any:
    """Pytrees of one shape as one, on the host, which cannot hold PRNG keys."""
    return jax.tree.map(lambda *leaves: (jnp if is_key(leaves[0]) else np).stack(leaves, axis), *pieces)


@pytree
class Sharded:
    """`function(shared, piece)` for a stack of pieces, one a device."""

    function: Callable = static()
    mesh: Mesh = static()

    def __call__(self, shared: Any, stacked: Any) -> Any:
        def on_device(shared: Any, piece: Any) -> Any:
            return jax.tree.map(lambda x: x[None], self.function(shared, entry(piece, 0)))

        split = PartitionSpec("pieces")
        return jax.shard_map(
            on_device, mesh=self.mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
        )(shared, stacked)


class Spread:
    """Work in waves. A wave is one piece, or with several devices a piece for each, and stays on them."""

    def __init__(self, piece_count: int, workers: int) -> None:
        self.piece_count, self.workers = piece_count, min(workers, piece_count)
        is_sharded = len(devices()) > 1 and self.workers > 1
        self.mesh = Mesh(np.array(devices()), ("pieces",)) if is_sharded else None
        self.width = len(devices()) if is_sharded else 1

    def share(self, shared: Any) -> Any:
        """Places what all pieces read."""
        if self.mesh is None:
            return jax.tree.map(_placed, shared)
        return jax.device_put(shared, NamedSharding(self.mesh, PartitionSpec()))

    def place(self, pieces: list[Any]) -> list[Any]:
        if self.mesh is None:
            return pieces
        pieces = pieces + pieces[-1:] * (-len(pieces) % self.width)
        waves = [stack(pieces[first : first + self.width]) for first in range(0, len(pieces), self.width)]
        return jax.device_put(waves, NamedSharding(self.mesh, PartitionSpec("pieces")))

    def pieces_of(self, waves: list[Any]) -> list[Any]:
        """The pieces again, on the host."""
        waves = jax.tree.map(np.asarray, waves)
        if self.mesh is None:
            return waves
        return [entry(wave, index) for wave in waves for index in range(self.width)][: self.piece_count]

    def run(self, function: Callable, shared: Any, waves: list[Any]) -> list[Any]:
        """`function(shared, piece)` for every piece, as waves."""
        leading: tuple = (shared,)
        if not waves:
            return []
        if self.mesh is not None:
            function, leading = Sharded.__call__, (Sharded(function, self.mesh), shared)
        program = functools.partial(programs.compiled(function, *leading, waves[0]), *leading)
        if self.mesh is not None or self.workers <= 1 or len(waves) == 1:
            return list(map(program, waves))
        return on_threads(program, waves, self.workers)
