"""BFGS and L-BFGS with a line search that takes one trial a step.

With optax's own searches all starts wait for the slowest, and the kernel is compiled three times.
The search brackets a point that meets the weak Wolfe conditions.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree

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


class _Curvature(NamedTuple):
    """Where BFGS last was, and its estimate of the inverse Hessian, which is zero until there is one."""

    position: jax.Array
    gradient: jax.Array
    inverse: jax.Array


def scale_by_bfgs() -> optax.GradientTransformation:
    """For a few angles a whole matrix is far cheaper than the loops of `optax.scale_by_lbfgs`."""

    def init(position: Any) -> _Curvature:
        flat = ravel_pytree(position)[0]
        return _Curvature(flat, jnp.zeros_like(flat), jnp.zeros((len(flat), len(flat)), flat.dtype))

    def update(gradients: Any, last: Any, positions: Any = None) -> tuple[Any, _Curvature]:
        position, (gradient, unravel) = ravel_pytree(positions)[0], ravel_pytree(gradients)
        step, change = position - last.position, gradient - last.gradient
        curvature = (step * change).sum()
        first = curvature / (change * change).sum() * jnp.eye(len(step), dtype=step.dtype)
        inverse = jnp.where(last.inverse.any(), last.inverse, first)
        image, scaled = (inverse * change).sum(axis=1), step / curvature
        partner = (curvature + (change * image).sum()) / 2 * scaled - image
        inverse = inverse + jnp.outer(scaled, partner) + jnp.outer(partner, scaled)
        inverse = jnp.where((curvature > 0) & jnp.isfinite(inverse).all(), inverse, last.inverse)
        steepest = gradient / jnp.maximum(1, jnp.sqrt((gradient * gradient).sum()))
        uphill = (inverse * gradient).sum(axis=1)
        # Without an estimate, or with one that rounding has spoilt, it begins again.
        is_sound = (uphill * gradient).sum() > 0
        state = _Curvature(position, gradient, is_sound * inverse)
        return unravel(jnp.where(is_sound, uphill, steepest)), state

    return optax.GradientTransformation(init, update)


def with_line_search(directions: optax.GradientTransformation) -> optax.GradientTransformationExtraArgs:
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
