"""Cuts a batch of points into tiles, and joins their results.

Inside a tile each input has at least two axes, and then the axis of the points. Each output ends in that axis
too.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxqaoa._numerics.arrays import (
    Table,
    broadcast_shapes,
    float_type,
    library_of,
    pad_to,
    pytree,
    static,
    take,
)

Shape = tuple[int, ...]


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
    # Each output's shape at one point, without any padding; or None for all that the tile holds.
    outputs: tuple[Shape | None, ...] = static()
    # Maps the arrays of some points, before they are padded.
    expand: Callable | None = static(default=None)

    @functools.cached_property
    def axes(self) -> dict[str, Shape]:
        return {
            name: self.arrays[name].shape[: self.arrays[name].ndim - len(own)] for name, own in self.shapes
        }

    @functools.cached_property
    def shape(self) -> Shape:
        return broadcast_shapes(*self.axes.values())

    def cut(self, points: Table, leading: Shape) -> dict[str, Table]:
        """The tiles of some points `(…, points per tile)`, with leading axes padded to the given ones."""
        batch, rows, tiles = self.shape, {}, {}
        # The last tile repeats the last point, which spares a padded copy of the inputs.
        points = library_of(points).minimum(points, math.prod(batch) - 1)
        for name, own in self.axes.items():
            x, wanted = self.arrays[name], source_rows(points, batch, own)
            x = x.reshape(math.prod(own), *x.shape[len(own) :])
            if library_of((x, wanted)) is not np:
                x = take(x, wanted)
            elif wanted is points and points.flat[0] + points.size == points.flat[-1] + 1:
                # A run of points needs no copy before the one that transposes it.
                x = x[points.flat[0] :][: points.size].reshape(*points.shape, *x.shape[1:])
            else:
                x = x.take(wanted, 0)
            rows[name] = x.astype(float_type(), copy=False)
        rows = self.expand(rows) if self.expand else rows
        for name, shape in self.shapes:
            rank, last = max(len(shape), 2), points.ndim - 1
            x = rows[name].reshape(*points.shape, *(*rows[name].shape[points.ndim :], 1, 1)[:rank])
            x = x.transpose(*range(last), *range(last + 1, x.ndim), last)
            tiles[name] = pad_to(x, (*leading, *(*shape, 1, 1)[:rank], points.shape[-1]))
        return tiles

    def join(self, results: list[Any], used: Shape) -> Any:
        """The inverse of `cut`, for the results of each call.

        `used` is the part of their leading axes that counts.
        """
        library, batch, shapes = library_of(results), self.shape, iter(self.outputs)

        def join(*parts: Table) -> Table:
            if (shape := next(shapes)) is None:
                shape = parts[0].shape[len(used) : -1]
            own = tuple(map(slice, (*used, *shape)))
            tiles = [part[own].reshape(math.prod(used), math.prod(shape), part.shape[-1]) for part in parts]
            points = library.concatenate([tile.swapaxes(1, 2) for tile in tiles])
            points = points.reshape(math.prod(points.shape[:2]), *shape)
            return points[: math.prod(batch)].reshape((*batch, *shape))

        return jax.tree.map(join, *results)
