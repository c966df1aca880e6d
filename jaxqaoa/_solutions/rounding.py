"""From a state to one assignment."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

import numpy as np
import scipy
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import check_point
from jaxqaoa._ansatz.circuit import Points
from jaxqaoa._ansatz.stored import angles_for
from jaxqaoa._errors import Refusal, TooLargeError
from jaxqaoa._evaluation.evaluator import Evaluator, centred_expectation, source_of
from jaxqaoa._evaluation.source import Source
from jaxqaoa._numerics.arrays import require_host
from jaxqaoa._numerics.failures import explaining_lack_of_memory
from jaxqaoa._problem.cost import direction, hypergraph_of
from jaxqaoa._problem.feasibility import keeps_optimum, meets_constraints, penalty_layers
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem
from jaxqaoa._results.result import Result
from jaxqaoa._solutions import local_search
from jaxqaoa._solutions.solution import (
    Solution,
    best_bits,
    best_of,
    is_enumerable,
    reaches_goal,
    solution_of,
    true_cost,
)

_SHOTS = 1000
# Up to this many bits per index, the state is worth computing for its shots, whichever method gave `<C>`.
_MOST_SAMPLED = 20
# Smaller expectations are rounding errors, and carry no sign.
_NOISE = 1e-9
# The rounds of annealing times the size of the problem. This many take some tens of seconds.
_MOST_SEARCH_WORK = 5e8


def _along_strongest_pairs(
    terms: Hypergraph, correlations: np.ndarray, magnetizations: np.ndarray
) -> np.ndarray:
    """Bits that follow a spanning forest of the strongest correlations. Vertex 0 is a spin held at +1."""
    members, pairs = terms.rows(2)
    size = terms.qubit_count + 1
    links = np.concatenate([pairs + 1, np.stack([np.zeros(size - 1, int), np.arange(1, size)], axis=1)])
    values = np.concatenate([correlations[members], magnetizations])
    links, values = np.sort(links[np.abs(values) > _NOISE], axis=1), values[np.abs(values) > _NOISE]
    # Each link's weight is its rank, so the spanning forest tells which links it has kept.
    order = np.argsort(-np.abs(values), kind="stable")
    ranked = scipy.sparse.csr_array(
        (np.arange(1.0, len(order) + 1), links[order].T.astype(np.int32)), (size, size)
    )
    chosen = order[scipy.sparse.csgraph.minimum_spanning_tree(ranked).data.astype(int) - 1]
    # With one copy of each vertex per sign, each tree becomes two, and the first of them is taken.
    (u, v), flips = links[chosen].T, (values[chosen] < 0) * size
    doubled = (np.concatenate([u, u + size]), np.concatenate([v + flips, v + size - flips]))
    tree = scipy.sparse.csgraph.connected_components(
        scipy.sparse.csr_array((np.ones(2 * len(u)), doubled), (2 * size,) * 2), False
    )[1]
    return (tree[1:size] > tree[size + 1 :]).astype(np.int8)


def moments(evaluator: Evaluator, point: Points) -> tuple[np.ndarray, np.ndarray]:
    """The correlations and the magnetizations."""
    circuit, correlations = source_of(evaluator).circuit, np.asarray(evaluator.correlations(point), float)
    if circuit.is_flip_symmetric:
        return correlations, np.zeros(circuit.qubit_count)
    return correlations, np.asarray(evaluator.magnetizations(point), float)


def known_optimum(evaluator: Evaluator) -> float | None:
    source, problem = source_of(evaluator), evaluator.problem
    if source.circuit.stands_for:
        return None
    # Under a weak penalty, the spectrum's best level may be infeasible.
    is_best_level_feasible = keeps_optimum(problem)
    if is_enumerable(problem) and not (problem.constraints and is_best_level_feasible):
        return true_cost(problem, best_bits(problem))
    if not is_best_level_feasible or ("levels" not in source.method.gives and not problem.constraints):
        return None
    try:
        # A noisy distribution has the costs of infeasible states too.
        source = Source(source.spec.without_noise()) if source.circuit.noise else source
        costs = source.planned("distribution").own.kernel.costs
    except TooLargeError:
        return None
    return None if costs is None else problem.offset + float(costs[-1 if problem.sense == "max" else 0])


def _candidates(evaluator: Evaluator, point: Points, seed: int) -> tuple[np.ndarray, str, float]:
    """Assignments that the state suggests, how they were found, and `<C>` without the offset."""
    problem, terms = evaluator.problem, hypergraph_of(evaluator.problem)
    if (
        "sample" in source_of(evaluator).method.gives
        or source_of(evaluator).circuit.state_bits <= _MOST_SAMPLED
    ):
        try:
            shots = evaluator.sample(point, _SHOTS, seed)
            return shots, f"the best of {_SHOTS:,} shots", float(centred_expectation(evaluator, point))
        except TooLargeError:
            pass
    correlations, magnetizations = moments(evaluator, point)
    rounded = [
        (magnetizations < 0).astype(np.int8),
        _along_strongest_pairs(terms, correlations, magnetizations),
    ]
    # These agree best with the moments. The cost plays no part.
    rounded += [local_search.climb(terms, correlations, bits, magnetizations) for bits in rounded]
    expectation = float(problem.weights @ correlations)
    return np.array(rounded), "rounding the correlations and magnetizations", expectation


def _is_good(problem: Problem, bits: np.ndarray, goal: float) -> bool:
    return bool(meets_constraints(problem, bits[None])[0]) and reaches_goal(problem, bits, goal)


def _guide(problem: Problem) -> Problem:
    """The cost that a search follows. Under a weak penalty it would leave the feasible states."""
    layers = penalty_layers(problem)
    if layers and layers[0].warning and layers[0].with_default_weight:
        with contextlib.suppress(Refusal):
            return layers[0].with_default_weight()
    return problem


def _searched(problem: Problem, candidates: np.ndarray, goal: float, seed: int) -> tuple[np.ndarray, str]:
    """The least classical effort that reaches a feasible state as good as the goal, and its name."""
    guide = _guide(problem)
    terms, weights = hypergraph_of(guide), direction(problem.sense) * guide.weights
    climbed = [local_search.climb(terms, weights, bits) for bits in candidates]
    bits = best_of(problem, np.array([*climbed, candidates[0]]))
    if _is_good(problem, bits, goal):
        return bits, "flipping single bits"
    if is_enumerable(problem):
        return best_bits(problem), "visiting all states"
    # Infeasible states may lift `<C>` past every feasible cost.
    most_work = _MOST_SEARCH_WORK / (1 if keeps_optimum(problem) else 100)
    rng, rounds = np.random.default_rng(seed), 64
    while not _is_good(problem, bits, goal) and rounds * (len(terms.qubits) + 5000) <= most_work:
        bits = best_of(problem, np.array([bits, local_search.anneal(terms, weights, bits, rounds, rng)]))
        rounds *= 2
    if meets_constraints(problem, bits[None])[0]:
        return bits, "simulated annealing" if rounds > 64 else "flipping single bits"
    if (found := penalty_layers(problem)[0].rows.feasible_state()) is None:
        return bits, "simulated annealing"
    return best_of(problem, found[None]), "solving the constraints alone"


@explaining_lack_of_memory
def round_solution(
    evaluator: Evaluator,
    angles: Mapping[str, ArrayLike] | Result,
    optimum: float | None = None,
    *,
    seed: int = 0,
) -> Solution:
    """Finds a good assignment from the state at one point. It works for problems of any size.

    If the state can be sampled, the assignment is the best of 1,000 shots. Otherwise it comes from rounding
    the correlations and magnetizations. A classical search improves it only if it is infeasible or worse than
    `<C>`.

    Args:
        evaluator: The result of `compile`.
        angles: A dict with the angles of one point, or a result.
        optimum: The best feasible cost, if you know it. Otherwise it is computed where that is cheap: from
            the spectrum, or if the problem has at most 24 variables apart from slack bits.
        seed: The seed of the shots and of the search.

    Returns:
        A `Solution`, which says how it was found.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> solution = jq.round_solution(qaoa, {"gamma": np.pi / 4, "beta": np.pi / 8})
    >>> solution.cost, solution.ratio, solution.improved
    (8.0, 1.0, False)
    """
    require_host("round_solution")
    circuit = source_of(evaluator).circuit
    problem, point = circuit.problem, check_point(angles_for(circuit, angles), circuit.angle_shapes)
    optimum = known_optimum(evaluator) if optimum is None else _checks.real("optimum", optimum)
    candidates, found_by, expectation = _candidates(evaluator, point, _checks.integer("seed", seed, 0))
    bits = first = best_of(problem, candidates)
    # Single flips would leave the feasible states.
    if not (_is_good(problem, bits, expectation) or problem.constraints):
        searched, search = _searched(problem, np.vstack([bits, candidates[:4]]), expectation, seed)
        bits = best_of(problem, np.array([first, searched]))
        found_by += f", then classically {search}" * bool((bits != first).any())
    improved = bool((bits != first).any())
    return solution_of(
        problem,
        bits,
        optimum,
        found_by=found_by,
        improved=improved,
        cost_before_search=true_cost(problem, first) if improved else None,
        expectation=problem.offset + expectation,
        reaches_expectation=reaches_goal(problem, bits, expectation),
        exact=evaluator.plan.exact,
        method=evaluator.plan.method,
        noise=circuit.noise,
        notes=evaluator.plan.warnings,
    )
