"""Orders the commuting gates of a phase layer by colour. Gates of one colour share no qubit."""

import itertools

import numpy as np

from jaxqaoa._interop import optional
from jaxqaoa._problem.hypergraph import Hypergraph


def _edge_colours(pairs: np.ndarray) -> list[int]:
    """As many as the largest degree if the graph is bipartite, and else at most one more."""
    # Qiskit depends on it.
    rustworkx = optional("rustworkx")
    graph = rustworkx.PyGraph()
    graph.extend_from_edge_list(list(map(tuple, pairs.tolist())))
    is_bipartite = rustworkx.is_bipartite(graph)
    colours = (
        rustworkx.graph_bipartite_edge_color if is_bipartite else rustworkx.graph_misra_gries_edge_color
    )(graph)
    return [colours[edge] for edge in range(len(pairs))]


def side_by_side(terms: Hypergraph) -> np.ndarray:
    """The order of the terms: fields, edges, and then wider ones, which take the first free colour."""
    colours, (edges, pairs) = np.zeros(len(terms), int), terms.rows(2)
    colours[edges] = _edge_colours(pairs) if len(edges) else []
    taken: list[set[int]] = [set() for _ in range(terms.qubit_count)]
    for term, qubits in zip(wide := np.flatnonzero(terms.orders > 2), terms.select(wide).lists()):
        colours[term] = next(x for x in itertools.count() if not any(x in taken[qubit] for qubit in qubits))
        for qubit in qubits:
            taken[qubit].add(colours[term])
    return np.lexsort((colours, np.minimum(terms.orders, 3)))
