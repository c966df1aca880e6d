"""Runs a command on one problem or on many, and stores and reports the outcome."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import click
import jax
import numpy as np

import jaxqaoa as jq
from jaxqaoa._cli import actions, circuits, extras
from jaxqaoa._cli.actions import Outcome
from jaxqaoa._cli.config import Job
from jaxqaoa._cli.describe import printable
from jaxqaoa._cli.options import CIRCUIT
from jaxqaoa._cli.sources import Sources, read_sources
from jaxqaoa._evaluation.ensemble import Ensemble, Member, compile_each
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._progress import showing
from jaxqaoa._results.ensemble import EnsembleResult, collect
from jaxqaoa._results.folder import Folder, write_record
from jaxqaoa._results.record import Record, as_lists
from jaxqaoa._results.result import Result, store
from jaxqaoa._training.ensemble import ensemble_record, failure_of, train_each
from jaxqaoa._training.settings import Options

_DEFAULT_SPAN = 1000
_MOST_ROWS_SHOWN = 30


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
        self.storing = {"out": options.out, "resume": options.resume, "overwrite": options.overwrite}
        self.is_tree = options.source[0].startswith("tree:")
        if getattr(options, "optimum", None) is not None and not np.isfinite(options.optimum):
            raise ValueError(f"--optimum must be finite, got {options.optimum}")

    def note(self, text: str) -> None:
        if not self.options.quiet and jax.process_index() == 0:
            click.echo(f"note: {printable(text)}", err=True)

    @functools.cached_property
    def sources(self) -> Sources:
        if self.is_tree:
            raise ValueError("a tree: is for evaluate, train and sweep")
        sources = read_sources(self.options)
        for name in ("optimum", "qasm") if sources.is_many else ():
            if getattr(self.options, name, None) is not None:
                raise ValueError(f"--{name} applies to one problem, and {sources.title} gives many")
        return sources

    @property
    def is_many(self) -> bool:
        return not self.is_tree and self.sources.is_many

    @property
    def title(self) -> str:
        return printable(self.options.source[0] if self.is_tree else self.sources.title)

    def stored(self, text: str | None) -> Any:
        return circuits.stored_angles(text, self.earlier)

    def compiled(self, given: Any = None, typed: Any = None) -> Evaluator:
        if self.is_tree:
            return circuits.tree_of(self.options, given, typed)
        for text in self.sources.only.notes:
            self.note(text)
        return circuits.compiled(self.options, self.sources.only, given, typed)

    def report(self, lines: list[str], summary: Record, result: Result) -> Report:
        record = result.record
        about = {"problem": {"name": self.title} | record["problem"]}
        about["ansatz"] = record.get("ansatz") or record["settings"]["ansatz"]
        return Report(
            lines, summary | about | {key: record[key] for key in record.keys() & {"labels"}}, result
        )

    def finished(self, outcome: Outcome) -> Report:
        result, folder = Result(outcome.record, {}), Folder(**self.storing)
        with folder.claimed(outcome.record, ["method"] * (self.options.method == "auto")):
            if not folder.is_complete:
                store(result, folder)
        return self.report(outcome.lines, outcome.summary, result)

    def on_each(self, action: Callable[..., Outcome], given: Any = None, *own_options: str) -> Report:
        options, problems = self.options, self.sources.problems
        members = [
            Member(name, None if isinstance(x, Exception) else x, ValueError()) for name, x in problems
        ]

        def compute(indices: list[int]) -> Iterator[tuple[int, Result]]:
            for index in indices:
                name, problem = problems[index]
                try:
                    if isinstance(problem, Exception):
                        raise problem
                    record = action(problem, name, options, given).record
                    yield index, Result(record | {"title": name, "error": record.get("refusal")}, {})
                except (ValueError, OSError) as error:
                    yield index, failure_of(members[index], error)

        names = [*(str(option.name) for option in CIRCUIT), *own_options]
        settings = {name: getattr(options, name) for name in names if name not in ("memory_limit", "ansatz")}
        settings["ansatz"] = {"name": options.ansatz or "qaoa", "depth": circuits.depth_of(options, given)}
        settings["angles"] = as_lists(given.angles if isinstance(given, Result) else given or {})
        record, folder = (
            ensemble_record(action.__name__, members, settings, self.title),
            Folder(**self.storing),
        )
        with folder.claimed(record):
            return self.tabulated(collect(record, folder, compute))

    def tabulated(self, results: EnsembleResult) -> Report:
        rows, lines = results.table(), [str(results)]
        if all(result.record["kind"] == "failure" for result in results):
            raise ValueError(f"every problem failed, the first because {rows[0]['error']}")
        if self.options.out is not None:
            lines += [
                f"  {name}: {Path(self.options.out, file)}"
                for name, file in (("table", "table.csv"), ("picture", "spread.png"))
            ]
        else:
            for row in rows[:_MOST_ROWS_SHOWN]:
                shown = {key: row.get(key) for key in ("variables", "terms", "method", "expectation", "cost")}
                figures = (
                    f"{key} {x:.10g}" if isinstance(x, float) else f"{key} {x}"
                    for key, x in shown.items()
                    if x is not None
                )
                lines.append(f"  {row['problem']}: {', '.join(figures) or 'failed'}")
            self.note("--out DIR writes the whole table and draws the spread")
        summary = {"table": rows, "exact": results.exact, "out": self.options.out}
        if np.isfinite(results.expectation):
            summary["expectation"] = results.expectation
        return self.report(lines, summary, results)

    def info(self) -> Report:
        if self.is_many:
            return self.on_each(actions.info)
        return self.finished(actions.info(self.sources.only, self.title, self.options, None))

    def evaluate(self) -> Report:
        given = self.stored(self.options.angles)
        if self.is_many:
            own = ("gamma", "beta", "alpha", "theta", "gradient", "fixed_angles", "shots", "seed")
            return self.on_each(actions.evaluate, given, *own)
        evaluator = self.compiled(given, actions.typed_angles(self.options))
        return self.finished(actions.evaluated(evaluator, self.options, given))

    def recursive(self) -> Report:
        if self.is_many:
            return self.on_each(actions.recursive, None, "cutoff", "seed", "starts", "steps")
        for text in self.sources.only.notes:
            self.note(text)
        return self.finished(actions.recursive(self.sources.only, self.title, self.options, None))

    def train(self) -> Report:
        options, initial = self.options, self.stored(self.options.initial)
        settings = {
            name: getattr(options, name) for name in ("starts", "steps", "seed", "objective", "gamma_range")
        }
        settings |= {"optimizer": self._optimizer(), "initial": initial, "title": self.title}
        model = initial if isinstance(initial, Result) else None
        subject: Any
        if self.is_many:
            subject = compile_each(self.sources.problems, lambda x: circuits.compiled(options, x, model))
            if not options.shared:
                amend = functools.partial(actions.round_trained, options=options)
                return self.tabulated(train_each(subject, Options(**settings), Folder(**self.storing), amend))
        elif options.shared:
            raise ValueError(f"--shared needs several problems, and {self.title} is one")
        else:
            extras.require_possible(subject := self.compiled(model), options)
        result: Any = jq.train(subject, shared=options.shared, **settings, **self.storing)
        lines = [str(result)]
        if not (isinstance(subject, Ensemble) or self.is_tree):
            lines += actions.round_trained(subject, result, options)
            lines += extras.write_circuit(subject, result.angles, options)
            if options.out is not None and jax.process_index() == 0:
                write_record(Path(options.out).expanduser(), result.record)
        summary = self._summary(
            result, "objective", "gamma_range", "notes", "solution", "shots", "infeasible_shots"
        )
        return self.report(lines, summary | {"expectations": result.expectations.tolist()}, result)

    def _optimizer(self) -> Any:
        name, rate = self.options.optimizer, self.options.learning_rate
        if not (name or rate):
            return None
        import optax

        return optax.lbfgs(rate) if name == "lbfgs" else getattr(optax, name or "adam")(rate or 0.05)

    def sweep(self) -> Report:
        options = self.options
        grid = {"through": self.stored(options.through), "points": self.stored(options.points)}
        evaluator = self.compiled(
            grid["through"] or (grid["points"] if isinstance(grid["points"], Result) else None)
        )
        for (name, ends), own in zip(source_of(evaluator).scales.ranges.items(), "xy"):
            span, named = getattr(options, name), getattr(options, own)
            if span or not (named or options.points):
                grid[name] = np.linspace(*(span or (*ends, _DEFAULT_SPAN)))
            if named:
                grid[own] = jq.Axis(named[0], np.linspace(*named[2]), named[1])
        result = jq.sweep(evaluator, title=self.title, **grid, **self.storing)
        lines = [str(result)]
        if options.out is None:
            self.note("--out DIR keeps the values and draws the landscape")
        else:
            lines.append(f"  picture: {Path(options.out, 'landscape.png')}")
        return self.report(
            lines, self._summary(result, "best_index") | {"shape": result.values.shape}, result
        )

    def compare(self) -> Report:
        from jaxqaoa._results.comparison import Comparison

        names = self.options.source
        result = Comparison.of({name: self.earlier.get(name) or jq.load(name) for name in names})
        if self.options.out is not None:
            result.save(self.options.out, overwrite=self.options.overwrite or self.options.resume)
        return Report([str(result)], {"table": result.table(), "out": self.options.out}, result)

    def _summary(self, result: Result, *keys: str) -> Record:
        found = {
            key: result.record[key]
            for key in ("expectation", "angles", "method", *keys)
            if key in result.record
        }
        return found | {"exact": result.exact, "out": self.options.out}


def run_jobs(jobs: list[Job]) -> Iterator[tuple[Job, Report]]:
    earlier: dict[str, Result] = {}
    for job in jobs:
        with showing(not job.options.quiet):
            report = getattr(_Run(job.options, earlier), job.command)()
        earlier[job.name] = report.result
        yield job, report
