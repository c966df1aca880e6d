"""Trained results side by side."""

from pathlib import Path
from typing import Any

from jaxqaoa import _files
from jaxqaoa._results.record import base_record
from jaxqaoa._results.result import Result
from jaxqaoa._results.table import Row, as_csv, row_of, with_common_keys


class Comparison(Result):
    _picture = "comparison.png"

    @classmethod
    def of(cls, results: dict[str, Result]) -> "Comparison":
        for name, result in results.items():
            if "expectation" not in result.record:
                raise ValueError(f"{name} has no expectation to compare")
        rows = [row_of(index, x.record | {"title": name}) for index, (name, x) in enumerate(results.items())]
        exact = all(result.exact for result in results.values())
        return cls(base_record("compare", {}) | {"rows": with_common_keys(rows), "exact": exact}, {})

    def table(self) -> list[Row]:
        return self.record["rows"]

    def _names(self) -> list[str]:
        return [row["problem"] + " (APPROXIMATE)" * (row["exact"] is False) for row in self.table()]

    def _draw(self, ax: Any) -> None:
        rows = self.table()
        for key, marker, label in (
            ("expectation", "o", "⟨C⟩"),
            ("cost", "x", "assignment"),
            ("optimum", "|", "optimum"),
        ):
            points = [(row[key], place) for place, row in enumerate(rows) if row.get(key) is not None]
            if points:
                ax.plot(*zip(*points), marker, markersize=14 if marker == "|" else 8, label=label)
        ax.set_yticks(range(len(rows)), self._names(), parse_math=False)
        ax.set(xlabel="cost", ylim=(len(rows) - 0.5, -0.5))
        ax.grid(axis="y", color="0.9")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)

    def _write(self, path: Path, written: tuple[str, ...]) -> None:
        with _files.replacing(path / "table.csv") as file:
            file.write(as_csv(self.table()))
        super()._write(path, written)

    def __repr__(self) -> str:
        return "\n".join(
            f"{name}: <C> {row['expectation']:.10g}" for name, row in zip(self._names(), self.table())
        )
