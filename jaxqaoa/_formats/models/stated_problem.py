"""What a problem file keeps of the problem as it was stated: its variables, and its penalties."""

from typing import Any

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._errors import InputError
from jaxqaoa._formats.text.json_values import as_label
from jaxqaoa._problem.constraints import Row, RowMatrix
from jaxqaoa._problem.cost import Penalties, Slack, changed, encoding_of, hypergraph_of
from jaxqaoa._problem.encoding import Encoded, capped_powers
from jaxqaoa._problem.feasibility import penalty_layers
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, assemble, plain


def _described_row(row: Row) -> dict[str, Any]:
    return {
        "variables": row.qubits.tolist(),
        "multiples": row.multiples.tolist(),
        "low": row.low,
        "high": row.high,
    }


def members_of(problem: Problem) -> dict[str, Any]:
    encoding = [
        {
            "label": plain(each.label),
            "base": each.base,
            "variables": list(each.qubits),
            "multiples": list(each.multiples),
            "one_hot": each.is_one_hot,
        }
        for each in encoding_of(problem) or ()
    ]
    penalties = [
        {
            "variables": len(layer.before.variables),
            "terms": hypergraph_of(layer.before).lists(),
            "weights": layer.before.weights.tolist(),
            "offset": layer.before.offset,
            "rows": list(map(_described_row, layer.rows.rows())),
            "slack": [_described_row(row) | {"first": first} for row, first in layer.slack],
            "keeps_optimum": layer.keeps_optimum,
            "warning": layer.warning,
        }
        for layer in reversed(penalty_layers(problem))
    ]
    return {name: x for name, x in (("encoding", encoding), ("penalties", penalties)) if x}


def _whole(value: Any, least: int = -(2**62), most: int = 2**62) -> int:
    if type(value) is not int or not least <= value <= most:
        within = f" from {least} to {most}" * (least >= 0)
        raise InputError(f"expected a whole number{within}, got {_checks.brief(value)}")
    return value


def _sum(data: Any, count: int) -> tuple[list[int], list[int]]:
    entries = list(zip(data["variables"], data["multiples"], strict=True))
    return [_whole(qubit, 0, count - 1) for qubit, _ in entries], [_whole(x) for _, x in entries]


def _row(data: Any, count: int) -> Row:
    qubits, multiples = (np.array(x, np.int64) for x in _sum(data, count))
    return Row(qubits, multiples, _whole(data["low"]), _whole(data["high"], data["low"]))


def with_encoding(problem: Problem, entries: Any) -> Problem:
    """Raises `KeyError`, `TypeError` or `ValueError` for damaged entries, as does `with_penalties`."""
    count = len(problem.variables)
    encoding = [
        Encoded(
            as_label(x["label"]), _whole(x["base"]), *_sum(x, count), _checks.flag("one_hot", x["one_hot"])
        )
        for x in entries
    ]
    if len({each.label for each in encoding}) < len(encoding):
        raise InputError("a label occurs twice")
    return changed(problem, _encoding=tuple(encoding))


def with_penalties(problem: Problem, entries: Any) -> Problem:
    penalties, count, total = None, 0, len(problem.variables)
    for data in entries:
        count = _whole(data["variables"], count, total)
        terms = Hypergraph.from_lists(
            count, [[_whole(x, 0, count - 1) for x in term] for term in data["terms"]]
        )
        if (weights := _checks.real_array("weights", data["weights"])).shape != (len(terms),):
            raise InputError(f"there are {len(terms)} terms but {weights.size} weights")
        before = assemble(problem.variables[:count], terms, weights, problem.sense, data["offset"])
        slack = []
        for each in data["slack"]:
            row = _row(each, count)
            _whole(room := row.high - row.low, 1)
            slack.append(Slack(row, _whole(each["first"], count, total - len(capped_powers(room)))))
        rows = RowMatrix.of([_row(each, count) for each in data["rows"]], count)
        keeps, warning = _checks.flag("keeps_optimum", data["keeps_optimum"]), data["warning"]
        penalties = Penalties(
            changed(before, _penalties=penalties), rows, slack, None, keeps, warning and str(warning)
        )
    notes = (*problem.notes, penalties.warning) if penalties and penalties.warning else problem.notes
    return changed(problem, _penalties=penalties, notes=notes)
