"""Fills a table of tensors by a program that is data, so that compile time does not grow with the depth.

There is one operation: the product of two tensors, followed by a Walsh-Hadamard transform over its lowest few
variables. A sum over a variable is the transform's entry 0. Nothing is overwritten, so the reverse pass finds
every operand in the table.

A table is `(entries, points)`, and its entry 0 is the number one.
"""

import functools
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.contraction.schedule import addresses_of
from jaxqaoa._methods.light_cone.rates import ENTRIES_A_TABLE_STEP
from jaxqaoa._methods.transforms import hadamard
from jaxqaoa._numerics.arrays import Table, materialize, materialize_on_cpu, pytree, take, take_each
from jaxqaoa._numerics.devices import Target

_BITS = 4
BLOCK = 2**_BITS
# The choices of blocks per step. A CPU's small plans all take the first, and so share their programs.
_CHUNKS = {"cpu": (64, 256), "gpu": tuple(4**power for power in range(3, 10))}
# The transforms over the lowest 0 to 4 variables of a block, and then their inverses. Each has one matrix for
# the lower two variables, and one for the higher two.
_TRANSFORMS = np.array(
    [
        [
            np.kron(np.eye(4 >> own), hadamard(2**own, np.dtype(float))) / 2 ** (own * is_inverse)
            for own in (min(bits, 2), max(bits - 2, 0))
        ]
        for is_inverse in (0, 1)
        for bits in range(_BITS + 1)
    ]
)


def add_at(table: Any, places: Table, values: Any) -> Any:
    def add(whole: jax.Array, own: jax.Array) -> jax.Array:
        return whole.at[places].add(own, mode="promise_in_bounds", wrap_negative_indices=False)

    return jax.tree.map(add, table, materialize(values))


def _transformed(blocks: Any, matrices: jax.Array) -> Any:
    """`(chunk, BLOCK, points)`, by sums of slices: so small a matrix product would be slower."""

    def along(matrix: jax.Array, inner: int, x: jax.Array) -> jax.Array:
        if jnp.iscomplexobj(x):
            return lax.complex(along(matrix, inner, x.real), along(matrix, inner, x.imag))
        parts = x.reshape(-1, 4, inner * x.shape[-1])
        return functools.reduce(jnp.add, (matrix[:, k, None] * parts[:, k, None] for k in range(4))).reshape(
            x.shape
        )

    for matrix, inner in zip(matrices, (1, 4)):
        blocks = jax.tree.map(functools.partial(along, matrix, inner), materialize(blocks))
    return blocks


@pytree
class TableProgram:
    """A step computes a chunk of blocks. Those past its end are overwritten by the next step."""

    # An operand's entry is at `start + (offset ^ pattern)`. Each is `(step, 2, chunk)`, or `BLOCK` for chunk.
    starts: Table
    offsets: Table
    patterns: Table
    transforms: Table
    # `(step, 2)`: the first entry that it writes, and how many of its blocks count.
    targets: Table
    # How many steps run, or None for all. Only with None can JAX take any derivative.
    count: Table | None

    @property
    def step_entries(self) -> int:
        return BLOCK * self.starts.shape[2]

    def _over_steps(self, step: Callable, table: Any, reverse: bool = False) -> Any:
        count = np.int32(len(self.starts)) if self.count is None else self.count
        transforms = _TRANSFORMS.astype(table.real.dtype)

        def with_tables(number: jax.Array, table: Any) -> Any:
            starts, offsets, patterns, transform, target = take_each(
                (self.starts, self.offsets, self.patterns, self.transforms, self.targets),
                count - 1 - number if reverse else number,
            )
            places = materialize_on_cpu(starts[:, :, None] + (offsets[:, :, None] ^ patterns[:, None]))
            return step(table, places, take(transforms, transform), *target)

        return lax.fori_loop(np.int32(0), count, with_tables, table)

    def run(self, table: Any) -> Any:
        def step(table: Any, places: jax.Array, matrices: jax.Array, first: jax.Array, _: Any) -> Any:
            blocks = _transformed(take_each(table, places[0]) * take_each(table, places[1]), matrices)
            return jax.tree.map(
                lambda whole, own: lax.dynamic_update_slice_in_dim(
                    whole, own.reshape(self.step_entries, -1), first, 0, allow_negative_indices=False
                ),
                table,
                blocks,
            )

        return self._over_steps(step, table)

    def pull_back(self, table: Any, slopes: Any) -> Any:
        """Adds to the derivative by each entry what reaches it through the entries that are made of it."""

        def step(slopes: Any, places: jax.Array, matrices: jax.Array, first: Any, count: Any) -> Any:
            def own(whole: jax.Array) -> jax.Array:
                rows = lax.dynamic_slice_in_dim(whole, first, self.step_entries, allow_negative_indices=False)
                blocks = rows.reshape(-1, BLOCK, whole.shape[1])
                return jnp.where(jnp.arange(len(blocks))[:, None, None] < count, blocks, 0)

            blocks = materialize(_transformed(jax.tree.map(own, slopes), matrices))
            return add_at(slopes, places, take_each(table, places[::-1]) * blocks)

        return self._over_steps(step, slopes, reverse=True)


