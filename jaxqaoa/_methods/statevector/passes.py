"""One pass over the blocks of a side."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.statevector import blocks
from jaxqaoa._methods.statevector.blocks import Matrix
from jaxqaoa._numerics.arrays import Table, materialize, materialize_on_cpu, matmul, pytree, take
from jaxqaoa._numerics.split import ZERO
from jaxqaoa._numerics.trig import sincos

# The blocks of one side in equal parts: one, or one for each core that works on a single point.
Shards = tuple[jax.Array, ...]


@pytree
class Diagonal:
    """`Σ w_e Z_e` on each side: from a table, from the signs of some terms, or both."""

    # `(sides, blocks, rows, columns)`, in multiples of the unit.
    table: Table | None
    unit: Table | None
    # `(sides, rows, terms)` and `(sides, blocks, terms, columns)`.
    signs: tuple[Table, Table] | None

    def tabulated(self, side: Any, index: Any) -> jax.Array:
        assert self.table is not None and self.unit is not None
        return take(self.table, (side, index)).astype(self.unit.dtype) * self.unit

    def of_terms(self, side: Any, index: Any, weights: Table) -> jax.Array:
        """`(rows, columns, points)`, for weights `(terms, points)`."""
        assert self.signs is not None
        of_rows, of_columns = take(self.signs[0], side), take(self.signs[1], (side, index))
        weighted = materialize(of_columns[:, :, None] * weights[:, None])
        flat = weighted.reshape(len(weights), math.prod(weighted.shape[1:]))
        return matmul(of_rows, flat).reshape(len(of_rows), *weighted.shape[1:])


class Stages(NamedTuple):
    """The angles of the diagonal's table, of its terms, and of the rotations, as `(stages, …, points)`."""

    gamma: Any
    theta: Any
    turns: Any


def _when(condition: Any, function: Callable, operand: Any) -> Any:
    if isinstance(condition, bool):
        return function(operand) if condition else operand
    return lax.cond(condition, function, lambda unchanged: unchanged, operand)


