"""An assignment, and how it compares with the optimum."""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.noise import Noise
from jaxqaoa._errors import InputError
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._problem import diagonal
from jaxqaoa._problem.constraints import INFEASIBLE
from jaxqaoa._problem.cost import direction, hypergraph_of, rows_of, without_offset
from jaxqaoa._problem.encoding import Assignment
from jaxqaoa._problem.feasibility import (
    keeps_optimum,
    meets_constraints,
    penalty_layers,
    stated_cost,
    true_costs,
    with_best_slack,
)
from jaxqaoa._problem.hypergraph import bits_of
from jaxqaoa._problem.problem import Problem
from jaxqaoa._records.record import Outcome, says_unreliable

MOST_ENUMERATED = 24


class FixedTerm(NamedTuple):
    """A step of recursive QAOA, which imposed `Z_term = sign`.

    Args:
        term: The labels of one or two variables.
        sign: The sign that the term was fixed to, +1 or -1.
        eliminated: The variable that was removed.
        correlation: `<Z_term>` in the trained state.
        expectation: `<C>` of the problem as it stood before this step.

    >>> [step.sign for step in jq.recursive(jq.maxcut(nx.cycle_graph(10))).steps]
    [-1, -1]
    """

    term: tuple[Hashable, ...]
    sign: int
    eliminated: Hashable
    correlation: float
    expectation: float


@dataclass(frozen=True, eq=False)
class Solution:
    """One assignment, which `round_solution` or `recursive` returns.

    Args:
        bits: One bit per qubit.
        assignment: The same assignment as `problem.decode(bits)` gives it.
        cost: Its cost. That includes penalties only if it is infeasible.
        optimum: The best feasible cost, if it is known.
        ratio: `cost / optimum`, if that is a meaningful measure of quality.
        found_by: How it was found, in words.
        improved: Whether a classical search improved it.
        cost_before_search: The cost before that search, if there was one.
        expectation: `<C>` of the state. For recursive QAOA, it is that before the first step.
        reaches_expectation: Whether the assignment is at least as good as `expectation`.
        feasible: Whether it meets all constraints, including those that became penalties.
        exact: Whether the expectations that led to it were exact.
        steps: The terms that recursive QAOA fixed.
        notes: Remarks on an unreliable approximation, a penalty that is too weak, or a given optimum that the
            assignment beats.
        method: The name of the method that computed the expectations.
        noise: The noise under which they were computed.

    >>> solution = jq.recursive(jq.maxcut(nx.path_graph(3)))
    >>> solution.cost, solution.ratio, len(solution.assignment)
    (2.0, 1.0, 3)
    """

    bits: np.ndarray
    assignment: dict[Hashable, int]
    cost: float
    optimum: float | None
    ratio: float | None
    found_by: str = ""
    improved: bool = False
    cost_before_search: float | None = None
    expectation: float | None = None
    reaches_expectation: bool = True
    feasible: bool = True
    exact: bool = True
    steps: tuple[FixedTerm, ...] = ()
    notes: tuple[str, ...] = ()
    method: str | None = None
    noise: Noise | None = None

    def __repr__(self) -> str:
        parts = [f"cost={self.cost:.10g}", f"found_by={self.found_by!r}"]
        parts += [] if self.ratio is None else [f"ratio={self.ratio:.6g}"]
        parts += ["improved=True"] * self.improved
        parts += [
            f"{name}=False"
            for name in ("reaches_expectation", "feasible", "exact")
            if not getattr(self, name)
        ]
        parts += [f"noise={self.noise}"] * bool(self.noise)
        parts += [f"notes={self.notes}"] * bool(self.notes)
        return f"Solution({', '.join(parts)}, assignment={_checks.brief(self.assignment)})"


def ratio_of(cost: float, optimum: float | None, sense: str) -> float | None:
    """None unless both have one sign, and a gain is positive."""
    if not optimum or cost / optimum < 0 or (sense == "max" and optimum < 0):
        return None
    return cost / optimum


def expectation_ratio(
    problem: Problem, expectation: float | None, optimum: float | None, is_noisy: bool
) -> float | None:
    # Under a weak penalty, or constraints that noise breaks, infeasible states would inflate the ratio.
    has_ratio = expectation is not None and keeps_optimum(problem) and not (is_noisy and problem.constraints)
    return ratio_of(expectation or 0.0, optimum, problem.sense) if has_ratio else None


def record_ratio(outcome: Outcome, problem: Problem, optimum: float | None) -> None:
    outcome.optimum, outcome.expectation_ratio = (
        optimum,
        expectation_ratio(problem, outcome.expectation, optimum, bool(outcome.settings.noise)),
    )


