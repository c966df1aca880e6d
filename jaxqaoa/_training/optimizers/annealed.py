"""Adam under random kicks that die away. With an angle per term there are many poor local optima."""

from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import optax

from jaxqaoa._training.optimizers.adapter import OptaxOptimizer
from jaxqaoa._training.optimizers.protocol import Evaluation, Position

# These are in natural units. Kicks last for the first four fifths of the steps, and then the learning rate
# decays.
_RATE, _FIRST_KICK, _HOT_SHARE = 0.2, 0.2, 0.8


@dataclass(frozen=True)
class AnnealedAdam(OptaxOptimizer):
    name = "annealed adam"
    default_steps = 1200
    takes_padding = True

    steps: int

    @property
    def least_steps(self) -> int:
        return max(1, int(_HOT_SHARE * self.steps))

    @property
    def transformation(self) -> Any:
        hot = self.least_steps
        rate = optax.exponential_decay(_RATE, max(1, self.steps - hot), 1e-3, transition_begin=hot)
        return optax.adam(rate, b2=0.99)

    def step_of_one(self, stored: Any, position: Position, seen: Evaluation) -> tuple[Position, Any]:
        moved, state = super().step_of_one(stored, position, seen)
        size = optax.linear_schedule(_FIRST_KICK, 0.0, self.least_steps)(seen.number)
        key = jax.random.fold_in(jax.random.wrap_key_data(seen.seeds, impl="threefry2x32"), seen.number)
        kicked = {
            name: x + size * jax.random.uniform(own, x.shape, jnp.float32, -1, 1).astype(x.dtype)
            for own, (name, x) in zip(jax.random.split(key, len(moved)), moved.items())
        }
        return kicked, state
