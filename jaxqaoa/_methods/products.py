"""Products over a group of factors with a few left out, without dividing.

Each group is cut into a tree of short rows. A query reuses the rows it does not touch, so leaving out
`k` of `d` factors costs `O(k log d)`, and equal rows are computed once wherever they occur.
Factor 0 is the number one; it pads the rows.
"""

import functools
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._numerics.arrays import Table, materialize, pytree, static, take_each
from jaxqaoa._numerics.indexing import classify, offsets, pad, ranks_in_runs, run_starts
from jaxqaoa._numerics.split import Split

ROW_WIDTH = 4


def product(factors: Iterable[Any]) -> Any:
    return functools.reduce(operator.mul, factors)


def multiply_rows(table: Any, lookups: Table) -> Any:
    """The product of `table[row]` over `lookups (width, queries)`; the table is an array or a `Split`."""
    return product(take_each(table, rows) for rows in lookups)


def add_rows(like: Any, rows: Table, values: Any) -> Any:
    """The transpose of `take_each(like, rows)`."""
    return jax.linear_transpose(lambda tables: take_each(tables, rows), like)(values)[0]


def _multiply_and_keep(table: Split, lookups: list[Table]) -> tuple[list[Split], tuple]:
    return materialize([multiply_rows(table, rows) for rows in lookups]), (table, lookups)


def _pull_back(kept: tuple, cotangents: list[Split]) -> tuple[Split, None]:
    """One pass and one scatter, where JAX's own would store every gather and scatter each slot apart."""
    table, lookups = kept
    width = max(map(len, lookups))
    rows = jnp.concatenate([jnp.pad(part, ((0, width - len(part)), (0, 0))) for part in lookups], axis=1)
    slots = materialize([jnp.roll(rows, shift, axis=0).ravel() for shift in range(width)])
    cotangent = materialize(jax.tree.map(lambda *parts: jnp.concatenate(parts), *materialize(cotangents)))
    shares = jax.tree.map(lambda x: jnp.tile(x, (width, 1)), cotangent)
    if width > 1:
        shares = shares * multiply_rows(table, slots[1:]).conj()
    return add_rows(table, slots[0], shares), None


_multiply_reversibly = jax.custom_vjp(lambda table, lookups: [multiply_rows(table, rows) for rows in lookups])
_multiply_reversibly.defvjp(_multiply_and_keep, _pull_back)


def multiply_each(table: Any, lookups: list[Table], reversibly: bool) -> list[Any]:
    """`multiply_rows` for each set of lookups. `reversibly` takes a `Split`, and serves only reverse mode."""
    return (_multiply_reversibly if reversibly else _multiply_reversibly.fun)(table, lookups)


@pytree
class ProductTree:
    levels: tuple[Table, ...]
    # Lower levels hold no query's result.
    first_read: int = static()

    def tabulate(self, factors: Any, reversibly: bool = False) -> Any:
        """The table that the lookups of `plan_products` index, from factors that are materialized."""
        tables = [factors]
        for level in self.levels:
            tables.append(materialize(multiply_each(tables[-1], [level], reversibly)[0]))
        if self.first_read == len(self.levels):
            return tables[-1]
        return materialize(jax.tree.map(lambda *parts: jnp.concatenate(parts), *tables[self.first_read :]))

    @property
    def rows(self) -> int:
        return sum(level.shape[1] for level in self.levels)


class _Edits(NamedTuple):
    """Entries of their group that queries see replaced, sorted by query and position."""

    query: np.ndarray
    position: np.ndarray
    entry: np.ndarray

    def where(self, mask: np.ndarray) -> "_Edits":
        return _Edits(*(values[mask] for values in self))


