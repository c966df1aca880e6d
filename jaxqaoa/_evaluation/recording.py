"""What a result records of the evaluator that computed it."""

from collections.abc import Sequence

import numpy as np

from jaxqaoa._ansatz.ansatz import describe
from jaxqaoa._ansatz.circuit import Points
from jaxqaoa._ansatz.noise import described
from jaxqaoa._ansatz.stored import labels_of
from jaxqaoa._evaluation.source import Source
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._records.record import BY_PROBLEM, Json, Outcome, Record, StoredEstimate, digest
from jaxqaoa._results.creating import new_record, problem_summary


def record_for(kind: str, source: Source, settings: Json) -> Record:
    """Starts the record of a result. `settings` holds everything else that decides the result."""
    circuit, plan, problem = source.circuit, source.plan, problem_summary(source.circuit.problem)
    if circuit.stands_for:
        problem.fingerprint, problem.name = circuit.stands_for.fingerprint, circuit.stands_for.name
    if source.members:
        problem.problems = len(source.members)
    if source.is_penalized:
        problem.penalized = True
    common = {"ansatz": describe(circuit.ansatz), "method": plan.method, "precision": float_type().name}
    record = new_record(kind, problem, common | plan.options | {"exact": plan.exact} | settings)
    record_plan(record, source)
    if labels := labels_of(circuit):
        record.labels = labels
    return record


def noise_settings(sources: Sequence[Source]) -> Json:
    """Nothing without noise, and a digest if the problems differ in it."""
    each = [described(source.circuit.noise) for source in sources]
    if any(rates != each[0] for rates in each):
        return {"noise": {BY_PROBLEM: digest(*(source.circuit.noise_rates for source in sources))}}
    return {"noise": each[0]} if each[0] else {}


def record_plan(outcome: Outcome, source: Source) -> None:
    plan = source.plan
    outcome.method, outcome.exact = plan.method, plan.exact
    outcome.settings.json |= noise_settings(source.parts)
    for name in ("caveat", "cyclic_share", "warning"):
        if getattr(plan, name) is not None:
            setattr(outcome, name, getattr(plan, name))


def record_estimate(outcome: Outcome, source: Source, angles: Points) -> None:
    """The error bar at a result's point, if its method is inexact and has one."""
    if source.estimates_error:
        estimate = source.estimate({name: np.asarray(x, float) for name, x in angles.items()})
        outcome.estimate = StoredEstimate(
            value=estimate.value, error=estimate.error, notes=list(estimate.notes)
        )


def record_feasibility(outcome: Outcome, source: Source, angles: Points) -> None:
    if source.may_be_infeasible:
        point = {name: np.asarray(x, float) for name, x in angles.items()}
        outcome.feasible_probability = source.feasible_probability(point)


def left_open(source: Source) -> set[str]:
    """Exact methods agree, so a run may resume by the one that "auto" now prefers."""
    return {"method"} if source.parts[0].spec.method is None else set()
