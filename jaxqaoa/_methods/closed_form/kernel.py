"""The formulas.

The phase layer fixes the Pauli expectations `ξ^P_u` and `ξ^{PQ}_uv`; the mixer turns `Z_u` into `a_u·σ`.
So `<Z_u> = Σ a^P_u ξ^P_u` and `<Z_u Z_v> = Σ a^P_u a^Q_v ξ^{PQ}_uv`, and γ and β separate.
Noise acts on the `ξ` alone: it scales each Pauli, and damping adds some of the identity to `Z`.
"""

import functools
import math
from typing import Any

import jax
import jax.numpy as jnp

from jaxqaoa._ansatz.channels import Channels
from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.angles import (
    TermAngles,
)
from jaxqaoa._methods.closed_form.layout import Layout, Phases
from jaxqaoa._methods.protocol.kernel import (
    Angles,
    Kernel,
    ReadoutFunction,
    angles_of,
    read,
    value_and_gradient,
)
from jaxqaoa._numerics.arrays import Table, forward_differentiated, materialize, matmul, pytree, static, take
from jaxqaoa._numerics.split import ZERO, Split
from jaxqaoa._numerics.trig import sincos
from jaxqaoa._runtime.stages import Run

Paulis = dict[str, Table]


def _rows(tree: Any, rows: Table) -> Any:
    """Per-class values at `rows`. A table of one row holds for every class."""
    return jax.tree.map(lambda table: table if len(table) == 1 else take(table, rows), tree)


@pytree
class TermClasses:
    """Fields, or edges of one kind, one for each class of equal surroundings."""

    qubits: tuple[Table, ...]
    angle: Table
    lookups: tuple[Table, ...]
    weights: Table


@pytree
class ClosedForm(Kernel):
    doubled_angles: TermAngles
    layout: Layout
    groups: tuple[TermClasses, ...]
    # By qubit class: the mixer, `z = cos ω`, `sin ω exp(iλ)`, and the field's angle class.
    rotations: Rotations
    bias: Table
    transverse: Split
    field_angle: Table | None
    # The class of each observed term, or None for their weighted sum.
    outputs: Table | None
    # With one `a` for all qubits, the sums over terms come first and do not depend on β.
    sums_first: bool = static()

    @property
    def separates_beta(self) -> bool:
        return True

    def gradients(self, run: Run, readout: ReadoutFunction, inputs: Angles) -> tuple[jax.Array, Angles]:
        return value_and_gradient(lambda x: read(readout, self(angles_of(x), reversibly=True), x), inputs)

    def __call__(self, angles: Angles, reversibly: bool = False) -> jax.Array:
        layer = {name: values[0] for name, values in angles.items()}
        gamma = layer["gamma"]
        if self.doubled_angles.rows is None:
            paulis = _paulis_of_shared_angle(self, gamma[0])
        else:
            paulis = self.paulis(gamma, reversibly)
        axis = materialize(self.rotations.measured_axis(layer))
        values = []
        for group, expectations in zip(self.groups, paulis):
            axes = [_rows(axis, qubits) for qubits in group.qubits]
            value = jnp.zeros((1 if self.sums_first else len(group.weights), gamma.shape[-1]), gamma.dtype)
            for letters, expectation in expectations.items():
                for letter, at_qubit in zip(letters, axes):
                    expectation = expectation * at_qubit[letter]
                value = value + expectation
            values.append(value)
        if self.outputs is not None:
            return take(materialize(jnp.concatenate(values)), self.outputs)
        if self.sums_first:
            return sum(values[1:], values[0])[0]
        return functools.reduce(jnp.add, [matmul(group.weights, x) for group, x in zip(self.groups, values)])

    def paulis(self, gamma: jax.Array, reversibly: bool = False) -> list[Paulis]:
        """`ξ` of each group, by Pauli letters."""
        sine, cosine = materialize(sincos(self.doubled_angles(gamma)))
        transverse = self.transverse
        if self.field_angle is not None:
            field = Split(take(cosine, self.field_angle), take(sine, self.field_angle))
            transverse = materialize(transverse * field)
        phases = Phases(sine, cosine, lambda classes: self.doubled_angles.at(classes)(gamma), reversibly)
        products = self.layout.products(phases, [group.lookups for group in self.groups])
        results, is_damped = [], self.rotations.has_damping
        for group, found in zip(self.groups, products):
            ends = [_rows((self.bias, transverse), qubits) for qubits in group.qubits]
            if len(ends) == 1:
                ((bias, rotated),) = ends
                rotated = rotated * found[0]
                paulis = {"X": rotated.real, "Y": rotated.imag, "Z": bias} | ({"I": 1.0} if is_damped else {})
            else:
                edge = ends, take(sine, group.angle), take(cosine, group.angle), found
                paulis = _edge_paulis(*edge) | (_beside_identity(*edge) if is_damped else {})
            if self.rotations.channels is not None:
                paulis = _after_noise(
                    paulis, [_rows(self.rotations.channels, qubits) for qubits in group.qubits]
                )
            paulis = jax.tree.map(
                functools.partial(jnp.broadcast_to, shape=(len(group.weights), gamma.shape[-1])), paulis
            )
            results.append(_summed(paulis, group.weights) if self.sums_first else paulis)
        return results


