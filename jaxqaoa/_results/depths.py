"""The result of `train_depths`."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxqaoa._records.record import record_of
from jaxqaoa._results.creating import summarize_parts
from jaxqaoa._results.curves import draw_spread, label_depths, spread_keys
from jaxqaoa._results.ensemble import EnsembleResult, Failure, failure_lines
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.replacement import DEPTHS, NOISELESS
from jaxqaoa._results.result import Result, angle_lines, estimate_lines, feasibility_lines, store
from jaxqaoa._results.resuming import Wanted
from jaxqaoa._results.summary import NAMES, Column, typeset
from jaxqaoa._results.table import with_common_keys
from jaxqaoa._results.training import TrainResult
from jaxqaoa._runtime import hosts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_CURVES = 30


def part_of(path: Path | None, depth: int, is_noiseless: bool = False) -> Folder:
    """The folder of one depth."""
    own = path and path / DEPTHS / f"{depth}{NOISELESS * is_noiseless}"
    return Folder(own, resume=own is not None, overwrite=False, is_part=True)


class DepthStudy(Result):
    """One result per depth, which `train_depths` returns.

    `study[p]` is the result at depth `p`. It is an `EnsembleResult` if each problem has its own angles, and
    otherwise a `TrainResult`. If you pass a study as angles or as `initial`, it gives the result at the depth
    that is needed, or else its deepest result.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> study = jq.train_depths(qaoa, [1, 2])
    >>> study.depths, study[2].angles["gamma"].shape
    ([1, 2], (2,))
    """

    def __init__(self, record: dict[str, Any], results: list[Any], noiseless: Sequence[Any] = ()) -> None:
        super().__init__(record, {})
        whole, parts = self._fields, list(map(record_of, results))
        self._results: dict[int, Any] = dict(zip(whole.settings.depths, results, strict=True))
        whole.problem, whole.ansatz = parts[-1].problem, parts[-1].used_ansatz
        summarize_parts(whole, parts, "depths")
        record |= parts[-1].subset("expectation", "angles", "method")
        whole.notes = whole.notes if whole.has("notes") else parts[0].notes
        settings = {name: x for name, x in whole.settings.json.items() if name != "noise"}
        self._noiseless = DepthStudy(record | {"settings": settings}, list(noiseless)) if noiseless else None

    @property
    def noiseless(self) -> DepthStudy | None:
        """For a study under noise, the same study trained without noise."""
        return self._noiseless

    @property
    def best_depth(self) -> int:
        """The depth with the best mean of the quantity that `plot` draws."""
        if not (columns := self._columns()):
            return self.depths[0]
        means = np.array([column.values.mean() for column in columns])
        if columns[0].name == NAMES["expectation_ratio"]:
            return self.depths[np.abs(means - 1).argmin()]
        sense = next(row["sense"] for row in self.table() if row["sense"])
        is_raised = sense == "max" or self.objective_name == "optimum-probability"
        return self.depths[means.argmax() if is_raised else means.argmin()]

    @property
    def depths(self) -> list[int]:
        """The depths, in ascending order."""
        return list(self._results)

    def __getitem__(self, depth: int) -> TrainResult | EnsembleResult:
        if depth not in self._results:
            raise KeyError(f"the study has the depths {self.depths}, got {depth!r}")
        return self._results[depth]

    def __iter__(self) -> Iterator[TrainResult | EnsembleResult]:
        return iter(self._results.values())

    def __len__(self) -> int:
        return len(self._results)

    @property
    def expectation(self) -> float:
        """`<C>` at the greatest depth, or its mean over the problems."""
        return self[self.depths[-1]].expectation

    @property
    def angles(self) -> dict[str, np.ndarray]:
        """The angles at the greatest depth, unless each problem has its own."""
        return self[self.depths[-1]].angles

    @property
    def expectations(self) -> np.ndarray:
        """`<C>` as an array of shape `(depths, problems)`, with NaN where a problem failed."""
        return self._values("expectation")

    @property
    def objective_name(self) -> str:
        """The name of the objective that was trained."""
        return self[self.depths[-1]].objective_name

    @property
    def objectives(self) -> np.ndarray:
        """The trained objective, in the shape of `expectations`.

        An objective of your own has only one column if the problems share their angles.
        """
        values = self._values("objective" if self._has_objective else "expectation")
        if self._is_shared and np.isnan(values).all():
            return np.array([[record_of(result).objective] for result in self])
        return values

    @property
    def ratios(self) -> np.ndarray:
        """`<C>` divided by the optimum, in the shape of `expectations`.

        An entry is also NaN if the optimum is unknown, is zero, or has another sign than `<C>`.
        """
        return self._values("expectation_ratio")

    def table(self) -> list[dict[str, Any]]:
        """Lists the results in a form that `pandas.DataFrame` takes.

        Returns:
            One dict per depth and problem.
        """
        rows = [{"depth": depth} | row for depth in self.depths for row in self[depth].table()]
        for row, ideal in zip(rows, self._noiseless.table() if self._noiseless else ()):
            row |= {
                f"noiseless_{key}": ideal[key]
                for key in ("expectation", "expectation_ratio", "objective")
                if key in ideal
            }
        return with_common_keys(rows)

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draws the approximation ratio against the depth, with its spread over the problems.

        If the optimum is unknown, it draws `<C>`. If another objective was trained, it draws that objective.
        Under noise it adds the curve without noise, and marks the best depth.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The matplotlib figure.
        """
        return self._plot(ax)

    def plot_angles(self, ax: Axes | None = None) -> Figure:
        """Draws each depth's γ and β against the layer. If a layer has many angles, it draws their median.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The matplotlib figure.
        """
        return self._plot(ax, self._draw_angles)

    def _values(self, key: str) -> np.ndarray:
        return np.array([[row.get(key) for row in result.table()] for result in self], float)

    def _columns(self, of_noiseless: bool = False) -> list[Column]:
        """One per depth, all of the same problems, so that a mean moves only with the depth and the noise."""
        studies = [self, self._noiseless] if self._noiseless else [self]
        name, values = self.objective_name, np.array([study.objectives for study in studies])
        if not self._has_objective:
            ratios = np.array([study.ratios for study in studies])
            has_ratios = np.isfinite(ratios).all(axis=(0, 1)).any()
            name, values = (
                (NAMES["expectation_ratio"], ratios) if has_ratios else (NAMES["expectation"], values)
            )
        is_kept = np.isfinite(values).all(axis=(0, 1))
        lacking = [row["problem"] for row, kept in zip(self[self.depths[0]].table(), is_kept) if not kept]
        return (
            [Column(name, x, lacking) for x in values[int(of_noiseless)][:, is_kept]] if is_kept.any() else []
        )

    def _title(self, depth: str | None = None) -> str:
        return super()._title(f"depths {self.depths[0]} to {self.depths[-1]}")

    def _pictures(self) -> dict[str, Callable[[Any], None]]:
        return {"depths.png": self._draw, "angles.png": self._draw_angles}

    def _draw(self, ax: Any) -> None:
        if columns := self._columns():
            values = np.array([column.values for column in columns])
            count, means = values.shape[1], values.mean(axis=1)
            label = f"mean of {count:,} problems" if count > 1 else "with noise"
            keys = ax.plot(self.depths, means, "o-", zorder=3, label=label)
            if count > 1:
                draw_spread(ax, self.depths, list(values), "C0")
                if count <= _MOST_CURVES:
                    ax.plot(self.depths, values, color="0.4", linewidth=0.4)
                keys += spread_keys("C0")
            if self._noiseless:
                ideal, best = [x.values.mean() for x in self._columns(of_noiseless=True)], self.best_depth
                keys += ax.plot(self.depths, ideal, "s--", color="C1", label="noiseless")
                peak = means[self.depths.index(best)]
                keys += ax.plot(
                    best, peak, "*", color="C3", markersize=16, zorder=4, label=f"best depth: {best}"
                )
            if len(keys) > 1:
                ax.legend(handles=keys)
        label_depths(ax, typeset(columns[0].label) if columns else "")
        self._set_title(ax)

    def _draw_angles(self, ax: Any) -> None:
        from matplotlib import cm, colors
        from matplotlib.lines import Line2D
        from matplotlib.ticker import MaxNLocator

        shades = cm.ScalarMappable(colors.Normalize(self.depths[0] - 0.5, self.depths[-1] + 0.5), "viridis_r")
        styles: dict[str, Any] = {"gamma": ("γ", "o", "-"), "beta": ("β", "s", "--")}
        over: set[str] = set()
        for depth, result in self._results.items():
            own = result if isinstance(result, EnsembleResult) else [result]
            each = [x.layer_angles for x in own if not isinstance(x, Failure)]
            over |= {"problems"} if len(each) > 1 else set()
            for name in each[0].keys() & styles if each else ():
                over |= {"entries"} if each[0][name].ndim > 1 else set()
                values = np.concatenate([angles[name].reshape(depth, -1) for angles in each], axis=1)
                layers, colour = np.arange(1, depth + 1), shades.to_rgba(np.array(depth))
                ax.plot(
                    layers, np.median(values, axis=1), "".join(styles[name][1:]), color=colour, markersize=4
                )
                if depth == self.depths[-1] and values.shape[1] > 1:
                    ends = np.quantile(values, [0.25, 0.75], axis=1)
                    ax.fill_between(layers, *ends, color=colour, alpha=0.15, linewidth=0)
        keys = [
            Line2D([], [], color="0.3", marker=m, linestyle=line, label=x) for x, m, line in styles.values()
        ]
        median = f"medians over {' and '.join(sorted(over))}; shaded,\nthe middle half at the greatest depth"
        ax.legend(handles=keys, title=median if over else None, ncols=2)
        ax.figure.colorbar(shades, ax=ax, label="depth", ticks=MaxNLocator(integer=True))
        self._label_layers(ax)

    def _write(self, path: Path, written: tuple[str, ...]) -> None:
        for is_noiseless, study in enumerate((self, self._noiseless) if DEPTHS not in written else ()):
            for depth, result in zip(self.depths, study or ()):
                with (
                    hosts.alone(),
                    (part := part_of(path, depth, bool(is_noiseless))).claimed(Wanted(record_of(result))),
                ):
                    store(result, part)

    def _stored_table(self) -> list[dict[str, Any]]:
        return self.table()

    def __repr__(self) -> str:
        lines, rows = [f"trained {self._title()}"], self.table()
        if len(rows) > len(self):
            lines += [f"  depth {depth}, {column}" for depth, column in zip(self.depths, self._columns())]
            lines += estimate_lines(self._fields)
        else:
            for row, result, objective in zip(rows, self, self.objectives[:, 0]):
                own = f"{self.objective_name} {objective:.10g}, " * self._has_objective
                ratio = "" if (x := row.get("expectation_ratio")) is None else f", <C> / optimum {x:.6g}"
                lines.append(f"  depth {row['depth']}: {own}<C> {row['expectation']:.10g}{ratio}")
                lines += [
                    f"  {line}"
                    for line in estimate_lines(record_of(result)) + feasibility_lines(record_of(result))
                ]
        if self._noiseless and (ideal := self._columns(of_noiseless=True)):
            means = ", ".join(f"{column.values.mean():.6g}" for column in ideal)
            lines += [f"  best depth: {self.best_depth}", f"  noiseless {ideal[0].name}, by depth: {means}"]
        lines += angle_lines(self.angles) if self._fields.has("angles") else []
        return "\n".join(lines + failure_lines(rows) + [f"  note: {note}" for note in self._fields.notes])
