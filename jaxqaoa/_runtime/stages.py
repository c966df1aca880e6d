"""A kernel is one stage or several, and hands each to a `Run`, which decides what becomes a program."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from jaxqaoa._numerics import devices
from jaxqaoa._numerics.arrays import Table, entry, is_traced, materialize, take
from jaxqaoa._runtime import programs, sharing


class Run:
    """The base class calls the stages directly, as is needed inside a trace."""

    # Whether there is too little work for a faster program to repay a slower compiler.
    is_brief = False

    def __call__(self, stage: Callable, shared: Any, *tiles: Any, **options: Any) -> Any:
        """`stage(shared, *tiles)`. The options are those of `programs.call`."""
        return stage(shared, *tiles)

    def each(self, function: Callable, pieces: Sequence[Any]) -> list[Any]:
        """Maps pieces of one tile that do not depend on each other, which idle cores may share."""
        return list(map(function, pieces))


inline = Run()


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


@dataclasses.dataclass
class Compiling(Run):
    """Begins to compile each stage, without waiting for it. Its results are zeros."""

    # The tiles that hold points, or None for one tile without that axis.
    count: Table | None
    is_brief: bool

    def __call__(self, stage: Callable, shared: Any, *tiles: Any, **options: Any) -> Any:
        return programs.begin_compiling(*self._program(stage, shared, tiles), **options)

    def _program(self, stage: Callable, shared: Any, tiles: tuple) -> tuple:
        if self.count is None:
            return stage, shared, *tiles
        return _over_tiles, Partial(stage), shared, self.count, tiles


@dataclasses.dataclass
class Running(Compiling):
    """Runs each stage as a program. While the first one compiles, the later ones compile beside it."""

    # Calls all the stages.
    whole: Callable[[Run], Any] = dataclasses.field(kw_only=True)

    def __call__(self, stage: Callable, shared: Any, *tiles: Any, **options: Any) -> Any:
        return programs.call(*self._program(stage, shared, tiles), meanwhile=self._compile_all, **options)

    def _compile_all(self) -> None:
        self.whole(Compiling(self.count, self.is_brief))

    def each(self, function: Callable, pieces: Sequence[Any]) -> list[Any]:
        return sharing.side_by_side(function, pieces, 1 if is_traced(pieces) else devices.worker_count())
