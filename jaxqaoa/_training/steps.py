"""The jitted steps of one group of starts."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import lax

from jaxqaoa._numerics.arrays import Table, pytree, static
from jaxqaoa._training import optimizers
from jaxqaoa._training.objectives import Angles, Objective

RUNNING, CONVERGED, NOT_FINITE = 0, 1, 2
MOST_STEPS_A_CALL = 128
# By bytes a number: a gradient this much smaller than the start's largest counts as zero.
_FLAT = {8: 1e-8, 4: 1e-4}


class Starts(NamedTuple):
    """Every array has one row a start. Positions are angles in their natural units."""

    position: Angles
    # The optimiser's state as plain arrays, which can be stored.
    memory: list[Table]
    best_position: Angles
    best_loss: Table
    largest_slope: Table
    stalls: Table
    status: Table
    seeds: Table


@pytree
class Job:
    objective: Objective
    units: dict[str, Table]
    gamma_bounds: Table
    # The steps to take now are `first` up to `stop`. Step `last` only evaluates.
    first: Table
    stop: Table
    last: Table
    recipe: optimizers.Recipe = static()

    def angles(self, position: Any) -> Any:
        angles = {name: x * self.units[name] for name, x in position.items()}
        return angles | {"gamma": angles["gamma"].clip(*self.gamma_bounds)}

    def losses_and_gradients(self, positions: Angles) -> tuple[jax.Array, Angles]:
        losses, gradients = self.objective.losses_and_gradients(self.angles(positions))
        gamma = positions["gamma"] * self.units["gamma"]
        gradients["gamma"] *= (gamma >= self.gamma_bounds[0]) & (gamma <= self.gamma_bounds[1])
        return losses, {name: x * self.units[name] for name, x in gradients.items()}


def _is_key(leaf: Any) -> bool:
    return jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key)


def _packed(state: Any) -> list[jax.Array]:
    leaves = map(jnp.asarray, jax.tree.leaves(state))
    return [jax.random.key_data(leaf) if _is_key(leaf) else leaf for leaf in leaves]


def _unpacked(memory: list[jax.Array], like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    return jax.tree.unflatten(
        structure, [jax.random.wrap_key_data(x) if _is_key(leaf) else x for x, leaf in zip(memory, leaves)]
    )


@functools.partial(jax.jit, static_argnums=0)
def initial_memory(optimizer: Any, positions: Angles) -> list[jax.Array]:
    return jax.vmap(lambda position: _packed(optimizer.init(position)))(positions)


def _loss_of_one_start(job: Job) -> Callable[[Angles], jax.Array]:
    """The loss as optax wants it. Under `vmap` it hands the kernel all starts as one batch."""

    @jax.custom_batching.custom_vmap
    def evaluate(job: Job, position: Angles) -> tuple[jax.Array, Angles]:
        return jax.tree.map(
            lambda x: x[0], job.losses_and_gradients(jax.tree.map(lambda x: x[None], position))
        )

    @evaluate.def_vmap
    def in_batch(size: int, is_batched: list, job: Job, position: Angles) -> tuple[tuple, tuple]:
        positions = {
            name: x if is_batched[1][name] else jnp.broadcast_to(x, (size, *x.shape))
            for name, x in position.items()
        }
        # Under a batched `cond`, JAX hands each start its own copy of the job.
        job = jax.tree.map(lambda x, copied: x[0] if copied else x, job, is_batched[0])
        results = job.losses_and_gradients(positions)
        return results, jax.tree.map(lambda _: True, results)

    @jax.custom_jvp
    def loss(job: Job, position: Angles) -> jax.Array:
        return evaluate(job, position)[0]

    @loss.defjvp
    def slope(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
        value, gradient = evaluate(*primals)
        return value, optax.tree.vdot(gradient, tangents[1])

    return functools.partial(loss, job)


def _chosen(condition: jax.Array, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y).astype(y.dtype), new, old)


def _kicked(position: Angles, size: jax.Array, seeds: jax.Array, step: jax.Array) -> Angles:
    key = jax.random.fold_in(jax.random.wrap_key_data(seeds, impl="threefry2x32"), step)
    return {
        name: x + size * jax.random.uniform(own, x.shape, jnp.float32, -1, 1).astype(x.dtype)
        for own, (name, x) in zip(jax.random.split(key, len(position)), position.items())
    }


def _step(job: Job, step: jax.Array, start: Starts) -> tuple[Starts, jax.Array]:
    """Evaluates one start where it stands, and moves it on."""
    optimizer, kicks, patience = job.recipe
    loss, position = _loss_of_one_start(job), start.position
    state = _unpacked(start.memory, jax.eval_shape(optimizer.init, position))
    value, gradient = jax.value_and_grad(loss)(position)
    slope = functools.reduce(jnp.maximum, [jnp.abs(x).max(initial=0) for x in gradient.values()])
    largest_slope = jnp.maximum(start.largest_slope, slope)

    was_running = start.status == RUNNING
    is_better = was_running & jnp.isfinite(value) & (value < start.best_loss)
    is_flat, stalls = slope <= _FLAT[value.dtype.itemsize] * largest_slope, start.stalls
    if patience:
        # A line search that gains nothing has met the limit of the precision.
        has_gained = value < start.best_loss - 16 * jnp.finfo(value.dtype).eps * jnp.abs(value)
        stalls = jnp.where(has_gained, 0, stalls + 1)
        is_flat |= stalls >= patience
    if kicks is not None:
        is_flat &= kicks(step) == 0
    status = jnp.where(jnp.isfinite(value + slope), jnp.where(is_flat, CONVERGED, RUNNING), NOT_FINITE)
    moves = was_running & (status == RUNNING) & (step < job.last)

    def seen_loss(trial: Angles) -> jax.Array:
        # A start that has stopped sees a level loss, so that its line search does not hold up the others.
        return jnp.where(moves, loss(_chosen(moves, trial, position)), 0)

    seen = _chosen(moves, (value, gradient), jax.tree.map(jnp.zeros_like, (value, gradient)))
    moved, state = optimizers.update(optimizer, seen_loss, seen[0], seen[1], state, position)
    if kicks is not None:
        moved = _kicked(moved, kicks(step), start.seeds, step)
    changes: dict[str, Any]
    for condition, changes in (
        (moves, {"position": moved, "memory": _packed(state)}),
        (is_better, {"best_position": position, "best_loss": value}),
        (was_running, {"largest_slope": largest_slope, "stalls": stalls, "status": status}),
    ):
        start = _chosen(condition, start._replace(**changes), start)
    return start, jnp.where(was_running & jnp.isfinite(value), value, jnp.nan)


@jax.jit
def advance(job: Job, starts: Starts) -> tuple[Starts, jax.Array]:
    """The starts after the job's steps, and the loss before each step; NaN once a start has stopped."""

    def goes_on(carry: tuple) -> jax.Array:
        return (carry[0] < job.stop) & (carry[1].status == RUNNING).any()

    def take_step(carry: tuple) -> tuple:
        step, starts, losses = carry
        starts, loss = jax.vmap(functools.partial(_step, job, step))(starts)
        return step + 1, starts, losses.at[step - job.first].set(loss)

    losses = jnp.full((MOST_STEPS_A_CALL, len(starts.status)), jnp.nan, starts.best_loss.dtype)
    return lax.while_loop(goes_on, take_step, (job.first, starts, losses))[1:]
