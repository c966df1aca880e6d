"""One result a problem, and the folder that collects them."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np

from jaxqaoa import _files
from jaxqaoa._errors import FormatError
from jaxqaoa._numerics import hosts
from jaxqaoa._progress import Bar
from jaxqaoa._results.folder import Folder, packed, unpacked
from jaxqaoa._results.record import FORMAT, FORMAT_VERSION, Record
from jaxqaoa._results.replacement import PROBLEMS
from jaxqaoa._results.result import Result, store
from jaxqaoa._results.table import Row, as_csv, row_of, with_common_keys
from jaxqaoa._results.training import TrainResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Yields results for the problems of the given indices, in any order.
Compute = Callable[[list[int]], Iterator[tuple[int, Result]]]
# Hosts exchange their results after so many problems each.
_PROBLEMS_A_ROUND = 32


class Failure(TrainResult):
    """Stands for a problem that failed. Its `expectation` is NaN, and `error` gives the reason."""

    _picture = None

    @classmethod
    def of(cls, name: str, problem: Record, error: Exception) -> "Failure":
        record = {"format": FORMAT, "format_version": FORMAT_VERSION, "kind": "failure", "settings": {}}
        return cls(record | {"problem": problem, "title": name, "error": " ".join(str(error).split())}, {})

    @property
    def error(self) -> str:
        return self.record["error"]

    @property
    def expectation(self) -> float:
        return math.nan

    @property
    def angles(self) -> dict[str, np.ndarray]:
        raise ValueError(f"problem {self.record['title']} has no angles: {self.error}")

    def __repr__(self) -> str:
        return f"failed on {self.record['title']}: {self.error}"


class EnsembleResult(Result, Sequence[TrainResult]):
    """A sequence of results, one a problem. One that failed has the `expectation` NaN and an `error`."""

    _picture = "spread.png"

    def __init__(self, record: Record, results: list[Any]) -> None:
        super().__init__(record, {})
        self._results = results
        record["exact"] = all(result.exact for result in results)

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
        return np.array([result.record.get("expectation", np.nan) for result in self._results])

    @property
    def expectation(self) -> float:
        """The mean over all problems; NaN if one failed."""
        return float(self.expectations.mean())

    @property
    def angles(self) -> dict[str, np.ndarray]:
        raise ValueError("each problem has its own angles; take one result, or train with shared=True")

    def table(self) -> list[Row]:
        """One dict a problem, as `pandas.DataFrame` takes them."""
        return with_common_keys([row_of(index, result.record) for index, result in enumerate(self._results)])

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draws the spread over the problems, and returns the matplotlib figure."""
        return self._plot(ax)

    def _column(self) -> tuple[str, np.ndarray]:
        """What the picture and the summary show."""
        rows = [row for row in self.table() if not row["error"]]
        for key, name in (("expectation_ratio", "⟨C⟩ / optimum"), ("expectation", "⟨C⟩"), ("cost", "cost")):
            if rows and all(row.get(key) is not None for row in rows):
                return name, np.array([row[key] for row in rows])
        return "terms", np.array([row["terms"] for row in rows])

    def _draw(self, ax: Any) -> None:
        name, values = self._column()
        if len(values):
            low, high = values.min(), values.max()
            margin = 0 if high - low > 1e-9 * abs(high) else max(0.01 * abs(high), 0.01)
            ax.hist(
                values, int(np.clip(2 * np.sqrt(len(values)), 5, 50)), range=(low - margin, high + margin)
            )
            ax.axvline(values.mean(), color="C3", label=f"mean: {values.mean():.6g}")
            ax.legend()
        ax.set(xlabel=name, ylabel="problems")
        ax.set_title(self._title(), parse_math=False)

    def _write(self, path: Path, written: tuple[str, ...]) -> None:
        for index, result in enumerate(self._results if PROBLEMS not in written else ()):
            _save(path, index, packed(result.record, result.arrays))
        with _files.replacing(path / "table.csv") as file:
            file.write(as_csv(self.table()))
        super()._write(path, written)

    def __repr__(self) -> str:
        name, values = self._column()
        lines = [f"{self.record['kind']} of {self._title()}"]
        if len(values):
            figures = f"mean {values.mean():.8g}, deviation {values.std():.3g}"
            lines.append(
                f"  {name.replace('⟨C⟩', '<C>')}: {figures}, from {values.min():.8g} to {values.max():.8g}"
            )
        failures = [f"  {result}" for result in self._results if isinstance(result, Failure)]
        return "\n".join(
            lines + failures[:5] + [f"  and on {len(failures) - 5:,} more"] * (len(failures) > 5)
        )


def _file(folder: Path, index: int) -> Path:
    return folder / PROBLEMS / f"result-{index:06}.npz"


def _save(folder: Path, index: int, content: bytes) -> None:
    _file(folder, index).parent.mkdir(exist_ok=True)
    with _files.replacing(_file(folder, index)) as file:
        file.write(content)


def _opened(path: Path, content: bytes) -> Result:
    record, arrays = unpacked(path, content)
    return {"train": TrainResult, "failure": Failure}.get(record["kind"], Result)(record, arrays)


def load_ensemble(folder: Path, record: Record) -> EnsembleResult:
    files = [_file(folder, index) for index in range(record["problem"]["problems"])]
    if missing := [file for file in files if not file.exists()]:
        raise FormatError(f"{missing[0]} is missing")
    return EnsembleResult(record, [_opened(file, file.read_bytes()) for file in files])


def _shared_among_hosts(compute: Compute, indices: list[int]) -> Iterator[tuple[int, Result]]:
    count = hosts.host_count()
    if count == 1:
        yield from compute(indices)
        return
    for first in range(0, len(indices), count * _PROBLEMS_A_ROUND):
        wave = indices[first : first + count * _PROBLEMS_A_ROUND]
        own = wave[hosts.host_index() :: count]
        with hosts.alone():
            found = dict(compute(own))
        for start in range(0, len(wave), count):
            result = found[own[start // count]] if start // count < len(own) else None
            contents = hosts.from_all_hosts(
                packed(result.record, result.arrays) if result is not None else b""
            )
            for index, content in zip(wave[start : start + count], contents):
                yield index, _opened(Path("another host's result"), content)


def collect(record: Record, folder: Folder, compute: Compute) -> EnsembleResult:
    """Computes the results that a claimed folder lacks, saving each as it comes."""
    if folder.path and folder.is_complete:
        return load_ensemble(folder.path, record)
    count, results = record["problem"]["problems"], {}
    if folder.working and folder.saved:
        files = {index: _file(folder.working, index) for index in range(count)}
        results = {index: _opened(file, file.read_bytes()) for index, file in files.items() if file.exists()}
    else:
        folder.on_disk(_clear)
    folder.checkpoint(lambda: {"begun": np.array(True)}, now=True)
    with Bar(record["kind"].removesuffix(" each"), "problem", count, len(results)) as bar:
        for index, result in _shared_among_hosts(compute, sorted(set(range(count)) - results.keys())):
            folder.on_disk(lambda path: _save(path, index, packed(result.record, result.arrays)))  # noqa: B023
            results[index] = result
            bar.advance()
    whole = EnsembleResult(record, [results[index] for index in range(count)])
    store(whole, folder, written=(PROBLEMS,))
    return whole


def _clear(path: Path) -> None:
    for stale in (path / PROBLEMS).glob("result-*.npz"):
        stale.unlink()
