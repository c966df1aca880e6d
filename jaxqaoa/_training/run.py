"""The training of one evaluator, step by step."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from jaxqaoa._ansatz.circuit import Points
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._evaluation.stack import shape_of
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._numerics.padding import pad_to
from jaxqaoa._results.folder import Arrays, Folder
from jaxqaoa._results.record import as_lists, new_record
from jaxqaoa._results.training import CONVERGED, TrainResult
from jaxqaoa._training import scan
from jaxqaoa._training import starts as starting
from jaxqaoa._training.objectives import Goal, Objective
from jaxqaoa._training.settings import ANNEALED, BFGS, LBFGS, SCAN, Options, settings_of

# The optimisers load optax, which a scan does without.
if TYPE_CHECKING:
    from jaxqaoa._training.optimizers import Recipe
    from jaxqaoa._training.steps import Job, Starts

# Evaluations that BFGS usually takes, and values that a gradient costs.
_USUAL_STEPS, _GRADIENT_COST = 60, 3
_NANOSECONDS_A_CHUNK = 1e8


class Training:
    def __init__(self, evaluator: Evaluator, options: Options, is_stored: bool) -> None:
        self.source, self.options = source_of(evaluator), options
        self.goal = Goal(options.objective, evaluator)
        self.given = None if options.initial is None else starting.given_points(options.initial, self.source)
        settings = settings_of(self.source, options, self.goal.name, self.given)
        self.record = new_record("train", self.source, settings) | {
            "title": options.title and str(options.title)
        }
        # A resumed run changes these to those of its checkpoint.
        self.settings = self.record["settings"]
        if options.optimizer is not None:
            self.settings["optimizer"] = self.recipe.signature(self.settings["steps"]) if is_stored else "own"
        if is_stored and self.goal.is_own:
            probe = {
                name: np.full((1, *shape), 0.3) * self.source.scales.unit(name).astype(float_type())
                for name, shape in self.source.shapes.items()
            }
            self.settings["objective_signature"] = f"{float(self.objective.values(probe)[0]):.6g}"
        self.rng = np.random.default_rng(options.seed)
        # Saved with each checkpoint: the range of γ that was scanned, and the starts that had to be moved.
        self.notes: Arrays = {"scanned": np.zeros(0), "moved": np.array(0)}

    @property
    def is_scan(self) -> bool:
        return self.settings["optimizer"] == SCAN

    @property
    def _is_quasi_newton(self) -> bool:
        return self.settings["optimizer"] in (BFGS, LBFGS)

    @cached_property
    def recipe(self) -> "Recipe":
        from jaxqaoa._training import optimizers

        if self.options.optimizer is not None:
            return optimizers.of_user(self.options.optimizer, self.source.shapes)
        if (name := self.settings["optimizer"]) not in (BFGS, LBFGS, ANNEALED):
            raise ValueError(
                f"cannot resume: the stored run's optimizer is {name!r}, and this run gives none"
            )
        return (
            optimizers.annealed(self.settings["steps"]) if name == ANNEALED else optimizers.QUASI_NEWTON[name]
        )

    @property
    def _evaluations(self) -> int:
        steps = self.settings["steps"]
        usual = min(steps, _USUAL_STEPS) if self._is_quasi_newton else steps
        return _GRADIENT_COST * self.settings["starts"] * usual

    @cached_property
    def objective(self) -> Objective:
        return self.goal.objective(self._evaluations)

    @cached_property
    def job(self) -> "Job":
        from jaxqaoa._training.steps import Job, group_size

        source, shapes, runner = self.source, self.source.shapes, self.objective.runner
        # Padded angles share the optimiser's program too, but a user's own might notice them.
        if runner is not None and self.options.optimizer is None:
            shapes = runner.angle_shapes
        units = {name: source.scales.unit(name).astype(float_type()) for name in shapes}
        units = {name: pad_to(x, shapes[name][1:]) if x.ndim else x for name, x in units.items()}
        planned = self.goal.planned(self._evaluations)
        footprint = planned.runner.gradient_footprint
        size = group_size(self.settings["starts"], footprint.tile)
        step_time = _GRADIENT_COST * size * planned.proposal.work * source.target.operation_time
        longest = 64 if source.target.is_gpu else 8
        chunk = next((n for n in (longest, 4) if n * step_time <= _NANOSECONDS_A_CHUNK), 1)
        bounds = np.array(self.options.gamma_range or (-np.inf, np.inf), float_type())
        last = np.asarray(self.settings["steps"], np.int32)
        return Job(
            self.objective, units, bounds, last, self.recipe, tuple(shapes.items()), footprint, size, chunk
        )

    def scanned(self) -> TrainResult:
        count = self.settings["starts"]
        peaks = scan.find_peaks(self.source, self.options.gamma_range, count)
        assert peaks.history is not None
        self.notes["scanned"] = np.array(peaks.gamma_range)
        # With fewer peaks than starts, several starts end on one peak.
        own = np.arange(count) % len(peaks.angles["gamma"])
        angles = {name: x[own].astype(float_type()) for name, x in peaks.angles.items()}
        history = self.goal.offset + peaks.history[0 if self.settings["steps"] else 1 :, own]
        return self._result(angles, history[-1], history[-1], history, np.full(count, CONVERGED, np.int32), 0)

    @property
    def _candidate_count(self) -> int:
        count = self.settings["starts"]
        has_trial = self._is_quasi_newton and self.given is None and self.settings["steps"]
        return starting.candidate_count(self.source, count) if has_trial else count

    def candidates(self) -> "Starts":
        """The starts, or more points for `shortlist` to choose them from."""
        return self.job.new_starts(self._first_angles(), self.rng)

    @property
    def shape(self) -> tuple:
        """Trainings that agree in this can take their steps together."""
        return shape_of(self.job), self.settings["starts"], self._candidate_count

    def _first_angles(self) -> Points:
        source, count, work = self.source, self._candidate_count, self.goal.planned(0).proposal.work
        if self.given is not None:
            points = starting.around(self.given, count, source.scales, self.rng)
            if self.settings["steps"]:
                self.notes["moved"] = np.array(
                    starting.leave_stationary(points, source, self._score, self.rng)
                )
            return points
        if not scan.applies(source):
            return starting.from_scratch(source, count, self._score, self.rng, work)
        if scan.solves(source, self.goal.name):
            peaks = scan.find_peaks(source, self.options.gamma_range, count)
        else:
            peaks = scan.find_grid_peaks(source, self.options.gamma_range, self._score, work)
        self.notes["scanned"] = np.array(peaks.gamma_range)
        return starting.around(peaks.angles, count, source.scales, self.rng)

    def _score(self, points: Points) -> np.ndarray:
        return -self.objective.losses(np.asarray(self.objective.values(points)))

    def optimised(self, folder: Folder) -> TrainResult:
        from jaxqaoa._training import loop
        from jaxqaoa._training.shortlist import shortlist

        if folder.saved:
            starts = loop.saved_starts(self.job, self.source.shapes, self.settings["starts"], folder.saved)
            self.notes |= {name: folder.saved[name] for name in self.notes.keys() & folder.saved.keys()}
            # The losses of a checkpoint without an offset were taken from the first problem's.
            shift = self.source.first_offset - self.source.circuit.problem.offset
            shift = 0.0 if "offset" in folder.saved else shift / float(self.objective.unit)
            starts = starts._replace(best_loss=starts.best_loss + shift)
            losses = folder.saved["history"] + shift
        else:
            starts, losses = shortlist(self.job, self.candidates(), self.settings["starts"]), None

        def as_arrays(starts: "Starts", losses: np.ndarray) -> Arrays:
            return (
                loop.as_arrays(self.job, self.source.shapes, starts)
                | self.notes
                | {"history": losses, "offset": np.array(self.goal.offset)}
            )

        progress = loop.Descent(self.job, starts, losses)
        progress.run(lambda now: folder.checkpoint(lambda: as_arrays(*progress.state()), now=now))
        return self.result_of(*progress.state())

    def result_of(self, starts: "Starts", losses: np.ndarray) -> TrainResult:
        is_finite, count = np.isfinite(starts.best_loss), len(starts.best_loss)
        if not is_finite.any():
            raise ValueError("the objective is not finite at any starting point")
        padded = self.job.angles(starts.best_position)
        angles = {name: pad_to(padded[name], (count, *shape)) for name, shape in self.source.shapes.items()}
        # In a batch of the size that scored the candidates, the same program serves.
        batch = {name: np.resize(x, (self._candidate_count, *x.shape[1:])) for name, x in angles.items()}
        centred = np.asarray(self.goal.expectation_runner(self._evaluations).scalars(batch), float)[:count]
        expectations = self.source.circuit.problem.offset + centred
        objectives = self.goal.offset + self.objective.values_at(
            np.where(is_finite, starts.best_loss, np.nan)
        )
        if self.goal.name == "expectation":
            objectives = expectations
        # Symmetry makes many optima equal, and the one with the smallest γ is the one that people expect.
        slack = max(1e-11, 64 * np.finfo(starts.best_loss.dtype).eps) * abs(starts.best_loss.min())
        sizes = np.abs(angles["gamma"]).sum(axis=tuple(range(1, angles["gamma"].ndim)))
        best = int(np.argmin(np.where(starts.best_loss <= starts.best_loss.min() + slack, sizes, np.inf)))
        steps = np.maximum.accumulate(~np.isnan(losses) * np.arange(len(losses))[:, None])
        history = self.objective.values_at(np.take_along_axis(losses, steps, axis=0)[: steps.max() + 1])
        statuses, history = np.asarray(starts.status), history + self.goal.offset
        result = self._result(angles, expectations, objectives, history, statuses, best)
        has_gained = (starts.best_loss < losses[0]).any()
        if self.options.optimizer is not None and len(history) > 1 and not (has_gained or statuses.any()):
            result.notes.append("the optimizer improved no start; it may need another learning rate")
        return result

    def _result(
        self,
        angles: Points,
        expectations: np.ndarray,
        objectives: np.ndarray,
        history: np.ndarray,
        statuses: np.ndarray,
        best: int,
    ) -> TrainResult:
        moved = int(self.notes["moved"])
        found = {
            "gamma_range": self.notes["scanned"].tolist() or None,
            "expectation": float(expectations[best]),
            "objective": float(objectives[best]),
            "angles": as_lists({name: x[best] for name, x in angles.items()}),
            "best_start": best,
            "notes": [f"moved {moved} start(s) off a stationary point that is no optimum"] * bool(moved)
            + self.goal.notes,
        }
        by_start = {"expectations": expectations, "objectives": objectives, "statuses": statuses}
        return TrainResult(self.record | found, by_start | {"history": history} | angles)
