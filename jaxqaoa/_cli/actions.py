"""What `info`, `evaluate` and `recursive` do with one problem, and what `train` adds to its result."""

import dataclasses
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxqaoa as jq
from jaxqaoa._ansatz.angles import check_point
from jaxqaoa._ansatz.ansatz import describe
from jaxqaoa._ansatz.circuit import Points
from jaxqaoa._ansatz.fixed_angles import misfit
from jaxqaoa._ansatz.noise import described
from jaxqaoa._ansatz.schedules import SCHEDULED
from jaxqaoa._ansatz.stored import angles_for
from jaxqaoa._cli import circuits, extras
from jaxqaoa._cli.describe import describe_problem, describe_solution, describe_steps
from jaxqaoa._errors import InputError, Refusal, TooLargeError
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._evaluation.recording import record_estimate, record_feasibility, record_for
from jaxqaoa._evaluation.source import Source
from jaxqaoa._objectives.named import name_of
from jaxqaoa._problem.problem import Problem
from jaxqaoa._records.record import Json, Record, StoredAnsatz, StoredSolution, as_lists, record_of
from jaxqaoa._results.creating import new_record, problem_summary
from jaxqaoa._results.result import Result, angle_lines, estimate_lines, feasibility_lines
from jaxqaoa._solutions.rounding import known_optimum
from jaxqaoa._solutions.solution import against, record_ratio, warnings_of

_ANGLES = ("gamma", "beta", "alpha", "theta")
_OF_A_POINT = (
    "expectation", "angles", "method", "exact", "warning", "angle_notes", "estimate", "feasible_probability",
    "gradient",
)  # fmt: skip


# A function that gets a run's record once its settings are known. It refuses if the folder cannot take the
# run.
Claim = Callable[[Record], object]


def _unclaimed(_: Record) -> None:
    """Claims nothing. It serves one problem of many, whose common folder has been claimed already."""


class Findings(NamedTuple):
    lines: list[str]
    # What --json prints, beside the problem and the ansatz.
    summary: Json
    record: Record


def _noise_settings(options: SimpleNamespace, problem: Problem) -> Json:
    return {"noise": rates} if (rates := described(circuits.noise_of(options, problem))) else {}


def info(
    problem: Problem, title: str, options: SimpleNamespace, _: Any, claim: Claim = _unclaimed
) -> Findings:
    # The usual default would leave the feasible states.
    is_chosen = problem.constraints and options.ansatz is None
    ansatz = circuits.ansatz_of(options, problem, default="grover" if is_chosen else "qaoa")
    settings = {"method": options.method, "exact": circuits.method_settings(options)["exact"]}
    settings |= _noise_settings(options, problem) | ({"devices": options.devices} if options.devices else {})
    record = new_record("info", problem_summary(problem), {"ansatz": str(ansatz)} | settings)
    record.ansatz = StoredAnsatz.of(describe(ansatz))
    claim(record)
    lines, summary = describe_problem(title, problem)
    remark = ", which keeps the constraints; train takes it with --ansatz grover, or else --penalized"
    lines.append(f"ansatz: {ansatz}{remark if is_chosen else ''}")
    lines += [f"noise: {record.noise_name}"] * bool(record.noise_name)
    try:
        plan = circuits.plan_of(options, problem, ansatz)
    except Refusal as refusal:
        if not (isinstance(refusal, TooLargeError) or problem.constraints):
            raise
        summary |= {"method": None, "plan": None, "refusal": str(refusal)}
        lines.append(str(refusal))
        record.error = str(refusal)
    else:
        summary |= {"method": plan.method, "exact": plan.exact, "plan": dataclasses.asdict(plan)}
        lines.append(str(plan))
    record.json |= summary
    return Findings(lines, summary, record)


def typed_angles(options: SimpleNamespace) -> Points:
    return {name: np.array(x) for name in _ANGLES if (x := getattr(options, name))}


def _angles(evaluator: Evaluator, options: SimpleNamespace, given: Any) -> Points:
    shapes, source = evaluator.angle_shapes, source_of(evaluator)
    if options.fixed_angles:
        if given or source.circuit.known_angles() is None or source.circuit.layers:
            raise InputError(
                "--fixed-angles needs standard QAOA of depth 1 to 10, and takes no --angles or --schedule"
            )
        known = source.circuit.known_angles() or {}
        given = {name: np.broadcast_to(x, shapes[name][::-1]).T for name, x in known.items()}
    angles = dict(angles_for(source.circuit, given or {}, "--angles"))
    for name, values in typed_angles(options).items():
        if name not in shapes:
            raise InputError(f"--{name} does not apply: {evaluator.ansatz} takes {', '.join(shapes)}")
        if len(values) != shapes[name][0]:
            each = (
                f"for {evaluator.ansatz.schedule}"
                if source.circuit.layers and name in SCHEDULED
                else "one per layer"
            )
            raise InputError(f"--{name} needs {shapes[name][0]} number(s), {each}, got {len(values)}")
        angles[name] = np.broadcast_to(values, shapes[name][::-1]).T
    if missing := [f"--{name}" for name in shapes if name not in angles]:
        raise InputError(f"{evaluator.ansatz} needs {' and '.join(missing)}, or --angles")
    return check_point(angles, shapes)


