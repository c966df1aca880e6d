"""The training of one evaluator, step by step."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from jaxqaoa._ansatz.circuit import Points
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._evaluation.planned import WHOLE_RUN
from jaxqaoa._evaluation.stack import shape_of
from jaxqaoa._methods.rates import VALUES_A_GRADIENT
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._numerics.padding import pad_to
from jaxqaoa._results.folder import Arrays, Folder
from jaxqaoa._results.record import as_lists, new_record
from jaxqaoa._results.training import CONVERGED, TrainResult
from jaxqaoa._training import loop, quasi_newton, scan
from jaxqaoa._training import starts as starting
from jaxqaoa._training.loop import Batching
from jaxqaoa._training.objectives import Goal, Objective
from jaxqaoa._training.settings import ANNEALED, BFGS, LBFGS, SCAN, Options, settings_of
from jaxqaoa._training.steps import Optimization, Recipe, Starts

# These load optax, which the scan and BFGS do without.
if TYPE_CHECKING:
    from jaxqaoa._training.optimizers import OwnOptimizer

# Evaluations that BFGS usually takes.
_USUAL_STEPS = 60


class Training:
    def __init__(self, evaluator: Evaluator, options: Options, is_stored: bool, problems: int = 1) -> None:
        """`problems` counts those that are trained alongside, this one included."""
        self.source, self.options, self.problems = source_of(evaluator), options, problems
        self.goal = Goal(options.objective, evaluator)
        self.given = None if options.initial is None else starting.given_points(options.initial, self.source)
        settings = settings_of(self.source, options, self.goal.name, self.given)
        self.record = new_record("train", self.source, settings) | {
            "title": options.title and str(options.title)
        }
        # A resumed run changes these to those of its checkpoint.
        self.settings = self.record["settings"]
        if options.optimizer is not None:
            own = self._own_optimizer
            self.settings["optimizer"] = own.signature(self.settings["steps"]) if is_stored else "own"
        if is_stored and self.goal.is_own:
            probe = {
                name: np.full((1, *shape), 0.3) * self.source.scales.unit(name).astype(float_type())
                for name, shape in self.source.shapes.items()
            }
            self.settings["objective_signature"] = (
                f"{float(self.goal.objective(1, 1, False).values(probe)[0]):.6g}"
            )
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
    def _own_optimizer(self) -> "OwnOptimizer":
        from jaxqaoa._training.optimizers import OwnOptimizer

        return OwnOptimizer(self.options.optimizer, self.source.shapes)

    @cached_property
    def recipe(self) -> Recipe:
        if self.options.optimizer is not None:
            return self._own_optimizer.recipe
        if (name := self.settings["optimizer"]) == BFGS:
            return quasi_newton.bfgs()
        if name not in (LBFGS, ANNEALED):
            raise ValueError(
                f"cannot resume: the stored run's optimizer is {name!r}, and this run gives none"
            )
        from jaxqaoa._training import optimizers

        return optimizers.annealed(self.settings["steps"]) if name == ANNEALED else optimizers.lbfgs()

    @property
    def _usual_steps(self) -> int:
        return min(self.settings["steps"], _USUAL_STEPS) if self._is_quasi_newton else self.settings["steps"]

    @cached_property
    def batching(self) -> Batching:
        count, planned = self.settings["starts"], self.goal.planned
        planned = planned.suited_to(VALUES_A_GRADIENT * count * self._usual_steps, WHOLE_RUN)
        return Batching.of(self.recipe, planned, count, self.problems * self._usual_steps)

    @property
    def is_stacked(self) -> bool:
        return self.problems > 1 and self.batching.is_fused

    @cached_property
    def objective(self) -> Objective:
        any_depth = not (self.is_stacked or self.recipe.calls_loss)
        return self.goal.objective(self.settings["starts"], VALUES_A_GRADIENT * self._usual_steps, any_depth)

    @cached_property
    def task(self) -> Optimization:
        shapes, runner = self.source.shapes, self.objective.runner
        # Padded angles share the optimiser's program too, but a user's own might notice them.
        if runner is not None and self.settings["optimizer"] in (LBFGS, ANNEALED):
            shapes = runner.angle_shapes
        units = {name: self.source.scales.unit(name).astype(float_type()) for name in shapes}
        units = {name: pad_to(x, shapes[name][1:]) if x.ndim else x for name, x in units.items()}
        bounds = np.array(self.options.gamma_range or (-np.inf, np.inf), float_type())
        last = np.asarray(self.settings["steps"], np.int32)
        return Optimization(self.objective, units, bounds, last, self.recipe, tuple(shapes.items()))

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

    def candidates(self) -> Starts:
        """The starts, or more points for `shortlist` to choose them from."""
        if self.settings["steps"] and not self.batching.is_fused:
            self.objective.compile_ahead(
                {name: np.zeros(shape) for name, shape in self.source.shapes.items()}
            )
        return self.task.new_starts(self._first_angles(), self.rng)

    @property
    def shape(self) -> tuple:
        """Trainings that agree in this can take their steps together."""
        return shape_of(self.task), self.batching, self.settings["starts"], self._candidate_count

    def _first_angles(self) -> Points:
        source, count, work = self.source, self._candidate_count, self.goal.planned.padded.proposal.work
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
        if folder.saved:
            starts = loop.saved_starts(self.task, self.source.shapes, self.settings["starts"], folder.saved)
            self.notes |= {name: folder.saved[name] for name in self.notes.keys() & folder.saved.keys()}
            # The losses of a checkpoint without an offset were taken from the first problem's.
            shift = self.source.first_offset - self.source.circuit.problem.offset
            shift = 0.0 if "offset" in folder.saved else shift / float(self.objective.unit)
            starts = starts._replace(best_loss=starts.best_loss + shift)
            losses = folder.saved["history"] + shift
        else:
            starts, losses = (
                loop.shortlist(self.task, self.batching, self.candidates(), self.settings["starts"]),
                None,
            )

        def as_arrays(starts: Starts, losses: np.ndarray) -> Arrays:
            return (
                loop.as_arrays(self.task, self.source.shapes, starts)
                | self.notes
                | {"history": losses, "offset": np.array(self.goal.offset)}
            )

        progress = loop.Descent(self.task, self.batching, starts, losses)
        progress.run(lambda now: folder.checkpoint(lambda: as_arrays(*progress.state()), now=now))
        return self.result_of(*progress.state())

    def result_of(self, starts: Starts, losses: np.ndarray) -> TrainResult:
        is_finite, count = np.isfinite(starts.best_loss), len(starts.best_loss)
        if not is_finite.any():
            raise ValueError("the objective is not finite at any starting point")
        padded = self.task.angles(starts.best_position)
        angles = {name: pad_to(padded[name], (count, *shape)) for name, shape in self.source.shapes.items()}
        planned, calls = self.source.planned("expectation"), VALUES_A_GRADIENT * self._usual_steps
        # The runner that scored the candidates has its program already.
        runner = (
            self.objective.runner
            if self.goal.name == "expectation"
            else planned.runner_for(count, calls, WHOLE_RUN)
        )
        assert runner is not None
        centred = np.asarray(runner.without_offset().scalars(angles), float)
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
