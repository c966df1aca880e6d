"""Shots of a split state. Each picks a device, which then picks a block, a band of rows, a row and a column.

No step chooses among many alternatives, so float32 resolves them all.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.statevector.split.evolution import SplitEvolution, probabilities
from jaxqaoa._numerics.arrays import materialize, take

# Each shot takes one uniform number for the device, the block, the band, the row and the column.
CHOICES = 5


def _chosen(odds: jax.Array, uniform: jax.Array) -> jax.Array:
    """An index along the last axis, which is never one of probability zero."""
    cumulative = jnp.where(odds > 0, odds.cumsum(axis=-1), -1)
    return (cumulative >= uniform * cumulative.max(axis=-1)).argmax().astype(np.int32)


def drawn_places(evolution: SplitEvolution, state: jax.Array, uniforms: jax.Array) -> jax.Array:
    """The block, row and column of each shot as `(shots, 3)`, in floats, which hold them exactly."""
    matrix, group = evolution.circuit.matrix, evolution.group
    bands = min(2 ** (matrix.row_bits // 2), evolution.tiles_per_block)

    def bands_of(place: jax.Array) -> jax.Array:
        return probabilities(evolution.block(state, place)).reshape(bands, -1).sum(axis=1)

    by_band = lax.map(bands_of, np.arange(evolution.own_blocks, dtype=np.int32))
    by_block = by_band.sum(axis=1)
    by_device, tiles = (
        group.gather(by_block.sum()),
        np.arange(evolution.tiles_per_block // bands, dtype=np.int32),
    )

    def one_shot(uniform: jax.Array) -> Any:
        place = _chosen(by_block, uniform[1])
        band = _chosen(take(by_band, place), uniform[2])
        amplitudes = take(state, (place * bands + band) * len(tiles) + tiles).reshape(-1, *state.shape[2:])
        odds = materialize(probabilities(amplitudes)[..., 0])
        row = _chosen(odds.sum(axis=1), uniform[3])
        found = evolution.block_index(place), band * len(odds) + row, _chosen(take(odds, row), uniform[4])
        return jnp.stack(found) * (_chosen(by_device, uniform[0]) == group.position())

    # A batch of this many shots reads as many amplitudes as a block has.
    return group.sum(lax.map(one_shot, uniforms, batch_size=bands).astype(state.dtype))