def _angle_notes(source: Source, options: SimpleNamespace) -> list[str]:
    circuit, is_fixed = source.circuit, options.fixed_angles and not (options.gamma and options.beta)
    # For Grover's search and for the regular tree, the fixed angles are exactly the best ones.
    if not is_fixed or circuit.family != "product" or circuit.stands_for:
        return []
    return [note] if (note := misfit(circuit.problem, circuit.depth)) else []


def evaluate(problem: Problem, title: str, options: SimpleNamespace, given: Any) -> Findings:
    """Evaluates one problem of many, for a row of the table."""
    evaluator = circuits.compiled(options, problem, given, typed_angles(options))
    outcome = evaluated(evaluator, options, given)
    record_ratio(outcome.record, problem, known_optimum(evaluator))
    return outcome


def evaluated(
    evaluator: Evaluator, options: SimpleNamespace, given: Any, claim: Claim = _unclaimed
) -> Findings:
    angles = _angles(evaluator, options, given)
    extras.require_possible(evaluator, options)
    source = source_of(evaluator)
    claim(
        record := record_for("evaluate", source, {"angles": as_lists(angles), "gradient": options.gradient})
    )
    value, gradient = (
        evaluator.value_and_grad(angles) if options.gradient else (evaluator.expectation(angles), {})
    )
    if not np.isfinite(number := float(value)):
        raise InputError(f"the angles are too large for {options.precision}")
    plan = evaluator.plan
    record.expectation, record.angles = number, as_lists(angles)
    if notes := _angle_notes(source, options):
        record.angle_notes = notes
    record_estimate(record, source, angles)
    record_feasibility(record, source, angles)
    lines = [f"{number:.6f}" if 1e3 <= abs(number) < 1e12 else f"{number:.10g}"]
    lines += (
        [f"APPROXIMATE: {plan.caveat}"] * (not plan.exact)
        + [f"under noise: {record.noise_name}"] * bool(record.noise_name)
        + estimate_lines(record)
        + feasibility_lines(record)
    )
    if gradient:
        record.gradient = as_lists(gradient)
        lines += ["gradient:", *angle_lines(jax.device_get(gradient))]
    shot_lines, shots = extras.shots_of(evaluator, angles, options)
    lines += shot_lines + extras.write_circuit(evaluator, angles, options)
    record.update(shots)
    return Findings(lines, record.subset(*_OF_A_POINT, *extras.KEYS), record)


def objective_settings(options: SimpleNamespace) -> Json:
    """The usual objective is not stored."""
    name = name_of(getattr(options, "objective", None))
    return {} if name == "expectation" else {"objective": name}


def recursive(
    problem: Problem, title: str, options: SimpleNamespace, _: Any, claim: Claim = _unclaimed
) -> Findings:
    ansatz = circuits.ansatz_of(options, problem)
    effort = {name: getattr(options, name) for name in ("cutoff", "seed", "starts", "steps")}
    settings = (
        effort | {"ansatz": describe(ansatz), "precision": options.precision} | objective_settings(options)
    )
    settings |= _noise_settings(options, problem)
    claim(
        record := new_record(
            "recursive", problem_summary(problem), settings | circuits.method_settings(options)
        )
    )
    solution = jq.recursive(
        problem, ansatz, **effort, objective=options.objective, **circuits.planning(options, problem)
    )
    if options.optimum is not None:
        solution = against(solution, problem, options.optimum)
    lines, stored = describe_solution(solution, problem)
    step_lines, steps = describe_steps(solution)
    record.solution, record.cost, record.steps = StoredSolution.of(stored), solution.cost, steps
    record.exact, record.method = solution.exact, solution.method
    if warnings := warnings_of(solution):
        record.warning = warnings[0]
    summary = record.subset("solution", "cost", "steps", "exact", "method", "warning")
    return Findings(lines + step_lines, summary, record)


def round_trained(evaluator: Evaluator, result: Result, options: SimpleNamespace) -> list[str]:
    """Adds the assignment and any shots to the result's record.

    Returns their lines, or the reason for none.
    """
    lines, shots = extras.shots_of(evaluator, result.angles, options)
    record = record_of(result)
    for key in extras.KEYS if shots.shots else ():
        record.json.pop(key, None)
    record.update(shots)
    optimum = record.optimum if options.optimum is None else options.optimum
    try:
        solution = jq.round_solution(evaluator, result.angles, optimum, seed=options.seed)
    except TooLargeError as refusal:
        return [*lines, f"no assignment was rounded, because {refusal}"]
    rounded, stored = describe_solution(solution, evaluator.problem)
    record.solution = StoredSolution.of(stored)
    return rounded + lines


def round_once(evaluator: Evaluator, result: Result, options: SimpleNamespace) -> None:
    """`round_trained`, unless a stored result has all that it would add."""
    record = record_of(result)
    if not record.solution or options.shots not in (None, record.shot_summary.get("shots")):
        round_trained(evaluator, result, options)
