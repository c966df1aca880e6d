"""Evaluates a batch of points a tile at a time, so that neither memory nor programs grow with the batch."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import NamedSharding, PartitionSpec

from jaxqaoa._errors import TooLargeError
from jaxqaoa._numerics import devices
from jaxqaoa._numerics.arrays import Table, is_transformed, library_of, materialize, pytree, static
from jaxqaoa._runtime import hosts, programs, sharing
from jaxqaoa._runtime.batch import Batch, Shape
from jaxqaoa._runtime.schedule import Tiling
from jaxqaoa._runtime.stages import Compiling, Run, Running, inline

# `function(run, plan, tile)`, which hands its stages to `run`.
OnTile = Callable[[Run, Any, Any], Any]


@pytree
class _Job:
    plan: Any
    function: OnTile = static()
    is_staged: bool = static()

    def stages(self, run: Run, tiles: dict[str, Table]) -> Any:
        return self.function(run, self.plan, tiles) if self.is_staged else run(_Job.fused, self, tiles)

    def fused(self, tile: dict[str, Table]) -> Any:
        return self.function(inline, self.plan, tile)

    def call(self, piece: tuple[Table | None, dict[str, Table]], is_brief: bool = False) -> Any:
        """Runs a piece, which is the number of tiles that hold points, and the tiles.

        If that number is None, there is one tile, without a leading axis.
        """
        whole = functools.partial(self.stages, tiles=piece[1])
        return whole(Running(piece[0], is_brief, whole=whole))

    def on_batch(self, batch: Batch) -> Any:
        return batch.join([self.fused(materialize(batch.cut(np.arange(math.prod(batch.shape)), ())))], ())


def _in_one_program(function: Callable, size: int, plan: Any, batch: Batch) -> Any:
    size = max(min(size, count := math.prod(batch.shape)), 1)

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def one_tile(first: jax.Array) -> Any:
        return materialize(function(inline, plan, materialize(batch.cut(first + jnp.arange(size), ()))))

    return batch.join([lax.map(one_tile, jnp.arange(0, count, size))], (-(-count // size),))


def _explicit_mesh(batch: Batch) -> Any:
    """The mesh, if an input is sharded over explicit axes, as those of `jax.make_mesh` are by default."""
    shardings = (jax.typeof(x).sharding for x in batch.arrays.values() if isinstance(x, jax.Array))
    return next((sharding.mesh for sharding in shardings if any(sharding.spec)), None)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _on_callers_mesh(function: Callable, size: int, plan: Any, batch: Batch) -> Any:
    """Each device takes its own part of the batch."""
    on_shard, rank = functools.partial(_in_one_program, function, size), len(batch.shape)
    if (mesh := _explicit_mesh(batch)) is None:
        return on_shard(plan, batch)
    # The mesh axis of each batch axis.
    axes: list[Any] = [None] * rank
    for name, own in batch.axes.items():
        for place, axis in enumerate(
            jax.typeof(batch.arrays[name]).sharding.spec[: len(own)], rank - len(own)
        ):
            if axes[place] is None and axis not in axes:
                axes[place] = axis
    specs: Any = {
        name: PartitionSpec(*(axis if size > 1 else None for axis, size in zip(axes[rank - len(own) :], own)))
        for name, own in batch.axes.items()
    }
    moved = {
        name: jax.sharding.reshard(x, NamedSharding(mesh, specs[name])) for name, x in batch.arrays.items()
    }
    in_specs = PartitionSpec(), dataclasses.replace(batch, arrays=specs)
    return jax.shard_map(
        on_shard, mesh=mesh, in_specs=in_specs, out_specs=PartitionSpec(*axes), check_vma=False
    )(plan, dataclasses.replace(batch, arrays=moved))


@pytree
class _Calls:
    """A call has an axis of devices and one of tiles, where it has more than one. Some tiles go unused."""

    batch: Batch
    size: int = static()
    leading: Shape = static()
    used: Shape = static()

    def cut(self, first: Any) -> dict[str, Table]:
        points = np.arange(math.prod(self.used) * self.size).reshape(*self.used, self.size)
        return self.batch.cut(first + points, self.leading)

    def join(self, results: list[Any]) -> Any:
        return self.batch.join(results, self.used)


def map_points(function: OnTile, plan: Any, batch: Batch, tiling: Tiling) -> Any:
    """Applies `function(run, plan, tile)` to every point. Outputs begin with the batch axes.

    Inputs on a device stay there, as do their results; a CPU's NumPy arrays give NumPy arrays. Under a JAX
    transformation or a mesh, the work stays where the caller put it.
    """
    count = math.prod(batch.shape)
    if count + tiling.workers * tiling.points_per_call >= 2**31 and not jax.enable_x64.value:
        raise TooLargeError(
            f"a batch of {count:,} points cannot be counted in 32 bits; split it, use sweep(points=...), "
            "or turn on jax_enable_x64"
        )
    if count == 0:
        one = Batch({name: np.zeros(shape) for name, shape in batch.shapes}, batch.shapes, batch.outputs)
        shapes = jax.eval_shape(functools.partial(_in_one_program, function, 1), plan, one)
        return jax.tree.map(lambda y: jnp.zeros((*batch.shape, *y.shape), y.dtype), shapes)
    if _explicit_mesh(batch) is not None or not jax.sharding.get_abstract_mesh().empty:
        return _on_callers_mesh(function, tiling.points, plan, batch)
    # A loop's one program looks for tracers in the plan itself, and a second search would slow each call.
    if is_transformed(batch.arrays if tiling.is_one_program else (plan, batch)):
        return _in_one_program(function, tiling.points, plan, batch)
    job = _Job(plan, function, tiling.is_staged)
    return (
        programs.call(_Job.on_batch, job, batch) if tiling.is_one_program else _in_calls(job, batch, tiling)
    )


def _in_calls(job: _Job, batch: Batch, tiling: Tiling) -> Any:
    count, room, workers = math.prod(batch.shape), tiling.tiles_per_call, tiling.workers
    size = tiling.points if tiling.is_filled else min(tiling.points, count)
    tiles = -(-count // size)
    width = len(devices.devices()) if min(workers, tiles) > 1 else 1
    used = -(-tiles // (workers * -(-tiles // (workers * room))))
    is_on_host = tiling.is_split or (library_of(batch) is np and devices.platform() == "cpu")
    batch = (
        jax.tree.map(functools.partial(np.asarray, order="C"), batch) if is_on_host else jax.device_put(batch)
    )
    calls = _Calls(batch, size, *((width,) * (width > 1) + (each,) * (room > 1) for each in (room, used)))
    call: Callable = functools.partial(job.call, is_brief=tiling.is_brief)
    if width > 1:
        call, workers = sharing.on_devices(_Job.call, job), 1

    def from_tile(first: int) -> Any:
        left = np.array([min(max(tiles - first - used * k, 0), used) for k in range(width)], np.int32)
        filled = None if room == 1 else left if width > 1 else left[0]
        if is_on_host:
            return jax.tree.map(np.asarray, call((filled, calls.cut(np.int64(first * size)))))
        return call((filled, programs.call(_Calls.cut, calls, np.int64(first * size))))

    results = sharing.on_cores(from_tile, range(0, tiles, width * used), workers)
    if tiling.is_split:
        hosts.require_same_call(results)
    if is_on_host:
        return calls.join(results)
    if width > 1:
        # Results go back to where the inputs are.
        home = min(jax.tree.leaves(batch)[0].devices(), key=lambda device: device.id)
        calls, results = jax.device_put((calls, results), home)
    return programs.call(_Calls.join, calls, results)


def begin_compiling(function: OnTile, plan: Any, point: Batch, tiling: Tiling) -> None:
    """Starts to compile the programs that `map_points` will need, while other programs run."""
    if len(devices.devices()) == 1 and not tiling.is_split:
        leading = (tiling.tiles_per_call,) * (tiling.tiles_per_call > 1)
        tiles = point.cut(np.zeros((*leading, tiling.points), int), leading)
        _Job(plan, function, tiling.is_staged).stages(
            Compiling(np.ones((), np.int32) if leading else None, tiling.is_brief), tiles
        )


def at_one_point(function: OnTile, plan: Any, point: Batch) -> Any:
    """What the function returns for a tile of one point. It may compute on the host between its stages."""
    return function(Running(None, True, whole=lambda _: None), plan, point.cut(np.zeros(1, int), ()))
