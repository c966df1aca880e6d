"""Values of `Σ w_e Z_e` on all states, and their distinct levels. Bit `k` of a state's index is qubit `k`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.units import common_unit

_QUBITS_PER_BLOCK, _QUBITS_PER_PRODUCT = 20, 5
# A Walsh-Hadamard transform takes as long as summing this many terms, whatever its own number of terms.
_TERMS_WORTH_A_TRANSFORM = 200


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


def _halves(masks: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    low = count // 2
    high_states, low_states = np.arange(2 ** (count - low)) << low, np.arange(2**low)
    return signs_of(high_states[:, None], masks), signs_of(low_states, masks[:, None])


def sign_tables(terms: Hypergraph) -> tuple[np.ndarray, np.ndarray]:
    """`Z_e` over the high half of the qubits, `(states, terms)`, and over the low half, `(terms, states)`.

    A diagonal is then one matrix product.
    """
    return _halves(masks_of(terms), terms.qubit_count)


def product_state(per_qubit: np.ndarray) -> np.ndarray:
    """The Kronecker product of `(n, 2)` vectors."""
    product = np.ones(1, per_qubit.dtype)
    for vector in per_qubit:
        product = np.outer(vector, product).ravel()
    return product


def terms_per_state(terms: Hypergraph) -> int:
    """What a diagonal costs for each state, in terms that are summed."""
    return min(len(terms), _TERMS_WORTH_A_TRANSFORM)


def _values(masks: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    if len(masks) <= _TERMS_WORTH_A_TRANSFORM:
        high, low = _halves(masks, count)
        return ((high * weights) @ low).ravel()
    values = np.bincount(masks, weights, 2**count)
    for done in range(0, count, _QUBITS_PER_PRODUCT):
        states = np.arange(2 ** min(count - done, _QUBITS_PER_PRODUCT))
        # The lowest bits move to the front, so all are in their places again at the end.
        values = signs_of(states[:, None], states) @ values.reshape(-1, len(states)).T
    return values.ravel()


def _in_blocks(masks: np.ndarray, weights: np.ndarray, count: int) -> Iterator[np.ndarray]:
    """A block has whole rows of `sign_tables`."""
    own = min(count, max(_QUBITS_PER_BLOCK, count // 2))
    for first in range(0, 2**count, 2**own):
        yield _values(masks & (2**own - 1), weights * signs_of(np.array(first), masks), own)


def diagonal(terms: Hypergraph, weights: np.ndarray, qubits: np.ndarray | None = None) -> np.ndarray:
    """With `qubits`, bit `k` of an index is `qubits[k]`, and any other qubit has the bit 0."""
    qubits = np.arange(terms.qubit_count) if qubits is None else qubits
    places = np.bincount(qubits, 2.0 ** np.arange(len(qubits)), terms.qubit_count)
    masks = np.bincount(terms.owners, places[terms.qubits], len(terms)).astype(np.int64)
    values = np.empty(2 ** len(qubits))
    for index, block in enumerate(_in_blocks(masks, weights, len(qubits))):
        values.reshape(-1, len(block))[index] = block
    return values


def stream(
    terms: Hypergraph, weights: list[np.ndarray], probabilities: np.ndarray
) -> Iterator[tuple[int, list[np.ndarray], np.ndarray]]:
    """Blocks of states: the first one's index, a diagonal for each set of weights, and the probabilities."""
    low_shares, high_shares = map(product_state, np.split(probabilities, [len(probabilities) // 2]))
    diagonals = (_in_blocks(masks_of(terms), each, terms.qubit_count) for each in weights)
    for index, values in enumerate(zip(*diagonals)):
        shares = high_shares.reshape(-1, len(values[0]) // len(low_shares))[index]
        yield index * len(values[0]), list(values), np.outer(shares, low_shares).ravel()


def extent(terms: Hypergraph, weights: np.ndarray) -> float:
    """The largest value minus the smallest."""
    blocks = stream(terms, [weights], np.ones((terms.qubit_count, 2)))
    return float(np.ptp([(values.min(), values.max()) for _, (values,), _ in blocks]))


def mean_of(totals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.divide(totals, shares, out=np.zeros_like(totals), where=shares > 0)
