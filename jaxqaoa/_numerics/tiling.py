"""Evaluates a batch of points a tile at a time, so that memory does not grow with the batch."""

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
from jaxqaoa._numerics import programs
from jaxqaoa._numerics.arrays import is_transformed, materialize, pytree, static, take
from jaxqaoa._numerics.spread import Spread

# Each input is `(*batch, rows, columns)` for the caller, and `(rows, columns, lanes)` inside a tile.
Inputs = dict[str, jax.Array]
# Smaller results are joined on the host, which needs no compilation.
_BYTES_WORTH_A_PROGRAM = 2**20


def batch_shape(inputs: Inputs) -> tuple[int, ...]:
    return np.broadcast_shapes(*(array.shape[:-2] for array in inputs.values()))


def source_rows(points: Any, batch: tuple[int, ...], own: tuple[int, ...]) -> Any:
    """For flat indices into `batch`, the flat indices into an array of shape `own` that broadcasts to it."""
    if math.prod(own) == math.prod(batch):
        return points
    rows, stride = 0 * points, 1
    for size, own_size in zip(reversed(batch), reversed(own)):
        rows, points, stride = rows + points % own_size * stride, points // size, stride * own_size
    return rows


@pytree
class _Job:
    plan: Any
    inputs: Inputs
    function: Callable[[Any, Inputs], Any] = static()
    tile: int = static()
    tiles: int = static()


def _run(job: _Job, start: jax.Array | int) -> Any:
    batch = batch_shape(job.inputs)
    flat = {name: x.reshape(math.prod(x.shape[:-2]), *x.shape[-2:]) for name, x in job.inputs.items()}

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def one_tile(first: jax.Array) -> Any:
        # The last tile repeats the last point, which spares a padded copy of the inputs.
        points = jnp.minimum(first + jnp.arange(job.tile), math.prod(batch) - 1)
        lanes = {
            name: jnp.moveaxis(take(flat[name], source_rows(points, batch, x.shape[:-2])), 0, -1)
            for name, x in job.inputs.items()
        }
        outputs = job.function(job.plan, materialize(lanes))
        return jax.tree.map(lambda y: jnp.moveaxis(y, -1, 0), materialize(outputs))

    return lax.map(one_tile, start + job.tile * jnp.arange(job.tiles))


@pytree
class _Parts:
    parts: list[Any]
    batch: tuple[int, ...] = static()

    def join(self, library: Any = jnp) -> Any:
        def join(*leaves: jax.Array) -> jax.Array:
            tiles, tile, *shape = leaves[0].shape
            points = library.concatenate(leaves).reshape(len(leaves) * tiles * tile, *shape)
            return points[: math.prod(self.batch)].reshape((*self.batch, *shape))

        return jax.tree.map(join, *self.parts)


def _explicit_mesh(inputs: Inputs) -> Any:
    """The mesh, if an input is sharded over explicit axes, as those of `jax.make_mesh` are by default."""
    shardings = (jax.typeof(x).sharding for x in inputs.values() if isinstance(x, jax.Array))
    return next((sharding.mesh for sharding in shardings if any(sharding.spec)), None)


def _in_one_piece(function: Callable[[Any, Inputs], Any], tile: int, plan: Any, inputs: Inputs) -> Any:
    count = math.prod(batch := batch_shape(inputs))
    tile = min(tile, count)
    return _Parts([_run(_Job(plan, inputs, function, tile, -(-count // tile)), 0)], batch).join()


@functools.partial(jax.jit, static_argnums=(0, 1))
def _on_callers_mesh(function: Callable[[Any, Inputs], Any], tile: int, plan: Any, inputs: Inputs) -> Any:
    """Each device takes its own part of the batch."""
    on_shard, rank = functools.partial(_in_one_piece, function, tile), len(batch_shape(inputs))
    if (mesh := _explicit_mesh(inputs)) is None:
        return on_shard(plan, inputs)
    # The mesh axis of each batch axis.
    axes: list[Any] = [None] * rank
    for x in inputs.values():
        for place, name in enumerate(jax.typeof(x).sharding.spec[: x.ndim - 2], rank + 2 - x.ndim):
            if axes[place] is None and name not in axes:
                axes[place] = name
    specs, moved = {}, {}
    for name, x in inputs.items():
        own = zip(axes[rank + 2 - x.ndim :], x.shape)
        specs[name] = PartitionSpec(*(axis if size > 1 else None for axis, size in own))
        moved[name] = jax.sharding.reshard(x, NamedSharding(mesh, specs[name]))
    return jax.shard_map(
        on_shard,
        mesh=mesh,
        in_specs=(PartitionSpec(), specs),
        out_specs=PartitionSpec(*axes),
        check_vma=False,
    )(plan, moved)


def map_points(
    function: Callable[[Any, Inputs], Any], plan: Any, inputs: Inputs, tile: int, workers: int
) -> Any:
    """Applies `function(plan, lanes)`, whose outputs end in a lane axis, to every point of the batch.

    Outputs begin with the batch axes. Under a JAX transformation or a mesh, the work stays where the
    caller put it.
    """
    batch = batch_shape(inputs)
    count = math.prod(batch)
    if count == 0:
        one_point = {name: jnp.zeros((1, *x.shape[-2:]), x.dtype) for name, x in inputs.items()}
        shapes = jax.eval_shape(_run, _Job(plan, one_point, function, 1, 1), 0)
        return jax.tree.map(lambda y: jnp.zeros((*batch, *y.shape[2:]), y.dtype), shapes)
    tile = min(tile, count)
    tiles = -(-count // tile)
    if count + workers * tile >= 2**31 and not jax.enable_x64.value:
        raise TooLargeError(
            f"a batch of {count:,} points cannot be counted in 32 bits; split it, use sweep(points=...), "
            "or turn on jax_enable_x64"
        )
    if _explicit_mesh(inputs) is not None or not jax.sharding.get_abstract_mesh().empty:
        return _on_callers_mesh(function, tile, plan, inputs)
    if is_transformed((plan, inputs)):
        return _in_one_piece(function, tile, plan, inputs)
    spread = Spread(min(workers, tiles), workers)
    job = _Job(plan, inputs, function, tile, -(-tiles // spread.workers))
    starts = list(np.arange(0, count, job.tiles * tile))
    # Each worker would otherwise copy the inputs for itself.
    waves = spread.run(_run, spread.share(job) if len(starts) > 1 else job, spread.place(starts))
    if spread.mesh is None and sum(leaf.nbytes for leaf in jax.tree.leaves(waves)) > _BYTES_WORTH_A_PROGRAM:
        return programs.call(_Parts.join, _Parts(waves, batch))
    return jax.device_put(_Parts(spread.pieces_of(waves)[: len(starts)], batch).join(np))