def beaten_note(problem: Problem, cost: float, optimum: float | None) -> str | None:
    """A note if the cost of a feasible state beats the optimum, which may have been typed with ten digits."""
    size = np.abs(problem.weights).sum()
    rounding = 100 * np.finfo(float).eps * (size + abs(problem.offset)) + 1e-9 * min(size, abs(cost))
    if optimum is None or direction(problem.sense) * (cost - optimum) <= rounding:
        return None
    return f"the optimum given, {optimum:.10g}, is wrong: a state of cost {cost:.10g} beats it"


def warnings_of(solution: Solution) -> list[str]:
    """The warnings about the approximation that the solution came from."""
    return list(filter(says_unreliable, solution.notes))


def against(solution: Solution, problem: Problem, optimum: float | None) -> Solution:
    """The solution, measured against this optimum."""
    notes = [*warnings_of(solution), *(layer.warning for layer in penalty_layers(problem))]
    ratio = None
    if solution.feasible:
        ratio = ratio_of(solution.cost, optimum, problem.sense)
        notes.append(beaten_note(problem, solution.cost, optimum))
    return dataclasses.replace(solution, optimum=optimum, ratio=ratio, notes=tuple(filter(None, notes)))


def true_cost(problem: Problem, bits: np.ndarray) -> float:
    """With penalties only if the state is infeasible."""
    stated = stated_cost(problem)
    if meets_constraints(problem, bits[None])[0]:
        return float(stated.cost(bits[: len(stated.variables)]))
    return float(problem.cost(bits))


def solution_of(problem: Problem, bits: np.ndarray, optimum: float | None, **details: Any) -> Solution:
    cost, feasible = true_cost(problem, bits), bool(meets_constraints(problem, bits[None])[0])
    assignment = Assignment(problem.decode(bits), dict(zip(problem.variables, bits.tolist())))
    solution = Solution(bits.astype(np.int8), assignment, cost, None, None, feasible=feasible, **details)
    return against(solution, problem, optimum)


def best_of(problem: Problem, candidates: np.ndarray) -> np.ndarray:
    """The best feasible one, if there is any, with its slack bits put right."""
    if all(row.qubits.max(initial=-1) < len(stated_cost(problem).variables) for row in rows_of(problem)):
        candidates = with_best_slack(problem, candidates)
    gains = direction(problem.sense) * true_costs(problem, candidates)
    return candidates[np.lexsort((-gains, ~meets_constraints(problem, candidates)))[0]]


def is_enumerable(problem: Problem) -> bool:
    return len(stated_cost(problem).variables) <= MOST_ENUMERATED


def _gains(problem: Problem) -> Iterator[tuple[int, np.ndarray]]:
    """Blocks of all states: the first one's index, and values that are larger where the cost is better."""
    count, weights = len(problem.variables), direction(problem.sense) * problem.weights
    blocks = diagonal.stream(hypergraph_of(problem), [weights], np.ones((count, 2)))
    return ((first, values) for first, (values,), _ in blocks)


def best_bits(problem: Problem) -> np.ndarray:
    """A feasible optimum, by visiting all states."""
    stated = stated_cost(problem)
    count, best = len(stated.variables), -np.inf

    def completed(states: np.ndarray) -> np.ndarray:
        return with_best_slack(problem, bits_of(states, count))

    # Under a penalty that is strong enough, the best state of all is feasible.
    if len(problem.variables) == count and keeps_optimum(problem):
        state = max((gains.max(), first + gains.argmax()) for first, gains in _gains(problem))[1]
        if meets_constraints(problem, bits := completed(np.array([state])))[0]:
            return bits[0]
    for first, gains in _gains(stated):
        better = np.flatnonzero(gains > best)
        for states in np.array_split(better[np.argsort(-gains[better])], len(better) // 2**15 + 1):
            if (is_met := meets_constraints(problem, completed(first + states))).any():
                state, best = first + states[is_met][0], gains[states[is_met][0]]
                break
    if best == -np.inf:
        raise InputError(INFEASIBLE)
    return completed(np.array([state]))[0]


def reaches_goal(problem: Problem, bits: np.ndarray, goal: float) -> bool:
    """`goal` is without the offset."""
    slack = 100 * np.finfo(float_type()).eps * np.abs(problem.weights).sum()
    own = without_offset(problem).cost(bits)
    if not keeps_optimum(problem):
        # An unbalanced penalty does not vanish on feasible states.
        own = true_costs(problem, bits[None])[0] + stated_cost(problem).offset - problem.offset
    return bool(direction(problem.sense) * (own - goal) >= -slack)
