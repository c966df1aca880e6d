"""One row per problem, as a list of dicts and as CSV."""

import csv
import io
import re
from typing import Any

import numpy as np

from jaxqaoa._records.record import Outcome

Row = dict[str, Any]
_MOST_ANGLE_COLUMNS = 100
# What a spreadsheet would take for a formula, a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"\s*[-=+@\t\r'].*|[\s$(]*[\d.,][-\d\s.,:/%)eE+]*([ap]m)?|true|false"
    r"|(\d+[- /]?)?(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[- /]?\d*",
    re.IGNORECASE | re.DOTALL,
)


def row_of(index: int, record: Outcome) -> Row:
    problem, solution = record.problem, record.solution
    row = {"index": index, "problem": record.title or problem.name or "0"}
    row |= {"variables": problem.variables, "terms": problem.terms, "sense": problem.sense}
    # Recursive QAOA has `<C>` only from before its first step.
    found = (solution.json if solution else {}) | record.json
    row |= {key: found.get(key) for key in ("method", "exact", "expectation")}
    if problem.penalized:
        row |= {"includes_penalties": True, "feasible_probability": record.feasible_probability}
    row |= record.subset("feasible_probability") | ({"noise": noise} if (noise := record.noise_name) else {})
    if estimate := record.estimate:
        row |= {"estimate": estimate.value, "estimate_error": estimate.error}
    row |= {"unreliable": True} if record.is_unreliable else {}
    row |= {key: record.plan[key] for key in ("work", "memory")} if record.plan else {}
    if (objective := record.settings.objective) != "expectation":
        row |= {"objective_name": objective} | record.subset("objective")
    row |= {
        key: found[key]
        for key in ("cost", "feasible", "optimum", "ratio", "expectation_ratio")
        if key in found
    }
    row |= {"steps": len(record.steps)} if record.has("steps") else {}
    row |= record.shot_summary
    if solution and solution.is_decoded:
        row["assignment"] = ", ".join(f"{label}={value}" for label, value in solution.assignment.items())
    for prefix, angles in (("", record.angles if record.has("angles") else {}), ("d_", record.gradient)):
        for name, values in angles.items():
            if np.ndim(values) == 1 and len(values) <= _MOST_ANGLE_COLUMNS:
                row |= {f"{prefix}{name}_{layer}": value for layer, value in enumerate(values, 1)}
    notes = [*problem.notes, *record.approximation_notes, *record.angle_notes]
    return row | {"notes": "; ".join(notes), "error": record.error}


def with_common_keys(rows: list[Row]) -> list[Row]:
    keys = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    return [{key: row.get(key) for key in keys} for row in rows]


def as_csv(rows: list[Row]) -> bytes:
    def cell(value: Any) -> Any:
        return f"'{value}" if isinstance(value, str) and _NOT_TEXT.fullmatch(value) else value

    text, kept = (
        io.StringIO(),
        [key for key in rows[0] if key == "error" or any(row[key] is not None for row in rows)],
    )
    csv.writer(text).writerows([kept, *([cell(row[key]) for key in kept] for row in rows)])
    # Excel takes a file for UTF-8 only if it is marked.
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig", "backslashreplace")
