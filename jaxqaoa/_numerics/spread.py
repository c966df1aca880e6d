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

from jaxqaoa._numerics import devices, programs
from jaxqaoa._numerics.arrays import entry, is_key, pytree, static
from jaxqaoa._numerics.devices import with_callers_settings

_NAME = "jaxqaoa-core"


@functools.cache
def _threads(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, thread_name_prefix=_NAME)


def on_threads(function: Callable, pieces: Sequence[Any], workers: int) -> list[Any]:
    """`function` of each piece. A piece that has pieces of its own runs them in turn: the cores are busy."""
    is_nested = threading.current_thread().name.startswith(_NAME)
    if min(workers, len(pieces)) <= 1 or is_nested or programs.is_dry_run.get():
        return list(map(function, pieces))
    run = with_callers_settings(lambda piece: jax.block_until_ready(function(piece)))
    contexts = [contextvars.copy_context() for _ in pieces]
    return list(_threads(workers).map(contextvars.Context.run, contexts, [run] * len(pieces), pieces))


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
class OnDevices:
    """`function(shared, piece)` for a stack of pieces, one a device."""

    function: Callable = static()
    mesh: Mesh = static()

    @classmethod
    def all(cls, function: Callable) -> "OnDevices":
        return cls(function, Mesh(np.array(devices.devices()), ("pieces",)))

    def traced(self, shared: Any, pieces: Any) -> Any:
        def on_device(shared: Any, piece: Any) -> Any:
            return jax.tree.map(lambda x: x[None], self.function(shared, entry(piece, 0)))

        split = PartitionSpec("pieces")
        return jax.shard_map(
            on_device, mesh=self.mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
        )(shared, pieces)

    def replicated(self, shared: Any) -> Any:
        return jax.device_put(shared, NamedSharding(self.mesh, PartitionSpec()))

    def __call__(self, shared: Any, pieces: Any) -> Any:
        """For what is `replicated` already."""
        pieces = jax.device_put(pieces, NamedSharding(self.mesh, PartitionSpec("pieces")))
        return programs.call(OnDevices.traced, self, shared, pieces)
