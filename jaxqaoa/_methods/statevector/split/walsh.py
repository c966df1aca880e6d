"""A diagonal operator that needs no table: each block is a Walsh-Hadamard transform of the terms."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._methods.statevector import blocks
from jaxqaoa._methods.statevector.blocks import Matrix
from jaxqaoa._numerics.arrays import Table, materialize, materialize_on_cpu, pytree, static, take
from jaxqaoa._numerics.trig import sincos
from jaxqaoa._problem.diagonal import signs_of


@pytree
class WalshDiagonal:
    """`Σ w_e Z_e` for terms of any order, with the methods of a `Diagonal` that has only terms.

    The index of a state is never formed. Its row and its column each fit in 32 bits.
    """

    # `(sides, terms)`: the bits of each term in the index of a row, and in that of a column.
    row_masks: Table
    column_masks: Table
    matrix: Matrix = static()

    @classmethod
    def of(cls, matrix: Matrix, masks: np.ndarray) -> "WalshDiagonal":
        rows = [
            (masks[:, None] >> matrix.row_qubits(side) & 1) @ 2 ** np.arange(matrix.row_bits)
            for side in (0, 1)
        ]
        columns = [masks >> (1 - side) * matrix.row_bits & 2 ** (matrix.qubits // 2) - 1 for side in (0, 1)]
        return cls(np.array(rows, np.int32), np.array(columns, np.int32), matrix)

    def _column_signs(self, side: Any, index: Any, dtype: np.dtype) -> jax.Array:
        """`(terms, columns, 1)`."""
        columns = index * self.matrix.columns + np.arange(self.matrix.columns, dtype=np.int32)
        return blocks.parity_signs(take(self.column_masks, side)[:, None] & columns, dtype)[..., None]

    def _transformed(self, block: jax.Array) -> jax.Array:
        indices = (np.arange(2**bits) for bits in self.matrix.gate_bits)
        gates: Any = [signs_of(x[:, None], x)[..., None].astype(block.dtype) for x in indices]
        return blocks.rotate(block, gates, self.matrix.is_for_gpu)

    def of_terms(self, side: Any, index: Any, weights: Table) -> jax.Array:
        """One block as `(rows, columns, points)`, for weights `(terms, points)`."""
        signed = materialize(self._column_signs(side, index, weights.dtype) * weights[:, None])
        blank = jnp.zeros((self.matrix.rows, *signed.shape[1:]), signed.dtype)
        rows = take(self.row_masks, side)
        return self._transformed(
            blank.at[rows].add(signed, mode="promise_in_bounds", wrap_negative_indices=False)
        )

    def by_term(self, side: Any, index: Any, block: jax.Array) -> jax.Array:
        """The transpose of `of_terms`."""
        by_column = take(self._transformed(block), take(self.row_masks, side))
        return (by_column * self._column_signs(side, index, block.dtype)).sum(axis=1)

    def sincos(self, side: Any, index: Any, _: None, theta: Any) -> tuple[jax.Array, jax.Array]:
        return materialize_on_cpu(sincos(self.of_terms(side, index, theta)))
