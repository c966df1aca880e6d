"""Adds up the probabilities of the states of each cost."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._numerics.arrays import Table, pytree, take

# A scatter adds in turn, and in float32 a longer sum would round away much of each further term.
_LONGEST_SUM = 4096


@pytree
class LevelSums:
    # The distinct costs, in ascending order.
    costs: Table
    level: Table
    # The states by level, if `level` is sorted.
    order: Table | None

    def __call__(self, probabilities: jax.Array) -> jax.Array:
        in_order = probabilities if self.order is None else take(probabilities, self.order)
        return segment_sums(in_order, self.level, len(self.costs), is_sorted=self.order is not None)


def segment_sums(probabilities: jax.Array, level: Table, levels: int, is_sorted: bool = False) -> jax.Array:
    """From `(states, points)` to `(levels, points)`."""
    add, states = (
        functools.partial(jax.ops.segment_sum, probabilities, indices_are_sorted=is_sorted),
        len(level),
    )
    if probabilities.dtype == np.float64 or states <= (length := max(_LONGEST_SUM, 4 * levels)):
        return add(level, levels)
    parts = -(-states // length)
    sums = add(level * parts + jnp.arange(states, dtype=np.int32) // length, levels * parts)
    return sums.reshape(levels, parts, -1).sum(axis=1)


def level_sums(costs: np.ndarray, level: np.ndarray, is_for_gpu: bool) -> LevelSums:
    # On a GPU, unsorted additions to a few levels would contend for the same addresses.
    order = np.argsort(level, kind="stable").astype(np.int32) if is_for_gpu else None
    return LevelSums(costs, (level if order is None else level[order]).astype(np.int32), order)


def drawn_outcomes(probabilities: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """The indices of random outcomes. The probabilities add up to 1 only within rounding."""
    odds = np.asarray(probabilities, np.float64)
    return rng.choice(len(odds), shots, p=odds / odds.sum())
