"""A cone as a tensor network, and the contraction of many cones of one shape side by side.

Each qubit has one bit for each phase layer in the ket and in the bra, up to its last mixer. From there on
the two share one bit, because the remaining gates cancel.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.contraction.program import Programs, contract, parities
from jaxqaoa._methods.light_cone.cones import Shape
from jaxqaoa._methods.protocol import Angles, TermAngles
from jaxqaoa._numerics.arrays import Table, materialize, matmul, pytree, take
from jaxqaoa._numerics.trig import cis


class GateTable(NamedTuple):
    """The layout of the table that all cones read: the ket's gates, their conjugates, and the observables.

    Gates are the initial amplitudes, and then for each layer the mixers and the phases.
    """

    depth: int
    qubit_classes: int
    angle_classes: int

    def layer_start(self, layer: int) -> int:
        return 2 * self.qubit_classes + layer * (4 * self.qubit_classes + 2 * self.angle_classes)

    def network(self, shape: Shape) -> tuple[list[Scope], list[tuple[int, int, int, np.ndarray]]]:
        """Each tensor's bits, and `(start, stride, slot, within)` for its entries.

        They stand in the table at `start + stride × cone[slot] + within`, where `cone` holds a cone's
        classes and then the start of its observable.
        """

        def bit(qubit: int, layer: int, side: int) -> int:
            own = 1 + 2 * layer + side if layer < shape.reach[qubit] else 0
            return qubit * (2 * self.depth + 1) + own

        scopes: list[Scope] = []
        sources: list[tuple[int, int, int, np.ndarray]] = []
        count = len(shape.reach)
        for side in (0, 1):
            start = side * self.layer_start(self.depth)
            for qubit, reach in enumerate(shape.reach):
                scopes.append((bit(qubit, 0, side),))
                sources.append((start, 2, qubit, np.arange(2)))
                for layer in range(reach):
                    scopes.append((bit(qubit, layer, side), bit(qubit, layer + 1, side)))
                    sources.append((start + self.layer_start(layer), 4, qubit, np.arange(4)))
            for index, term in enumerate(shape.terms):
                for layer in range(max(shape.reach[qubit] for qubit in term)):
                    scopes.append(tuple(bit(qubit, layer, side) for qubit in term))
                    phases = start + self.layer_start(layer) + 4 * self.qubit_classes
                    sources.append((phases, 2, count + index, parities(len(term))))
        scopes.append(tuple(bit(qubit, self.depth, 0) for qubit in range(shape.roots)))
        sources.append(
            (2 * self.layer_start(self.depth), 1, count + len(shape.terms), np.arange(2**shape.roots))
        )
        return scopes, sources


@pytree
class ConeGroup:
    """Shapes of like size, one program each. A job runs one program on several cones."""

    programs: Programs
    slopes: Programs
    # `(program, 3, input entries)`: each entry's start, stride and slot.
    sources: Table
    job_programs: Table
    # `(job, slot, cone)`.
    job_cones: Table

    def __call__(self, table: jax.Array) -> jax.Array:
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def run(job: tuple) -> jax.Array:
            program, cones = job
            start, stride, slot = self.sources[program]
            inputs = take(table, start[:, None] + stride[:, None] * take(cones, slot))
            return contract(self.programs, self.slopes, program, inputs.reshape(len(inputs), -1)).real

        return lax.map(run, (self.job_programs, self.job_cones)).reshape(-1, table.shape[1])


@pytree
class LightCone:
    amplitudes: Table
    rotations: Rotations
    theta: TermAngles
    observables: Table
    groups: tuple[ConeGroup, ...]
    # Either each cone's weight in `<C>`, or each observed term's cone.
    weights: Table | None
    outputs: Table | None

    def __call__(self, angles: Angles) -> jax.Array:
        lanes = angles["gamma"].shape[-1]

        def gates(layer: Angles) -> jax.Array:
            phases = cis(-self.theta(layer["gamma"]))
            parts = (
                self.rotations.matrices(layer, len(self.amplitudes)),
                jnp.stack([phases, phases.conj()], axis=1),
            )
            return jnp.concatenate([part.reshape(-1, lanes) for part in parts])

        def in_lanes(constants: Table) -> jax.Array:
            return jnp.broadcast_to(constants.reshape(-1, 1), (constants.size, lanes))

        ket = materialize(
            jnp.concatenate([in_lanes(self.amplitudes), jax.vmap(gates)(angles).reshape(-1, lanes)])
        )
        table = materialize(jnp.concatenate([ket, ket.conj(), in_lanes(self.observables)]))
        values = jnp.concatenate([group(table) for group in self.groups])
        return take(values, self.outputs) if self.weights is None else matmul(self.weights, values)
