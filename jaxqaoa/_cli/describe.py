"""Problems and solutions, as text and as JSON."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from jaxqaoa._problem.cost import direction, encoding_of, hypergraph_of
from jaxqaoa._problem.problem import Problem, plain
from jaxqaoa._records.record import Json
from jaxqaoa._solutions.solution import Solution, expectation_ratio

_MOST_LABELS_SHOWN, _MOST_STEPS_SHOWN = 40, 10


def printable(text: str) -> str:
    """Escapes control characters, so that users' text cannot send commands to their terminal."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)


def describe_problem(title: str, problem: Problem) -> tuple[list[str], Json]:
    orders = {
        order: int(count) for order, count in enumerate(np.bincount(hypergraph_of(problem).orders)) if count
    }
    by_order = ", ".join(f"{count:,} of order {order}" for order, count in orders.items()) or "none"
    lines = [
        f"{title}: {len(problem.variables):,} variables, {len(problem.weights):,} terms ({by_order})",
        f"  {problem.sense}imised, with offset {problem.offset:.10g}"
        + f", under {len(problem.constraints):,} constraint(s)" * bool(problem.constraints),
        *(f"  note: {text}" for text in problem.notes),
    ]
    return lines, {
        "variables": len(problem.variables),
        "terms": len(problem.weights),
        "terms_by_order": orders,
        "sense": problem.sense,
        "offset": problem.offset,
        "constraints": len(problem.constraints),
        "notes": list(problem.notes),
        "fingerprint": problem.fingerprint,
    }


def named(assignment: Mapping[Hashable, Any]) -> dict[str, Any]:
    """With texts as keys, for JSON."""
    labels = [str(plain(label)) for label in assignment]
    if len(set(labels)) < len(labels):
        labels = [repr(plain(label)) for label in assignment]
    return dict(zip(labels, assignment.values()))


def listed(items: list[str]) -> str:
    rest = len(items) - _MOST_LABELS_SHOWN
    more = f", and {rest:,} more (--json and --out list all)" * (rest > 0)
    return (", ".join(items[:_MOST_LABELS_SHOWN]) or "none") + more


def values_text(assignment: dict[str, Any]) -> str:
    return listed([f"{label}={'?' if value is None else value}" for label, value in assignment.items()])


def describe_solution(solution: Solution, problem: Problem) -> tuple[list[str], Json]:
    assignment, is_decoded = named(solution.assignment), encoding_of(problem) is not None
    ones = [label for label, value in assignment.items() if value == 1]
    lines = [
        f"rounded assignment, with cost {solution.cost:.10g}",
        f"  {values_text(assignment)}" if is_decoded else f"  set to 1: {listed(ones)}",
        f"  found by {solution.found_by}" + f", under {solution.noise}" * bool(solution.noise),
    ]
    if solution.improved:
        has_gained = direction(problem.sense) * (solution.cost - (solution.cost_before_search or 0)) > 0
        change = "improved it" if has_gained else "made it feasible,"
        lines.append(f"  the classical step {change} from {solution.cost_before_search:.10g}")
    lines += ["  it is NOT FEASIBLE"] * (not solution.feasible)
    lines += ["  it is worse than <C>"] * (not solution.reaches_expectation)
    lines += ["  the expectations behind it are APPROXIMATE"] * (not solution.exact)
    optimum, ratio = solution.optimum, solution.ratio
    of_state = expectation_ratio(problem, solution.expectation, optimum, bool(solution.noise))
    if ratio is not None:
        of_mean = (
            ""
            if of_state is None
            else f"; of <C>{' before the first step' * bool(solution.steps)}, {of_state:.6g}"
        )
        lines.append(f"  approximation ratio: {ratio:.6g} of the optimum {optimum:.10g}{of_mean}")
    elif optimum is not None:
        lines.append(f"  optimum: {optimum:.10g}")
    lines += [f"  note: {text}" for text in solution.notes]
    kept = ("cost", "found_by", "improved", "cost_before_search", "reaches_expectation", "feasible", "exact")
    return lines, {
        "assignment": assignment,
        "is_decoded": is_decoded,
        "bits": "".join(map(str, solution.bits.tolist())),
        **{name: getattr(solution, name) for name in kept},
        "optimum": optimum,
        "ratio": ratio,
        "expectation": solution.expectation,
        "expectation_ratio": of_state,
        "notes": list(solution.notes),
    }


def describe_steps(solution: Solution) -> tuple[list[str], list[Json]]:
    steps = [
        step._asdict()
        | {"term": [str(plain(x)) for x in step.term], "eliminated": str(plain(step.eliminated))}
        for step in solution.steps
    ]
    lines = [
        f"  step {number}: {' '.join(f'Z({label})' for label in step['term'])} = {step['sign']:+}, "
        f"from a correlation of {step['correlation']:.4g}"
        for number, step in enumerate(steps[:_MOST_STEPS_SHOWN], 1)
    ]
    rest = len(steps) - _MOST_STEPS_SHOWN
    return lines + [f"  and {rest:,} more steps (--json and --out list all)"] * (rest > 0), steps
