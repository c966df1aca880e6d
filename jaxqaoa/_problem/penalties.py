"""Constraints as penalties."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._errors import InputError, Refusal
from jaxqaoa._problem.constraints import Constraint, Row, RowMatrix, without_unit
from jaxqaoa._problem.cost import (
    AnyCost,
    Cost,
    Penalties,
    Slack,
    assemble_as,
    changed,
    encoding_of,
    hypergraph_of,
    rows_of,
)
from jaxqaoa._problem.encoding import capped_powers
from jaxqaoa._problem.feasibility import remembering, stated_cost
from jaxqaoa._problem.hypergraph import Hypergraph, terms_over_bits
from jaxqaoa._problem.limits import TERMS, require_at_most

# Up to this many bits, a row's least violation is found by listing its sums.
_MOST_LISTED_BITS = 20
_UNBALANCED = "the penalty is unbalanced, so the optimum may have moved"
# Rounding errors of a cost, as shares of the objective's summed weights. The first gives a note, and the
# second a refusal.
_NOTED_ERROR, _MOST_ERROR = 1e-9, 1e-6


class _Penalty(NamedTuple):
    """`constant + Σ value x_u x_v`."""

    pairs: np.ndarray
    values: np.ndarray
    constant: float

    @property
    def size(self) -> float:
        return float(np.abs(self.values).sum() + abs(self.constant))

    def times(self, factor: float) -> "_Penalty":
        return _Penalty(self.pairs, factor * self.values, factor * self.constant)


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
        raise InputError(
            f"the penalty's terms add up to {total:.1e}, so rounding would change a cost by up to "
            f"{error:.1e}, beside an objective of size {scale:.3g}; give the constraints a coarser unit or "
            "the penalty a lower weight, pass unbalanced=(a, b), or keep the constraints and use GroverMixer"
        )
    return [f"the penalty's terms are so large that rounding may change a cost by {error:.0e}"]


def _is_at_most_one(row: Row) -> bool:
    return (row.low, row.high) == (0, 1) and bool((row.multiples == 1).all())


def _greatest_gain(problem: Cost, rows: list[Row]) -> float:
    """A bound on what any violation can gain."""
    terms, sizes = hypergraph_of(problem), np.abs(problem.weights)
    qubits = np.concatenate([row.qubits for row in rows])
    are_counts = all((np.abs(row.multiples) == 1).all() for row in rows) and len(set(qubits)) == len(qubits)
    if len(rows) == sum(row.binds for row in rows_of(problem)) and (
        are_counts or all(map(_is_at_most_one, rows))
    ):
        # One flip then removes a violation and causes no other.
        gain = 2 * np.bincount(terms.qubits, sizes[terms.owners], terms.qubit_count)[qubits].max()
    else:
        gain = 2 * sizes.sum()
    return float(gain)


def _product(qubits: np.ndarray, multiples: np.ndarray, first: float, second: float) -> _Penalty:
    """`(s - first)(s - second)` for `s = Σ multiples × bits`."""
    require_at_most(len(qubits) ** 2 // 2, *TERMS)
    u, v = np.triu_indices(len(qubits))
    values = np.where(u == v, multiples[u] - first - second, 2 * multiples[u]) * multiples[v]
    return _Penalty(np.stack([qubits[u], qubits[v]], axis=1), values, float(first) * second)


def _least_violation(row: Row) -> float:
    """The least violation, in the row's multiples. It is taken as 1 unless the row has few bits."""
    if len(row.qubits) > _MOST_LISTED_BITS:
        return 1
    sums = functools.reduce(lambda sums, x: np.append(sums, sums + x), row.multiples, np.zeros(1, np.int64))
    return float(np.maximum(sums - row.high, row.low - sums)[~row.holds(sums)].min())


