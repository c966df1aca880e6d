"""Initial product states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._errors import InputError


def per_qubit(name: str, values: Any) -> np.ndarray:
    array = _checks.real_array(name, values)
    if array.ndim > 1:
        raise InputError(f"{name} must be a number or have shape (n,), got shape {array.shape}")
    return array


def fit(name: str, values: ArrayLike | None, count: int) -> np.ndarray:
    """Broadcasts the values to one per qubit."""
    values = np.asarray(values)
    if values.shape not in ((), (count,)):
        raise InputError(f"{name} must have one entry for each of the {count} variables, got {len(values)}")
    return np.broadcast_to(values, (count,))


def snapped(values: np.ndarray) -> np.ndarray:
    """Rounds numbers such as `cos(π/2)` to zero, which lets kernels skip the parts that vanish."""
    return np.where(np.abs(values) < 2e-16, 0.0, values)


@dataclass(frozen=True, eq=False)
class ProductState:
    """The initial state `⊗ R_Z(λ_u) R_Y(ω_u)|0>`.

    Args:
        omega: The polar angle, as one number or one per qubit. `π/2` gives `|+>`, and `π` gives `|1>`.
        lam: The azimuth, as one number or one per qubit. The default is zero.

    >>> ansatz = jq.ProductMixer(initial_state=jq.ProductState([0, np.pi]))
    >>> round(float(jq.compile(jq.maxcut(nx.path_graph(2)), ansatz).expectation({"gamma": 0, "beta": 0})), 9)
    1.0
    """

    omega: ArrayLike
    lam: ArrayLike | None = None

    def __post_init__(self) -> None:
        omega, lam = per_qubit("omega", self.omega), per_qubit("lam", 0.0 if self.lam is None else self.lam)
        if omega.ndim and lam.ndim and omega.shape != lam.shape:
            raise InputError(f"lam must have the shape of omega, {omega.shape}, got {lam.shape}")
        object.__setattr__(self, "omega", omega)
        object.__setattr__(self, "lam", lam)


@dataclass(frozen=True, eq=False)
class QubitStates:
    """A product state laid out over the qubits of one problem."""

    omega: np.ndarray
    lam: np.ndarray

    @classmethod
    def of(cls, state: ProductState | None, count: int) -> QubitStates:
        if state is None:
            state = ProductState(np.pi / 2)
        return cls(
            fit("the initial state's omega", state.omega, count),
            fit("the initial state's lam", state.lam, count),
        )

    @property
    def bias(self) -> np.ndarray:
        """`<Z_u>`."""
        return snapped(np.cos(self.omega))

    @property
    def amplitudes(self) -> np.ndarray:
        """`(n, 2)`, up to a global phase."""
        return np.stack([np.cos(self.omega / 2), np.exp(1j * self.lam) * np.sin(self.omega / 2)], axis=1)

    @property
    def probabilities(self) -> np.ndarray:
        """`(n, 2)`, exactly one half where there is no bias."""
        return np.where(self.bias[:, None] == 0, 0.5, snapped(np.abs(self.amplitudes)) ** 2)
