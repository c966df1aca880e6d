"""A table's columns over its problems, each under a name that says what it is."""

from typing import NamedTuple

import numpy as np

from jaxqaoa._results.table import Row

_OF_STATE = {"expectation_ratio": "<C> / optimum", "expectation": "<C>"}
_OF_ASSIGNMENT = {"ratio": "assignment's cost / optimum", "cost": "assignment's cost"}
NAMES = _OF_STATE | _OF_ASSIGNMENT
_MOST_NAMED = 5


def some_of(names: list[str]) -> str:
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED:,} more" * (
        len(names) > _MOST_NAMED
    )


def typeset(name: str) -> str:
    return name.replace("<C>", "⟨C⟩")


class Column(NamedTuple):
    name: str
    values: np.ndarray
    # The problems without a value, such as those whose optimum is zero or unknown.
    lacking: list[str]

    @property
    def label(self) -> str:
        count = len(self.values)
        return self.name + f", for {count:,} of {count + len(self.lacking):,} problems" * bool(self.lacking)

    def __str__(self) -> str:
        x = self.values
        figures = f"mean {x.mean():.8g}, deviation {x.std():.3g}, from {x.min():.8g} to {x.max():.8g}"
        return f"{self.label}: {figures}" + f"; none for {some_of(self.lacking)}" * bool(self.lacking)


def columns_of(rows: list[Row], command: str) -> list[Column]:
    """The columns that some problem has, the most important first. Failed problems are left out."""
    names = {
        "info": {"terms": "terms", "variables": "variables"},
        "recursive": _OF_ASSIGNMENT | {"expectation_ratio": "before the first step, <C> / optimum"},
    }.get(command, _OF_STATE | {"ratio": NAMES["ratio"], "feasible_probability": "feasible probability"})
    if objective := next(filter(None, (row.get("objective_name") for row in rows)), None):
        names = {"objective": objective} | names
    rows = [row for row in rows if not row["error"] or (command == "info" and row["terms"] is not None)]
    columns = (
        Column(
            name,
            np.array([row[key] for row in rows if row.get(key) is not None]),
            [row["problem"] for row in rows if row.get(key) is None],
        )
        for key, name in names.items()
    )
    return [column for column in columns if len(column.values)]
