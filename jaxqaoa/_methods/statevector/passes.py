"""One pass over the blocks of a side."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.statevector import blocks
from jaxqaoa._methods.statevector.blocks import Side
from jaxqaoa._numerics import programs, spread
from jaxqaoa._numerics.arrays import (
    Table,
    entry,
    materialize,
    materialize_on_cpu,
    matmul,
    pytree,
    static,
    take,
)
from jaxqaoa._numerics.split import ZERO
from jaxqaoa._numerics.trig import sincos

# The blocks of one side in equal shares: one, or one for each core that works on a single point.
Shares = tuple[jax.Array, ...]


@pytree
class Diagonal:
    """`Σ w_e Z_e` on the blocks of one side: from a table, from the signs of some terms, or both."""

    # `(blocks, rows, columns)`: the values, or where there are few the index of each among the `levels`.
    table: Table | None
    levels: Table | None
    # `(rows, terms)` and `(blocks, terms, columns)`.
    signs: tuple[Table, Table] | None

    def tabulated(self, index: Any) -> jax.Array:
        values = jnp.asarray(self.table)[index]
        return values if self.levels is None else take(self.levels, values)

    def of_terms(self, index: Any, weights: Table) -> jax.Array:
        """`(rows, columns, lanes)`, for weights `(terms, lanes)`."""
        assert self.signs is not None
        of_rows, of_columns = self.signs[0], jnp.asarray(self.signs[1])[index]
        weighted = materialize(of_columns[:, :, None] * weights[:, None])
        flat = weighted.reshape(len(weights), math.prod(weighted.shape[1:]))
        return matmul(of_rows, flat).reshape(len(of_rows), *weighted.shape[1:])

    def angles(self, index: Any, gamma: jax.Array | None, theta: jax.Array | None) -> jax.Array:
        angles = ZERO if gamma is None else self.tabulated(index)[:, :, None] * gamma
        return angles if theta is None else angles + self.of_terms(index, theta)

    def phases(self, index: Any, gamma: jax.Array | None, theta: jax.Array | None) -> tuple[jax.Array, ...]:
        """The sines and cosines of `angles`."""
        if self.levels is not None and gamma is not None and theta is None and len(gamma) > 1:
            # A gather pays only when it moves whole vectors.
            by_level = materialize(sincos(self.levels[:, None] * gamma))
            return materialize(tuple(take(x, jnp.asarray(self.table)[index]) for x in by_level))
        return materialize_on_cpu(sincos(self.angles(index, gamma, theta)))

    def slopes(self, index: Any, density: jax.Array, stage: "Stages") -> tuple[Any, Any]:
        """The transpose of `angles`."""
        of_gamma = None if stage.gamma is None else blocks.total(self.tabulated(index)[:, :, None] * density)
        if stage.theta is None:
            return of_gamma, None
        return of_gamma, jax.linear_transpose(functools.partial(self.of_terms, index), stage.theta)(
            materialize(density)
        )[0]


class Stages(NamedTuple):
    """The angles of the diagonals' tables, of their terms, and of the rotations, as `(stages, …, lanes)`."""

    gamma: Any
    theta: Any
    turns: Any


def _when(condition: Any, function: Callable, operand: Any) -> Any:
    if isinstance(condition, np.bool_):
        return function(operand) if condition else operand
    return lax.cond(condition, function, lambda unchanged: unchanged, operand)


