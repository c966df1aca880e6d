"""The result of `compare`."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxqaoa._results.curves import draw_spread, label_depths, spread_keys
from jaxqaoa._results.result import Result
from jaxqaoa._results.summary import NAMES, typeset
from jaxqaoa._results.table import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Curves differ in more than colour, for print.
_STYLES = ("o-", "s--", "^-.", "D:", "v-", "P--", "X-.")


def _caveats(rows: list[Row]) -> str:
    return (
        f" (noise: {rows[0].get('noise')})" * bool(rows[0].get("noise"))
        + " (with penalties)" * any(row.get("includes_penalties") for row in rows)
        + " (APPROXIMATE)" * any(row["exact"] is False for row in rows)
        + " (UNRELIABLE)" * any(row.get("unreliable") for row in rows)
    )


class Comparison(Result):
    """Results and studies side by side, which `compare` returns.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> [row["depth"] for row in jq.compare({"ring": jq.train_depths(qaoa, [1, 2])}).table()]
    [1, 2]
    """

    def table(self) -> list[dict[str, Any]]:
        """Lists the results in a form that `pandas.DataFrame` takes.

        Returns:
            One dict per name and depth. For a study of many problems, its figures are means.
        """
        return self._fields.rows

    def plot(self, ax: Axes | None = None) -> Figure:
        """Draws depth studies as curves with their spread over the problems, or else each row as a point.

        It shows the objective if all results were trained for the same one, and else `<C>`.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.

        Returns:
            The matplotlib figure.
        """
        return self._plot(ax)

    @property
    def objective_name(self) -> str:
        """The objective of all rows, or `"expectation"` if they differ."""
        names = {row.get("objective") is not None and row.get("objective_name") for row in self.table()}
        return (len(names) == 1 and names.pop()) or "expectation"

    def _stored_table(self) -> list[Row]:
        return self.table()

    def _pictures(self) -> dict[str, Callable[[Any], None]]:
        return dict.fromkeys(("comparison.png", "comparison.pdf"), self._draw)

    def _label(self, name: str, rows: list[Row]) -> str:
        own = None if self._has_objective else rows[0].get("objective_name")
        return name + f", for {own}" * bool(own) + _caveats(rows)

    def _draw(self, ax: Any) -> None:
        names = [row.get("name", row["problem"]) for row in self.table()]
        (self._draw_curves if len(set(names)) < len(names) else self._draw_rows)(ax)

    def _curve_quantity(self) -> tuple[str, str]:
        """Its column and its name. A mean ratio must be over the same problems at every depth."""
        if self._has_objective:
            return "objective", self.objective_name
        rows = [row for row in self.table() if row["expectation"] is not None]
        counts = {row.get("expectation_ratio_problems") for row in rows}
        if len(counts) > 1 or any(row.get("expectation_ratio") is None for row in rows):
            return "expectation", "⟨C⟩"
        some = f", for the {count:,} problems that have one" if (count := counts.pop()) else ""
        return "expectation_ratio", f"approximation ratio, ⟨C⟩ / optimum{some}"

    def _draw_curves(self, ax: Any) -> None:
        (key, quantity), spreads, handles = self._curve_quantity(), self._fields.spreads, []
        for number, (name, group) in enumerate(itertools.groupby(self.table(), lambda row: row["name"])):
            rows, colour = list(group), f"C{number}"
            depths, label = [row["depth"] for row in rows], self._label(name, rows)
            if rows[0].get(key) is not None:
                style = _STYLES[number % len(_STYLES)]
                handles += ax.plot(
                    depths, [row[key] for row in rows], style, color=colour, zorder=3, label=label
                )
                draw_spread(ax, depths, [spreads[row["index"]].get(key, [row[key]]) for row in rows], colour)
            elif (level := rows[0].get(other := "ratio" if "ratio" in key else "cost")) is not None:
                # Recursive QAOA has only an assignment.
                handles.append(
                    ax.axhline(level, color=colour, linestyle=":", label=f"{label}: {NAMES[other]}")
                )
        counts = {len(spread[key]) for spread in spreads if len(spread.get(key, ())) > 1}
        over = f"means over {max(counts):,} problems" if len(counts) == 1 else "means" if counts else None
        handles += spread_keys("0.3") if counts else []
        legend = ax.legend(handles, [handle.get_label() for handle in handles], title=over)
        for text in legend.get_texts():
            text.set_parse_math(False)
        label_depths(ax, quantity)
        ax.set_title(self._fields.title or "", parse_math=False, wrap=True)

    def _draw_rows(self, ax: Any) -> None:
        rows, spreads, names = self.table(), self._fields.spreads, NAMES | {"objective": self.objective_name}
        keys: tuple[str, ...] = ("expectation", "cost", "optimum")
        quantity = "cost"
        if self._has_objective:
            keys, quantity = ("objective",), self.objective_name
        elif any(spreads) and all(row.get("expectation_ratio") or row.get("ratio") for row in rows):
            keys, quantity = ("expectation_ratio", "ratio"), "approximation ratio"
        for key, marker, colour, shift in zip(keys, "ox|", ("C0", "C1", "C2"), (-0.15, 0.15, 0)):
            points = [(row[key], place) for place, row in enumerate(rows) if row.get(key) is not None]
            if points:
                size, label = 14 if marker == "|" else 8, typeset(names.get(key, key))
                ax.plot(*zip(*points), marker, color=colour, markersize=size, label=label)
            for place, values in enumerate(spread.get(key, []) for spread in spreads):
                ax.plot(values, np.full(len(values), place + shift), "|", color=colour, alpha=0.4)
        ax.set_yticks(
            range(len(rows)), [self._label(row["problem"], [row]) for row in rows], parse_math=False
        )
        ax.set(
            xlabel=quantity + ": the mean, and one dash per problem" * any(spreads),
            ylim=(len(rows) - 0.5, -0.5),
        )
        ax.grid(axis="y", color="0.9")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)
        ax.set_title(self._fields.title or "", parse_math=False, wrap=True, pad=36)

    def __repr__(self) -> str:
        def figures(row: Row) -> str:
            return ", ".join(
                f"{name} {row[key]:.10g}"
                + (f" (for {count:,})" if (count := row.get(f"{key}_problems")) else "")
                for key, name in (
                    {"objective": row.get("objective_name") or "objective", "expectation": "<C>"}
                    | NAMES
                    | {"feasible_probability": "feasible probability"}
                ).items()
                if row.get(key) is not None
            )

        lines = [
            row["problem"]
            + _caveats([row])
            + (f", means over {count:,} problems" if (count := row.get("problems")) else "")
            + f": {figures(row)}"
            for row in self.table()
        ]
        heading = [title] if (title := self._fields.title) else []
        return "\n".join(heading + lines + [f"note: {note}" for note in self._fields.notes])
