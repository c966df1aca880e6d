"""Problems and solutions, as text and as JSON."""

import numpy as np

from jaxqaoa._problem.cost import direction, hypergraph_of
from jaxqaoa._problem.feasibility import keeps_optimum
from jaxqaoa._problem.problem import Problem, plain
from jaxqaoa._results.record import Record
from jaxqaoa._solutions.solution import Solution, ratio_of

_MOST_LABELS_SHOWN, _MOST_STEPS_SHOWN = 40, 10


def printable(text: str) -> str:
    """Users' text must not steer their terminal."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in text)


def describe_problem(title: str, problem: Problem) -> tuple[list[str], Record]:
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


def describe_solution(solution: Solution, problem: Problem) -> tuple[list[str], Record]:
    labels = [str(plain(label)) for label in solution.assignment]
    if len(set(labels)) < len(labels):
        labels = [repr(plain(label)) for label in solution.assignment]
    assignment = dict(zip(labels, solution.assignment.values()))
    ones = [label for label, value in assignment.items() if value == 1]
    listed = ", ".join(ones[:_MOST_LABELS_SHOWN]) or "none"
    if len(ones) > _MOST_LABELS_SHOWN:
        listed += f", and {len(ones) - _MOST_LABELS_SHOWN:,} more (--json and --out list all)"
    lines = [
        f"rounded assignment, with cost {solution.cost:.10g}",
        f"  set to 1: {listed}",
        f"  found by {solution.found_by}",
    ]
    if solution.improved:
        has_gained = direction(problem.sense) * (solution.cost - (solution.cost_before_search or 0)) > 0
        change = "improved it" if has_gained else "made it feasible,"
        lines.append(f"  the classical step {change} from {solution.cost_before_search:.10g}")
    lines += ["  it is NOT FEASIBLE"] * (not solution.feasible)
    lines += ["  it is worse than <C>"] * (not solution.reaches_expectation)
    lines += ["  the expectations behind it are APPROXIMATE"] * (not solution.exact)
    optimum, ratio, of_state = solution.optimum, solution.ratio, None
    # Under a weak penalty, infeasible states would flatter this ratio.
    if solution.expectation is not None and keeps_optimum(problem):
        of_state = ratio_of(solution.expectation, optimum, problem.sense)
    if ratio is not None:
        of_mean = "" if of_state is None else f"; of <C>, {of_state:.6g}"
        lines.append(f"  approximation ratio: {ratio:.6g} of the optimum {optimum:.10g}{of_mean}")
    elif optimum is not None:
        lines.append(f"  optimum: {optimum:.10g}")
    lines += [f"  note: {text}" for text in solution.notes]
    kept = ("cost", "found_by", "improved", "cost_before_search", "reaches_expectation", "feasible", "exact")
    return lines, {
        "assignment": assignment,
        **{name: getattr(solution, name) for name in kept},
        "optimum": optimum,
        "ratio": ratio,
        "expectation_ratio": of_state,
        "notes": list(solution.notes),
    }


def describe_steps(solution: Solution) -> tuple[list[str], list[Record]]:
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
