"""A classical starting point for warm starts."""

import numpy as np
from scipy import optimize

from jaxqaoa._problem.cost import direction, hypergraph_of
from jaxqaoa._problem.problem import Problem


def local_relaxation(problem: Problem) -> np.ndarray:
    """A local optimum of the cost over `x` in `[0, 1]ⁿ`, from a fixed start near the centre."""
    terms, count = hypergraph_of(problem), len(problem.variables)
    if not problem.weights.any():
        return np.full(count, 0.5)
    weights = -direction(problem.sense) * problem.weights / np.abs(problem.weights).max()
    groups = list(terms.by_order())

    def loss(spins: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.zeros(count)
        for members, rows in groups:
            for place, qubits in enumerate(rows.T):
                others = np.delete(spins[rows], place, axis=1).prod(axis=1)
                gradient += np.bincount(qubits, weights[members] * others, count)
        return weights @ terms.products(spins), gradient

    start = np.random.default_rng(0).uniform(-0.1, 0.1, count)
    return (
        1 - optimize.minimize(loss, start, jac=True, method="L-BFGS-B", bounds=optimize.Bounds(-1, 1)).x
    ) / 2