def _violation(constraint: Constraint, row: Row, first_slack: int) -> tuple[_Penalty, int]:
    """A polynomial that is 0 where the row holds and at least 1 elsewhere, and its slack bits."""
    if not row.has_unit:
        if constraint.low == constraint.high and len(row.qubits) <= _MOST_LISTED_BITS:
            middle = (row.low + row.high) / 2
            square = _product(row.qubits, row.multiples.astype(float), middle, middle)
            return square.times(_least_violation(row) ** -2), 0
        ways = "pass unbalanced=(a, b), " * (constraint.low != constraint.high)
        raise InputError(
            f"{without_unit(constraint, 'an exact penalty needs')}; round them to a few decimals, {ways}"
            "or keep the constraint and use GroverMixer"
        )
    if _is_at_most_one(row):
        pairs = np.array(list(itertools.combinations(row.qubits, 2)))
        return _Penalty(pairs, np.ones(len(pairs)), 0), 0
    if row.high == row.low + 1:
        # The product of the distances to both bounds needs no slack.
        return _product(row.qubits, row.multiples.astype(float), row.low, row.high).times(0.5), 0
    slack = capped_powers(row.high - row.low)
    qubits = np.append(row.qubits, first_slack + np.arange(len(slack))).astype(np.int64)
    return _product(qubits, np.append(row.multiples, slack).astype(float), row.high, row.high), len(slack)


def _unbalanced(problem: Cost, constraint: Constraint, linear: float, quadratic: float) -> list[_Penalty]:
    """`-a h + b h²` in the constraint's own units, for each bound that a state can break."""
    place = {
        label: index for index, label in enumerate(problem.variables) if label in constraint.coefficients
    }
    qubits, parts = np.array([place[label] for label in constraint.coefficients]), []
    for sign, bound in ((1, constraint.high), (-1, constraint.low)):
        values = sign * np.array(list(constraint.coefficients.values()))
        if bound is not None and np.maximum(values, 0).sum() > (limit := sign * bound):
            parts.append(_product(qubits, values, limit, limit).times(quadratic))
            parts.append(_Penalty(np.stack([qubits] * 2, axis=1), values, -limit).times(linear))
    return parts


def _kept_positions(problem: Cost, keep: Any) -> set[int]:
    constraints, positions = problem.constraints, set[int]()
    keep = [keep] if isinstance(keep, Constraint) else keep
    _checks.instance("keep", keep, Iterable, "a list of the problem's constraints, or of their positions")
    wanted = set()
    for each in keep:
        if isinstance(each, Constraint):
            wanted.add(each)
        elif (type(each) is int or isinstance(each, np.integer)) and 0 <= each < len(constraints):
            positions.add(int(each))
        else:
            expected = f"constraints, or positions among the problem's {len(constraints)}, from 0"
            raise InputError(f"keep must hold {expected}; got {_checks.brief(each)}")
    if wanted and (foreign := wanted - set(constraints)):
        raise InputError(f"keep must hold the problem's own constraints, got {foreign.pop()}")
    return positions | {index for index, each in enumerate(constraints if wanted else ()) if each in wanted}


def _weights(weight: Any, count: int) -> list[float | None]:
    is_one = weight is None or isinstance(weight, str) or np.ndim(weight) == 0
    weights = [weight] * max(count, 1) if is_one else list(weight)
    if not is_one and len(weights) != count:
        raise InputError(
            f"weight must be one number, or one for each of the {count} constraints, got {len(weights)}"
        )
    for each in weights[: 1 if is_one else None]:
        if each is not None and _checks.real("weight", each) <= 0:
            raise InputError(f"weight must be positive, got {each}")
    return [each if each is None else float(each) for each in weights]


def _with_penalty(problem: AnyCost, labels: Sequence, parts: list[_Penalty], notes: list[str]) -> AnyCost:
    pairs, values, constants = zip(*parts)
    sign, own = 1 if problem.sense == "min" else -1, hypergraph_of(problem)
    terms, weights, constant = terms_over_bits(
        len(labels), np.concatenate(pairs), sign * np.concatenate(values)
    )
    penalty = assemble_as(Cost, labels, terms, weights, "min", sign * sum(constants) + constant)
    return assemble_as(
        type(problem),
        labels,
        Hypergraph.joined(Hypergraph(len(labels), own.starts, own.qubits), hypergraph_of(penalty)),
        np.append(problem.weights, penalty.weights),
        problem.sense,
        problem.offset + penalty.offset,
        [*problem.notes, *notes],
        np.append(problem.phase_weights, penalty.weights),
    )


