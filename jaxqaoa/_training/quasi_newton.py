"""BFGS and L-BFGS with a line search that takes one trial a step, for all starts at once.

With optax's own searches all starts wait for the slowest, and the kernel is compiled into the optimiser.
The search brackets a point that meets the weak Wolfe conditions. All of it takes NumPy's arrays or JAX's.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxqaoa._numerics.arrays import library_of
from jaxqaoa._training.objectives import Angles
from jaxqaoa._training.settings import LBFGS, PLAIN_BFGS
from jaxqaoa._training.steps import Recipe, Starts, by_start, chosen, flat

_DECREASE, _CURVATURE, _GROWTH = 1e-4, 0.9, 3.0
_FIRST_SIZE, _CLEARLY_MORE = 4, 1.001


class _Search(NamedTuple):
    """The line from `origin` along `direction`. Trial lengths close in between `low` and `high`."""

    memory: list
    origin: Angles
    direction: Angles
    origin_value: Any
    origin_slope: Any
    length: Any
    low: Any
    high: Any


def _dot(left: Any, right: Any) -> Any:
    return (left * right).sum(axis=-1, keepdims=True)


def _bfgs_memory(positions: Angles) -> list:
    """Where BFGS last was, the gradient there, and its inverse Hessian, which is zero until there is one."""
    position = flat(positions)
    return [position, 0 * position, 0 * position[:, None] * position[:, :, None]]


def bfgs_directions(
    switches: bool, memory: list, positions: Angles, gradients: Angles
) -> tuple[Angles, list]:
    """For a few angles a whole matrix is far cheaper than the loops of `optax.scale_by_lbfgs`.

    BFGS is slow to enlarge an inverse Hessian that is too small. If it `switches`, it begins with a larger
    one, and where a step shows it too small takes the symmetric rank-one update, which then only adds to it.
    """
    library, position, gradient, last = library_of(gradients), flat(positions), flat(gradients), memory[2]
    step, change = position - memory[0], gradient - memory[1]
    curvature = _dot(step, change)
    identity = (_FIRST_SIZE if switches else 1) * np.eye(step.shape[1], dtype=step.dtype)
    first = (curvature / _dot(change, change))[..., None] * identity
    inverse = chosen(last.any(axis=(1, 2)), last, first)
    image = _dot(inverse, change[:, None])[..., 0]
    expected, missing = _dot(change, image), step - image
    is_rank_one = switches & (curvature > _CLEARLY_MORE * expected)
    scaled = library.where(is_rank_one, missing / (curvature - expected), step / curvature)
    partner = library.where(is_rank_one, missing / 2, (curvature + expected) / 2 * scaled - image)
    inverse = inverse + scaled[:, :, None] * partner[:, None] + partner[:, :, None] * scaled[:, None]
    inverse = chosen((curvature[:, 0] > 0) & library.isfinite(inverse).all(axis=(1, 2)), inverse, last)
    uphill = _dot(inverse, gradient[:, None])[..., 0]
    # Without an estimate, or with one that rounding has spoilt, it begins again.
    is_sound = _dot(uphill, gradient) > 0
    uphill = library.where(
        is_sound, uphill, gradient / library.maximum(1, library.sqrt(_dot(gradient, gradient)))
    )
    names = sorted(gradients)
    parts = library.split(uphill, np.cumsum([gradients[name][0].size for name in names])[:-1], axis=1)
    directions = {name: x.reshape(gradients[name].shape) for name, x in zip(names, parts)}
    return directions, [position, gradient, is_sound[..., None] * inverse]


def with_inverse_hessian(starts: Starts, inverse: np.ndarray) -> Starts:
    """For new starts of `bfgs`."""
    memory = list(starts.memory)
    memory[2] = memory[2] + inverse.astype(memory[2].dtype)
    return starts._replace(memory=memory)


def bfgs(name: str) -> Recipe:
    directions = functools.partial(bfgs_directions, name != PLAIN_BFGS)
    return with_line_search(name, _bfgs_memory, directions)


def with_line_search(name: str, new_memory: Callable, directions: Callable) -> Recipe:
    def begin(memory: list, positions: Angles, direction: Angles, value: Any, slope: Any) -> _Search:
        zeros = library_of(slope).zeros_like(slope)
        return _Search(memory, positions, direction, value, slope, zeros + 1, zeros, zeros + np.inf)

    def init(positions: Angles) -> list:
        zeros = 0 * flat(positions).sum(axis=1)
        direction = jax.tree.map(lambda x: 0 * x, positions)
        return jax.tree.leaves(begin(new_memory(positions), positions, direction, zeros + np.inf, zeros))

    def move(
        _: Any, number: Any, starts: Starts, value: Any, gradients: Angles, moves: Any
    ) -> tuple[Angles, list]:
        library, positions, gradient = library_of(value), starts.position, flat(gradients)
        count = len(starts.memory) - 2 * len(positions) - 5
        search = jax.tree.unflatten(
            jax.tree.structure(_Search([0] * count, positions, positions, *[0] * 5)), starts.memory
        )
        length, slope = search.length, _dot(gradient, flat(search.direction))[:, 0]
        rise = value - search.origin_value
        overshot = rise > _DECREASE * length * search.origin_slope
        too_short = ~overshot & (slope < _CURVATURE * search.origin_slope)

        low, high = library.where(too_short, length, search.low), library.where(overshot, length, search.high)
        # The minimum of the parabola through the origin and an overshooting trial.
        vertex = library.clip(
            length * search.origin_slope / (2 * (length * search.origin_slope - rise)), 0.1, 0.5
        )
        inside = library.where(low > 0, (low + high) / 2, vertex * length)
        length = library.where(library.isinf(high), _GROWTH * length, inside)

        uphill, memory = directions(search.memory, positions, gradients)
        # No first trial goes further than one natural unit in any angle.
        longest = library.abs(flat(uphill)).max(axis=1, initial=1)
        direction = {name: -x / by_start(longest, x) for name, x in uphill.items()}
        anew = begin(memory, positions, direction, value, _dot(gradient, flat(direction))[:, 0])
        search = chosen(overshot | too_short, search._replace(length=length, low=low, high=high), anew)
        trial = {
            name: search.origin[name] + by_start(search.length, x) * x for name, x in search.direction.items()
        }
        return trial, jax.tree.leaves(search)

    return Recipe(name, init, move, patience=10, runs_on_host=name != LBFGS)
