"""A basis of the even subhypergraphs: the null space of the incidence matrix over GF(2)."""

import heapq
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jaxqaoa._problem.hypergraph import Hypergraph


class Basis(NamedTuple):
    """Bit `i` of a term's mask says whether basis element `i` of the term's component holds it."""

    component: np.ndarray
    masks: list[int]
    dimensions: np.ndarray


def term_components(terms: Hypergraph) -> tuple[np.ndarray, np.ndarray]:
    """Each term's component, and for each component a lower bound on the dimension; exact on graphs."""
    of_qubit = terms.components()
    component, qubits = of_qubit[terms.qubits[terms.starts[:-1]]], np.bincount(of_qubit)
    # Where every term is even, the qubits' constraints add up to nothing, so one of them is spare.
    all_even = np.bincount(component, terms.orders % 2, len(qubits)) == 0
    return component, np.maximum(np.bincount(component, minlength=len(qubits)) - qubits + all_even, 0)


def even_basis(terms: Hypergraph) -> Basis:
    """Sparse Gaussian elimination, shortest constraint first, which is linear on trees and long cycles."""
    qubits_of = [set(term) for term in terms.lists()]
    constraints: dict[int, set[int]] = defaultdict(set)
    for term, qubits in enumerate(qubits_of):
        for qubit in qubits:
            constraints[qubit].add(term)
    heap = sorted((len(members), qubit) for qubit, members in constraints.items())
    solved: dict[int, set[int]] = {}
    while heap:
        size, qubit = heapq.heappop(heap)
        if not size or size != len(constraints.get(qubit, ())):
            continue
        members = constraints.pop(qubit)
        pivot = min(members, key=lambda term: (len(qubits_of[term]), term))
        holders = qubits_of[pivot].copy()
        for other in holders - {qubit}:
            constraints[other] ^= members
            heapq.heappush(heap, (len(constraints[other]), other))
        for term in members:
            qubits_of[term] ^= holders
        solved[pivot] = members - {pivot}

    component, bounds = term_components(terms)
    masks, dimensions = [0] * len(terms), [0] * len(bounds)
    for term, own in enumerate(component.tolist()):
        if term not in solved:
            masks[term] = 1 << dimensions[own]
            dimensions[own] += 1
    for pivot in reversed(solved):
        for term in solved[pivot]:
            masks[pivot] ^= masks[term]
    return Basis(component, masks, np.array(dimensions, np.int64))
