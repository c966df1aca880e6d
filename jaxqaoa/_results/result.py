"""The base of all results: a JSON record, and named arrays beside it."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from jaxqaoa import _files
from jaxqaoa._ansatz.noise import Noise
from jaxqaoa._ansatz.schedules import described
from jaxqaoa._errors import InputTypeError
from jaxqaoa._records.record import BY_PROBLEM, Outcome, Record, record_of
from jaxqaoa._results.estimate import Estimate
from jaxqaoa._results.folder import Folder, write_record
from jaxqaoa._results.resuming import Wanted
from jaxqaoa._results.table import Row, as_csv

_TITLE_WIDTH = 64


class Result:
    """The base class of all results. A result that has angles can be passed wherever angles are taken.

    Attributes:
        record: The content of result.json.
        arrays: The content of the `.npy` files, by name.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> round(float(qaoa.expectation(jq.train(qaoa))), 9)
    6.0
    """

    _picture: str | None = None

    def __init__(self, record: dict[str, Any], arrays: dict[str, np.ndarray]) -> None:
        self.record, self.arrays = record, arrays

    @property
    def _fields(self) -> Record:
        return Record.of(self.record)

    @property
    def expectation(self) -> float:
        """`<C>` at `angles`."""
        return self._fields.expectation

    @property
    def angles(self) -> dict[str, np.ndarray]:
        """The angles of the best point, without batch axes."""
        return {name: np.array(values, float) for name, values in self._fields.angles.items()}

    @property
    def noise(self) -> Noise | None:
        """The noise of its values. It is None without noise, or if its problems differ in it."""
        rates = self._fields.settings.noise
        return Noise(**rates) if rates and BY_PROBLEM not in rates else None

    @property
    def objective_name(self) -> str:
        """The name of the objective that was trained or swept.

        It is `"expectation"`, a text such as `"cvar:0.1"`, or `"own objective"`.
        """
        return self._fields.settings.objective

    @property
    def _has_objective(self) -> bool:
        return self.objective_name != "expectation"

    @property
    def method(self) -> str:
        """The name of the method that computed `<C>`."""
        return self._fields.method or ""

    @property
    def exact(self) -> bool:
        """Whether the values are exact. They are, unless an approximate method was asked for and
        approximated.
        """
        return self._fields.exact

    @property
    def estimate(self) -> Estimate:
        """The best `<C>` at `angles` with its error, as the evaluator's `estimate` gives them."""
        if (stored := self._fields.estimate) is None:
            return Estimate(
                self.expectation, 0.0 if self.exact else np.inf, tuple(self._fields.approximation_notes)
            )
        return Estimate(stored.value, stored.error, tuple(stored.notes))

    @property
    def feasible_probability(self) -> float | None:
        """The probability of meeting all constraints at `angles`, if it was computed, and otherwise None."""
        return self._fields.feasible_probability

    def save(self, out: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Writes the folder that `jq.load` reads.

        Args:
            out: The folder to write.
            overwrite: Whether to replace a run that is already in that folder.
        """
        folder = Folder(out, resume=False, overwrite=overwrite)
        with folder.claimed(Wanted(self._fields)):
            store(self, folder)

    def _write(self, path: Path, written: tuple[str, ...]) -> None:
        for name in self.arrays.keys() - set(written):
            with _files.replacing(path / f"{name}.npy") as file:
                np.save(file, self.arrays[name], allow_pickle=False)

    def _write_table(self, path: Path) -> None:
        if rows := self._stored_table():
            with _files.replacing(path / "table.csv") as file:
                file.write(as_csv(rows))

    def _write_pictures(self, path: Path) -> None:
        for file_name, draw in self._pictures().items():
            from matplotlib.figure import Figure

            figure = Figure(figsize=(7, 4.8), layout="constrained")
            draw(figure.subplots())
            with _files.replacing(path / file_name) as file:
                figure.savefig(file, format=Path(file_name).suffix[1:], dpi=130)

    def _stored_table(self) -> list[Row]:
        return []

    def _pictures(self) -> dict[str, Callable[[Any], None]]:
        return {self._picture: self._draw} if self._picture else {}

    def _plot(self, ax: Any, draw: Callable[[Any], None] | None = None) -> Any:
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(7, 4.8), layout="constrained")[1]
        if not hasattr(ax, "figure"):
            raise InputTypeError(
                f"ax must be a matplotlib Axes, got {ax!r}; to save, use plot().savefig(path)"
            )
        (draw or self._draw)(ax)
        return ax.figure

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError

    @property
    def _is_shared(self) -> bool:
        record = self._fields
        return bool(record.settings.shared or (record.kind == "train" and record.problem.problems))

    def _set_title(self, ax: Any) -> None:
        """Sets the title in lines that fit, so that a warning at its end is not cut off."""
        subject, colon, rest = (title := self._title()).rpartition(": ")
        parts = [title] if len(title) <= _TITLE_WIDTH else [subject + colon, rest]
        lines = (line for part in parts for line in textwrap.wrap(part, _TITLE_WIDTH, max_lines=4))
        ax.set_title("\n".join(lines), parse_math=False)

    def _label_layers(self, ax: Any) -> None:
        """For a picture of angles against the layer."""
        from matplotlib.ticker import MaxNLocator

        ax.axhline(0, color="0.8", linewidth=0.8, zorder=0)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel="layer", ylabel="angle in radians")
        self._set_title(ax)

    def _title(self, depth: str | None = None) -> str:
        record = self._fields
        ansatz, problem = record.used_ansatz, record.problem
        subject = record.title or problem.name or f"{problem.variables:,} variables, {problem.terms:,} terms"
        schedule = f", {described(ansatz.schedule)}" if ansatz.schedule else ""
        caveat = ", with penalties" * problem.penalized + ", APPROXIMATE" * (not self.exact)
        caveat += ", UNRELIABLE" * record.is_unreliable
        name = "multi-angle " * (ansatz.multi_angle and ansatz.name != "XQAOA") + ansatz.name
        name = "recursive " * (record.command == "recursive") + name
        depth = (depth or f"depth {ansatz.depth}") + ", shared angles" * self._is_shared
        objective = f", for {self.objective_name}" * self._has_objective
        noise = f", under noise ({record.noise_name})" * bool(record.noise_name)
        return f"{subject}: {name}, {depth}{schedule}{objective}{noise}{caveat}"

    def __repr__(self) -> str:
        record, names = self._fields, {"expectation": "<C>", "cost": "the assignment's cost"}
        lines = [f"  {names[key]}: {x:.10g}" for key, x in record.subset(*names).items()]
        return "\n".join([f"{record.kind} of {self._title()}", *lines, *estimate_lines(record)])


def store(result: Result, folder: Folder, written: tuple[str, ...] = ()) -> None:
    """Completes a claimed folder. What is named as `written` is there already."""

    def write(path: Path) -> None:
        result._write(path, written)  # noqa: SLF001
        if not folder.is_part:
            result._write_table(path)  # noqa: SLF001
            result._write_pictures(path)  # noqa: SLF001

    record_of(result).arrays = sorted(result.arrays)
    folder.finish(record_of(result), write)


def update(result: Result, folder: Folder) -> None:
    """Stores what has been added to the record of a complete folder."""
    if not folder.is_part:
        folder.on_disk(result._write_table)  # noqa: SLF001
    folder.on_disk(lambda path: write_record(path, record_of(result)))


def estimate_lines(record: Outcome) -> list[str]:
    estimate = record.estimate
    lines = [f"  estimate: {estimate.value:.10g} ± {estimate.error:.2g}"] if estimate else []
    return lines + [f"  note: {note}" for note in record.approximation_notes]


def feasibility_lines(record: Outcome) -> list[str]:
    if not record.has("feasible_probability"):
        return []
    share = record.feasible_probability
    known = "is not computed, because it needs the whole state" if share is None else f"is {share:.6g}"
    included = "penalties" if record.problem.penalized else "the infeasible states that noise reaches"
    return [f"  <C> includes {included}; the feasible probability {known}"]


def angle_lines(angles: dict[str, np.ndarray]) -> list[str]:
    return [
        f"  {name}: "
        + (", ".join(f"{x:.6g}" for x in values.ravel()) if values.size <= 12 else f"shape {values.shape}")
        for name, values in angles.items()
    ]
