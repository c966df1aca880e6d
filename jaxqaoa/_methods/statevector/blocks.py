"""The state as a matrix, cut into blocks of columns that fit the cache.

Half of the qubits index the rows, so a block holds all that their gates need. Transposing the matrix brings
the other half to the rows. A block is `(rows, parts, columns, lanes)`; its parts are the real and the
imaginary one, of one state or of two.

Where flipping all spins changes nothing, the right half of the columns mirrors the left and is not kept.
"""

import functools
import operator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._numerics.arrays import materialize, materialize_on_cpu, matmul, take
from jaxqaoa._numerics.trig import sincos


class Side(NamedTuple):
    """One orientation of the matrix. Bit `k` of a row's index is the qubit `first + k`."""

    first: int
    row_bits: int
    blocks: int
    columns: int
    # Qubits that one gate rotates: fewer take more passes over the block, and more take more arithmetic.
    gate_bits: tuple[int, ...]

    @property
    def rows(self) -> int:
        return 2**self.row_bits


def _signs(indices: jax.Array | np.ndarray, dtype: np.dtype) -> jax.Array:
    return (1 - 2 * (lax.population_count(jnp.asarray(indices).astype(np.int32)) & 1)).astype(dtype)


def _times_i(block: jax.Array) -> jax.Array:
    rows, parts, *rest = block.shape
    pairs = block.reshape(rows, parts // 2, 2, *rest)
    return (pairs[:, :, ::-1] * np.array([-1, 1], block.dtype)[:, None, None]).reshape(block.shape)


def read_transposed(
    shares: tuple[jax.Array, ...], index: jax.Array, side: Side, qubits: int | None
) -> jax.Array:
    """A block of `side`, from the other side's blocks. `qubits` counts them all if only half is kept."""

    def strips(start: jax.Array, is_mirrored: bool) -> list[jax.Array]:
        cut = [
            lax.dynamic_slice_in_dim(x, start, side.columns, 1, allow_negative_indices=False) for x in shares
        ]
        cut = [lax.rev(x, (0, 1, 3)) for x in cut[::-1]] if is_mirrored else cut
        return [x.transpose(0, 3, 2, 1, 4).reshape(-1, x.shape[2], side.columns, x.shape[4]) for x in cut]

    first = index * side.columns
    parts = strips(first, False)
    if qubits is not None:
        # In the frame that makes the X mixer real, flipping all spins of x multiplies by i^n (-1)^|x|.
        row, dtype = side.rows // 2, parts[0].dtype
        sign = (-1) ** (qubits // 2 + qubits) * _signs(first + jnp.arange(side.columns), dtype)[:, None]
        for part in strips(shares[0].shape[1] - side.columns - first, True):
            part = part * (_signs(row + np.arange(len(part)), dtype)[:, None, None, None] * sign)
            parts.append(_times_i(part) if qubits % 2 else part)
            row += len(part)
    return materialize_on_cpu(jnp.concatenate(parts))


def gates_of(angles: jax.Array, side: Side) -> list[jax.Array]:
    """`exp(-itY)` on the row qubits, highest first, as `(…, size, size, lanes)` for each gate.

    `angles` is `(…, qubits, lanes)`, with one entry for all qubits or one for each.
    """
    sine, cosine = materialize(sincos(angles))
    gates, top = [], side.first + side.row_bits
    for bits in side.gate_bits:
        gate, top = jnp.ones((), angles.dtype), top - bits
        for bit in range(bits):
            own = (np.arange(2**bits) >> bit) & 1
            step = (own[:, None] - own)[:, :, None]
            qubit = top + bit if angles.shape[-2] > 1 else 0
            gate = gate * (
                cosine[..., None, None, qubit, :] * (step == 0)
                + sine[..., None, None, qubit, :] * step.astype(angles.dtype)
            )
        gates.append(materialize(gate))
    return gates


def rotate(block: jax.Array, gates: list[jax.Array], by_products: bool) -> jax.Array:
    """The gates act on the row bits, highest first."""
    shape, lanes = block.shape, block.shape[-1]
    # Each gate moves its bits behind the others, so that all gates look alike.
    if by_products:
        x = jnp.moveaxis(block, -1, 0)
        for gate in gates:
            x = jnp.einsum("pbw,abp->pwa", x.reshape(lanes, len(gate), -1), gate, precision="highest")
        return x.reshape(lanes, -1, shape[0]).T.reshape(shape)
    for gate in gates:
        x = block.reshape(len(gate), shape[0] // len(gate), 1, -1, lanes)
        block = materialize(functools.reduce(jnp.add, (gate[:, k, None] * x[k] for k in range(len(gate)))))
    return block.reshape(shape)


def apply_phases(block: jax.Array, sine: jax.Array, cosine: jax.Array) -> jax.Array:
    """Multiplies by `exp(-iθ)`, given as `(rows, columns, lanes)`."""
    rows, parts, *rest = block.shape
    pairs = block.reshape(rows, parts // 2, 2, *rest)
    real, imaginary, sine, cosine = (
        pairs[:, :, :1],
        pairs[:, :, 1:],
        sine[:, None, None],
        cosine[:, None, None],
    )
    is_imaginary = lax.broadcasted_iota(np.int32, pairs.shape, 2) == 1
    turned = jnp.where(is_imaginary, imaginary * cosine - real * sine, real * cosine + imaginary * sine)
    return materialize_on_cpu(turned).reshape(block.shape)


def rotation_slopes(block: jax.Array, side: Side, is_shared: bool) -> jax.Array:
    """For a state and its cotangent, the slope in each row qubit's angle, or their sum: `(qubits, lanes)`."""
    rows, lanes = np.arange(side.rows, dtype=np.int32), block.shape[-1]
    signs = [
        (2 * ((rows >> bit) & 1) - 1).astype(block.dtype)[:, None, None, None] for bit in range(side.row_bits)
    ]
    turned = [take(block, rows ^ (1 << bit))[:, :2] * sign for bit, sign in enumerate(signs)]
    if is_shared:
        turned = [functools.reduce(operator.add, turned, jnp.zeros((), block.dtype))]
    slopes = [total(block[:, 2:] * each) for each in turned]
    return jnp.stack(slopes) if slopes else jnp.zeros((0, lanes), block.dtype)


def total(values: jax.Array) -> jax.Array:
    """The sum over all axes but the last."""

    def by_product(values: jax.Array) -> jax.Array:
        rows = materialize(values).reshape(len(values), -1)
        return matmul(jnp.ones(len(rows), rows.dtype), rows).reshape(-1, values.shape[-1]).sum(axis=0)

    return lax.platform_dependent(
        values, cpu=by_product, default=lambda x: x.reshape(-1, x.shape[-1]).sum(axis=0)
    )
