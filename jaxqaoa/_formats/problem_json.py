"""The project's own problem file, which keeps a problem exactly."""

import json
import math
import os
from typing import Any

import numpy as np

from jaxqaoa import _checks, _files
from jaxqaoa._formats import json_layer
from jaxqaoa._formats.document import Document
from jaxqaoa._formats.listing import require_meaning
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, assemble, plain, require_problem

FORMAT = "jaxqaoa-problem"
FORMAT_VERSION = 1


def is_storable(label: Any) -> bool:
    if isinstance(label, tuple):
        return all(map(is_storable, label))
    return label is None or type(label) in (str, int, bool) or (type(label) is float and math.isfinite(label))


def write(problem: Problem, path: str | os.PathLike) -> None:
    """Writes a problem as JSON that `read` gives back unchanged, phase and labels included.

    Labels must be text, numbers, None, or tuples of them.
    """
    require_problem(problem)
    labels = plain(problem.variables)
    for label in labels:
        if not is_storable(label):
            raise TypeError(
                f"labels must be text, numbers or tuples of them to be written, got {_checks.brief(label)}"
            )
    members = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "sense": problem.sense,
        "offset": problem.offset,
        "variables": labels,
        "terms": problem._hypergraph.lists(),
        "weights": problem.weights.tolist(),
        "phase_weights": problem.phase_weights.tolist(),
    }
    text = ",\n".join(f' "{name}": {json.dumps(value)}' for name, value in members.items())
    with _files.replacing(_files.as_path("path", path)) as file:
        file.write(f"{{\n{text}\n}}\n".encode())


def read_stored(document: Document, root: json_layer.Value) -> Problem:
    def member(name: str) -> json_layer.Value:
        return root.member(name) or document.fail(root.line, f"the key {name!r} is missing")

    version, sense, offset = member("format_version"), member("sense"), member("offset")
    if version.data != FORMAT_VERSION:
        document.fail(
            version.line,
            f"format_version {_checks.brief(version.data)} needs a newer jaxqaoa; this one reads 1",
        )
    require_meaning(document, "stored")
    if sense.data not in ("max", "min"):
        document.fail(sense.line, f"sense must be 'max' or 'min', got {_checks.brief(sense.data)}")
    variables = member("variables")
    labels = [json_layer.label(document, *entry) for entry in variables.entries("variables")]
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
            np.array([json_layer.number(document, *entry) for entry in member(name).entries(name)])
        )
        if len(weights[-1]) != len(terms):
            document.fail(member(name).line, f"there are {len(terms)} terms but {len(weights[-1])} {name}")
    hypergraph = Hypergraph.from_lists(len(labels), [term for _, term in terms])
    constant = json_layer.number(document, offset.line, offset.data)
    return assemble(labels, hypergraph, weights[0], sense.data, constant, phase_weights=weights[1])
