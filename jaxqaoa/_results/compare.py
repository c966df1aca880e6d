"""`compare`, which averages each study over the problems that all studies have."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._errors import InputError
from jaxqaoa._records.record import Outcome, ProblemSummary, Record, as_title, record_of
from jaxqaoa._results.comparison import Comparison
from jaxqaoa._results.creating import new_record
from jaxqaoa._results.depths import DepthStudy
from jaxqaoa._results.ensemble import EnsembleResult
from jaxqaoa._results.load import load
from jaxqaoa._results.result import Result
from jaxqaoa._results.summary import NAMES
from jaxqaoa._results.table import Row, row_of, with_common_keys

_SPREAD = (*NAMES, "objective")
_AVERAGED = (*_SPREAD, "optimum", "feasible_probability")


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
    row |= {"objective_name": objective} if (objective := rows[0].get("objective_name")) else {}
    noises = {x.get("noise") for x in rows}
    row |= {"noise": noises.pop() if len(noises) == 1 else "differs by problem"} if any(noises) else {}
    row |= {key: True for key in ("includes_penalties", "unreliable") if any(x.get(key) for x in rows)}
    row |= {f"{key}_problems": len(values[key]) for key in means if len(values[key]) < len(rows)}
    return row | {"expectation": None} | means, {key: values[key] for key in _SPREAD if key in means}


def _parts(results: Mapping[str, Result | str | os.PathLike]) -> dict[str, tuple[str, Result]]:
    """For each row's label, the name that was given and a result of one depth."""
    _checks.instance("results", results, Mapping, "a dict from names to results")
    if not results:
        raise InputError("results must hold at least one result, got none")
    parts: dict[str, tuple[str, Result]] = {}
    for key, given in results.items():
        name, result = str(key), load(given) if isinstance(given, str | os.PathLike) else given
        _checks.instance(f"results[{name!r}]", result, Result, "a result, a study or the folder of one")
        own = (
            {f"{name}, depth {p}": result[p] for p in result.depths}
            if isinstance(result, DepthStudy)
            else {name: result}
        )
        if twice := own.keys() & parts.keys():
            raise InputError(f"two rows would be named {min(twice)!r}; give the results other names")
        parts |= {label: (name, part) for label, part in own.items()}
    return parts


def compare(results: Mapping[str, Result | str | os.PathLike], *, title: str | None = None) -> Comparison:
    """Puts results and studies side by side. Means are taken over the problems that all studies finished.

    Args:
        results: A mapping from names to results, to studies, or to the folders that hold them.
        title: The title of the picture. By default it is the title that all results share, if they do.

    Returns:
        A `Comparison`, which has a table and a picture. Depth studies are drawn as curves against the depth.

    >>> problem = jq.maxcut(nx.cycle_graph(8))
    >>> mixers = {"product": jq.ProductMixer(), "Grover": jq.GroverMixer()}
    >>> both = jq.compare({name: jq.train(jq.compile(problem, mixer)) for name, mixer in mixers.items()})
    >>> [(row["name"], row["depth"], round(row["expectation"], 2)) for row in both.table()]
    [('product', 1, 6.0), ('Grover', 1, 5.23)]
    """
    parts = _parts(results)
    each = {label: _finished(label, result) for label, (_, result) in parts.items()}
    studies = {label: x for label, x in each.items() if x[0].json is not parts[label][1].record}
    studies, notes = _in_common(studies) if studies else ({}, [])
    rows, spreads = [], []
    for index, (label, (name, result)) in enumerate(parts.items()):
        whole = record_of(result)
        if label in studies:
            row, spread = _means(index, label, [_row(0, outcome) for outcome in studies[label]])
            # Under shared angles, a function of the user's has only this one value.
            row = row | whole.subset("objective") if result.objective_name == "own objective" else row
        else:
            row, spread = _row(index, whole), {}
        rows.append(
            {"index": index, "problem": label, "name": name, "depth": whole.used_ansatz.depth}
            | row
            | {"problem": label}
        )
        spreads.append(spread)
    record = new_record("compare", ProblemSummary(), {})
    record.rows, record.spreads, record.notes = with_common_keys(rows), spreads, notes
    record.exact = all(result.exact for _, result in parts.values())
    titles = {record_of(result).title for _, result in parts.values()}
    record.title = as_title(title) or (titles.pop() if len(titles) == 1 else None)
    return Comparison(record.json, {})
