"""Runs a command on one problem or on many, and stores and reports the outcome."""

import contextlib
import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import click
import jax
import numpy as np

import jaxqaoa as jq
from jaxqaoa._ansatz.stored import at_depth, is_study, matched
from jaxqaoa._cli import actions, circuits, extras
from jaxqaoa._cli.actions import Findings
from jaxqaoa._cli.config import Job
from jaxqaoa._cli.describe import printable
from jaxqaoa._cli.options import circuit_options
from jaxqaoa._cli.sources import Sources, read_sources
from jaxqaoa._ensembles.driver import on_each
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.ensemble import Ensemble, compile_each
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._progress import showing
from jaxqaoa._records.record import Json, as_lists, digest, record_of
from jaxqaoa._results.depths import DepthStudy
from jaxqaoa._results.ensemble import EnsembleResult
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.result import Result, store
from jaxqaoa._results.resuming import Wanted
from jaxqaoa._results.table import Row
from jaxqaoa._runtime.termination import stopping_on_sigterm
from jaxqaoa._studies.depths import study_depths
from jaxqaoa._training.optimizers.registry import optimizer_named
from jaxqaoa._training.settings import Options
from jaxqaoa._training.train import trained

_DEFAULT_SPAN = 1000
_MOST_ROWS_SHOWN = 30
_SHOWN = (
    "variables",
    "terms",
    "method",
    "expectation",
    "expectation_ratio",
    "cost",
    "ratio",
    "best_shot_cost",
)


class Report(NamedTuple):
    lines: list[str]
    summary: Json
    result: Result

    @property
    def text(self) -> str:
        return printable("\n".join(self.lines))


