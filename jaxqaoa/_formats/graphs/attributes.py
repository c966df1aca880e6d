"""Graphs whose vertices and edges carry attributes, as GML, GraphML, GEXF and node-link JSON store them."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._formats.entries import Listing, to_problem
from jaxqaoa._formats.tables.columns import WEIGHT_NAMES
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import numbers, typed_labels
from jaxqaoa._problem.problem import Problem

_NOT_WEIGHTS = ("id", "source", "target", "label", "key")


class Element(NamedTuple):
    line: int
    # By lower-case name.
    attributes: dict[str, Any]


@dataclass
class AttributedGraph:
    line: int
    nodes: list[Element] = field(default_factory=list)
    edges: list[Element] = field(default_factory=list)
    is_directed: bool = False
    is_multigraph: bool = False


def _weights(document: Document, elements: list[Element], name: str | None, owner: str) -> np.ndarray | None:
    cells = [element.attributes.get(name or "") for element in elements]
    if (missing := cells.count(None)) == len(cells):
        return None
    if missing:
        document.notes.append(f"{missing:,} {owner} without a weight weigh 1")
    texts = ["1" if cell is None else str(cell).strip() for cell in cells]
    return numbers(document, texts, [element.line for element in elements])


def _weight_name(document: Document, graph: AttributedGraph) -> str | None:
    present = dict.fromkeys(
        name for edge in graph.edges for name in edge.attributes if name not in _NOT_WEIGHTS
    )
    if document.options.ignores_weights:
        return None
    if asked := document.options.weight:
        if asked.lower() not in present:
            document.fail(
                graph.line, f"no edge has the attribute {asked!r}; they have {_checks.brief(list(present))}"
            )
        return asked.lower()
    name = next((name for name in WEIGHT_NAMES if name in present), None)
    if name not in (None, "weight"):
        document.notes.append(f"took the weights from the attribute {name!r}")
    if name is None and present:
        document.notes.append(
            f"ignored the edge attributes {_checks.brief(list(present))}; weight= (--weight) picks one"
        )
    return name


def graph_problem(document: Document, graphs: list[AttributedGraph], ids_are_text: bool = True) -> Problem:
    if not graphs:
        document.fail(document.last_line, "the file holds no graph")
    graph = graphs[document.pick([graph.line for graph in graphs])]
    index: dict[Hashable, int] = {}
    for line, attributes in graph.nodes:
        if attributes.get("id") is None:
            document.fail(line, "this vertex has no id")
        if (first := index.setdefault(attributes["id"], len(index))) != len(index) - 1 or graph.nodes[
            first
        ].attributes is not attributes:
            document.fail(
                line, f"the id {_checks.brief(attributes['id'])} repeats line {graph.nodes[first].line}"
            )
    ends = []
    for line, attributes in graph.edges:
        for side in ("source", "target"):
            if attributes.get(side) not in index:
                document.fail(
                    line,
                    f"the edge's {side}, {_checks.brief(attributes.get(side))}, is not a declared vertex",
                )
            ends.append(index[attributes[side]])

    labels: list[Any] = list(index)
    if ids_are_text:
        names = [node.attributes.get("label") for node in graph.nodes]
        for texts in (names, labels):
            if all(texts) and len(set(typed := typed_labels(texts))) == len(labels):  # type: ignore[arg-type]
                labels = typed
                break
    listing = Listing(
        labels,
        np.array(ends, np.int64).reshape(-1, 2),
        _weights(document, graph.edges, _weight_name(document, graph), "edge(s)"),
        [edge.line for edge in graph.edges],
        _weights(document, graph.nodes, "weight", "vertices") if document.options.weighs_vertices else None,
        graph.is_directed,
        graph.is_multigraph,
    )
    return to_problem(document, listing)
