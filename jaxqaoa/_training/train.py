"""`train`."""

import math
import os
from collections.abc import Mapping
from typing import Any, cast

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._evaluation.evaluator import Evaluator, require_evaluator
from jaxqaoa._numerics import memory
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.load import load
from jaxqaoa._results.record import Record, as_lists, digest, new_record
from jaxqaoa._results.result import Result
from jaxqaoa._results.training import TrainResult
from jaxqaoa._training import loop, optimizers, scales, scan
from jaxqaoa._training import starts as starting
from jaxqaoa._training.objectives import Objective, make_objective
from jaxqaoa._training.steps import Job, Starts

_STEPS, _ANNEALED_STEPS = 300, 1200
# Copies of the angles that a start holds: L-BFGS alone keeps 32.
_COPIES_A_START = 64


def _check_range(gamma_range: Any, evaluator: Evaluator) -> tuple[float, float] | None:
    if gamma_range is None:
        return None
    ends = _checks.real_array("gamma_range", gamma_range)
    if ends.shape != (2,) or ends[0] >= ends[1]:
        raise ValueError(f"gamma_range must be (low, high) with low < high, got {_checks.brief(gamma_range)}")
    if not scan.applies(evaluator):
        raise ValueError(
            f"gamma_range needs depth 1 with one gamma and one beta, got {evaluator.angle_shapes}"
        )
    return float(ends[0]), float(ends[1])


def _first_angles(
    evaluator: Evaluator,
    objective: Objective,
    settings: Record,
    given: starting.Points | None,
    rng: np.random.Generator,
    progress: bool | None,
) -> tuple[starting.Points, tuple[float, ...]]:
    """The starts' angles, and the range of γ if a scan found them."""
    count, units = settings["starts"], scales.angle_units(evaluator)
    if given is not None:
        return starting.around(given, count, units, rng), ()
    if scan.applies(evaluator) and (settings["objective"] == "expectation" or settings["gamma_range"]):
        peaks = scan.find_peaks(evaluator, settings["gamma_range"])
        return starting.around(starting.at_peaks(peaks), count, units, rng), peaks.gamma_range

    def score(points: starting.Points) -> np.ndarray:
        return -np.asarray(objective.losses(objective.values(points)))

    return starting.from_scratch(evaluator, count, score, rng, progress), ()


def _result(
    evaluator: Evaluator, job: Job, starts: Starts, losses: np.ndarray, record: Record
) -> TrainResult:
    is_finite = np.isfinite(starts.best_loss)
    if not is_finite.any():
        raise ValueError("the objective is not finite at any starting point")
    angles = {name: np.asarray(x) for name, x in job.angles(starts.best_position).items()}
    angles = {name: angles[name] for name in evaluator.angle_shapes}
    expectations = np.asarray(evaluator.expectation(angles))
    objectives = job.objective.values_at(np.where(is_finite, starts.best_loss, np.nan))
    if record["settings"]["objective"] == "expectation":
        objectives = expectations
    # Symmetry makes many optima equal, and the one with the smallest γ is the one that people expect.
    slack = max(1e-11, 64 * np.finfo(starts.best_loss.dtype).eps) * abs(starts.best_loss.min())
    sizes = np.abs(angles["gamma"]).sum(axis=tuple(range(1, angles["gamma"].ndim)))
    best = int(np.argmin(np.where(starts.best_loss <= starts.best_loss.min() + slack, sizes, np.inf)))
    is_taken = ~np.isnan(losses)
    steps = np.maximum.accumulate(is_taken * np.arange(len(losses))[:, None])
    history = job.objective.values_at(np.take_along_axis(losses, steps, axis=0)[: steps.max() + 1])
    found = {
        "expectation": float(expectations[best]),
        "objective": float(objectives[best]),
        "angles": as_lists({name: x[best] for name, x in angles.items()}),
        "best_start": best,
    }
    arrays = {
        "expectations": expectations,
        "objectives": objectives,
        "history": history,
        "statuses": starts.status,
    }
    return TrainResult(record | found, arrays | angles)


