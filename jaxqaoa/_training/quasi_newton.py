"""L-BFGS whose line search takes one trial a step.

With optax's own searches all starts wait for the slowest, and the kernel is compiled three times.
The directions are optax's, and the search brackets a point that meets the weak Wolfe conditions.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

_DECREASE, _CURVATURE, _GROWTH = 1e-4, 0.9, 3.0


class _Search(NamedTuple):
    """The line from `origin` along `direction`. Trial lengths close in between `low` and `high`."""

    memory: Any
    origin: Any
    direction: Any
    origin_value: jax.Array
    origin_slope: jax.Array
    length: jax.Array
    low: jax.Array
    high: jax.Array


def stepwise_lbfgs() -> optax.GradientTransformationExtraArgs:
    directions = optax.scale_by_lbfgs(memory_size=16)

    def begin(memory: Any, position: Any, direction: Any, value: Any, slope: Any) -> _Search:
        numbers = jnp.array([value, slope, 1, 0, jnp.inf], position["gamma"].dtype)
        return _Search(memory, position, direction, *numbers)

    def init(position: Any) -> _Search:
        return begin(directions.init(position), position, optax.tree.zeros_like(position), jnp.inf, 0)

    def update(
        gradient: Any, search: _Search, position: Any, *, value: jax.Array, **_: Any
    ) -> tuple[Any, _Search]:
        length, slope = search.length, optax.tree.vdot(gradient, search.direction)
        rise = value - search.origin_value
        overshot = rise > _DECREASE * length * search.origin_slope
        too_short = ~overshot & (slope < _CURVATURE * search.origin_slope)

        low, high = jnp.where(too_short, length, search.low), jnp.where(overshot, length, search.high)
        # The minimum of the parabola through the origin and an overshooting trial.
        vertex = jnp.clip(
            length * search.origin_slope / (2 * (length * search.origin_slope - rise)), 0.1, 0.5
        )
        inside = jnp.where(low > 0, (low + high) / 2, vertex * length)
        going_on = search._replace(
            length=jnp.where(jnp.isinf(high), _GROWTH * length, inside), low=low, high=high
        )

        uphill, memory = directions.update(gradient, search.memory, position)
        # No first trial goes further than one natural unit in any angle.
        reach = jnp.max(jnp.stack([jnp.abs(x).max(initial=1) for x in uphill.values()]))
        direction = optax.tree.scale(-1 / reach, uphill)
        anew = begin(memory, position, direction, value, optax.tree.vdot(gradient, direction))
        search = optax.tree.where(overshot | too_short, going_on, anew)
        return optax.tree.sub(
            optax.tree.add_scale(search.origin, search.length, search.direction), position
        ), search

    return optax.GradientTransformationExtraArgs(init, update)