@pytree
class Pass:
    """Finishes one stage on the row qubits, applies a diagonal, and begins the next stage.

    The first four fields have a leading axis, with an entry for each pass of this side. A pass of the inverse
    circuit carries a state and its cotangent, and adds up the slopes in all its angles.
    """

    finishes: Any
    begins: Any
    # Each holds the gate that finishes, and the one that begins.
    gates: list[jax.Array]
    stage: Stages
    diagonal: Diagonal
    side: Side = static()
    # The number of qubits, if only half of the state is kept.
    mirrored: int | None = static()
    by_products: bool = static()
    is_inverse: bool = static()

    def on_share(self, number: Any, first: Any, source: Shares, target: jax.Array) -> tuple[jax.Array, Any]:
        """Fills `target` with the blocks from `first` on."""
        own = (self.finishes, self.begins, self.gates, self.stage)
        own = entry(own if isinstance(number, int) else jax.tree.map(jnp.asarray, own), number)
        now = dataclasses.replace(self, **dict(zip(("finishes", "begins", "gates", "stage"), own)))
        on_block = Pass.backwards if self.is_inverse else Pass.forwards

        def step(place: Any, carry: tuple) -> tuple:
            block = blocks.read_transposed(source, first + place, self.side, self.mirrored)
            block, sums = on_block(now, first + place, block, carry[1])
            return lax.dynamic_update_index_in_dim(
                carry[0], block, place, 0, allow_negative_indices=False
            ), sums

        sums = None
        if self.is_inverse:
            turns = now.stage.turns
            of_turns = jnp.zeros((1 if len(turns) == 1 else self.side.row_bits, turns.shape[-1]), turns.dtype)
            sums = of_turns, of_turns, jax.tree.map(jnp.zeros_like, now.stage[:2])
        return (
            step(0, (target, sums))
            if len(target) == 1
            else lax.fori_loop(0, len(target), step, (target, sums))
        )

    def forwards(self, index: Any, block: jax.Array, _: Any) -> tuple[jax.Array, Any]:
        def begin(block: jax.Array) -> jax.Array:
            return blocks.rotate(self._with_phases(index, block), entry(self.gates, 1), self.by_products)

        block = _when(
            self.finishes, lambda block: blocks.rotate(block, entry(self.gates, 0), self.by_products), block
        )
        return _when(self.begins, begin, block), None

    def backwards(self, index: Any, block: jax.Array, sums: Any) -> tuple[jax.Array, Any]:
        def rotate(gates: list[jax.Array], block: jax.Array, total: jax.Array) -> tuple[jax.Array, jax.Array]:
            is_shared = len(self.stage.turns) == 1
            total = total + blocks.rotation_slopes(block, self.side, is_shared)
            return blocks.rotate(block, gates, self.by_products), total

        def finish(operands: tuple) -> tuple:
            block, of_turns = rotate(entry(self.gates, 0), *operands[:2])
            # Its three readers would each transpose it again.
            block = materialize(block) if self.by_products else block
            density = block[:, 2] * block[:, 1] - block[:, 3] * block[:, 0]
            of_phases = jax.tree.map(jnp.add, operands[2], self.diagonal.slopes(index, density, self.stage))
            return self._with_phases(index, block), of_turns, of_phases

        block, of_finished, of_phases = _when(self.finishes, finish, (block, sums[0], sums[2]))
        block, of_begun = _when(self.begins, lambda x: rotate(entry(self.gates, 1), *x), (block, sums[1]))
        return block, (of_finished, of_begun, of_phases)

    def _with_phases(self, index: Any, block: jax.Array) -> jax.Array:
        return blocks.apply_phases(block, *self.diagonal.phases(index, self.stage.gamma, self.stage.theta))


def run_pass(passes: Pass, number: Any, source: Shares, target: Shares) -> tuple[Shares, Any]:
    """Several shares run outside any trace, each on a thread: XLA keeps the small steps of a
    block on one core."""
    if len(target) == 1:
        share, sums = passes.on_share(number, 0, source, target[0])
        return (share,), sums
    calls = [
        (passes, np.int32(number), np.int32(k * len(share)), source, share) for k, share in enumerate(target)
    ]
    program = programs.compiled(Pass.on_share, *calls[0], reuse_last=True)
    shares, sums = zip(*spread.on_threads(lambda call: program(*call), calls, len(calls)))
    return shares, jax.tree.map(lambda *parts: np.sum(parts, axis=0), *jax.device_get(sums))
