"""The base of all results: a JSON record, and named arrays beside it."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxqaoa import _files
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.record import Record


class Result:
    """`record` is the content of result.json, and `arrays` holds the `.npy` files by name."""

    _picture: str | None = None

    def __init__(self, record: Record, arrays: dict[str, np.ndarray]) -> None:
        self.record, self.arrays = record, arrays

    @property
    def expectation(self) -> float:
        """`<C>` at `angles`."""
        return self.record["expectation"]

    @property
    def angles(self) -> dict[str, np.ndarray]:
        """The best point, without batch axes."""
        return {name: np.array(values, float) for name, values in self.record["angles"].items()}

    @property
    def method(self) -> str:
        return self.record["method"]

    @property
    def exact(self) -> bool:
        """False only if `method="tree"` met light cones with cycles."""
        return self.record.get("exact", True)

    def save(self, out: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Writes the folder that `jq.load` reads."""
        folder = Folder(out, resume=False, overwrite=overwrite)
        with folder.claimed(self.record):
            store(self, folder)

    def _write(self, path: Path, written: tuple[str, ...]) -> None:
        for name in self.arrays.keys() - set(written):
            with _files.replacing(path / f"{name}.npy") as file:
                np.save(file, self.arrays[name], allow_pickle=False)
        if self._picture:
            from matplotlib.figure import Figure

            figure = Figure(figsize=(7, 4.8), layout="constrained")
            self._draw(figure.subplots())
            with _files.replacing(path / self._picture) as file:
                figure.savefig(file, format="png", dpi=130)

    def _plot(self, ax: Any) -> Any:
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.subplots(figsize=(7, 4.8), layout="constrained")[1]
        if not hasattr(ax, "figure"):
            raise TypeError(f"ax must be a matplotlib Axes, got {ax!r}; to save, use plot().savefig(path)")
        self._draw(ax)
        return ax.figure

    def _draw(self, ax: Any) -> None:
        raise NotImplementedError

    def _title(self) -> str:
        ansatz, problem = self.record["settings"]["ansatz"], self.record["problem"]
        subject = (
            self.record.get("title")
            or problem.get("name")
            or f"{problem['variables']:,} variables, {problem['terms']:,} terms"
        )
        return f"{subject}: {ansatz['name']}, depth {ansatz['depth']}{'' if self.exact else ', APPROXIMATE'}"

    def __repr__(self) -> str:
        return f"Result({self.record['kind']!r}, arrays={sorted(self.arrays)})"


def store(result: Result, folder: Folder, written: tuple[str, ...] = ()) -> None:
    """Completes a claimed folder. What is named as `written` is there already."""
    result.record["arrays"] = sorted(result.arrays)
    folder.finish(result.record, lambda path: result._write(path, written))  # noqa: SLF001


def angle_lines(angles: dict[str, np.ndarray]) -> list[str]:
    return [
        f"  {name}: "
        + (", ".join(f"{x:.6g}" for x in values.ravel()) if values.size <= 12 else f"shape {values.shape}")
        for name, values in angles.items()
    ]
