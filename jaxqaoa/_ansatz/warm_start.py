"""Warm-start QAOA."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.product import ProductCircuit
from jaxqaoa._ansatz.state import ProductState, fit, per_qubit, snapped
from jaxqaoa._problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class WarmStart(Ansatz):
    """Starts from `R_Y(θ_u)|0>` and mixes about `(-sin θ_u, 0, -cos θ_u)` (Egger, Mareček and Woerner).

    Angles are those of `ProductMixer`.
    """

    theta: ArrayLike
    depth: int = 1
    multi_angle: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("theta", per_qubit("theta", self.theta))

    @classmethod
    def from_relaxation(
        cls, x: ArrayLike, epsilon: float, depth: int = 1, multi_angle: bool = False
    ) -> "WarmStart":
        """Clips a relaxed solution `x` to `[ε, 1 - ε]`, and sets `θ = 2 arcsin √x`."""
        x, epsilon = per_qubit("x", x), _checks.real("epsilon", epsilon)
        if not 0 <= epsilon <= 0.5:
            raise ValueError(f"epsilon must lie in [0, 0.5], got {epsilon}")
        return cls(2 * np.arcsin(np.sqrt(np.clip(x, epsilon, 1 - epsilon))), depth, multi_angle)

    def _on(self, problem: Problem) -> ProductCircuit:
        theta = fit("theta", self.theta, len(problem.variables))
        axes = snapped(np.stack([-np.sin(theta), np.zeros_like(theta), -np.cos(theta)], axis=1))
        return ProductCircuit(problem, self, ProductState(theta), axes)
