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
from jaxqaoa._methods.statevector.kernel import repeat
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


def _flat(control: Callable, head: Any, function: Callable, operand: Any) -> Any:
    """`control(head, function, operand)` on flat arrays: axes of length one would make XLA copy the block."""

    def shaped(flat: Any) -> Any:
        return jax.tree.map(lambda x, like: x.reshape(like.shape), flat, operand)

    def on_flat(*arguments: Any) -> Any:
        return jax.tree.map(jnp.ravel, function(*arguments[:-1], shaped(arguments[-1])))

    return shaped(control(head, on_flat, jax.tree.map(jnp.ravel, operand)))


def _when(condition: Any, function: Callable, operand: Any) -> Any:
    if isinstance(condition, bool):
        return function(operand) if condition else operand
    return _flat(
        lambda head, branch, x: lax.cond(head, branch, lambda same: same, x), condition, function, operand
    )


class Pass:
    """Finishes one stage on the row qubits, applies a diagonal, and begins the next stage.

    `count` stages take `count + 1` passes, and end on side 1. A pass of the inverse circuit, whose stages end
    in a diagonal, carries a state and its cotangent, and adds up the slopes in its angles.
    """

    def __init__(
        self, matrix: Matrix, diagonal: Diagonal, stages: Stages, count: Any, number: Any, is_inverse: bool
    ) -> None:
        self.matrix, self.diagonal, self.is_inverse = matrix, diagonal, is_inverse
        self.count, self.number, self.side = count, number, (number if is_inverse else 1 + count - number) % 2
        # The stages of its two halves. Where there is none, any will do.
        numbers = count - number - np.arange(2) if is_inverse else number + np.arange(-1, 1)
        self.stages, sign = jnp.clip(numbers, 0, count - 1), -1 if is_inverse else 1
        self.gamma, self.theta = jax.tree.map(
            lambda x: sign * take(x, self.stages[int(not is_inverse)]), stages[:2]
        )
        # Each side turns the middle qubit half way.
        self.weights = tuple(0.5 if bit < matrix.qubits % 2 else 1.0 for bit in range(matrix.row_bits))
        turns, self.is_shared = sign * take(stages.turns, self.stages), stages.turns.shape[1] == 1
        if self.is_shared:
            turns, places = turns * np.array([[1], [0.5]], turns.dtype), [int(x < 1) for x in self.weights]
        else:
            bits = [np.eye(matrix.qubits)[matrix.row_qubits(side)] for side in (0, 1)]
            # `(row bits, qubits)`.
            self.to_bits = take(
                (np.stack(bits) * np.array(self.weights)[:, None]).astype(turns.dtype), self.side
            )
            turns, places = matmul(self.to_bits, turns), list(range(matrix.row_bits))
        self.gates = blocks.gates_of(*materialize(sincos(turns)), matrix, places)

    def __call__(self, source: Shards, first: Any, target: jax.Array, slopes: Any) -> tuple[jax.Array, Any]:
        """Fills `target` with the blocks from `first` on, and in the inverse circuit adds to the `slopes`."""

        def on_block(place: Any, carry: tuple) -> tuple:
            own = blocks.read_transposed(source, first + place, self.matrix), carry[1]
            half = functools.partial(self._half, first + place)
            # One loop for both halves compiles sooner, but a GPU would wait for the host at each branch.
            block, sums = half(1, half(0, own)) if self.matrix.is_for_gpu else _flat(repeat, 2, half, own)
            return lax.dynamic_update_index_in_dim(
                carry[0], block, place, 0, allow_negative_indices=False
            ), sums

        sums = None
        if self.is_inverse:
            shape = 2, 1 if self.is_shared else self.matrix.row_bits, target.shape[-1]
            sums = Stages(
                *jax.tree.map(jnp.zeros_like, (self.gamma, self.theta)), jnp.zeros(shape, target.dtype)
            )
        carry = target, sums
        target, sums = (
            on_block(0, carry) if len(target) == 1 else lax.fori_loop(0, len(target), on_block, carry)
        )
        return target, sums and self._added(slopes, sums)

    def _half(self, index: Any, half: Any, carry: tuple) -> tuple:
        def forwards(carry: tuple) -> tuple:
            block = _when(half == 1, functools.partial(self._with_phases, index), carry[0])
            return self._rotate(half, block), None

        def backwards(carry: tuple) -> tuple:
            block, sums = carry
            own = blocks.rotation_slopes(block, self.weights if self.is_shared else None)
            sums = sums._replace(turns=sums.turns + (np.arange(2) == half)[:, None, None] * own)
            return _when(
                half == 0, functools.partial(self._undo_phases, index), (self._rotate(half, block), sums)
            )

        has_stage = (self.number + half > 0) & (self.number + half <= self.count)
        return _when(has_stage, backwards if self.is_inverse else forwards, carry)

    def _added(self, slopes: Stages, sums: Stages) -> Stages:
        of_turns = sums.turns if self.is_shared else matmul(self.to_bits.T, sums.turns)
        is_own = np.arange(len(slopes.turns))[:, None, None] == self.stages[:, None, None, None]
        of_phases = jax.tree.map(
            lambda x, new: x + is_own[0].reshape(-1, *[1] * new.ndim) * new, slopes[:2], sums[:2]
        )
        return Stages(*of_phases, slopes.turns + is_own[0] * of_turns[0] + is_own[1] * of_turns[1])

    def _rotate(self, half: Any, block: jax.Array) -> jax.Array:
        return blocks.rotate(block, [take(gate, half) for gate in self.gates], self.matrix.is_for_gpu)

    def _with_phases(self, index: Any, block: jax.Array) -> jax.Array:
        angles = (
            ZERO if self.gamma is None else self.diagonal.tabulated(self.side, index)[:, :, None] * self.gamma
        )
        angles = (
            angles if self.theta is None else angles + self.diagonal.of_terms(self.side, index, self.theta)
        )
        return blocks.apply_phases(block, *materialize_on_cpu(sincos(angles)))

    def _undo_phases(self, index: Any, carry: tuple) -> tuple:
        # On a GPU, its three readers would each transpose it again.
        block, sums = materialize(carry[0]) if self.matrix.is_for_gpu else carry[0], carry[1]
        density = block[:, 2] * block[:, 1] - block[:, 3] * block[:, 0]
        if self.gamma is not None:
            of_gamma = blocks.total(self.diagonal.tabulated(self.side, index)[:, :, None] * density)
            sums = sums._replace(gamma=sums.gamma + of_gamma)
        if self.theta is not None:
            of_terms = functools.partial(self.diagonal.of_terms, self.side, index)
            sums = sums._replace(
                theta=sums.theta + jax.linear_transpose(of_terms, self.theta)(materialize(density))[0]
            )
        return self._with_phases(index, block), sums
