"""L-BFGS, for many angles."""

from dataclasses import dataclass
from typing import Any

import jax
import optax

from jaxqaoa._training.optimizers.line_search import QuasiNewton
from jaxqaoa._training.optimizers.protocol import Position

_SCALING = optax.scale_by_lbfgs(memory_size=16)


@dataclass(frozen=True)
class LBFGS(QuasiNewton):
    name = "lbfgs"
    takes_padding = True

    def first_curvature(self, position: Position) -> Any:
        return jax.vmap(_SCALING.init)(position)

    def uphill(self, curvature: Any, position: Position, gradient: Position) -> tuple[Position, Any]:
        return jax.vmap(_SCALING.update)(gradient, curvature, position)
