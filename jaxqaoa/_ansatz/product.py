"""What the product mixers share. Without a subclass, the circuit rotates about fixed axes."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxqaoa._ansatz import rotations
from jaxqaoa._ansatz.circuit import Circuit, Gates, Layer, Points, Shapes
from jaxqaoa._ansatz.fixed_angles import DEEPEST, scaled_tree_angles
from jaxqaoa._ansatz.rotations import Axis, Mixer
from jaxqaoa._ansatz.scales import Scales, per_qubit_sums, period_of, root_mean_square
from jaxqaoa._ansatz.state import fit, snapped
from jaxqaoa._numerics.split import ZERO, Part
from jaxqaoa._numerics.trig import sincos
from jaxqaoa._problem import diagonal

X_AXIS = np.array([1.0, 0.0, 0.0])
_MOST_SIGNS_TO_ENUMERATE = 5e9


def about_axis(layer: rotations.Layer, axis: Axis) -> tuple[Part, ...]:
    sine, cosine = sincos(layer["beta"])
    return cosine, sine * axis[0], sine * axis[1], sine * axis[2]


def _euler_angles(layer: rotations.Layer, axis: Axis) -> tuple[Part, ...]:
    if axis[2] is ZERO:
        return ZERO, layer["beta"], ZERO
    x, y, z = (jnp.zeros((1, 1)) + part for part in axis)
    tilt = jnp.arctan2(jnp.hypot(x, y), z) / 2
    return ZERO, -tilt, layer["beta"], tilt, ZERO


class ProductCircuit(Circuit):
    family = "product"
    mixer = Mixer(about_axis, _euler_angles)
    # Rotations by β that each qubit takes in a layer.
    _turns_by_beta = 1

    def __post_init__(self) -> None:
        super().__post_init__()
        self.axes = np.stack([fit("axes", part, self.qubit_count) for part in self._axes().T], axis=1)

    def _axes(self) -> np.ndarray:
        axes = getattr(self.ansatz, "axes", None)
        return X_AXIS if axes is None else snapped(np.asarray(axes))

    @property
    def _is_about_x(self) -> bool:
        return self.mixer.quaternion is about_axis and bool((self.axes == X_AXIS).all())

    def _features(self) -> Iterator[tuple[str, object, str]]:
        yield from super()._features()
        yield "axes", not self._is_about_x, "needs the X mixer"

    @property
    def layer_shapes(self) -> Shapes:
        by_qubit = {"beta": (self.depth, self.qubit_count)} if self.ansatz.multi_angle else {}
        return super().layer_shapes | by_qubit

    @property
    def frame(self) -> np.ndarray:
        """For each qubit the φ such that the mixer is `R_Z(φ) E R_Z(-φ)`, with `E` given by Euler angles."""
        azimuth = np.arctan2(self.axes[:, 1], self.axes[:, 0])
        return azimuth if self.axes[:, 2].any() else azimuth - np.pi / 2

    @property
    def is_flip_symmetric(self) -> bool:
        return self._is_about_x and self._starts_flip_symmetric()

    def _negated_angles(self) -> tuple[str, ...]:
        # A rotation about Y is real.
        is_real = self._starts_real and not self.axes[:, ::2].any()
        return ("gamma",) if is_real else super()._negated_angles()

    def _mixer_periods(self) -> dict[str, float]:
        return {"beta": np.pi / 2 if self.is_flip_symmetric and not self.multi_angle else np.pi}

    @property
    def _anticommutes_with_z(self) -> bool:
        return not self.axes[:, 2].any()

    def _scales(self) -> Scales:
        weights, size = np.abs(self.problem.phase_weights), root_mean_square(self.problem.weights)
        unit = root_mean_square(weights)
        deviations = np.sqrt(per_qubit_sums(self.terms, (weights / unit) ** 2))
        typical = 0.5 / (unit * root_mean_square(deviations))
        reach = per_qubit_sums(self.terms, weights)
        if self.terms.max_order <= 2 and self.amplitudes is None:
            # Neighbours add their weights with independent signs, and 8 deviations hold all but 1e-14.
            reach = np.minimum(reach, np.abs(self.states.bias).max(initial=0) * reach + 8 * unit * deviations)
        extent = int(np.count_nonzero(self.problem.weights)) * self.qubit_count
        return Scales(
            typical_gamma=typical,
            widest_gamma=max(10 * typical, np.pi / 2 / unit),
            gamma_unit=0.5 / np.maximum(weights, 1e-3 * unit) if self.multi_angle else np.array(typical),
            cost_unit=size if self.multi_angle else size * math.sqrt(extent or 1),
            bandwidth=2 * float(np.bincount(self.terms.owners, reach[self.terms.qubits]).max(initial=0)),
            gamma_period=period_of(self.terms, self.problem.phase_weights),
            is_even=self._starts_real and not self.axes[:, 1].any(),
            beta_period=np.pi,
            beta_degree=self._turns_by_beta * self.terms.max_order,
        )

    def scales_given(self, levels: Callable[[], tuple[np.ndarray, np.ndarray, np.ndarray]] | None) -> Scales:
        """Narrows the bandwidth to the phase's range, which for clauses is far below their weights."""
        signs = diagonal.terms_per_state(self.terms) * 2 ** min(self.qubit_count, 64)
        if self.terms.max_order <= 2 or self.depth > 1 or signs > _MOST_SIGNS_TO_ENUMERATE:
            return self.scales
        extent = diagonal.extent(self.terms, self.problem.phase_weights)
        return dataclasses.replace(self.scales, bandwidth=min(self.scales.bandwidth, extent))

    def ramps(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        size = np.exp(rng.uniform(np.log(0.5), np.log(1.6), (count, 1)))
        gamma = size * self._ramp((0.2, 0.8), (1.1, 1.8), count, rng)
        return gamma, self._ramp((0.3, 0.9), (0.0, 0.25), count, rng)

    def known_angles(self) -> Points | None:
        if not (self._is_about_x and self._starts_uniform) or self.depth > DEEPEST:
            return None
        return scaled_tree_angles(self.problem, self.depth)

    def mix(self, gates: Gates, layer: Layer) -> None:
        angles = {
            name: np.broadcast_to(x, self.qubit_count).tolist()
            for name, x in layer.items()
            if name != "gamma"
        }
        for qubit in range(self.qubit_count):
            self._rotate(gates, qubit, {name: values[qubit] for name, values in angles.items()})

    def _rotate(self, gates: Gates, qubit: int, angles: dict[str, Any]) -> None:
        x, y, z = self.axes[qubit]
        if x == 1 and y == z == 0:
            gates.rx(2 * angles["beta"], qubit)
            return
        polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        gates.u(-polar, 0, -azimuth, qubit)
        gates.rz(2 * angles["beta"], qubit)
        gates.u(polar, azimuth, 0, qubit)
