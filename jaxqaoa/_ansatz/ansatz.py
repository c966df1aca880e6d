"""The ansätze. `p` is the depth, `n` the number of variables and `m` the number of terms."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz import rotations
from jaxqaoa._ansatz.state import ProductState, QubitStates, fit, per_qubit, snapped

Shapes = dict[str, tuple[int, ...]]
_X_AXIS = np.array([1.0, 0.0, 0.0])


class Ansatz:
    """What the methods ask of an ansatz. The defaults describe standard QAOA."""

    depth: int
    multi_angle: bool

    def __post_init__(self) -> None:
        self._set("depth", _checks.integer("depth", self.depth))
        self._set("multi_angle", _checks.flag("multi_angle", self.multi_angle))
        if (state := getattr(self, "initial_state", None)) is not None:
            _checks.instance("initial_state", state, ProductState, "a ProductState or None")

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _angle_shapes(self, qubits: int, terms: int) -> Shapes:
        if self.multi_angle:
            return {"gamma": (self.depth, terms), "beta": (self.depth, qubits)}
        return {"gamma": (self.depth,), "beta": (self.depth,)}

    def _states(self, qubits: int) -> QubitStates:
        return QubitStates.of(getattr(self, "initial_state", None), qubits)

    def _axes(self, qubits: int) -> np.ndarray:
        return np.broadcast_to(_X_AXIS, (qubits, 3))

    def _rotate(self) -> rotations.Rotate:
        return rotations.about_axis

    def _beta_harmonics(self, order: int) -> tuple[int, int]:
        """At depth 1, `<C>` is a Fourier sum in a common β: its base frequency and its highest multiple."""
        return 2, order

    def __repr__(self) -> str:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}  # type: ignore[arg-type]
        shown = {name: value for name, value in fields.items() if value is not None and value is not False}
        listed = (f"{name}={value!r}" if np.isscalar(value) else f"{name}=…" for name, value in shown.items())
        return f"{type(self).__name__}({', '.join(listed)})"


def require_ansatz(value: object) -> None:
    _checks.instance("ansatz", value, Ansatz, "an ansatz, such as jq.ProductMixer()")


@dataclass(frozen=True, eq=False, repr=False)
class ProductMixer(Ansatz):
    """The mixer `exp(-i β r_u·(X, Y, Z))` on each qubit: standard QAOA by default.

    Angles are `gamma (p,)` and `beta (p,)`, or with `multi_angle` `gamma (p, m)` and `beta (p, n)`.
    `axes` is `(3,)` or `(n, 3)`, and is scaled to unit length.
    """

    depth: int = 1
    multi_angle: bool = False
    axes: Any = None
    initial_state: ProductState | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.axes is None:
            return
        axes = _checks.real_array("axes", self.axes)
        if axes.ndim not in (1, 2) or axes.shape[-1] != 3:
            raise ValueError(f"axes must have shape (3,) or (n, 3), got {axes.shape}")
        largest = np.abs(axes).max(axis=-1, keepdims=True)
        if not largest.all():
            row = f" in row {np.argmin(largest)}" if axes.ndim == 2 else ""
            raise ValueError(f"axes must be non-zero vectors, got a zero axis{row}")
        axes = axes / largest
        self._set("axes", _checks.real_array("axes", axes / np.linalg.norm(axes, axis=-1, keepdims=True)))

    def _axes(self, qubits: int) -> np.ndarray:
        axes = _X_AXIS if self.axes is None else snapped(self.axes)
        return np.stack([fit("axes", component, qubits) for component in axes.T], axis=1)


@dataclass(frozen=True, eq=False, repr=False)
class WarmStart(Ansatz):
    """Starts from `R_Y(θ_u)|0>` and mixes about `(-sin θ_u, 0, -cos θ_u)` (Egger, Mareček and Woerner).

    Angles are those of `ProductMixer`.
    """

    theta: Any
    depth: int = 1
    multi_angle: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("theta", per_qubit("theta", self.theta))

    @classmethod
    def from_relaxation(
        cls, x: Any, epsilon: float, depth: int = 1, multi_angle: bool = False
    ) -> "WarmStart":
        """Clips a relaxed solution `x` to `[ε, 1 - ε]`, and sets `θ = 2 arcsin √x`."""
        x, epsilon = per_qubit("x", x), _checks.real("epsilon", epsilon)
        if not 0 <= epsilon <= 0.5:
            raise ValueError(f"epsilon must lie in [0, 0.5], got {epsilon}")
        return cls(2 * np.arcsin(np.sqrt(np.clip(x, epsilon, 1 - epsilon))), depth, multi_angle)

    def _states(self, qubits: int) -> QubitStates:
        return QubitStates(fit("theta", self.theta, qubits), np.zeros(qubits))

    def _axes(self, qubits: int) -> np.ndarray:
        theta = fit("theta", self.theta, qubits)
        return snapped(np.stack([-np.sin(theta), np.zeros(qubits), -np.cos(theta)], axis=1))


@dataclass(frozen=True, eq=False, repr=False)
class FreeAxis(Ansatz):
    """The angles of `ProductMixer`, and a trained `theta (p, n)` for the axes `(cos θ, -sin θ, 0)`."""

    depth: int = 1
    multi_angle: bool = False

    def _angle_shapes(self, qubits: int, terms: int) -> Shapes:
        return super()._angle_shapes(qubits, terms) | {"theta": (self.depth, qubits)}

    def _rotate(self) -> rotations.Rotate:
        return rotations.about_trained_axis


@dataclass(frozen=True, eq=False, repr=False)
class XQAOA(Ansatz):
    """The mixer `exp(-iαY) exp(-iβX)` on each qubit, with `gamma (p, m)` (Vijendran et al.).

    `"x=y"` has `beta (p, n)` and ties `α = β`; `"xy"` adds `alpha (p, n)`; `"y"` has `alpha` and no `beta`.
    """

    depth: int = 1
    mixer: str = "x=y"
    multi_angle: bool = dataclasses.field(default=True, init=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        _checks.choice("mixer", self.mixer, ("x=y", "xy", "y"))

    def _angle_shapes(self, qubits: int, terms: int) -> Shapes:
        names = {"x=y": ["beta"], "xy": ["beta", "alpha"], "y": ["alpha"]}[self.mixer]
        return {"gamma": (self.depth, terms), **dict.fromkeys(names, (self.depth, qubits))}

    def _rotate(self) -> rotations.Rotate:
        return rotations.about_y if self.mixer == "y" else rotations.about_x_then_y

    def _beta_harmonics(self, order: int) -> tuple[int, int]:
        return 2, order * (2 if self.mixer == "x=y" else 1)


@dataclass(frozen=True, eq=False, repr=False)
class GroverMixer(Ansatz):
    """The mixer `exp(-i β |Ω><Ω|)`, where `|Ω>` is also the initial state.

    Angles are `gamma (p,)`, or `(p, m)` with `multi_angle`, and `beta (p,)`.
    """

    depth: int = 1
    multi_angle: bool = False
    initial_state: ProductState | None = None

    def _angle_shapes(self, qubits: int, terms: int) -> Shapes:
        return super()._angle_shapes(qubits, terms) | {"beta": (self.depth,)}

    def _beta_harmonics(self, order: int) -> tuple[int, int]:
        return 1, 1
