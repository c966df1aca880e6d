"""Complex numbers as two real arrays, either of which may be known to be zero.

One formula then serves the real and the complex case: work on a `ZERO` part is never traced.
"""

from dataclasses import dataclass
from typing import Any, TypeAlias, cast

import jax
import numpy as np
from jax import lax

from jaxqaoa._numerics import devices
from jaxqaoa._numerics.arrays import Table, pytree


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Zero:
    __array_ufunc__ = None

    def __add__(self, other: Any) -> Any:
        return other

    def __sub__(self, other: Any) -> Any:
        return -other

    def __mul__(self, other: Any) -> "_Zero":
        return self

    def __neg__(self) -> "_Zero":
        return self

    def __getitem__(self, index: Any) -> "_Zero":
        return self

    def __reduce__(self) -> str:
        return "ZERO"

    __radd__ = __rsub__ = __add__
    __rmul__ = __mul__


# To a type checker it is an array, since it stands in for one in every formula.
ZERO = cast(jax.Array, _Zero())
# An array, or `ZERO`.
Part: TypeAlias = Table


def column(values: np.ndarray) -> Part:
    """Constants as `(rows, 1)`; as one row if all are equal, and `ZERO` if all vanish."""
    if not values.any():
        return ZERO
    return values[:1, None] if (values == values[0]).all() else values[:, None]


@pytree
class Split:
    real: Part
    imag: Part = ZERO

    def __mul__(self, other: "Split") -> "Split":
        return Split(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )

    def __add__(self, other: "Split") -> "Split":
        return Split(self.real + other.real, self.imag + other.imag)

    def conj(self) -> "Split":
        return Split(self.real, -self.imag)


def scatterable(real: Table, imag: Table, is_for_gpu: bool) -> Any:
    """A complex array on a CPU, where one loop then does the work of four, and else a `Split`.

    XLA turns a scatter of complex128 into a loop on a GPU.
    """
    return Split(real, imag) if is_for_gpu or devices.platform() != "cpu" else lax.complex(real, imag)
