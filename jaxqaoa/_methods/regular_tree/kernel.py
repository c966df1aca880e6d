"""Standard QAOA on the regular hypertree, where one message per round serves every branch.

A qubit's history is its spin in each layer, in the ket and in the bra. Terms couple the products of
histories, so they act by multiplication on the Walsh-Hadamard transform `W(S)`, for sets `S` of such spins.
The last spin is shared by ket and bra, and has the highest bit. Unless there is damping, flipping all spins
changes nothing, so that spin is held at +1, and a set includes it wherever it would otherwise be odd.

Messages are close to 1 and raised to high powers, so they are carried as their difference from 1.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.protocol.kernel import Angles, Kernel
from jaxqaoa._methods.transforms import walsh_hadamard
from jaxqaoa._numerics.arrays import Table, entry, materialize, matmul, pytree, static
from jaxqaoa._numerics.split import Split
from jaxqaoa._numerics.trig import sincos


def _outer(high: Split, low: Split) -> Split:
    product = jax.tree.map(lambda x: x[:, :, None], high) * jax.tree.map(lambda x: x[:, None], low)
    return materialize(jax.tree.map(lambda x: x.reshape(len(x), -1), product))


def _in_ket_and_bra(sine: jax.Array, cosine: jax.Array) -> Split:
    """`(cos, -i sin)` in the ket times its conjugate in the bra, as `(points, 4)`."""
    both, zero = sine * cosine, 0 * sine
    return Split(jnp.stack([cosine**2, zero, zero, sine**2], 1), jnp.stack([zero, both, -both, zero], 1))


def _history_weights(mixers: Split, last_spins: int) -> Split:
    """The weight of each history, for one or two values of the last spin. With one, they are doubled. Later
    layers have the higher bits.

    `mixers` are the superoperators, as `(points, layers, 4, 4)`.
    """
    points, layers = mixers.real.shape[:2]
    weights = Split(jnp.full((points, 4), 1 / last_spins, mixers.real.dtype))
    for layer in range(layers):
        mixer = entry(mixers, np.s_[:, layer, :: 3 if layer == layers - 1 else 1, :, None])
        mixer = entry(mixer, np.s_[:, : last_spins if layer == layers - 1 else 4])
        weights = mixer * jax.tree.map(lambda x: x.reshape(points, 1, 4, -1), weights)
        weights = materialize(jax.tree.map(lambda x: x.reshape(points, -1), weights))
    return weights


def _power(base: Split, digits: Table, less_one: bool) -> Split:
    """Raises to the power with these binary digits, highest first.

    With `less_one`, the input and the output are both differences from 1.
    """

    def times(a: Split, b: Split) -> Split:
        return a * b + a + b if less_one else a * b

    one = Split(jnp.full_like(base.real, 1 - less_one), jnp.zeros_like(base.real))

    def step(result: Split, digit: jax.Array) -> tuple[Split, None]:
        return times(
            times(result, result), jax.tree.map(functools.partial(jnp.where, digit), base, one)
        ), None

    return lax.scan(jax.checkpoint(step), one, digits)[0]


def digits_of(number: int) -> np.ndarray:
    """The binary digits, padded to one of a few lengths so that degrees and orders share their programs."""
    length = 3 if number < 8 else 4 * -(-number.bit_length() // 4)
    return np.array([bool(number >> place & 1) for place in reversed(range(length))])


@pytree
class RegularTree(Kernel):
    # The binary digits of `degree - 1`, or None for an infinite degree, and those of `order - 1`.
    branching: Table | None
    others: Table
    # The value is this multiple of `<Z_e>`, or of its leading order at infinite degree.
    scale: Table
    # θ for γ = 1.
    weight: Table
    rotations: Rotations
    depth: int = static()

    def __call__(self, angles: Angles) -> jax.Array:
        theta, is_damped = self.weight * angles["gamma"][:, 0], self.rotations.has_damping
        points, each = (
            theta.shape[1],
            jax.vmap(lambda layer: self.rotations.superoperators(layer, 1)[0])(angles),
        )
        mixers = materialize(jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), Split(each.real, each.imag)))
        kernel = Split(jnp.ones((points, 1), theta.dtype), jnp.zeros((points, 1), theta.dtype))
        transform = jax.tree.map(lambda x: jnp.pad(x, ((0, 0), (0, int(is_damped)))), kernel)
        # `Π cos² θ - 1`, or its leading order.
        constant = jnp.zeros(points, theta.dtype)
        for layer in range(self.depth):
            sine, cosine = (
                (theta[layer], 1 + 0 * theta[layer]) if self.branching is None else sincos(theta[layer])
            )
            constant = constant - sine**2 * (1 if self.branching is None else 1 + constant)
            kernel = _outer(_in_ket_and_bra(sine, cosine), kernel)
            transform = jax.checkpoint(RegularTree.next_round)(
                self, transform, kernel, constant, entry(mixers, np.s_[:, : layer + 1])
            )
        # The sets that hold the last spin.
        transform, sizes = entry(transform, np.s_[:, -(4**self.depth) :]), _set_sizes(kernel)
        is_counted = sizes == 1 if self.branching is None else is_damped | (sizes % 2 == 1)
        terms = (kernel * transform * _power(transform, self.others, False)).real
        return matmul(terms, is_counted.astype(theta.dtype)) * self.scale

    def next_round(self, transform: Split, kernel: Split, constant: jax.Array, mixers: Split) -> Split:
        sizes, others = _set_sizes(kernel), _power(transform, self.others, False)
        is_damped = self.rotations.has_damping
        is_counted = sizes == 2 if self.branching is None else (is_damped | (sizes % 2 == 0)) & (sizes > 0)

        def in_ket_and_bra(x: jax.Array) -> jax.Array:
            """The last spin occurs in both, so a set contains it if it contains exactly one of the two
            copies.
            """
            return jnp.hstack([x, jnp.roll(x, x.shape[1] // 2, 1)]) if is_damped else jnp.tile(x, (1, 4))

        terms = kernel * jax.tree.map(in_ket_and_bra, others)
        message = walsh_hadamard(jax.tree.map(lambda x: jnp.where(is_counted, x, 0), terms))
        message = Split(message.real + constant[:, None], message.imag)
        weights = _history_weights(mixers, 1 + is_damped)
        if self.branching is None:
            size, (sine, cosine) = jnp.exp(message.real), sincos(message.imag)
            weighted = weights * Split(size * cosine, size * sine)
        else:
            weighted = weights + weights * jax.tree.map(
                lambda x: jnp.tile(x, (1, 1 + is_damped)), _power(message, self.branching, True)
            )
        found = walsh_hadamard(weighted)
        # The entry of the empty set is the norm. Its rounding error would grow by the degree in every round.
        is_empty = _set_sizes(found) == 0
        return materialize(Split(jnp.where(is_empty, 1, found.real), jnp.where(is_empty, 0, found.imag)))


def _set_sizes(values: Split) -> jax.Array:
    return lax.population_count(jnp.arange(values.real.shape[1], dtype=np.int32))
