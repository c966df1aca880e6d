"""Schedules: a few parameters, of which each layer's γ and β are linear functions."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._numerics.arrays import library_of, matmul

SCHEDULED = ("gamma", "beta")


class Schedule:
    """The base class of `LinearRamp` and `Fourier`, which give the angles of all layers from a few
    parameters.

    >>> isinstance(jq.LinearRamp(), jq.Schedule)
    True
    """

    def _basis(self, angle: str, depth: int) -> np.ndarray:
        """`(depth, parameters)`."""
        raise NotImplementedError


@dataclass(frozen=True)
class LinearRamp(Schedule):
    """The schedule `γ_l = γ l / p` and `β_l = β (p + 1 - l) / p`, for the layers `l = 1..p`.

    The parameters `gamma` and `beta` have the shape `(1,)`.

    >>> jq.ProductMixer(4, schedule=jq.LinearRamp()).layer_angles({"gamma": 0.8, "beta": 0.4})
    {'gamma': array([0.2, 0.4, 0.6, 0.8]), 'beta': array([0.4, 0.3, 0.2, 0.1])}
    """

    def _basis(self, angle: str, depth: int) -> np.ndarray:
        rising = np.arange(1, depth + 1)[:, None] / depth
        return rising if angle == "gamma" else rising[::-1]


@dataclass(frozen=True)
class Fourier(Schedule):
    """The schedule `γ_l = Σ_k γ_k sin((k - ½)(l - ½)π / p)`, for `k = 1..modes`.

    `β_l` has the same form with cosines. The form is that of Zhou, Wang, Choi, Pichler and Lukin.

    Args:
        modes: The number of parameters for γ, which is also the number for β.

    >>> problem = jq.maxcut(nx.cycle_graph(8))
    >>> jq.compile(problem, jq.ProductMixer(10, schedule=jq.Fourier(3))).angle_shapes
    {'gamma': (3,), 'beta': (3,)}
    """

    modes: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "modes", _checks.integer("modes", self.modes))

    def _basis(self, angle: str, depth: int) -> np.ndarray:
        phases = np.outer(np.arange(depth) + 0.5, np.arange(self.modes) + 0.5) * np.pi / depth
        return np.sin(phases) if angle == "gamma" else np.cos(phases)


def described(description: Mapping[str, Any] | None) -> Schedule | None:
    """The schedule that a result's record names."""
    if description is None:
        return None
    return Fourier(description["modes"]) if description["name"] == "Fourier" else LinearRamp()


@dataclass(frozen=True)
class Layers:
    """A schedule at one depth. Its maps take any batch axes, and leave other angles as they are."""

    schedule: Schedule
    depth: int

    def basis(self, angle: str) -> np.ndarray:
        return self.schedule._basis(angle, self.depth)  # noqa: SLF001

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: self.basis(name).shape[1:] for name in SCHEDULED}

    def _each(self, angles: Mapping[str, Any], matrix_of: Any) -> dict[str, Any]:
        def mapped(name: str, x: Any) -> Any:
            matrix = matrix_of(self.basis(name)).astype(x.dtype if x.dtype.kind == "f" else float)
            return x @ matrix if library_of(x) is np else matmul(x, matrix)

        return {name: mapped(name, x) if name in SCHEDULED else x for name, x in angles.items()}

    def __call__(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """The layers' angles."""
        return self._each(parameters, np.transpose)

    def pulled_back(self, gradients: Mapping[str, Any]) -> dict[str, Any]:
        """The gradient by the parameters, from that by the layers' angles."""
        return self._each(gradients, np.asarray)

    def fitted(self, angles: Mapping[str, Any]) -> dict[str, Any]:
        """The parameters whose layers come closest to these angles."""
        return self._each(angles, lambda basis: np.linalg.pinv(basis, 1e-10).T)
