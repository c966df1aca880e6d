"""Problems and solutions, as text and as JSON."""

from typing import TYPE_CHECKING

import numpy as np

from jaxqaoa._problem.problem import Problem, plain
from jaxqaoa._results.record import Record

if TYPE_CHECKING:
    from jaxqaoa._rounding import Solution

_MOST_LABELS_SHOWN = 40


def printable(text: str) -> str:
    """Users' text must not steer their terminal."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)


def describe_problem(title: str, problem: Problem) -> tuple[list[str], Record]:
    orders = {
        order: int(count) for order, count in enumerate(np.bincount(problem._hypergraph.orders)) if count
    }
    by_order = ", ".join(f"{count:,} of order {order}" for order, count in orders.items()) or "none"
    lines = [
        f"{title}: {len(problem.variables):,} variables, {len(problem.weights):,} terms ({by_order})",
        f"  {problem.sense}imised, with offset {problem.offset:.10g}",
        *(f"  note: {text}" for text in problem.notes),
    ]
    return lines, {
        "variables": len(problem.variables),
        "terms": len(problem.weights),
        "terms_by_order": orders,
        "sense": problem.sense,
        "offset": problem.offset,
        "notes": list(problem.notes),
        "fingerprint": problem.fingerprint,
    }


def describe_solution(solution: "Solution", expectation: float) -> tuple[list[str], Record]:
    labels = [str(plain(label)) for label in solution.assignment]
    if len(set(labels)) < len(labels):
        labels = [repr(plain(label)) for label in solution.assignment]
    ones = [label for label, bit in zip(labels, solution.bits) if bit]
    listed = ", ".join(ones[:_MOST_LABELS_SHOWN]) or "none"
    if len(ones) > _MOST_LABELS_SHOWN:
        listed += f", and {len(ones) - _MOST_LABELS_SHOWN:,} more (--json and --out list all)"
    lines = [f"rounded assignment, with cost {solution.cost:.10g}", f"  set to 1: {listed}"]
    of_state = expectation / solution.optimum if solution.optimum else None
    if of_state is not None:
        of_optimum = f"{solution.ratio:.6g} of the optimum {solution.optimum:.10g}"
        lines.append(f"  approximation ratio: {of_optimum}; of <C>, {of_state:.6g}")
    return lines, {
        "assignment": dict(zip(labels, solution.bits.tolist())),
        "cost": solution.cost,
        "optimum": solution.optimum,
        "ratio": solution.ratio,
        "expectation_ratio": of_state,
    }
