"""From a state's correlations and magnetizations to one assignment."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import check_point
from jaxqaoa._errors import TooLargeError
from jaxqaoa._evaluation.evaluator import Evaluator, require_evaluator
from jaxqaoa._methods import diagonal
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, direction

_MOST_ENUMERATED = 24
_SHOTS = 1000
# Smaller expectations are rounding errors, and carry no sign.
_NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class Solution:
    """One assignment with its true `cost`. `ratio` is `cost / optimum`, if that is known and defined."""

    bits: np.ndarray
    assignment: dict[Hashable, int]
    cost: float
    optimum: float | None
    ratio: float | None

    def __repr__(self) -> str:
        ratio = "" if self.ratio is None else f", ratio={self.ratio:.6g}"
        return f"Solution(cost={self.cost:.10g}{ratio}, assignment={_checks.brief(self.assignment)})"


def _along_strongest_pairs(
    terms: Hypergraph, correlations: np.ndarray, magnetizations: np.ndarray
) -> np.ndarray:
    """Bits that follow a spanning forest of the strongest correlations. Vertex 0 is a spin held at +1."""
    members, pairs = terms.rows(2)
    size = terms.qubit_count + 1
    links = np.concatenate([pairs + 1, np.stack([np.zeros(size - 1, int), np.arange(1, size)], axis=1)])
    values = np.concatenate([correlations[members], magnetizations])
    links, values = np.sort(links[np.abs(values) > _NOISE], axis=1), values[np.abs(values) > _NOISE]
    # Weighing links by rank lets the forest name them.
    order = np.argsort(-np.abs(values), kind="stable")
    ranked = sparse.csr_array((np.arange(1.0, len(order) + 1), links[order].T.astype(np.int32)), (size, size))
    chosen = order[sparse.csgraph.minimum_spanning_tree(ranked).data.astype(int) - 1]
    # With one copy of each vertex a sign, each tree becomes two, and the first of them is taken.
    (u, v), flips = links[chosen].T, (values[chosen] < 0) * size
    doubled = (np.concatenate([u, u + size]), np.concatenate([v + flips, v + size - flips]))
    tree = sparse.csgraph.connected_components(
        sparse.csr_array((np.ones(2 * len(u)), doubled), (2 * size,) * 2), False
    )[1]
    return (tree[1:size] > tree[size + 1 :]).astype(np.int8)


def _in_best_agreement(
    terms: Hypergraph, correlations: np.ndarray, magnetizations: np.ndarray, bits: np.ndarray
) -> np.ndarray:
    """Flips bits while that raises `Σ <Z_e> z_e + Σ <Z_u> z_u`. The cost plays no part."""
    spins, owners = 1.0 - 2 * bits, terms.owners
    while len(terms):
        agreement = np.bincount(terms.qubits, (correlations * terms.products(spins))[owners], len(spins))
        gains = -(agreement + magnetizations * spins)
        # Bits flip together only if they share no term.
        ranks = np.argsort(np.argsort(gains, kind="stable"))
        is_outranked = (
            np.maximum.reduceat(ranks[terms.qubits], terms.starts[:-1])[owners] > ranks[terms.qubits]
        )
        flips = (gains > _NOISE) & (np.bincount(terms.qubits, is_outranked, len(spins)) == 0)
        if not flips.any():
            break
        spins[flips] *= -1
    return (spins < 0).astype(np.int8)


def _known_optimum(evaluator: Evaluator) -> float | None:
    problem = evaluator.problem
    sign, count = direction(problem.sense), len(problem.variables)
    if count <= _MOST_ENUMERATED and len(problem.weights) <= 5000:
        blocks = diagonal.stream(problem._hypergraph, [sign * problem.weights], np.ones((count, 2)))
        return problem.offset + sign * float(max(values.max() for _, (values,), _ in blocks))
    if evaluator.plan.method != "spectrum":
        return None
    try:
        costs = evaluator._host().planned("distribution").runner.kernel.costs
    except TooLargeError:
        return None
    return problem.offset + sign * float((sign * costs).max())


def _candidates(evaluator: Evaluator, point: dict[str, np.ndarray], problem: Problem) -> np.ndarray:
    try:
        correlations = np.asarray(evaluator.correlations(point), float)
        magnetizations = np.asarray(evaluator.magnetizations(point), float)
    except TooLargeError:
        if evaluator.plan.method != "spectrum":
            raise
        return evaluator.sample(point, _SHOTS)
    moments = (problem._hypergraph, correlations, magnetizations)
    rounded = [(magnetizations < 0).astype(np.int8), _along_strongest_pairs(*moments)]
    return np.array(rounded + [_in_best_agreement(*moments, bits) for bits in rounded])


def round_solution(evaluator: Evaluator, angles: Mapping[str, Any], optimum: float | None = None) -> Solution:
    """Rounds the state at one point to an assignment, at any size.

    It takes the best of four roundings of the correlations and magnetizations; where only the spectrum is
    within reach, the best of 1,000 shots. `optimum` is found if the problem has at most 24 variables, or
    from the spectrum.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> solution = jq.round_solution(qaoa, {"gamma": np.pi / 4, "beta": np.pi / 8})
    >>> solution.cost, solution.ratio
    (8.0, 1.0)
    """
    require_evaluator(evaluator)
    problem, point = evaluator.problem, check_point(angles, evaluator.angle_shapes)
    optimum = _known_optimum(evaluator) if optimum is None else _checks.real("optimum", optimum)
    candidates = _candidates(evaluator, point, problem)
    costs = problem.cost(candidates)
    best = int(np.argmax(direction(problem.sense) * costs))
    bits, cost = candidates[best], float(costs[best])
    return Solution(
        bits, dict(zip(problem.variables, bits.tolist())), cost, optimum, cost / optimum if optimum else None
    )
