"""The project's own problem file, which keeps a problem exactly."""

from __future__ import annotations

import json
import math
import os
from typing import Any

import numpy as np

from jaxqaoa import _checks, _files
from jaxqaoa._errors import InputError, InputTypeError
from jaxqaoa._formats.entries import require_meaning
from jaxqaoa._formats.models import stated_problem
from jaxqaoa._formats.text import json_values
from jaxqaoa._formats.text.document import Document
from jaxqaoa._problem.constraints import LARGEST_MULTIPLE, Constraint
from jaxqaoa._problem.cost import hypergraph_of
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, assemble, plain, require_problem
from jaxqaoa._problem.units import common_unit

FORMAT = "jaxqaoa-problem"
# A problem is written in the lowest version that holds it, so that earlier releases can read it.
FORMAT_VERSION = 3


def is_storable(label: Any) -> bool:
    if isinstance(label, tuple):
        return all(map(is_storable, label))
    return label is None or type(label) in (str, int, bool) or (type(label) is float and math.isfinite(label))


def _lacks_plain_unit(problem: Problem) -> bool:
    """Whether version 2 would refuse a constraint."""
    rows = {tuple(each.coefficients.values()) for each in problem.constraints}
    return any(common_unit(np.array(row), LARGEST_MULTIPLE) is None for row in rows)


def write(problem: Problem, path: str | os.PathLike) -> None:
    """Writes a problem as JSON that `read` gives back unchanged, with its phase, constraints and penalties.

    Args:
        problem: The problem. Its labels must be text, numbers, None, or tuples of those.
        path: The file to write.

    >>> jq.write(jq.labs(5), "labs.json")
    >>> jq.read("labs.json") == jq.labs(5)
    True
    """
    require_problem(problem)
    labels = plain(problem.variables)
    stated = stated_problem.members_of(problem)
    for label in (*labels, *(each["label"] for each in stated.get("encoding", ()))):
        if not is_storable(label):
            raise InputTypeError(
                f"labels must be text, numbers or tuples of them to be written, got {_checks.brief(label)}"
            )
    members = {
        "format": FORMAT,
        "format_version": 3 if stated or _lacks_plain_unit(problem) else 2 if problem.constraints else 1,
        "sense": problem.sense,
        "offset": problem.offset,
        "variables": labels,
        "terms": hypergraph_of(problem).lists(),
        "weights": problem.weights.tolist(),
        "phase_weights": problem.phase_weights.tolist(),
    }
    if problem.constraints:
        qubit = {label: index for index, label in enumerate(problem.variables)}
        members["constraints"] = [
            {
                "variables": [qubit[label] for label in each.coefficients],
                "coefficients": list(each.coefficients.values()),
                "low": each.low,
                "high": each.high,
            }
            for each in problem.constraints
        ]
    text = ",\n".join(f' "{name}": {json.dumps(value)}' for name, value in (members | stated).items())
    with _files.replacing(_files.as_path("path", path)) as file:
        file.write(f"{{\n{text}\n}}\n".encode())


def read_stored(document: Document, root: json_values.Value) -> Problem:
    member = root.required
    version, sense, offset = member("format_version"), member("sense"), member("offset")
    if version.data not in range(1, FORMAT_VERSION + 1):
        document.fail(
            version.line,
            f"format_version {_checks.brief(version.data)} needs a newer jaxqaoa; this one reads 1 to 3",
        )
    require_meaning(document, "stored")
    if sense.data not in ("max", "min"):
        document.fail(sense.line, f"sense must be 'max' or 'min', got {_checks.brief(sense.data)}")
    variables = member("variables")
    labels = [json_values.label(document, *entry) for entry in variables.entries("variables")]
    if len(set(labels)) < len(labels):
        document.fail(variables.line, "the variables must be distinct")
    terms = member("terms").entries("terms")
    for line, term in terms:
        if not (
            isinstance(term, list) and all(type(index) is int and 0 <= index < len(labels) for index in term)
        ):
            document.fail(
                line, f"a term must list indices from 0 to {len(labels) - 1}, got {_checks.brief(term)}"
            )
    weights = []
    for name in ("weights", "phase_weights"):
        weights.append(
            np.array([json_values.number(document, *entry) for entry in member(name).entries(name)])
        )
        if len(weights[-1]) != len(terms):
            document.fail(member(name).line, f"there are {len(terms)} terms but {len(weights[-1])} {name}")
    hypergraph = Hypergraph.from_lists(len(labels), [term for _, term in terms])
    constant = json_values.number(document, offset.line, offset.data)
    problem = assemble(labels, hypergraph, weights[0], sense.data, constant, phase_weights=weights[1])
    has_constraints = version.data == 2 or (version.data > 2 and root.member("constraints") is not None)
    entries = member("constraints").entries("constraints") if has_constraints else []
    problem = problem.subject_to(*(_constraint(document, labels, *entry) for entry in entries))
    for name, add in (
        ("encoding", stated_problem.with_encoding),
        ("penalties", stated_problem.with_penalties),
    ):
        if version.data > 2 and (found := root.member(name)) is not None:
            try:
                problem = add(problem, found.data)
            except (KeyError, TypeError, ValueError) as error:
                cause = f"lacks {error}" if isinstance(error, KeyError) else f"is damaged: {error}"
                document.fail(found.line, f"the member {name!r} {cause}")
    return problem


def _constraint(document: Document, labels: list, line: int, data: Any) -> Constraint:
    try:
        names = [labels[range(len(labels)).index(index)] for index in data["variables"]]
        coefficients = dict(zip(names, data["coefficients"], strict=True))
        if len(coefficients) < len(names):
            raise InputError("a variable occurs twice")
        return Constraint(coefficients, data["low"], data["high"])
    except (KeyError, TypeError, ValueError) as error:
        document.fail(line, f"a constraint needs variables, coefficients, low and high ({error})")
