"""Complex numbers as two real arrays, either of which may be known to be zero.

One formula then serves the real and the complex case: work on a `ZERO` part is never traced.
"""

from typing import Any

import jax
import numpy as np

from jaxqaoa._numerics.arrays import Table, pytree


@jax.tree_util.register_static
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


ZERO: Any = _Zero()


def column(values: np.ndarray) -> Table:
    """Constants as `(rows, 1)`; as one row if all are equal, and `ZERO` if all vanish."""
    if not values.any():
        return ZERO
    return values[:1, None] if (values == values[0]).all() else values[:, None]


@pytree
class Split:
    real: Table
    imag: Table = ZERO

    def __mul__(self, other: "Split") -> "Split":
        return Split(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )

    def conj(self) -> "Split":
        return Split(self.real, -self.imag)
