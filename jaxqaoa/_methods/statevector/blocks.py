"""The state as a matrix, cut into blocks of columns that fit the cache.

Half of the qubits index the rows, so a block holds all that their gates need. Transposing the matrix brings
the other half to the rows; these are its two sides. Of an odd number of qubits, the middle one is the lowest
bit of the rows on both sides. The sides then have one shape, and one program serves both.

A block is `(rows, parts, columns, points)`; its parts are the real and the imaginary one, of one state or of
two. Where flipping all spins changes nothing, the right half of the columns mirrors the left and is not kept.
"""

import functools
import itertools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._numerics.arrays import library_of, materialize, materialize_on_cpu, matmul
from jaxqaoa._problem.hypergraph import bits_of

# The blocks of one side in equal parts: one, or one for each core that works on a single point.
Shards = tuple[jax.Array, ...]


class Matrix(NamedTuple):
    qubits: int
    is_halved: bool
    # The columns of one block.
    columns: int
    # A GPU rotates by matrix products, and more qubits at a time.
    is_for_gpu: bool

    @property
    def row_bits(self) -> int:
        return self.qubits - self.qubits // 2

    @property
    def rows(self) -> int:
        return 2**self.row_bits

    @property
    def blocks(self) -> int:
        return 2 ** (self.qubits // 2 - self.is_halved) // self.columns

    @property
    def gate_bits(self) -> list[int]:
        """The qubits of each gate.

        Small gates take more passes over a block, and large ones more arithmetic.
        """
        gates = -(-self.row_bits // (6 if self.is_for_gpu else 2))
        return [(self.row_bits + k) // gates for k in range(gates)]

    def row_qubits(self, side: int) -> np.ndarray:
        """The qubit of each bit of a row's index."""
        half = self.qubits // 2
        return np.array(
            [half] * (self.qubits % 2) + [side * self.row_bits + k for k in range(half)], np.int32
        )

    def qubits_in_memory(self, side: int) -> np.ndarray:
        """The qubit of each bit of an index into `(blocks, rows, columns)`."""
        others = (1 - side) * self.row_bits + np.arange(self.qubits // 2 - self.is_halved)
        return np.insert(others, self.columns.bit_length() - 1, self.row_qubits(side))

    def states(self, side: int) -> tuple[np.ndarray, np.ndarray]:
        """What the rows, and the columns of the blocks, add to a state's index."""
        bits = np.arange(self.rows)[:, None] >> np.arange(self.row_bits) & 1
        columns = np.arange(self.blocks * self.columns) << (1 - side) * self.row_bits
        return bits @ (1 << self.row_qubits(side).astype(int)), columns.reshape(self.blocks, self.columns)

    def bits_at(self, places: Any, rng: np.random.Generator) -> np.ndarray:
        """The bits of shots at these blocks, rows and columns of side 1. A halved state is mirrored at
        random.
        """
        (block, row, column), (rows, columns) = places, self.states(1)
        bits = bits_of(rows[row] + columns[block, column], self.qubits)
        return bits ^ rng.integers(2, size=(len(bits), 1), dtype=np.int8) if self.is_halved else bits


def parity_signs(indices: Any, dtype: np.dtype) -> Any:
    return 1 - 2 * (library_of(indices).bitwise_count(indices) & 1).astype(dtype)


def _times_i(block: jax.Array) -> jax.Array:
    rows, parts, *rest = block.shape
    pairs = block.reshape(rows, parts // 2, 2, *rest)
    return (pairs[:, :, ::-1] * np.array([-1, 1], block.dtype)[:, None, None]).reshape(block.shape)


def read_transposed(shards: Shards, index: Any, matrix: Matrix) -> jax.Array:
    """A block of one side, from the other side's blocks."""
    height = matrix.columns * (1 + matrix.qubits % 2)
    starts = [index * height, matrix.rows - height - index * height][: 1 + matrix.is_halved]
    cut = functools.partial(lax.dynamic_slice_in_dim, slice_size=height, axis=1, allow_negative_indices=False)
    return transposed([[cut(x, start) for x in shards] for start in starts], index, matrix)


def transposed(strips: list[list[jax.Array]], index: Any, matrix: Matrix) -> jax.Array:
    """A block from its rows in the other side's blocks, and from the mirrored rows if half is kept."""
    qubits, width, middle = matrix.qubits, matrix.columns, 1 + matrix.qubits % 2

    def turned(strip: jax.Array) -> jax.Array:
        strip = strip.reshape(len(strip), width, middle, *strip.shape[2:]).swapaxes(1, 4)
        return strip.reshape(-1, *strip.shape[3:])

    parts = list(map(turned, strips[0]))
    if matrix.is_halved:
        # In the frame that makes the X mixer real, flipping all spins of x multiplies by i^n (-1)^|x|.
        row, dtype = matrix.rows // 2, parts[0].dtype
        sign = (-1) ** (qubits // 2 + qubits) * parity_signs(index * width + np.arange(width), dtype)[:, None]
        sign = materialize_on_cpu(sign)
        for part in (turned(lax.rev(x, (0, 1, 3))) for x in strips[1][::-1]):
            part = part * (parity_signs(row + np.arange(len(part)), dtype)[:, None, None, None] * sign)
            parts.append(_times_i(part) if qubits % 2 else part)
            row += len(part)
    return materialize_on_cpu(jnp.concatenate(materialize_on_cpu(parts)))


def gates_of(sines: jax.Array, cosines: jax.Array, matrix: Matrix, places: list[int]) -> list[jax.Array]:
    """`exp(-itY)` on the row qubits, highest first, as `(size, size, points)` for each gate.

    The angle of row bit `k` is at `places[k]` in `(angles, points)`.
    """

    @functools.cache
    def gate(own: tuple[int, ...]) -> jax.Array:
        indices, factors = np.arange(2 ** len(own)), []
        for bit, place in enumerate(own):
            step = ((indices[:, None] >> bit & 1) - (indices >> bit & 1))[:, :, None].astype(sines.dtype)
            factors.append(cosines[place] * (1 - abs(step)) + sines[place] * step)
        return materialize(functools.reduce(operator.mul, factors))

    tops = matrix.row_bits - np.cumsum([0, *matrix.gate_bits])
    return [gate(tuple(places[bottom:top])) for top, bottom in itertools.pairwise(tops)]


def rotate(block: jax.Array, gates: list[jax.Array], by_products: bool) -> jax.Array:
    """The gates act on the row bits, highest first."""
    shape, points = block.shape, block.shape[-1]
    # Each gate moves its bits behind the others, so that all gates look alike.
    if by_products:
        x = jnp.moveaxis(block, -1, 0)
        for gate in gates:
            x = jnp.einsum("pbw,abp->pwa", x.reshape(points, len(gate), -1), gate, precision="highest")
        return x.reshape(points, -1, shape[0]).T.reshape(shape)
    for gate in gates:
        # With the reshape inside its loop, a gate may not be vectorised.
        block = materialize(
            _apply(gate, materialize(block.reshape(len(gate), shape[0] // len(gate), 1, -1, points)))
        )
    return block.reshape(shape)


@jax.jit
def _apply(gate: jax.Array, x: jax.Array) -> jax.Array:
    return functools.reduce(operator.add, (gate[:, k, None] * x[k] for k in range(len(gate))))


def apply_phases(block: jax.Array, sine: jax.Array, cosine: jax.Array) -> jax.Array:
    """Multiplies by `exp(-iθ)`, given as `(rows, columns, points)`."""
    rows, parts, *rest = block.shape
    pairs, sine, cosine = (
        block.reshape(rows, parts // 2, 2, *rest),
        sine[:, None, None],
        cosine[:, None, None],
    )
    real, imaginary = pairs[:, :, :1], pairs[:, :, 1:]
    is_imaginary = lax.broadcasted_iota(np.int32, pairs.shape, 2) == 1
    turned = jnp.where(is_imaginary, imaginary * cosine - real * sine, real * cosine + imaginary * sine)
    return materialize_on_cpu(turned).reshape(block.shape)


@functools.partial(jax.jit, static_argnums=1)
def rotation_slopes(block: jax.Array, weights: tuple[float, ...] | None) -> jax.Array:
    """For a state and its cotangent, the slope in each row bit's angle, or their weighted sum."""
    slopes, points = [], block.shape[-1]
    for bit in range(len(block).bit_length() - 1):
        x = block.reshape(-1, 2, 1 << bit, 2, block[0, :2].size)
        slope = x[:, 1, :, 1] * x[:, 0, :, 0] - x[:, 0, :, 1] * x[:, 1, :, 0]
        slopes.append(slope.reshape(len(block) // 2, -1))
    if not slopes:
        return jnp.zeros((int(weights is not None), points), block.dtype)
    if weights is not None:
        slopes = [functools.reduce(operator.add, (x if w == 1 else w * x for w, x in zip(weights, slopes)))]
    return jnp.stack([total(materialize_on_cpu(x).reshape(len(x), -1, points)) for x in slopes])


def total(values: jax.Array) -> jax.Array:
    """The sum over all axes but the last."""

    def by_product(values: jax.Array) -> jax.Array:
        rows = materialize(values).reshape(len(values), -1)
        return matmul(jnp.ones(len(rows), rows.dtype), rows).reshape(-1, values.shape[-1]).sum(axis=0)

    return lax.platform_dependent(
        values, cpu=by_product, default=lambda x: x.reshape(-1, x.shape[-1]).sum(axis=0)
    )
