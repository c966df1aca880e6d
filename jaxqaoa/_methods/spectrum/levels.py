"""The levels of the phase in `|Ω>`, and their discovery by streaming through all states."""

import functools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from jaxqaoa._errors import InputError
from jaxqaoa._methods import feasible
from jaxqaoa._methods.protocol.method import MAX_WORK
from jaxqaoa._methods.protocol.proposal import OutOfReach, power_of_two
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._problem import diagonal
from jaxqaoa._problem.constraints import INFEASIBLE
from jaxqaoa._problem.cost import rows_of
from jaxqaoa._problem.diagonal import Scale, mean_of
from jaxqaoa._problem.hypergraph import bits_of


class Levels(NamedTuple):
    """Each level has a value of the phase, a probability in `|Ω>`, and the mean cost of its states."""

    phases: np.ndarray
    shares: np.ndarray
    costs: np.ndarray


class Finder:
    """A way to find the levels. For a distribution they are the joint levels of phase and cost."""

    summary: str
    work: float
    memory: float
    most_levels: float

    def __init__(self, request: Request) -> None:
        self.request = request
        self.phase, self.cost = Scale.of(request.phase_weights), Scale.of(request.weights)
        self.cost_is_phase = np.array_equal(request.weights, request.phase_weights)
        self.is_joint = request.quantity == "distribution" and not self.cost_is_phase

    def levels(self) -> Levels:
        raise NotImplementedError

    def draw(self, phases: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """For each phase value, the bits of a state drawn from `|Ω>` among those that have it."""
        raise NotImplementedError


def normalised(levels: Levels, request: Request) -> Levels:
    """The levels, with `|Ω>` restricted to the feasible states."""
    if not request.circuit.problem.constraints:
        return levels
    if not (total := levels.shares.sum()):
        is_certain = not request.states.probabilities.all()
        raise InputError("initial_state has no weight on any feasible state" if is_certain else INFEASIBLE)
    return levels._replace(shares=levels.shares / total)


class Enumeration(Finder):
    """Visits all states, and drops those that are not feasible."""

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        states, work_each, memory = self._size()
        bound = self.phase.most_levels * (self.cost.most_levels if self.is_joint else 1)
        self.most_levels = min(states, bound)
        sorts = bound > 2**20 or self.phase.tolerance or (self.is_joint and self.cost.tolerance)
        self.work = states * ((150 if sorts else 25) + work_each)
        if self.work > MAX_WORK:
            raise OutOfReach(
                f"enumeration would visit 2^{np.log2(states):.0f} states"
                if states < np.inf
                else "the states are too many to enumerate"
            )
        self.summary = f"levels from enumerating 2^{np.log2(states):.3g} states"
        self.memory = 80 * min(states, bound * max(1, states / 2**20) + 2**20) + memory()

    def _size(self) -> tuple[float, float, Callable[[], float]]:
        """The states that are visited, the work for each, and the memory of the visit."""
        terms, rows = self.request.terms, rows_of(self.request.circuit.problem)
        return (
            power_of_two(terms.qubit_count),
            diagonal.terms_per_state(terms) / 10 + 3 * len(rows),
            lambda: 0,
        )

    def _blocks(self, weights: list[np.ndarray]) -> Iterator[tuple[np.ndarray, list[np.ndarray], np.ndarray]]:
        """Feasible states by their numbers, a diagonal for each set of weights, and their probabilities."""
        request, count = self.request, self.request.qubit_count
        low, rows = count // 2, rows_of(request.circuit.problem)
        halves = np.arange(2 ** (count - low)) << low, np.arange(2**low)
        sums = [[bits_of(half, count)[:, row.qubits] @ row.multiples for half in halves] for row in rows]
        for first, values, shares in diagonal.stream(request.terms, weights, request.states.probabilities):
            if not rows:
                yield first + np.arange(len(shares)), values, shares
                continue
            own = slice(first >> low, (first + len(shares)) >> low)
            holds = (row.holds(high[own, None] + rest) for row, (high, rest) in zip(rows, sums))
            if len(kept := np.flatnonzero(functools.reduce(np.logical_and, holds))):
                yield first + kept, [each[kept] for each in values], shares[kept]

    def _bits(self, states: np.ndarray) -> np.ndarray:
        return bits_of(states, self.request.qubit_count)

    def _merged(self, phases: np.ndarray, shares: np.ndarray, costs: np.ndarray) -> Levels:
        values, level = self.phase.levels(phases)
        if self.is_joint:
            cost_values, cost_level = self.cost.levels(costs)
            keys, level = np.unique(
                level.astype(np.int64) * len(cost_values) + cost_level, return_inverse=True
            )
            rows, columns = np.divmod(keys, len(cost_values))
            return Levels(values[rows], np.bincount(level, shares), cost_values[columns])
        merged = np.bincount(level, shares)
        return Levels(
            values,
            merged,
            values if self.cost_is_phase else mean_of(np.bincount(level, shares * costs), merged),
        )

    def levels(self) -> Levels:
        weights = [self.phase.multiples] + ([] if self.cost_is_phase else [self.cost.multiples])
        blocks = [self._merged(values[0], shares, values[-1]) for _, values, shares in self._blocks(weights)]
        if not blocks:
            raise InputError(INFEASIBLE)
        phases, shares, costs = (
            blocks[0] if len(blocks) == 1 else self._merged(*map(np.concatenate, zip(*blocks)))
        )
        return normalised(Levels(phases * self.phase.unit, shares, costs * self.cost.unit), self.request)

    def draw(self, phases: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        wanted, shot_level = np.unique(phases / self.phase.unit, return_inverse=True)
        slack = 2 * self.phase.tolerance or 0.25
        states, seen = np.zeros(len(phases), np.int64), np.zeros(len(wanted))
        for numbers, (values,), shares in self._blocks([self.phase.multiples]):
            level = np.searchsorted((wanted[1:] + wanted[:-1]) / 2, values)
            members = np.flatnonzero((np.abs(wanted[level] - values) <= slack) & (shares > 0))
            members = members[np.argsort(level[members], kind="stable")]
            mass = np.bincount(level[members], shares[members], len(wanted))
            seen += mass
            # A shot moves to this block with the block's part of its level's probability so far.
            moving = np.flatnonzero(rng.random(len(phases)) * seen[shot_level] < mass[shot_level])
            starts = offsets(np.bincount(level[members], minlength=len(wanted)))
            cumulative = np.append(0, np.cumsum(shares[members] / mass[level[members]]))
            own = shot_level[moving]
            picked = np.searchsorted(cumulative, cumulative[starts[own]] + rng.random(len(own))) - 1
            states[moving] = numbers[members[np.clip(picked, starts[own], starts[own + 1] - 1)]]
        return self._bits(states)


class FeasibleEnumeration(Enumeration):
    """Visits the feasible states only."""

    def _size(self) -> tuple[float, float, Callable[[], float]]:
        count = self.request.qubit_count
        self._listing = feasible.listing_of(
            self.request.circuit.problem, self.request.host_limit / (3 * count + 200)
        )
        states = self._listing.count
        return states, 2 * len(self.request.terms) + 20 * count, lambda: states * (3 * count + 100)

    @functools.cached_property
    def _listed(self) -> np.ndarray:
        return self._listing.bits()

    def _blocks(self, weights: list[np.ndarray]) -> Iterator[tuple[np.ndarray, list[np.ndarray], np.ndarray]]:
        bits, request = self._listed, self.request
        values = [feasible.values(bits, request.terms, each) for each in weights]
        yield np.arange(len(bits)), values, feasible.amplitudes(bits, request.states.probabilities)

    def _bits(self, states: np.ndarray) -> np.ndarray:
        return self._listed[states]
