"""The numbers that can be read off a distribution of costs, each for a tile of points.

`costs (levels,)` is without the offset and ordered from the best, and `sign` is +1 where larger is better.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa import _checks
from jaxqaoa._errors import InputError
from jaxqaoa._methods.protocol.kernel import PARAMETER
from jaxqaoa._numerics.arrays import Table, is_traced, pytree, static

Statistic = Callable[[jax.Array, jax.Array, jax.Array, int], jax.Array]


def check_alpha(alpha: Any, may_be_traced: bool = False) -> Any:
    if may_be_traced and is_traced(alpha):
        return alpha
    if not 0 < _checks.real("alpha", alpha) <= 1:
        raise InputError(f"alpha must lie in (0, 1], got {alpha}")
    return float(alpha)


def check_eta(eta: Any, may_be_traced: bool = False) -> Any:
    if may_be_traced and is_traced(eta):
        return eta
    if _checks.real("eta", eta) <= 0:
        raise InputError(f"eta must be positive, got {eta}")
    return float(eta)


def as_input(parameter: Any) -> dict[str, Table]:
    """Under `grad`, a Python float stays one inside its tracer unless it is converted."""
    return {PARAMETER: jnp.asarray(parameter, float) if is_traced(parameter) else np.asarray(parameter)}


def cvar(costs: jax.Array, probabilities: jax.Array, alpha: jax.Array, sign: int) -> jax.Array:
    cumulative = lax.stop_gradient(probabilities).cumsum(axis=0)
    # Rounding may leave the total just short of alpha = 1.
    last_level = (cumulative < jnp.minimum(alpha, cumulative[-1])).sum(axis=0)
    threshold = costs[last_level]
    excess = (probabilities * jnp.maximum(sign * (costs[:, None] - threshold), 0)).sum(axis=0)
    return jnp.where((alpha > 0) & (alpha <= 1), threshold + sign * excess / alpha, np.nan)


def gibbs(costs: jax.Array, probabilities: jax.Array, eta: jax.Array, sign: int) -> jax.Array:
    exponents, occurs = sign * eta * costs[:, None], probabilities > 0
    shift = lax.stop_gradient((exponents + jnp.log(probabilities)).max(axis=0))
    scaled = jnp.where(occurs, jnp.exp(jnp.where(occurs, exponents - shift, 0)), 0)
    return sign * (shift + jnp.log((probabilities * scaled).sum(axis=0)))


def optimum_probability(costs: jax.Array, probabilities: jax.Array, _: jax.Array, sign: int) -> jax.Array:
    return probabilities[0]


def variance(costs: jax.Array, probabilities: jax.Array, _: jax.Array, sign: int) -> jax.Array:
    mean = (costs[:, None] * probabilities).sum(axis=0)
    return ((costs[:, None] - mean) ** 2 * probabilities).sum(axis=0)


def offset_factor(statistic: Statistic | None, parameter: Any) -> Any:
    """How many times the offset is to be added to a statistic, or for None to `<C>`."""
    return parameter if statistic is gibbs else int(statistic in (None, cvar))


@pytree
class Readout:
    """Turns a kernel's result into `<C>`, or into a statistic of the distribution over ascending `costs`."""

    offset: Table
    costs: Table | None
    statistic: Statistic | None = static()
    sign: int = static()

    def __call__(self, result: Any, inputs: Mapping[str, Table]) -> Any:
        if self.statistic is None or self.costs is None:
            return result + self.offset
        best_first, parameter = slice(None, None, -self.sign), jnp.asarray(inputs[PARAMETER])[0, 0]
        costs = jnp.asarray(self.costs)
        centred = self.statistic(costs[best_first], result[best_first], parameter, self.sign)
        return centred + offset_factor(self.statistic, parameter) * self.offset
