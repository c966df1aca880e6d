"""Batches of small complex matrices: products, and Cholesky and singular value decompositions.

On a CPU, jaxlib hands a batch of LAPACK calls to XLA's threads and blocks one of them meanwhile. As many such
calls at once as there are cores then wait for each other for ever, so no call here has more than one matrix.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._numerics.arrays import library_of

# Gaps below this share of the largest value count as ties. The keys are the bytes per number.
_BROADENING = {8: 1e-10, 4: 1e-6}


class Factors(NamedTuple):
    """The factors of square matrices `u diag(s) v†`."""

    u: jax.Array
    s: jax.Array
    v: jax.Array


def _adjoint(matrices: jax.Array) -> jax.Array:
    return matrices.conj().mT


def product(left: Any, right: Any) -> Any:
    """`left @ right`, for NumPy's arrays or JAX's."""
    return _from_real_products(left, right) if library_of((left, right)) is jnp else left @ right


@jax.custom_jvp
def _from_real_products(left: jax.Array, right: jax.Array) -> jax.Array:
    """A complex product from real ones, which XLA's CPU backend computes up to three times as fast."""
    (a, b), (c, d), columns = (left.real, left.imag), (right.real, right.imag), right.shape[-1]
    if right.shape[-2] > columns:
        return lax.complex(a @ c - b @ d, a @ d + b @ c)
    both = jnp.block([a, b]) @ jnp.block([[c, d], [-d, c]])
    return lax.complex(both[..., :columns], both[..., columns:])


# In a reverse pass the parts would cost more to join than they save.
_from_real_products.defjvps(lambda x, _, __, right: x @ right, lambda x, _, left, __: left @ x)


def cholesky(matrices: jax.Array) -> jax.Array:
    """The `L` of `L L†`, for positive matrices."""

    def eliminate(rest: jax.Array, index: jax.Array) -> tuple[jax.Array, jax.Array]:
        column = rest[..., index] * lax.rsqrt(rest[..., index, index, None].real)
        return rest - column[..., None] * column[..., None, :].conj(), column

    return jnp.moveaxis(lax.scan(eliminate, matrices, jnp.arange(matrices.shape[-1]))[1], 0, -1)


def _at_once(matrices: jax.Array) -> tuple[jax.Array, ...]:
    return tuple(jnp.linalg.svd(matrices))


@jax.custom_batching.custom_vmap
def _decomposed(matrices: jax.Array) -> tuple[jax.Array, ...]:
    return lax.platform_dependent(matrices, cpu=lambda x: lax.map(_at_once, x), default=_at_once)


@_decomposed.def_vmap
def _in_one_batch(size: int, _: list, matrices: jax.Array) -> tuple[tuple, tuple]:
    found = _decomposed(matrices.reshape(size * matrices.shape[1], *matrices.shape[2:]))
    return tuple(x.reshape(*matrices.shape[:2], *x.shape[1:]) for x in found), (True,) * 3


def by_parity(top: jax.Array, parities: jax.Array) -> Factors:
    """The SVD of `[[A, B], [P B P, P A P]]` from those of `A ± B P`, in half the time.

    `top` is `[A, B]` as `(batch, χ, 2, χ)`, and `parities` the diagonal of `P`.
    """
    size, signs = parities.shape[1], np.array([1.0, -1.0])[:, None, None]
    blocks = top[:, None, :, 0] + signs * top[:, None, :, 1] * parities[:, None, None]
    u, s, adjoint = (x.reshape(len(top), 2 * size, -1) for x in _decomposed(blocks.reshape(-1, size, size)))
    order = jnp.argsort(-s[..., 0], axis=1)[..., None]

    def whole(rows: jax.Array) -> jax.Array:
        rows = jnp.take_along_axis(rows, order, axis=1) / np.sqrt(2)
        return jnp.concatenate([rows, jnp.where(order < size, rows, -rows) * parities[:, None]], axis=2).mT

    u = u.reshape(blocks.shape).mT.reshape(u.shape)
    return Factors(whole(u), jnp.take_along_axis(s, order, axis=1)[..., 0], whole(adjoint.conj()))


@jax.custom_jvp
def svd(matrices: jax.Array, known: Factors | None) -> Factors:
    """Its derivative stays finite where values tie or vanish.

    With the factors `known`, as they are in a reverse pass, it only adds that derivative.
    """
    if known is not None:
        return known
    u, s, adjoint = _decomposed(matrices)
    return Factors(u, s, _adjoint(adjoint))


@svd.defjvp
def _svd_jvp(primals: tuple, tangents: tuple) -> tuple[Factors, Factors]:
    u, s, v = factors = svd(*primals)
    change = _adjoint(u) @ tangents[0] @ v
    floor = (_BROADENING[s.dtype.itemsize] * s[..., :1, None]) ** 2
    gaps, sums = s[..., None, :] - s[..., None], s[..., None, :] + s[..., None]
    stretch = (change + _adjoint(change)) * (gaps / (gaps**2 + floor) / 2)
    turn = (change - _adjoint(change)) * (sums / (sums**2 + floor) / 2)
    diagonal = (change.real * jnp.eye(s.shape[-1])).sum(axis=-1)
    return factors, Factors(u @ (stretch + turn), diagonal, v @ (stretch - turn))
