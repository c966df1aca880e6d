"""A short ladder of sizes. Plans that are padded to it share their compiled programs."""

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


def pad_to(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The array, cut or filled with zeros to a shape of the same rank."""
    for axis, size in enumerate(shape):
        array = pad(array[(slice(None),) * axis + (slice(size),)], size, axis)
    return array


def pad_levels(costs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ascending costs padded with empty levels, and the new place of each. Both ends stay at the ends."""
    spare = padded_size(len(costs)) - len(costs) if len(costs) > 1 else 0
    places = np.arange(len(costs), dtype=np.int32)
    places[1:] += spare
    return np.concatenate([np.repeat(costs[:1], spare), costs]), places