class Tensors(NamedTuple):
    """Tensors of one form. Strides combine by exclusive or, so variables can count by their parity."""

    starts: np.ndarray
    strides: Mapping[Hashable, int]

    @classmethod
    def over(cls, starts: np.ndarray, scope: Iterable[Hashable]) -> "Tensors":
        """The addresses over a scope, with the first variable changing fastest."""
        return cls(starts, {variable: 1 << place for place, variable in enumerate(scope)})

    def at(self, rows: Any) -> "Tensors":
        return Tensors(self.starts[rows], self.strides)

    def offsets(self, scope: Sequence[Hashable]) -> np.ndarray:
        return addresses_of(np.array([self.strides.get(variable, 0) for variable in scope], np.int32))


ONE = Tensors(np.zeros(1, np.int64), {})


class _Product(NamedTuple):
    operands: tuple[Tensors, Tensors]
    scope: tuple[Hashable, ...]
    transform: int
    first: int
    blocks: int


class TablePlanner:
    """Places products from entry `first` on, and assembles their program."""

    def __init__(self, first: int) -> None:
        self.first = self.end = first
        self._products: list[_Product] = []

    def product(
        self, left: Tensors, right: Tensors, scope: Sequence[Hashable], bits: int = 0, inverse: bool = False
    ) -> Tensors:
        """Row by row, and transformed over the first `bits` variables of the scope."""
        order, rest = tuple(scope[:bits]), tuple(scope[bits:])
        count, size = len(left.starts), max(2 ** len(scope), BLOCK)
        # Each round moves the highest variables to the lowest place, so the last restores their order.
        for done in range(0, max(bits, 1), _BITS):
            own = _BITS if done else bits % _BITS or min(bits, _BITS)
            order, transform = order[-own:] + order[:-own], own + inverse * (_BITS + 1)
            self._products.append(
                _Product((left, right), order + rest, transform, self.end, count * size // BLOCK)
            )
            left, right = Tensors.over(self.end + size * np.arange(count), order + rest), ONE
            self.end += count * size
        return left

    def contract(self, tensors: Sequence[Tensors], kept: Sequence[Hashable]) -> Tensors:
        """Multiplies them in turn, and sums out each other variable as soon as it can."""
        result = tensors[0]
        for index, other in enumerate(tensors[1:], 2):
            needed = set(kept).union(*(later.strides for later in tensors[index:]))
            scope = sorted({**result.strides, **other.strides}, key=needed.__contains__)
            result = self.product(result, other, scope, len(set(scope) - needed))
            result = Tensors(result.starts, {x: result.strides[x] for x in scope if x in needed})
        return self.product(result, ONE, kept)

    def program(self, target: Target) -> TableProgram:
        blocks = np.array([product.blocks for product in self._products])
        chunk = min(
            _CHUNKS[target.name],
            key=lambda x: np.ceil(blocks / x).sum() * (x * BLOCK + ENTRIES_A_TABLE_STEP[target.name]),
        )
        parts = [_steps(product, chunk) for product in self._products if product.blocks]
        starts, offsets, patterns, transforms, targets = (
            np.concatenate(x, dtype=np.int32) for x in zip(*parts)
        )
        return TableProgram(starts, offsets, patterns, transforms, targets, None)


def _steps(product: _Product, chunk: int) -> tuple[np.ndarray, ...]:
    low, high, firsts = product.scope[:_BITS], product.scope[_BITS:], np.arange(0, product.blocks, chunk)
    starts, offsets = np.zeros((2, 2, len(firsts) * chunk), np.int32)
    for side, operand in enumerate(product.operands):
        starts[side, : product.blocks].reshape(-1, 2 ** len(high))[:] = operand.starts[:, None]
        offsets[side, : product.blocks].reshape(-1, 2 ** len(high))[:] = operand.offsets(high)
    patterns = np.array([np.resize(operand.offsets(low), BLOCK) for operand in product.operands])
    return (
        *(table.reshape(2, -1, chunk).swapaxes(0, 1) for table in (starts, offsets)),
        np.broadcast_to(patterns, (len(firsts), 2, BLOCK)),
        np.full(len(firsts), product.transform),
        np.stack([product.first + BLOCK * firsts, np.minimum(product.blocks - firsts, chunk)], axis=1),
    )
