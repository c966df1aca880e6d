"""Evolves a density matrix, a `Split` of `(kets, bras, points)`. Bit `k` of an index is qubit `k`."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxqaoa._ansatz.channels import Channels
from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.angles import TermAngles
from jaxqaoa._methods.protocol.kernel import Angles, Kernel
from jaxqaoa._methods.statevector.listed import Mixer
from jaxqaoa._methods.sums import LevelSums
from jaxqaoa._numerics.arrays import Table, entry, materialize, matmul, pytree, static
from jaxqaoa._numerics.split import Part, Split
from jaxqaoa._numerics.trig import sincos

# A product mixer rotates this many qubits in one matrix product.
QUBITS_PER_GATE = 4


def _reshaped(tree: Any, *shape: int) -> Any:
    return jax.tree.map(lambda x: x.reshape(shape), tree)


def _pure(amplitudes: Split) -> Split:
    """The density matrix of pure states, which are given as `(states, points)`."""
    return entry(amplitudes, (slice(None), None)) * entry(amplitudes, None).conj()


def _of_qubit(values: Part, qubit: int, count: int) -> jax.Array:
    return (jnp.zeros((count, 1)) + values)[qubit, 0]


def _after_noise(channels: Channels, count: int, matrix: jax.Array) -> jax.Array:
    """The real or the imaginary part. Each entry mixes with the one whose bit is flipped in ket and bra."""
    shape, transitions = matrix.shape, [[channels.transition(new, old) for old in (0, 1)] for new in (0, 1)]
    for qubit in range(count):
        (stays, falls), (rises, remains), (coherence,) = (
            [_of_qubit(x, qubit, count) for x in row] for row in (*transitions, [channels.transverse])
        )
        own, flipped = jnp.array([[[stays, coherence], [coherence, remains]], [[falls, 0], [0, rises]]])[
            :, :, None, :, None
        ]
        parts = matrix.reshape(-1, 2, 2 ** (count - 1), 2, 2**qubit * shape[-1])
        matrix = materialize(own * parts + flipped * parts[:, ::-1, :, ::-1])
    return matrix.reshape(shape)


def _kronecker(high: jax.Array, low: jax.Array) -> jax.Array:
    return (high[:, None, :, None] * low[:, None]).reshape(len(high) * len(low), len(high) * len(low), -1)


def _rotated(gates: jax.Array, matrix: Split) -> Split:
    """Each product takes the highest bits and makes them the lowest, so all end in their own places."""
    shape, gates = matrix.real.shape, gates[::-1]
    groups = [
        functools.reduce(_kronecker, gates[k : k + QUBITS_PER_GATE])
        for k in range(0, len(gates), QUBITS_PER_GATE)
    ]
    times = functools.partial(jnp.einsum, "por,nop->prn", precision="highest")
    real, imag = (jnp.moveaxis(x, -1, 0) for x in (matrix.real, matrix.imag))
    for gate in (*groups, *map(jnp.conj, groups)):
        real, imag = _reshaped((real, imag), shape[-1], len(gate), -1)
        real, imag = (
            times(real, gate.real) - times(imag, gate.imag),
            times(real, gate.imag) + times(imag, gate.real),
        )
    return _reshaped(Split(real.reshape(shape[-1], -1).T, imag.reshape(shape[-1], -1).T), *shape)


@jax.custom_vjp
def _mixed(mixer: Mixer, initial: Table, beta: jax.Array, columns: Split) -> Split:
    """The reverse pass undoes the mixer, and so keeps no matrix for each of its gates."""
    return mixer.apply(initial, beta, columns)


def _mixed_forwards(mixer: Mixer, initial: Table, beta: jax.Array, columns: Split) -> tuple:
    after = mixer.apply(initial, beta, columns)
    return after, (mixer, initial, beta, after)


def _mixed_backwards(saved: tuple, cotangent: Split) -> tuple:
    mixer, initial, beta, after = saved
    (_, before), slopes = mixer.undo(initial, beta, (after, cotangent))
    return None, None, slopes, before


_mixed.defvjp(_mixed_forwards, _mixed_backwards)


@pytree
class DensityMatrix(Kernel):
    initial: Split
    # The phase is `diagonals (states, terms)` times the terms' angles.
    diagonals: Table
    theta: TermAngles
    channels: Channels | None
    # The state vector's own mixers act on each column.
    mixer: Rotations | Mixer
    # `(states,)` or `(outputs, states)`. With neither these nor `sums`, the result is the probabilities.
    observables: Table | None
    sums: LevelSums | None
    costs: Table | None
    qubit_count: int = static()

    def _layer(self, matrix: Split, layer: Angles) -> tuple[Split, None]:
        sine, cosine = materialize(sincos(matmul(self.diagonals, self.theta(layer["gamma"]))))
        matrix, shape = materialize(matrix * _pure(Split(cosine, -sine))), matrix.real.shape
        if self.channels is not None:
            matrix = jax.tree.map(functools.partial(_after_noise, self.channels, self.qubit_count), matrix)
        if isinstance(self.mixer, Rotations):
            return _rotated(self.mixer.matrices(layer, self.qubit_count), matrix), None
        # `U ρ U†` is `U (U ρ)†`.
        for _ in range(2):
            columns = _reshaped(jax.tree.map(lambda x: x.swapaxes(0, 1), matrix).conj(), shape[0], -1)
            matrix = _reshaped(
                _mixed(self.mixer, self.initial.real, jnp.tile(layer["beta"][0], shape[1]), columns), *shape
            )
        return matrix, None

    def _probabilities(self, angles: Angles) -> jax.Array:
        """The probabilities of the bits that are measured."""
        count, points = self.qubit_count, angles["gamma"].shape[-1]
        start = _pure(jax.tree.map(lambda x: jnp.broadcast_to(x[:, None], (2**count, points)), self.initial))
        matrix = lax.scan(jax.checkpoint(self._layer, prevent_cse=False), start, angles)[0]
        probabilities = matrix.real.reshape(-1, points)[:: 2**count + 1]
        for qubit in range(count if self.channels else 0):
            assert self.channels is not None
            parts, flips = (
                probabilities.reshape(-1, 2, 2**qubit * points),
                (1 - _of_qubit(self.channels.contrast, qubit, count)) / 2,
            )
            probabilities = materialize((1 - flips) * parts + flips * parts[:, ::-1])
        return jnp.reshape(probabilities, (-1, points))

    def __call__(self, angles: Angles) -> jax.Array:
        probabilities = self._probabilities(angles)
        if self.observables is not None:
            return matmul(self.observables, probabilities)
        # Rounding may leave one just below zero.
        probabilities = jnp.maximum(probabilities, 0)
        return probabilities if self.sums is None else self.sums(probabilities)
