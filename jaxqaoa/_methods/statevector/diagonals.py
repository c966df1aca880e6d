"""A diagonal operator on the blocks of a state, and the phase factors that it gives."""

import functools
import math
import operator
from typing import Any

import jax
import numpy as np

from jaxqaoa._methods.statevector import blocks
from jaxqaoa._methods.statevector.blocks import Matrix
from jaxqaoa._numerics.arrays import Table, materialize, materialize_on_cpu, matmul, pytree, static, take
from jaxqaoa._numerics.split import ZERO, Split
from jaxqaoa._numerics.trig import sincos
from jaxqaoa._problem.diagonal import signs_of


@pytree
class Diagonal:
    """`Σ w_e Z_e` on each side: from a table, from the signs of some terms, or both."""

    # `(sides, blocks, rows, columns)` in multiples of the unit, or a `quadratic_table` for each side.
    table: Table | None
    unit: Table | None
    # `(sides, rows, terms)` and `(sides, blocks, terms, columns)`.
    signs: tuple[Table, Table] | None
    # With a quadratic table, its `quadratic_shape`.
    shape: tuple[int, int, int] | None = static(default=None)

    def _entries(self, side: Any, index: Any) -> jax.Array:
        assert self.table is not None and self.unit is not None
        return take(self.table, (side, index)).astype(self.unit.dtype) * self.unit

    def _parts(self, entries: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
        """The three parts of a quadratic table's block, which broadcast to its shape."""
        assert self.shape is not None
        (high, low, columns), rest = self.shape, entries.shape[1:]
        with_columns = entries[: (high + low) * columns].reshape(high + low, columns, *rest)
        of_rows = entries[(high + low) * columns :].reshape(high, low, 1, *rest)
        return with_columns[:high, None], with_columns[None, high:], of_rows

    def _summed(self, entries: jax.Array) -> jax.Array:
        """A block, whose rows take two axes if the table is quadratic."""
        return entries if self.shape is None else functools.reduce(operator.add, self._parts(entries))

    def tabulated(self, side: Any, index: Any) -> jax.Array:
        """`(rows, columns)`."""
        block = self._summed(self._entries(side, index))
        return block if self.shape is None else materialize_on_cpu(block).reshape(-1, block.shape[-1])

    def of_terms(self, side: Any, index: Any, weights: Table) -> jax.Array:
        """`(rows, columns, points)`, for weights `(terms, points)`."""
        assert self.signs is not None
        of_rows, of_columns = take(self.signs[0], side), take(self.signs[1], (side, index))
        weighted = materialize(of_columns[:, :, None] * weights[:, None])
        flat = weighted.reshape(len(weights), math.prod(weighted.shape[1:]))
        return matmul(of_rows, flat).reshape(len(of_rows), *weighted.shape[1:])

    def by_term(self, side: Any, index: Any, block: jax.Array) -> jax.Array:
        """The transpose of `of_terms`."""
        assert self.signs is not None
        like = jax.ShapeDtypeStruct((self.signs[0].shape[-1], block.shape[-1]), block.dtype)
        return jax.linear_transpose(functools.partial(self.of_terms, side, index), like)(block)[0]

    def mean(self, probabilities: jax.Array) -> jax.Array:
        """The expectation of the table's last side, given `(blocks, rows, columns, points)`."""
        assert self.table is not None and self.unit is not None
        _, rows, _, points = probabilities.shape
        costs = jax.vmap(self._summed)(self.table[-1].astype(self.unit.dtype))
        terms = costs[..., None] * probabilities.reshape(*costs.shape, points)
        # A product adds its rows in turn, so in float32 they must not be many.
        return blocks.total(terms.reshape(rows, -1, points)) * self.unit

    def sincos(self, side: Any, index: Any, gamma: Any, theta: Any) -> tuple[jax.Array, jax.Array]:
        """The sine and cosine of `gamma` times the table plus `theta` times the terms, as
        `(rows, columns, points)`.
        """
        if self.shape is not None and theta is None:
            sines, cosines = materialize(sincos(self._entries(side, index)[:, None] * gamma))
            high, low, of_rows = map(Split, self._parts(cosines), self._parts(sines))
            product = materialize_on_cpu(high * low * of_rows)
            shape = -1, self.shape[-1], len(gamma)
            return product.imag.reshape(shape), product.real.reshape(shape)
        angles = ZERO if gamma is None else self.tabulated(side, index)[:, :, None] * gamma
        angles = angles if theta is None else angles + self.of_terms(side, index, theta)
        return materialize_on_cpu(sincos(angles))


def quadratic_shape(matrix: Matrix) -> tuple[int, int, int]:
    """A block by the high bits of its rows, their low bits, and its columns."""
    low = 2 ** (matrix.row_bits // 2)
    return matrix.rows // low, low, matrix.columns


def quadratic_table(matrix: Matrix, side: int, masks: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`(blocks, entries)`, for terms of at most two qubits.

    No such term depends on all three axes of `quadratic_shape`. A block is therefore the sum of three
    short tables, one for each pair of axes, and only those need sines.
    """
    (rows, columns), low = matrix.states(side), quadratic_shape(matrix)[1]
    has_high, has_low = (masks & rows[-low]) != 0, (masks & rows[low - 1]) != 0
    with_columns = np.concatenate(
        [
            signs_of(rows[::low, None], masks) * weights * ~has_low,
            signs_of(rows[:low, None], masks) * weights * (has_low & ~has_high),
        ]
    ) @ signs_of(columns[:, None], masks[:, None])
    of_rows = signs_of(rows[:, None], masks) @ (weights * (has_low & has_high))
    return np.hstack([with_columns.reshape(len(columns), -1), np.tile(of_rows, (len(columns), 1))])
