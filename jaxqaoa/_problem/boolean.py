"""Problems of any degree: polynomials over bits, MaxSAT and LABS."""

from __future__ import annotations

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._errors import InputError, InputTypeError
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.labels import in_order, labels_of
from jaxqaoa._problem.limits import CLAUSE_LENGTH, EXPANDED_TERMS, VARIABLES, require_at_most
from jaxqaoa._problem.problem import Problem, assemble, index_labels, read_terms, with_notes


def expand(monomials: Hypergraph, signs: np.ndarray, values: np.ndarray) -> tuple[Hypergraph, np.ndarray]:
    """The terms of `Σ value Π (1 + sign Z) / 2`, monomial by monomial. `signs` lies beside `qubits`."""
    require_at_most(monomials.max_order, *CLAUSE_LENGTH)
    require_at_most(int((2**monomials.orders).sum()), *EXPANDED_TERMS)
    parts, weights, origins = [monomials.select(np.zeros(0, int))], [np.zeros(0)], [np.zeros(0, int)]
    for members, rows in monomials.by_order():
        order = rows.shape[1]
        subsets = (np.arange(2**order)[:, None] >> np.arange(order)) & 1
        negative = signs[monomials.starts[members, None] + np.arange(order)] < 0
        starts = offsets(np.tile(subsets.sum(axis=1), len(members)))
        parts.append(Hypergraph(monomials.qubit_count, starts, rows[:, subsets.nonzero()[1]].ravel()))
        weights.append((values[members, None] / 2**order * (1 - 2 * ((negative @ subsets.T) & 1))).ravel())
        origins.append(np.repeat(members, 2**order))
    if len(parts) == 2:
        return parts[1], weights[1]
    in_order = np.argsort(np.concatenate(origins), kind="stable")
    return Hypergraph.joined(*parts).select(in_order), np.concatenate(weights)[in_order]


def monomial_weights(terms: Hypergraph, weights: np.ndarray) -> np.ndarray:
    """The coefficients of `Σ w Z_e` as a polynomial over bits, without the constant."""
    subsets, shares = expand(terms, np.full(len(terms.qubits), -1), weights * 2.0**terms.orders)
    labels, first = subsets.classes()
    return (np.bincount(labels, shares) * 2.0 ** subsets.orders[first])[subsets.orders[first] > 0]


def polynomial(
    terms: Mapping[Any, float], *, sense: str = "min", variables: Iterable[Hashable] | None = None
) -> Problem:
    """Makes a problem whose cost is the polynomial `Σ c Π x_u` over bits.

    Args:
        terms: A mapping from tuples of labels to coefficients. The key `()` gives the constant.
        sense: Whether the cost is minimised (`"min"`) or maximised (`"max"`).
        variables: The labels of the variables, in the order of the qubits. By default they are in the order
            of their first appearance.

    Returns:
        The problem.

    >>> float(jq.polynomial({("a", "b", "c"): 3.0, ("a",): -1.0}).cost([1, 1, 1]))
    2.0
    """
    keys, values = read_terms("terms", terms, "BINARY")
    labels, monomials = index_labels([tuple(dict.fromkeys(key)) for key in keys], variables)
    return assemble(labels, *expand(monomials, np.full(len(monomials.qubits), -1), values), sense)


def satisfied_weight(clauses: Sequence[Sequence[int]], weights: np.ndarray, count: int) -> Problem:
    """MaxSAT over the variables 1 to `count`, from checked literals."""
    require_at_most(count, *VARIABLES)
    literals = [dict.fromkeys(clause) for clause in clauses]
    can_fail = np.array([not any(-literal in clause for literal in clause) for clause in literals], bool)
    signed = Hypergraph.from_lists(count, [list(clause) for clause in literals]).select(
        np.flatnonzero(can_fail)
    )
    monomials = Hypergraph(count, signed.starts, np.abs(signed.qubits) - 1)
    terms, failed = expand(monomials, np.sign(signed.qubits), weights[can_fail])
    return assemble(range(1, count + 1), terms, -failed, "max", weights.sum())


def maxsat(clauses: Iterable[Iterable[int]], weights: ArrayLike | None = None) -> Problem:
    """Makes a MaxSAT problem, whose cost is the total weight of the satisfied clauses.

    Args:
        clauses: The clauses, each as a list of literals. The literal `k` means `x_k = 1`, and `-k` means
            `x_k = 0`.
        weights: One weight per clause. The default is 1. If both arguments are pandas series, they are
            matched by label.

    Returns:
        A problem whose cost is maximised. Its variables run from 1 to the largest that occurs.

    >>> float(jq.maxsat([[1, -2], [2]], [1, 5]).cost([0, 1]))
    5.0
    """
    notes: list[str] = []
    weights = in_order("weights", weights, "clauses", labels_of(clauses), notes)
    try:
        lists = [list(clause) for clause in clauses]
    except TypeError:
        raise InputTypeError(f"clauses must be lists of literals, got {_checks.brief(clauses)}") from None
    for index, clause in enumerate(lists):
        for literal in clause:
            if isinstance(literal, bool) or not isinstance(literal, numbers.Integral) or literal == 0:
                raise InputError(f"clauses[{index}] must hold non-zero integers, got {literal!r}")
    values = np.ones(len(lists)) if weights is None else _checks.real_array("weights", weights)
    if values.shape != (len(lists),):
        raise InputError(f"weights must have shape ({len(lists)},), with one per clause, got {values.shape}")
    count = max((abs(int(x)) for clause in lists for x in clause), default=0)
    return with_notes(satisfied_weight(lists, values, count), notes)


def labs(n: int) -> Problem:
    """Makes the problem of low-autocorrelation binary sequences (LABS).

    The cost is the sidelobe energy `Σ_k (Σ_i s_i s_{i+k})²` of a sequence of signs.

    Args:
        n: The length of the sequence.

    Returns:
        A problem whose cost is minimised.

    >>> float(jq.labs(5).cost([0, 0, 0, 1, 0]))
    2.0
    """
    n = _checks.integer("n", n)
    require_at_most(n * (n - 1) * (n - 2) // 6, *EXPANDED_TERMS)
    rows = [np.zeros((0, 4), int)]
    for shift in range(1, n):
        i, j = np.triu_indices(n - shift, 1)
        rows.append(np.sort(np.stack([i, i + shift, j, j + shift], axis=1), axis=1))
    terms = Hypergraph.from_rows(n, np.concatenate(rows))
    return assemble(range(n), terms, np.full(len(terms), 2.0), "min", n * (n - 1) / 2)
