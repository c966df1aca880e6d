"""The travelling salesman's problem, and which roads a table of distances means."""

from __future__ import annotations

import itertools
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import scipy

from jaxqaoa import _checks
from jaxqaoa._choices import ZEROS
from jaxqaoa._errors import InputError, InputTypeError, Refusal
from jaxqaoa._problem.constraints import Constraint, one_of
from jaxqaoa._problem.cost import changed
from jaxqaoa._problem.edges import EdgeList, edge_list, is_graph, matrix_notes
from jaxqaoa._problem.encoding import Encoded
from jaxqaoa._problem.labels import square_in_order, variables_of
from jaxqaoa._problem.limits import TERMS, require_at_most
from jaxqaoa._problem.matrices import require_square
from jaxqaoa._problem.problem import Problem
from jaxqaoa._problem.quadratic import diagonal, over_bits

if TYPE_CHECKING:
    from jaxqaoa._problem.graphs import Graph

# A list of edges or a sparse matrix can leave a road out. A dense matrix has an entry for every pair.
Layout = Literal["list", "sparse", "dense"]


def require_few_cities(count: int) -> None:
    require_at_most(count**3, TERMS[0], f"terms for {count:,} cities")


def _dense_distances(name: str, matrix: Any) -> np.ndarray:
    """The distances of a dense matrix. The diagonal is ignored, even if it holds a dash."""
    table = np.array(matrix, object)
    require_square(name, table)
    np.fill_diagonal(table, 0)
    table[np.ma.getmask(matrix) if np.ma.isMaskedArray(matrix) else False] = np.inf
    try:
        return table.astype(float)
    except (TypeError, ValueError) as error:
        raise InputTypeError(f"{name} must hold real numbers off its diagonal ({error})") from None


def road_entries(name: str, matrix: Any) -> tuple[int, np.ndarray, np.ndarray, Layout]:
    """The number of cities, and the pairs and lengths of the finite entries, zeros included."""
    require_few_cities(max(getattr(matrix, "shape", ()), default=0))
    layout: Layout = "sparse" if scipy.sparse.issparse(matrix) else "dense"
    if layout == "sparse":
        require_square(name, matrix)
        entries = scipy.sparse.coo_array(matrix, copy=True)
        entries.sum_duplicates()
        count, pairs = matrix.shape[0], np.stack(entries.coords, axis=1).astype(np.int64)
        lengths = _checks.numeric_array(name, entries.data).astype(float)
    else:
        table = _dense_distances(name, matrix)
        count, pairs, lengths = len(table), np.argwhere(np.ones(table.shape)), table.ravel()
    kept = (lengths != np.inf) & (pairs[:, 0] != pairs[:, 1])
    if (is_bad := kept & ~np.isfinite(lengths)).any():
        raise InputError(
            f"{name} must be finite, or inf where there is no road, got {lengths[is_bad][0]} at "
            f"{tuple(pairs[is_bad][0].tolist())}"
        )
    return count, pairs[kept], lengths[kept], layout


def roads_among(
    pairs: np.ndarray, lengths: np.ndarray, layout: Layout, zeros: str | None, notes: list[str]
) -> tuple[np.ndarray, bool]:
    """Which entries are roads, and whether they fill one triangle of a matrix and so lead both ways."""
    side, is_zero = np.sign(pairs[:, 0] - pairs[:, 1]), lengths == 0
    if loops := np.count_nonzero((side == 0) & ~is_zero):
        notes.append(f"dropped {loops:,} loop(s)")
    are_absent = zeros == "absent" or (zeros is None and layout == "dense")
    is_road = (side != 0) & ~(is_zero & are_absent)
    sides = np.unique(side[is_road])
    if is_triangle := layout != "list" and len(sides) == 1:
        notes.append("one triangle of the matrix is empty, so each road leads both ways")
    doubtful = np.count_nonzero(is_zero & (side == sides[0] if is_triangle else side != 0))
    if doubtful and zeros is None:
        read, other, meaning = ("no road", "length", "roads of length 0")
        if not are_absent:
            read, other, meaning = ("roads of length 0", "absent", "no road")
        notes.append(
            f"read {doubtful:,} zero(s) as {read}; zeros={other!r} (--zeros {other}) means {meaning}"
        )
    return is_road, is_triangle


