"""The levels of the phase in `|Ω>`, and their discovery by streaming through all states."""

from typing import NamedTuple

import numpy as np

from jaxqaoa._methods import diagonal
from jaxqaoa._methods.diagonal import Scale
from jaxqaoa._methods.protocol import MAX_WORK, OutOfReach, Request, power_of_two
from jaxqaoa._numerics.indexing import offsets


class Levels(NamedTuple):
    """A phase value a level, its probability in `|Ω>`, and its cost or the mean cost of its states."""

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


def mean_of(totals: np.ndarray, shares: np.ndarray) -> np.ndarray:
    return np.divide(totals, shares, out=np.zeros_like(totals), where=shares > 0)


class Enumeration(Finder):
    def __init__(self, request: Request) -> None:
        super().__init__(request)
        count = request.qubit_count
        states = power_of_two(count)
        bound = self.phase.most_levels * (self.cost.most_levels if self.is_joint else 1)
        self.most_levels = min(states, bound)
        sorts = bound > 2**20 or self.phase.tolerance or (self.is_joint and self.cost.tolerance)
        self.work = states * ((150 if sorts else 25) + len(request.terms) / 10)
        if self.work > MAX_WORK:
            raise OutOfReach(f"enumeration would visit 2^{count} states")
        self.summary = f"levels from enumerating 2^{count} states"
        held = min(states, bound * max(1, states / 2**20) + 2**20)
        self.memory = 80 * held + diagonal.sign_table_bytes(request.terms)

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
        blocks = [
            self._merged(values[0], shares, values[-1])
            for _, values, shares in diagonal.stream(
                self.request.terms, weights, self.request.states.probabilities
            )
        ]
        phases, shares, costs = (
            blocks[0] if len(blocks) == 1 else self._merged(*map(np.concatenate, zip(*blocks)))
        )
        return Levels(phases * self.phase.unit, shares, costs * self.cost.unit)

    def draw(self, phases: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        wanted, shot_level = np.unique(phases / self.phase.unit, return_inverse=True)
        slack = 2 * self.phase.tolerance or 0.25
        states, seen = np.zeros(len(phases), np.int64), np.zeros(len(wanted))
        request = self.request
        for first, (values,), shares in diagonal.stream(
            request.terms, [self.phase.multiples], request.states.probabilities
        ):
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
            states[moving] = first + members[np.clip(picked, starts[own], starts[own + 1] - 1)]
        return diagonal.bits_of(states, request.qubit_count)
