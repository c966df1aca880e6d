"""The global search at depth 1: a scan over γ as fine as the bandwidth asks.

`<C>` is a short Fourier sum in β whose coefficients are band-limited in γ. They are interpolated, so finding
and refining the peaks takes no further evaluation. Other objectives are scanned on a grid.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxqaoa._ansatz.circuit import Points
from jaxqaoa._errors import InputError, TooLargeError
from jaxqaoa._evaluation.source import Source
from jaxqaoa._landscape.harmonics import BetaHarmonics, parabola_peak
from jaxqaoa._problem.cost import direction
from jaxqaoa._training import interpolation

_POINTS_A_WAVE = 8
# The default range reaches as far as this allows.
_AFFORDABLE_POINTS, _AFFORDABLE_WORK = 20_000, 3e10
_MOST_POINTS = 10**7
_POINTS_A_BLOCK = 2**12
_WORK_A_CALL, _TINY_SCAN = 1e9, 5e5
_MOST_FOURIER_DEGREE = 500
_GRID_BETAS = 32
# Each round of refinement looks at these offsets around a peak, and narrows them.
_OFFSETS, _NARROWING, _ROUNDS = np.linspace(-1, 1, 9), 16, 3


class Peaks(NamedTuple):
    """Local optima, the best first."""

    angles: Points
    gamma_range: tuple[float, float]
    # `<C>` without the offset, before and after refinement, as `(2, peaks)`.
    history: np.ndarray | None = None
    unrefined: Points | None = None


def applies(source: Source) -> bool:
    return source.shapes == {"gamma": (1,), "beta": (1,)} and source.circuit.layers is None


def solves(source: Source, objective: str) -> bool:
    """Whether the scan finds the optima by itself."""
    return applies(source) and objective == "expectation" and source.scales.beta_degree is not None


def _range_and_count(
    source: Source, asked: tuple[float, float] | None, bandwidth: float, work: float
) -> tuple[float, float, int]:
    scales, density = source.scales, _POINTS_A_WAVE * bandwidth / (2 * np.pi)
    affordable = min(_AFFORDABLE_POINTS, _AFFORDABLE_WORK / max(work, 1)) / density if density else np.inf
    stop = float(np.clip(affordable, 4 * scales.typical_gamma, scales.widest_gamma))
    if scales.gamma_period and scales.gamma_period / 2 <= max(affordable, stop):
        stop = scales.gamma_period / 2
    low, high = asked or (0.0 if scales.is_even else -stop, stop)
    if density * (high - low) > _MOST_POINTS:
        raise TooLargeError(
            f"a scan of gamma from {low:g} to {high:g} needs {density * (high - low):.1e} points, "
            f"and the limit is {_MOST_POINTS:.0e}; narrow gamma_range (--gamma-range)"
        )
    # Rounding must not let a rescaled problem get one more point.
    return float(low), float(high), 64 * int(density * (high - low) / 64 + 1.001)


def _require_finite(values: np.ndarray, low: float, high: float) -> None:
    if not np.isfinite(values).all():
        raise InputError(
            f"gamma from {low:g} to {high:g} is too large to resolve; narrow gamma_range (--gamma-range)"
        )


def _best_first(gammas: np.ndarray, heights: np.ndarray, spread: float) -> np.ndarray:
    """Of peaks that are equal by symmetry, the one at the smallest γ comes first."""
    return np.lexsort((np.abs(gammas), np.round((heights.max() - heights) / (1e-6 * spread or 1))))


def _interpolated(
    source: Source, harmonics: BetaHarmonics, exact: interpolation.Function, low: float, high: float
) -> interpolation.Function:
    scales = source.scales
    pieces = interpolation.piece_count(low, high, scales.bandwidth)
    if scales.gamma_period:
        degree = int(scales.bandwidth * scales.gamma_period / (2 * np.pi) + 0.001)
        if degree <= _MOST_FOURIER_DEGREE and degree * (2 - scales.is_even) < pieces * interpolation.NODES:
            parities = harmonics.parities if scales.is_even else None
            return interpolation.fourier(exact, scales.gamma_period, degree, parities)
    return interpolation.chebyshev(exact, low, high, pieces)


def _refined(
    height: Callable[[np.ndarray], np.ndarray], gammas: np.ndarray, width: float, low: float, high: float
) -> np.ndarray:
    for _ in range(_ROUNDS):
        trials = np.clip(gammas, low + width, high - width)[:, None] + width * _OFFSETS
        values, rows = height(trials.ravel()).reshape(trials.shape), np.arange(len(gammas))
        best = values.argmax(axis=1)
        middle = np.clip(best, 1, len(_OFFSETS) - 2)
        left, centre, right = (values[rows, middle + side] for side in (-1, 0, 1))
        vertex = trials[rows, middle] + parabola_peak(left, centre, right)[0] * (trials[:, 1] - trials[:, 0])
        gammas = np.where(2 * centre > left + right, vertex, trials[rows, best]).clip(low, high)
        width /= _NARROWING
    return gammas


def find_peaks(source: Source, gamma_range: tuple[float, float] | None, count: int, scans: int = 1) -> Peaks:
    """Up to `count` optima of `<C>`. `scans` counts the problems that may share the program."""
    planned, sign = source.planned("expectation"), direction(source.circuit.problem.sense)
    work = planned.proposal.work * (2 * (source.scales.beta_degree or 0) + 1)
    low, high, points = _range_and_count(source, gamma_range, source.scales.bandwidth, work)
    nodes = interpolation.NODES
    size = 4 if work * nodes > _WORK_A_CALL else nodes if points <= _AFFORDABLE_POINTS else _POINTS_A_BLOCK
    form, runner = planned.scheduled(size, points / size, any_depth=not planned.own.kernel.separates_beta)
    is_tiny = scans * points * form.costs.work * source.target.operation_time < _TINY_SCAN
    harmonics = BetaHarmonics(source.scales, runner.without_offset(), is_tiny)

    def coefficients(gammas: np.ndarray) -> np.ndarray:
        found = sign * harmonics.coefficients({"gamma": gammas[:, None], "beta": np.zeros(1)})
        _require_finite(found, low, high)
        return found

    exact = functools.partial(interpolation.in_blocks, coefficients, size=size)
    interpolated = _interpolated(source, harmonics, exact, low, high)

    def height(gammas: np.ndarray) -> np.ndarray:
        blocks = np.array_split(gammas, len(gammas) // _POINTS_A_BLOCK + 1)
        return np.concatenate([harmonics.maxima(interpolated(block))[1] for block in blocks])

    grid = np.linspace(low, high, points)
    values = height(grid)
    mirrored = np.pad(values, 1, mode="reflect")
    peaks = np.flatnonzero((values >= mirrored[:-2]) & (values >= mirrored[2:]))
    heights = parabola_peak(mirrored[peaks], values[peaks], mirrored[peaks + 2])[1]
    # A parabola may misjudge peaks of nearly equal height, so more are refined than are kept.
    peaks = peaks[_best_first(grid[peaks], heights, np.ptp(values))[: max(2 * count, 16)]]
    gammas = _refined(height, grid[peaks], grid[1] - grid[0], low, high)
    kept = _best_first(gammas, height(gammas), np.ptp(values))[:count]
    gammas, found = gammas[kept], exact(gammas[kept])
    betas = harmonics.maxima(found)[0]
    history = sign * np.stack([values[peaks[kept]], harmonics.values(found, betas)])
    first = grid[peaks[kept]]
    unrefined = {"gamma": first[:, None], "beta": harmonics.maxima(interpolated(first))[0][:, None]}
    return Peaks({"gamma": gammas[:, None], "beta": betas[:, None]}, (low, high), history, unrefined)


def find_grid_peaks(
    source: Source,
    gamma_range: tuple[float, float] | None,
    score: Callable[[Points], np.ndarray],
    work: float,
) -> Peaks:
    """The local maxima of any `score`. A whole distribution holds higher frequencies than its mean."""
    scales = source.scales
    low, high, points = _range_and_count(source, gamma_range, 2 * scales.bandwidth, work * _GRID_BETAS)
    gammas = np.linspace(low, high, points)
    betas = scales.beta_period * (np.arange(_GRID_BETAS) / _GRID_BETAS - 0.5)

    def rows(block: np.ndarray) -> np.ndarray:
        grid = np.stack(np.meshgrid(block, betas, indexing="ij"), axis=-1).reshape(-1, 2)
        return score({"gamma": grid[:, :1], "beta": grid[:, 1:]}).reshape(len(block), -1)

    values = interpolation.in_blocks(rows, gammas, 1 if 16 * _GRID_BETAS * work > _WORK_A_CALL else 16)
    is_finite = np.isfinite(values)
    values = np.where(is_finite, values, values[is_finite].min(initial=0))
    mirrored = np.pad(values, ((1, 1), (0, 0)), mode="reflect")
    around = [mirrored[:-2], mirrored[2:], np.roll(values, 1, axis=1), np.roll(values, -1, axis=1)]
    row, column = np.nonzero(values >= np.max(around, axis=0))
    order = _best_first(gammas[row], values[row, column], np.ptp(values))
    return Peaks({"gamma": gammas[row[order], None], "beta": betas[column[order], None]}, (low, high))
