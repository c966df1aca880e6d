"""Orders in which to sum out variables, by greedy rules."""

import heapq
import random
from collections.abc import Sequence
from typing import Literal

import numpy as np
import scipy

from jaxqaoa._problem.hypergraph import Hypergraph

Scope = tuple[int, ...]
Rule = Literal["degree", "fill", "front"]


def greedy_order(
    scopes: Sequence[Scope], rule: Rule, max_width: int, seed: int
) -> tuple[list[int], float] | None:
    """An order and the entries it writes, or None if it passes `max_width`.

    `degree` takes the variable with the fewest neighbours, and `fill` the one that links the fewest new
    pairs. `front` grows one region, which suits long lattices.
    """
    neighbours: dict[int, set[int]] = {}
    for scope in scopes:
        for variable in scope:
            neighbours.setdefault(variable, set()).update(scope)
    for variable, around in neighbours.items():
        around.discard(variable)
    rounds = dict.fromkeys(neighbours, 0)
    reached: dict[int, int] = {}
    jitter = random.Random(seed)

    def priority(variable: int) -> tuple[float, ...]:
        around = neighbours[variable]
        degree = len(around)
        if degree <= 2:
            # Taking leaves and chain links round by round keeps the depth logarithmic.
            return 0, rounds[variable]
        if degree > max_width:
            return 3, degree
        if rule == "front":
            return (1, degree, reached[variable]) if variable in reached else (2, degree, jitter.random())
        if rule == "fill":
            return 1, sum(len(around - neighbours[other]) - 1 for other in around), degree, jitter.random()
        return 1, degree, jitter.random()

    current = {variable: priority(variable) for variable in neighbours}
    heap = [(key, variable) for variable, key in current.items()]
    heapq.heapify(heap)
    order, entries = [], 0.0
    while heap:
        key, variable = heapq.heappop(heap)
        if current.get(variable) != key:
            continue
        around = neighbours.pop(variable)
        if len(around) > max_width:
            return None
        del current[variable]
        order.append(variable)
        entries += 2.0 ** len(around)
        for other in around:
            neighbours[other] |= around
            neighbours[other] -= {other, variable}
            rounds[other] = max(rounds[other], rounds[variable] + 1)
            if len(around) > 2:
                reached.setdefault(other, len(order))
        for other in around:
            current[other] = priority(other)
            heapq.heappush(heap, (current[other], other))
    return order, entries


def _as_graph(scopes: Sequence[Scope]) -> tuple[Hypergraph, "scipy.sparse.csr_array"]:
    terms = Hypergraph.from_lists(max(map(max, filter(None, scopes))) + 1, list(filter(None, scopes)))
    leaders = terms.qubits[terms.starts[terms.owners]]
    return terms, scipy.sparse.csr_array(
        (np.ones(len(leaders)), (leaders, terms.qubits)), (terms.qubit_count,) * 2
    )


def around_busiest(scopes: Sequence[Scope], count: int) -> list[Scope]:
    """The scopes nearest to the variable that most of them share."""
    terms, links = _as_graph(scopes)
    reached = scipy.sparse.csgraph.breadth_first_order(
        links, np.bincount(terms.qubits).argmax(), False, False
    )
    turn = np.full(terms.qubit_count, terms.qubit_count)
    turn[reached] = np.arange(len(reached))
    return terms.select(
        np.argsort(np.maximum.reduceat(turn[terms.qubits], terms.starts[:-1]))[:count]
    ).lists()


def sweep_width(scopes: Sequence[Scope]) -> int:
    """The width of a breadth-first sweep: a quick figure for networks that are far too wide."""
    terms, links = _as_graph(scopes)
    position = np.argsort(scipy.sparse.csgraph.reverse_cuthill_mckee(links))
    opened = position.copy()
    np.minimum.at(
        opened, terms.qubits, np.minimum.reduceat(position[terms.qubits], terms.starts[:-1])[terms.owners]
    )
    return int(np.cumsum(np.bincount(opened, minlength=len(position)) - 1).max())
