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

    def save(self, out: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Writes the folder that `jq.load` reads."""
        with Folder(out, self.record, resume=False, overwrite=overwrite) as folder:
            self._store(folder)

    def _store(self, folder: Folder, written: tuple[str, ...] = ()) -> None:
        def store(path: Path) -> None:
            for name in self.arrays.keys() - set(written):
                with _files.replacing(path / f"{name}.npy") as file:
                    np.save(file, self.arrays[name], allow_pickle=False)
            if self._picture:
                from matplotlib.figure import Figure

                figure = Figure(figsize=(7, 4.8), layout="constrained")
                self._draw(figure.subplots())
                with _files.replacing(path / self._picture) as file:
                    figure.savefig(file, format="png", dpi=130)

        self.record["arrays"] = sorted(self.arrays)
        folder.finish(self.record, store)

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
            self.record.get("title") or f"{problem['variables']:,} variables, {problem['terms']:,} terms"
        )
        return f"{subject}: {ansatz['name']}, depth {ansatz['depth']}"

    def __repr__(self) -> str:
        return f"Result({self.record['kind']!r}, arrays={sorted(self.arrays)})"


def angle_lines(angles: dict[str, np.ndarray]) -> list[str]:
    return [
        f"  {name}: "
        + (", ".join(f"{x:.6g}" for x in values.ravel()) if values.size <= 12 else f"shape {values.shape}")
        for name, values in angles.items()
    ]
