"""Runs independent pieces of work on all cores and local devices."""

import functools
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxqaoa._numerics.arrays import entry, is_transformed


def devices() -> list[Any]:
    """The local devices, or the one that `jax.default_device` names."""
    chosen = jax.default_device.value
    if isinstance(chosen, str):
        return jax.local_devices(backend=chosen)
    return [chosen] if chosen is not None else jax.local_devices()


def platform() -> str:
    return devices()[0].platform


def worker_count() -> int:
    """How many pieces can run at once on this host."""
    if len(devices()) > 1 or platform() != "cpu":
        return len(devices())
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _threads(count: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(count, thread_name_prefix="jaxqaoa")


@functools.cache
def _compiler_options(platform: str) -> dict[str, Any]:
    """Each of these nearly doubles the speed of some CPU kernels; an XLA that lacks them goes without."""
    if platform != "cpu":
        return {}
    # AVX-512 goes unused unless asked for. Level 3 unrolls the loop over lanes instead of vectorising it.
    options = {"xla_cpu_prefer_vector_width": 512, "xla_backend_optimization_level": 2}
    try:
        jax.jit(lambda: None, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return options


@functools.cache
def _outermost(function: Callable, platform: str, *static: int) -> Callable:
    """Compiler options are allowed only on a jitted function that no other one calls."""
    return jax.jit(function, static_argnums=static, compiler_options=_compiler_options(platform))


def _sharded(function: Callable, mesh: Mesh, shared: Any, stacked: Any) -> Any:
    def on_device(shared: Any, piece: Any) -> Any:
        return jax.tree.map(lambda x: x[None], function(shared, entry(piece, 0)))

    split = PartitionSpec("pieces")
    return jax.shard_map(
        on_device, mesh=mesh, in_specs=(PartitionSpec(), split), out_specs=split, check_vma=False
    )(shared, stacked)


def stack(pieces: Sequence[Any]) -> Any:
    """Pytrees of one shape as one, on the host."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *pieces)


def _on_devices(function: Callable, shared: Any, pieces: Sequence[Any]) -> list[Any]:
    mesh = Mesh(np.array(devices()), ("pieces",))
    shared = jax.device_put(shared, NamedSharding(mesh, PartitionSpec()))
    results = []
    for first in range(0, len(pieces), mesh.size):
        wave = list(pieces[first : first + mesh.size])
        stacked = stack(wave + wave[-1:] * (mesh.size - len(wave)))
        outputs = jax.device_get(_outermost(_sharded, platform(), 0, 1)(function, mesh, shared, stacked))
        results += [entry(outputs, index) for index in range(len(wave))]
    return results


def run_pieces(
    function: Callable, shared: Any, pieces: Sequence[Any], workers: int, repeated: bool = False
) -> list[Any]:
    """`[function(shared, piece) for piece in pieces]`, for a jitted function and pieces of one shape.

    Several devices take a piece each under `shard_map`. One CPU device takes up to `workers` pieces from
    as many threads, because XLA does not spread the small steps of a tile over cores.
    A `repeated` call shards even one piece, and so reuses what earlier calls compiled.
    """
    if is_transformed((shared, pieces)):
        return [function(shared, piece) for piece in pieces]
    if len(devices()) > 1 and workers > 1 and (repeated or len(pieces) > 1):
        return _on_devices(function, shared, pieces)
    function = _outermost(function, platform())
    if len(pieces) <= 1 or workers <= 1:
        return [function(shared, piece) for piece in pieces]
    x64, device = jax.enable_x64.value, jax.default_device.value

    def run(piece: Any) -> Any:
        # These settings belong to a thread.
        with jax.enable_x64(x64), jax.default_device(device):
            return jax.block_until_ready(function(shared, piece))

    return list(_threads(workers).map(run, pieces))
