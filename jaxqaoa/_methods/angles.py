"""How a request's terms and qubits take their angles, and which of them always take the same."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._ansatz.channels import Channels
from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics.arrays import Table, pytree, take, take_each
from jaxqaoa._numerics.indexing import classify


@pytree
class TermAngles:
    """`θ = γ w'` for a list of terms. `rows` picks each term's γ, and is None where γ is shared."""

    weights: Table
    rows: Table | None

    def __call__(self, gamma: jax.Array) -> jax.Array:
        """`(entries, points)` to `(terms, points)`."""
        if not len(gamma):
            return jnp.zeros((len(self.weights), gamma.shape[1]), gamma.dtype)
        return jnp.asarray(self.weights)[:, None] * (gamma if self.rows is None else take(gamma, self.rows))

    def at(self, terms: Table) -> "TermAngles":
        return take_each(self, terms)


def term_angles(request: Request) -> TermAngles:
    rows = request.gamma_rows.astype(np.int32) if request.circuit.multi_angle else None
    return TermAngles(request.phase_weights, rows)


def angle_classes(request: Request, factor: float = 1.0) -> tuple[np.ndarray, TermAngles]:
    """Groups the terms that always have equal θ. Class 0 is `θ = 0`."""
    weights, rows = np.append(0.0, request.phase_weights), np.append(0, request.gamma_rows).astype(np.int32)
    if not request.circuit.multi_angle:
        labels, first = classify(weights)
        return labels[1:], TermAngles(factor * weights[first], None)
    labels, first = classify((rows + 1) * (weights != 0))
    return labels[1:], TermAngles(factor * weights[first], rows[first])


def mixes_per_qubit(request: Request) -> bool:
    """Whether any mixer angle is given qubit by qubit."""
    return any(len(shape) > 1 for name, shape in request.circuit.layer_shapes.items() if name != "gamma")


def qubit_classes(request: Request, *keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Groups the qubits that agree in their start, mixer, noise and `keys`; as `classify`."""
    if mixes_per_qubit(request):
        return classify(np.arange(request.qubit_count))
    return classify(
        request.states.omega, request.states.lam, *request.product.axes.T, *request.circuit.noise_rates, *keys
    )


def rotations_of(request: Request, qubits: Any = slice(None)) -> Rotations:
    circuit = request.product
    channels = Channels.of(circuit.noise_rates[:, qubits]) if circuit.noise else None
    return Rotations.of(circuit.mixer, circuit.axes[qubits], channels)
