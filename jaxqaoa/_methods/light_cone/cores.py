"""Cuts out many light cones at once, and prunes their tree-like branches down to the cores with the cycles.

A qubit's radius is the number of mixer layers that matter for it: the depth at the observed roots, and one
less with each step outwards. A qubit or a factor in a cone is known by the key `cone << 32 | its number`.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.light_cone.factors import Factors
from jaxqaoa._methods.light_cone.shapes import Cores, numbered
from jaxqaoa._numerics.indexing import ascending_classes, begins_run, stable_order
from jaxqaoa._problem.hypergraph import Hypergraph

_CONES_PER_BATCH, _FACTORS_PER_BATCH = 2048, 2**19
_NUMBER = 2**32 - 1


class _BatchTooLarge(Exception):
    pass


class _Shell(NamedTuple):
    """The factors that reach one step further out, and the qubits that they reach."""

    factors: np.ndarray
    # Whether each closes a cycle, or has no message.
    must_stay: np.ndarray
    # For each qubit of each factor: the factor's index, and the qubit.
    owners: np.ndarray
    members: np.ndarray


def _distinct(keys: np.ndarray) -> np.ndarray:
    keys = np.sort(keys)
    return keys[begins_run(keys)]


def _is_among(keys: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    return np.append(ascending, -1)[np.searchsorted(ascending, keys)] == keys


def _following(links: Hypergraph, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """What some keys are linked to in their cones, each after the index of its key."""
    numbers = keys & _NUMBER
    if links.orders[numbers].sum() > _FACTORS_PER_BATCH and keys[0] >> 32 != keys[-1] >> 32:
        raise _BatchTooLarge
    own = links.select(numbers)
    return own.owners, (keys - numbers)[own.owners] + own.qubits


class CoreCutter:
    def __init__(self, factors: Factors, depth: int, root_sets: list[Scope], qubit_class: np.ndarray) -> None:
        self.factors, self.depth, self.qubit_class = factors, depth, qubit_class
        self.inwards, self._is_nested = self._without_trees(root_sets), np.array(factors.is_nested, bool)
        self._at, self._inwards = (Hypergraph.from_lists(0, x) for x in (factors.at, self.inwards))
        # The factors that all cuts so far have looked at.
        self.visited = 0

    def _without_trees(self, root_sets: list[Scope]) -> list[list[int]]:
        """Each qubit's factors, without those behind which the whole graph has only a tree."""
        factors = self.factors
        own = set(map(frozenset, factors.scopes))
        # Roots that no factor joins may close a cycle.
        apart = (roots for roots in root_sets if len(roots) > 1 and frozenset(roots) not in own)
        held = {qubit for roots in apart for qubit in roots}
        for factor, scope in enumerate(factors.scopes):
            if not factors.has_message(factor, self.depth):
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

    def has_cycle(self, roots: Scope) -> bool:
        """Whether each cone has a cycle.

        The search stops at the first, which in a dense graph saves most work.
        """
        scopes, radius, front, seen = (
            self.factors.scopes,
            dict.fromkeys(roots, self.depth),
            list(roots),
            set(),
        )
        for qubit in itertools.takewhile(radius.get, front):
            for factor in self.inwards[qubit]:
                if factor in seen or (radius[qubit] == self.depth and set(roots).issuperset(scopes[factor])):
                    continue
                seen.add(factor)
                for other in scopes[factor]:
                    if other not in radius:
                        radius[other] = radius[qubit] - 1
                        front.append(other)
                    elif other != qubit:
                        return True
        return False

    def _within(self, roots: np.ndarray) -> np.ndarray:
        """The factors that act on roots alone."""
        # Each has two qubits or more, so the busiest root need not be searched.
        others = roots[stable_order((roots | _NUMBER) - self._at.orders[roots & _NUMBER])]
        factors = _distinct(_following(self._at, others[~begins_run(others >> 32)])[1])
        owners, members = _following(self.factors.hypergraph, factors)
        self.visited += len(factors)
        return factors[np.bincount(owners, ~_is_among(members, roots), len(factors)) == 0]

    def _shells(self, front: np.ndarray, seen: np.ndarray) -> Iterator[tuple[_Shell, np.ndarray]]:
        """The shells of the cones, each with the qubits that it adds."""
        for radius in range(self.depth, 0, -1):
            factors = _distinct(_following(self._inwards, front)[1])
            seen = factors = factors[~_is_among(factors, seen)]
            owners, members = _following(self.factors.hypergraph, factors)
            labels, first = ascending_classes(both := np.append(front, members))
            # Each factor has one qubit on the way in. Any other that is met twice closes a cycle.
            is_met_twice = (np.bincount(labels) > 1)[labels[len(front) :]]
            must_stay = np.bincount(owners, is_met_twice, len(factors)) > 1
            front = both[first[first >= len(front)]]
            nested = np.flatnonzero(self._is_nested[factors & _NUMBER] & ~must_stay)
            must_stay[nested] = [
                not self.factors.has_message(factor, radius)
                for factor in (factors[nested] & _NUMBER).tolist()
            ]
            self.visited += len(factors)
            yield _Shell(factors, must_stay, owners, members), front

    def _cut(self, roots: Hypergraph, as_trees: bool) -> Cores:
        front = np.sort(roots.owners << 32 | roots.qubits)
        within = self._within(front)
        shells = [] if as_trees else list(self._shells(front, within))
        # The core is what closes a cycle, and the ways from there back to the roots.
        factors, qubits, radii, needed = [within], [front], [self.depth], front[:0]
        for radius, (shell, reached) in enumerate(reversed(shells)):
            is_kept = shell.must_stay
            if len(needed):
                is_kept[shell.owners[_is_among(shell.members, needed)]] = True
            members = _distinct(shell.members[is_kept[shell.owners]])
            is_outer = _is_among(members, reached)
            factors.append(shell.factors[is_kept])
            qubits.append(members[is_outer])
            radii.append(radius)
            needed = members[~is_outer]
        keys, kept = np.concatenate(qubits), np.sort(np.concatenate(factors))
        order = np.argsort(keys)
        keys, radius_of = keys[order], np.repeat(radii, list(map(len, qubits)))[order]
        scopes = self.factors.hypergraph.select(kept & _NUMBER)
        places = np.searchsorted(keys, (kept & ~_NUMBER)[scopes.owners] + scopes.qubits)
        return numbered(
            (keys >> 32, keys & _NUMBER, radius_of),
            (kept >> 32, kept & _NUMBER, self._is_nested[kept & _NUMBER]),
            Hypergraph(len(keys), scopes.starts, places),
            self.qubit_class,
        )

    def cut(self, roots: Hypergraph, as_trees: bool) -> Iterator[Cores]:
        """The cores of the cones of these sets of roots, a batch at a time."""
        done, size = 0, _CONES_PER_BATCH
        while done < len(roots):
            batch = np.arange(done, min(done + size, len(roots)))
            try:
                cores = self._cut(roots.select(batch), as_trees)
            except _BatchTooLarge:
                size = -(-len(batch) // 4)
                continue
            done, size = done + len(batch), min(size + size // 8 + 1, _CONES_PER_BATCH)
            yield cores
