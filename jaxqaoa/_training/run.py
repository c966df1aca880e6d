"""The training of one evaluator: its settings, where it begins, and its result."""

import collections
import dataclasses
from functools import cached_property

import numpy as np

from jaxqaoa._ansatz.circuit import Points
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._evaluation.planned import Scheduled
from jaxqaoa._evaluation.recording import left_open, record_estimate, record_feasibility, record_for
from jaxqaoa._methods.protocol.request import Quantity
from jaxqaoa._numerics.arrays import entry, float_type, pad_to, shape_of, stack
from jaxqaoa._objectives import probes
from jaxqaoa._objectives.named import Gibbs, name_of
from jaxqaoa._objectives.objective import Objective
from jaxqaoa._records.record import Arrays, as_lists, as_title
from jaxqaoa._results.resuming import Wanted
from jaxqaoa._results.training import CONVERGED, TRAJECTORY, TrainResult
from jaxqaoa._runtime.schedule import VALUES_PER_GRADIENT
from jaxqaoa._runtime.sharing import machine_for
from jaxqaoa._runtime.step_schedule import StepSchedule, schedule_steps
from jaxqaoa._training import checkpoints, guide, scan
from jaxqaoa._training import starts as starting
from jaxqaoa._training.descent import Progress, descend
from jaxqaoa._training.optimizers.defaults import stored_optimizer
from jaxqaoa._training.optimizers.protocol import Optimizer
from jaxqaoa._training.settings import SCAN, Options, settings_of
from jaxqaoa._training.steps import History, Optimization, Starts

# The evaluations of an optimiser that converges quickly.
_USUAL_STEPS = 60
# Candidates are scored in blocks, between which progress shows.
_WORK_PER_BLOCK = 1e8
# Costly or inexact values are not worth their last digits, so a slope below this share of the gain counts as
# zero.
_TOLERANCE = 1e-3
# The η of the Gibbs objectives whose optima are starts, times the standard deviation of the cost.
_GIBBS_ETAS = 4, 16
# How many trainings of each shape this process has begun. A loop of them is fused, as an ensemble is.
_trainings_begun: collections.Counter[int] = collections.Counter()


