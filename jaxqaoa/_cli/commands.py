"""What each command does, and what it reports."""

import dataclasses
import functools
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import click
import jax
import numpy as np

import jaxqaoa as jq
from jaxqaoa._ansatz.angles import check_point
from jaxqaoa._cli import inputs
from jaxqaoa._cli.config import Job
from jaxqaoa._cli.describe import describe_problem, describe_solution, printable
from jaxqaoa._errors import TooLargeError
from jaxqaoa._evaluation.evaluator import Evaluator
from jaxqaoa._problem.problem import Problem
from jaxqaoa._results.folder import Folder, write_record
from jaxqaoa._results.record import Record, as_lists, new_record, problem_record
from jaxqaoa._results.result import Result, angle_lines
from jaxqaoa._training.scales import landscape_ranges

_DEFAULT_SPAN = 1000


class Report(NamedTuple):
    lines: list[str]
    summary: Record
    result: Result

    @property
    def text(self) -> str:
        return printable("\n".join(self.lines))


class _Run:
    def __init__(self, options: SimpleNamespace, earlier: dict[str, Result]) -> None:
        self.options, self.earlier = options, earlier
        self.title = printable(Path(options.source).name)
        self.storing = {"out": options.out, "resume": options.resume, "overwrite": options.overwrite}

    def note(self, text: str) -> None:
        if not self.options.quiet and jax.process_index() == 0:
            click.echo(f"note: {printable(text)}", err=True)

    @functools.cached_property
    def problem(self) -> Problem:
        return inputs.problem_of(self.options)

    def compiled(self, angles: Any = None) -> Evaluator:
        """Without `--depth`, the angles given say how deep the circuit is."""
        angles = angles.angles if isinstance(angles, Result) else angles or {}
        layers = len(np.atleast_1d(angles.get("gamma", 0)))
        ansatz = inputs.ansatz_of(self.options, self.problem, layers or 1)
        for text in self.problem.notes:
            self.note(text)
        return jq.compile(
            self.problem, ansatz, method=self.options.method, memory_limit=self.options.memory_limit
        )

    def stored(self, record: Record) -> Result:
        result = Result(record, {})
        with Folder(record=record, **self.storing) as folder:
            if not folder.is_complete:
                result._store(folder)
        return result

    def info(self) -> Report:
        problem, options = self.problem, self.options
        ansatz = inputs.ansatz_of(options, problem)
        lines, summary = describe_problem(self.title, problem)
        lines.append(f"ansatz: {ansatz}")
        try:
            plan = jq.compile(problem, ansatz, method=options.method, memory_limit=options.memory_limit).plan
        except TooLargeError as refusal:
            summary |= {"method": None, "plan": None, "refusal": str(refusal)}
            lines.append(str(refusal))
        else:
            summary |= {"method": plan.method, "plan": dataclasses.asdict(plan)}
            lines.append(str(plan))
        record = problem_record("info", problem) | {
            "settings": {"ansatz": str(ansatz), "method": options.method}
        }
        return Report(lines, summary, self.stored(record | summary))

    def evaluate(self) -> Report:
        options = self.options
        given = inputs.stored_angles(options.angles, self.earlier)
        angles = dict(given.angles if isinstance(given, Result) else given or {})
        typed = {
            name: np.array(x) for name in ("gamma", "beta", "alpha", "theta") if (x := getattr(options, name))
        }
        evaluator = self.compiled(angles | typed)
        shapes = evaluator.angle_shapes
        for name, values in typed.items():
            if name not in shapes:
                raise ValueError(f"--{name} does not apply: {evaluator.ansatz} takes {', '.join(shapes)}")
            if len(values) != shapes[name][0]:
                raise ValueError(
                    f"--{name} needs {shapes[name][0]} number(s), one a layer, got {len(values)}"
                )
            angles[name] = np.broadcast_to(values, shapes[name][::-1]).T
        if missing := [f"--{name}" for name in shapes if name not in angles]:
            raise ValueError(f"{evaluator.ansatz} needs {' and '.join(missing)}, or --angles")
        angles = check_point(angles, shapes)
        value, gradient = (
            evaluator.value_and_grad(angles) if options.gradient else (evaluator.expectation(angles), {})
        )
        if not np.isfinite(value):
            raise ValueError(f"the angles are too large to resolve in {options.precision}")
        summary = {"expectation": float(value), "angles": as_lists(angles), "method": evaluator.plan.method}
        lines = [f"{float(value):.6f}" if 1e3 <= abs(value) < 1e12 else f"{float(value):.10g}"]
        if gradient:
            summary["gradient"] = as_lists(gradient)
            lines += ["gradient:", *angle_lines(jax.device_get(gradient))]
        record = new_record(
            "evaluate", evaluator, {"angles": summary["angles"], "gradient": options.gradient}
        )
        return Report(lines, summary, self.stored(record | summary))

    def train(self) -> Report:
        options = self.options
        if options.optimum is not None and not np.isfinite(options.optimum):
            raise ValueError(f"--optimum must be finite, got {options.optimum}")
        initial, optimizer = inputs.stored_angles(options.initial, self.earlier), self._optimizer()
        evaluator = self.compiled(initial if isinstance(initial, Result) else None)
        settings = {
            name: getattr(options, name) for name in ("starts", "steps", "seed", "objective", "gamma_range")
        }
        result = jq.train(
            evaluator,
            optimizer=optimizer,
            initial=initial,
            title=self.title,
            progress=not options.quiet,
            **settings,
            **self.storing,
        )
        lines, summary = [str(result)], self._summary(result, "objective", "gamma_range")
        summary["expectations"] = result.expectations.tolist()
        try:
            solution = jq.round_solution(evaluator, result.angles, options.optimum)
        except TooLargeError as refusal:
            self.note(f"no assignment was rounded, because {refusal}")
            return Report(lines, summary, result)
        rounded, summary["solution"] = describe_solution(solution, result.expectation)
        result.record["solution"] = summary["solution"]
        if options.out is not None and jax.process_index() == 0:
            write_record(Path(options.out).expanduser(), result.record)
        return Report(lines + rounded, summary, result)

    def _optimizer(self) -> Any:
        import optax

        name, rate = self.options.optimizer, self.options.learning_rate
        if name == "lbfgs":
            return optax.lbfgs(rate)
        return getattr(optax, name or "adam")(rate or 0.05) if name or rate else None

    def sweep(self) -> Report:
        options = self.options
        through, points = (
            inputs.stored_angles(text, self.earlier) for text in (options.through, options.points)
        )
        evaluator = self.compiled(through)
        grid = {"through": through, "points": points.angles if isinstance(points, Result) else points}
        for (name, ends), own in zip(landscape_ranges(evaluator).items(), "xy"):
            span, named = getattr(options, name), getattr(options, own)
            if span or not (named or options.points):
                grid[name] = np.linspace(*(span or (*ends, _DEFAULT_SPAN)))
            if named:
                grid[own] = jq.Axis(named[0], np.linspace(*named[2]), named[1])
        result = jq.sweep(evaluator, title=self.title, progress=not options.quiet, **grid, **self.storing)
        lines = [str(result)]
        if options.out is None:
            self.note("--out DIR keeps the values and draws the landscape")
        else:
            lines.append(f"  picture: {Path(options.out, 'landscape.png')}")
        return Report(lines, self._summary(result, "best_index") | {"shape": result.values.shape}, result)

    def _summary(self, result: Result, *keys: str) -> Record:
        found = {key: result.record[key] for key in ("expectation", "angles", "method", *keys)}
        return found | {"out": self.options.out}


def run_jobs(jobs: list[Job]) -> Iterator[tuple[Job, Report]]:
    earlier: dict[str, Result] = {}
    for job in jobs:
        report = getattr(_Run(job.options, earlier), job.command)()
        earlier[job.name] = report.result
        yield job, report
