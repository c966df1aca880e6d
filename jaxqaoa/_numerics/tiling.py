"""Evaluates a batch of points a tile at a time, so that neither memory nor programs grow with the batch.

Inside a tile each input is `(rows, columns, points)`, and each output ends in the axis of points too.
"""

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
from jax.tree_util import Partial

from jaxqaoa._errors import TooLargeError
from jaxqaoa._numerics import devices, programs, spread
from jaxqaoa._numerics.arrays import (
    Table,
    entry,
    float_type,
    is_transformed,
    library_of,
    materialize,
    pad_to,
    pytree,
    static,
    take,
)
from jaxqaoa._numerics.memory import round_down

Shape = tuple[int, ...]
# `run(stage, shared, *tiles, effort=…)` calls `stage(shared, *tile)` on each tile, as a program of its own.
Run = Callable[..., Any]


@dataclasses.dataclass(frozen=True)
class Tiling:
    """Powers of two, because each tiling compiles anew."""

    points: int
    tiles_a_call: int = 1
    # As many as the memory limit holds.
    calls_at_once: int = 1
    # Whether a smaller batch is filled up to a tile, and so shares its program.
    is_filled: bool = False
    # The least that a stage may ask of the compiler. Only brief work should save on it.
    least_effort: programs.Effort = "full"

    @property
    def points_a_call(self) -> int:
        return self.points * self.tiles_a_call

    def enlarged(self, factor: int, least: int) -> "Tiling":
        """For so many times the points a call. Tiles grow to the `least` points first, if memory allows."""
        growth = round_down(min(least / self.points, factor, self.calls_at_once / devices.worker_count()))
        return Tiling(
            self.points * growth, self.tiles_a_call * factor // growth, self.calls_at_once // growth
        )

    def workers(self) -> int:
        count = devices.worker_count()
        return min(count, self.calls_at_once) if devices.platform() == "cpu" else count


def source_rows(points: Any, batch: Shape, own: Shape) -> Any:
    """For flat indices into `batch`, the flat indices into an array of shape `own` that broadcasts to it."""
    if math.prod(own) == math.prod(batch):
        return points
    rows, stride = 0 * points, 1
    for size, own_size in zip(reversed(batch), reversed(own)):
        rows, points, stride = rows + points % own_size * stride, points // size, stride * own_size
    return rows


@pytree
class Batch:
    """Arrays `(*batch, *shape)` whose batch axes broadcast. In a tile each is padded to its `shapes`."""

    arrays: dict[str, Table]
    shapes: tuple[tuple[str, Shape], ...] = static()
    # Each output's shape at one point, without any padding.
    outputs: tuple[Shape, ...] = static()
    # Maps the arrays of some points, before they are padded.
    expand: Callable | None = dataclasses.field(default=None, metadata={"static": True})

    @functools.cached_property
    def axes(self) -> dict[str, Shape]:
        return {
            name: self.arrays[name].shape[: self.arrays[name].ndim - len(own)] for name, own in self.shapes
        }

    @functools.cached_property
    def shape(self) -> Shape:
        return np.broadcast_shapes(*self.axes.values())

    def cut(self, points: Table, leading: Shape) -> dict[str, Table]:
        """The tiles of some points `(…, points a tile)`, their leading axes padded to the given ones."""
        batch, rows, tiles = self.shape, {}, {}
        # The last tile repeats the last point, which spares a padded copy of the inputs.
        points = library_of(points).minimum(points, math.prod(batch) - 1)
        for name, own in self.axes.items():
            x, wanted = self.arrays[name], source_rows(points, batch, own)
            x = x.reshape(math.prod(own), *x.shape[len(own) :])
            x = x.take(wanted, 0) if library_of((x, wanted)) is np else take(x, wanted)
            rows[name] = x.astype(float_type(), copy=False)
        rows = self.expand(rows) if self.expand else rows
        for name, shape in self.shapes:
            x = rows[name].reshape(*points.shape, *(*rows[name].shape[points.ndim :], 1, 1)[:2])
            x = x.swapaxes(-3, -2).swapaxes(-2, -1)
            tiles[name] = pad_to(x, (*leading, *(*shape, 1, 1)[:2], points.shape[-1]))
        return tiles

    def join(self, results: list[Any], used: Shape) -> Any:
        """The inverse of `cut`, for the results of each call, of whose leading axes so much is used."""
        library, batch, shapes = library_of(results), self.shape, iter(self.outputs)

        def join(*parts: Table) -> Table:
            shape = next(shapes)
            own = tuple(map(slice, (*used, *shape)))
            tiles = [part[own].reshape(math.prod(used), math.prod(shape), part.shape[-1]) for part in parts]
            points = library.concatenate([tile.swapaxes(1, 2) for tile in tiles])
            points = points.reshape(math.prod(points.shape[:2]), *shape)
            return points[: math.prod(batch)].reshape((*batch, *shape))

        return jax.tree.map(join, *results)


