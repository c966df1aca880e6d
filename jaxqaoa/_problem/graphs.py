"""Problems on graphs."""

from __future__ import annotations

import functools
from collections.abc import Hashable
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._choices import DUPLICATES
from jaxqaoa._errors import InputError
from jaxqaoa._problem.constraints import Constraint, RowMatrix
from jaxqaoa._problem.cost import Penalties
from jaxqaoa._problem.edges import edge_list
from jaxqaoa._problem.feasibility import remembering, warned
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.penalties import precision_notes
from jaxqaoa._problem.problem import Problem, assemble
from jaxqaoa._problem.quadratic import diagonal, over_bits

if TYPE_CHECKING:
    import networkx as nx
    import rustworkx as rx
    import scipy
    from numpy.typing import ArrayLike

    Matrix: TypeAlias = ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix
    Graph: TypeAlias = nx.Graph | rx.PyGraph | rx.PyDiGraph | Matrix


def maxcut(
    graph: Graph,
    weight: Hashable = "weight",
    *,
    duplicates: str | None = None,
) -> Problem:
    """Makes a MaxCut problem, whose cost is the weight of the cut, `Σ w (1 - Z_u Z_v) / 2`. Loops are never
    cut.

    Args:
        graph: A networkx or rustworkx graph, or an adjacency matrix.
        weight: The name of the edge attribute that holds the weights. An edge without it has the weight 1,
            and with None every edge has.
        duplicates: By default the weights of parallel edges add up, and so do the two directions of a
            directed edge. `"first"` or `"last"` keeps only one of them.

    Returns:
        A problem whose cost is maximised.

    >>> float(jq.maxcut(nx.cycle_graph(4)).cost([0, 1, 0, 1]))
    4.0
    """
    edges = edge_list(graph, weight).without_loops()
    terms, weights = Hypergraph.from_rows(len(edges.labels), edges.pairs), edges.weights
    notes = edges.undirected_notes
    if duplicates is not None and _checks.choice("duplicates", duplicates, DUPLICATES) != "sum":
        labels, first = terms.classes()
        last = first.copy()
        np.maximum.at(last, labels, np.arange(len(labels)))
        notes = (
            [*notes, f"kept the {duplicates} of each repeated edge"] if len(first) < len(labels) else notes
        )
        terms, weights = terms.select(first), weights[first if duplicates == "first" else last]
    elif edges.is_directed and duplicates is None and len(terms.classes()[1]) < len(terms):
        notes = [*notes, "opposite edges add up; duplicates='first' counts them once, as in a file"]
    return assemble(edges.labels, terms, -weights / 2, "max", (weights / 2).sum(), notes)


def independent_set(
    graph: Graph,
    penalty: float | None = None,
    weight: Hashable = "weight",
    *,
    constrained: bool = False,
) -> Problem:
    """Makes an independent set problem, with the cost `Σ s_u x_u - penalty Σ x_u x_v`.

    Parallel edges count once, and loops are left out.

    Args:
        graph: A networkx or rustworkx graph, or an adjacency matrix.
        penalty: The price of choosing both ends of an edge. The default is twice the largest `s_u`. The
            problem's `notes` say if your own is too weak to keep the optima.
        weight: The name of the vertex attribute that holds `s_u`. A vertex without it has the weight 1, and
            with None every vertex has.
        constrained: Whether each edge becomes the constraint `x_u + x_v <= 1` instead of a penalty.

    Returns:
        A problem whose cost is maximised.

    >>> float(jq.independent_set(nx.path_graph(3)).cost([1, 0, 1]))
    2.0
    """
    edges = edge_list(graph, weight, "vertex").without_loops()
    count = len(edges.labels)
    sizes = np.ones(count) if edges.vertex_weights is None else edges.vertex_weights
    if _checks.flag("constrained", constrained) and penalty is not None:
        raise InputError("penalty cannot go with constrained=True; penalized(weight) adds one later")
    if penalty is None:
        penalty = 2 * sizes.max(initial=0)
    if _checks.real("penalty", penalty) < 0:
        raise InputError(f"penalty must not be negative, got {penalty}")
    pairs = edges.pairs[Hypergraph.from_rows(count, edges.pairs).classes()[1]]
    loops = diagonal(np.arange(count))
    objective = over_bits(edges.labels, loops, sizes, "max", notes=edges.undirected_notes)
    if constrained:
        labels = edges.labels
        return objective.subject_to(
            *(Constraint({labels[u]: 1, labels[v]: 1}, high=1) for u, v in pairs.tolist())
        )
    if not len(pairs):
        return objective
    notes = [*objective.notes, *precision_notes(objective, float(penalty), len(pairs))]
    values = np.concatenate([sizes, np.full(len(pairs), -float(penalty))])
    whole = over_bits(edges.labels, np.concatenate([loops, pairs]), values, "max", notes=notes)
    bounds = np.zeros(len(pairs), np.int8), np.ones(len(pairs), np.int8)
    rows = RowMatrix(Hypergraph.from_rows(count, pairs).incidence(), *bounds)
    penalties = Penalties(objective, rows, (), functools.partial(independent_set, edges))
    # Dropping the lighter end of an edge then gains.
    return warned(remembering(whole, penalties, float(penalty), float(sizes[pairs].min(axis=1).max())))
