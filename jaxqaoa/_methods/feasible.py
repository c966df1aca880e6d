"""Counts and lists the feasible states, bit by bit through the distinct partial sums of the constraints."""

import functools
from typing import NamedTuple

import numpy as np

from jaxqaoa._errors import InputError
from jaxqaoa._methods.protocol.proposal import OutOfReach
from jaxqaoa._numerics.indexing import classify
from jaxqaoa._problem.constraints import INFEASIBLE, Row
from jaxqaoa._problem.cost import rows_of
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem

# Partial sums that are kept while counting, over all bits.
_MOST_SUMS = 2 * 10**7
_STATES_A_BLOCK = 2**16
# If this many partial sums all differ, as with measured coefficients, sorting more of them is wasted time.
_MOST_SORTED_IN_VAIN = 2**18


class Listing(NamedTuple):
    """For each bit, where each node goes if it is 0 and if it is 1; -1 where no feasible state lies."""

    steps: list[np.ndarray]
    count: int  # type: ignore[assignment]

    def bits(self) -> np.ndarray:
        """`(count, n)`, in lexicographic order."""
        nodes, trail = np.zeros(1, np.int32), []
        for step in self.steps:
            following = step[nodes].ravel()
            trail.append(np.flatnonzero(following >= 0).astype(np.int32))
            nodes = following[trail[-1]]
        bits, places = np.empty((len(self.steps), len(nodes)), np.int8), np.arange(len(nodes))
        for column in bits[::-1]:
            places, column[:] = np.divmod(trail.pop()[places], 2)
        return bits.T


def _steps(rows: tuple[Row, ...], count: int) -> list[np.ndarray]:
    touching: list[list[tuple[int, int]]] = [[] for _ in range(count)]
    for index, row in enumerate(rows):
        for qubit, multiple in zip(row.qubits.tolist(), row.multiples.tolist()):
            touching[qubit].append((index, multiple))
    # What the bits still to come can add to each row.
    least, most = [row.least for row in rows], [row.most for row in rows]
    sums: dict[int, np.ndarray] = {}
    nodes, steps, kept, have_merged = 1, [], 0, False
    for entries in touching:
        sums = {index: np.repeat(values, 2) for index, values in sums.items()}
        bit, is_open = np.tile([0, 1], nodes), np.ones(2 * nodes, bool)
        for index, multiple in entries:
            least[index], most[index] = least[index] - min(multiple, 0), most[index] - max(multiple, 0)
            total = sums.pop(index, 0) + multiple * bit
            is_open &= (total + least[index] <= rows[index].high) & (total + most[index] >= rows[index].low)
            if least[index] or most[index]:
                sums[index] = total
        labels = first = np.arange(np.count_nonzero(is_open))
        if have_merged or nodes < _MOST_SORTED_IN_VAIN or any(index not in sums for index, _ in entries):
            labels, first = classify(0 * bit[is_open], *((x - x.min())[is_open] for x in sums.values()))
        have_merged = len(first) < len(labels)
        steps.append(np.full(2 * nodes, -1, np.int32))
        steps[-1][is_open] = labels
        sums, nodes = {index: values[is_open][first] for index, values in sums.items()}, len(first)
        if (kept := kept + nodes * max(len(sums), 1)) > _MOST_SUMS:
            raise OutOfReach("the feasible states are too many or too entangled to list")
        if not nodes:
            raise InputError(INFEASIBLE)
    return [step.reshape(-1, 2) for step in steps]


@functools.lru_cache(1)
def _counted(problem: Problem) -> Listing | OutOfReach:
    try:
        steps = _steps(rows_of(problem), len(problem.variables))
    except OutOfReach as refusal:
        return refusal
    completions = np.ones(1)
    for step in reversed(steps):
        counts = np.where(step >= 0, completions[step], 0)
        step[counts == 0] = -1
        completions = np.minimum(counts.sum(axis=1), 1e300)
    return Listing(steps, int(completions[0]))


def listing_of(problem: Problem, most: float) -> Listing:
    listing = _counted(problem)
    if isinstance(listing, OutOfReach):
        raise listing
    if listing.count > most:
        raise OutOfReach(f"would list {listing.count:.2e} feasible states, and there is room for {most:.2e}")
    return listing


def signs(bits: np.ndarray, terms: Hypergraph) -> np.ndarray:
    """`Z_e` as `(states, terms)`."""
    spins, found = np.ascontiguousarray(1 - 2 * bits.T), np.ones((len(terms), len(bits)), np.int8)
    for members, rows in terms.by_order():
        for qubits in rows.T:
            found[members] *= spins[qubits]
    return found.T


def values(bits: np.ndarray, terms: Hypergraph, weights: np.ndarray) -> np.ndarray:
    blocks = np.array_split(bits, len(bits) * max(len(terms), 1) // (16 * _STATES_A_BLOCK) + 1)
    return np.concatenate([weights @ signs(block, terms).T.astype(float) for block in blocks])


def amplitudes(bits: np.ndarray, per_qubit: np.ndarray) -> np.ndarray:
    """The amplitudes of a product state, up to a common factor."""
    found = np.ones(len(bits), per_qubit.dtype)
    for column, pair in zip(bits.T, per_qubit):
        found *= pair[column]
        found /= np.abs(found).max() or 1
    return found
