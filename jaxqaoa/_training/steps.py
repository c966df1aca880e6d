"""The jitted steps of one group of starts."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax

from jaxqaoa._ansatz.circuit import Points, Shapes
from jaxqaoa._evaluation.runner import Footprint
from jaxqaoa._numerics import devices, hosts, programs
from jaxqaoa._numerics.arrays import Table, float_type, is_key, plain_array, pytree, static
from jaxqaoa._numerics.padding import pad_to
from jaxqaoa._results.training import CONVERGED, NOT_FINITE, RUNNING
from jaxqaoa._training import optimizers
from jaxqaoa._training.objectives import Angles, Objective

_STARTS_A_CPU_GROUP = 16
# By bytes a number: a gradient this much smaller than the start's largest counts as zero.
_FLAT = {8: 1e-8, 4: 1e-4}
_LAST_MARGIN = 1e-6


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


def group_size(count: int, tile: int) -> int:
    """The starts that move as one batch.

    On CPUs, groups and so results do not depend on how many there are.
    """
    if devices.platform() != "cpu":
        groups = len(devices.devices()) * hosts.host_count()
    else:
        groups = count if tile == 1 else 2 * -(-count // (2 * _STARTS_A_CPU_GROUP))
    return -(-count // groups)


@pytree
class Job:
    objective: Objective
    units: Mapping[str, Table]
    gamma_bounds: Table
    # This step only evaluates.
    last: Table
    recipe: optimizers.Recipe = static()
    # Of the angles, with their padding.
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = static()
    footprint: Footprint = static()
    group_size: int = static()
    # Steps a call. XLA knows the length of the loop, so a GPU never waits for the host inside it.
    chunk: int = static()

    def new_starts(self, angles: Points, rng: np.random.Generator) -> Starts:
        count = len(angles["gamma"])
        position = {}
        for name, shape in self.shapes:
            unit = np.where(self.units[name] == 0, 1, self.units[name])
            position[name] = (pad_to(angles[name], (count, *shape)) / unit).astype(float_type())
        memory = jax.device_get(programs.call(_Fresh.memory, _Fresh(position, self.recipe)))
        return _with_tallies(position, memory, rng.integers(2**32, size=(count, 2), dtype=np.uint32))

    def layout(self, shapes: Shapes, count: int) -> Starts:
        """The shapes and types of the starts' arrays, for angles of the given shapes."""
        position: Any = {name: np.zeros((count, *shape), float_type()) for name, shape in shapes.items()}
        memory = jax.eval_shape(_Fresh.memory, _Fresh(position, self.recipe))
        return _with_tallies(position, memory, np.zeros((count, 2), np.uint32))

    def angles(self, position: Any) -> Any:
        angles = {name: x * self.units[name] for name, x in position.items()}
        return angles | {"gamma": angles["gamma"].clip(*self.gamma_bounds)}

    def smooth_loss(self, position: Angles) -> jax.Array:
        return self.objective.loss(self.angles(position))

    def losses_and_gradients(self, positions: Angles) -> tuple[jax.Array, Angles]:
        losses, gradients = self.objective.losses_and_gradients(self.angles(positions))
        gamma = positions["gamma"] * self.units["gamma"]
        gradients["gamma"] *= (gamma >= self.gamma_bounds[0]) & (gamma <= self.gamma_bounds[1])
        return losses, {name: x * self.units[name] for name, x in gradients.items()}


def _packed(state: Any) -> list[jax.Array]:
    return [plain_array(jnp.asarray(leaf)) for leaf in jax.tree.leaves(state)]


def _unpacked(memory: list[Table], like: Any) -> Any:
    leaves, structure = jax.tree.flatten(like)
    return jax.tree.unflatten(
        structure,
        [jax.random.wrap_key_data(jnp.asarray(x)) if is_key(leaf) else x for x, leaf in zip(memory, leaves)],
    )


@pytree
class _Fresh:
    positions: Any
    recipe: optimizers.Recipe = static()

    def memory(self) -> list[jax.Array]:
        return jax.vmap(lambda position: _packed(self.recipe.optimizer.init(position)))(self.positions)