def inline(stage: Callable, *arguments: Any, **_: Any) -> Any:
    """The `Run` of one tile inside a trace."""
    return stage(*arguments)


def _over_tiles(stage: Callable, shared: Any, count: Table, tiles: tuple) -> Any:
    # `jit` keeps the stage from being traced twice.
    on_tile = jax.jit(lambda tile: materialize(stage(shared, *materialize(tile))))
    room, shapes = len(jax.tree.leaves(tiles)[0]), jax.eval_shape(on_tile, entry(tiles, 0))

    def step(index: jax.Array, results: Any) -> Any:
        put = functools.partial(
            lax.dynamic_update_index_in_dim, index=index, axis=0, allow_negative_indices=False
        )
        return jax.tree.map(put, results, on_tile(jax.tree.map(lambda x: take(x, index), tiles)))

    blank = jax.tree.map(lambda y: jnp.zeros((room, *y.shape), y.dtype), shapes)
    return lax.fori_loop(np.int32(0), count, step, blank)


def one_call(
    shared: tuple[Callable, Any],
    piece: tuple[Table | None, dict[str, Table]],
    least_effort: programs.Effort = "full",
) -> Any:
    """`function(run, plan, tiles)`, of which so many hold points; or None for one tile without that axis."""
    (function, plan), (count, tiles) = shared, piece

    def run(
        stage: Callable, shared: Any, *tiles: Any, effort: programs.Effort = "full", **options: Any
    ) -> Any:
        call = (
            (stage, shared, *tiles) if count is None else (_over_tiles, Partial(stage), shared, count, tiles)
        )
        return programs.call(*call, effort=min(effort, least_effort, key=programs.EFFORTS.index), **options)

    return programs.side_by_side(lambda: function(run, plan, tiles))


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


def map_points(function: Callable[[Run, Any, Any], Any], plan: Any, batch: Batch, tiling: Tiling) -> Any:
    """Applies `function(run, plan, tile)` to every point. Outputs begin with the batch axes.

    Inputs on a device stay there, as do their results; a CPU's NumPy arrays give NumPy arrays. Under a JAX
    transformation or a mesh, the work stays where the caller put it.
    """
    count, workers = math.prod(batch.shape), tiling.workers()
    if count + workers * tiling.points_a_call >= 2**31 and not jax.enable_x64.value:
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
    if is_transformed((plan, batch)):
        return _in_one_program(function, tiling.points, plan, batch)
    return _in_calls((Partial(function), plan), batch, tiling, workers)


def _in_calls(shared: Any, batch: Batch, tiling: Tiling, workers: int) -> Any:
    count, room = math.prod(batch.shape), tiling.tiles_a_call
    size = tiling.points if tiling.is_filled else min(tiling.points, count)
    tiles = -(-count // size)
    width = len(devices.devices()) if min(workers, tiles) > 1 else 1
    used = -(-tiles // (workers * -(-tiles // (workers * room))))
    is_on_host = library_of(batch) is np and devices.platform() == "cpu"
    batch = (
        jax.tree.map(functools.partial(np.asarray, order="C"), batch) if is_on_host else jax.device_put(batch)
    )
    calls = _Calls(batch, size, *((width,) * (width > 1) + (each,) * (room > 1) for each in (room, used)))
    call: Callable = functools.partial(one_call, least_effort=tiling.least_effort)
    if width > 1:
        call = spread.OnDevices.all(one_call)
        shared, workers = call.replicated(shared), 1

    def from_tile(first: int) -> Any:
        left = np.clip(tiles - first - used * np.arange(width), 0, used).astype(np.int32)
        filled = None if room == 1 else left if width > 1 else left[0]
        if is_on_host:
            return jax.tree.map(np.asarray, call(shared, (filled, calls.cut(np.int64(first * size)))))
        return call(shared, (filled, programs.call(_Calls.cut, calls, np.int64(first * size))))

    results = spread.on_threads(from_tile, range(0, tiles, width * used), workers)
    if is_on_host:
        return calls.join(results)
    if width > 1:
        # Results go back to where the inputs are.
        home = min(jax.tree.leaves(batch)[0].devices(), key=lambda device: device.id)
        calls, results = jax.device_put((calls, results), home)
    return programs.call(_Calls.join, calls, results)
