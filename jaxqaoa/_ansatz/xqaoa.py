"""The expressive QAOA of Vijendran et al."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.circuit import Gates, Shapes
from jaxqaoa._ansatz.product import ProductCircuit
from jaxqaoa._ansatz.rotations import Axis, Layer, Mixer
from jaxqaoa._numerics.split import ZERO, Part
from jaxqaoa._numerics.trig import sincos
from jaxqaoa._problem.problem import Problem

_MIXER_ANGLES = {"x=y": ["beta"], "xy": ["beta", "alpha"], "y": ["alpha"]}


@dataclass(frozen=True, eq=False, repr=False)
class XQAOA(Ansatz):
    """The mixer `exp(-iαY) exp(-iβX)` on each qubit, as proposed by Vijendran et al.

    Each term has its own γ, so `gamma` has the shape `(p, m)`. `alpha` and `beta` have the shape `(p, n)`.

    Args:
        depth: The number of layers `p`.
        mixer: `"x=y"` sets α equal to β, and so has only `beta`. `"xy"` has both `alpha` and `beta`. `"y"`
            has only `alpha`.

    >>> problem = jq.maxcut(nx.cycle_graph(8))
    >>> jq.compile(problem, jq.XQAOA(mixer="y")).angle_shapes
    {'gamma': (1, 8), 'alpha': (1, 8)}
    """

    depth: int = 1
    mixer: str = "x=y"
    multi_angle: bool = dataclasses.field(default=True, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.choice("mixer", self.mixer, _MIXER_ANGLES)

    def _on(self, problem: Problem) -> ProductCircuit:
        return _ExpressiveCircuit(problem, self)


def _quaternion(layer: Layer, _: Axis) -> tuple[Part, ...]:
    if "beta" not in layer:
        sine, cosine = sincos(layer["alpha"])
        return cosine, ZERO, sine, ZERO
    sin_x, cos_x = sincos(layer["beta"])
    sin_y, cos_y = sincos(layer["alpha"]) if "alpha" in layer else (sin_x, cos_x)
    return cos_y * cos_x, cos_y * sin_x, sin_y * cos_x, -sin_y * sin_x


def _euler_angles(layer: Layer, _: Axis) -> tuple[Part, ...]:
    if "beta" not in layer:
        return ZERO, layer["alpha"], ZERO
    y_to_x = jnp.full((1, 1), np.pi / 4)
    return y_to_x, layer["beta"], -y_to_x, layer.get("alpha", layer["beta"]), ZERO


class _ExpressiveCircuit(ProductCircuit):
    mixer = Mixer(_quaternion, _euler_angles)
    starts_from_ramps = False
    ansatz: XQAOA

    def __post_init__(self) -> None:
        super().__post_init__()
        self._angles = _MIXER_ANGLES[self.ansatz.mixer]
        self._turns_by_beta = 2 if self.ansatz.mixer == "x=y" else 1

    @property
    def layer_shapes(self) -> Shapes:
        return {"gamma": super().layer_shapes["gamma"]} | dict.fromkeys(
            self._angles, (self.depth, self.qubit_count)
        )

    @property
    def frame(self) -> np.ndarray:
        return np.zeros(self.qubit_count)

    def _negated_angles(self) -> tuple[str, ...]:
        if "alpha" in self._angles:
            return "gamma", *self._angles[:-1]
        # Conjugation negates only the rotation about X, and flipping all spins the one about Y.
        return () if (self.terms.orders % 2).any() or self.has_damping else ("gamma", "beta")

    def _mixer_periods(self) -> dict[str, float]:
        return dict.fromkeys(self._angles, np.pi)

    def _rotate(self, gates: Gates, qubit: int, angles: dict[str, Any]) -> None:
        if "beta" in angles:
            gates.rx(2 * angles["beta"], qubit)
        gates.ry(2 * angles[self._angles[-1]], qubit)
