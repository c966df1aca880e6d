"""A short ladder of sizes. Plans that are padded to it share their compiled programs."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_LAST_COARSE = 4096


def padded_size(size: int, least: int = 16) -> int:
    """Powers of two while padding is cheap, and then four sizes an octave."""
    size = max(int(size), least)
    power = 1 << (size - 1).bit_length()
    step = power if size <= _LAST_COARSE else power // 8
    return -(-size // step) * step


def pad(array: np.ndarray, size: int, axis: int = 0, value: float = 0) -> np.ndarray:
    """The array, filled up to `size` along one axis."""
    if array.shape[axis] == size:
        return array
    shape = list(array.shape)
    shape[axis] = size
    padded = np.full(shape, value, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def pad_shared(table: np.ndarray, size: int) -> np.ndarray:
    """`pad`, unless the table has one row, which holds for all."""
    return table if len(table) == 1 else pad(table, size)


def pad_to(array: Any, shape: tuple[int, ...]) -> Any:
    """The array, cut or filled with zeros to a shape of the same rank."""
    if array.shape == shape:
        return array
    array = array[tuple(map(slice, shape))]
    if isinstance(array, jax.Array):
        return jnp.pad(array, [(0, size - own) for size, own in zip(shape, array.shape)])
    padded = np.zeros(shape, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def padded_depth(depth: int, least: int, factor: int) -> int:
    return least if depth <= least else padded_depth(depth, least * factor, factor)


def pad_levels(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending costs padded with empty levels, and the new place of each. Both ends stay at the ends."""
    spare = padded_size(len(costs)) - len(costs) if len(costs) > 1 else 0
    places = np.arange(len(costs), dtype=np.int32)
    places[1:] += spare
    return np.concatenate([np.repeat(costs[:1], spare), costs]), places
