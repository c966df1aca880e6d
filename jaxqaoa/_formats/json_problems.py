"""Problems in JSON: an `"edge list"`, `"paulis"`, networkx's node-link data, or what `write` stores."""

import re
from typing import Any

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._formats import json_layer, problem_json, values
from jaxqaoa._formats.attributed import AttributedGraph, Element, graph_problem
from jaxqaoa._formats.document import Document
from jaxqaoa._formats.json_layer import Value
from jaxqaoa._formats.listing import Listing, require_meaning, settle_repeats, to_problem
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, assemble, index_labels


def _object(document: Document, line: int, data: Any) -> dict[str, Any]:
    if not isinstance(data, dict):
        document.fail(line, f"expected an object, got {_checks.brief(data)}")
    return {key.lower(): value for key, value in data.items()}


def _edge_list(document: Document, edges: Value) -> Problem:
    lines, terms, weights = [], [], []
    for line, data in edges.entries('"edge list"'):
        entry = _object(document, line, data)
        if not (isinstance(entry.get("nodes"), list) and entry["nodes"]):
            document.fail(line, f'an entry needs "nodes", a non-empty array, got {_checks.brief(data)}')
        lines.append(line)
        terms.append(tuple(json_layer.label(document, line, node) for node in entry["nodes"]))
        weights.append(json_layer.number(document, line, entry["weight"]) if "weight" in entry else None)
    missing = weights.count(None)
    if 0 < missing < len(weights):
        document.notes.append(f"{missing:,} entries without a weight weigh 1")
    filled = np.array([1.0 if weight is None else weight for weight in weights])
    labels, hypergraph = index_labels(
        terms, values.in_reading_order([node for term in terms for node in term])
    )
    if (hypergraph.orders == 2).all():
        pairs = hypergraph.qubits.reshape(-1, 2)
        return to_problem(
            document, Listing(labels, pairs, None if missing == len(weights) else filled, lines)
        )
    require_meaning(document, "ising")
    kept, filled = settle_repeats(document, labels, hypergraph, filled, lines)
    return assemble(labels, hypergraph.select(kept), filled, "min")


def _paulis(document: Document, paulis: Value) -> Problem:
    require_meaning(document, "ising")
    terms, weights, count = [], [], None
    for line, data in paulis.entries('"paulis"'):
        if not (isinstance(data, list) and len(data) == 2 and isinstance(data[0], str)):
            document.fail(line, f"expected a Pauli string and its weight, got {_checks.brief(data)}")
        letters, count = data[0].upper(), len(data[0]) if count is None else count
        if other := re.search("[^IZ]", letters):
            document.fail(
                line, f"a cost may hold only I and Z, but {_checks.brief(data[0])} has {other[0]!r}"
            )
        if len(letters) != count:
            document.fail(line, f"this Pauli string has {len(letters)} letters, and the first has {count}")
        terms.append([match.start() for match in re.finditer("Z", letters[::-1])])
        weights.append(json_layer.number(document, line, data[1]))
    return assemble(range(count or 0), Hypergraph.from_lists(count or 0, terms), np.array(weights), "min")


def _node_link(document: Document, root: Value, nodes: Value, edges: Value) -> Problem:
    flags = _object(document, root.line, root.data)
    graph = AttributedGraph(root.line, [], [], flags.get("directed") is True, flags.get("multigraph") is True)
    for elements, source, keys in ((graph.nodes, nodes, ["id"]), (graph.edges, edges, ["source", "target"])):
        for line, data in source.entries("the list of vertices or edges"):
            entry = _object(document, line, data)
            elements.append(
                Element(line, entry | {key: json_layer.label(document, line, entry.get(key)) for key in keys})
            )
    return graph_problem(document, [graph], ids_are_text=False)


def read_json(document: Document) -> Problem:
    root = json_layer.parse(document)
    if isinstance(root.data, dict) and root.data.get("format") == problem_json.FORMAT:
        return problem_json.read_stored(document, root)
    edges, paulis = root.member("edge list"), root.member("paulis")
    if edges and paulis:
        document.fail(paulis.line, 'the file holds both an "edge list" and "paulis"; keep one of them')
    if edges:
        return _edge_list(document, edges)
    if paulis:
        return _paulis(document, paulis)
    nodes, edges = root.member("nodes"), root.member("edges") or root.member("links")
    if nodes and edges:
        return _node_link(document, root, nodes, edges)
    document.fail(
        root.line, 'expected an object with an "edge list", with "paulis", or with "nodes" and "edges"'
    )
