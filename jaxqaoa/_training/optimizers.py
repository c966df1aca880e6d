"""The default optimisers, and a signature by which a resumed run knows the user's own."""

import dataclasses
import functools
import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jax.extend.core import Literal

from jaxqaoa import _checks
from jaxqaoa._ansatz.circuit import Shapes
from jaxqaoa._numerics import programs
from jaxqaoa._numerics.arrays import float_type, plain_array, pytree, static
from jaxqaoa._training.quasi_newton import scale_by_bfgs, with_line_search
from jaxqaoa._training.settings import BFGS, LBFGS

# In natural units. Kicks last for the first four fifths of the steps, and then the rate dies away.
_RATE, _FIRST_KICK, _HOT_SHARE = 0.2, 0.2, 0.8


@dataclass(frozen=True)
class Recipe:
    """Recipes with one `key` do the same, and so share their compiled programs."""

    key: Any
    optimizer: Any = field(compare=False)
    # The size of the random kick at each step, or None for no kicks.
    kicks: Any = field(default=None, compare=False)
    # A start has converged after this many steps without gain. Only line searches can be judged so.
    patience: int | None = None
    # Whether it takes the loss for the distance to a least value of 0, as Polyak's step and MoMo do.
    needs_target: bool = False
    # The names and ranks of the angles, for a user's optimiser.
    probe: Any = field(default=None, compare=False)

    def signature(self, steps: int) -> str:
        """Where the optimiser goes on a fixed bowl, by which a resumed run knows it."""
        path = programs.call(_path_on_bowl, _Probe(self, min(steps, 2000) + 1), self.probe)
        return f"own, with the signature {float(path[0]):.5g} {float(np.nanmean(path)):.5g}"


QUASI_NEWTON = {
    name: Recipe(name, with_line_search(directions), patience=10)
    for name, directions in ((BFGS, scale_by_bfgs()), (LBFGS, optax.scale_by_lbfgs(memory_size=16)))
}


@functools.cache
def annealed(steps: int) -> Recipe:
    """Adam under random kicks that die away. With an angle a term there are many poor local optima."""
    hot = max(1, int(_HOT_SHARE * steps))
    settling = optax.exponential_decay(_RATE, max(1, steps - hot), 1e-3, transition_begin=hot)
    return Recipe(
        ("annealed", steps), optax.adam(settling, b2=0.99), optax.linear_schedule(_FIRST_KICK, 0.0, hot)
    )


def _any_point(shapes: Shapes) -> dict[str, np.ndarray]:
    return {name: np.ones((1,) * len(shape), float_type()) for name, shape in shapes.items()}


def _with_slow_copy(lookahead: Any) -> Any:
    """`optax.lookahead` wants two copies of the position, so the slow one goes into the state."""

    def init(position: Any) -> tuple[Any, Any]:
        return lookahead.init(optax.LookaheadParams.init_synced(position)), position

    def step(gradient: Any, state: tuple[Any, Any], position: Any) -> tuple[Any, tuple[Any, Any]]:
        updates, inner = lookahead.update(gradient, state[0], optax.LookaheadParams(position, state[1]))
        return updates.fast, (inner, optax.apply_updates(state[1], updates.slow))

    return optax.GradientTransformation(init, step)


def _has(state: Any, *kinds: type) -> bool:
    parts = jax.tree.leaves(state, is_leaf=lambda part: isinstance(part, kinds))
    return any(isinstance(part, kinds) for part in parts)


def of_user(optimizer: Any, shapes: Shapes) -> Recipe:
    if isinstance(optimizer, optax.MultiSteps):
        optimizer = optimizer.gradient_transformation()
    _checks.instance(
        "optimizer", optimizer, optax.GradientTransformation, "an optax optimiser, such as optax.adam(0.05)"
    )
    state = jax.eval_shape(optimizer.init, _any_point(shapes))
    if _has(state, optax.contrib.DifferentiallyPrivateAggregateState):
        raise ValueError(
            "optimizer needs one gradient for each example of a data set, and <C> has no examples"
        )
    if isinstance(state, optax.LookaheadState):
        optimizer = _with_slow_copy(optimizer)
    try:
        key = _key(optimizer, shapes)
    except TypeError as error:
        raise TypeError(
            f"optimizer must do with the gradient, the angles, value, grad and value_fn, but: {error}"
        ) from error
    recipe = Recipe(key, optimizer, probe=_any_point(shapes))
    if _has(state, optax.ScaleByZoomLinesearchState, optax.ScaleByBacktrackingLinesearchState):
        return dataclasses.replace(recipe, patience=3)
    return dataclasses.replace(recipe, needs_target=_needs_positive_loss(recipe))