def _roads(distances: Any, weight: Hashable, zeros: str | None) -> EdgeList:
    layout: Layout = "list"
    if is_graph(distances):
        edges = edge_list(distances, weight)
    else:
        _checks.require_untraced("distances", distances)
        matrix, labels = square_in_order("distances", distances, notes := matrix_notes(weight))
        count, pairs, lengths, layout = road_entries("distances", matrix)
        edges = EdgeList(variables_of("distances", labels, count), pairs, lengths, None, notes, True)
    kept, is_triangle = roads_among(edges.pairs, edges.weights, layout, zeros, edges.notes)
    lengths = np.ones(kept.sum()) if weight is None else edges.weights[kept]
    is_directed = edges.is_directed and not is_triangle
    return EdgeList(edges.labels, edges.pairs[kept], lengths, None, edges.notes, is_directed)


def tsp(distances: Graph, weight: Hashable = "weight", *, zeros: str | None = None) -> Problem:
    """Makes a travelling salesman problem, whose cost is the length of a closed tour.

    The first city has place 0 in the tour. The variables are `(city, place)` for the other cities. The first
    `n - 1` constraints give each city one place, and the next `n - 1` give each place one city. Any further
    constraints keep the tour off roads that do not exist.

    Args:
        distances: A graph, or a matrix with the distance from `u` to `v` at `[u, v]`. In a matrix, `inf` and
            an entry that is not stored mean that there is no road, and the diagonal is ignored. If only one
            triangle is filled, it holds for both directions.
        weight: The name of the edge attribute that holds the weights. An edge without it has the weight 1,
            and with None every edge has.
        zeros: Whether a zero means that there is no road (`"absent"`) or that the road has the length zero
            (`"length"`). The default is `"absent"` for a dense matrix and `"length"` for anything else, and
            the `notes` say so.

    Returns:
        A problem whose cost is minimised. Its `decode` gives each city's place.

    >>> problem = jq.tsp([[0, 1, 9], [9, 0, 2], [4, 9, 0]])
    >>> float(problem.cost([1, 0, 0, 1])), problem.decode([1, 0, 0, 1])
    (7.0, {0: 0, 1: 1, 2: 2})
    """
    if zeros is not None:
        _checks.choice("zeros", zeros, ZEROS)
    return tour(_roads(distances, weight, zeros))


def _shortest_roads(roads: EdgeList) -> tuple[np.ndarray, list[str]]:
    """A matrix that is infinite where there is no road, and the notes."""
    require_few_cities(count := len(roads.labels))
    pairs, lengths = roads.pairs, roads.weights
    if not roads.is_directed:
        pairs, lengths = np.concatenate([pairs, pairs[:, ::-1]]), np.tile(lengths, 2)
    matrix = np.full((count, count), np.inf)
    np.minimum.at(matrix, tuple(pairs.T), lengths)
    has_longer = bool((matrix[*pairs.T] < lengths).any())
    return matrix, roads.notes + ["kept the shortest of parallel roads"] * has_longer


def tour(roads: EdgeList) -> Problem:
    cities, (matrix, notes) = roads.labels, _shortest_roads(roads)
    if (size := len(cities) - 1) < 1:
        raise InputError(f"distances must hold at least 2 cities, got {len(cities)}")
    qubits, places = np.arange(size**2).reshape(size, size), range(1, size + 1)
    labels = list(itertools.product(cities[1:], places))
    u, v = np.nonzero(~np.eye(size, dtype=bool))
    steps = np.stack([qubits[u, :-1].ravel(), qubits[v, 1:].ravel()], axis=1)
    pairs = np.concatenate([diagonal(qubits[:, 0]), diagonal(qubits[:, -1]), steps])
    lengths = np.concatenate([matrix[0, 1:], matrix[1:, 0], np.repeat(matrix[u + 1, v + 1], size - 1)])
    is_missing = np.isinf(lengths)
    rules = [one_of(f"the place of {x}", [(x, place) for place in places]) for x in cities[1:]]
    rules += [one_of(f"the city at {place}", [(x, place) for x in cities[1:]]) for place in places]
    rules += [
        Constraint({labels[a]: 1, labels[b]: 1}, high=int(a != b)) for a, b in pairs[is_missing].tolist()
    ]
    notes += ["the graph is not complete, and a tour must follow its edges"] * bool(is_missing.any())
    objective = over_bits(labels, pairs[~is_missing], lengths[~is_missing], notes=notes)
    try:
        problem = objective.subject_to(*rules)
    except Refusal:
        assumed = "".join(f" ({note})" for note in roads.notes)
        raise InputError(
            f"no tour follows the graph's edges{assumed}; give a distance for every pair"
        ) from None
    visits = (Encoded(x, 0, row, places, True) for x, row in zip(cities[1:], qubits.tolist()))
    return changed(problem, _encoding=(Encoded(cities[0], 0), *visits))
