"""QAOA whose mixer axes are trained."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.circuit import JITTER, Gates, Points, Shapes
from jaxqaoa._ansatz.product import ProductCircuit, about_axis
from jaxqaoa._ansatz.rotations import Axis, Layer, Mixer
from jaxqaoa._ansatz.schedules import Schedule
from jaxqaoa._numerics.split import ZERO, Part
from jaxqaoa._numerics.trig import sincos
from jaxqaoa._problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class FreeAxis(Ansatz):
    """A product mixer in which each qubit's axis `(cos θ, -sin θ, 0)` is trained too.

    It has the angles of `ProductMixer`, and `theta` of shape `(p, n)`.

    Args:
        depth: The number of layers `p`.
        multi_angle: Whether each of the `m` terms has its own γ, and each of the `n` qubits its own β.
        schedule: A `LinearRamp` or `Fourier` schedule. `gamma` and `beta` are then its parameters.

    >>> problem = jq.maxcut(nx.cycle_graph(8))
    >>> jq.compile(problem, jq.FreeAxis(2)).angle_shapes
    {'gamma': (2,), 'beta': (2,), 'theta': (2, 8)}
    """

    depth: int = 1
    multi_angle: bool = False
    schedule: Schedule | None = field(default=None, kw_only=True)

    def _on(self, problem: Problem) -> ProductCircuit:
        return _FreeAxisCircuit(problem, self)


def _quaternion(layer: Layer, _: Axis) -> tuple[Part, ...]:
    sine, cosine = sincos(layer["theta"])
    return about_axis(layer, (cosine, -sine, ZERO))


def _euler_angles(layer: Layer, _: Axis) -> tuple[Part, ...]:
    return layer["theta"] / 2, layer["beta"], -layer["theta"] / 2


class _FreeAxisCircuit(ProductCircuit):
    mixer = Mixer(_quaternion, _euler_angles)

    @property
    def layer_shapes(self) -> Shapes:
        return super().layer_shapes | {"theta": (self.depth, self.qubit_count)}

    def _negated_angles(self) -> tuple[str, ...]:
        return "gamma", "beta", "theta"

    def _mixer_periods(self) -> dict[str, float]:
        return {"beta": np.pi, "theta": 2 * np.pi}

    def break_symmetry(self, points: Points, rng: np.random.Generator) -> Points:
        return points | {"theta": JITTER * rng.normal(size=points["theta"].shape)}

    def _rotate(self, gates: Gates, qubit: int, angles: dict[str, Any]) -> None:
        gates.r(2 * angles["beta"], -angles["theta"], qubit)
