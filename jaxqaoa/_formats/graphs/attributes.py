"""Graphs whose vertices and edges carry attributes, as GML, GraphML, GEXF and node-link JSON store them."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._formats.entries import Listing
from jaxqaoa._formats.meanings import to_problem
from jaxqaoa._formats.tables.columns import WEIGHT_NAMES
from jaxqaoa._formats.text.document import Document
from jaxqaoa._formats.text.numbers_and_labels import numbers, typed_labels
from jaxqaoa._problem.attributes import unused_notes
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
    attributes: dict[str, Any] = field(default_factory=dict)
    # Whether each edge is directed, in the formats in which edges may differ.
    one_way: list[bool] | None = None


def _names(elements: list[Element]) -> list[str]:
    return list(dict.fromkeys(x for each in elements for x in each.attributes if x not in _NOT_WEIGHTS))


def _weights(
    document: Document, elements: list[Element], name: str | None, owner: str, can_weigh: bool
) -> np.ndarray | None:
    """The weights, with NaN where the attribute is missing. A note names all other numeric attributes."""
    attributes = [element.attributes for element in elements]
    document.notes += unused_notes(owner, attributes, [name, *_NOT_WEIGHTS], can_weigh)
    given = [k for k, each in enumerate(attributes) if each.get(name or "") is not None]
    if not (name and given):
        return None
    if name != "weight":
        document.notes.append(f"took the {owner} weights from the attribute {name!r}")
    weights, texts = np.full(len(elements), np.nan), [str(attributes[k][name]).strip() for k in given]
    weights[given] = numbers(document, texts, [elements[k].line for k in given])
    return weights


def _both_weights(document: Document, graph: AttributedGraph) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The weights of the edges and of the vertices, as far as the problem uses them."""
    options, asked = document.options, document.options.weight_name
    weighs_edges = not (options.ignores_weights or options.weighs_vertices)
    weighs_vertices = not options.ignores_weights and (options.weighs_vertices or options.has_linear_terms)
    of_edges, of_vertices = _names(graph.edges), _names(graph.nodes) if weighs_vertices else []
    if asked and asked not in of_edges + of_vertices:
        document.fail(
            graph.line,
            f"no edge {'or vertex ' * weighs_vertices}has the attribute {options.weight!r}; they have "
            f"{_checks.brief(of_edges + of_vertices)}",
        )
    if asked in of_edges * weighs_edges + of_vertices:
        document.followed.add("weight")
    edge_name = next((x for x in (asked, *WEIGHT_NAMES) if x in of_edges and weighs_edges), None)
    vertex_name = next((x for x in (asked, "weight") if x in of_vertices), None)
    weights = _weights(document, graph.edges, edge_name, "edge", weighs_edges)
    if weights is not None and (missing := np.isnan(weights)).any():
        document.notes.append(f"{missing.sum():,} edge(s) without a weight weigh 1")
        weights[missing] = 1
    document.notes += unused_notes("graph", [graph.attributes], ("id", "label", "name"))
    return weights, _weights(document, graph.nodes, vertex_name, "vertex", weighs_vertices)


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
    pairs, lines = np.array(ends, np.int64).reshape(-1, 2), [edge.line for edge in graph.edges]
    weights, sizes = _both_weights(document, graph)
    one_way = graph.is_directed if graph.one_way is None else np.array(graph.one_way, bool)
    return to_problem(document, Listing(labels, pairs, weights, lines, sizes, one_way, graph.is_multigraph))
