"""For every item of a group, the product of all the others, with a cheap reverse pass.

Rows of items are multiplied up a tree, and what lies outside each row is handed down again. Item `i`
depends on item `j` as `j` does on `i`, so the Jacobian is symmetric and pulls back as it pushes forward.
Tables are `Split`, and their entry 0 is the number one.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._methods.products import ROW_WIDTH, add_rows, cut_into_rows, product, trim
from jaxqaoa._numerics.arrays import Table, materialize, pytree, static, take_each
from jaxqaoa._numerics.split import Split


@pytree
class Level:
    """A new table: the product over slots of `tables[source][rows]`. Table 0 holds the factors."""

    lookups: Table
    # The same, for when table 0 has one entry per item.
    item_lookups: Table
    sources: tuple[int, ...] = static()

    def read(self, tables: list[Split], lookups: Table) -> list[Split]:
        return [take_each(tables[source], rows) for source, rows in zip(self.sources, lookups)]


@pytree
class LeaveOneOut:
    levels: tuple[Level, ...]
    factor: Table

    def products(self, factors: Split, lookups: list[Table], reversibly: bool) -> list[Split]:
        """`lookups` are consecutive parts of those from `plan_leave_one_out`, from the first item on."""
        return (_products if reversibly else _products.fun)(self, factors, lookups)

    @property
    def rows(self) -> int:
        return sum(level.lookups.shape[1] for level in self.levels)


def _multiply(plan: LeaveOneOut, factors: Split, lookups: list[Table]) -> tuple[list[Split], list[Split]]:
    *levels, last = plan.levels
    tables = [factors]
    for level in levels:
        tables.append(materialize(product(level.read(tables, level.lookups))))
    return [product(last.read(tables, rows)) for rows in lookups], tables


def _multiply_and_keep(plan: LeaveOneOut, factors: Split, lookups: list[Table]) -> tuple[list[Split], tuple]:
    products, tables = _multiply(plan, factors, lookups)
    return materialize(products), (plan, tables)


def _pull_back(kept: tuple, cotangents: list[Split]) -> tuple[None, Split, None]:
    plan, tables = kept

    def by_item(*parts: jax.Array) -> jax.Array:
        zeros = jnp.zeros((len(plan.factor) - sum(map(len, parts)), parts[0].shape[1]), parts[0].dtype)
        return jnp.concatenate([zeros[:1], *parts, zeros[1:]])

    slopes = [materialize(jax.tree.map(by_item, *materialize(cotangents))).conj()]
    for level in plan.levels:
        # Given indices that it cannot recognise, XLA gathers again instead of storing the first gathers.
        values = level.read(tables, materialize(level.lookups))
        slopes.append(materialize(jax.jvp(product, (values,), (level.read(slopes, level.item_lookups),))[1]))
    return None, add_rows(tables[0], plan.factor, slopes[-1].conj()), None


_products = jax.custom_vjp(lambda *arguments: _multiply(*arguments)[0])
_products.defvjp(_multiply_and_keep, _pull_back)


def plan_leave_one_out(group: np.ndarray, factor: np.ndarray) -> tuple[LeaveOneOut, np.ndarray]:
    """Item `i` puts `factor[i]` into `group[i]`. Returns the plan and `lookups (slots, items)`."""
    factor = np.append(0, factor).astype(np.int32)
    levels: list[Level] = []

    def add_level(lookups: np.ndarray, sources: list[int]) -> int:
        by_factor = np.stack([rows if source else factor[rows] for source, rows in zip(sources, lookups)])
        levels.append(Level(by_factor, np.ascontiguousarray(lookups), tuple(sources)))
        return len(levels)

    def add_others(group: np.ndarray, source: int) -> int:
        """Plans the table of leave-one-out products of the table `source`."""
        members, row_counts = cut_into_rows(np.argsort(group, kind="stable") + 1, np.bincount(group))
        siblings = np.zeros((len(group) + 1, ROW_WIDTH - 1), np.int32)
        for slot in range(ROW_WIDTH):
            siblings[members[:, slot]] = np.delete(members, slot, axis=1)
        siblings[0] = 0
        lookups = trim(siblings.T)
        has_outside = np.repeat(row_counts > 1, row_counts)
        if not has_outside.any():
            return add_level(lookups, [source] * len(lookups))
        members = np.pad(members[has_outside], ((1, 0), (0, 0)))
        row = np.zeros(len(group) + 1, np.int32)
        row[members] = np.arange(len(members))[:, None]
        row[0] = 0
        row_products = add_level(members.T, [source] * ROW_WIDTH)
        outside = add_others(np.repeat(np.arange(len(row_counts)), row_counts)[has_outside], row_products)
        return add_level(np.vstack([lookups, row]), [source] * len(lookups) + [outside])

    add_others(group, 0)
    return LeaveOneOut(tuple(levels), factor), np.asarray(levels[-1].lookups)[:, 1:]