def _with_tallies(position: Any, memory: list[Table], seeds: np.ndarray) -> Starts:
    zeros, counts = np.zeros(len(seeds), float_type()), np.zeros(len(seeds), np.int32)
    return Starts(position, memory, position, zeros + np.inf, zeros, counts, counts + RUNNING, seeds)


def _loss_of_one_start(job: Job) -> Callable[[Angles], jax.Array]:
    """The loss as optax's line searches want it. Under `vmap` it hands the kernel all starts as one batch."""

    # Inside a `jit` the kernel's constants are safe from a batched `cond`, which `custom_vmap` cannot undo.
    on_batch = jax.jit(lambda job, positions: job.losses_and_gradients(positions))

    @jax.custom_batching.custom_vmap
    def evaluate(job: Job, position: Angles) -> tuple[jax.Array, Angles]:
        return jax.tree.map(lambda x: x[0], on_batch(job, jax.tree.map(lambda x: x[None], position)))

    @evaluate.def_vmap
    def in_batch(size: int, is_batched: list, job: Job, position: Angles) -> tuple[tuple, tuple]:
        positions = {
            name: x if is_batched[1][name] else jnp.broadcast_to(x, (size, *x.shape))
            for name, x in position.items()
        }
        # Under a batched `cond`, JAX hands each start its own copy of the job.
        job = jax.tree.map(lambda x, copied: x[0] if copied else x, job, is_batched[0])
        results = on_batch(job, positions)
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


def _kicked(position: Angles, size: jax.Array, seeds: Table, step: jax.Array) -> Angles:
    key = jax.random.fold_in(jax.random.wrap_key_data(jnp.asarray(seeds), impl="threefry2x32"), step)
    return {
        name: x + size * jax.random.uniform(own, x.shape, jnp.float32, -1, 1).astype(x.dtype)
        for own, (name, x) in zip(jax.random.split(key, len(position)), position.items())
    }


def _step(
    job: Job, step: jax.Array, start: Starts, value: jax.Array, gradient: Angles
) -> tuple[Starts, jax.Array]:
    """Moves one start on, given its loss and gradient where it stands."""
    optimizer, kicks, patience = job.recipe.optimizer, job.recipe.kicks, job.recipe.patience
    loss, position = _loss_of_one_start(job), start.position
    state = _unpacked(start.memory, jax.eval_shape(optimizer.init, position))
    slope = functools.reduce(jnp.maximum, [jnp.abs(x).max(initial=0) for x in gradient.values()])
    largest_slope = jnp.maximum(start.largest_slope, slope)

    was_running = (start.status == RUNNING) & (step <= job.last)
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
    known = optimizers.Loss(seen[0], seen[1], seen_loss, job.smooth_loss)
    if job.recipe.needs_target:
        # The least loss is not known. In its place stands a target that closes in on the best so far.
        best = jnp.minimum(value, start.best_loss)
        margin = (1 + jnp.abs(best)) * _LAST_MARGIN ** (step / jnp.maximum(job.last, 1))
        known = known._replace(value=(value - best + margin).astype(value.dtype))
    moved, state = optimizers.update(optimizer, known, state, position)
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


def advance(shared: tuple[Job, jax.Array], starts: Starts) -> tuple[tuple, jax.Array]:
    """The starts after a chunk from the given step on, and the loss before each step; NaN once
    one has stopped."""
    job, first = shared

    def take_step(starts: Starts, step: jax.Array) -> tuple[Starts, jax.Array]:
        return jax.vmap(functools.partial(_step, job, step))(
            starts, *job.losses_and_gradients(starts.position)
        )

    starts, losses = lax.scan(take_step, starts, first + jnp.arange(job.chunk, dtype=jnp.int32))
    return tuple(starts), losses


def advance_each(shared: tuple[Job, jax.Array], starts: Starts) -> tuple[tuple, jax.Array]:
    """`advance` for a stack of jobs. The starts have an axis of problems after their own."""
    return jax.vmap(advance, in_axes=((0, None), 1), out_axes=(1, 2))(shared, starts)
