"""From a state to one assignment."""

import numpy as np
from scipy import sparse

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import check_point
from jaxqaoa._ansatz.circuit import Points
from jaxqaoa._ansatz.stored import AnglesLike, angles_for
from jaxqaoa._errors import TooLargeError
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, direction, hypergraph_of, meets_constraints
from jaxqaoa._solutions import local_search
from jaxqaoa._solutions.solution import Solution, best_bits, is_enumerable, reaches_goal, solution_of

_SHOTS = 1000
# Up to this many variables the state is worth computing for its shots, whichever method gave `<C>`.
_MOST_SAMPLED = 20
# Smaller expectations are rounding errors, and carry no sign.
_NOISE = 1e-9
# Rounds of annealing times the size of the problem: some tens of seconds.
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


def moments(evaluator: Evaluator, point: Points) -> tuple[np.ndarray, np.ndarray]:
    """The correlations and the magnetizations."""
    circuit, correlations = source_of(evaluator).circuit, np.asarray(evaluator.correlations(point), float)
    if circuit.is_flip_symmetric:
        return correlations, np.zeros(circuit.qubit_count)
    return correlations, np.asarray(evaluator.magnetizations(point), float)


def _known_optimum(evaluator: Evaluator) -> float | None:
    source, problem = source_of(evaluator), evaluator.problem
    if is_enumerable(problem) and not problem.constraints:
        return float(problem.cost(best_bits(problem)))
    if source.plan.method != "spectrum" and not problem.constraints:
        return None
    try:
        costs = source.planned("distribution").on_host.kernel.costs
    except TooLargeError:
        return None
    return problem.offset + float(costs[-1 if problem.sense == "max" else 0])


def _candidates(evaluator: Evaluator, point: Points, seed: int) -> tuple[np.ndarray, str, float]:
    """Assignments that the state suggests, how they were found, and `<C>`."""
    problem, terms = evaluator.problem, hypergraph_of(evaluator.problem)
    if evaluator.plan.method in ("statevector", "spectrum") or terms.qubit_count <= _MOST_SAMPLED:
        try:
            shots = evaluator.sample(point, _SHOTS, seed)
            return shots, f"the best of {_SHOTS:,} shots", float(evaluator.expectation(point))
        except TooLargeError:
            pass
    correlations, magnetizations = moments(evaluator, point)
    rounded = [
        (magnetizations < 0).astype(np.int8),
        _along_strongest_pairs(terms, correlations, magnetizations),
    ]
    # In best agreement with the moments. The cost plays no part.
    rounded += [local_search.climb(terms, correlations, bits, magnetizations) for bits in rounded]
    expectation = problem.offset + float(problem.weights @ correlations)
    return np.array(rounded), "rounding the correlations and magnetizations", expectation


def _best_of(problem: Problem, candidates: np.ndarray) -> np.ndarray:
    gains = direction(problem.sense) * problem.cost(candidates)
    return candidates[np.lexsort((-gains, ~meets_constraints(problem, candidates)))[0]]


def _searched(problem: Problem, candidates: np.ndarray, goal: float, seed: int) -> tuple[np.ndarray, str]:
    """The least classical effort that reaches the goal, and its name."""
    terms, weights = hypergraph_of(problem), direction(problem.sense) * problem.weights
    bits = _best_of(problem, np.array([local_search.climb(terms, weights, bits) for bits in candidates]))
    if reaches_goal(problem, bits, goal):
        return bits, "flipping single bits"
    if is_enumerable(problem):
        return best_bits(problem), "visiting all states"
    rng, rounds = np.random.default_rng(seed), 64
    while not reaches_goal(problem, bits, goal) and rounds * (len(terms.qubits) + 5000) <= _MOST_SEARCH_WORK:
        bits = _best_of(problem, np.array([bits, local_search.anneal(terms, weights, bits, rounds, rng)]))
        rounds *= 2
    return bits, "simulated annealing"


def round_solution(
    evaluator: Evaluator, angles: AnglesLike, optimum: float | None = None, *, seed: int = 0
) -> Solution:
    """An assignment from the state at one point, at any size.

    It is the best of 1,000 shots where the state is at hand, and else a rounding of the correlations and
    magnetizations. Only if that is worse than `<C>` does a classical search improve it, and the solution says
    so. `optimum` is found if the problem has at most 24 variables, or from the spectrum.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> solution = jq.round_solution(qaoa, {"gamma": np.pi / 4, "beta": np.pi / 8})
    >>> solution.cost, solution.ratio, solution.improved
    (8.0, 1.0, False)
    """
    circuit = source_of(evaluator).circuit
    problem, point = circuit.problem, check_point(angles_for(circuit, angles), circuit.shapes)
    optimum = _known_optimum(evaluator) if optimum is None else _checks.real("optimum", optimum)
    candidates, found_by, expectation = _candidates(evaluator, point, _checks.integer("seed", seed, 0))
    bits = first = _best_of(problem, candidates)
    # Single flips would leave the feasible states.
    if not (reaches_goal(problem, bits, expectation) or problem.constraints):
        bits, search = _searched(problem, np.vstack([bits, candidates[:4]]), expectation, seed)
        found_by += f", then classically {search}"
    improved = bool(problem.cost(bits) != problem.cost(first))
    return solution_of(
        problem,
        bits,
        optimum,
        found_by=found_by,
        improved=improved,
        cost_before_search=float(problem.cost(first)) if improved else None,
        expectation=expectation,
        reaches_expectation=reaches_goal(problem, bits, expectation),
        exact=evaluator.plan.exact,
    )
