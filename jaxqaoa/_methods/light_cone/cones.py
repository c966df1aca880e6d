"""Cuts out light cones, and numbers their qubits so that equal cones look the same."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.protocol import Request


class Shape(NamedTuple):
    """A cone without its numbers: how many mixer layers reach each qubit, and the phase terms.

    The first `roots` qubits are the observed ones.
    """

    roots: int
    reach: tuple[int, ...]
    terms: tuple[Scope, ...]


class Cone(NamedTuple):
    shape: Shape
    # The class of each qubit, then the angle class of each term.
    classes: tuple[int, ...]
    roots: Scope


class ConeCutter:
    def __init__(self, request: Request, qubit_class: np.ndarray, angle_class: np.ndarray) -> None:
        self.depth = request.ansatz.depth
        self.scopes = request.terms.lists()
        self.qubit_class, self.angle_class = qubit_class.tolist(), angle_class.tolist()
        self.terms_at: list[list[int]] = [[] for _ in qubit_class]
        for term in np.flatnonzero(angle_class).tolist():
            for qubit in self.scopes[term]:
                self.terms_at[qubit].append(term)

    def reach(self, roots: Scope) -> dict[int, int]:
        """The last mixer layer that matters for each qubit of the cone, from the roots outwards."""
        reach, front = dict.fromkeys(roots, self.depth), list(roots)
        for qubit in front:
            if reach[qubit]:
                for other in (other for term in self.terms_at[qubit] for other in self.scopes[term]):
                    if other not in reach:
                        reach[other] = reach[qubit] - 1
                        front.append(other)
        return reach

    def cut(self, roots: Scope) -> Cone:
        """Equal cones that are trees always get equal numbers; others usually do, and unequal ones never."""
        reach = self.reach(roots)
        # A colour sums up what lies outwards of a qubit: first its shape, then its numbers as well.
        colour: dict[int, tuple[int, int]] = {}
        ranked: dict[int, list[tuple[int, int, int]]] = defaultdict(list)
        for qubit in reversed(reach):
            for term in self.terms_at[qubit] if reach[qubit] else ():
                around = sorted(
                    colour[v] if reach[v] < reach[qubit] else (reach[v], 0) for v in self.scopes[term]
                )
                ranked[qubit].append(
                    (hash(tuple(x[0] for x in around)), hash((self.angle_class[term], *around)), term)
                )
            ranked[qubit].sort()
            colour[qubit] = (
                hash((reach[qubit], *(x[0] for x in ranked[qubit]))),
                hash((self.qubit_class[qubit], *(x[1] for x in ranked[qubit]))),
            )
        order = sorted(roots, key=colour.__getitem__)
        number = {qubit: index for index, qubit in enumerate(order)}
        terms: dict[int, Scope] = {}
        for qubit in order:
            for *_, term in ranked[qubit]:
                if term not in terms:
                    for other in sorted(
                        (v for v in self.scopes[term] if v not in number), key=colour.__getitem__
                    ):
                        number[other] = len(order)
                        order.append(other)
                    terms[term] = tuple(sorted(number[v] for v in self.scopes[term]))
        return Cone(
            Shape(len(roots), tuple(reach[qubit] for qubit in order), tuple(terms.values())),
            (*(self.qubit_class[qubit] for qubit in order), *(self.angle_class[term] for term in terms)),
            tuple(order[: len(roots)]),
        )


def share_cones(scopes: list[Scope], observed: list[int]) -> dict[int, list[int]]:
    """Puts each term under a largest term that contains it, whose cone then serves both."""
    hosts_at: dict[int, list[int]] = defaultdict(list)
    guests: dict[int, list[int]] = {}
    highest = max((len(scopes[term]) for term in observed), default=0)
    for term in sorted(observed, key=lambda term: -len(scopes[term])):
        qubits = set(scopes[term])
        candidates = min((hosts_at[qubit] for qubit in qubits), key=len) if len(qubits) < highest else []
        host = next((host for host in candidates if qubits.issubset(scopes[host])), term)
        guests.setdefault(host, []).append(term)
        if host == term:
            for qubit in qubits:
                hosts_at[qubit].append(term)
    return guests