class Training:
    def __init__(self, evaluator: Evaluator, options: Options, is_stored: bool, problems: int = 1) -> None:
        """`problems` counts those that are trained alongside, this one included."""
        self.source, self.options, self.problems = source_of(evaluator), options, problems
        self.evaluator, self.asked = evaluator, Objective.of(options.objective, evaluator)
        self.planned, self.is_rough = self.source.planned(self.asked.quantity), self.source.estimates_error
        self.given = None
        if options.previous is not None:
            self.given = starting.deepened(options.previous, self.source)
        elif options.initial is not None:
            self.given = starting.given_points(options.initial, self.source)
        # Users' own objectives may lack the circuit's symmetries.
        self.has_domain = options.initial is None and options.gamma_range is None and not self.asked.is_own
        self.record = record_for(
            "train", self.source, settings_of(self.source, options, name_of(options.objective), self.given)
        )
        self.record.title = as_title(options.title)
        # A resumed run changes these to those of its checkpoint.
        self.settings = self.record.settings
        own = options.optimizer_for(self.source.shapes)
        self.wanted = Wanted(
            self.record, options.left_open | left_open(self.source), own.signature if own else None
        )
        if is_stored and own:
            self.settings.json |= own.settings(self.steps)
        if is_stored and self.asked.is_own:
            self.settings.objective_probe = probes.of_objective(self.asked, self.source)
        if is_stored and self.given:
            self.settings.initial_probe = probes.of_angles(self.given)
        self.rng = np.random.default_rng(options.seed)
        # What the checkpoint of a resumed run holds.
        self.saved: Arrays = {}
        # Saved with each checkpoint: the range of γ that was scanned, and the starts that had to be moved.
        self.notes: Arrays = {"scanned": np.zeros(0), "moved": np.array(0)}
        # Where the starts of `smoother_objectives` ended, by the objective's name.
        self.other_optima: dict[str, Points] = {}

    @property
    def starts(self) -> int:
        return self.settings.starts or 1

    @property
    def steps(self) -> int:
        return self.settings.steps or 0

    @property
    def is_scan(self) -> bool:
        return self.settings.optimizer == SCAN

    @cached_property
    def work(self) -> float:
        return self.planned.padded.proposal.work

    @cached_property
    def optimizer(self) -> Optimizer:
        own = self.options.optimizer_for(self.source.shapes)
        return own or stored_optimizer(self.settings.optimizer, self.steps)

    @property
    def _usual_steps(self) -> int:
        return min(self.steps, _USUAL_STEPS) if self.optimizer.converges_quickly else self.steps

    def _scheduled(self, quantity: Quantity, any_depth: bool = True) -> Scheduled:
        calls = self._usual_steps * (VALUES_PER_GRADIENT if self.optimizer.needs_gradient else 1)
        return self.source.planned(quantity).scheduled(self.starts, max(calls, 1), any_depth)

    @cached_property
    def _repeats(self) -> int:
        """The trainings known to share its programs. A resumed run keeps the count, and so its rounding."""
        if self.problems > 1 or self.saved:
            return int(self.saved.get("repeats", self.problems))
        kernel = shape_of(self.planned.padded.kernel), *self.source.shapes.items(), self.asked.statistic
        key = hash((kernel, self.asked.jaxpr, self.optimizer, self.starts, float_type()))
        _trainings_begun[key] += 1
        return _trainings_begun[key]

    @cached_property
    def schedule(self) -> StepSchedule:
        return schedule_steps(
            self._scheduled(self.asked.quantity, any_depth=False).form.costs,
            self.starts,
            self._repeats * self._usual_steps,
            machine_for(self.source.target),
            must_fuse=self.optimizer.calls_loss,
            has_gradient=self.optimizer.needs_gradient,
            has_trial=self._candidate_count > self.starts,
        )

    @property
    def is_stacked(self) -> bool:
        return self.problems > 1 and self.schedule.is_fused

    @cached_property
    def task(self) -> Optimization:
        objective, optimizer, shapes = self.asked, self.optimizer, self.source.shapes
        if not objective.is_own:
            # Under `vmap`, and for second derivatives, the depth must be fixed.
            is_fixed = self.is_stacked or optimizer.calls_loss
            # A fused program that holds the angles' own shapes serves one depth anyway.
            is_fixed |= self.schedule.is_fused and not optimizer.takes_padding
            form, runner = self._scheduled(objective.quantity, any_depth=not is_fixed)
            if self.schedule.is_fused and self._candidate_count > self.starts:
                # Outside the fused steps, its only large calls score the candidates.
                runner = form.runner_with(form.tilings_for(starting.POOL_PER_POINT * self._candidate_count))
            objective = objective.computed_by(self.source, runner)
            shapes = runner.angle_shapes if optimizer.takes_padding else shapes
        units = {name: self.source.scales.unit(name).astype(float_type()) for name in shapes}
        units = {name: pad_to(x, shapes[name][1:]) if x.ndim else x for name, x in units.items()}
        bounds = np.array(self.options.gamma_range or (-np.inf, np.inf), float_type())
        is_rough = optimizer.is_rough or (self.is_rough and optimizer.converges_quickly)
        tolerance = np.asarray(
            is_rough * _TOLERANCE * np.clip(units["gamma"].max(initial=0), 0.1, 1), float_type()
        )
        last = np.asarray(self.steps, np.int32)
        kept = tuple(self.source.shapes.items()) if self.options.trajectory else ()
        return Optimization(objective, units, bounds, last, tolerance, optimizer, tuple(shapes.items()), kept)

    @property
    def shape(self) -> tuple:
        """Trainings that agree in this can take their steps together."""
        progress = len(self.saved["history"]) if self.saved else -self._candidate_count
        return shape_of(self.task), self.schedule, progress

    @property
    def _candidate_count(self) -> int:
        has_trial = self.optimizer.converges_quickly and self.given is None and self.steps
        return starting.candidate_count(self.source, self.starts) if has_trial else self.starts

    @property
    def smoother_objectives(self) -> list[Options]:
        """Trainings whose optima are good starts. The optimum's probability has many poor local optima."""
        options = self.options
        # Given angles decide all starts, except for the spare one of a depth study.
        is_given = self.given and (options.previous is None or self.starts <= len(self.given["gamma"]))
        if not self.asked.is_logarithmic or is_given or self.saved or not self.steps:
            return []
        deviation = np.mean([np.linalg.norm(x.circuit.problem.weights) for x in self.source.parts]) or 1
        steps = options.steps if options.optimizer is None else None
        plain = dataclasses.replace(options, optimizer=None, steps=steps, trajectory=False)
        objectives = [None, *(Gibbs(eta / deviation) for eta in _GIBBS_ETAS)]
        return [dataclasses.replace(plain, objective=objective) for objective in objectives]

    def begin(self) -> Progress:
        """The progress in the checkpoint; or else the starts, or candidates from which `shortlist` chooses
        them.
        """
        if not self.saved:
            first = self._led_start() or self._candidates()
            return Progress.at(self.task, first)
        starts = checkpoints.saved_starts(self.task, self.source.shapes, self.starts, self.saved)
        self.notes |= {name: self.saved[name] for name in self.notes.keys() & self.saved.keys()}
        # The losses of a checkpoint without an offset were taken from the first problem's.
        shift = self.source.parts[0].circuit.problem.offset - self.source.circuit.problem.offset
        shift = 0.0 if "offset" in self.saved else shift / float(self.asked.unit)
        angles = {name: self.saved[TRAJECTORY + name] for name, _ in self.task.kept}
        return Progress(
            starts._replace(best_loss=starts.best_loss + shift),
            History(self.saved["history"] + shift, angles),
        )

    def checkpoint_of(self, progress: Progress) -> Arrays:
        starts = checkpoints.as_arrays(self.task, self.source.shapes, progress.starts)
        run = {"offset": np.asarray(self.asked.offset), "repeats": np.array(self._repeats)}
        angles = {TRAJECTORY + name: x for name, x in progress.history.angles.items()}
        return starts | self.notes | run | angles | {"history": progress.history.losses}

    def _led_start(self) -> Starts | None:
        def optimum_of(model: Evaluator) -> Points:
            training = Training(model, Options(starts=1, seed=self.options.seed), is_stored=False)
            # It begins as the exact training would.
            training.is_rough, training.work = True, self.work
            begun = training.begin()
            found = descend(training.task, training.schedule, begun, title="train a model")
            return entry(training.task.angles(found.starts.best_position), 0)

        is_default = self.options.starts is None and self.given is None and self.asked.is_expectation
        if not (is_default and self.steps and guide.applies(self.source, self.optimizer)):
            return None
        if (lead := guide.lead(self.evaluator, optimum_of)) is None:
            return None
        self.settings.optimizer, self.settings.starts = lead.optimizer.name, 1
        for outdated in ("optimizer", "schedule", "task"):
            vars(self).pop(outdated, None)
        starts = self.task.new_starts(lead.angles, self.rng)
        return starts._replace(state=lead.optimizer.with_inverse_hessian(starts.state, lead.inverse_hessian))

    def _candidates(self) -> Starts:
        if self.steps and self.optimizer.needs_gradient and not self.schedule.is_fused:
            zeros = {name: np.zeros(shape) for name, shape in self.source.shapes.items()}
            self.task.objective.begin_compiling_gradients(zeros)
        points = self._first_angles()
        if optima := [x for _, x in sorted(self.other_optima.items())]:
            kept = len(self.given["gamma"]) if self.given else 0
            points = starting.with_optima(points, optima, self._score, kept, max(self.starts // 4, 1))
        return self.task.new_starts(points, self.rng)

    def _first_angles(self) -> Points:
        source, count, work = self.source, self._candidate_count, self.work
        if self.given is not None:
            points = starting.around(self.given, count, source.scales, self.rng)
            if self.steps:
                self.notes["moved"] = np.array(
                    starting.leave_stationary(points, source, self._score, self.rng)
                )
            return points
        if not scan.applies(source):
            # A user's objective has a program for each size of batch.
            block = count if self.asked.is_own else int(_WORK_PER_BLOCK / (work + 1))
            return starting.from_scratch(source, count, self._score, self.rng, work, block)
        if scan.solves(source, self.settings.objective):
            peaks = scan.find_peaks(source, self.options.gamma_range, count)
        else:
            peaks = scan.find_grid_peaks(source, self.options.gamma_range, self._score, work)
        self.notes["scanned"] = np.array(peaks.gamma_range)
        return starting.around(peaks.angles, count, source.scales, self.rng)

    def _score(self, points: Points) -> np.ndarray:
        return -self.asked.losses(np.asarray(self.task.objective.values(points)))

    def _in_domain(self, best: Points, steps: Points) -> tuple[Points, Points]:
        """Each start's best point, and its angles at any steps, which move with it."""
        both = {
            name: np.concatenate([steps.get(name, x[None][:0]), x[None]], dtype=float_type())
            for name, x in best.items()
        }
        if self.has_domain:
            both = self.source.symmetries.in_domain(both, self.source.circuit.layers)
        return entry(both, -1), {name: both[name][:-1] for name in steps}

    def scanned(self) -> TrainResult:
        peaks = scan.find_peaks(self.source, self.options.gamma_range, self.starts, self.problems)
        assert peaks.history is not None and peaks.unrefined is not None
        self.notes["scanned"] = np.array(peaks.gamma_range)
        # With fewer peaks than starts, several starts end on one peak.
        own = np.arange(self.starts) % len(peaks.angles["gamma"])
        rows = np.s_[0 if self.steps else 1 :, own]
        steps = entry(stack([peaks.unrefined, peaks.angles]), rows) if self.options.trajectory else {}
        angles, trajectory = self._in_domain(entry(peaks.angles, own), steps)
        history = float(self.asked.offset) + peaks.history[rows]
        statuses = np.full(self.starts, CONVERGED, np.int32)
        return self._result(angles, history[-1], history[-1], History(history, trajectory), statuses, 0)

    def result_of(self, progress: Progress) -> TrainResult:
        (starts, (losses, _)), objective = progress, self.task.objective
        is_finite, count = np.isfinite(starts.best_loss), len(starts.best_loss)
        if not is_finite.any():
            raise InputError("the objective is not finite at any starting point")
        padded = self.task.angles(starts.best_position)
        angles = {name: pad_to(padded[name], (count, *shape)) for name, shape in self.source.shapes.items()}
        # A start that has stopped stays at its last step.
        steps = np.maximum.accumulate(~np.isnan(losses) * np.arange(len(losses))[:, None])
        level = entry(progress.history, (steps[: steps.max() + 1], np.arange(count)))
        angles, trajectory = self._in_domain(angles, level.angles)
        # The runner that scored the candidates has its program already.
        runner = objective.runner if objective.is_expectation else self._scheduled("expectation").runner
        assert runner is not None
        centred = np.asarray(runner.without_offset().scalars(angles), float)
        expectations = self.source.circuit.problem.offset + centred
        found = objective.values_at(np.where(is_finite, starts.best_loss, np.nan))
        objectives = expectations if objective.is_expectation else found
        # Symmetry makes many optima equal, and the one with the smallest γ is the one that people expect.
        slack = max(1e-11, 64 * np.finfo(starts.best_loss.dtype).eps) * abs(starts.best_loss.min())
        sizes = np.abs(angles["gamma"]).sum(axis=tuple(range(1, angles["gamma"].ndim)))
        best = int(np.argmin(np.where(starts.best_loss <= starts.best_loss.min() + slack, sizes, np.inf)))
        history, statuses = objective.values_at(level.losses), np.asarray(starts.status)
        result = self._result(angles, expectations, objectives, History(history, trajectory), statuses, best)
        has_gained = (starts.best_loss < losses[0]).any()
        if self.options.optimizer is not None and len(history) > 1 and not (has_gained or statuses.any()):
            result.notes.append("the optimizer improved no start; it may need another learning rate")
        return result

    def _remarks(self) -> list[str]:
        moved, offset = (
            int(self.notes["moved"]) * (self.options.previous is None),
            self.source.circuit.problem.offset,
        )
        remarks = [f"moved {moved} start(s) away from a stationary point that is not an optimum"] * bool(
            moved
        )
        if (
            self.asked.is_own
            and np.finfo(float_type()).eps * abs(offset) >= 1e-3 * self.source.scales.cost_unit
        ):
            remarks.append(
                f"in {float_type()} the offset {offset:.3g} rounds the costs that your objective sees; "
                "state the problem without it"
            )
        return remarks

    def _result(
        self,
        angles: Points,
        expectations: np.ndarray,
        objectives: np.ndarray,
        history: History,
        statuses: np.ndarray,
        best: int,
    ) -> TrainResult:
        record, point = self.record.copy(), entry(angles, best)
        record.gamma_range = self.notes["scanned"].tolist() or None
        record.expectation, record.objective = float(expectations[best]), float(objectives[best])
        record.angles, record.in_domain, record.best_start = as_lists(point), self.has_domain, best
        record.notes = self._remarks()
        record_estimate(record, self.source, point)
        record_feasibility(record, self.source, point)
        by_start = {"expectations": expectations, "objectives": objectives, "statuses": statuses}
        by_step = {"history": history.losses} | {TRAJECTORY + name: x for name, x in history.angles.items()}
        return TrainResult(record.json, by_start | by_step | angles)
