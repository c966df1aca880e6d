"""The result of `sweep`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa._errors import InputError
from jaxqaoa._results.result import Result, angle_lines, estimate_lines, feasibility_lines
from jaxqaoa._results.training import TrainResult
from jaxqaoa._results.trajectories import draw_trajectories, on_plane

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# A picture has fewer pixels than this along a side.
_MOST_DRAWN = 1200
_SYMBOLS = {"gamma": "γ", "beta": "β", "alpha": "α", "theta": "θ"}
_SLOPES = {"gamma": "Δγ", "beta": "Δβ"}


def _drawn(axis: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of an axis to draw, ascending in value, and the edges of their cells."""
    indices = np.linspace(0, len(axis) - 1, min(len(axis), _MOST_DRAWN)).round().astype(int)
    centres, first = np.unique(axis[indices], return_index=True)
    if len(centres) == 1:
        return indices[first], centres[0] + np.array([-0.5, 0.5])
    middles = (centres[1:] + centres[:-1]) / 2
    return indices[first], np.concatenate(
        [[2 * centres[0] - middles[0]], middles, [2 * centres[-1] - middles[-1]]]
    )


class Landscape(Result):
    """The values of an objective over a grid or a list of points, which `sweep` returns.

    Its `objective`, `expectation` and `angles` are those of the best point.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> landscape = jq.sweep(qaoa, gamma=[0, np.pi / 4], beta=[0, np.pi / 8])
    >>> np.round(landscape.values, 9).tolist()
    [[4.0, 4.0], [4.0, 6.0]]
    """

    _picture = "landscape.png"

    @property
    def values(self) -> np.ndarray:
        """The values, of shape `(len(x), len(y))` for a grid, and otherwise one per point.

        The axis x is γ and the axis y is β, unless other axes were given.
        """
        return self.arrays["values"]

    @property
    def objective(self) -> float:
        """The best of `values`."""
        return self._fields.objective if self._has_objective else self.expectation

    @property
    def x(self) -> np.ndarray | None:
        """The values along the first axis of a grid."""
        return self.arrays.get("x")

    @property
    def y(self) -> np.ndarray | None:
        """The values along the second axis of a grid."""
        return self.arrays.get("y")

    @property
    def best_index(self) -> tuple[int, ...]:
        """The index of the best point in `values`."""
        return tuple(self._fields.best_index)

    def plot(
        self, ax: Axes | None = None, *, trajectory: TrainResult | Mapping[str, ArrayLike] | None = None
    ) -> Figure:
        """Draws a heat map with the best point marked.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            trajectory: A result of `train(..., trajectory=True)`, or its `trajectory`, to draw on a grid.
                Angles outside the grid's plane are projected onto it.

        Returns:
            The matplotlib figure.
        """
        if trajectory is None:
            return self._plot(ax)
        if self.x is None or self.y is None or 1 in self.values.shape:
            raise InputError("a trajectory needs a grid with several values along both of its axes")
        best = self.x[self.best_index[0]], self.y[self.best_index[1]]
        paths = on_plane(trajectory, self._fields, best)

        def draw(ax: Any) -> None:
            self._draw(ax)
            draw_trajectories(ax, paths)

        return self._plot(ax, draw)

    def _draw(self, ax: Any) -> None:
        quantity = self.objective_name if self._has_objective else "⟨C⟩"
        label = f"best: {quantity} = {self.objective:.8g}"
        schedule = self._fields.used_ansatz.schedule or {}
        symbols = _SYMBOLS | (_SLOPES if schedule.get("name") == "LinearRamp" else {})
        if self.x is not None and self.y is not None and 1 in self.values.shape:
            along = int(len(self.x) == 1)
            positions = (self.x, self.y)[along]
            shown = _drawn(positions)[0]
            ax.plot(positions[shown], self.values.reshape(-1)[shown])
            best, name = (positions[self.best_index[along]], self.objective), self._fields.axes[along]
            names = [symbols.get(name, name), quantity]
        elif self.x is None or self.y is None:
            flat = self.values.reshape(-1)
            shown = np.arange(0, len(flat), len(flat) // 20_000 + 1)
            ax.plot(shown, flat[shown], ".", markersize=3)
            best, names = (
                (np.ravel_multi_index(self.best_index, self.values.shape), self.objective),
                ["point", quantity],
            )
        else:
            (rows, x_edges), (columns, y_edges) = _drawn(self.x), _drawn(self.y)
            is_raised = self._fields.problem.sense == "max" or quantity == "optimum-probability"
            colours = "viridis" if is_raised else "viridis_r"
            image = ax.pcolorfast(x_edges, y_edges, self.values[np.ix_(rows, columns)].T, cmap=colours)
            ax.figure.colorbar(image, ax=ax, label=quantity)
            best = self.x[self.best_index[0]], self.y[self.best_index[1]]
            names = [symbols.get(name, name) for name in self._fields.axes]
            label += f" at ({best[0]:.4g}, {best[1]:.4g})"
        ax.plot(*best, "*", markersize=14, color="red", markeredgecolor="white", clip_on=False, label=label)
        ax.set_xlabel(names[0], parse_math=False)
        ax.set_ylabel(names[1], parse_math=False)
        self._set_title(ax)
        ax.legend(loc="upper right")

    def __repr__(self) -> str:
        size = " × ".join(f"{length:,}" for length in self.values.shape)
        lines = [
            f"swept {size} points of {self._title()}, by {self.method}",
            f"  best {self.objective_name}: {self.objective:.10g}",
            *[f"  expectation there: {self.expectation:.10g}"] * self._has_objective,
        ]
        return "\n".join(
            lines + estimate_lines(self._fields) + feasibility_lines(self._fields) + angle_lines(self.angles)
        )