class _Run:
    def __init__(self, options: SimpleNamespace, earlier: dict[str, Result]) -> None:
        self.depths = None
        if isinstance(getattr(options, "depth", None), range | list):
            self.depths, options = (
                options.depth,
                SimpleNamespace(**vars(options) | {"depth": options.depth[0]}),
            )
        self.options, self.earlier = options, earlier
        self.storing = {"out": options.out, "resume": options.resume, "overwrite": options.overwrite}
        self.is_tree = options.source[0].startswith("tree:")
        if getattr(options, "optimum", None) is not None and not np.isfinite(options.optimum):
            raise InputError(f"--optimum must be finite, got {options.optimum}")

    def note(self, text: str) -> None:
        if not self.options.quiet and jax.process_index() == 0:
            click.echo(f"note: {printable(text)}", err=True)

    @functools.cached_property
    def sources(self) -> Sources:
        if self.is_tree:
            raise InputError("a tree can be used only with evaluate, train and sweep")
        sources = read_sources(self.options)
        for name in ("optimum", "qasm") if sources.is_many else ():
            if getattr(self.options, name, None) is not None:
                raise InputError(f"--{name} applies to one problem, and {sources.title} gives many")
        return sources

    @property
    def is_many(self) -> bool:
        return not self.is_tree and self.sources.is_many

    @property
    def title(self) -> str:
        return printable(self.options.source[0] if self.is_tree else self.sources.title)

    def stored(self, text: str | None) -> Any:
        return circuits.stored_angles(text, self.earlier, self.options.depth)

    def compiled(self, given: Any = None, typed: Any = None) -> Evaluator:
        if self.is_tree:
            return circuits.tree_of(self.options, given, typed)
        for text in self.sources.only.notes:
            self.note(text)
        return circuits.compiled(self.options, self.sources.only, given, typed)

    def report(self, lines: list[str], summary: Json, result: Result) -> Report:
        record = record_of(result)
        about = {"problem": {"name": self.title} | record.problem.json, "ansatz": record.used_ansatz.json}
        about |= record.settings.subset("noise")
        return Report(lines, summary | about | record.subset("labels"), result)

    def on_one(self, action: Callable[..., Findings], *arguments: Any) -> Report:
        folder, left_open = Folder(**self.storing), ["method"] * (self.options.method == "auto")
        with contextlib.ExitStack() as claims:
            lines, summary, record = action(
                *arguments, lambda record: claims.enter_context(folder.claimed(Wanted(record, left_open)))
            )
            # A resumed folder takes what is printed, and keeps its shots if no others were drawn.
            if not record.shots:
                record.json |= folder.stored.subset(*extras.KEYS)
            store(result := Result(record.json, {}), folder)
        return self.report(lines, summary, result)

    def on_many(self, action: Callable[..., Findings], given: Any = None, *own_options: str) -> Report:
        options = self.options
        names = [*(str(option.name) for option in circuit_options()), *own_options]
        settings = {
            name: getattr(options, name) for name in names if name not in ("memory_limit", "ansatz", "noise")
        }
        # Each problem records its own rates.
        settings |= {"noise_option": options.noise} if options.noise else {}
        common = None if is_study(given) else given
        depth = options.depth if is_study(given) else circuits.depth_of(options, given)
        settings["ansatz"] = {"name": options.ansatz or "qaoa", "depth": depth}
        settings["angles"] = as_lists(common.angles if isinstance(common, Result) else common or {})
        results = on_each(
            action.__name__,
            self.sources.problems,
            lambda problem, name: action(problem, name, options, given).record,
            settings | circuits.method_settings(options) | actions.objective_settings(options),
            self.title,
            Folder(**self.storing),
            lambda problem: digest(*matched(given, problem).angles.values()) if is_study(given) else None,
        )
        return self.tabulated(results)

    def table_lines(self, rows: list[Row], *pictures: str) -> list[str]:
        """Where the table and the pictures are, or else the table's first rows."""
        if self.options.out is not None:
            files = [("table", "table.csv"), *(("picture", name) for name in pictures)]
            return [f"  {kind}: {Path(self.options.out, name)}" for kind, name in files]
        self.note("--out DIR writes the whole table and draws it")
        lines = []
        for row in rows[:_MOST_ROWS_SHOWN]:
            shown = {key: x for key in _SHOWN if (x := row.get(key)) is not None}
            shown |= {row["objective_name"]: row["objective"]} if row.get("objective") is not None else {}
            figures = (f"{key} {x:.8g}" if isinstance(x, float) else f"{key} {x}" for key, x in shown.items())
            lines.append(f"  {row['problem']}: {', '.join(figures) or 'failed'}")
        return lines

    def tabulated(self, results: EnsembleResult | DepthStudy) -> Report:
        rows = results.table()
        # It is not a failure of `info` if the plan is refused.
        if all(row["terms" if record_of(results).kind == "info each" else "method"] is None for row in rows):
            raise InputError(f"every problem failed, the first because {rows[0]['error']}")
        is_deep = isinstance(results, DepthStudy)
        files = (
            self.table_lines([], "depths.png", "angles.png")
            if is_deep
            else self.table_lines(rows, "spread.png")
        )
        summary = self._summary(results, "notes") | {"table": rows}
        if isinstance(results, DepthStudy) and results.noiseless:
            summary["best_depth"] = results.best_depth
        if np.isfinite(results.expectation):
            summary["expectation"] = results.expectation
        for text in summary.get("notes", []) if self.options.json else ():
            self.note(text)
        return self.report([str(results), *files], summary, results)

    def info(self) -> Report:
        if self.options.devices:
            self.note("--devices changes the plan only for a state vector that is too large for one device")
        if self.options.precision == "float32":
            self.note("estimates of memory are for float64, unless the plan says that it is in float32")
        if self.is_many:
            return self.on_many(actions.info, None, *["devices"] * bool(self.options.devices))
        return self.on_one(actions.info, self.sources.only, self.title, self.options, None)

    def evaluate(self) -> Report:
        given = self.stored(self.options.angles)
        if self.is_many:
            own = ("gamma", "beta", "alpha", "theta", "gradient", "fixed_angles", "shots", "seed")
            report = self.on_many(actions.evaluate, given, *own)
        else:
            evaluator = self.compiled(given, actions.typed_angles(self.options))
            report = self.on_one(actions.evaluated, evaluator, self.options, given)
        each = report.result if isinstance(report.result, EnsembleResult) else [report.result]
        for text in dict.fromkeys(note for result in each for note in record_of(result).angle_notes):
            self.note(text)
        return report

    def recursive(self) -> Report:
        if self.is_many:
            return self.on_many(actions.recursive, None, "cutoff", "seed", "starts", "steps")
        for text in self.sources.only.notes:
            self.note(text)
        return self.on_one(actions.recursive, self.sources.only, self.title, self.options, None)

    def _trainable(self, initial: Any) -> Evaluator | Ensemble:
        options, model = self.options, initial if isinstance(initial, Result) else None

        def checked(evaluator: Evaluator) -> Evaluator:
            extras.require_possible(evaluator, options)
            return evaluator

        if self.is_many:
            return compile_each(
                self.sources.problems, lambda x: checked(circuits.compiled(options, x, model))
            )
        if options.shared:
            raise InputError(f"--shared needs several problems, and {self.title} is one")
        return checked(self.compiled(model))

    def train(self) -> Report:
        options, initial = self.options, self.stored(self.options.initial)
        given = {
            name: getattr(options, name)
            for name in ("starts", "steps", "seed", "objective", "gamma_range", "trajectory")
        }
        settings = Options(
            optimizer_named(options.optimizer, options.learning_rate),
            initial=initial,
            title=self.title,
            **given,
        )
        subject, folder = self._trainable(initial), Folder(**self.storing)
        lines: list[str] = []
        deepest = self.depths[-1] if self.depths else None

        def amend(evaluator: Evaluator, result: Result) -> None:
            if self.is_many:
                actions.round_once(evaluator, result, options)
            elif not self.is_tree:
                lines[:] = actions.round_trained(evaluator, result, options)
                if deepest in (None, evaluator.ansatz.depth):
                    lines.extend(extras.write_circuit(evaluator, result.angles, options))

        if self.depths:
            optimum = None if self.is_tree else options.optimum
            report = self.tabulated(
                study_depths(subject, self.depths, settings, folder, options.shared, optimum, amend)
            )
            last = record_of(at_depth(report.result, deepest))
            report.summary.update(last.subset("estimate", "solution", *extras.KEYS))
            report.lines.extend([f"at depth {deepest}, {lines[0]}", *lines[1:]] if lines else [])
            return report
        result = trained(subject, settings, folder, options.shared, amend)
        if isinstance(result, EnsembleResult):
            return self.tabulated(result)
        summary = self._summary(
            result, "objective", "estimate", "gamma_range", "notes", "solution", *extras.KEYS
        )
        if options.shared:
            summary["table"] = result.table()
            lines += self.table_lines(summary["table"], "training.png")
        return self.report(
            [str(result), *lines], summary | {"expectations": result.expectations.tolist()}, result
        )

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
        result = jq.sweep(evaluator, objective=options.objective, title=self.title, **grid, **self.storing)
        lines = [str(result)]
        if options.out is None:
            self.note("--out DIR keeps the values and draws the landscape")
        else:
            lines.append(f"  picture: {Path(options.out, 'landscape.png')}")
        return self.report(
            lines, self._summary(result, "objective", "best_index") | {"shape": result.values.shape}, result
        )

    def score(self) -> Report:
        from jaxqaoa._cli.scoring import scored

        for text in self.sources.only.notes:
            self.note(text)
        result, lines = scored(self.sources.only, self.title, self.options, self.stored(self.options.angles))
        with (folder := Folder(**self.storing)).claimed(Wanted(record := record_of(result), ["noise"])):
            store(result, folder)
        if result.arrays and self.options.out is None:
            self.note("--out DIR draws the measured correlations against the predicted ones")
        elif result.arrays:
            lines.append(f"picture: {Path(self.options.out, 'score.png')}")
        summary = self._summary(result, "solution") | record.score | record.settings.subset("noise")
        return Report([str(result), *lines], summary, result)

    def compare(self) -> Report:
        given = {name: self.earlier.get(name) or name for name in self.options.source}
        result = jq.compare(given, title=self.options.title)
        with (folder := Folder(**self.storing)).claimed(Wanted(record_of(result))):
            store(result, folder)
        summary = {"table": result.table(), "notes": record_of(result).notes, "out": self.options.out}
        summary |= record_of(result).subset("title")
        files = [] if self.options.out is None else self.table_lines([], "comparison.png", "comparison.pdf")
        return Report([str(result), *files], summary, result)

    def _summary(self, result: Result, *keys: str) -> Json:
        found = record_of(result).subset(
            "expectation", "angles", "method", "warning", "feasible_probability", *keys
        )
        named = {} if result.objective_name == "expectation" else {"objective_name": result.objective_name}
        return found | named | {"exact": result.exact, "out": self.options.out}


def run_jobs(jobs: list[Job]) -> Iterator[tuple[Job, Report]]:
    earlier: dict[str, Result] = {}
    for job in jobs:
        if job.command != "train" and isinstance(getattr(job.options, "depth", None), range | list):
            raise InputError(f"{job.command} takes one --depth, and only train takes several")
    for job in jobs:
        with showing(not job.options.quiet), stopping_on_sigterm():
            report = getattr(_Run(job.options, earlier), job.command)()
        earlier[job.name] = report.result
        yield job, report
