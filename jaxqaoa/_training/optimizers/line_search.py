"""Quasi-Newton methods with a line search that takes one trial per step, for all starts at once.

With optax's own searches all starts wait for the slowest, and the kernel is compiled into the optimiser.
The search brackets a point that meets the weak Wolfe conditions. It takes NumPy's arrays or JAX's.
"""

from typing import Any, NamedTuple

import numpy as np

from jaxqaoa._numerics.arrays import library_of
from jaxqaoa._training.optimizers.protocol import Evaluation, Optimizer, Position, by_start, chosen, flat

_DECREASE, _CURVATURE, _GROWTH = 1e-4, 0.9, 3.0


class Search(NamedTuple):
    """The line from `origin` along `direction`. Trial lengths close in between `low` and `high`."""

    # What the method has learnt of the Hessian.
    curvature: Any
    origin: Position
    direction: Position
    origin_value: Any
    origin_slope: Any
    length: Any
    low: Any
    high: Any


def dot(left: Any, right: Any) -> Any:
    return (left * right).sum(axis=-1, keepdims=True)


def _begun(curvature: Any, origin: Position, direction: Position, value: Any, slope: Any) -> Search:
    zeros = library_of(slope).zeros_like(slope)
    return Search(curvature, origin, direction, value, slope, zeros + 1, zeros, zeros + np.inf)


class QuasiNewton(Optimizer):
    converges_quickly = True
    patience = 10

    def first_curvature(self, position: Position) -> Any:
        raise NotImplementedError

    def uphill(self, curvature: Any, position: Position, gradient: Position) -> tuple[Position, Any]:
        """The gradient times the inverse Hessian, and the new curvature."""
        raise NotImplementedError

    def init(self, position: Position) -> Search:
        zeros, direction = 0 * flat(position).sum(axis=1), {name: 0 * x for name, x in position.items()}
        return _begun(self.first_curvature(position), position, direction, zeros + np.inf, zeros)

    def step(self, state: Search, position: Position, seen: Evaluation) -> tuple[Position, Search]:
        library, gradient, length = library_of(seen.loss), flat(seen.gradient), state.length
        slope, rise = dot(gradient, flat(state.direction))[:, 0], seen.loss - state.origin_value
        overshot = rise > _DECREASE * length * state.origin_slope
        too_short = ~overshot & (slope < _CURVATURE * state.origin_slope)

        low, high = library.where(too_short, length, state.low), library.where(overshot, length, state.high)
        # The minimum of the parabola through the origin and an overshooting trial.
        vertex = (length * state.origin_slope / (2 * (length * state.origin_slope - rise))).clip(0.1, 0.5)
        inside = library.where(low > 0, (low + high) / 2, vertex * length)
        length = library.where(library.isinf(high), _GROWTH * length, inside)

        uphill, curvature = self.uphill(state.curvature, position, seen.gradient)
        # No first trial goes further than one natural unit in any angle.
        longest = library.abs(flat(uphill)).max(axis=1, initial=1)
        direction = {name: -x / by_start(longest, x) for name, x in uphill.items()}
        anew = _begun(curvature, position, direction, seen.loss, dot(gradient, flat(direction))[:, 0])
        state = chosen(overshot | too_short, state._replace(length=length, low=low, high=high), anew)
        trial = {
            name: state.origin[name] + by_start(state.length, x) * x for name, x in state.direction.items()
        }
        return trial, state
