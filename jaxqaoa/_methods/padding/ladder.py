"""The padded sizes, and the helpers that all kinds of kernel use to reach them."""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxqaoa._numerics.indexing import offsets, pad

_LAST_COARSE = 4096


def padded_size(size: int, least: int = 16) -> int:
    """Rounds up to a power of two while padding is cheap, and then to one of four sizes per doubling."""
    size = max(int(size), least)
    power = 1 << (size - 1).bit_length()
    step = power if size <= _LAST_COARSE else power // 8
    return -(-size // step) * step


def padded_depth(depth: int, least: int, factor: int) -> int:
    return least if depth <= least else padded_depth(depth, least * factor, factor)


def pad_each(tables: Any, size: int, axis: int = 0) -> Any:
    return jax.tree.map(lambda table: pad(table, size, axis), tables)


def pad_shared(tables: Any, size: int) -> Any:
    """Like `pad_each`, but a table with a single row applies to all rows, and stays as it is."""
    return jax.tree.map(lambda table: table if len(table) == 1 else pad(table, size), tables)


def pad_parts(table: Any, old: Sequence[int], new: Sequence[int], axis: int = 0) -> np.ndarray:
    """For a table of consecutive parts, each of which grows from its `old` size to its `new` one."""
    parts = np.split(table, np.cumsum(old)[:-1], axis)
    return np.concatenate([pad(part, size, axis) for part, size in zip(parts, new, strict=True)], axis)


def moved(places: Any, old: Sequence[int], new: Sequence[int]) -> np.ndarray:
    """Where these entries of such a table go. Those past the last part follow it."""
    starts = offsets(np.array(old, int))
    shifts = (offsets(np.array(new, int)) - starts).astype(np.int32)
    return (places + shifts[np.searchsorted(starts, places, "right") - 1]).astype(np.int32)