def train(
    evaluator: Evaluator,
    *,
    optimizer: Any = None,
    starts: int | None = None,
    steps: int | None = None,
    seed: int = 0,
    initial: Mapping[str, Any] | Result | None = None,
    objective: Any = None,
    gamma_range: tuple[float, float] | None = None,
    title: str | None = None,
    out: str | os.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> TrainResult:
    """Improves `<C>`, or another `objective`, from many starts at once, in the problem's own sense.

    `optimizer` is any optax transformation. It sees angles and costs in the problem's natural units, so a
    learning rate suits weights of any size. `initial` is one point, a batch of them, or an earlier result.
    With `out`, the run is checkpointed to that folder, and `resume=True` continues it.
    docs/training.md gives the defaults.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> round(jq.train(qaoa).expectation, 9)
    6.0
    """
    require_evaluator(evaluator)
    shapes, seed = evaluator.angle_shapes, _checks.integer("seed", seed, 0)
    given = None if initial is None else starting.given_points(initial, shapes)
    supplied = None if given is None else len(given["gamma"])
    count = (
        (supplied or starting.default_count(evaluator))
        if starts is None
        else _checks.integer("starts", starts)
    )
    if supplied not in (None, 1, count):
        raise ValueError(f"initial must hold one point or one for each of the {count} starts, got {supplied}")
    # Kicks would carry a start away from the point that the user chose.
    anneals = optimizer is None and evaluator.ansatz.multi_angle and given is None
    steps = (_ANNEALED_STEPS if anneals else _STEPS) if steps is None else _checks.integer("steps", steps, 0)
    size = 8 * count * (_COPIES_A_START * sum(map(math.prod, shapes.values())) + 4 * steps + 4)
    memory.require_room(
        f"{count:,} starts of {steps:,} steps", size, memory.host_memory() / 2, "ask for fewer"
    )
    if optimizer is None:
        recipe, name = (
            (optimizers.annealed(steps), "annealed adam") if anneals else (optimizers.QUASI_NEWTON, "lbfgs")
        )
    else:
        recipe = optimizers.of_user(optimizer, shapes)
        name = "own" if out is None else optimizers.signature(recipe.optimizer, shapes, steps)
    target, objective_name = make_objective(objective, evaluator)
    bounds = _check_range(gamma_range, evaluator)
    settings = {"optimizer": name, "objective": objective_name, "starts": count, "steps": steps, "seed": seed}
    settings |= {"initial": given and digest(*given.values()), "gamma_range": bounds}
    units = {name: x.astype(float_type()) for name, x in scales.angle_units(evaluator).items()}
    if out is not None and target.runner is None:
        probe = {name: np.full((1, *shape), 0.3) * units[name] for name, shape in shapes.items()}
        settings["objective_signature"] = f"{float(target.values(probe)[0]):.6g}"
    limits = np.array(bounds or (-np.inf, np.inf), float_type())
    job = Job(target, units, limits, np.int32(0), np.int32(0), np.int32(steps), recipe)

    record = new_record("train", evaluator, settings) | {"title": title and str(title)}
    with Folder(out, record, resume=resume, overwrite=overwrite) as folder:
        if folder.path and folder.is_complete:
            return cast(TrainResult, load(folder.path))
        rng = np.random.default_rng(seed)
        if folder.saved:
            anywhere = {name: np.zeros((count, *shape)) for name, shape in shapes.items()}
            state = loop.saved_starts(loop.new_starts(job, anywhere, rng), folder.saved)
            notes = {name: folder.saved[name] for name in ("history", "scanned")}
        else:
            angles, scanned = _first_angles(evaluator, target, settings, given, rng, progress)
            state = loop.new_starts(job, angles, rng)
            notes = {"history": np.zeros((0, count)), "scanned": np.array(scanned, float)}
        footprint = (target.runner or evaluator._runner("expectation")).gradient_footprint
        state, losses = loop.run(job, state, notes, footprint, folder, progress)
        record["gamma_range"] = notes["scanned"].tolist() or None
        result = _result(evaluator, job, state, losses, record)
        result._store(folder)
    return result
