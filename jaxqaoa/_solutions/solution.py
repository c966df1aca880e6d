"""An assignment, and how it compares with the optimum."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._methods import diagonal
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._problem.problem import Problem, direction, hypergraph_of, meets_constraints

MOST_ENUMERATED = 24


class Fixed(NamedTuple):
    """A step of recursive QAOA: it imposed `Z_term = sign`, and so `eliminated` one variable."""

    term: tuple[Hashable, ...]
    sign: int
    eliminated: Hashable
    correlation: float
    # `<C>` of the problem as it stood before this step.
    expectation: float


@dataclass(frozen=True, eq=False)
class Solution:
    """One assignment with its true `cost`, and what it was `found_by`.

    If a classical search `improved` it, `cost_before_search` is what the state alone gave. `ratio` is
    `cost / optimum`, where the optimum is known and the quotient is a measure of quality.
    """

    bits: np.ndarray
    assignment: dict[Hashable, int]
    cost: float
    optimum: float | None
    ratio: float | None
    found_by: str = ""
    improved: bool = False
    cost_before_search: float | None = None
    # `<C>` of the state, and whether the assignment is at least as good.
    expectation: float | None = None
    reaches_expectation: bool = True
    feasible: bool = True
    # Whether the expectations behind it were exact.
    exact: bool = True
    steps: tuple[Fixed, ...] = ()

    def __repr__(self) -> str:
        parts = [f"cost={self.cost:.10g}", f"found_by={self.found_by!r}"]
        parts += [] if self.ratio is None else [f"ratio={self.ratio:.6g}"]
        parts += ["improved=True"] * self.improved
        parts += [
            f"{name}=False"
            for name in ("reaches_expectation", "feasible", "exact")
            if not getattr(self, name)
        ]
        return f"Solution({', '.join(parts)}, assignment={_checks.brief(self.assignment)})"


def ratio_of(cost: float, optimum: float | None, sense: str) -> float | None:
    """None unless both have one sign, and a gain is positive."""
    if not optimum or cost / optimum < 0 or (sense == "max" and optimum < 0):
        return None
    return cost / optimum


def solution_of(problem: Problem, bits: np.ndarray, optimum: float | None, **details: Any) -> Solution:
    cost, feasible = float(problem.cost(bits)), bool(meets_constraints(problem, bits))
    ratio = ratio_of(cost, optimum, problem.sense) if feasible else None
    assignment = dict(zip(problem.variables, bits.tolist()))
    return Solution(bits.astype(np.int8), assignment, cost, optimum, ratio, feasible=feasible, **details)


def is_enumerable(problem: Problem) -> bool:
    return len(problem.variables) <= MOST_ENUMERATED and len(problem.weights) <= 5000


def best_bits(problem: Problem) -> np.ndarray:
    """An optimum of a problem without constraints, by visiting all states."""
    count, weights = len(problem.variables), direction(problem.sense) * problem.weights
    blocks = diagonal.stream(hypergraph_of(problem), [weights], np.ones((count, 2)))
    state = max((values.max(), first + values.argmax()) for first, (values,), _ in blocks)[1]
    return diagonal.bits_of(np.array([state]), count)[0]


def reaches_goal(problem: Problem, bits: np.ndarray, goal: float) -> bool:
    slack = 100 * np.finfo(float_type()).eps * (abs(problem.offset) + np.abs(problem.weights).sum())
    return bool(direction(problem.sense) * (problem.cost(bits) - goal) >= -slack)
