"""How far a problem is from a tree, for QAOA: the weight of its short cycles.

At useful angles a term passes on about `w / σ` of a change, where `σ²` sums the squared weights at a
variable. A cycle then adds the product of these strengths to `<C>`, whose gain is the sum of their squares.
Cycles of mixed signs cancel, and those of one sign add up.
"""

import numpy as np
import scipy

from jaxqaoa._problem.cost import hypergraph_of
from jaxqaoa._problem.hypergraph import MOST_NESTED, Hypergraph, nest
from jaxqaoa._problem.problem import Problem

# The tree approximation's error as a share of the gain, per weight of the cycles of each length. These are
# fitted to exact values, and `python -m benchmarks trees` prints the estimate beside the error.
_ERROR_PER_WEIGHT = {2: 0.4, 3: 0.45, 4: 0.17, 5: 0.2, 6: 0.2, 7: 0.2, 8: 0.2}
# Walks begin at every variable if these numbers allow it, and else at a sample.
_MOST_NUMBERS, _FEWEST_ROOTS = 2e6, 16


def _without_subterms(terms: Hypergraph, weights: np.ndarray) -> tuple[Hypergraph, np.ndarray]:
    """A term within another joins it, as in a clause, because the two close no cycle for a tree."""
    if terms.max_order <= 2:
        return terms, weights
    groups = list(nest(terms.lists(), range(len(terms)), MOST_NESTED).values())
    joined = [weights[x[0]] if len(x) == 1 else np.linalg.norm(weights[x]) for x in groups]
    return terms.select(np.array([group[0] for group in groups])), np.array(joined)


def _closed_walks(terms: Hypergraph, strengths: np.ndarray, roots: np.ndarray, longest: int) -> np.ndarray:
    """`(longest, roots)`: the weight of the walks of each length that return to a root and never turn back.

    A walk's state is a variable with the term by which it leaves.
    """
    near = terms.near(roots, (longest + 1) // 2)
    terms, strengths = terms.select(near), strengths[near]
    places = np.arange(len(terms.qubits))
    reached, qubits = np.unique(terms.qubits, return_inverse=True)
    roots = np.searchsorted(reached, roots)
    in_term, at_qubit = (
        scipy.sparse.csr_array((np.ones(len(places)), (rows, places)), (count, len(places)))
        for rows, count in ((terms.owners, len(terms)), (qubits, len(reached)))
    )
    leaving, returned = (qubits[:, None] == roots).astype(float), []
    for _ in range(longest):
        arriving = strengths[terms.owners, None] * ((in_term @ leaving)[terms.owners] - leaving)
        totals = at_qubit @ arriving
        leaving = totals[qubits] - arriving
        returned.append(totals[roots, np.arange(len(roots))])
    return np.array(returned)


def _strengths(terms: Hypergraph, weights: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """What each term passes from one of its variables to another."""
    local = np.sqrt(np.bincount(terms.owners, squares[terms.qubits]) / terms.orders)
    strengths = weights / np.maximum(local, 1e-150)
    # A larger term divides it among its variables, and the sign depends on those that the cycle leaves out.
    return np.where(terms.orders == 2, strengths, np.abs(strengths) / (2 * (terms.orders - 1)))


def _growth(terms: Hypergraph, strengths: np.ndarray) -> float:
    """The factor by which a step multiplies the weight of all walks, ignoring signs."""
    sent = (np.abs(strengths) * (terms.orders - 1))[terms.owners]
    return float((np.bincount(terms.qubits, sent) ** 2).sum() - sent @ sent) / float(sent.sum())


def _mean_closed_walks(
    terms: Hypergraph, strengths: np.ndarray, sizes: np.ndarray, longest: int
) -> np.ndarray:
    """The mean over the variables, which are weighted by their `sizes`."""
    shares, roots = sizes / sizes.sum(), np.flatnonzero(sizes)
    at_once = int(_MOST_NUMBERS / len(terms.qubits)) + 1
    if (count := max(at_once, _FEWEST_ROOTS)) < len(roots):
        roots = np.random.default_rng(0).choice(len(shares), count, p=shares)
        shares = np.full(len(shares), 1 / count)
    parts = (roots[first : first + at_once] for first in range(0, len(roots), at_once))
    return np.sum([_closed_walks(terms, strengths, part, longest) @ shares[part] for part in parts], axis=0)


def short_cycle_weight(problem: Problem, depth: int, has_free_signs: bool = False) -> float:
    """The likely error of treating light cones as trees, as a share of the gain.

    With `has_free_signs`, as with an angle per term, training can make all cycles add up.
    """
    every = hypergraph_of(problem)
    phase, cost = (x / (np.abs(x).max(initial=0) or 1) for x in (problem.phase_weights, problem.weights))
    # A term of the cost alone closes cycles too, where it is measured.
    weights = np.where(phase != 0, phase, cost)
    if not (is_coupling := (every.orders > 1) & (np.abs(weights) > 1e-100)).any():
        return 0.0
    terms, weights = _without_subterms(every.select(np.flatnonzero(is_coupling)), weights[is_coupling])
    squares = np.bincount(terms.qubits, weights[terms.owners] ** 2, terms.qubit_count)
    strengths = _strengths(terms, np.abs(weights) if has_free_signs else weights, squares)
    # A longer cycle lies in no light cone.
    walks = _mean_closed_walks(terms, strengths, np.sqrt(squares), min(2 * depth + 1, max(_ERROR_PER_WEIGHT)))
    # On random graphs, cycles multiply with their length and the error does not.
    growth = max(_growth(terms, strengths), 1)
    errors = (
        _ERROR_PER_WEIGHT[length] * abs(weight) / (growth ** (length - 3) if length > 4 else 1)
        for length, weight in enumerate(walks[1:], 2)
    )
    # Fields add to the gain, and close no cycle.
    return float(max(errors) * np.abs(cost[every.orders > 1]).sum() / (np.abs(cost).sum() or 1))
