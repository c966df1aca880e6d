"""Any optax transformation as an `Optimizer`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax

from jaxqaoa._errors import InputError
from jaxqaoa._numerics.arrays import is_key, plain_array
from jaxqaoa._training.optimizers.protocol import Evaluation, Optimizer, Position, chosen

_LAST_MARGIN = 1e-6


def storable(state: Any) -> Any:
    """With PRNG keys as integers, which NumPy can hold."""
    return jax.tree.map(lambda leaf: plain_array(jnp.asarray(leaf)), state)


def restored(transformation: Any, stored: Any, position: Position) -> Any:
    """The inverse of `storable`."""

    def like(leaf: Any, array: jax.Array) -> jax.Array:
        if not is_key(leaf):
            return array
        return jax.random.wrap_key_data(array, impl=jax.random.key_impl(jnp.zeros((), leaf.dtype)))

    leaves, structure = jax.tree.flatten(jax.eval_shape(transformation.init, position))
    return jax.tree.unflatten(structure, map(like, leaves, jax.tree.leaves(stored)))


def stored_like(old: Any, state: Any) -> Any:
    """A new state in the structure and the types of the `old` one, as a loop needs it."""
    leaves, structure = jax.tree.flatten(old)
    return jax.tree.unflatten(
        structure, [x.astype(y.dtype) for x, y in zip(jax.tree.leaves(storable(state)), leaves)]
    )


class OptaxOptimizer(Optimizer):
    """Its state is the transformation's own."""

    # Whether it treats the loss as the distance to a least value of 0, as Polyak's step does.
    needs_target = False

    @property
    def transformation(self) -> Any:
        raise NotImplementedError

    def init(self, position: Position) -> Any:
        return jax.vmap(lambda one: storable(self.transformation.init(one)))(position)

    def step(self, state: Any, position: Position, seen: Evaluation) -> tuple[Position, Any]:
        def of_one(state: Any, position: Position, own: dict[str, Any]) -> tuple[Position, Any]:
            return self.step_of_one(state, position, seen._replace(**own))

        by_start = {
            name: getattr(seen, name) for name in ("loss", "gradient", "best_loss", "is_moving", "seeds")
        }
        return jax.vmap(of_one)(state, position, by_start)

    def step_of_one(self, stored: Any, position: Position, seen: Evaluation) -> tuple[Position, Any]:
        def seen_loss(trial: Position) -> jax.Array:
            # A start that has stopped sees a constant loss, so that its line search does not hold up the
            # others.
            return jnp.where(seen.is_moving, seen.loss_at(chosen(seen.is_moving, trial, position)), 0)

        found, value = (seen.loss, seen.gradient), seen.loss
        shown = chosen(seen.is_moving, found, optax.tree.zeros_like(found))
        loss = Loss(shown[0], shown[1], seen_loss, seen.smooth_loss_at)
        state = restored(self.transformation, stored, position)
        shift = _plateau_shift(state)
        if self.needs_target:
            # The least loss is not known. It is replaced by a target that approaches the best loss so far.
            best = jnp.minimum(value, seen.best_loss)
            margin = (1 + jnp.abs(best)) * _LAST_MARGIN ** (seen.number / jnp.maximum(seen.last, 1))
            shift = (margin - best).astype(value.dtype)
            loss = loss._replace(value=(value - best + margin).astype(value.dtype))
        elif has_state(state, optax.contrib.ReduceLROnPlateauState):
            loss = loss._replace(value=loss.value + shift, function=lambda trial: seen_loss(trial) + shift)
        moved, state = update(self.transformation, loss, _with_plateaus_raised(state, shift), position)
        return moved, stored_like(stored, _with_plateaus_raised(state, -shift))


def has_state(state: Any, *kinds: type) -> bool:
    parts = jax.tree.leaves(state, is_leaf=lambda part: isinstance(part, kinds))
    return any(isinstance(part, kinds) for part in parts)


class Loss(NamedTuple):
    """What an optimiser may ask about the loss of one start."""

    value: jax.Array
    gradient: Any
    # Both are functions of the position. The first is quicker, and only the second has second derivatives.
    function: Callable
    smooth_function: Callable


def updates_of(optimizer: Any, loss: Loss, state: Any, position: Any) -> tuple[Any, Any]:
    """The updates and the new state of any optax transformation."""
    extras: dict[str, Any] = {"value": loss.value, "grad": loss.gradient, "value_fn": loss.function}
    if isinstance(state, optax.contrib.SAMState):
        extras = {"grad_fn": lambda trial, _: jax.grad(loss.function)(trial)}
    elif has_state(state, optax.contrib.SophiaState, optax.contrib.HutchinsonState):
        extras["obj_fn"] = loss.smooth_function
    return optax.with_extra_args_support(optimizer).update(loss.gradient, state, position, **extras)


def update(optimizer: Any, loss: Loss, state: Any, position: Any) -> tuple[Any, Any]:
    """One step: the new position and state."""
    updates, new_state = updates_of(optimizer, loss, state, position)
    moved = optax.apply_updates(position, updates)
    for name, x in position.items():
        if moved[name].shape != x.shape:
            raise InputError(
                f"optimizer gives updates of shape {moved[name].shape} for {name} of shape {x.shape}"
            )
    return moved, new_state


def _is_plateau(part: Any) -> bool:
    return isinstance(part, optax.contrib.ReduceLROnPlateauState)


def _plateau_shift(state: Any) -> Any:
    """What to add to every loss, so that the best one that `reduce_on_plateau` has seen turns positive.

    Its test is `loss < (1 - rtol) best`, which a level loss passes if it is negative. With the loss and the
    best raised by `2 |best|`, it becomes `loss < best - rtol |best|`, as optax means it.
    """
    bests = [part.best_value for part in jax.tree.leaves(state, is_leaf=_is_plateau) if _is_plateau(part)]
    return -2 * jnp.min(jnp.array([0.0, *bests]))


def _with_plateaus_raised(state: Any, shift: jax.Array) -> Any:
    def raised(part: Any) -> Any:
        if not _is_plateau(part):
            return part
        return part._replace(best_value=part.best_value + shift, avg_value=part.avg_value + shift)

    return jax.tree.map(raised, state, is_leaf=_is_plateau)
