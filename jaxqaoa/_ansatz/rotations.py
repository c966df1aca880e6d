"""Product mixers as one rotation a qubit, `U = w - i (x X + y Y + z Z)`.

A mixer is one function from a layer's angles to `(w, x, y, z)`. Each angle and each component is
`(qubits, lanes)`, or `(1, lanes)` where the qubits share it.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._numerics.arrays import Table, pytree, static
from jaxqaoa._numerics.split import ZERO, column
from jaxqaoa._numerics.trig import sincos

Layer = dict[str, jax.Array]
Quaternion = tuple[Table, Table, Table, Table]
Rotate = Callable[[Layer, tuple[Table, ...]], Quaternion]


def about_axis(layer: Layer, axis: tuple[Table, ...]) -> Quaternion:
    sine, cosine = sincos(layer["beta"])
    return cosine, sine * axis[0], sine * axis[1], sine * axis[2]


def about_trained_axis(layer: Layer, _: tuple[Table, ...]) -> Quaternion:
    sine, cosine = sincos(layer["theta"])
    return about_axis(layer, (cosine, -sine, ZERO))


def about_y(layer: Layer, _: tuple[Table, ...]) -> Quaternion:
    sine, cosine = sincos(layer["alpha"])
    return cosine, ZERO, sine, ZERO


def about_x_then_y(layer: Layer, _: tuple[Table, ...]) -> Quaternion:
    sin_x, cos_x = sincos(layer["beta"])
    sin_y, cos_y = sincos(layer["alpha"]) if "alpha" in layer else (sin_x, cos_x)
    return cos_y * cos_x, cos_y * sin_x, sin_y * cos_x, -sin_y * sin_x


@pytree
class Rotations:
    axis: tuple[Table, ...]
    rotate: Rotate = static()

    @classmethod
    def of(cls, rotate: Rotate, axes: np.ndarray) -> "Rotations":
        return cls(tuple(column(component) for component in axes.T), rotate)

    def measured_axis(self, layer: Layer) -> dict[str, Table]:
        """The `a` of `U† Z U = a^X X + a^Y Y + a^Z Z`."""
        w, x, y, z = self.rotate(layer, self.axis)
        return {"X": 2 * (x * z - w * y), "Y": 2 * (y * z + w * x), "Z": 1 - 2 * (x * x + y * y)}

    def matrices(self, layer: Layer, count: int) -> jax.Array:
        """`(count, 2, 2, lanes)`."""
        parts = self.rotate(layer, self.axis)
        blank = jnp.zeros((count, parts[0].shape[-1]), parts[0].dtype)
        w, x, y, z = (blank + part for part in parts)
        entries = [lax.complex(w, -z), lax.complex(-y, -x), lax.complex(y, -x), lax.complex(w, z)]
        return jnp.stack(entries, axis=1).reshape(count, 2, 2, blank.shape[1])
