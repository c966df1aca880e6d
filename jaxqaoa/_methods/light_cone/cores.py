"""Cuts out a light cone, and prunes its tree-like branches down to the core that holds its cycles.

A qubit's radius is the number of mixer layers that matter for it: the depth at the observed roots, and one
less with each step outwards.
"""

from typing import NamedTuple

from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.light_cone.factors import Factors

# A nested factor's message is a sum over the joint histories of its other qubits, up to this many bits.
_MOST_JOINT_BITS = 14


class CoreStructure(NamedTuple):
    """A core without its numbers. The first `roots` qubits are the observed ones."""

    roots: int
    radius: tuple[int, ...]
    scopes: tuple[Scope, ...]
    is_nested: tuple[bool, ...]


class Core(NamedTuple):
    structure: CoreStructure
    qubits: list[int]
    factors: list[int]


def has_message(factors: Factors, factor: int, radius: int) -> bool:
    return (
        not factors.is_nested[factor]
        or (len(factors.scopes[factor]) - 1) * (2 * radius - 1) <= _MOST_JOINT_BITS
    )


class CoreCutter:
    def __init__(self, factors: Factors, depth: int, root_sets: list[Scope], qubit_class: list[int]) -> None:
        self.factors, self.depth, self.qubit_class = factors, depth, qubit_class
        self.inwards = self._without_trees(root_sets)

    def _without_trees(self, root_sets: list[Scope]) -> list[list[int]]:
        """Each qubit's factors, without those behind which the whole graph has only a tree."""
        factors = self.factors
        own = set(map(frozenset, factors.scopes))
        # Roots that no factor joins may close a cycle.
        apart = (roots for roots in root_sets if len(roots) > 1 and frozenset(roots) not in own)
        held = {qubit for roots in apart for qubit in roots}
        for factor, scope in enumerate(factors.scopes):
            if not has_message(factors, factor, self.depth):
                held.update(scope)
        inwards, members = [set(at) for at in factors.at], [set(scope) for scope in factors.scopes]
        leaves = [qubit for qubit, at in enumerate(inwards) if len(at) == 1 and qubit not in held]
        for leaf in leaves:
            for factor in list(inwards[leaf]):
                members[factor].discard(leaf)
                if len(members[factor]) == 1:
                    inwards[parent := members[factor].pop()].discard(factor)
                    if len(inwards[parent]) == 1 and parent not in held:
                        leaves.append(parent)
        return [sorted(each) for each in inwards]

    def _within(self, roots: Scope) -> set[int]:
        """The factors that act on roots alone."""
        scopes, at = self.factors.scopes, self.factors.at
        # Each has two qubits or more, so the busiest root need not be searched.
        searched = sorted(roots, key=lambda qubit: len(at[qubit]))[:-1]
        return {factor for qubit in searched for factor in at[qubit] if set(scopes[factor]).issubset(roots)}

    def _cone(
        self, roots: Scope, until_cycle: bool = False
    ) -> tuple[dict[int, int], dict[int, int], set[int]]:
        """The radius of each qubit, the factor that led to it, and the factors that close a
        cycle or must stay."""
        scopes, within = self.factors.scopes, self._within(roots)
        radius, front = dict.fromkeys(roots, self.depth), list(roots)
        came_by: dict[int, int] = {}
        seen, closing = set(within), set()
        for qubit in front:
            own = radius[qubit]
            for factor in self.inwards[qubit] if own else ():
                if factor in seen:
                    continue
                seen.add(factor)
                for other in scopes[factor]:
                    if other not in radius:
                        radius[other], came_by[other] = own - 1, factor
                        front.append(other)
                    elif other != qubit:
                        closing.add(factor)
                if not (until_cycle or has_message(self.factors, factor, own)):
                    closing.add(factor)
            if until_cycle and closing:
                break
        return radius, came_by, closing

    def has_cycle(self, roots: Scope) -> bool:
        return bool(self._cone(roots, until_cycle=True)[2])

    def size(self, roots: Scope) -> int:
        return len(self._cone(roots)[0])

    def as_tree(self, roots: Scope) -> Core:
        return self._numbered(roots, dict.fromkeys(roots, self.depth), self._within(roots))

    def cut(self, roots: Scope) -> Core:
        radius, came_by, closing = self._cone(roots)
        kept, scopes = self._within(roots) | closing, self.factors.scopes
        qubits = dict.fromkeys(roots, self.depth)
        # The core is what closes a cycle, and the ways from there back to the roots.
        pending = list(closing)
        for factor in pending:
            for qubit in scopes[factor]:
                if qubit not in qubits:
                    qubits[qubit] = radius[qubit]
                    if came_by[qubit] not in kept:
                        kept.add(came_by[qubit])
                        pending.append(came_by[qubit])
        return self._numbered(roots, qubits, kept)

    def _numbered(self, roots: Scope, radius: dict[int, int], kept: set[int]) -> Core:
        """Equal cores usually get equal numbers, and unequal ones never."""
        scopes, is_nested = self.factors.scopes, self.factors.is_nested
        at: dict[int, list[int]] = {qubit: [] for qubit in radius}
        for factor in kept:
            for qubit in scopes[factor]:
                at[qubit].append(factor)
        colour = {qubit: (own, len(at[qubit])) for qubit, own in radius.items()}
        rank = {factor: sorted([colour[qubit] for qubit in scopes[factor]]) for factor in kept}
        order = sorted(
            roots, key=lambda qubit: (sorted([rank[x] for x in at[qubit]]), self.qubit_class[qubit])
        )
        number = {qubit: index for index, qubit in enumerate(order)}
        numbered: dict[int, Scope] = {}
        for qubit in order:
            for factor in sorted(at[qubit], key=rank.__getitem__):
                if factor not in numbered:
                    for other in sorted(
                        (x for x in scopes[factor] if x not in number), key=colour.__getitem__
                    ):
                        number[other] = len(order)
                        order.append(other)
                    numbered[factor] = tuple(sorted([number[x] for x in scopes[factor]]))
        nested = tuple([is_nested[factor] for factor in numbered])
        shape = CoreStructure(
            len(roots), tuple([radius[qubit] for qubit in order]), tuple(numbered.values()), nested
        )
        return Core(shape, order, list(numbered))
