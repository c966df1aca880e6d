"""The runners of problems of one shape, with an axis of problems."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxqaoa._evaluation.runner import Footprint, Runner, gradients_in_tile, run, scalars_in_tile
from jaxqaoa._methods.protocol import Angles
from jaxqaoa._numerics.arrays import Table, entry, pytree
from jaxqaoa._numerics.indexing import equal_blocks
from jaxqaoa._numerics.spread import stack


def shape_of(tree: Any) -> tuple:
    """Pytrees that agree in this can be stacked, and share their programs."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, tuple((leaf.shape, leaf.dtype) for leaf in leaves)


@pytree
class Stack:
    runners: Runner

    @classmethod
    def of(cls, runners: list[Runner]) -> "Stack":
        return cls(stack(runners))

    def __len__(self) -> int:
        return len(self.runners.offset)

    def scalars(self, angles: Mapping[str, Table]) -> jax.Array:
        return run(Stack.values, self, self.runners.inputs(angles), self.runners.footprint, len(self))

    def scalars_and_gradients(self, angles: Mapping[str, Table]) -> tuple[jax.Array, dict[str, jax.Array]]:
        inputs = self.runners.inputs(angles)
        size = len(self) * (1 + sum(x.shape[-2] * x.shape[-1] for x in inputs.values()))
        values, gradients = run(Stack.gradients, self, inputs, self.runners.gradient_footprint, size)
        return values, self.runners.shaped_like(angles, gradients)

    def values(self, angles: Angles) -> jax.Array:
        """`(problems, lanes)`, for one tile."""
        return self._map(scalars_in_tile, angles, self.runners.footprint)

    def gradients(self, angles: Angles) -> tuple[jax.Array, Angles]:
        return self._map(gradients_in_tile, angles, self.runners.gradient_footprint)

    def _map(self, function: Callable, angles: Angles, footprint: Footprint) -> Any:
        """Problems fill the part of a tile that points leave empty."""
        count = len(self)
        places = equal_blocks(count, max(1, footprint.tile // angles["gamma"].shape[-1]))
        on_block = jax.vmap(function, (0, None))
        runners = jax.tree.map(jnp.asarray, self.runners)
        results = lax.map(lambda block: on_block(entry(runners, block), angles), places)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], results)


@pytree
class Mean:
    """The kernel of the mean of `<C>`, for stacks without their offsets."""

    stacks: list[Stack]

    def __call__(self, angles: Angles) -> jax.Array:
        return self.average([stack.values(angles) for stack in self.stacks])

    def reversibly(self, angles: Angles) -> jax.Array:
        return _reversibly(self, angles)

    def average(self, parts: list[Any]) -> Any:
        return jax.tree.map(lambda *arrays: jnp.concatenate(arrays).mean(axis=0), *parts)


def _with_gradients(mean: Mean, angles: Angles) -> tuple[jax.Array, Angles]:
    # Each problem is differentiated on its own, so memory does not grow with their number.
    return mean.average([stack.gradients(angles) for stack in mean.stacks])


_reversibly = jax.custom_vjp(Mean.__call__)
_reversibly.defvjp(
    _with_gradients, lambda gradients, cotangent: (None, jax.tree.map(lambda x: x * cotangent, gradients))
)
