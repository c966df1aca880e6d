"""A graph as arrays, from NetworkX, rustworkx or an adjacency matrix."""

from __future__ import annotations

import dataclasses
import numbers
import sys
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._errors import InputTypeError
from jaxqaoa._problem.attributes import unused_notes
from jaxqaoa._problem.labels import square_in_order, variables_of
from jaxqaoa._problem.matrices import adjacency_entries
from jaxqaoa._problem.problem import read_weights

# Whose weights a problem takes.
Owner = Literal["edge", "vertex"]


@dataclasses.dataclass
class EdgeList:
    """A multigraph as arrays, loops included."""

    labels: Sequence[Hashable]
    pairs: np.ndarray
    weights: np.ndarray
    vertex_weights: np.ndarray | None = None
    notes: list[str] = dataclasses.field(default_factory=list)
    is_directed: bool = False

    @property
    def undirected_notes(self) -> list[str]:
        """The notes of a problem in which edges have no direction."""
        return self.notes + ["ignored the direction of edges"] * self.is_directed

    def without_loops(self) -> EdgeList:
        kept = self.pairs[:, 0] != self.pairs[:, 1]
        notes = self.notes if kept.all() else [*self.notes, f"dropped {np.count_nonzero(~kept)} loop(s)"]
        return dataclasses.replace(self, pairs=self.pairs[kept], weights=self.weights[kept], notes=notes)


class _Attributed(NamedTuple):
    labels: list[Hashable]
    # Both ends of each edge in turn.
    ends: list[Hashable]
    attributes: dict[str, list[Mapping]]
    is_directed: bool


def _is_instance(value: Any, library: str, *classes: str) -> bool:
    """A library that nobody has imported has no instances."""
    module = sys.modules.get(library)
    return module is not None and isinstance(value, tuple(getattr(module, name) for name in classes))


def is_graph(graph: Any) -> bool:
    return _is_instance(graph, "networkx", "Graph") or _is_instance(
        graph, "rustworkx", "PyGraph", "PyDiGraph"
    )


def _of_networkx(graph: Any) -> _Attributed:
    ends: list[Hashable] = []
    edges = []
    for u, v, data in graph.edges(data=True):
        ends += (u, v)
        edges.append(data)
    vertices = [data for _, data in graph.nodes(data=True)]
    attributes = {"edge": edges, "vertex": vertices, "graph": [graph.graph]}
    return _Attributed(list(graph), ends, attributes, graph.is_directed())


def _of_rustworkx(graph: Any, weight: Hashable) -> _Attributed:
    """A bare payload of an edge is its weight. That of a vertex is not, because it may be a name."""
    labels, edges = list(graph.node_indices()), graph.weighted_edge_list()

    def described(payload: Any, name: Hashable) -> Mapping:
        return payload if isinstance(payload, Mapping) else {} if payload is None else {name: payload}

    def repeats_index(index: int) -> bool:
        return isinstance(graph[index], numbers.Integral) and graph[index] == index

    is_numbered = weight != "payload" and all(map(repeats_index, labels))
    attributes = {
        "edge": [described(payload, weight or "weight") for _, _, payload in edges],
        "vertex": [{} if is_numbered else described(graph[index], "payload") for index in labels],
        "graph": [described(graph.attrs, "attrs")],
    }
    ends = [end for u, v, _ in edges for end in (u, v)]
    return _Attributed(labels, ends, attributes, _is_instance(graph, "rustworkx", "PyDiGraph"))


def _of_graph(graph: Any, weight: Hashable, owner: Owner) -> EdgeList:
    is_networkx = _is_instance(graph, "networkx", "Graph")
    labels, ends, attributes, is_directed = (
        _of_networkx(graph) if is_networkx else _of_rustworkx(graph, weight)
    )
    qubit = {label: index for index, label in enumerate(labels)}
    pairs = np.fromiter(map(qubit.__getitem__, ends), np.int64, len(ends)).reshape(-1, 2)
    weighed, notes = attributes[owner], []
    keys = ((labels[u], labels[v]) for u, v in pairs) if owner == "edge" else labels
    weights = read_weights(f"the weight of {owner}", keys, [each.get(weight, 1) for each in weighed])
    missing = sum(weight not in each for each in weighed)
    # An unweighted graph needs no note.
    if missing and weight is not None and (missing < len(weighed) or weight != "weight"):
        notes.append(f"{missing:,} of {len(weighed):,} {owner} weights are 1, for lack of {weight!r}")
    for name, elements in attributes.items():
        if name != owner:
            notes += unused_notes(name, elements, ())
        elif weight is not None:
            notes += unused_notes(name, elements, [weight], can_weigh=True)
    if owner == "edge":
        return EdgeList(labels, pairs, weights, None, notes, is_directed)
    return EdgeList(labels, pairs, np.ones(len(pairs)), weights, notes, is_directed)


def matrix_notes(weight: Hashable) -> list[str]:
    return [] if weight in (None, "weight") else [f"weight={weight!r} has no effect on a matrix"]


def edge_list(graph: Any, weight: Hashable, owner: Owner = "edge") -> EdgeList:
    """With the attribute `weight` of each edge, or else of each vertex, and notes on all that is left out."""
    if isinstance(graph, EdgeList):
        return graph
    if is_graph(graph):
        return _of_graph(graph, weight, owner)
    if not (hasattr(graph, "shape") or (isinstance(graph, list) and graph and isinstance(graph[0], list))):
        raise InputTypeError(
            f"graph must be a networkx or rustworkx graph, or an adjacency matrix, got {_checks.brief(graph)}"
        )
    matrix, labels = square_in_order("graph", graph, notes := matrix_notes(weight))
    size, pairs, weights = adjacency_entries("graph", matrix)
    if owner == "vertex" and (weights != 1).any():
        notes.append("ignored the weights of edges")
    weights = np.ones(len(pairs)) if weight is None else weights
    return EdgeList(variables_of("graph", labels, size), pairs, weights, notes=notes)
