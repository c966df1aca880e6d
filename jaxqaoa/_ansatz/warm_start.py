"""Warm-start QAOA."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.product import ProductCircuit
from jaxqaoa._ansatz.schedules import Schedule
from jaxqaoa._ansatz.state import ProductState, fit, per_qubit, snapped
from jaxqaoa._errors import InputError
from jaxqaoa._problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class WarmStart(Ansatz):
    """Warm-started QAOA, as proposed by Egger, Mareček and Woerner.

    Each qubit starts in `R_Y(θ_u)|0>`, and its mixer rotates about `(-sin θ_u, 0, -cos θ_u)`. The angles are
    those of `ProductMixer`.

    Args:
        theta: The angle θ, as one number or one per qubit.
        depth: The number of layers `p`.
        multi_angle: Whether each of the `m` terms has its own γ, and each of the `n` qubits its own β.
        schedule: A `LinearRamp` or `Fourier` schedule. `gamma` and `beta` are then its parameters.

    >>> np.round(jq.WarmStart.from_relaxation([0.0, 1.0], epsilon=0.25).theta, 3).tolist()
    [1.047, 2.094]
    """

    theta: ArrayLike
    depth: int = 1
    multi_angle: bool = False
    schedule: Schedule | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("theta", per_qubit("theta", self.theta))

    @classmethod
    def from_relaxation(
        cls,
        x: ArrayLike,
        epsilon: float,
        depth: int = 1,
        multi_angle: bool = False,
        *,
        schedule: Schedule | None = None,
    ) -> WarmStart:
        """Makes a warm start from the solution of a relaxed problem.

        Args:
            x: One number between 0 and 1 per variable.
            epsilon: `x` is clipped to `[ε, 1 - ε]`, so that every qubit can move.
            depth: As in `WarmStart`.
            multi_angle: As in `WarmStart`.
            schedule: As in `WarmStart`.

        Returns:
            The ansatz with `θ = 2 arcsin √x`.
        """
        x, epsilon = per_qubit("x", x), _checks.real("epsilon", epsilon)
        if not 0 <= epsilon <= 0.5:
            raise InputError(f"epsilon must lie in [0, 0.5], got {epsilon}")
        return cls(
            2 * np.arcsin(np.sqrt(np.clip(x, epsilon, 1 - epsilon))), depth, multi_angle, schedule=schedule
        )

    def _on(self, problem: Problem) -> ProductCircuit:
        return _WarmCircuit(problem, self)


class _WarmCircuit(ProductCircuit):
    ansatz: WarmStart

    def _initial_state(self) -> ProductState:
        return ProductState(fit("theta", self.ansatz.theta, self.qubit_count))

    def _axes(self) -> np.ndarray:
        theta = fit("theta", self.ansatz.theta, self.qubit_count)
        return snapped(np.stack([-np.sin(theta), np.zeros_like(theta), -np.cos(theta)], axis=1))