def _first_step(probe: "_Probe", value: jax.Array, position: Any) -> jax.Array:
    optimizer = probe.recipe.optimizer
    loss = Loss(value, jax.grad(_bowl)(position), _bowl, _bowl)
    moved = update(optimizer, loss, optimizer.init(position), position)[0]
    return (moved["gamma"] - position["gamma"]).sum()


def _needs_positive_loss(recipe: Recipe) -> bool:
    """Whether the optimiser stands still or turns back where the loss is negative."""
    probe, one = _Probe(recipe, 1), np.ones((), float_type())
    code = jax.make_jaxpr(_first_step)(probe, one, recipe.probe).jaxpr
    # Most optimisers never read the value, and need not be tried.
    if not any(x is code.invars[0] for equation in code.eqns for x in equation.invars):
        return False
    below, above = (programs.call(_first_step, probe, value, recipe.probe) for value in (-one, one))
    return bool(above != 0 and below / above <= 0)


def _key(optimizer: Any, shapes: Shapes) -> Any:
    """Optimisers are closures, so `optax.adam(0.05)` is a new one each time. Its code is not."""
    point = {name: jax.ShapeDtypeStruct(shape, float_type()) for name, shape in shapes.items()}

    def code(position: Any, state: Any) -> Any:
        return optimizer.init(position), _step_on_bowl(optimizer, position, state)

    with jax.disable_jit(False):
        traced = jax.jit(code).trace(point, jax.eval_shape(optimizer.init, point))
    if "callback" in (text := traced.lower().as_text()):
        return object()
    digest = hashlib.sha256(text.encode())
    # JAX may pass arrays that the code closes over as arguments, and they are then not in the text.
    for array in _constants(traced.jaxpr):
        digest.update(np.asarray(plain_array(array)).tobytes())
    return digest.hexdigest()


def _constants(jaxpr: Any) -> Iterator[Any]:
    yield from getattr(jaxpr, "consts", ())
    operands = [
        *(x for equation in jaxpr.eqns for x in equation.invars),
        *getattr(jaxpr, "jaxpr", jaxpr).outvars,
    ]
    yield from (x.val for x in operands if isinstance(x, Literal))
    for equation in jaxpr.eqns:
        for inner in jax.tree.leaves(equation.params):
            if hasattr(inner, "eqns"):
                yield from _constants(inner)


class Loss(NamedTuple):
    """What an optimiser may ask about the loss of one start."""

    value: jax.Array
    gradient: Any
    # Of the position. The first is the quicker, and only the second has second derivatives.
    function: Callable
    smooth_function: Callable


def update(optimizer: Any, loss: Loss, state: Any, position: Any) -> tuple[Any, Any]:
    """One step of any optax transformation: the new position and state."""
    extras: dict[str, Any] = {"value": loss.value, "grad": loss.gradient, "value_fn": loss.function}
    if isinstance(state, optax.contrib.SAMState):
        extras = {"grad_fn": lambda trial, _: jax.grad(loss.function)(trial)}
    elif _has(state, optax.contrib.SophiaState, optax.contrib.HutchinsonState):
        extras["obj_fn"] = loss.smooth_function
    step = optax.with_extra_args_support(optimizer).update
    updates, new_state = step(loss.gradient, state, position, **extras)
    return optax.apply_updates(position, updates), new_state


def _bowl(position: dict[str, jax.Array]) -> jax.Array:
    heights = (jnp.log(jnp.cosh(0.1 * x - 2)).sum() + 0.01 * (x * x).sum() for x in position.values())
    return sum(heights, jnp.zeros(()))


def _step_on_bowl(optimizer: Any, position: Any, state: Any) -> tuple[Any, Any]:
    return update(optimizer, Loss(*jax.value_and_grad(_bowl)(position), _bowl, _bowl), state, position)


@pytree
class _Probe:
    recipe: Recipe = static()
    steps: int = static()


def _path_on_bowl(probe: _Probe, start: dict[str, jax.Array]) -> jax.Array:
    def step(carry: tuple, _: None) -> tuple[tuple, jax.Array]:
        moved = _step_on_bowl(probe.recipe.optimizer, *carry)
        return moved, moved[0]["gamma"].sum()

    return lax.scan(step, (start, probe.recipe.optimizer.init(start)), length=probe.steps)[1]
