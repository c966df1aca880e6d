"""Sets of qubits, stored as compressed rows."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy

from jaxqaoa._numerics.indexing import classify, offsets, runs

# A term that holds others is treated as one with them, by a table of 2^order phases, up to this order.
MOST_NESTED = 6


@dataclass(frozen=True, eq=False)
class Hypergraph:
    """Term `e` acts on `qubits[starts[e]:starts[e + 1]]`."""

    qubit_count: int
    starts: np.ndarray
    qubits: np.ndarray

    @classmethod
    def from_lists(cls, qubit_count: int, terms: Sequence[Sequence[int]]) -> "Hypergraph":
        starts = offsets(np.fromiter(map(len, terms), np.int64, len(terms)))
        return cls(qubit_count, starts, np.fromiter(itertools.chain.from_iterable(terms), np.int64))

    @classmethod
    def from_rows(cls, qubit_count: int, rows: np.ndarray) -> "Hypergraph":
        return cls(qubit_count, np.arange(len(rows) + 1) * rows.shape[1], rows.astype(np.int64).ravel())

    @classmethod
    def singletons(cls, qubit_count: int) -> "Hypergraph":
        return cls.from_rows(qubit_count, np.arange(qubit_count)[:, None])

    @classmethod
    def joined(cls, *parts: "Hypergraph") -> "Hypergraph":
        starts = offsets(np.concatenate([part.orders for part in parts]))
        return cls(parts[0].qubit_count, starts, np.concatenate([part.qubits for part in parts]))

    def __len__(self) -> int:
        return len(self.starts) - 1

    @cached_property
    def orders(self) -> np.ndarray:
        return np.diff(self.starts)

    @property
    def max_order(self) -> int:
        return int(self.orders.max(initial=0))

    @cached_property
    def owners(self) -> np.ndarray:
        """The term of each entry of `qubits`."""
        return np.repeat(np.arange(len(self)), self.orders)

    def lists(self) -> list[tuple[int, ...]]:
        qubits = self.qubits.tolist()
        return [tuple(qubits[start:stop]) for start, stop in itertools.pairwise(self.starts.tolist())]

    def rows(self, order: int) -> tuple[np.ndarray, np.ndarray]:
        """The terms of one order: their indices, and their qubits as `(terms, order)`."""
        terms = np.flatnonzero(self.orders == order)
        return terms, self.qubits[self.starts[terms, None] + np.arange(order)]

    def by_order(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return (self.rows(order) for order in np.unique(self.orders))

    def select(self, terms: np.ndarray) -> "Hypergraph":
        return Hypergraph(
            self.qubit_count, offsets(self.orders[terms]), self.qubits[runs(self.starts, terms)]
        )

    def near(self, qubits: np.ndarray, steps: int) -> np.ndarray:
        """The terms that walks of this many steps from these qubits pass through."""
        is_reached = np.isin(np.arange(self.qubit_count), qubits)
        for _ in range(steps):
            is_near = np.logical_or.reduceat(is_reached[self.qubits], self.starts[:-1])
            is_reached[self.qubits[is_near[self.owners]]] = True
        return np.flatnonzero(is_near)

    def incidence(self) -> "scipy.sparse.csr_array":
        """`(terms, qubits)`."""
        ones = np.ones(len(self.qubits), np.int32)
        return scipy.sparse.csr_array(
            (ones, self.qubits.copy(), self.starts), shape=(len(self), self.qubit_count)
        )

    def components(self) -> np.ndarray:
        """A number for each qubit, shared within a connected component."""
        leaders = self.qubits[self.starts[self.owners]]
        links = scipy.sparse.coo_array(
            (np.ones(len(leaders)), (leaders, self.qubits)), (self.qubit_count,) * 2
        )
        return scipy.sparse.csgraph.connected_components(links, directed=False)[1]

    def products(self, values: np.ndarray) -> np.ndarray:
        """The product of per-qubit values over each term."""
        return np.multiply.reduceat(values[self.qubits], self.starts[:-1]) if len(self) else np.zeros(0)

    def _as_pairs(self) -> np.ndarray | None:
        return self.qubits.reshape(-1, 2) if (self.orders == 2).all() else None

    @cached_property
    def _as_masks(self) -> np.ndarray | None:
        """Each term's qubits as the bits of one number, if they are few enough and none occurs twice."""
        if self.qubits.max(initial=0) >= 63:
            return None
        # An empty term would otherwise take the next one's first qubit.
        masks = np.bitwise_or.reduceat(np.append(1 << self.qubits, 0), self.starts[:-1]) * (self.orders > 0)
        return masks if (np.bitwise_count(masks) == self.orders).all() else None

    def without_repeats(self) -> "Hypergraph":
        """Cancels a qubit that occurs twice in one term, because `Z² = 1`."""
        if (pairs := self._as_pairs()) is not None and (pairs[:, 0] != pairs[:, 1]).all():
            return self
        if self._as_masks is not None:
            return self
        owners = self.owners
        keys = owners * self.qubit_count + self.qubits
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        kept = np.sort(first[counts % 2 == 1])
        return Hypergraph(
            self.qubit_count, offsets(np.bincount(owners[kept], minlength=len(self))), self.qubits[kept]
        )

    def classes(self) -> tuple[np.ndarray, np.ndarray]:
        """Numbers the distinct sets by first appearance: each term's class, and each class's first term."""
        if (pairs := self._as_pairs()) is not None:
            keys = np.sort(np.minimum(*pairs.T) * self.qubit_count + np.maximum(*pairs.T))
            if (keys[1:] != keys[:-1]).all():
                return np.arange(len(self)), np.arange(len(self))
        if self._as_masks is not None:
            return classify(self._as_masks)
        earliest = np.zeros(len(self), np.int64)
        for terms, rows in self.by_order():
            labels, first = classify(np.zeros(len(terms), int), *np.sort(rows, axis=1).T)
            earliest[terms] = terms[first][labels]
        first, labels = np.unique(earliest, return_inverse=True)
        return labels, first


