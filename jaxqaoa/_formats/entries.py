"""What most readers return: weighted entries with their lines. Repeats and meaning are settled here."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._choices import DUPLICATES
from jaxqaoa._formats.options import option
from jaxqaoa._formats.text.document import Document
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._problem.boolean import expand
from jaxqaoa._problem.builders import CONSTRAINED_ON_GRAPHS, on_graph, tsp
from jaxqaoa._problem.graphs import EdgeList, independent_set, maxcut
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, assemble
from jaxqaoa._problem.quadratic import over_bits

_OFFSET = re.compile(
    r"^[ \t]*(?:[#%]+|c\b)[ \t]*(?:\w+[ _]?)?(?:offset|constant)(?:[ _]term)?[ \t]*(?:[=:]|is)?[ \t]*"
    r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)[ \t,;]*$",
    re.IGNORECASE | re.MULTILINE | re.ASCII,
)


@dataclass
class Listing:
    labels: Sequence[Hashable]
    pairs: np.ndarray
    # None in a file without weights.
    weights: np.ndarray | None
    lines: Sequence[int] | np.ndarray
    vertex_weights: np.ndarray | None = None
    is_directed: bool = False
    is_multigraph: bool = False


def require_meaning(document: Document, meaning: str) -> None:
    """For formats that say themselves which problem they hold."""
    if document.options.problem not in (None, meaning):
        document.fail(
            1, f"the file holds a {meaning} problem, so problem={document.options.problem!r} does not apply"
        )


def assume_minimum(document: Document, source: str = "format") -> None:
    if document.options.sense is None:
        document.notes.append(
            f"the {source} does not give the sense, so it is minimised; {option('sense', 'max')} maximises"
        )


def commented_offset(document: Document, is_allowed: bool) -> float:
    """The constant that a comment gives, as QOBLIB's files do."""
    found = list(_OFFSET.finditer(document.words))
    if not (found and any(float(match[1]) for match in found)):
        return 0.0
    line = document.line_at(found[-1].start())
    if is_allowed and len(found) == 1:
        document.notes.append(f"took the offset {found[0][1]} from the comment on line {line}")
        return float(found[0][1])
    cause = f"the comment gives the offset {found[-1][1]}, for which this reading has no place"
    if document.is_trial or not (document.options.format or document.options.problem) or is_allowed:
        document.fail(line, cause, remedies=[{"problem": "ising"}, {"problem": "qubo"}])
    document.notes.append(f"on line {line} {cause}")
    return 0.0


def over_terms(
    document: Document, labels: Sequence[Hashable], terms: Hypergraph, weights: np.ndarray
) -> Problem:
    """Products of spins, or of bits for a QUBO."""
    if document.options.problem == "qubo":
        terms, weights = expand(terms, np.full(len(terms.qubits), -1), weights)
    else:
        require_meaning(document, "ising")
    assume_minimum(document)
    return assemble(labels, terms, weights, "min", commented_offset(document, True))


