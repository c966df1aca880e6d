"""Vectorised bookkeeping on the host."""

import itertools
from typing import Any

import numpy as np


def offsets(sizes: np.ndarray) -> np.ndarray:
    """Where consecutive runs of the given sizes start, and where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def ranks_in_runs(sizes: np.ndarray) -> np.ndarray:
    """`0, 1, …, size - 1` for each size in turn."""
    starts = offsets(sizes)
    return np.arange(starts[-1]) - np.repeat(starts[:-1], sizes)


def runs(starts: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """The indices of some runs in turn, given the `offsets` of all."""
    firsts = starts[:-1][chosen]
    own = offsets(sizes := starts[1:][chosen] - firsts)
    return np.arange(own[-1]) + np.repeat(firsts - own[:-1], sizes)


def owners_of(sizes: np.ndarray) -> np.ndarray:
    """The number of the run, for each entry of consecutive runs."""
    return np.repeat(np.arange(len(sizes)), sizes)


def stable_order(keys: np.ndarray) -> np.ndarray:
    """A stable `argsort` of non-negative integers. A plain sort is several times as fast."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    return np.sort(keys.astype(np.int64, copy=False) << bits | np.arange(len(keys))) & (2**bits - 1)


def begins_run(keys: np.ndarray) -> np.ndarray:
    """For each entry, whether it differs from the one before."""
    return np.append(True, keys[1:] != keys[:-1])[: len(keys)]


def ascending_classes(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """As `classify`, for non-negative integers, but the classes are numbered by size."""
    order, labels = stable_order(keys), np.empty(len(keys), np.int64)
    labels[order] = np.cumsum(is_first := begins_run(keys[order])) - 1
    return labels, order[is_first]


def pad(array: Any, size: int, axis: int = 0, value: float = 0) -> np.ndarray:
    """The array, filled up to `size` along one axis."""
    if (missing := size - array.shape[axis]) == 0:
        return array
    shape = list(array.shape)
    shape[axis] = missing
    return np.concatenate([array, np.full(shape, value, array.dtype)], axis)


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
        if values.dtype.kind == "f" or values.max(initial=0) >= 2**31:
            values = np.unique(values, return_inverse=True)[1]
        size = int(values.max(initial=0)) + 1
        if bound * size >= 2**62:
            distinct, key = np.unique(key, return_inverse=True)
            bound = len(distinct)
            if bound == count:
                break
        key, bound = key * size + values, bound * size
    labels, first = ascending_classes(key)
    order = np.argsort(first)
    renumbered = np.empty(len(first), np.int32)
    renumbered[order] = np.arange(len(first))
    return renumbered[labels], first[order]


def classify_runs(*tables: tuple[np.ndarray, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """As `classify`, for rows of any length. Each table is its entries and the `offsets` of its rows."""

    def rows_of(entries: np.ndarray, starts: np.ndarray) -> list[bytes]:
        data = entries.tobytes()
        return [data[first:end] for first, end in itertools.pairwise((starts * entries.itemsize).tolist())]

    numbers: dict[tuple[bytes, ...], int] = {}
    rows = zip(*itertools.starmap(rows_of, tables))
    return ascending_classes(np.array([numbers.setdefault(row, len(numbers)) for row in rows], np.int64))