def nest(scopes: list[tuple[int, ...]], terms: Iterable[int], largest: int) -> dict[int, list[int]]:
    """Puts each term under a largest term that contains it, of at most `largest` qubits.

    A superterm comes first.
    """
    superterms_at: dict[int, list[int]] = defaultdict(list)
    subterms: dict[int, list[int]] = {}
    ordered = sorted(terms, key=lambda term: -len(scopes[term]))
    highest = len(scopes[ordered[0]]) if ordered else 0
    for term in ordered:
        qubits = set(scopes[term])
        candidates = min((superterms_at[qubit] for qubit in qubits), key=len) if len(qubits) < highest else []
        superterm = next((superterm for superterm in candidates if qubits.issubset(scopes[superterm])), term)
        subterms.setdefault(superterm, []).append(term)
        if superterm == term and len(qubits) <= largest:
            for qubit in qubits:
                superterms_at[qubit].append(term)
    return subterms


def bits_of(states: np.ndarray, count: int) -> np.ndarray:
    """`(states, count)`. Bit `k` of a state's index is qubit `k`."""
    return ((states[:, None] >> np.arange(count)) & 1).astype(np.int8)


def terms_over_bits(
    count: int, pairs: np.ndarray, values: np.ndarray
) -> tuple[Hypergraph, np.ndarray, float]:
    """`Σ value x_u x_v` as terms, weights and a constant. The fields come first, in the variables' order."""
    coupled, present = pairs[:, 0] != pairs[:, 1], np.unique(pairs)
    fields = np.bincount(pairs.ravel(), np.repeat(-values / 4, 2), count)[present]
    terms = Hypergraph.joined(
        Hypergraph.from_rows(count, present[:, None]), Hypergraph.from_rows(count, pairs[coupled])
    )
    return terms, np.concatenate([fields, values[coupled] / 4]), (values / np.where(coupled, 4, 2)).sum()
