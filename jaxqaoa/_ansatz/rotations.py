"""A product mixer as kernels see it: one rotation per qubit, and any noise before it.

Each angle and each component is `(qubits, points)`, or `(1, points)` where the qubits share it.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._ansatz.channels import Channels
from jaxqaoa._numerics.arrays import pytree, static
from jaxqaoa._numerics.split import ZERO, Part, column

Layer = dict[str, jax.Array]
Axis = tuple[Part, ...]


class Mixer(NamedTuple):
    """One rotation in two forms, both smooth in the layer's angles."""

    # `(w, x, y, z)` of `U = w - i (x X + y Y + z Z)`.
    quaternion: Callable[[Layer, Axis], tuple[Part, ...]]
    # The `t` of `exp(-itZ)`, `exp(-itY)`, …, `exp(-itZ)`, applied in this order, in the circuit's `frame`.
    euler_angles: Callable[[Layer, Axis], tuple[Part, ...]]


@pytree
class Rotations:
    axis: Axis
    channels: Channels | None
    mixer: Mixer = static()

    @classmethod
    def of(cls, mixer: Mixer, axes: np.ndarray, channels: Channels | None = None) -> "Rotations":
        return cls(tuple(column(component) for component in axes.T), channels, mixer)

    def measured_axis(self, layer: Layer) -> dict[str, Part]:
        """The `a` of `U† Z U = a^X X + a^Y Y + a^Z Z`."""
        w, x, y, z = self.mixer.quaternion(layer, self.axis)
        return {"X": 2 * (x * z - w * y), "Y": 2 * (y * z + w * x), "Z": 1 - 2 * (x * x + y * y)}

    @property
    def has_damping(self) -> bool:
        return self.channels is not None and self.channels.shift is not ZERO

    def euler_angles(self, layer: Layer) -> tuple[Part, ...]:
        return self.mixer.euler_angles(layer, self.axis)

    def matrices(self, layer: Layer, count: int) -> jax.Array:
        """`(count, 2, 2, points)`."""
        parts = self.mixer.quaternion(layer, self.axis)
        blank = jnp.zeros((count, parts[0].shape[-1]), parts[0].dtype)
        w, x, y, z = (blank + part for part in parts)
        entries = [lax.complex(w, -z), lax.complex(-y, -x), lax.complex(y, -x), lax.complex(w, z)]
        return jnp.stack(entries, axis=1).reshape(count, 2, 2, blank.shape[1])

    def superoperators(self, layer: Layer, count: int) -> jax.Array:
        """Any noise and then the mixer, as `(count, 4, 4, points)`: new by old, each `2 ket + bra`."""
        kets, noise = self.matrices(layer, count), self.channels
        both = (kets[:, :, None, :, None] * kets.conj()[:, None, :, None]).reshape(count, 4, 4, -1)
        if noise is None:
            return both
        blank = jnp.zeros((count, 1), kets.real.dtype)

        def times(factor: Part, old: int) -> jax.Array:
            return (blank + factor)[:, None] * both[:, :, old]

        zero, one = (
            times(noise.transition(0, old), 0) + times(noise.transition(1, old), 3) for old in (0, 1)
        )
        return jnp.stack([zero, times(noise.transverse, 1), times(noise.transverse, 2), one], axis=2)
