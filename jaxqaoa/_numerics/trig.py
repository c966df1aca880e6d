"""Sines and cosines that vectorise on CPU, where XLA's own call the C library an element at a time."""

import math

import jax
import jax.numpy as jnp
from jax import lax

# Chebyshev fits in r² of (sin(r)/r - 1)/r² and (cos(r) - 1)/r² on |r| <= π, highest power first.
# 2π is split into parts short enough that their multiples are exact. By bytes a number.
_SINE = {
    8: (1.7748178175244948e-20, -8.182888533013185e-18, 2.8110214874008222e-15, -7.647133232574369e-13,
        1.6059042513511633e-10, -2.505210835045476e-08, 2.7557319223454257e-06, -0.00019841269841265738,
        0.008333333333333321, -0.16666666666666666),
    4: (1.39383943e-10, -2.48213939e-08, 2.75456125e-06, -0.000198410000, 0.00833333105, -0.166666666),
}  # fmt: skip
_COSINE = {
    8: (3.6923274607366033e-19, -1.5532862526756947e-16, 4.7784812141992316e-14, -1.1470675907542814e-11,
        2.0876753964900147e-09, -2.7557319144075185e-07, 2.480158730037318e-05, -0.0013888888888879518,
        0.04166666666666639, -0.5),
    4: (1.77241357e-09, -2.72153787e-07, 2.47842620e-05, -0.00138884898, 0.0416666329, -0.499999995),
}  # fmt: skip
_TURN = {8: (6.283185303211212, 3.968374318722162e-09), 4: (6.28125, 0.00193023681640625, 5.07036318e-06)}
# Past this many turns a number no longer resolves its angle, and NaN is the honest answer.
_MAX_TURNS = {8: 2.0**46, 4: 2.0**18}


def _horner(coefficients: tuple[float, ...], x: jax.Array) -> jax.Array:
    total = coefficients[0] * x
    for coefficient in coefficients[1:]:
        total = (total + coefficient) * x
    return total


def _polynomial(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    size = x.dtype.itemsize
    turns = lax.round(x * (0.5 / math.pi), lax.RoundingMethod.TO_NEAREST_EVEN)
    for part in _TURN[size]:
        x = x - turns * part
    square = x * x
    return x + x * _horner(_SINE[size], square), 1 + _horner(_COSINE[size], square)


@jax.custom_jvp
@jax.jit
def sincos(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`(sin x, cos x)` to a few units of rounding, absolute."""
    x = jnp.where(jnp.abs(x) < 2 * math.pi * _MAX_TURNS[x.dtype.itemsize], x, jnp.nan)
    return lax.platform_dependent(x, cpu=_polynomial, default=lambda x: (jnp.sin(x), jnp.cos(x)))


@sincos.defjvp
def _sincos_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[tuple, tuple]:
    sine, cosine = sincos(*primals)
    return (sine, cosine), (cosine * tangents[0], -sine * tangents[0])


def cis(x: jax.Array) -> jax.Array:
    """`exp(ix)`."""
    sine, cosine = sincos(x)
    return lax.complex(cosine, sine)
