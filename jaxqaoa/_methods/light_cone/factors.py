"""The phase as factors: terms of two or more qubits, each with the terms that lie within it.

A qubit's field belongs to the qubit, not to a factor.
"""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.protocol import Request

# A factor with terms within it has a table of 2^order phases.
MOST_NESTED = 6


def nest(scopes: list[Scope], terms: Iterable[int], largest: int) -> dict[int, list[int]]:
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


class Factors:
    """Also lays out one layer's table of phases: `θ` and `-θ` of each angle class, then the
    nested factors."""

    def __init__(self, request: Request) -> None:
        angle_class, self.theta = request.angle_classes()
        self._term_scopes, self._angle = request.terms.lists(), angle_class.tolist()
        in_phase = np.flatnonzero((angle_class != 0) & (request.terms.orders > 1)).tolist()
        self._terms = list(nest(self._term_scopes, in_phase, MOST_NESTED).values())
        self.scopes = [self._term_scopes[terms[0]] for terms in self._terms]
        self.is_nested = [len(terms) > 1 for terms in self._terms]
        self.at: list[list[int]] = [[] for _ in range(request.qubit_count)]
        for factor, scope in enumerate(self.scopes):
            for qubit in scope:
                self.at[qubit].append(factor)
        fields, qubits = request.terms.rows(1)
        self.field_angle = np.zeros(request.qubit_count, np.int32)
        self.field_angle[qubits[:, 0]] = angle_class[fields]
        # Each nested table, as the angle class of every subset of its qubits, and where it starts.
        self.nested: dict[tuple[int, ...], int] = {}
        self.size = 2 * len(self.theta.weights)

    def start(self, factor: int, qubits: Scope) -> int:
        """Where the factor's phases start: by parity, or if it is nested by the bits of its
        qubits in this order."""
        if not self.is_nested[factor]:
            return 2 * self._angle[self._terms[factor][0]]
        classes = [0] * 2 ** len(qubits)
        for term in self._terms[factor]:
            classes[sum(1 << qubits.index(qubit) for qubit in self._term_scopes[term])] = self._angle[term]
        if (key := tuple(classes)) not in self.nested:
            self.nested[key], self.size = self.size, self.size + len(key)
        return self.nested[key]

    def nested_tables(self) -> tuple[tuple[np.ndarray, ...], np.ndarray]:
        """The angle classes of the tables of each size, and each entry's place among those
        tables' entries."""
        by_size = defaultdict(list)
        for key in self.nested:
            by_size[len(key)].append(key)
        keys = [key for size in sorted(by_size) for key in by_size[size]]
        own = [
            np.arange(2 * len(self.theta.weights)),
            *(self.nested[key] + np.arange(len(key)) for key in keys),
        ]
        return tuple(np.array(by_size[size], np.int32) for size in sorted(by_size)), np.argsort(
            np.concatenate(own)
        )
