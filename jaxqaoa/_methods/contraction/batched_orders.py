"""The greedy searches of `orders.py` for many networks of moderate size, which all take each step together.

A variable's neighbours, itself among them, are a set of bits.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np

from jaxqaoa._methods.contraction.networks import Elimination, Networks
from jaxqaoa._methods.contraction.orders import Rule
from jaxqaoa._methods.contraction.paths import MAX_WIDTH, find_path
from jaxqaoa._numerics.indexing import owners_of, ranks_in_runs, runs

_WORDS_PER_BATCH, _USES_WHEN_REFINED = 2**22, 1e4
# Priorities. The lowest goes next.
_CHAIN, _UNREACHED, _TOO_WIDE = -1e6, 1e3, 1e9


def _members(sets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For `(sets, words)`: the set of each member, and the member."""
    found = np.flatnonzero(np.unpackbits(sets.view(np.uint8), bitorder="little").view(bool))
    owners = found // (room := 64 * sets.shape[1])
    return owners, found - room * owners


def _counts(sets: np.ndarray) -> np.ndarray:
    return sum(np.bitwise_count(sets).T, np.zeros(len(sets), np.int32))


class _Searches:
    """One search for each of the `chosen` networks, which come in descending order of size."""

    def __init__(self, networks: Networks, chosen: np.ndarray) -> None:
        self.sizes, self.firsts = np.diff(networks.variable_starts)[chosen], networks.variable_starts[chosen]
        self.room = room = int(self.sizes[0])
        self.words = words = -(-room // 64)
        tensors = networks.tensors.select(runs(networks.tensor_starts, chosen))
        searches = owners_of(np.diff(networks.tensor_starts)[chosen])[tensors.owners]
        variables = tensors.qubits - self.firsts[searches]
        # Variable `v` of search `s` has the row `s * room + v`.
        self.neighbours = np.zeros((len(chosen) * room, words), "<u8")
        for word in range(words):
            bits = (variables // 64 == word).astype(np.uint64) << (variables % 64).astype(np.uint64)
            own = np.zeros(len(self.neighbours), np.uint64)
            scopes = np.add.reduceat(bits, tensors.starts[:-1])
            np.bitwise_or.at(own, searches * room + variables, scopes[tensors.owners])
            self.neighbours[:, word] = own
        self.rows = np.flatnonzero(np.arange(room) < self.sizes[:, None])
        self.priorities = np.full(len(self.neighbours), np.inf, np.float32)
        self.entries = np.zeros(len(chosen))

    def steps(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """The rows that are summed out; and for each of their neighbours, its search and its row."""
        for turn in range(self.room):
            running = np.arange(np.count_nonzero(self.sizes > turn))
            variables = self.priorities.reshape(-1, self.room)[: len(running)].argmin(axis=1)
            rows, own = running * self.room + variables, np.zeros((len(running), self.words), "<u8")
            own[running, variables // 64] = np.uint64(1) << (variables % 64).astype(np.uint64)
            degrees = _counts(around := self.neighbours.take(rows, axis=0) ^ own)
            self.entries[running] += np.where(degrees > MAX_WIDTH, np.inf, 2.0 ** degrees.clip(max=MAX_WIDTH))
            if (has_failed := np.isinf(self.entries[running])).all():
                return
            around[has_failed], self.priorities[rows] = 0, np.inf
            searches, others = _members(around)
            others += searches * self.room
            changed = self.neighbours.take(others, axis=0) ^ own.take(searches, axis=0)
            self.neighbours[others] = changed | around.take(searches, axis=0)
            yield rows, searches, others

    def _fill(self, rows: np.ndarray) -> np.ndarray:
        owners, others = _members(around := self.neighbours.take(rows, axis=0))
        others += (rows - rows % self.room)[owners]
        unlinked = around.take(owners, axis=0) & ~self.neighbours.take(others, axis=0)
        return np.bincount(owners, _counts(unlinked), len(rows))

    def greedy_turns(self, rule: Rule, rng: np.random.Generator) -> np.ndarray:
        """`(searches, room)`: when each variable is summed out."""
        jitter = rng.random(len(self.priorities), np.float32)
        turns, rounds, reached = np.zeros((3, len(jitter)), np.int32)

        def rank(rows: np.ndarray) -> None:
            degrees = _counts(self.neighbours.take(rows, axis=0)) - 1
            found = degrees + jitter[rows]
            if rule == "front":
                found = np.where(reached[rows], degrees + reached[rows] / self.room, _UNREACHED + found)
            elif rule == "fill":
                some = np.flatnonzero((degrees > 2) & (degrees <= MAX_WIDTH))
                found[some] += 32 * self._fill(rows[some])
            # Taking leaves and chain links round by round keeps the depth logarithmic.
            found = np.where(degrees <= 2, _CHAIN + rounds[rows], found)
            self.priorities[rows] = np.where(degrees > MAX_WIDTH, _TOO_WIDE, found)

        rank(self.rows)
        for turn, (rows, searches, others) in enumerate(self.steps()):
            turns[rows], rounds[others] = turn, np.maximum(rounds[others], rounds[rows][searches] + 1)
            if rule == "front":
                reached[others[(np.bincount(searches)[searches] > 2) & (reached[others] == 0)]] = turn + 1
            rank(others)
        return turns.reshape(-1, self.room)

    def variables(self, rows: np.ndarray) -> np.ndarray:
        return self.firsts[rows // self.room] + rows % self.room


class Orders:
    """The best order so far of each network. Its `entries` are infinite while all have been too wide."""

    def __init__(self, networks: Networks) -> None:
        self.networks, self.sizes = networks, np.diff(networks.variable_starts)
        self.entries = np.full(len(self.sizes), np.inf)
        self._turns, self._rng = ranks_in_runs(self.sizes), np.random.default_rng(0)

    def _batches(self, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, _Searches]]:
        chosen = chosen[np.argsort(-self.sizes[chosen], kind="stable")]
        while len(chosen):
            room = self.sizes[chosen[0]]
            alike = np.count_nonzero(self.sizes[chosen] > (room // 2 if room > 128 else 0))
            batch, chosen = np.split(chosen, [min(alike, 1 + _WORDS_PER_BATCH // (room * -(-room // 64)))])
            yield batch, _Searches(self.networks, batch)

    def search(self, chosen: np.ndarray, rule: Rule) -> None:
        """Searches the chosen networks. A network that is chosen several times gets as many searches."""
        for batch, searches in self._batches(chosen):
            turns, entries = searches.greedy_turns(rule, self._rng), searches.entries
            ranked = np.argsort(entries, kind="stable")
            best = ranked[np.unique(batch[ranked], return_index=True)[1]]
            best = best[entries[best] < self.entries[batch[best]]]
            self.entries[batch[best]] = entries[best]
            is_used = np.arange(searches.room) < searches.sizes[best, None]
            self._turns[runs(self.networks.variable_starts, batch[best])] = turns[best][is_used]

    def refine(self, network: int) -> None:
        """Runs the thorough search for a single network, which raises `OutOfReach` if it stays too wide."""
        first, end = self.networks.variable_starts[network : network + 2]
        own = self.networks.tensors.select(runs(self.networks.tensor_starts, np.array([network])))
        path = find_path(dataclasses.replace(own, qubits=own.qubits - first).lists(), _USES_WHEN_REFINED)
        self._turns[first:end] = np.argsort([variable for step in path.steps for variable in step.summed])
        self.entries[network] = path.entries

    def elimination(self) -> Elimination:
        """The result of the orders. Every network must have one by then."""
        places = np.repeat(self.networks.variable_starts[:-1], self.sizes) + self._turns
        bits, kept, successors = np.full((3, len(places)), len(places))
        for _, searches in self._batches(np.arange(len(self.sizes))):
            searches.priorities[searches.rows] = self._turns[searches.variables(searches.rows)]
            for rows, owners, others in reversed(list(searches.steps())):
                variables, around = searches.variables(rows), searches.variables(others)
                kept[variables] = taken = np.bincount(owners, bits[around], len(rows)).astype(np.int64)
                bits[variables] = ~taken & (taken + 1)
                np.minimum.at(successors, variables[owners], places[around])
        return Elimination(places, bits, kept, np.where(kept == 0, -1, successors))
