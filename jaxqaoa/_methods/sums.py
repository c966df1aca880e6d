"""Adds up the probabilities of the states of each cost."""

import jax
import numpy as np

from jaxqaoa._numerics.arrays import Table, pytree, take


@pytree
class LevelSums:
    # Ascending.
    costs: Table
    level: Table
    # The states by level, if `level` is sorted.
    order: Table | None

    def __call__(self, probabilities: jax.Array) -> jax.Array:
        if self.order is None:
            return jax.ops.segment_sum(probabilities, self.level, len(self.costs))
        in_order = take(probabilities, self.order)
        return jax.ops.segment_sum(in_order, self.level, len(self.costs), indices_are_sorted=True)


def level_sums(costs: np.ndarray, level: np.ndarray, is_for_gpu: bool) -> LevelSums:
    # On a GPU, unsorted sums onto a few levels fight over them.
    order = np.argsort(level, kind="stable").astype(np.int32) if is_for_gpu else None
    return LevelSums(costs, (level if order is None else level[order]).astype(np.int32), order)


def drawn_outcomes(probabilities: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
    """Their indices. The probabilities add up to 1 only within rounding."""
    odds = np.asarray(probabilities, np.float64)
    return rng.choice(len(odds), shots, p=odds / odds.sum())
