"""Numbers the qubits and factors of cores, so that cores of one shape nearly always get the same numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxqaoa._numerics.indexing import begins_run, classify_runs, offsets, ranks_in_runs, stable_order
from jaxqaoa._problem.hypergraph import Hypergraph

# The ties that remain after this many rounds are mostly between twins, whose order does not matter.
_MOST_TIES_BROKEN = 6


class Cores(NamedTuple):
    """`qubits` and `factors` have a row per core. Its roots come first."""

    qubits: Hypergraph
    radius: np.ndarray
    factors: Hypergraph
    is_nested: np.ndarray
    # The qubits of each factor of each core, in ascending order and in the core's own numbering.
    scopes: Hypergraph

    @classmethod
    def joined(cls, parts: Sequence["Cores"]) -> "Cores":
        return cls._make(
            Hypergraph.joined(*each) if isinstance(each[0], Hypergraph) else np.concatenate(each)
            for each in zip(*parts)
        )

    def shapes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each core's shape, and each shape's first core."""
        factors = 2 * self.scopes.orders + self.is_nested
        return classify_runs(
            (self.radius, self.qubits.starts),
            (factors, self.factors.starts),
            (self.scopes.qubits, self.scopes.starts[self.factors.starts]),
        )

    def places(self) -> np.ndarray:
        """For each entry of `scopes`, its index in `qubits`."""
        return self.qubits.starts[self.factors.owners[self.scopes.owners]] + self.scopes.qubits


def _hashed(values: np.ndarray) -> np.ndarray:
    values = (values.astype(np.uint64, copy=False) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return (values ^ values >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)


def _sums(scopes: Hypergraph, values: np.ndarray) -> np.ndarray:
    return np.diff(np.append(np.uint64(0), np.cumsum(values[scopes.qubits]))[scopes.starts])


def _ranked(
    cores: np.ndarray, radius: np.ndarray, scopes: Hypergraph, is_nested: np.ndarray, order: np.ndarray
) -> np.ndarray:
    """Colour refinement: a qubit's colour takes in those of its neighbours. Where `order` has to break a tie,
    the first qubit gets a colour of its own, and the others follow from it."""
    depth, colours, is_open = int(radius.max()), _hashed(radius), np.ones(len(cores), bool)
    rings = (cores * (depth + 1) + depth - radius) << 24
    for _ in range(_MOST_TIES_BROKEN + 1):
        refined = colours
        for _ in range(depth + 1):
            around = _hashed(_sums(scopes, refined) + is_nested) >> np.uint64(8)
            np.add.at(refined := refined.copy(), scopes.qubits, around[scopes.owners])
            refined = _hashed(refined) >> np.uint64(8)
        # A core's numbers must not depend on the others of its batch.
        colours = np.where(is_open, refined, colours)
        keys = rings + (colours >> np.uint64(32)).astype(np.int64)
        order = order[stable_order(keys[order])]
        tied = order[:-1][np.diff(keys[order]) == 0]
        if not len(tied):
            break
        colours[tied[begins_run(cores[tied])]] += np.uint64(1)
        is_open = np.bincount(cores[tied], minlength=cores[-1] + 1)[cores] > 0
    return order


def numbered(
    qubits: tuple[np.ndarray, ...],
    factors: tuple[np.ndarray, ...],
    scopes: Hypergraph,
    qubit_class: np.ndarray,
) -> Cores:
    """From the core, the number and the radius of each qubit; the core and the number of each factor, and
    whether it is nested; and the factors' scopes as indices into the qubits."""
    (cores, numbers, radius), (factor_cores, factor_numbers, is_nested) = qubits, factors
    order = _ranked(cores, radius, scopes, is_nested, stable_order(qubit_class[numbers]))
    counts, ranks = np.bincount(cores), np.empty_like(order)
    ranks[order] = ranks_in_runs(counts)
    kept = stable_order(
        factor_cores << 24 | (_sums(scopes, _hashed(ranks)) >> np.uint64(40)).astype(np.int64)
    )
    scopes = scopes.select(kept)
    entries = np.sort(scopes.owners << 32 | ranks[scopes.qubits]) & (2**32 - 1)
    return Cores(
        Hypergraph(0, offsets(counts), numbers[order]),
        radius[order],
        Hypergraph(0, offsets(np.bincount(factor_cores, minlength=len(counts))), factor_numbers[kept]),
        is_nested[kept],
        Hypergraph(0, scopes.starts, entries),
    )
