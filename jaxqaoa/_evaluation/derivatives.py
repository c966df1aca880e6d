"""A user's own `grad` uses the kernels' gradients, and so does not store the intermediates of every tile."""

from collections.abc import Mapping
from typing import Protocol

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxqaoa._errors import InputTypeError
from jaxqaoa._evaluation.weights import BOTH_WEIGHTS
from jaxqaoa._methods.protocol.kernel import Angles
from jaxqaoa._numerics.arrays import Table, is_traced

Inputs = Mapping[str, Table]


class Differentiable(Protocol):
    """A pytree that gives one number per point, or one per point and problem."""

    def plain_scalars(self, inputs: Inputs) -> jax.Array: ...

    def scalars_and_gradients(self, inputs: Inputs, by_weights: bool = False) -> tuple[jax.Array, Angles]: ...

    def like_gradient(self, name: str, tangent: jax.Array) -> jax.Array:
        """The tangent of an input, with the axes by which it broadcasts against that input's gradient."""


def _tangents_from_gradients(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    if not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(tangents[0])):
        raise InputTypeError(
            "an evaluator or an ensemble cannot be differentiated itself; differentiate in the angles, or in "
            "the weights= and phase_weights= of an evaluator's expectation"
        )
    (owner, inputs), moved = (
        primals,
        {name: x for name, x in tangents[1].items() if not isinstance(x, SymbolicZero)},
    )
    found = owner.scalars_and_gradients(inputs, by_weights=not moved.keys().isdisjoint(BOTH_WEIGHTS))
    values, gradients = jax.tree.map(jnp.asarray, found)
    parts = (
        gradients[name] * owner.like_gradient(name, jnp.asarray(x, values.dtype)) for name, x in moved.items()
    )
    return values, sum((x.sum(axis=tuple(range(values.ndim, x.ndim))) for x in parts), jnp.zeros_like(values))


_scalars = jax.custom_jvp(lambda owner, inputs: jnp.asarray(owner.plain_scalars(inputs)))
_scalars.defjvp(_tangents_from_gradients, symbolic_zeros=True)


def differentiable_scalars(owner: Differentiable, inputs: Inputs) -> jax.Array:
    return _scalars(owner, dict(inputs)) if is_traced((owner, inputs)) else owner.plain_scalars(inputs)