def settle_repeats(
    document: Document,
    labels: Sequence[Hashable],
    terms: Hypergraph,
    weights: np.ndarray,
    lines: Sequence[int] | np.ndarray,
    *,
    default: str | None = None,
    allow_mirrors: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    """The first entry of each distinct set, and its weight."""
    group, first = terms.classes()
    later = np.flatnonzero(first[group] != np.arange(len(group)))
    policy = document.options.duplicates or default
    if policy == "sum" and len(later):
        document.notes.append(f"added up {len(later):,} repeated entries")
        return first, np.bincount(group, weights, len(first))

    earlier, leading = first[group[later]], terms.qubits[terms.starts[:-1]]
    is_mirror = (terms.orders[later] == 2) & (leading[later] != leading[earlier]) & allow_mirrors
    is_mirror &= (weights[later] == weights[earlier]) & (np.bincount(group)[group[later]] == 2)
    if is_mirror.any():
        document.notes.append(f"merged {is_mirror.sum():,} edge(s) listed once in each direction")
    if is_mirror.all():
        return first, weights[first]
    if policy is None:
        repeat, original = later[~is_mirror][0], earlier[~is_mirror][0]
        ends = _checks.brief(tuple(labels[qubit] for qubit in terms.select(np.array([repeat])).qubits))
        document.fail(
            lines[repeat],
            f"{ends} with weight {weights[repeat]:g} repeats line {lines[original]}, with weight "
            f"{weights[original]:g}",
            remedies=[{"duplicates": rule} for rule in DUPLICATES],
        )
    document.notes.append(
        f"kept the {policy} of each repeated entry and dropped {(~is_mirror).sum():,}; "
        f"{option('duplicates', 'sum')} adds them"
    )
    last = first.copy()
    np.maximum.at(last, group[later], later)
    return first, weights[last if policy == "last" else first]


def _tour(document: Document, listing: Listing, weights: np.ndarray) -> Problem:
    """Each direction has its own distance, or else that of the other, unless edges are directed."""
    count, pairs = len(listing.labels), listing.pairs
    # With a second copy of each city for arrivals, only entries of one direction repeat each other.
    directed = Hypergraph.from_rows(2 * count, pairs + np.array([0, count]))
    kept, weights = settle_repeats(document, [*listing.labels] * 2, directed, weights, listing.lines)
    pairs = pairs[kept]
    if not listing.is_directed:
        is_alone = ~np.isin(pairs @ [1, count], pairs @ [count, 1])
        pairs, weights = np.concatenate([pairs, pairs[is_alone, ::-1]]), np.append(weights, weights[is_alone])
    return tsp(EdgeList(listing.labels, pairs, weights, is_directed=True))


def to_problem(
    document: Document, listing: Listing, meaning: str | None = None, allow_mirrors: bool = True
) -> Problem:
    """`meaning` is given by formats that fix it. In Ising models and QUBOs a loop is a linear term."""
    if meaning:
        require_meaning(document, meaning)
    elif document.options.problem in ("ising", "qubo"):
        assume_minimum(document)
    meaning = meaning or document.options.problem or "maxcut"
    labels, pairs, weights, lines = listing.labels, listing.pairs, listing.weights, np.asarray(listing.lines)
    if weights is not None and (document.options.weighs_vertices or document.options.ignores_weights):
        if (weights != 1).any():
            document.notes.append("ignored the weights of edges")
        weights = None
    if listing.vertex_weights is not None and not document.options.weighs_vertices:
        document.notes.append("ignored the weights of vertices")
    if meaning == "tsp":
        return _tour(document, listing, np.ones(len(pairs)) if weights is None else weights)
    if listing.is_directed:
        document.notes.append("ignored the direction of edges")
    default = (
        "sum" if listing.is_multigraph and not listing.is_directed else "first" if weights is None else None
    )
    weights = np.ones(len(pairs)) if weights is None else weights
    # Loops go first, so that a repeated one is not refused.
    if meaning in ("maxcut", "independent-set", "max-k-cut") and (loops := pairs[:, 0] == pairs[:, 1]).any():
        document.notes.append(f"dropped {loops.sum():,} loop(s)")
        pairs, weights, lines = pairs[~loops], weights[~loops], lines[~loops]
    terms = Hypergraph.from_rows(len(labels), pairs)
    kept, weights = settle_repeats(
        document, labels, terms, weights, lines, default=default, allow_mirrors=allow_mirrors
    )
    pairs = pairs[kept] if len(kept) < len(pairs) else pairs

    offset = commented_offset(document, meaning in ("ising", "qubo"))
    if meaning == "qubo":
        return over_bits(labels, pairs, weights, offset=offset)
    if meaning == "ising":
        is_coupling = pairs[:, 0] != pairs[:, 1]
        entries = np.stack([np.ones(len(pairs), bool), is_coupling], axis=1)
        starts = offsets(1 + is_coupling)
        return assemble(labels, Hypergraph(len(labels), starts, pairs[entries]), weights, "min", offset)
    edges = EdgeList(labels, pairs, weights, listing.vertex_weights)
    if meaning in CONSTRAINED_ON_GRAPHS:
        return on_graph(meaning, edges, document.options.k)
    return (
        maxcut(edges)
        if meaning == "maxcut"
        else independent_set(edges, document.options.penalty, constrained=document.options.constrained)
    )
