"""One pass over the blocks of a side."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.statevector import blocks
from jaxqaoa._methods.statevector.blocks import Matrix, Shards
from jaxqaoa._methods.statevector.diagonals import Diagonal
from jaxqaoa._numerics.arrays import materialize, materialize_on_cpu, matmul, take
from jaxqaoa._numerics.trig import sincos


class Stages(NamedTuple):
    """The angles of the diagonal's table, of its terms, and of the rotations, as `(stages, …, points)`."""

    gamma: Any
    theta: Any
    turns: Any


def _when(condition: Any, function: Callable, operand: Any) -> Any:
    if isinstance(condition, bool):
        return function(operand) if condition else operand

    def shaped(flat: Any) -> Any:
        return jax.tree.map(lambda x, like: x.reshape(like.shape), flat, operand)

    # Axes of length one would make XLA copy the block from one layout to another.
    flat = functools.partial(jax.tree.map, jnp.ravel)

    def if_true(operand: Any) -> Any:
        # Without the barrier XLA moves the reshape out of this branch, and then has to copy the block.
        return flat(function(shaped(materialize_on_cpu(operand))))

    return shaped(lax.cond(condition, if_true, lambda same: same, flat(operand)))


class Pass:
    """Finishes one stage on the row qubits, applies a diagonal, and begins the next stage.

    `count` stages take `count + 1` passes, and end on side 1. A pass of the inverse circuit, whose stages end
    in a diagonal, carries a state and its cotangent, and adds up the slopes in its angles. Its first pass is
    on the side that it `undoes_from`.
    """

    def __init__(
        self,
        matrix: Matrix,
        diagonal: Diagonal,
        stages: Stages,
        count: Any,
        number: Any,
        is_inverse: bool,
        undoes_from: int = 0,
    ) -> None:
        self.matrix, self.diagonal, self.is_inverse = matrix, diagonal, is_inverse
        self.count, self.number = count, number
        self.side = (undoes_from + number if is_inverse else 1 + count - number) % 2
        # The stages of the two halves of the pass. If a half has none, its number is never used.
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
        sines, cosines = materialize(sincos(turns))
        self.gates = [blocks.gates_of(sines[half], cosines[half], matrix, places) for half in (0, 1)]

    def __call__(
        self, source: Shards | None, first: Any, target: jax.Array, slopes: Any
    ) -> tuple[jax.Array, Any]:
        """Fills `target` with the blocks from `first` on, and in the inverse circuit adds to the `slopes`.

        Without a `source`, the target holds both sides, and the other one is read.
        """
        count = len(target) if source else self.matrix.blocks

        def on_block(place: Any, carry: tuple) -> tuple:
            read = source or (take(carry[0].reshape(2, count, *target.shape[1:]), 1 - self.side),)
            block = blocks.read_transposed(read, first + place, self.matrix)
            block, sums = self.on_block(first + place, block, carry[1])
            place = place if source else place + count * self.side
            return lax.dynamic_update_index_in_dim(
                carry[0], block, place, 0, allow_negative_indices=False
            ), sums

        carry = target, self.no_sums(target)
        target, sums = on_block(0, carry) if count == 1 else lax.fori_loop(0, count, on_block, carry)
        return target, sums and self.added(slopes, sums)

    def no_sums(self, state: jax.Array) -> Stages | None:
        """Zeros, to which the blocks of an inverse pass add their slopes."""
        if not self.is_inverse:
            return None
        shape = 1 if self.is_shared else self.matrix.row_bits, state.shape[-1]
        gamma, theta = jax.tree.map(jnp.zeros_like, (self.gamma, self.theta))
        return Stages(gamma, theta, (jnp.zeros(shape, state.dtype),) * 2)

    def on_block(self, index: Any, block: jax.Array, sums: Stages | None) -> tuple[jax.Array, Any]:
        return self._half(index, 1, self._half(index, 0, (block, sums)))

    def _half(self, index: Any, half: int, carry: tuple) -> tuple:
        def forwards(carry: tuple) -> tuple:
            return self._rotate(half, self._with_phases(index, carry[0]) if half else carry[0]), None

        def backwards(carry: tuple) -> tuple:
            block, sums = carry
            own = blocks.rotation_slopes(block, self.weights if self.is_shared else None)
            turns = tuple(x + own if k == half else x for k, x in enumerate(sums.turns))
            carry = self._rotate(half, block), sums._replace(turns=turns)
            return carry if half else self._undo_phases(index, carry)

        has_stage = self.number < self.count if half else self.number > 0
        return _when(has_stage, backwards if self.is_inverse else forwards, carry)

    def added(self, slopes: Stages, sums: Stages) -> Stages:
        of_turns = [x if self.is_shared else matmul(self.to_bits.T, x) for x in sums.turns]
        is_own = np.arange(len(slopes.turns))[:, None, None] == self.stages[:, None, None, None]
        gamma, theta = jax.tree.map(
            lambda x, new: x + is_own[0].reshape(-1, *[1] * new.ndim) * new, slopes[:2], sums[:2]
        )
        return Stages(gamma, theta, slopes.turns + is_own[0] * of_turns[0] + is_own[1] * of_turns[1])

    def _rotate(self, half: int, block: jax.Array) -> jax.Array:
        return blocks.rotate(block, self.gates[half], self.matrix.is_for_gpu)

    def _with_phases(self, index: Any, block: jax.Array) -> jax.Array:
        return blocks.apply_phases(block, *self.diagonal.sincos(self.side, index, self.gamma, self.theta))

    def _undo_phases(self, index: Any, carry: tuple) -> tuple:
        # On a GPU, its three readers would each transpose it again.
        block, sums = materialize(carry[0]) if self.matrix.is_for_gpu else carry[0], carry[1]
        density = block[:, 2] * block[:, 1] - block[:, 3] * block[:, 0]
        if self.gamma is not None:
            of_gamma = blocks.total(self.diagonal.tabulated(self.side, index)[:, :, None] * density)
            sums = sums._replace(gamma=sums.gamma + of_gamma)
        if self.theta is not None:
            of_theta = self.diagonal.by_term(self.side, index, materialize(density))
            sums = sums._replace(theta=sums.theta + of_theta)
        return self._with_phases(index, block), sums
