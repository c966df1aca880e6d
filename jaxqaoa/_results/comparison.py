"""Results and studies side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxqaoa._errors import InputError
from jaxqaoa._records.record import Outcome, ProblemSummary, Record, record_of
from jaxqaoa._results.creating import new_record
from jaxqaoa._results.depths import DepthStudy
from jaxqaoa._results.ensemble import EnsembleResult
from jaxqaoa._results.result import Result
from jaxqaoa._results.summary import NAMES, typeset
from jaxqaoa._results.table import Row, row_of, with_common_keys

_AVERAGED = (*NAMES, "optimum", "feasible_probability")


def _finished(name: str, result: Result) -> list[Outcome]:
    """The record of each problem that has something to compare."""
    whole = record_of(result)
    each: Sequence[Outcome] = (
        list(map(record_of, result)) if isinstance(result, EnsembleResult) else whole.each
    )
    if not (found := [record for record in each or [whole] if record.subset("expectation", "cost")]):
        raise InputError(f"{name} has no expectation or assignment to compare")
    return found


def _in_common(studies: dict[str, list[Outcome]]) -> tuple[dict[str, list[Outcome]], list[str]]:
    """Means over different problems would compare the problems. They match by cost, or else by name."""
    keys = (lambda record: record.problem.fingerprint), (lambda record: record.title)
    shared = [set.intersection(*(set(map(key, each)) for each in studies.values())) for key in keys]
    key, common = max(zip(keys, shared), key=lambda pair: len(pair[1]))
    if not common:
        return studies, ["the studies have no problem in common, so each mean is over other problems"]
    kept = {name: [record for record in each if key(record) in common] for name, each in studies.items()}
    fewer = [f"{len(studies[x]) - len(kept[x]):,} of {x}" for x in studies if len(kept[x]) < len(studies[x])]
    return kept, [f"left out the problems that not every study finished: {', '.join(fewer)}"] * bool(fewer)


def _row(index: int, record: Outcome) -> Row:
    # The `<C>` of recursive QAOA is that of the plain QAOA with which it began.
    hidden = (
        ("expectation", "expectation_ratio")
        if isinstance(record, Record) and record.kind == "recursive"
        else ()
    )
    return row_of(index, record) | dict.fromkeys(hidden)


def _means(index: int, name: str, rows: list[Row]) -> tuple[Row, dict[str, list[float]]]:
    values = {key: [row[key] for row in rows if row.get(key) is not None] for key in _AVERAGED}
    means = {
        key: float(np.mean(x)) for key, x in values.items() if len(x) == len(rows) or (x and "ratio" in key)
    }
    row = {"index": index, "problem": name, "problems": len(rows), "exact": all(x["exact"] for x in rows)}
    row |= {key: True for key in ("includes_penalties", "unreliable") if any(x.get(key) for x in rows)}
    row |= {f"{key}_problems": len(values[key]) for key in means if len(values[key]) < len(rows)}
    return row | {"expectation": None} | means, {key: values[key] for key in means.keys() & NAMES}


class Comparison(Result):
    _picture = "comparison.png"

    @classmethod
    def of(cls, given: dict[str, Result]) -> "Comparison":
        """A row a result, a depth of a depth study, or a study, whose figures are means."""
        results: dict[str, Result] = {}
        for name, x in given.items():
            results |= (
                {f"{name}, depth {p}": x[p] for p in x.depths} if isinstance(x, DepthStudy) else {name: x}
            )
        each = {name: _finished(name, result) for name, result in results.items()}
        studies = {name: x for name, x in each.items() if x[0].json is not results[name].record}
        studies, notes = _in_common(studies) if studies else ({}, [])
        rows, spreads = zip(
            *(
                _means(index, name, [_row(0, record) for record in studies[name]])
                if name in studies
                else (_row(index, record_of(result)) | {"problem": name}, {})
                for index, (name, result) in enumerate(results.items())
            )
        )
        record = new_record("compare", ProblemSummary(), {})
        record.rows, record.spreads, record.notes = with_common_keys(list(rows)), list(spreads), notes
        record.exact = all(result.exact for result in results.values())
        return cls(record.json, {})

    def table(self) -> list[Row]:
        return self._fields.rows

    def _stored_table(self) -> list[Row]:
        return self.table()

    def _names(self) -> list[str]:
        return [
            row["problem"]
            + " (with penalties)" * bool(row.get("includes_penalties"))
            + " (APPROXIMATE)" * (row["exact"] is False)
            + " (UNRELIABLE)" * bool(row.get("unreliable"))
            for row in self.table()
        ]

    def _draw(self, ax: Any) -> None:
        rows, spreads = self.table(), self._fields.spreads
        as_ratios = any(spreads) and all(row.get("expectation_ratio") or row.get("ratio") for row in rows)
        keys = ("expectation_ratio", "ratio") if as_ratios else ("expectation", "cost", "optimum")
        for key, marker, colour, shift in zip(keys, "ox|", ("C0", "C1", "C2"), (-0.15, 0.15, 0)):
            points = [(row[key], place) for place, row in enumerate(rows) if row.get(key) is not None]
            if points:
                size, label = 14 if marker == "|" else 8, typeset(NAMES.get(key, key))
                ax.plot(*zip(*points), marker, color=colour, markersize=size, label=label)
            for place, values in enumerate(spread.get(key, []) for spread in spreads):
                ax.plot(values, np.full(len(values), place + shift), "|", color=colour, alpha=0.4)
        ax.set_yticks(range(len(rows)), self._names(), parse_math=False)
        name = "approximation ratio" if as_ratios else "cost"
        ax.set(xlabel=name + ": the mean, and a dash a problem" * any(spreads), ylim=(len(rows) - 0.5, -0.5))
        ax.grid(axis="y", color="0.9")
        ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3)

    def __repr__(self) -> str:
        def figures(row: Row) -> str:
            return ", ".join(
                f"{name} {row[key]:.10g}"
                + (f" (for {count:,})" if (count := row.get(f"{key}_problems")) else "")
                for key, name in (
                    {"expectation": "<C>"} | NAMES | {"feasible_probability": "feasible probability"}
                ).items()
                if row.get(key) is not None
            )

        lines = [
            name
            + (f", means over {count:,} problems" if (count := row.get("problems")) else "")
            + f": {figures(row)}"
            for name, row in zip(self._names(), self.table())
        ]
        return "\n".join(lines + [f"note: {note}" for note in self._fields.notes])
