"""The phase as factors: terms of two or more qubits, each with the terms that lie within it.

A qubit's field belongs to the qubit, not to a factor.
"""

import numpy as np

from jaxqaoa._methods.angles import (
    angle_classes,
)
from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._problem.hypergraph import MOST_NESTED, nest

# A nested factor's message is a sum over the joint histories of its other qubits, up to this many bits.
_MOST_JOINT_BITS = 14


class Factors:
    """Also numbers the tables of phases: those of `θ` and `-θ` for each angle class, then the nested ones."""

    def __init__(self, request: Request) -> None:
        angle_class, self.theta = angle_classes(request)
        self._term_scopes, self._angle = request.terms.lists(), angle_class.tolist()
        in_phase = np.flatnonzero((angle_class != 0) & (request.terms.orders > 1)).tolist()
        self._terms = list(nest(self._term_scopes, in_phase, MOST_NESTED).values())
        self.scopes = [self._term_scopes[terms[0]] for terms in self._terms]
        self.is_nested = [len(terms) > 1 for terms in self._terms]
        largest = np.array([terms[0] for terms in self._terms], np.int64)
        self.hypergraph, self.angles = request.terms.select(largest), angle_class[largest]
        self.at: list[list[int]] = [[] for _ in range(request.qubit_count)]
        for factor, scope in enumerate(self.scopes):
            for qubit in scope:
                self.at[qubit].append(factor)
        fields, qubits = request.terms.rows(1)
        self.field_angle = np.zeros(request.qubit_count, np.int32)
        self.field_angle[qubits[:, 0]] = angle_class[fields]
        # Each nested table, as the angle class of every subset of its qubits.
        self._nested: dict[tuple[int, ...], int] = {}

    def has_message(self, factor: int, radius: int) -> bool:
        return (
            not self.is_nested[factor]
            or (len(self.scopes[factor]) - 1) * (2 * radius - 1) <= _MOST_JOINT_BITS
        )

    def table(self, factor: int, qubits: Scope) -> int:
        """Its phases go by parity, or if it is nested by the bits of its qubits in this order."""
        if not self.is_nested[factor]:
            return self._angle[self._terms[factor][0]]
        classes = [0] * 2 ** len(qubits)
        for term in self._terms[factor]:
            classes[sum(1 << qubits.index(qubit) for qubit in self._term_scopes[term])] = self._angle[term]
        return self._nested.setdefault(tuple(classes), len(self.theta.weights) + len(self._nested))

    def nested_tables(self) -> tuple[np.ndarray, ...]:
        """For each size of table, their angle classes."""
        sizes = sorted(set(map(len, self._nested)))
        return tuple(np.array([key for key in self._nested if len(key) == x], np.int32) for x in sizes)

    def table_starts(self, depth: int) -> np.ndarray:
        """They lie by size, each with the ket's layers and then the bra's. The last entry is their end."""
        sizes = 2 * depth * np.array([2] * len(self.theta.weights) + list(map(len, self._nested)))
        order = np.argsort(sizes, kind="stable")
        return offsets(sizes[order])[np.append(order.argsort(), len(sizes))]
