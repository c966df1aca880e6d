"""The result of `train`."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxqaoa._ansatz.schedules import Layers, described
from jaxqaoa._errors import InputError
from jaxqaoa._results.result import Result, angle_lines, estimate_lines, feasibility_lines
from jaxqaoa._results.summary import columns_of
from jaxqaoa._results.table import row_of, with_common_keys

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

STATUSES = ("out of steps", "converged", "not finite")
RUNNING, CONVERGED, NOT_FINITE = range(3)
# This prefix and the name of an angle give the name of its array.
TRAJECTORY = "trajectory_"
_MOST_CURVES = 200


class TrainResult(Result):
    """The result of `train`.

    Its `expectation` and `angles` belong to the best point of the start that reached the best objective.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> angles = jq.train(qaoa).angles
    >>> np.round(np.append(angles["gamma"], angles["beta"]) / np.pi, 6).tolist()
    [0.25, 0.125]
    """

    _picture: str | None = "training.png"

    @property
    def expectations(self) -> np.ndarray:
        """`<C>` at each start's best point."""
        return self.arrays["expectations"]

    @property
    def objective(self) -> float:
        """The objective at `angles`."""
        return self._fields.objective if self._fields.has("objective") else self.expectation

    @property
    def objectives(self) -> np.ndarray:
        """The objective at each start's best point. It is NaN for a start that never had a finite value."""
        return self.arrays["objectives"]

    @property
    def history(self) -> np.ndarray:
        """The objective at the start and after each step, of shape `(steps + 1, starts)`.

        A start that has stopped keeps its last value.
        """
        return self.arrays["history"]

    @property
    def trajectory(self) -> dict[str, np.ndarray] | None:
        """The angles at each entry of `history`, of shape `(steps + 1, starts, *shape)`, if kept."""
        kept = {
            name.removeprefix(TRAJECTORY): x for name, x in self.arrays.items() if name.startswith(TRAJECTORY)
        }
        return kept or None

    @property
    def all_angles(self) -> dict[str, np.ndarray]:
        """The angles of each start's best point, of shape `(starts, *shape)`."""
        return {name: self.arrays[name] for name in self._fields.angles}

    @property
    def statuses(self) -> list[str]:
        """Whether each start ended as `"converged"`, `"out of steps"` or `"not finite"`."""
        return [STATUSES[code] for code in self.arrays["statuses"]]

    @property
    def gamma_range(self) -> tuple[float, float] | None:
        """The range of γ that a depth-1 scan covered, if there was one."""
        scanned = self._fields.gamma_range
        return (scanned[0], scanned[1]) if scanned else None

    @property
    def notes(self) -> list[str]:
        """Remarks on this run, such as that some starts had to be moved."""
        return self._fields.notes

    def table(self) -> list[dict[str, Any]]:
        """Lists the result in a form that `pandas.DataFrame` takes.

        Returns:
            A list of one dict, or of one dict per problem if many problems share the angles.
        """
        record = self._fields
        each = [outcome.copy() for outcome in record.each]
        for outcome in each:
            outcome.angles = record.angles
        return with_common_keys([row_of(index, outcome) for index, outcome in enumerate(each or [record])])

    def _stored_table(self) -> list[dict[str, Any]]:
        return self.table() if self._fields.each else []

    @property
    def _mean(self) -> str:
        count = self._fields.problem.problems
        return f"mean over {count:,} problems of " if count else ""

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draws the objective of each start against the step.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The matplotlib figure.
        """
        return self._plot(ax)

    @property
    def layer_angles(self) -> dict[str, np.ndarray]:
        """The angles of each layer at the best point. They differ from `angles` under a schedule."""
        ansatz = self._fields.used_ansatz
        schedule = described(ansatz.schedule)
        return Layers(schedule, ansatz.depth)(self.angles) if schedule else self.angles

    def plot_angles(self, ax: Axes | None = None) -> Figure:
        """Draws γ and β of the best point against the layer.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The matplotlib figure.
        """
        if self.angles["gamma"].ndim > 1:
            raise InputError(
                "plot_angles needs one γ and one β per layer, and this result has one γ per term"
            )
        return self._plot(ax, self._draw_angles)

    def _pictures(self) -> dict[str, Callable[[Any], None]]:
        gamma = self.layer_angles["gamma"] if self._fields.has("angles") else np.zeros(0)
        has_layers = gamma.ndim == 1 and len(gamma) > 1
        return super()._pictures() | ({"angles.png": self._draw_angles} if has_layers else {})

    def _draw_angles(self, ax: Any) -> None:
        for name, symbol in (("gamma", "γ"), ("beta", "β")):
            values = self.layer_angles[name]
            ax.plot(
                np.arange(1, len(values) + 1), values, marker="o" if len(values) <= 50 else "", label=symbol
            )
        self._label_layers(ax)
        ax.legend()

    def _draw(self, ax: Any) -> None:
        from matplotlib.ticker import MaxNLocator

        ax.plot(self.history[:, :_MOST_CURVES], color="0.6", linewidth=0.6, alpha=0.6)
        label = f"best start: {self._fields.objective:.8g}"
        ax.plot(
            self.history[:, self._fields.best_start],
            "C3",
            marker="." if len(self.history) < 30 else "",
            label=label,
        )
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_xlabel("step")
        ax.set_ylabel(self._mean + (self.objective_name if self._has_objective else "⟨C⟩"), parse_math=False)
        self._set_title(ax)
        ax.legend()

    def __repr__(self) -> str:
        statuses, median = self.statuses, self.objective_name if self._has_objective else "<C>"
        ends = ", ".join(f"{statuses.count(status)} {status}" for status in STATUSES if status in statuses)
        lines = [
            f"trained {self._title()}, by {self.method}",
            *[f"  {self._mean}{self.objective_name}: {self.objective:.10g}"] * self._has_objective,
            f"  {self._mean}{'<C>' if self._mean else 'expectation'}: {self.expectation:.10g}",
        ]
        lines += [f"  {column}" for column in columns_of(self._stored_table(), "train")]
        lines += estimate_lines(self._fields) + feasibility_lines(self._fields)
        if (threshold := self._fields.used_ansatz.threshold) is not None:
            lines.append(f"  threshold: {threshold:.10g}")
        lines += angle_lines(self.angles)
        lines.append(
            f"  starts: {ends}, within {len(self.history) - 1} steps; "
            f"median {median} {np.nanmedian(self.objectives):.8g}"
        )
        if self.gamma_range:
            lines.append("  scanned gamma from {:.6g} to {:.6g}".format(*self.gamma_range))
        return "\n".join(lines + [f"  note: {note}" for note in self.notes])
