"""Values of `Σ w_e Z_e` on all states, and their distinct levels. Bit `k` of a state's index is qubit `k`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.units import common_unit

_STATES_A_BLOCK = 2**20


class Scale(NamedTuple):
    """Weights as `unit × multiples`. Whole multiples add up exactly; others agree within `tolerance`."""

    unit: float
    multiples: np.ndarray
    tolerance: float

    @classmethod
    def of(cls, weights: np.ndarray) -> "Scale":
        if (unit := common_unit(weights)) is not None:
            return cls(unit, np.rint(weights / unit), 0.0)
        return cls(1.0, weights, 8 * float(np.finfo(float).eps * np.abs(weights).sum()))

    @property
    def most_levels(self) -> float:
        counts = np.unique(np.abs(self.multiples[self.multiples != 0]), return_counts=True)[1]
        by_counts = 2.0 ** min(1000, np.log2(counts + 1).sum())
        return by_counts if self.tolerance else min(by_counts, np.abs(self.multiples).sum() + 1)

    def levels(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The distinct sums of multiples, ascending, and the level of each value."""
        lowest = values.min()
        if not self.tolerance and values.max() - lowest <= 4 * len(values):
            steps = (values - lowest).astype(np.int64)
            is_level = np.bincount(steps) > 0
            return lowest + np.flatnonzero(is_level), (np.cumsum(is_level, dtype=np.int32) - 1)[steps]
        order = np.argsort(values)
        ascending = values[order]
        is_level = np.append(True, np.diff(ascending) > self.tolerance)
        level = np.empty(len(values), np.int32)
        level[order] = np.cumsum(is_level, dtype=np.int32) - 1
        return ascending[is_level], level


def masks_of(terms: Hypergraph) -> np.ndarray:
    return np.bincount(terms.owners, 2.0**terms.qubits, len(terms)).astype(np.int64)


def signs_of(states: np.ndarray, masks: np.ndarray) -> np.ndarray:
    return 1.0 - 2 * (np.bitwise_count(states & masks) & 1)


def sign_tables(terms: Hypergraph) -> tuple[np.ndarray, np.ndarray]:
    """`Z_e` over the high half of the qubits, `(states, terms)`, and over the low half, `(terms, states)`.

    A diagonal is then one matrix product.
    """
    low = terms.qubit_count // 2
    high_states, low_states = np.arange(2 ** (terms.qubit_count - low)) << low, np.arange(2**low)
    return signs_of(high_states[:, None], masks_of(terms)), signs_of(low_states, masks_of(terms)[:, None])


def sign_table_bytes(terms: Hypergraph) -> float:
    return 32 * len(terms) * 2.0 ** (terms.qubit_count / 2)


def product_state(per_qubit: np.ndarray) -> np.ndarray:
    """The Kronecker product of `(n, 2)` vectors."""
    product = np.ones(1, per_qubit.dtype)
    for vector in per_qubit:
        product = np.outer(vector, product).ravel()
    return product


def diagonal(terms: Hypergraph, weights: np.ndarray) -> np.ndarray:
    high, low = sign_tables(terms)
    return ((high * weights) @ low).ravel()


def stream(
    terms: Hypergraph, weights: list[np.ndarray], probabilities: np.ndarray
) -> Iterator[tuple[int, list[np.ndarray], np.ndarray]]:
    """Blocks of states: the first one's index, a diagonal for each set of weights, and the probabilities."""
    high, low = sign_tables(terms)
    low_shares, high_shares = map(product_state, np.split(probabilities, [len(probabilities) // 2]))
    rows = max(1, _STATES_A_BLOCK // len(low_shares))
    for first in range(0, len(high), rows):
        block = slice(first, first + rows)
        values = [((high[block] * each) @ low).ravel() for each in weights]
        yield first * len(low_shares), values, np.outer(high_shares[block], low_shares).ravel()


def extent(terms: Hypergraph, weights: np.ndarray) -> float:
    """The largest value less the smallest."""
    blocks = stream(terms, [weights], np.ones((terms.qubit_count, 2)))
    return float(np.ptp([(values.min(), values.max()) for _, (values,), _ in blocks]))


def mean_of(totals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.divide(totals, shares, out=np.zeros_like(totals), where=shares > 0)
