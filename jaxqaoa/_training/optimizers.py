"""The default optimisers, and a signature by which a resumed run knows the user's own."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax

from jaxqaoa import _checks
from jaxqaoa._ansatz.ansatz import Shapes
from jaxqaoa._training.quasi_newton import stepwise_lbfgs

# In natural units. Kicks last for the first four fifths of the steps, and then the rate dies away.
_RATE, _FIRST_KICK, _HOT_SHARE = 0.2, 0.2, 0.8


class Recipe(NamedTuple):
    optimizer: Any
    # The size of the random kick at each step, or None for no kicks.
    kicks: Any = None
    # A start has converged after this many steps without gain. Only line searches can be judged so.
    patience: int | None = None


QUASI_NEWTON = Recipe(stepwise_lbfgs(), patience=10)


@functools.cache
def annealed(steps: int) -> Recipe:
    """Adam under random kicks that die away. With an angle a term there are many poor local optima."""
    hot = max(1, int(_HOT_SHARE * steps))
    settling = optax.exponential_decay(_RATE, max(1, steps - hot), 1e-3, transition_begin=hot)
    return Recipe(optax.adam(settling, b2=0.99), optax.linear_schedule(_FIRST_KICK, 0.0, hot))


def _any_point(shapes: Shapes) -> dict[str, jax.Array]:
    return {name: jnp.ones((1,) * len(shape)) for name, shape in shapes.items()}


def _with_slow_copy(lookahead: Any) -> Any:
    """`optax.lookahead` wants two copies of the position, so the slow one goes into the state."""

    def init(position: Any) -> tuple[Any, Any]:
        return lookahead.init(optax.LookaheadParams.init_synced(position)), position

    def step(gradient: Any, state: tuple[Any, Any], position: Any) -> tuple[Any, tuple[Any, Any]]:
        updates, inner = lookahead.update(gradient, state[0], optax.LookaheadParams(position, state[1]))
        return updates.fast, (inner, optax.apply_updates(state[1], updates.slow))

    return optax.GradientTransformation(init, step)


def of_user(optimizer: Any, shapes: Shapes) -> Recipe:
    if isinstance(optimizer, optax.MultiSteps):
        optimizer = optimizer.gradient_transformation()
    _checks.instance(
        "optimizer", optimizer, optax.GradientTransformation, "an optax optimiser, such as optax.adam(0.05)"
    )
    searches = (optax.ScaleByZoomLinesearchState, optax.ScaleByBacktrackingLinesearchState)
    state = jax.eval_shape(optimizer.init, _any_point(shapes))
    if isinstance(state, optax.LookaheadState):
        optimizer = _with_slow_copy(optimizer)
    parts = jax.tree.leaves(state, is_leaf=lambda part: isinstance(part, searches))
    return Recipe(optimizer, patience=3 if any(isinstance(part, searches) for part in parts) else None)


def update(
    optimizer: Any, loss: Any, value: jax.Array, gradient: Any, state: Any, position: Any
) -> tuple[Any, Any]:
    """One step of any optax transformation: the new position and state."""
    extras = {"value": value, "grad": gradient, "value_fn": loss}
    updates, new_state = optax.with_extra_args_support(optimizer).update(gradient, state, position, **extras)
    return optax.apply_updates(position, updates), new_state


def signature(optimizer: Any, shapes: Shapes, steps: int) -> str:
    """Where the optimiser goes on a fixed bowl. Optimisers are closures, and have nothing else to compare."""

    def loss(position: dict[str, jax.Array]) -> jax.Array:
        return sum(
            (jnp.log(jnp.cosh(0.1 * x - 2)).sum() + 0.01 * (x * x).sum() for x in position.values()),
            jnp.zeros(()),
        )

    def step(carry: tuple, _: None) -> tuple[tuple, jax.Array]:
        value, gradient = jax.value_and_grad(loss)(carry[0])
        moved = update(optimizer, loss, value, gradient, carry[1], carry[0])
        return moved, moved[0]["gamma"].sum()

    start = _any_point(shapes)
    path = lax.scan(step, (start, optimizer.init(start)), length=min(steps, 2000) + 1)[1]
    return f"own, with the signature {float(path[0]):.5g} {float(jnp.nanmean(path)):.5g}"
