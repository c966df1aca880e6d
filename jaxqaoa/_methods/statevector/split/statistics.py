"""The statistics of a cost that has too many levels to list. Each is a sum over the blocks of the state."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.protocol import readouts
from jaxqaoa._methods.statevector import blocks
from jaxqaoa._methods.statevector.split.evolution import SplitEvolution
from jaxqaoa._methods.statevector.split.walsh import WalshDiagonal
from jaxqaoa._methods.sums import segment_sums
from jaxqaoa._numerics.arrays import Table, pytree
from jaxqaoa._problem.diagonal import Scale

# Each round of the search for CVaR's threshold narrows it to one of this many intervals.
_BINS = 1024
# Sums of whole numbers below this are exact in float32.
_EXACT = 2.0**23


class Sum(NamedTuple):
    """`finish(Σ of_block(index, probabilities, parameter), parameter)`."""

    of_block: Callable[[Any, jax.Array, Any], jax.Array]
    finish: Callable[[jax.Array, Any], jax.Array]


@pytree
class Cost:
    """The weights as `unit × (whole + rest)`. The two parts tell costs apart that float32 alone could not."""

    unit: Table
    whole: Table
    rest: Table
    # Costs within this many units are one level.
    tolerance: Table

    @classmethod
    def of(cls, weights: np.ndarray) -> "Cost":
        scale = Scale.of(weights)
        factor = 2.0 ** math.floor(math.log2(_EXACT / 2 / (np.abs(scale.multiples).sum() or 1)))
        whole = np.rint(multiples := factor * scale.multiples)
        tolerance = factor * (scale.tolerance or 0.5)
        return cls(
            np.array(scale.unit / factor), whole[:, None], (multiples - whole)[:, None], np.array(tolerance)
        )


class Statistics:
    """They are computed from the gain, which is the cost in its `unit`, signed so that larger is better."""

    def __init__(
        self, evolution: SplitEvolution, terms: WalshDiagonal, cost: Cost, sign: int, state: jax.Array
    ) -> None:
        self.evolution, self.terms, self.cost, self.sign = evolution, terms, cost, sign
        self.state = lax.stop_gradient(state)

    def __call__(self, statistic: readouts.Statistic, parameter: jax.Array) -> Sum:
        by_statistic: dict[readouts.Statistic, Callable[[jax.Array], Sum]] = {
            readouts.cvar: self._cvar,
            readouts.gibbs: self._gibbs,
            readouts.optimum_probability: self._optimum_probability,
            readouts.variance: self._variance,
        }
        return by_statistic[statistic](lax.stop_gradient(parameter))

    def _gains(self, index: Any, weights: Table | None = None) -> jax.Array:
        weights = self.cost.whole + self.cost.rest if weights is None else weights
        return self.terms.of_terms(1, index, self.sign * weights)

    def _threshold(self, alpha: jax.Array) -> jax.Array:
        """The gain at which the best states add up to `alpha`, rounded upwards by the precision."""

        def narrowed(top: jax.Array, width: jax.Array) -> tuple[jax.Array, None]:
            def histogram(index: Any, odds: jax.Array) -> jax.Array:
                bins = jnp.clip((top - self._gains(index)) / width, 0, _BINS - 1).astype(np.int32)
                return segment_sums(odds.reshape(-1, 1), bins.ravel(), _BINS)[:, 0]

            cumulative = self.evolution.sum(histogram, self.state).cumsum()
            # Rounding may leave the total just short of alpha = 1.
            return top - width * (cumulative < jnp.minimum(alpha, cumulative[-1])).argmin().astype(
                top.dtype
            ), None

        dtype = self.state.dtype
        rounds = math.ceil(np.finfo(dtype).nmant / math.log2(_BINS))
        widths = np.maximum(
            2 * _EXACT / float(_BINS) ** np.arange(1, rounds + 1), _EXACT * np.finfo(dtype).eps / 2
        )
        return lax.scan(narrowed, jnp.array(_EXACT, dtype), widths.astype(dtype))[0]

    def _cvar(self, alpha: jax.Array) -> Sum:
        threshold = self._threshold(alpha[0])

        def finish(excess: jax.Array, alpha: jax.Array) -> jax.Array:
            value = self.sign * self.cost.unit * (threshold + excess / alpha)
            return jnp.where((alpha > 0) & (alpha <= 1), value, np.nan)

        return Sum(lambda k, odds, _: blocks.total(odds * jnp.maximum(self._gains(k) - threshold, 0)), finish)

    def _gibbs(self, eta: jax.Array) -> Sum:
        def exponents(index: Any, eta: jax.Array) -> jax.Array:
            return eta * self.cost.unit * self._gains(index)

        shift = self.evolution.max(lambda k, odds: exponents(k, eta) + jnp.log(odds), self.state)

        def of_block(index: Any, odds: jax.Array, eta: jax.Array) -> jax.Array:
            return blocks.total(odds * jnp.exp(jnp.where(odds > 0, exponents(index, eta) - shift, 0)))

        return Sum(of_block, lambda total, _: self.sign * (shift + jnp.log(total)))

    def _optimum_probability(self, _: jax.Array) -> Sum:
        cost = self.cost
        top = self.evolution.max(lambda k, _: self._gains(k, cost.whole), None)

        def above_top(index: Any) -> jax.Array:
            return self._gains(index, cost.whole) - top + self._gains(index, cost.rest)

        rounding = 4 * np.finfo(top.dtype).eps * jnp.abs(cost.rest).sum()
        least = self.evolution.max(lambda k, _: above_top(k), None) - jnp.maximum(cost.tolerance, rounding)
        return Sum(lambda k, odds, _: blocks.total(odds * (above_top(k) >= least)), lambda total, _: total)

    def _variance(self, _: jax.Array) -> Sum:
        mean = self.evolution.sum(lambda k, odds: blocks.total(odds * self._gains(k)), self.state)

        def of_block(index: Any, odds: jax.Array, _: Any) -> jax.Array:
            deviations = (self._gains(index) - mean) * self.cost.unit
            return jnp.stack([blocks.total(odds * deviations), blocks.total(odds * deviations**2)])

        # The first moment is zero, but its derivative is not.
        return Sum(of_block, lambda moments, _: moments[1] - moments[0] ** 2)
