"""One result per problem, and its files."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from jaxqaoa._errors import FormatError, InputError
from jaxqaoa._problem.problem import Problem, require_problem
from jaxqaoa._records.record import FORMAT, FORMAT_VERSION, ProblemSummary, Record, Settings, record_of
from jaxqaoa._results.archives import unpacked, write_archive
from jaxqaoa._results.creating import summarize_parts
from jaxqaoa._results.replacement import PROBLEMS
from jaxqaoa._results.result import Result, estimate_lines
from jaxqaoa._results.summary import Column, columns_of, typeset
from jaxqaoa._results.table import Row, row_of, with_common_keys
from jaxqaoa._results.training import TrainResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Failure(TrainResult):
    """Stands for a problem that failed. Its `expectation` is NaN, and `error` gives the reason."""

    _picture = None

    @classmethod
    def of(cls, name: str, problem: ProblemSummary, error: Exception) -> Failure:
        record = Record(format=FORMAT, format_version=FORMAT_VERSION, kind="failure", settings=Settings())
        record.problem, record.title, record.error = problem, name, " ".join(str(error).split())
        return cls(record.json, {})

    @property
    def error(self) -> str:
        return self._fields.error or ""

    @property
    def expectation(self) -> float:
        return math.nan

    @property
    def angles(self) -> dict[str, np.ndarray]:
        raise InputError(f"problem {self._fields.title} has no angles: {self.error}")

    def __repr__(self) -> str:
        return f"failed on {self._fields.title}: {self.error}"


class EnsembleResult(Result, Sequence[TrainResult]):
    """A sequence with one result per problem, which `train` returns for an ensemble.

    The result of a problem that failed has an `error`, and its `expectation` is NaN. If you pass this
    sequence as angles or as `initial`, each problem gets its own result.

    >>> rings = jq.compile_all([jq.maxcut(nx.cycle_graph(n)) for n in (6, 8)], jq.ProductMixer())
    >>> [round(row["expectation"], 9) for row in jq.train(rings).table()]
    [4.5, 6.0]
    """

    _picture = "spread.png"

    def __init__(self, record: dict[str, Any], results: list[Any]) -> None:
        super().__init__(record, {})
        self._results = results
        whole, parts = self._fields, list(map(record_of, results))
        summarize_parts(whole, parts, "problems")
        if any(part.problem.penalized for part in parts):
            whole.problem.penalized = True
        whole.ansatz = next((part for part in parts if part.has_ansatz), whole).used_ansatz

    def __len__(self) -> int:
        return len(self._results)

    @overload
    def __getitem__(self, index: int) -> TrainResult: ...
    @overload
    def __getitem__(self, index: slice) -> list[TrainResult]: ...
    def __getitem__(self, index: int | slice) -> TrainResult | list[TrainResult]:
        return self._results[index]

    @property
    def expectations(self) -> np.ndarray:
        """`<C>` of each problem."""
        return np.array([x.expectation if record_of(x).has("expectation") else np.nan for x in self._results])

    @property
    def objectives(self) -> np.ndarray:
        """The objective that was trained, for each problem."""
        key = "objective" if self._has_objective else "expectation"
        return np.array([row.get(key) for row in self.table()], float)

    @property
    def expectation(self) -> float:
        """The mean of `<C>` over all problems. It is NaN if any of them failed."""
        return float(self.expectations.mean())

    @property
    def angles(self) -> dict[str, np.ndarray]:
        """Raises an error, because each problem has its own angles."""
        raise InputError("each problem has its own angles; take one result, or train with shared=True")

    @property
    def notes(self) -> list[str]:
        """What a resumed run found to have changed, and what it did about that."""
        return self._fields.notes

    def result_for(self, problem: Problem, name: str | None = None) -> TrainResult:
        """Finds a problem's own result.

        Args:
            problem: The problem. It gets the result with the same cost, or else the result with its name.
            name: A name to look for instead of `problem.name`.

        Returns:
            That result.
        """
        require_problem(problem)
        name = name or problem.name
        same, named = (self._by_key.get(key, []) for key in (("cost", problem.fingerprint), ("name", name)))
        if found := [x for x in same if record_of(x).title == name] or same or named * (len(named) == 1):
            return found[0]
        raise InputError(
            f"the study given has no result for {name or problem}: none has the same cost, and "
            f"{'several have' if named else 'none has'} that name"
        )

    @cached_property
    def _by_key(self) -> dict[tuple, list]:
        found = defaultdict(list)
        for result in self._results:
            found["cost", record_of(result).problem.fingerprint].append(result)
            found["name", record_of(result).title].append(result)
        return found

    def table(self) -> list[dict[str, Any]]:
        """Lists the results in a form that `pandas.DataFrame` takes.

        Returns:
            One dict per problem.
        """
        return with_common_keys(
            [row_of(index, record_of(result)) for index, result in enumerate(self._results)]
        )

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draws the spread over the problems.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The matplotlib figure.
        """
        return self._plot(ax)

    def _columns(self) -> list[Column]:
        return columns_of(self.table(), self._fields.command)

    def _draw(self, ax: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        for column in self._columns()[:1]:
            values = column.values
            low, high = values.min(), values.max()
            margin = 0 if high - low > 1e-9 * abs(high) else max(0.01 * abs(high), 0.01)
            ax.hist(
                values, int(np.clip(2 * np.sqrt(len(values)), 5, 50)), range=(low - margin, high + margin)
            )
            ax.axvline(values.mean(), color="C3", label=f"mean: {values.mean():.6g}")
            ax.legend()
            ax.set(xlabel=typeset(column.label), ylabel="problems")
        ax.yaxis.set_major_locator(MaxNLocator(integer=True))
        self._set_title(ax)

    def _write(self, path: Path, written: tuple[str, ...]) -> None:
        for index, result in enumerate(self._results if PROBLEMS not in written else ()):
            save(path, index, result)

    def _stored_table(self) -> list[Row]:
        return self.table()

    def __repr__(self) -> str:
        lines = [f"{self._fields.kind} of {self._title()}", *(f"  {column}" for column in self._columns())]
        lines += estimate_lines(self._fields)
        return "\n".join(lines + failure_lines(self.table()) + [f"  note: {note}" for note in self.notes])


def failure_lines(rows: list[Row]) -> list[str]:
    first = {row["index"]: row for row in reversed(rows) if row["error"]}
    lines = [
        f"  failed on {row['problem']}"
        + f" from depth {row.get('depth')}" * ("depth" in row)
        + f": {row['error']}"
        for _, row in sorted(first.items())
    ]
    return lines[:5] + [f"  and on {len(lines) - 5:,} more"] * (len(lines) > 5)


def file_of(folder: Path, index: int) -> Path:
    return folder / PROBLEMS / f"result-{index:06}.npz"


def save(folder: Path, index: int, result: Result) -> None:
    file_of(folder, index).parent.mkdir(exist_ok=True)
    write_archive(file_of(folder, index), record_of(result), result.arrays)


def opened(path: Path, content: bytes) -> Result:
    record, arrays = unpacked(path, content)
    return {"train": TrainResult, "failure": Failure}.get(record.kind, Result)(record.json, arrays)


def load_ensemble(folder: Path, record: Record) -> EnsembleResult:
    files = [file_of(folder, index) for index in range(record.problem.problems)]
    if missing := [file for file in files if not file.exists()]:
        raise FormatError(f"{missing[0]} is missing")
    return EnsembleResult(record.json, [opened(file, file.read_bytes()) for file in files])
