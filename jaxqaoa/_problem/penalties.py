"""Constraints as penalties."""

import functools
import itertools
import math

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._problem.constraints import Row, RowMatrix
from jaxqaoa._problem.cost import (
    AnyCost,
    Cost,
    Penalties,
    Slack,
    assemble_as,
    changed,
    fixed_of,
    hypergraph_of,
    rows_of,
)
from jaxqaoa._problem.feasibility import remembering, slack_multiples, stated_cost
from jaxqaoa._problem.hypergraph import Hypergraph, terms_over_bits
from jaxqaoa._problem.limits import TERMS, require_at_most

# Rounding errors of a cost, as shares of the objective's summed weights: noted, and refused.
_NOTED_ERROR, _MOST_ERROR = 1e-9, 1e-6


def precision_notes(objective: Cost, weight: float, size: float) -> list[str]:
    """Refuses a penalty that rounds the objective away. `size` adds up its coefficients at weight 1."""
    scale, eps = np.abs(objective.weights).sum() or weight, np.finfo(float).eps
    total = weight * size + scale
    if (error := eps * total) <= _NOTED_ERROR * scale:
        return []
    # Multiples of this power of two add up without rounding. Terms are eighths of the weight.
    grain = 2.0 ** (math.frexp(total)[1] - 48)
    if math.isfinite(total) and not (np.append(objective.weights, weight / 8) % grain).any():
        return []
    if error > _MOST_ERROR * scale:
        raise ValueError(
            f"the penalty's terms add up to {total:.1e}, so rounding would change a cost by up to "
            f"{error:.1e}, beside an objective of size {scale:.3g}; give the constraints a coarser unit or "
            "the penalty a lower weight, or keep the constraints and use GroverMixer"
        )
    return [f"the penalty's terms are so large that rounding may change a cost by {error:.0e}"]


def _is_at_most_one(row: Row) -> bool:
    return (row.low, row.high) == (0, 1) and bool((row.multiples == 1).all())


def _greatest_gain(problem: Cost, rows: list[Row]) -> float:
    """No violation can gain more."""
    terms, sizes = hypergraph_of(problem), np.abs(problem.weights)
    qubits = np.concatenate([row.qubits for row in rows])
    are_counts = all((np.abs(row.multiples) == 1).all() for row in rows) and len(set(qubits)) == len(qubits)
    if are_counts or all(map(_is_at_most_one, rows)):
        # One flip then mends a violation and causes no other.
        gain = 2 * np.bincount(terms.qubits, sizes[terms.owners], terms.qubit_count)[qubits].max()
    else:
        gain = 2 * sizes.sum()
    return float(gain)


def _violation(row: Row, first_slack: int) -> tuple[np.ndarray, np.ndarray, float, int]:
    """A QUBO that is 0 where the row holds and at least 1 elsewhere: pairs, values, constant, slack bits."""
    if _is_at_most_one(row):
        pairs = np.array(list(itertools.combinations(row.qubits, 2)))
        return pairs, np.ones(len(pairs)), 0, 0
    if row.high == row.low + 1:
        # The product of the distances to both bounds needs no slack.
        slack, (first, second), scale = [], (row.low, row.high), 0.5
    else:
        slack, (first, second), scale = slack_multiples(row.high - row.low), (row.high, row.high), 1
    qubits = np.append(row.qubits, first_slack + np.arange(len(slack))).astype(np.int64)
    multiples = np.append(row.multiples, slack).astype(float)
    require_at_most(len(qubits) ** 2 // 2, *TERMS)
    u, v = np.triu_indices(len(qubits))
    values = np.where(u == v, multiples[u] - first - second, 2 * multiples[u]) * multiples[v]
    return np.stack([qubits[u], qubits[v]], axis=1), scale * values, scale * first * second, len(slack)


def penalized(problem: AnyCost, weight: float | None) -> AnyCost:
    rows = [row for row in rows_of(problem) if row.binds]
    if weight is not None and _checks.real("weight", weight) <= 0:
        raise ValueError(f"weight must be positive, got {weight}")
    if not rows:
        return changed(problem, constraints=(), _rows=())
    enough = _greatest_gain(problem, rows)
    weight = (1.125 * enough or 1.0) if weight is None else float(weight)
    labels, taken, parts, slack = list(problem.variables), set(problem.variables), [], []
    names = (name for name in map("slack{}".format, itertools.count()) if name not in taken)
    for row in rows:
        *part, slack_count = _violation(row, len(labels))
        slack += [Slack(row, len(labels))] * bool(slack_count)
        labels += itertools.islice(names, slack_count)
        parts.append(part)
    pairs, values, constants = zip(*parts)
    size = np.abs(np.concatenate(values)).sum() + np.abs(np.array(constants, float)).sum()
    notes = [f"{len(rows):,} constraint(s) became penalties of weight {weight:.6g}"]
    notes += precision_notes(stated_cost(problem), weight, size)
    signed = weight if problem.sense == "min" else -weight
    terms, weights, constant = terms_over_bits(
        len(labels), np.concatenate(pairs), signed * np.concatenate(values)
    )
    penalty = assemble_as(Cost, labels, terms, weights, "min", signed * sum(constants) + constant)
    own = hypergraph_of(problem)
    whole = assemble_as(
        type(problem),
        labels,
        Hypergraph.joined(Hypergraph(len(labels), own.starts, own.qubits), hypergraph_of(penalty)),
        np.append(problem.weights, penalty.weights),
        problem.sense,
        problem.offset + penalty.offset,
        [*problem.notes, *notes],
        np.append(problem.phase_weights, penalty.weights),
    )
    penalties = Penalties(
        changed(problem, constraints=(), _rows=()),
        RowMatrix.of(rows, len(problem.variables)),
        slack,
        functools.partial(penalized, problem, None),
    )
    return remembering(changed(whole, name=problem.name, _fixed=fixed_of(problem)), penalties, weight, enough)
