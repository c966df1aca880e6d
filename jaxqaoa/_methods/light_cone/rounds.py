"""Plans the messages that the cores need, with equal branches sharing one."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.light_cone.cores import has_message
from jaxqaoa._methods.light_cone.factors import Factors
from jaxqaoa._methods.light_cone.messages import Messages, Round
from jaxqaoa._methods.protocol import OutOfReach
from jaxqaoa._numerics.indexing import classify, offsets
from jaxqaoa._numerics.products import plan_products, trim


class Queries:
    """The tensors of one radius that are asked for: a qubit each, without the messages of some
    of its factors."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[int, tuple[int, ...]], int] = {}

    def add(self, qubit: int, without: tuple[int, ...]) -> int:
        return self.numbers.setdefault((qubit, without), len(self.numbers))


class _Needed(NamedTuple):
    """The messages of one radius, each from a factor to a qubit, and the queries for its senders."""

    links: list[tuple[int, int]]
    senders: list[list[int]]


def _needed(factors: Factors, radius: int, queries: Queries, earlier: Queries) -> _Needed:
    asked: dict[int, int] = defaultdict(int)
    left_out: dict[tuple[int, int], int] = defaultdict(int)
    for qubit, without in queries.numbers:
        asked[qubit] += 1
        for factor in without:
            left_out[factor, qubit] += 1
    links = [
        (x, qubit)
        for qubit, count in asked.items()
        for x in factors.at[qubit]
        if left_out.get((x, qubit), 0) < count
    ]
    for factor, _ in links:
        if not has_message(factors, factor, radius):
            raise OutOfReach(
                f"nested terms on {len(factors.scopes[factor])} variables are too wide for a message"
            )
    senders = [
        [
            earlier.add(other, (factor,) if radius > 1 else ())
            for other in factors.scopes[factor]
            if other != qubit
        ]
        for factor, qubit in links
    ]
    return _Needed(links, senders)


def _messages(factors: Factors, needed: _Needed, rows: np.ndarray) -> tuple[tuple[Messages, ...], np.ndarray]:
    """The distinct messages by kind, and each link's number among them, counted from 1."""
    kinds = defaultdict(list)
    for index, (factor, _) in enumerate(needed.links):
        kinds[len(factors.scopes[factor]) - 1, factors.is_nested[factor]].append(index)
    groups, numbers, count = [], np.zeros(len(needed.links), np.int32), 1
    for (others, is_nested), members in sorted(kinds.items()):
        senders = rows[np.array([needed.senders[index] for index in members])]
        links = (needed.links[index] for index in members)
        starts = np.array(
            [factors.start(x, (u, *(v for v in factors.scopes[x] if v != u))) for x, u in links]
        )
        senders = senders if is_nested else np.sort(senders, axis=1)
        labels, first = classify(starts, *senders.T)
        within = np.arange(2 ** (others + 1)).reshape(-1, 2).T if is_nested else np.array([[0, 1], [1, 0]])
        groups.append(Messages(senders[first], (starts[first, None, None] + within).astype(np.int32)))
        numbers[members], count = count + labels, count + len(first)
    return tuple(groups), numbers


def plan_rounds(
    factors: Factors, queries: list[Queries], qubit_class: np.ndarray
) -> tuple[list[Round], list[np.ndarray]]:
    """A round for each radius from 0, and the row of each query among that round's tensors."""
    needs = {}
    for radius in range(len(queries) - 1, 0, -1):
        needs[radius] = _needed(factors, radius, queries[radius], queries[radius - 1])
    rounds: list[Round] = []
    rows: list[np.ndarray] = []
    for radius, asked in enumerate(queries):
        needed = needs.get(radius, _Needed([], []))
        messages, numbers = (
            _messages(factors, needed, rows[-1]) if needed.links else ((), np.zeros(0, np.int32))
        )
        place = {link: index for index, link in enumerate(needed.links)}
        omitted = [
            (query, place[factor, qubit])
            for query, (qubit, without) in enumerate(asked.numbers)
            for factor in without
            if (factor, qubit) in place
        ]
        qubits = np.array([qubit for qubit, _ in asked.numbers], np.int32)
        query, item = np.array(omitted, np.int64).reshape(-1, 2).T
        tree, lookups = plan_products(
            np.array([qubit for _, qubit in needed.links], np.int64),
            numbers,
            group_count=len(qubit_class),
            factor_count=1 + int(numbers.max(initial=0)),
            query_group=qubits,
            omitted=(query, item),
        )
        labels, first = classify(qubit_class[qubits], *lookups)
        rounds.append(Round(messages, tree, trim(lookups[:, first]), qubit_class[qubits[first]]))
        rows.append(labels)
    return rounds, rows


def tensor_starts(rounds: list[Round]) -> np.ndarray:
    """Where the tensors of each radius start, when all lie in a row."""
    return offsets(np.array([len(each.qubits) * 2 * 4**radius for radius, each in enumerate(rounds)]))
