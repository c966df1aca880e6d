"""BFGS. For a few angles a whole matrix is far cheaper than the loops of `optax.scale_by_lbfgs`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxqaoa._numerics.arrays import library_of
from jaxqaoa._training.optimizers.line_search import QuasiNewton, Search, dot
from jaxqaoa._training.optimizers.protocol import Position, chosen, flat

_FIRST_SIZE, _CLEARLY_MORE = 4, 1.001


class Secant(NamedTuple):
    """Where BFGS last was, the gradient there, and its inverse Hessian, which is zero until there is one."""

    position: Any
    gradient: Any
    inverse_hessian: Any


@dataclass(frozen=True)
class BFGS(QuasiNewton):
    """Plain BFGS is slow to enlarge an inverse Hessian that is too small.

    So this one begins with a larger one, and where a step shows it too small it `switches` to the symmetric
    rank-one update, which then only adds to it.
    """

    name = "bfgs with sr1"
    runs_on_host = True
    switches = True

    def first_curvature(self, position: Position) -> Secant:
        here = flat(position)
        return Secant(here, 0 * here, 0 * here[:, None] * here[:, :, None])

    def uphill(self, curvature: Secant, position: Position, gradient: Position) -> tuple[Position, Secant]:
        library, here, slopes = library_of(gradient), flat(position), flat(gradient)
        last, switches = curvature.inverse_hessian, self.switches
        step, change = here - curvature.position, slopes - curvature.gradient
        bend = dot(step, change)
        identity = (_FIRST_SIZE if switches else 1) * np.eye(step.shape[1], dtype=step.dtype)
        first = (bend / dot(change, change))[..., None] * identity
        inverse = chosen(last.any(axis=(1, 2)), last, first)
        image = dot(inverse, change[:, None])[..., 0]
        expected, missing = dot(change, image), step - image
        is_rank_one = switches & (bend > _CLEARLY_MORE * expected)
        scaled = library.where(is_rank_one, missing / (bend - expected), step / bend)
        partner = library.where(is_rank_one, missing / 2, (bend + expected) / 2 * scaled - image)
        inverse = inverse + scaled[:, :, None] * partner[:, None] + partner[:, :, None] * scaled[:, None]
        inverse = chosen((bend[:, 0] > 0) & library.isfinite(inverse).all(axis=(1, 2)), inverse, last)
        uphill = dot(inverse, slopes[:, None])[..., 0]
        # Without an estimate, or with one that rounding has spoilt, it begins again.
        is_sound = dot(uphill, slopes) > 0
        uphill = library.where(
            is_sound, uphill, slopes / library.maximum(1, library.sqrt(dot(slopes, slopes)))
        )
        names = sorted(gradient)
        parts = library.split(uphill, np.cumsum([gradient[name][0].size for name in names])[:-1], axis=1)
        directions = {name: x.reshape(gradient[name].shape) for name, x in zip(names, parts)}
        return directions, Secant(here, slopes, is_sound[..., None] * inverse)


class PlainBFGS(BFGS):
    """Only runs that began with it use it."""

    name = "bfgs"
    switches = False


class GuidedBFGS(BFGS):
    """It begins at a model's optimum, with the model's curvature."""

    name = "guided bfgs"
    is_rough = True

    def with_inverse_hessian(self, state: Search, inverse: np.ndarray) -> Search:
        zeros = state.curvature.inverse_hessian
        return state._replace(
            curvature=state.curvature._replace(inverse_hessian=zeros + inverse.astype(zeros.dtype))
        )