class Pass:
    """Finishes one stage on the row qubits, applies a diagonal, and begins the next stage.

    `count` stages take `count + 1` passes, and end on side 1. A pass of the inverse circuit, whose stages end
    in a diagonal, carries a state and its cotangent, and adds up the slopes in its angles.
    """

    def __init__(
        self, matrix: Matrix, diagonal: Diagonal, stages: Stages, count: Any, number: Any, is_inverse: bool
    ) -> None:
        self.matrix, self.diagonal, self.is_inverse = matrix, diagonal, is_inverse
        self.finishes, self.begins = number > 0, number < count
        self.side = (number if is_inverse else 1 + count - number) % 2
        # The stage that is finished and the one that is begun. Where there is none, any will do.
        self.numbers = jnp.clip(
            count - number - np.arange(2) if is_inverse else number + np.arange(-1, 1), 0, count - 1
        )
        self.phase_number, sign = self.numbers[int(not is_inverse)], -1 if is_inverse else 1
        self.gamma, self.theta = jax.tree.map(lambda x: sign * take(x, self.phase_number), stages[:2])
        # Each side turns the middle qubit half way.
        self.weights = tuple(0.5 if bit < matrix.qubits % 2 else 1.0 for bit in range(matrix.row_bits))
        turns, self.is_shared = sign * take(stages.turns, self.numbers), stages.turns.shape[1] == 1
        if self.is_shared:
            places = [int(weight < 1) for weight in self.weights]
            turns = turns * np.array([[1], [0.5]], turns.dtype)
        else:
            places, self.qubits = (
                list(range(matrix.row_bits)),
                take(np.stack([*map(matrix.row_qubits, (0, 1))]), self.side),
            )
            turns = turns[:, self.qubits] * np.array(self.weights, turns.dtype)[:, None]
        sines, cosines = materialize(sincos(turns))
        self.gates = [blocks.gates_of(sines[k], cosines[k], matrix, places) for k in (0, 1)]

    def __call__(self, source: Shards, first: Any, target: jax.Array, slopes: Any) -> tuple[jax.Array, Any]:
        """Fills `target` with the blocks from `first` on, and in the inverse circuit adds to the `slopes`."""

        def step(place: Any, carry: tuple) -> tuple:
            block = blocks.read_transposed(source, first + place, self.matrix)
            block, sums = (self._backwards if self.is_inverse else self._forwards)(
                first + place, block, carry[1]
            )
            return lax.dynamic_update_index_in_dim(
                carry[0], block, place, 0, allow_negative_indices=False
            ), sums

        sums = None
        if self.is_inverse:
            of_turns = jnp.zeros(
                (1 if self.is_shared else self.matrix.row_bits, target.shape[-1]), target.dtype
            )
            sums = of_turns, of_turns, jax.tree.map(jnp.zeros_like, (self.gamma, self.theta))
        target, sums = (
            step(0, (target, sums))
            if len(target) == 1
            else lax.fori_loop(0, len(target), step, (target, sums))
        )
        return target, sums and self._added(slopes, *sums)

    def _added(self, slopes: Stages, of_finished: jax.Array, of_begun: jax.Array, of_phases: tuple) -> Stages:
        of_turns = jnp.stack([of_finished, of_begun])
        if not self.is_shared:
            shares = jax.nn.one_hot(self.qubits, self.matrix.qubits, dtype=of_turns.dtype).T * np.array(
                self.weights, of_turns.dtype
            )
            of_turns = matmul(shares, of_turns)
        is_own = np.arange(len(slopes.turns))[:, None, None] == self.numbers[:, None, None, None]
        turns = slopes.turns + is_own[0] * of_turns[0] + is_own[1] * of_turns[1]
        return Stages(
            *jax.tree.map(
                lambda x, new: x + is_own[0].reshape(-1, *[1] * new.ndim) * new, slopes[:2], of_phases
            ),
            turns,
        )

    def _rotate(self, gates: int, block: jax.Array) -> jax.Array:
        return blocks.rotate(block, self.gates[gates], self.matrix.is_for_gpu)

    def _with_phases(self, index: Any, block: jax.Array) -> jax.Array:
        angles = (
            ZERO if self.gamma is None else self.diagonal.tabulated(self.side, index)[:, :, None] * self.gamma
        )
        angles = (
            angles if self.theta is None else angles + self.diagonal.of_terms(self.side, index, self.theta)
        )
        return blocks.apply_phases(block, *materialize_on_cpu(sincos(angles)))

    def _phase_slopes(self, index: Any, block: jax.Array) -> tuple[Any, Any]:
        density, of_gamma, of_theta = block[:, 2] * block[:, 1] - block[:, 3] * block[:, 0], None, None
        if self.gamma is not None:
            of_gamma = blocks.total(self.diagonal.tabulated(self.side, index)[:, :, None] * density)
        if self.theta is not None:
            of_terms = functools.partial(self.diagonal.of_terms, self.side, index)
            (of_theta,) = jax.linear_transpose(of_terms, self.theta)(materialize(density))
        return of_gamma, of_theta

    def _forwards(self, index: Any, block: jax.Array, _: None) -> tuple[jax.Array, None]:
        block = _when(self.finishes, functools.partial(self._rotate, 0), block)
        return _when(self.begins, lambda block: self._rotate(1, self._with_phases(index, block)), block), None

    def _backwards(self, index: Any, block: jax.Array, sums: Any) -> tuple[jax.Array, Any]:
        def rotate(gates: int, block: jax.Array, total: jax.Array) -> tuple[jax.Array, jax.Array]:
            total = total + blocks.rotation_slopes(block, self.weights if self.is_shared else None)
            return self._rotate(gates, block), total

        def finish(operands: tuple) -> tuple:
            block, of_turns = rotate(0, *operands[:2])
            # Its three readers would each transpose it again.
            block = materialize(block) if self.matrix.is_for_gpu else block
            of_phases = jax.tree.map(jnp.add, operands[2], self._phase_slopes(index, block))
            return self._with_phases(index, block), of_turns, of_phases

        block, of_finished, of_phases = _when(self.finishes, finish, (block, sums[0], sums[2]))
        block, of_begun = _when(self.begins, lambda x: rotate(1, *x), (block, sums[1]))
        return block, (of_finished, of_begun, of_phases)