@forward_differentiated
def _paulis_of_shared_angle(kernel: ClosedForm, gamma: jax.Array) -> list[Paulis]:
    return kernel.paulis(gamma[None])


def _edge_paulis(ends: list, sine: jax.Array, cosine: jax.Array, products: tuple[Split, ...]) -> Paulis:
    (bias_u, transverse_u), (bias_v, transverse_v) = ends
    at_u, at_v = transverse_u * products[0], transverse_v * products[1]
    u_with_z, v_with_z = at_u * Split(bias_v * cosine, sine), at_v * Split(bias_u * cosine, sine)
    paulis = {"ZZ": bias_u * bias_v}
    paulis |= {"XZ": u_with_z.real, "YZ": u_with_z.imag, "ZX": v_with_z.real, "ZY": v_with_z.imag}
    if len(products) == 2:
        # Without a common neighbour the two ends are independent.
        parts_u, parts_v = ({"X": end.real, "Y": end.imag} for end in (at_u, at_v))
        return paulis | {p + q: parts_u[p] * parts_v[q] for p in "XY" for q in "XY"}
    plus = transverse_u * transverse_v * products[2]
    minus = transverse_u * transverse_v.conj() * products[3]
    return paulis | {
        "XX": 0.5 * (minus.real + plus.real),
        "YY": 0.5 * (minus.real - plus.real),
        "XY": 0.5 * (plus.imag - minus.imag),
        "YX": 0.5 * (plus.imag + minus.imag),
    }


def _beside_identity(ends: list, sine: jax.Array, cosine: jax.Array, products: tuple[Split, ...]) -> Paulis:
    paulis: dict[str, Any] = {"II": 1.0}
    for pattern, (bias, transverse), (other_bias, _), others in zip(
        ("{}I", "I{}"), ends, ends[::-1], products
    ):
        alone = transverse * others * Split(cosine, other_bias * sine)
        paulis |= {pattern.format(name): x for name, x in zip("XYZ", (alone.real, alone.imag, bias))}
    return paulis


def _after_noise(paulis: Paulis, ends: list[Channels]) -> Paulis:
    scales = [{"X": x.transverse, "Y": x.transverse, "Z": x.longitudinal, "I": x.shift} for x in ends]
    found: Paulis = {}
    for letters, values in paulis.items():
        scale = math.prod(end.contrast * own[letter] for end, own, letter in zip(ends, scales, letters))
        key = letters.replace("I", "Z")
        found[key] = found.get(key, ZERO) + materialize(scale) * values
    return found


def _summed(paulis: Paulis, weights: Table) -> Paulis:
    merged: Paulis = {}
    for letters, values in paulis.items():
        key = "".join(sorted(letters))
        merged[key] = merged.get(key, ZERO) + values
    return jax.tree.map(lambda x: matmul(weights, x)[None], merged)
