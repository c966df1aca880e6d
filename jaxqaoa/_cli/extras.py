"""What commands add to a result on request: shots, and the circuit as OpenQASM."""

from types import SimpleNamespace

import jax
import numpy as np

import jaxqaoa as jq
from jaxqaoa import _files
from jaxqaoa._ansatz.circuit import Points
from jaxqaoa._cli.describe import named, values_text
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._problem.cost import direction, encoding_of, without_offset
from jaxqaoa._problem.feasibility import meets_constraints
from jaxqaoa._records.record import Outcome
from jaxqaoa._solutions.solution import beaten_note, best_of, true_cost

KEYS = ("shots", "decoded_shots", "infeasible_shots", "shot_summary")
_MOST_SHOWN = 8


def require_possible(evaluator: Evaluator, options: SimpleNamespace) -> None:
    """Refuses before the work, not after it."""
    if options.shots:
        source_of(evaluator).planned("sample")
    if options.qasm:
        jq.to_qiskit(evaluator.problem, evaluator.ansatz)
        path = _files.as_path("--qasm", options.qasm)
        if path.exists() and not (options.overwrite or options.resume):
            raise jq.ResultExistsError(f"{path} exists; --overwrite replaces it")
        if not path.parent.is_dir() and path.parent != _files.as_path("--out", options.out or ""):
            raise InputError(f"--qasm names a file in {path.parent}, which is not a folder")


def shots_of(evaluator: Evaluator, angles: Points, options: SimpleNamespace) -> tuple[list[str], Outcome]:
    if not options.shots:
        return [], Outcome()
    problem, may_be_infeasible = evaluator.problem, source_of(evaluator).may_be_infeasible
    bits, counts = np.unique(
        evaluator.sample(angles, options.shots, options.seed), axis=0, return_counts=True
    )
    centred, is_feasible = without_offset(problem).cost(bits), meets_constraints(problem, bits)
    costs = problem.offset + centred
    order = np.lexsort((-counts, -direction(problem.sense) * centred, ~is_feasible))
    words = ["".join(map(str, row)) for row in bits[order].tolist()]
    broken = counts[~is_feasible].sum()
    lines = [
        f"{options.shots:,} shots, with mean cost {counts @ costs / options.shots:.8g}"
        f"{f', {broken:,} of them infeasible' * bool(broken)}; the best, first variable first:"
    ]
    shown, decoded = words, {}
    if encoding_of(problem) is not None:
        decoded = {word: named(problem.decode(row)) for word, row in zip(words, bits[order])}
        shown = [f"{word}  {values_text(decoded[word])}" for word in words[:_MOST_SHOWN]]
    lines += [
        f"  {word}  cost {costs[i]:.10g}  × {counts[i]:,}{'' if is_feasible[i] else '  INFEASIBLE'}"
        for word, i in zip(shown[:_MOST_SHOWN], order)
    ]
    record = Outcome(shots=dict(zip(words, counts[order].tolist())))
    record.shot_summary = {
        "shots": options.shots,
        "mean_shot_cost": float(counts @ costs / options.shots),
        "best_shot": values_text(decoded[words[0]]) if decoded else words[0],
        "best_shot_cost": float(costs[order[0]]),
    } | ({"infeasible_shots": int(broken)} if may_be_infeasible else {})
    if decoded:
        record.decoded_shots = decoded
    if may_be_infeasible:
        record.infeasible_shots = words[is_feasible.sum() :]
    if is_feasible.any() and (optimum := getattr(options, "optimum", None)) is not None:
        best = true_cost(problem, best_of(problem, bits))
        if note := beaten_note(problem, best, optimum):
            lines.append(f"  note: among the shots, {note}")
    return lines, record


def write_circuit(evaluator: Evaluator, angles: Points, options: SimpleNamespace) -> list[str]:
    if not options.qasm or jax.process_index():
        return []
    path = _files.as_path("--qasm", options.qasm)
    path.parent.mkdir(parents=True, exist_ok=True)
    with _files.replacing(path) as file:
        file.write(jq.to_qasm(evaluator.problem, evaluator.ansatz, angles).encode())
    return [f"circuit: {path}"]