def _at_one_weight(parts: list[_Penalty], weights: list[float]) -> list[_Penalty]:
    """Equal weights multiply the sum of the constants, so that stored fingerprints keep their last bit."""
    scaled = [part.times(weight) for part, weight in zip(parts, weights)]
    if len(set(weights)) != 1:
        return scaled
    total = weights[0] * sum(part.constant for part in parts)
    return [part._replace(constant=total * (index == 0)) for index, part in enumerate(scaled)]


def _exact_penalties(
    problem: Cost, indices: list[int], weights: list[float]
) -> tuple[list[_Penalty], list[Slack], int, list[str]]:
    """For these constraints: the penalties, their slack, the number of all qubits, and notes."""
    rows, count, parts, slack = rows_of(problem), len(problem.variables), [], []
    for index in indices:
        part, slack_count = _violation(problem.constraints[index], rows[index], count)
        slack += [Slack(rows[index], count)] * bool(slack_count)
        count += slack_count
        parts.append(part)

    def notes() -> list[str]:
        size = sum(part.size * weight for part, weight in zip(parts, weights)) / min(weights)
        return precision_notes(stated_cost(problem), min(weights), size)

    span = " to ".join(f"{x:.6g}" for x in sorted({min(weights), max(weights)}))
    head = f"{len(indices):,} constraint(s) became penalties of weight {span}"
    try:
        found = notes()
    except Refusal:
        # Real prices seldom exceed a bound by just one unit, and only the least violation has to cost the
        # weight.
        least = [
            _least_violation(rows[index]) if rows[index].high != rows[index].low + 1 else 1
            for index in indices
        ]
        parts = [part.times(x**-2) if rows[k].has_unit else part for part, x, k in zip(parts, least, indices)]
        found = notes()
    return _at_one_weight(parts, weights), slack, count, [head, *found]


def penalized(problem: AnyCost, weight: Any, unbalanced: Any = None, keep: Any = ()) -> AnyCost:
    constraints, rows, kept = problem.constraints, rows_of(problem), sorted(_kept_positions(problem, keep))
    given = _weights(weight, len(constraints))
    if unbalanced is not None:
        unbalanced = _checks.real_array("unbalanced", unbalanced)
        if unbalanced.shape != (2,) or (unbalanced < 0).any() or not unbalanced.any():
            raise InputError(
                f"unbalanced must be (a, b), neither negative nor both 0, got {unbalanced.tolist()}"
            )
    staying = {"constraints": tuple(constraints[k] for k in kept), "_rows": tuple(rows[k] for k in kept)}
    moving = sorted({index for index, row in enumerate(rows) if row.binds} - set(kept))
    if not moving:
        return changed(problem, **staying)
    exact = [k for k in moving if unbalanced is None or constraints[k].low == constraints[k].high]
    loose, enough = sorted(set(moving) - set(exact)), _greatest_gain(problem, [rows[k] for k in moving])
    weights = [given[index] or 1.125 * enough or 1.0 for index in exact]
    parts, slack, count, notes = (
        _exact_penalties(problem, exact, weights) if exact else ([], [], len(problem.variables), [])
    )
    if loose:
        rough = [part for k in loose for part in _unbalanced(problem, constraints[k], *unbalanced)]
        notes += [f"{len(loose):,} inequalities became unbalanced penalties"]
        notes += precision_notes(stated_cost(problem), 1, sum(part.size for part in rough))
        notes += ["weight does not apply to them"] * any(given[k] for k in loose) + [_UNBALANCED]
        parts += rough
    elif unbalanced is not None:
        notes.append("no inequality was left for the unbalanced form")

    taken = set(problem.variables)
    names = (name for name in map("slack{}".format, itertools.count()) if name not in taken)
    labels = [*problem.variables, *itertools.islice(names, count - len(taken))]
    whole = _with_penalty(problem, labels, parts, notes)
    whole = changed(whole, name=problem.name, _encoding=encoding_of(problem), **staying)
    penalties = Penalties(
        changed(problem, constraints=(), _rows=()),
        RowMatrix.of([rows[index] for index in moving], len(problem.variables)),
        slack,
        None if loose else functools.partial(penalized, problem, None, None, kept),
    )
    if loose:
        return changed(
            whole, _penalties=dataclasses.replace(penalties, keeps_optimum=False, warning=_UNBALANCED)
        )
    return remembering(whole, penalties, min(weights), enough)
