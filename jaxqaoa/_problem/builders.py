"""The standard problems with constraints, and number partitioning."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._errors import InputError
from jaxqaoa._problem.constraints import Constraint, exactly, one_of
from jaxqaoa._problem.cost import changed
from jaxqaoa._problem.edges import edge_list
from jaxqaoa._problem.encoding import Encoded
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.labels import in_order, labels_of, numbering_notes, square_in_order, variables_of
from jaxqaoa._problem.limits import TERMS, VARIABLES, require_at_most
from jaxqaoa._problem.matrices import square_entries
from jaxqaoa._problem.problem import Problem, assemble, with_notes
from jaxqaoa._problem.quadratic import diagonal, over_bits

if TYPE_CHECKING:
    import scipy

    from jaxqaoa._problem.graphs import Graph

_COLOURS = 3


def _numbers(name: str, values: Any, count: int | None = None) -> np.ndarray:
    array = _checks.real_array(name, values)
    if array.ndim != 1 or count not in (None, len(array)):
        raise InputError(f"{name} must have shape ({'n' if count is None else count},), got {array.shape}")
    return array


def knapsack(values: ArrayLike, weights: ArrayLike, capacity: float) -> Problem:
    """Makes a knapsack problem. The cost is the value of the items taken, whose weight must fit a capacity.

    Args:
        values: One value per item.
        weights: One weight per item. If both are pandas series, they are matched by label, in the order of
            `values`.
        capacity: The largest total weight that is allowed.

    Returns:
        A problem whose cost is maximised under one constraint. Item `k` is variable `k`.

    >>> problem = jq.knapsack([4, 5, 3], [2.5, 3.25, 1], capacity=4.25)
    >>> float(problem.cost([0, 1, 1])), bool(problem.is_feasible([1, 1, 0]))
    (8.0, False)
    """
    notes = numbering_notes(labels := labels_of(values))
    weights = in_order("weights", weights, "values", labels, notes)
    values = _numbers("values", values)
    sizes = dict(enumerate(_numbers("weights", weights, count := len(values)).tolist()))
    limit = Constraint(sizes, high=_checks.real("capacity", capacity), name="capacity")
    return over_bits(range(count), diagonal(np.arange(count)), values, "max", notes=notes).subject_to(limit)


def vertex_cover(graph: Graph, weight: Hashable = "weight") -> Problem:
    """Makes a vertex cover problem. The cost is the total weight of the chosen vertices.

    At least one end of each edge must be chosen, so a loop forces its vertex.

    Args:
        graph: A networkx or rustworkx graph, or an adjacency matrix.
        weight: The name of the vertex attribute that holds the weights. A vertex without it has the weight 1,
            and with None every vertex has.

    Returns:
        A problem whose cost is minimised, with one constraint per edge.

    >>> jq.vertex_cover(nx.path_graph(3)).is_feasible([[0, 1, 0], [1, 0, 0]]).tolist()
    [True, False]
    """
    edges = edge_list(graph, weight, "vertex")
    labels, count = edges.labels, len(edges.labels)
    sizes = np.ones(count) if edges.vertex_weights is None else edges.vertex_weights
    pairs = edges.pairs[Hypergraph.from_rows(count, edges.pairs).classes()[1]].tolist()
    objective = over_bits(labels, diagonal(np.arange(count)), sizes, notes=edges.undirected_notes)
    return objective.subject_to(*(Constraint({labels[u]: 1, labels[v]: 1}, low=1) for u, v in pairs))


def portfolio(
    returns: ArrayLike,
    covariance: ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix,
    budget: int,
    risk: float = 0.5,
) -> Problem:
    """Makes a portfolio problem, with the cost `risk xᵀΣx - μᵀx` and a fixed number of assets.

    Args:
        returns: The expected returns `μ`, one per asset. A pandas series is matched by label to a pandas
            frame of covariances.
        covariance: The matrix `Σ`, dense or sparse. The columns of a pandas frame name the assets. Otherwise
            asset `k` is variable `k`.
        budget: How many assets are held.
        risk: The weight of the variance in the cost.

    Returns:
        A problem whose cost is minimised under one `exactly` constraint.

    >>> float(jq.portfolio([1.0, 2.0], [[2.0, 0.5], [0.5, 1.0]], budget=1).cost([0, 1]))
    -1.5
    """
    notes: list[str] = []
    covariance, columns = square_in_order("covariance", covariance, notes)
    count, pairs, values = square_entries("covariance", covariance)
    means = _numbers("returns", in_order("returns", returns, "covariance", columns, notes), count)
    labels = variables_of("covariance", columns, count)
    if _checks.integer("budget", budget, 0) > count:
        raise InputError(f"budget must be at most the {count} assets, got {budget}")
    entries = np.concatenate([diagonal(np.arange(count)), pairs])
    weights = np.append(-means, _checks.real("risk", risk) * values)
    objective = over_bits(labels, entries, weights, notes=notes)
    return objective.subject_to(dataclasses.replace(exactly(budget, labels), name="budget"))


def max_k_cut(
    graph: Graph,
    k: int,
    weight: Hashable = "weight",
) -> Problem:
    """Makes a Max-k-Cut problem. The cost is the total weight of the edges between different colours.

    Args:
        graph: A networkx or rustworkx graph, or an adjacency matrix.
        k: The number of colours.
        weight: The name of the edge attribute that holds the weights. An edge without it has the weight 1,
            and with None every edge has.

    Returns:
        A problem whose cost is maximised, with constraints that give each vertex one colour. Its variables
        are `(vertex, colour)`. Its `decode` gives each vertex's colour, counted from 0.

    >>> jq.max_k_cut(nx.path_graph(2), 3).decode([0, 0, 1, 1, 0, 0])
    {0: 2, 1: 0}
    """
    edges, k = edge_list(graph, weight).without_loops(), _checks.integer("k", k, 2)
    require_at_most(k * len(edges.labels), *VARIABLES)
    require_at_most(k * len(edges.pairs), *TERMS)
    rows = [[(vertex, colour) for colour in range(k)] for vertex in edges.labels]
    pairs = (k * edges.pairs[:, None] + np.arange(k)[:, None]).reshape(-1, 2)
    labels, values = list(itertools.chain(*rows)), -np.repeat(edges.weights, k)
    problem = over_bits(labels, pairs, values, "max", edges.weights.sum(), edges.undirected_notes).subject_to(
        *(one_of(f"the colour of {vertex}", row) for vertex, row in zip(edges.labels, rows))
    )
    colours = (Encoded(x, 0, range(k * u, k * u + k), range(k), True) for u, x in enumerate(edges.labels))
    return changed(problem, _encoding=tuple(colours))


def colouring(graph: Any, k: int | None, weight: Hashable = "weight") -> Problem:
    """`max_k_cut` for readers and the command line, where `k` has a default."""
    notes = [f"took {_COLOURS} colours; k (--k) sets their number"] * (k is None)
    return with_notes(max_k_cut(graph, k or _COLOURS, weight), notes)


def number_partition(numbers: ArrayLike) -> Problem:
    """Makes a partition problem. The cost is the squared difference between the sums of two sets.

    Args:
        numbers: The numbers to divide between the two sets.

    Returns:
        A problem whose cost is minimised. Bit `k` says which set number `k` is in.

    >>> float(jq.number_partition([3, 1, 1]).cost([0, 1, 1]))
    1.0
    """
    notes, numbers = numbering_notes(labels_of(numbers)), _numbers("numbers", numbers)
    require_at_most(len(numbers) ** 2 // 2, *TERMS)
    pairs = np.stack(np.triu_indices(len(numbers), 1), axis=1)
    terms = Hypergraph.from_rows(len(numbers), pairs)
    weights = 2 * numbers[pairs].prod(axis=1)
    return assemble(range(len(numbers)), terms, weights, "min", numbers @ numbers, notes)