def _rows(entries: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    padded = pad(entries, len(entries) + 1).astype(np.int32)
    rows = np.empty((len(starts), ROW_WIDTH), np.int32)
    for slot in range(ROW_WIDTH):
        rows[:, slot] = padded[np.where(starts + slot < stops, starts + slot, len(entries))]
    return rows


def cut_into_rows(entries: np.ndarray, sizes: np.ndarray, cut: Any = True) -> tuple[np.ndarray, np.ndarray]:
    """The rows of consecutive groups of the given sizes, and how many each has; none where not `cut`."""
    starts, counts = offsets(sizes), cut * -(-sizes // ROW_WIDTH)
    row_starts = np.repeat(starts[:-1], counts) + ROW_WIDTH * ranks_in_runs(counts)
    return _rows(entries, row_starts, np.repeat(starts[1:], counts)), counts


def trim(lookups: np.ndarray) -> np.ndarray:
    """Drops the slots that hold only padding."""
    return np.ascontiguousarray(lookups[: max(1, int(lookups.any(axis=1).sum()))])


def _leave_out(keys: np.ndarray, query: np.ndarray, place: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sorts the omissions, and moves each to its factor's first free copy, so that equal queries agree."""
    combined = np.sort(query.astype(np.int64) * len(keys) + run_starts(keys)[place])
    query, first_copy = np.divmod(combined, max(1, len(keys)))
    return query.astype(np.int32), first_copy + np.arange(len(combined)) - run_starts(combined)


def plan_products(
    group: np.ndarray,
    factor: np.ndarray,
    *,
    group_count: int,
    factor_count: int,
    query_group: np.ndarray,
    omitted: tuple[np.ndarray, np.ndarray] | None = None,
) -> tuple[ProductTree, np.ndarray]:
    """Plans one product per query. Item `i` puts `factor[i]` into `group[i]`.

    `omitted` pairs queries with items of their group that they leave out. Returns the tree and
    `lookups (ROW_WIDTH, queries)` for `multiply_rows`.
    """
    order = np.lexsort((factor, group))
    entries, sizes = factor[order], np.bincount(group, minlength=group_count)
    query, item = omitted or (np.zeros(0, int), np.zeros(0, int))
    query, place = _leave_out(
        group[order].astype(np.int64) * factor_count + entries, query, order.argsort()[item]
    )
    position = (place - offsets(sizes)[query_group[query]]).astype(np.int32)
    edits = _Edits(query, position, np.zeros(len(query), np.int32))

    lookups = np.zeros((len(query_group), ROW_WIDTH), np.int32)
    pending = np.arange(len(query_group))
    levels: list[np.ndarray] = []
    table_start, table_size, first_read = 0, factor_count, 0
    while True:
        starts, short = offsets(sizes), sizes <= ROW_WIDTH
        finishing = short[query_group[pending]]
        done, pending = pending[finishing], pending[~finishing]
        lookups[done] = _rows(entries, starts[query_group[done]], starts[query_group[done] + 1])
        last = short[query_group[edits.query]]
        lookups[edits.query[last], edits.position[last]] = edits.entry[last]
        lookups[done] += (lookups[done] > 0) * np.int32(table_start)
        if not len(pending):
            lookups.sort(axis=1)
            return ProductTree(tuple(levels), first_read), lookups.T[::-1]
        if not lookups.any():
            table_size, first_read = 0, len(levels) + 1

        is_asked = np.bincount(query_group[pending], minlength=group_count) > 0
        whole_rows, sizes = cut_into_rows(entries, sizes, is_asked)
        level, entries, edits = _next_level(whole_rows, offsets(sizes)[query_group], edits.where(~last))
        levels.append(level)
        table_start, table_size = table_start + table_size, level.shape[1]


def _next_level(
    whole_rows: np.ndarray, first_row: np.ndarray, edits: _Edits
) -> tuple[np.ndarray, np.ndarray, _Edits]:
    """Adds an edited copy of each row that a query touches, and merges equal rows."""
    row, slot = np.divmod(edits.position, ROW_WIDTH)
    is_new = np.ones(len(row), bool)
    is_new[1:] = (edits.query[1:] != edits.query[:-1]) | (row[1:] != row[:-1])
    query, row = edits.query[is_new], row[is_new]
    rows = np.concatenate(
        [np.zeros((1, ROW_WIDTH), np.int32), whole_rows, whole_rows[first_row[query] + row]]
    )
    rows[len(whole_rows) + np.cumsum(is_new), slot] = edits.entry
    rows.sort(axis=1)
    labels, first = classify(*rows.T)
    whole, edited = np.split(labels[1:], [len(whole_rows)])
    return trim(rows[first].T[::-1]), whole, _Edits(query, row, edited)
