"""Standard and multi-angle QAOA, about any fixed axes and from any product state."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.amplitudes import State
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.product import ProductCircuit
from jaxqaoa._ansatz.schedules import Schedule
from jaxqaoa._ansatz.state import ProductState
from jaxqaoa._errors import InputError
from jaxqaoa._problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class ProductMixer(Ansatz):
    """The mixer `exp(-i β r_u·(X, Y, Z))` on each qubit. With its defaults, this is standard QAOA.

    The angles `gamma` and `beta` have the shape `(p,)`. With `multi_angle`, `gamma` has the shape `(p, m)`,
    and `beta` has `(p, n)`.

    Args:
        depth: The number of layers `p`.
        multi_angle: Whether each of the `m` terms has its own γ, and each of the `n` qubits its own β.
        axes: The axes `r`, of shape `(3,)` or `(n, 3)`. They are scaled to unit length. The default is X.
        initial_state: A `ProductState` or a `State`. The default is the uniform superposition.
        schedule: A `LinearRamp` or `Fourier` schedule. `gamma` and `beta` are then its parameters.

    >>> problem = jq.maxcut(nx.cycle_graph(8))
    >>> jq.compile(problem, jq.ProductMixer(depth=3)).angle_shapes
    {'gamma': (3,), 'beta': (3,)}
    """

    depth: int = 1
    multi_angle: bool = False
    axes: ArrayLike | None = None
    initial_state: ProductState | State | None = None
    schedule: Schedule | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.axes is None:
            return
        axes = _checks.real_array("axes", self.axes)
        if axes.ndim not in (1, 2) or axes.shape[-1] != 3:
            raise InputError(f"axes must have shape (3,) or (n, 3), got {axes.shape}")
        largest = np.abs(axes).max(axis=-1, keepdims=True)
        if not largest.all():
            row = f" in row {np.argmin(largest)}" if axes.ndim == 2 else ""
            raise InputError(f"axes must be non-zero vectors, got a zero axis{row}")
        axes = axes / largest
        self._set("axes", _checks.real_array("axes", axes / np.linalg.norm(axes, axis=-1, keepdims=True)))

    def _on(self, problem: Problem) -> ProductCircuit:
        return ProductCircuit(problem, self)
