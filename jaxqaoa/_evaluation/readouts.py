"""The numbers that can be read off a distribution of costs, each for a tile of points.

`costs (levels,)` is without the offset and ordered from the best, and `sign` is +1 where larger is better.
All take NumPy's arrays or JAX's.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxqaoa._methods.protocol import PARAMETER
from jaxqaoa._numerics.arrays import Table, library_of, pytree, static

Statistic = Callable[[Any, Any, Any, int], Any]


def _constant(x: Any) -> Any:
    return lax.stop_gradient(x) if isinstance(x, jax.Array) else x


def cvar(costs: Any, probabilities: Any, alpha: Any, sign: int) -> Any:
    library, cumulative = library_of(probabilities), _constant(probabilities).cumsum(axis=0)
    # Rounding may leave the total just short of alpha = 1.
    last_level = (cumulative < library.minimum(alpha, cumulative[-1])).sum(axis=0)
    threshold = costs[last_level]
    excess = (probabilities * library.maximum(sign * (costs[:, None] - threshold), 0)).sum(axis=0)
    return library.where((alpha > 0) & (alpha <= 1), threshold + sign * excess / alpha, np.nan)


def gibbs(costs: Any, probabilities: Any, eta: Any, sign: int) -> Any:
    library, exponents, occurs = library_of(probabilities), sign * eta * costs[:, None], probabilities > 0
    shift = _constant((exponents + library.log(probabilities)).max(axis=0))
    scaled = library.where(occurs, library.exp(library.where(occurs, exponents - shift, 0)), 0)
    return sign * (shift + library.log((probabilities * scaled).sum(axis=0)))


def optimum_probability(costs: Any, probabilities: Any, _: Any, sign: int) -> Any:
    return probabilities[0]


def variance(costs: Any, probabilities: Any, _: Any, sign: int) -> Any:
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

    @np.errstate(all="ignore")
    def __call__(self, result: Any, inputs: Mapping[str, Table]) -> Any:
        if self.statistic is None or self.costs is None:
            return result + self.offset
        best_first, parameter = slice(None, None, -self.sign), inputs[PARAMETER][0, 0]
        costs = library_of(result).asarray(self.costs)
        centred = self.statistic(costs[best_first], result[best_first], parameter, self.sign)
        return centred + offset_factor(self.statistic, parameter) * self.offset
