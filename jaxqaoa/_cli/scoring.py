"""`jaxqaoa score`."""

import dataclasses
import math
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import jaxqaoa as jq
from jaxqaoa._ansatz.ansatz import describe
from jaxqaoa._ansatz.scales import per_qubit_sums
from jaxqaoa._ansatz.stored import matched
from jaxqaoa._cli import circuits
from jaxqaoa._cli.describe import describe_solution, named
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.evaluator import source_of
from jaxqaoa._evaluation.recording import record_plan
from jaxqaoa._formats.counts import read_counts
from jaxqaoa._problem.cost import hypergraph_of
from jaxqaoa._problem.problem import Problem
from jaxqaoa._records.record import Arrays, Record, StoredAnsatz, StoredSolution, record_of
from jaxqaoa._results.creating import new_record, problem_summary
from jaxqaoa._results.result import Result
from jaxqaoa._results.score import StoredScore
from jaxqaoa._solutions.solution import against


def _noise(problem: Problem, options: SimpleNamespace, given: Any) -> jq.Noise | None:
    """The noise of --noise, or else that of the result, without the readout errors if those are corrected."""
    noise = circuits.noise_of(options, problem)
    if options.noise is None and isinstance(given, Result) and record_of(given).settings.noise:
        is_by_qubit = (noise := given.noise) is None or any(map(np.ndim, vars(noise).values()))
        if is_by_qubit and record_of(given).problem.fingerprint != problem.fingerprint:
            raise InputError("--angles has the noise of another problem's qubits; give --noise")
    return dataclasses.replace(noise, readout=0) if noise and any(options.readout or ()) else noise


def _predicted(
    problem: Problem, options: SimpleNamespace, given: Any, score: jq.Score, record: Record
) -> Arrays:
    given = matched(given, problem)
    planning = circuits.planning(options, problem) | {"noise": _noise(problem, options, given)}
    evaluator = jq.compile(problem, circuits.ansatz_of(options, problem, given), **planning)
    predicted, terms = np.asarray(evaluator.correlations(given), float), hypergraph_of(problem)
    if predicted.ndim > 1:
        raise InputError("--angles must hold one point, and this is a batch")
    record_plan(record, source_of(evaluator))
    record.ansatz = StoredAnsatz.of(describe(evaluator.ansatz))
    record.score |= {
        "predicted": problem.offset + float(problem.weights @ predicted),
        "variables": list(named(dict.fromkeys(problem.variables))),
    }
    sums, counts = (
        per_qubit_sums(terms, x) for x in (np.abs(score.correlations - predicted), np.ones(len(terms)))
    )
    return {
        "score_measured": score.correlations,
        "score_predicted": predicted,
        "score_misfits": sums / np.maximum(counts, 1),
    }


def scored(
    problem: Problem, title: str, options: SimpleNamespace, given: Any
) -> tuple[StoredScore, list[str]]:
    """Scores the shots, and also returns the lines that describe the best solution."""
    readout = options.readout or [0]
    score = jq.score(
        problem, read_counts(Path(options.counts)), readout=readout if len(readout) > 1 else readout[0]
    )
    record = new_record("score", problem_summary(problem), {})
    record.title, record.expectation = title, score.expectation
    record.score = {name: getattr(score, name) for name in ("shots", "is_corrected", "feasible_share")} | {
        "standard_error": score.standard_error if math.isfinite(score.standard_error) else None,
        "alpha": options.cvar,
        "cvar": score.cvar(options.cvar),
    }
    lines, solution = describe_solution(against(score.best, problem, options.optimum), problem)
    record.solution = StoredSolution.of(solution)
    arrays = {} if given is None else _predicted(problem, options, given, score, record)
    return StoredScore(record.json, arrays), [lines[0].replace("rounded assignment", "best shot"), *lines[1:]]
