"""Constraints as penalties."""

import itertools

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._problem.constraints import Row
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.limits import TERMS, require_at_most
from jaxqaoa._problem.problem import Problem, assemble, changed, hypergraph_of, rows_of
from jaxqaoa._problem.quadratic import over_bits


def _is_at_most_one(row: Row) -> bool:
    return (row.low, row.high) == (0, 1) and bool((row.multiples == 1).all())


def _default_weight(problem: Problem, rows: list[Row]) -> float:
    """More than any violation can gain."""
    terms, sizes = hypergraph_of(problem), np.abs(problem.weights)
    qubits = np.concatenate([row.qubits for row in rows])
    are_counts = all((np.abs(row.multiples) == 1).all() for row in rows) and len(set(qubits)) == len(qubits)
    if are_counts or all(map(_is_at_most_one, rows)):
        # One flip then mends a violation and causes no other.
        gain = 2 * np.bincount(terms.qubits, sizes[terms.owners], terms.qubit_count)[qubits].max()
    else:
        gain = 2 * sizes.sum()
    return float(1.125 * gain) or 1.0


def _slack_multiples(room: int) -> list[int]:
    """Numbers whose subsets add up to each of 0 to `room`, and to nothing else."""
    powers = [1 << bit for bit in range(room.bit_length() - 1)]
    return [*powers, room - sum(powers)] if room else []


def _violation(row: Row, first_slack: int) -> tuple[np.ndarray, np.ndarray, float, int]:
    """A QUBO that is 0 where the row holds and at least 1 elsewhere: pairs, values, constant, slack bits."""
    if _is_at_most_one(row):
        pairs = np.array(list(itertools.combinations(row.qubits, 2)))
        return pairs, np.ones(len(pairs)), 0, 0
    if row.high == row.low + 1:
        # The product of the distances to both bounds needs no slack.
        slack, (first, second), scale = [], (row.low, row.high), 0.5
    else:
        slack, (first, second), scale = _slack_multiples(row.high - row.low), (row.high, row.high), 1
    qubits = np.append(row.qubits, first_slack + np.arange(len(slack))).astype(np.int64)
    multiples = np.append(row.multiples, slack).astype(float)
    require_at_most(len(qubits) ** 2 // 2, *TERMS)
    u, v = np.triu_indices(len(qubits))
    values = np.where(u == v, multiples[u] - first - second, 2 * multiples[u]) * multiples[v]
    return np.stack([qubits[u], qubits[v]], axis=1), scale * values, scale * first * second, len(slack)


def penalized(problem: Problem, weight: float | None) -> Problem:
    rows = [row for row in rows_of(problem) if row.binds]
    if weight is not None and _checks.real("weight", weight) <= 0:
        raise ValueError(f"weight must be positive, got {weight}")
    if not rows:
        return changed(problem, constraints=(), _rows=())
    weight = _default_weight(problem, rows) if weight is None else float(weight)
    labels, taken, parts = list(problem.variables), set(problem.variables), []
    names = (name for name in map("slack{}".format, itertools.count()) if name not in taken)
    for row in rows:
        *part, slack_count = _violation(row, len(labels))
        labels += itertools.islice(names, slack_count)
        parts.append(part)
    pairs, values, constants = zip(*parts)
    signed = weight if problem.sense == "min" else -weight
    penalty = over_bits(
        labels, np.concatenate(pairs), signed * np.concatenate(values), offset=signed * sum(constants)
    )
    own = hypergraph_of(problem)
    whole = assemble(
        labels,
        Hypergraph.joined(Hypergraph(len(labels), own.starts, own.qubits), hypergraph_of(penalty)),
        np.append(problem.weights, penalty.weights),
        problem.sense,
        problem.offset + penalty.offset,
        [*problem.notes, f"{len(rows):,} constraint(s) became penalties of weight {weight:.6g}"],
        np.append(problem.phase_weights, penalty.weights),
    )
    return changed(whole, name=problem.name, _before_penalties=problem)
