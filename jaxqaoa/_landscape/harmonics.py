"""At depth 1, `<C>` is a short Fourier sum in a common β, so a few values of β give all the others."""

from functools import cached_property
from typing import Any

import numpy as np

from jaxqaoa._ansatz.scales import Scales
from jaxqaoa._evaluation.runner import Runner

_SIDES = np.array([[-1.0], [0.0], [1.0]])


class BetaHarmonics:
    def __init__(self, scales: Scales, runner: Runner, is_tiny: bool = False) -> None:
        self.is_tiny = is_tiny
        assert scales.beta_degree is not None
        self.runner, self.period, self.degree = runner, scales.beta_period, scales.beta_degree
        self.frequency, self.count = 2 * np.pi / self.period, 2 * self.degree + 1
        self.nodes = self.period * np.arange(self.count) / self.count
        # The parity in β of each function of the basis.
        self.parities = np.where(np.arange(self.count) <= self.degree, 1, -1)

    def basis(self, betas: np.ndarray) -> np.ndarray:
        """`(count, *betas.shape)`."""
        phases = np.multiply.outer(self.frequency * np.arange(self.degree + 1), betas)
        return np.concatenate([np.cos(phases), np.sin(phases[1:])])

    def coefficients(self, angles: dict[str, Any]) -> np.ndarray:
        """The coefficients as `(*batch, count)`, from one pass over the problem per point. β is not used."""
        values = self.runner.over_betas(angles, self.nodes, self.is_tiny)
        return np.asarray(values, float) @ np.linalg.inv(self.basis(self.nodes))

    def values(self, coefficients: np.ndarray, betas: np.ndarray) -> np.ndarray:
        """Each row at its own β, which may have leading axes."""
        return np.einsum("pk,k...p->...p", coefficients, self.basis(betas))

    @cached_property
    def _grid(self) -> tuple[float, np.ndarray, np.ndarray]:
        """Its step, its values of β from zero outwards, and the basis at them."""
        step = self.period / (16 * self.count)
        grid = step * np.array(sorted(range(-8 * self.count, 8 * self.count), key=abs))
        return step, grid, self.basis(grid)

    def maxima(self, coefficients: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the β nearest zero with the largest value, and that value."""
        step, grid, basis = self._grid
        values = coefficients @ basis
        slack = 1e-9 * np.abs(coefficients[:, 1:]).sum(axis=1, keepdims=True)
        betas = grid[np.argmax(values >= values.max(axis=1, keepdims=True) - slack, axis=1)]
        for width in step * np.array([1, 0.1, 0.01]):
            shift, best = parabola_peak(*self.values(coefficients, betas + width * _SIDES))
            betas = betas + width * shift
        return betas, best


def parabola_peak(left: np.ndarray, middle: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The offset, in steps of at most one, and the height of the peak through three equally spaced values."""
    slope, bend = (right - left) / 2, 2 * middle - left - right
    shift = np.clip(np.divide(slope, bend, out=np.zeros_like(bend), where=bend > 0), -1, 1)
    return shift, middle + shift * (slope - shift * bend / 2)
