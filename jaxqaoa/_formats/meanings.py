"""Makes the problem that a list of edges stands for, and notes what that problem does not use."""

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._formats.entries import (
    Listing,
    assume_minimum,
    commented_offset,
    require_meaning,
    settle_repeats,
)
from jaxqaoa._formats.options import option
from jaxqaoa._formats.text.document import Document
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._problem.builders import colouring, vertex_cover
from jaxqaoa._problem.edges import EdgeList
from jaxqaoa._problem.graphs import independent_set, maxcut
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, assemble
from jaxqaoa._problem.quadratic import diagonal, over_bits
from jaxqaoa._problem.tours import roads_among, tour


def _one_way(document: Document, listing: Listing, kept: np.ndarray, is_alone: np.ndarray) -> np.ndarray:
    """Which of the kept roads are one-way. `is_alone` marks the roads whose way back is not listed."""
    one_way = listing.one_way if document.options.directed is None else document.options.directed
    if one_way is None and is_alone.any():
        if not is_alone.all():
            alone = kept[is_alone][0]
            ends = _checks.brief(tuple(listing.labels[end] for end in listing.pairs[alone]))
            document.fail(
                listing.lines[alone],
                f"other roads are listed in both directions, so {ends} may be one-way",
                remedies=[{"directed": True}, {"directed": False}],
            )
        document.notes.append(f"each road leads both ways; {option('directed', True)} makes them one-way")
    return one_way[kept] if isinstance(one_way, np.ndarray) else np.full(len(kept), bool(one_way))


def _tour(document: Document, listing: Listing) -> Problem:
    """Each direction has its own distance, or else that of the other, unless the road is one-way."""
    count, notes = len(listing.labels), list[str]()
    lengths = np.ones(len(listing.pairs)) if listing.weights is None else listing.weights
    is_road, is_triangle = roads_among(listing.pairs, lengths, listing.layout, document.options.zeros, notes)
    if listing.layout != "list" and listing.one_way is None:
        listing.one_way = not is_triangle
    kept = np.flatnonzero(is_road)
    pairs, stated = listing.pairs[kept], _edge_weights(document, listing.weights)
    lengths = np.ones(len(kept)) if stated is None else stated[kept]
    notes += ["each road has the length 1"] * (stated is None)
    if listing.is_multigraph and not document.options.duplicates:
        is_alone = np.ones(len(pairs), bool)
    else:
        # With a second copy of each city for arrivals, only entries of one direction repeat each other.
        arcs, lines = Hypergraph.from_rows(2 * count, pairs + np.array([0, count])), np.asarray(listing.lines)
        first, lengths = settle_repeats(document, [*listing.labels] * 2, arcs, lengths, lines[kept])
        kept, pairs = kept[first], pairs[first]
        is_alone = ~np.isin(pairs @ [1, count], pairs @ [count, 1])
    back = is_alone & ~_one_way(document, listing, kept, is_alone)
    pairs, lengths = np.concatenate([pairs, pairs[back, ::-1]]), np.append(lengths, lengths[back])
    return tour(EdgeList(listing.labels, pairs, lengths, None, notes, is_directed=True))


def _edge_weights(document: Document, weights: np.ndarray | None) -> np.ndarray | None:
    """The weights of the edges, or None if the problem or the user does without them."""
    if document.options.ignores_weights:
        document.followed.add("weight")
    elif not document.options.weighs_vertices:
        return weights
    if weights is not None and (weights != 1).any():
        document.notes.append("ignored the weights of edges")
    return None


def _vertex_weights(document: Document, weights: np.ndarray | None) -> np.ndarray | None:
    """The sizes of the vertices or their linear terms, or None if the problem does not use them."""
    options = document.options
    if weights is None:
        return None
    if options.ignores_weights or not (options.weighs_vertices or options.has_linear_terms):
        document.notes.append("ignored the weights of vertices")
        return None
    if options.has_linear_terms:
        name = "fields" if options.problem == "ising" else "linear terms"
        document.notes.append(f"took the weights of vertices as {name}")
    elif missing := np.isnan(weights).sum():
        document.notes.append(f"{missing:,} vertices without a weight weigh 1")
    return np.nan_to_num(weights, nan=float(options.weighs_vertices))


def _undirected(document: Document, listing: Listing, meaning: str, allow_mirrors: bool) -> EdgeList:
    """Each edge once."""
    labels, pairs, lines = listing.labels, listing.pairs, np.asarray(listing.lines)
    weights = _edge_weights(document, listing.weights)
    is_directed = listing.one_way is not None and bool(np.any(listing.one_way))
    default = "sum" if listing.is_multigraph and not is_directed else "first" if weights is None else None
    weights = np.ones(len(pairs)) if weights is None else weights
    # Loops go first, so that a repeated one is not refused.
    if meaning in ("maxcut", "independent-set", "max-k-cut") and (loops := pairs[:, 0] == pairs[:, 1]).any():
        document.notes.append(f"dropped {loops.sum():,} loop(s)")
        pairs, weights, lines = pairs[~loops], weights[~loops], lines[~loops]
    terms = Hypergraph.from_rows(len(labels), pairs)
    kept, weights = settle_repeats(
        document, labels, terms, weights, lines, default=default, allow_mirrors=allow_mirrors
    )
    if listing.layout != "list" and listing.one_way is None:
        upper, lower = (np.count_nonzero(pairs[:, k] < pairs[:, 1 - k]) for k in (0, 1))
        is_directed = bool(upper and lower and upper + lower > 2 * (len(pairs) - len(kept)))
    document.notes += ["ignored the direction of edges"] * is_directed
    return EdgeList(labels, pairs[kept] if len(kept) < len(pairs) else pairs, weights)


def _quadratic(edges: EdgeList, meaning: str, offset: float) -> Problem:
    """A loop is a linear term, as is the weight of a vertex."""
    labels, pairs, weights = edges.labels, edges.pairs, edges.weights
    if edges.vertex_weights is not None:
        sites = np.flatnonzero(edges.vertex_weights)
        pairs, weights = np.vstack([diagonal(sites), pairs]), np.append(edges.vertex_weights[sites], weights)
    if meaning == "qubo":
        return over_bits(labels, pairs, weights, offset=offset)
    is_coupling = pairs[:, 0] != pairs[:, 1]
    entries = np.stack([np.ones(len(pairs), bool), is_coupling], axis=1)
    terms = Hypergraph(len(labels), offsets(1 + is_coupling), pairs[entries])
    return assemble(labels, terms, weights, "min", offset)


def to_problem(
    document: Document,
    listing: Listing,
    meaning: str | None = None,
    allow_mirrors: bool = True,
    usual: str = "maxcut",
) -> Problem:
    """`meaning` is given by formats that fix it. `usual` holds unless the user names another."""
    options = document.options
    if meaning:
        require_meaning(document, meaning)
    elif options.has_linear_terms:
        assume_minimum(document)
    meaning = meaning or options.problem or usual
    sizes = _vertex_weights(document, listing.vertex_weights)
    if meaning == "tsp":
        commented_offset(document, False)
        return _tour(document, listing)
    edges = _undirected(document, listing, meaning, allow_mirrors)
    edges.vertex_weights, offset = sizes, commented_offset(document, meaning in ("ising", "qubo"))
    if meaning in ("ising", "qubo"):
        return _quadratic(edges, meaning, offset)
    if meaning == "independent-set":
        return independent_set(edges, options.penalty, constrained=options.constrained)
    if meaning == "max-k-cut":
        return colouring(edges, options.k)
    return vertex_cover(edges) if meaning == "vertex-cover" else maxcut(edges)
