"""What most readers return, which is weighted entries with their lines.

Repeated entries are resolved here.
"""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._choices import DUPLICATES
from jaxqaoa._formats.options import option
from jaxqaoa._formats.text.document import Document
from jaxqaoa._problem.boolean import expand
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, assemble
from jaxqaoa._problem.tours import Layout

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
    # NaN for a vertex without one.
    vertex_weights: np.ndarray | None = None
    # Whether all edges are directed, or each of them. None if the file does not say.
    one_way: bool | np.ndarray | None = None
    is_multigraph: bool = False
    layout: Layout = "list"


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
