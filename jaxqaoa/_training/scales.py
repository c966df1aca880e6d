"""The natural sizes of a problem's angles and costs. Training works in these units."""

import math

import numpy as np

from jaxqaoa._ansatz.ansatz import GroverMixer
from jaxqaoa._evaluation.evaluator import Evaluator
from jaxqaoa._problem.hypergraph import Hypergraph


def root_mean_square(values: np.ndarray) -> float:
    """Over the values that are not zero; 1 if there are none."""
    largest = np.abs(values).max(initial=0)
    return float(largest * np.sqrt(np.mean((values[values != 0] / largest) ** 2))) if largest else 1.0


def per_qubit_sums(terms: Hypergraph, values: np.ndarray) -> np.ndarray:
    return np.bincount(terms.qubits, values[terms.owners], terms.qubit_count)


def is_grover(evaluator: Evaluator) -> bool:
    return isinstance(evaluator.ansatz, GroverMixer)


def spread(evaluator: Evaluator, weights: np.ndarray) -> float:
    """The standard deviation of `Σ w Z_e` in the initial state; from a biased one, an estimate."""
    terms, unit = evaluator.problem._hypergraph, root_mean_square(weights)
    bias, weights = evaluator.ansatz._states(terms.qubit_count).bias, weights / unit
    variance = float(weights**2 @ (1 - terms.products(bias) ** 2))
    if bias.any():
        # Terms that share a biased qubit move together.
        slopes = (weights * terms.products(bias))[terms.owners] / np.where(bias == 0, 1, bias)[terms.qubits]
        variance = max(variance, float(np.bincount(terms.qubits, slopes, len(bias)) ** 2 @ (1 - bias**2)))
    return unit * (float(np.sqrt(variance)) if variance > 1e-12 else 1.0)


def typical_gamma(evaluator: Evaluator) -> float:
    """About where the first optimum of a shared γ lies."""
    terms, weights = evaluator.problem._hypergraph, evaluator.problem.phase_weights
    if is_grover(evaluator):
        return 0.7 / spread(evaluator, weights)
    unit = root_mean_square(weights)
    return 0.5 / (unit * root_mean_square(np.sqrt(per_qubit_sums(terms, (weights / unit) ** 2))))


def widest_gamma(evaluator: Evaluator) -> float:
    """Past this, all terms of an aperiodic phase have lost step with each other."""
    quarter_turn = np.pi / 2 / root_mean_square(evaluator.problem.phase_weights)
    return max(10 * typical_gamma(evaluator), 0 if is_grover(evaluator) else quarter_turn)


def angle_units(evaluator: Evaluator) -> dict[str, np.ndarray]:
    """What one unit of the optimiser's variables is, in each angle."""
    units = {name: np.ones(()) for name in evaluator.angle_shapes}
    weights = np.abs(evaluator.problem.phase_weights)
    if evaluator.ansatz.multi_angle and not is_grover(evaluator):
        floor = 1e-3 * root_mean_square(weights)
        return units | {"gamma": 0.5 / np.maximum(weights, floor)}
    return units | {"gamma": np.array(typical_gamma(evaluator))}


def cost_unit(evaluator: Evaluator) -> float:
    """About how much `<C>` changes when one variable moves by one unit."""
    weights = evaluator.problem.weights
    if is_grover(evaluator):
        return spread(evaluator, weights)
    size = root_mean_square(weights)
    if evaluator.ansatz.multi_angle:
        return size
    return size * math.sqrt(int(np.count_nonzero(weights)) * len(evaluator.problem.variables) or 1)


def landscape_ranges(evaluator: Evaluator) -> dict[str, tuple[float, float]]:
    """Ranges of γ and β that show the first optimum."""
    half_period = np.pi if is_grover(evaluator) else np.pi / 2
    return {"gamma": (0.0, 4 * typical_gamma(evaluator)), "beta": (-half_period, half_period)}
