"""A phase doubles the bond of its edge, which is then cut back. Each edge needs only its two messages.

Where flipping all spins leaves the state as it is, each state of a bond has a parity, ±1. What belongs to
spin 1 is then that of spin 0 times the parities of all its indices, so only spin 0 is computed.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.belief_propagation.factorizations import Factors, by_parity, cholesky, product, svd
from jaxqaoa._numerics.arrays import Table

SPINS = np.array([1.0, -1.0])
# Shares of the largest value, by the bytes per number. The first keeps a Cholesky factor regular, and
# singular values below the second count as zero. If the second were ten times as large in float32, gradients
# near γ = 0 would be lost.
_RIDGE, _NEGLIGIBLE = {8: 1e-14, 4: 1e-6}, {8: 1e-12, 4: 1e-7}


class Cuts(NamedTuple):
    # `(edges, 2, spins, χ, χ)`: what the tensor at each end takes on its leg, by its spin.
    projectors: jax.Array
    bonds: jax.Array
    # `(edges,)`: the share of the squared singular values that is dropped.
    discarded: jax.Array
    parities: jax.Array | None


def cut(
    kept: Table, messages: jax.Array, theta: jax.Array, parities: jax.Array | None, known: Factors | None
) -> tuple[Cuts, Factors]:
    """Cuts all bonds, given the phases `(edges,)` and messages that are shaped like the projectors."""
    size, phases = len(kept), jnp.exp(-1j * theta[:, None, None] * np.outer(SPINS, SPINS))
    traces = lax.stop_gradient((messages.real * np.eye(size)).sum(axis=(2, 3, 4), keepdims=True))
    ends = cholesky(messages / traces + _RIDGE[theta.dtype.itemsize] * np.eye(size))
    if parities is not None:
        signs = parities[:, None, None, :, None] * parities[:, None, None, None]
        ends = jnp.concatenate([ends, ends * signs], axis=2)
    joined = jnp.einsum("esar,etaq->esrtq", ends[:, 0], ends[:, 1]) * phases[:, :, None, :, None]
    if parities is not None and known is None:
        known = by_parity(lax.stop_gradient(joined[:, 0]), parities)
    factors = svd(joined.reshape(-1, 2 * size, 2 * size), known)

    values = factors.s[:, :size] / lax.stop_gradient(factors.s[:, :1])
    is_kept = (values > _NEGLIGIBLE[theta.dtype.itemsize]) & (kept > 0)
    scale = jnp.where(is_kept, lax.rsqrt(jnp.where(is_kept, values, 1)), 0)
    vectors = jnp.stack([factors.v, factors.u.conj()], axis=1)[..., :size] * scale[:, None, None]
    by_spin = product(ends[:, ::-1], vectors.reshape(ends.shape))
    phases = phases[:, : messages.shape[2]]
    projectors = sum(phases[:, None, :, spin, None, None] * by_spin[:, :, None, spin] for spin in (0, 1))
    if parities is not None:
        overlaps = (factors.u[:, :size, :size].conj() * factors.u[:, size:, :size]).real
        parities = jnp.where((parities[..., None] * overlaps).sum(axis=1) < 0, -1.0, 1.0)
    squares = lax.stop_gradient(factors.s) ** 2
    discarded = (squares * jnp.pad(1 - kept, (0, size), constant_values=1)).sum(axis=1) / squares.sum(axis=1)
    return Cuts(jnp.asarray(projectors), values * is_kept, discarded, parities), factors
