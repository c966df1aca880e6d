"""Standard QAOA on the regular hypertree, where one message a round serves every branch.

A qubit's history is its spin in each layer, in the ket and in the bra. Terms couple the products of
histories, so they act by multiplication on the Walsh-Hadamard transform `W(S)`, for sets `S` of such spins.
Flipping all spins changes nothing, so the last spin, which ket and bra share, is held at +1.

Messages are close to 1 and raised to high powers, so they are carried as their difference from 1.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.protocol.kernel import Angles, Kernel
from jaxqaoa._methods.transforms import walsh_hadamard
from jaxqaoa._numerics.arrays import Table, materialize, matmul, pytree, static
from jaxqaoa._numerics.split import Split
from jaxqaoa._numerics.trig import sincos


def _outer(high: Split, low: Split) -> Split:
    product = jax.tree.map(lambda x: x[:, :, None], high) * jax.tree.map(lambda x: x[:, None], low)
    return materialize(jax.tree.map(lambda x: x.reshape(len(x), -1), product))


def _in_ket_and_bra(sine: jax.Array, cosine: jax.Array) -> Split:
    """`(cos, -i sin)` in the ket times its conjugate in the bra, as `(points, 4)`."""
    both, zero = sine * cosine, 0 * sine
    return Split(jnp.stack([cosine**2, zero, zero, sine**2], 1), jnp.stack([zero, both, -both, zero], 1))


def _history_weights(betas: jax.Array) -> Split:
    """Twice the weight that the mixers give each history. Later layers have the higher bits."""
    histories = jnp.arange(4 ** len(betas), dtype=np.int32)
    flips, (sines, cosines) = histories ^ (histories >> 2), materialize(sincos(betas))
    size = jnp.ones((), betas.dtype)
    for place in range(2 * len(betas)):
        size = size * jnp.where(flips >> place & 1, sines[place // 2, :, None], cosines[place // 2, :, None])
    # Each flip brings -i in the ket, and i in the bra.
    turns = (lax.population_count(flips & 0x15555555) - lax.population_count(flips & 0x2AAAAAAA)) % 4
    size = materialize(jnp.where(turns < 2, size, -size))
    return Split(jnp.where(turns % 2, 0, size), jnp.where(turns % 2, size, 0))


def _power(base: Split, digits: Table, less_one: bool) -> Split:
    """To the power with these binary digits, highest first. With `less_one`, of numbers less one."""

    def times(a: Split, b: Split) -> Split:
        return a * b + a + b if less_one else a * b

    one = Split(jnp.full_like(base.real, 1 - less_one), jnp.zeros_like(base.real))

    def step(result: Split, digit: jax.Array) -> tuple[Split, None]:
        return times(
            times(result, result), jax.tree.map(functools.partial(jnp.where, digit), base, one)
        ), None

    return lax.scan(jax.checkpoint(step), one, digits)[0]


def digits_of(number: int) -> np.ndarray:
    """Padded to a few lengths, so that degrees and orders share their programs."""
    length = 3 if number < 8 else 4 * -(-number.bit_length() // 4)
    return np.array([bool(number >> place & 1) for place in reversed(range(length))])


@pytree
class RegularTree(Kernel):
    # The binary digits of the degree less one, or None where it is infinite; and of the order less one.
    branching: Table | None
    others: Table
    # The value is this multiple of `<Z_e>`, or of its leading order at infinite degree.
    scale: Table
    # θ for γ = 1.
    weight: Table
    depth: int = static()

    def __call__(self, angles: Angles) -> jax.Array:
        theta, beta = self.weight * angles["gamma"][:, 0], angles["beta"][:, 0]
        points = theta.shape[1]
        transform = Split(jnp.ones((points, 1), theta.dtype), jnp.zeros((points, 1), theta.dtype))
        kernel = transform
        # `Π cos² θ - 1`, or its leading order.
        constant = jnp.zeros(points, theta.dtype)
        for layer in range(self.depth):
            sine, cosine = (
                (theta[layer], 1 + 0 * theta[layer]) if self.branching is None else sincos(theta[layer])
            )
            constant = constant - sine**2 * (1 if self.branching is None else 1 + constant)
            kernel = _outer(_in_ket_and_bra(sine, cosine), kernel)
            transform = jax.checkpoint(RegularTree.next_round)(
                self, transform, kernel, constant, beta[: layer + 1]
            )
        sizes = _set_sizes(transform)
        is_counted = sizes == 1 if self.branching is None else sizes % 2 == 1
        terms = (kernel * transform * _power(transform, self.others, False)).real
        return matmul(terms, is_counted.astype(theta.dtype)) * self.scale

    def next_round(self, transform: Split, kernel: Split, constant: jax.Array, betas: jax.Array) -> Split:
        sizes, others = _set_sizes(kernel), _power(transform, self.others, False)
        is_counted = sizes == 2 if self.branching is None else (sizes % 2 == 0) & (sizes > 0)
        terms = kernel * jax.tree.map(lambda x: jnp.tile(x, (1, 4)), others)
        message = walsh_hadamard(jax.tree.map(lambda x: jnp.where(is_counted, x, 0), terms))
        message = Split(message.real + constant[:, None], message.imag)
        weights = _history_weights(betas)
        if self.branching is None:
            size, (sine, cosine) = jnp.exp(message.real), sincos(message.imag)
            weighted = weights * Split(size * cosine, size * sine)
        else:
            weighted = weights + weights * _power(message, self.branching, True)
        found = walsh_hadamard(weighted)
        # The empty set's is the norm. Rounding in it would grow by the degree in every round.
        is_empty = sizes == 0
        return materialize(Split(jnp.where(is_empty, 1, found.real), jnp.where(is_empty, 0, found.imag)))


def _set_sizes(values: Split) -> jax.Array:
    return lax.population_count(jnp.arange(values.real.shape[1], dtype=np.int32))
