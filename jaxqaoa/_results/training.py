"""The result of `train`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxqaoa._results.result import Result, angle_lines

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STATUSES = ("out of steps", "converged", "not finite")
RUNNING, CONVERGED, NOT_FINITE = range(3)
_MOST_CURVES = 200


class TrainResult(Result):
    """`expectation` and `angles` belong to the start with the best objective, at the best point it saw."""

    _picture: str | None = "training.png"

    @property
    def expectations(self) -> np.ndarray:
        """`<C>` at each start's best point."""
        return self.arrays["expectations"]

    @property
    def objectives(self) -> np.ndarray:
        """The objective at each start's best point; NaN if it never was finite."""
        return self.arrays["objectives"]

    @property
    def history(self) -> np.ndarray:
        """The objective before and after each step, `(steps + 1, starts)`. Stopped starts stay level."""
        return self.arrays["history"]

    @property
    def all_angles(self) -> dict[str, np.ndarray]:
        """Each start's best point, as `(starts, *shape)`."""
        return {name: self.arrays[name] for name in self.record["angles"]}

    @property
    def statuses(self) -> list[str]:
        """Why each start ended: `"converged"`, `"out of steps"` or `"not finite"`."""
        return [STATUSES[code] for code in self.arrays["statuses"]]

    @property
    def gamma_range(self) -> tuple[float, float] | None:
        """The range of γ that a depth-1 scan covered, if there was one."""
        scanned = self.record["gamma_range"]
        return (scanned[0], scanned[1]) if scanned else None

    @property
    def notes(self) -> list[str]:
        return self.record.get("notes", [])

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draws the starts' curves, and returns the matplotlib figure."""
        return self._plot(ax)

    def _draw(self, ax: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        objective = self.record["settings"]["objective"]
        ax.plot(self.history[:, :_MOST_CURVES], color="0.6", linewidth=0.6, alpha=0.6)
        label = f"best start: {self.record['objective']:.8g}"
        ax.plot(
            self.history[:, self.record["best_start"]],
            "C3",
            marker="." if len(self.history) < 30 else "",
            label=label,
        )
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_xlabel("step")
        ax.set_ylabel("⟨C⟩" if objective == "expectation" else objective, parse_math=False)
        ax.set_title(self._title(), parse_math=False)
        ax.legend()

    def __repr__(self) -> str:
        settings, statuses = self.record["settings"], self.statuses
        ends = ", ".join(f"{statuses.count(status)} {status}" for status in STATUSES if status in statuses)
        lines = [f"trained {self._title()}, by {self.method}", f"  expectation: {self.expectation:.10g}"]
        if settings["objective"] != "expectation":
            lines.append(f"  {settings['objective']}: {self.record['objective']:.10g}")
        if (threshold := settings["ansatz"].get("threshold")) is not None:
            lines.append(f"  threshold: {threshold:.10g}")
        lines += angle_lines(self.angles)
        lines.append(
            f"  starts: {ends}, within {len(self.history) - 1} steps; "
            f"median <C> {np.median(self.expectations):.8g}"
        )
        if self.gamma_range:
            lines.append("  scanned gamma from {:.6g} to {:.6g}".format(*self.gamma_range))
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])
