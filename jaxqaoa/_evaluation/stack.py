"""The runners of problems of one shape, with an axis of problems."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._evaluation.runner import Inputs, Runner, gradients_in_tile, values_in_tile
from jaxqaoa._methods.protocol.kernel import Angles, Kernel
from jaxqaoa._numerics.arrays import entry, pytree
from jaxqaoa._runtime.schedule import Tiling
from jaxqaoa._runtime.stages import inline


@pytree
class Stack(Kernel):
    """Its results are `(problems, points)`, with the offsets of its own runners."""

    runners: Runner

    def __len__(self) -> int:
        return len(self.runners.readout.offset)

    def scalars(self, angles: Inputs) -> jax.Array:
        return self.runners.map(values_in_tile, (self, None), angles, self.runners.tiling, ((len(self),),))

    def scalars_and_gradients(self, angles: Inputs) -> tuple[jax.Array, Angles]:
        return self.runners.map_gradients(gradients_in_tile, (self, None), angles, (len(self),))

    def __call__(self, angles: Angles) -> jax.Array:
        return self._map(values_in_tile, angles, self.runners.tiling)

    def value_and_gradient(self, angles: Angles) -> tuple[jax.Array, Angles]:
        return self._map(gradients_in_tile, angles, self.runners.gradient_tiling)

    def _map(self, function: Callable, angles: Angles, tiling: Tiling) -> Any:
        """Problems fill the part of a tile that points leave empty."""
        blocks = -(-len(self) // max(1, tiling.points // angles["gamma"].shape[-1]))
        places = np.resize(np.arange(len(self)), (blocks, -(-len(self) // blocks)))
        on_block = jax.vmap(lambda plan: function(inline, plan, angles))
        plans = jax.tree.map(jnp.asarray, (self.runners.kernel, self.runners.readout))
        results = lax.map(lambda block: on_block(entry(plans, block)), places)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[: len(self)], results)


@pytree
class Mean(Kernel):
    """The mean of `<C>`, for stacks without their offsets."""

    stacks: list[Stack]

    @property
    def separates_beta(self) -> bool:
        return all(stack.runners.betas_tiling for stack in self.stacks)

    def __call__(self, angles: Angles) -> jax.Array:
        return _mean([stack(angles) for stack in self.stacks])

    def value_and_gradient(self, angles: Angles) -> tuple[jax.Array, Angles]:
        # Each problem is differentiated on its own, so memory does not grow with their number.
        return _mean([stack.value_and_gradient(angles) for stack in self.stacks])


def _mean(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays).mean(axis=0), *parts)
