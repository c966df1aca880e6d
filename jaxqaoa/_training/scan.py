"""The global search at depth 1: a scan over γ as fine as the bandwidth asks, with β solved for."""

from typing import NamedTuple

import numpy as np

from jaxqaoa._errors import TooLargeError
from jaxqaoa._evaluation.evaluator import Evaluator
from jaxqaoa._landscape.harmonics import BetaHarmonics, parabola_peak
from jaxqaoa._numerics.indexing import common_unit
from jaxqaoa._problem.problem import direction
from jaxqaoa._training import scales

_POINTS_A_WAVE = 8
# The default range reaches as far as this allows.
_AFFORDABLE_POINTS, _AFFORDABLE_WORK = 20_000, 3e10
_MOST_POINTS = 10**7
_POINTS_A_BLOCK = 2**14


class Peaks(NamedTuple):
    """Local optima, the best first."""

    gamma: np.ndarray
    beta: np.ndarray
    gamma_range: tuple[float, float]


def applies(evaluator: Evaluator) -> bool:
    return evaluator.angle_shapes == {"gamma": (1,), "beta": (1,)}


def bandwidth(evaluator: Evaluator) -> float:
    """The highest frequency of `<C>` in γ that has any weight to speak of."""
    problem = evaluator.problem
    terms, weights = problem._hypergraph, np.abs(problem.phase_weights)
    if scales.is_grover(evaluator):
        bias = evaluator.ansatz._states(terms.qubit_count).bias
        mean = abs(problem.phase_weights @ terms.products(bias))
        return min(2 * weights.sum(), 2 * mean + 40 * scales.spread(evaluator, problem.phase_weights))
    reach = scales.per_qubit_sums(terms, weights)
    if terms.max_order <= 2:
        # Neighbours add their weights with independent signs, and 8 deviations hold all but 1e-14.
        unit, bias = (
            scales.root_mean_square(weights),
            np.abs(evaluator.ansatz._states(terms.qubit_count).bias),
        )
        deviation = unit * np.sqrt(scales.per_qubit_sums(terms, (weights / unit) ** 2))
        reach = np.minimum(reach, bias.max(initial=0) * reach + 8 * deviation)
    return 2 * float(np.bincount(terms.owners, reach[terms.qubits]).max(initial=0))


def _is_even(evaluator: Evaluator) -> bool:
    """Whether negating both γ and β conjugates the state, which leaves `<C>` as it is."""
    count = len(evaluator.problem.variables)
    return not (evaluator.ansatz._states(count).lam.any() or evaluator.ansatz._axes(count)[:, 1].any())


def _default_range(evaluator: Evaluator, density: float) -> tuple[float, float]:
    weights = evaluator.problem.phase_weights
    work = max(evaluator.plan.work, 1) * BetaHarmonics(evaluator).count
    affordable = min(_AFFORDABLE_POINTS, _AFFORDABLE_WORK / work) / density if density else np.inf
    stop = float(np.clip(affordable, 4 * scales.typical_gamma(evaluator), scales.widest_gamma(evaluator)))
    if unit := common_unit(weights):
        half_period = np.pi / 2 / unit
        stop = half_period if half_period <= max(affordable, stop) else stop
    return 0.0 if _is_even(evaluator) else -stop, stop


def find_peaks(evaluator: Evaluator, gamma_range: tuple[float, float] | None) -> Peaks:
    density = _POINTS_A_WAVE * bandwidth(evaluator) / (2 * np.pi)
    low, high = gamma_range or _default_range(evaluator, density)
    if density * (high - low) > _MOST_POINTS:
        raise TooLargeError(
            f"a scan of gamma from {low:g} to {high:g} needs {density * (high - low):.1e} points, "
            f"and the limit is {_MOST_POINTS:.0e}; narrow gamma_range (--gamma-range)"
        )
    # Rounding must not let a rescaled problem get one more point.
    count = 64 * int(density * (high - low) / 64 + 1.001)
    size = min(count, _POINTS_A_BLOCK)
    gammas = np.linspace(low, high, size * -(-count // size))
    harmonics, sign = BetaHarmonics(evaluator), direction(evaluator.problem.sense)
    solved = [
        harmonics.maxima(sign * harmonics.coefficients({"gamma": block[:, None], "beta": np.zeros(1)}))
        for block in gammas.reshape(-1, size)
    ]
    betas, values = map(np.concatenate, zip(*solved))
    if not np.isfinite(values).all():
        raise ValueError(
            f"gamma from {low:g} to {high:g} is too large to resolve; narrow gamma_range (--gamma-range)"
        )
    mirrored = np.pad(values, 1, mode="reflect")
    peaks = np.flatnonzero((values >= mirrored[:-2]) & (values >= mirrored[2:]))
    shift, heights = parabola_peak(mirrored[peaks], values[peaks], mirrored[peaks + 2])
    # Of peaks that are equal by symmetry, the one at the smallest γ comes first.
    ranks = np.round((heights.max() - heights) / (1e-6 * np.ptp(values) or 1))
    order = np.lexsort((np.abs(gammas[peaks]), ranks))
    return Peaks(
        (gammas[peaks] + shift * (gammas[1] - gammas[0]))[order],
        betas[peaks][order],
        (float(low), float(high)),
    )
