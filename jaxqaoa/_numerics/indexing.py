"""Vectorised bookkeeping on the host."""

from fractions import Fraction

import numpy as np


def offsets(sizes: np.ndarray) -> np.ndarray:
    """Where consecutive runs of the given sizes start, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def ranks_in_runs(sizes: np.ndarray) -> np.ndarray:
    """`0, 1, …, size - 1` for each size in turn."""
    starts = offsets(sizes)
    return np.arange(starts[-1]) - np.repeat(starts[:-1], sizes)


def padded_stack(tables: list[np.ndarray]) -> np.ndarray:
    """Indices stacked along a new first axis, their last axes filled up with zeros."""
    stacked = np.zeros(
        (len(tables), *tables[0].shape[:-1], max(table.shape[-1] for table in tables)), np.int32
    )
    for padded, table in zip(stacked, tables):
        padded[..., : table.shape[-1]] = table
    return stacked


def equal_blocks(count: int, most: int) -> np.ndarray:
    """The indices below `count` in the fewest rows of at most `most`. The last index repeats to fill them."""
    blocks = -(-count // most)
    return np.minimum(np.arange(blocks * -(-count // blocks)), count - 1).reshape(blocks, -1)


def run_starts(keys: np.ndarray) -> np.ndarray:
    """For each entry, the index at which its run of equal keys begins."""
    starts = np.arange(len(keys))
    starts[1:][keys[1:] == keys[:-1]] = 0
    return np.maximum.accumulate(starts)


def classify(*columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Numbers the distinct rows of a table by first appearance.

    Columns hold floats or non-negative integers. Returns each row's class and each class's first row.
    """
    count = len(columns[0])
    key, bound = np.zeros(count, np.int64), 1
    for values in columns:
        if values.dtype.kind == "f":
            values = np.unique(values, return_inverse=True)[1]
        size = int(values.max(initial=0)) + 1
        if bound * size >= 2**62:
            distinct, key = np.unique(key, return_inverse=True)
            bound = len(distinct)
            if bound == count:
                break
        key, bound = key * size + values, bound * size
    _, first, labels = np.unique(key, return_index=True, return_inverse=True)
    order = np.argsort(first)
    renumbered = np.empty(len(first), np.int32)
    renumbered[order] = np.arange(len(first))
    return renumbered[labels], first[order]


def common_unit(values: np.ndarray, largest_multiple: int = 2**31) -> float | None:
    """The largest number of which all values are whole multiples, up to rounding; None if there is none."""
    magnitudes = np.unique(np.abs(values[values != 0]))
    if not len(magnitudes):
        return 1.0
    if (magnitudes == np.rint(magnitudes * 1024) / 1024).all() and magnitudes[-1] < 2**52 / 1024:
        unit = float(np.gcd.reduce((magnitudes * 1024).astype(np.int64))) / 1024
        return unit if magnitudes[-1] / unit <= largest_multiple else None
    # Among larger multiples, some fraction fits any number to rounding by chance.
    largest_multiple = min(largest_multiple, 2**20)
    ratios, denominator = magnitudes / magnitudes[-1], 1
    while denominator <= largest_multiple:
        scaled = ratios * denominator
        off = np.abs(scaled - np.rint(scaled)) > 2e-15 * scaled
        if not off.any():
            return float(magnitudes[-1] / denominator)
        step = Fraction(float(scaled[off][0])).limit_denominator(largest_multiple // denominator).denominator
        if step == 1:
            break
        denominator *= step
    return None
