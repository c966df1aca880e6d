"""QAOA whose mixer axes are trained."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.circuit import JITTER, Gates, Points, Shapes
from jaxqaoa._ansatz.product import ProductCircuit, about_axis
from jaxqaoa._ansatz.rotations import Axis, Layer, Mixer
from jaxqaoa._numerics.split import ZERO, Part
from jaxqaoa._numerics.trig import sincos
from jaxqaoa._problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class FreeAxis(Ansatz):
    """The angles of `ProductMixer`, and a trained `theta (p, n)` for the axes `(cos θ, -sin θ, 0)`."""

    depth: int = 1
    multi_angle: bool = False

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
    def shapes(self) -> Shapes:
        return super().shapes | {"theta": (self.depth, self.qubit_count)}

    def break_symmetry(self, points: Points, rng: np.random.Generator) -> Points:
        return points | {"theta": JITTER * rng.normal(size=points["theta"].shape)}

    def _rotate(self, gates: Gates, qubit: int, angles: dict[str, Any]) -> None:
        gates.r(2 * angles["beta"], -angles["theta"], qubit)
