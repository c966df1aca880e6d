"""One step of all starts, given the objective's values and gradients.

It is written for NumPy and JAX alike, so it runs on the host, as a small program, or fused with the kernel.
"""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._ansatz.circuit import Points, Shapes
from jaxqaoa._numerics.arrays import Table, entry, float_type, library_of, pad_to, pytree, static
from jaxqaoa._objectives.objective import Objective
from jaxqaoa._results.training import CONVERGED, NOT_FINITE, RUNNING
from jaxqaoa._runtime import programs
from jaxqaoa._training.optimizers.protocol import Evaluation, Optimizer, Position, by_start, chosen, flat

# A gradient counts as zero below this share of the start's largest. The keys are the bytes per number.
_FLAT = {8: 1e-8, 4: 1e-4}


class Starts(NamedTuple):
    """Every array has one row per start."""

    position: Position
    # The state of the optimiser.
    state: Any
    best_position: Position
    best_loss: Table
    largest_slope: Table
    stalls: Table
    status: Table
    seeds: Table


class History(NamedTuple):
    """What is kept of one step, or with a leading axis of many. Every array has one row per start."""

    # The loss before the step, or NaN once a start has stopped.
    losses: Any
    # Empty unless the trajectory is kept.
    angles: dict[str, Any]


@pytree
class Optimization:
    objective: Objective
    units: Mapping[str, Table]
    gamma_bounds: Table
    # The number of the last step, which only evaluates.
    last: Table
    # A slope below this share of the loss also counts as zero.
    tolerance: Table
    optimizer: Optimizer = static()
    # The shapes of the angles, with their padding.
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = static()
    # The shapes of the angles that each step keeps, without padding.
    kept: tuple[tuple[str, tuple[int, ...]], ...] = static(default=())

    def new_starts(self, angles: Points, rng: np.random.Generator) -> Starts:
        count, position = len(angles["gamma"]), {}
        for name, shape in self.shapes:
            unit = np.where(self.units[name] == 0, 1, self.units[name])
            position[name] = (pad_to(angles[name], (count, *shape)) / unit).astype(float_type())
        if self.optimizer.runs_on_host:
            state = self.optimizer.init(position)
        else:
            state = jax.device_get(
                programs.call(Optimization.init, self.without_kernel(), position, is_tiny=True)
            )
        return _with_tallies(position, state, rng.integers(2**32, size=(count, 2), dtype=np.uint32))

    def init(self, position: Position) -> Any:
        return self.optimizer.init(position)

    def layout(self, shapes: Shapes, count: int) -> Starts:
        """The shapes and types of the starts' arrays, for angles of the given shapes."""
        position = {name: np.zeros((count, *shape), float_type()) for name, shape in shapes.items()}
        return _with_tallies(position, jax.eval_shape(self.init, position), np.zeros((count, 2), np.uint32))

    def without_kernel(self) -> "Optimization":
        """All that `step` needs, unless the optimiser calls the loss. Its program serves every kernel."""
        objective = dataclasses.replace(self.objective, runner=None, constants=[], jaxpr=None)
        return dataclasses.replace(self, objective=objective)

    def angles(self, position: Any) -> Any:
        angles = {name: x * self.units[name] for name, x in position.items()}
        return angles | {"gamma": angles["gamma"].clip(self.gamma_bounds[0], self.gamma_bounds[1])}

    def evaluate(self, position: Position) -> tuple[jax.Array, Any]:
        return self.evaluate_angles(self.angles(position))

    def evaluate_angles(self, angles: Any) -> tuple[jax.Array, Any]:
        """The objective's values, and its gradients if the optimiser needs them."""
        if self.optimizer.needs_gradient:
            return self.objective.values_and_gradients(angles)
        return self.objective.values(angles), None

    def losses(self, position: Position, values: Any, gradients: Any) -> tuple[Any, Any]:
        """The losses, and their gradients with respect to the position."""
        if gradients is not None:
            slopes = 1 / (self.objective.unit * (values if self.objective.is_logarithmic else 1 + 0 * values))
            gradients = {name: by_start(slopes, x) * x * self.units[name] for name, x in gradients.items()}
            gamma = position["gamma"] * self.units["gamma"]
            gradients["gamma"] *= (gamma >= self.gamma_bounds[0]) & (gamma <= self.gamma_bounds[1])
        return self.objective.losses(values), gradients

    @np.errstate(all="ignore")
    def step(self, number: Any, starts: Starts, values: Any, gradients: Any) -> tuple[Starts, History]:
        """The starts after the step, and the history entry of the starts before it."""
        library, optimizer, position = library_of((starts.status, values)), self.optimizer, starts.position
        loss, gradients = self.losses(position, values, gradients)
        is_finite, has_converged = library.isfinite(loss), optimizer.has_converged(starts.state)
        was_running = (starts.status == RUNNING) & (number <= self.last)
        is_better, shown = was_running & is_finite & (loss < starts.best_loss), was_running & is_finite

        largest_slope, stalls = starts.largest_slope, starts.stalls
        if gradients is not None:
            slope = library.abs(flat(gradients)).max(axis=1, initial=0)
            largest_slope, is_finite = library.maximum(largest_slope, slope), library.isfinite(loss + slope)
            is_flat = slope <= _FLAT[loss.dtype.itemsize] * largest_slope
            has_converged = has_converged | is_flat | (slope < self.tolerance * library.abs(loss))
        if optimizer.patience:
            # A line search that gains nothing has met the limit of the precision.
            has_gained = loss < starts.best_loss - 16 * np.finfo(loss.dtype).eps * library.abs(loss)
            stalls = library.where(has_gained, 0, stalls + 1)
            has_converged = has_converged | (stalls >= optimizer.patience)
        status = library.where(has_converged & (number >= optimizer.least_steps), CONVERGED, RUNNING)
        status = library.where(is_finite, status, NOT_FINITE)
        is_moving = was_running & (status == RUNNING) & (number < self.last)

        losses_at = functools.partial(_loss_of_one_start, self), self._smooth_loss_of_one_start
        seen = Evaluation(
            loss, gradients, starts.best_loss, is_moving, starts.seeds, number, self.last, *losses_at
        )
        moved = chosen(is_moving, optimizer.step(starts.state, position, seen), (position, starts.state))
        best = chosen(is_better, (position, loss), (starts.best_position, starts.best_loss))
        tallies = chosen(
            was_running, (largest_slope, stalls, status), (starts.largest_slope, starts.stalls, starts.status)
        )
        kept = {name: pad_to(self.angles(position)[name], (len(loss), *shape)) for name, shape in self.kept}
        return Starts._make((*moved, *best, *tallies, starts.seeds)), History(
            library.where(shown, loss, np.nan), kept
        )

    def _smooth_loss_of_one_start(self, position: Position) -> jax.Array:
        return self.objective.loss(self.angles(position))


def _with_tallies(position: Position, state: Any, seeds: np.ndarray) -> Starts:
    zeros, counts = np.zeros(len(seeds), float_type()), np.zeros(len(seeds), np.int32)
    return Starts(position, state, position, zeros + np.inf, zeros, counts, counts + RUNNING, seeds)


def _loss_of_one_start(task: Optimization, position: Position) -> jax.Array:
    """The loss as line searches want it. Under `vmap` it hands the kernel all starts as one batch."""

    # Inside a `jit` the kernel's constants are safe from a batched `cond`, which `custom_vmap` cannot undo.
    on_batch = jax.jit(lambda task, positions: task.losses(positions, *task.evaluate(positions)))

    @jax.custom_batching.custom_vmap
    def evaluate(task: Optimization, position: Position) -> tuple[jax.Array, Position]:
        return entry(on_batch(task, entry(position, None)), 0)

    @evaluate.def_vmap
    def in_batch(size: int, is_batched: list, task: Optimization, position: Position) -> tuple[tuple, tuple]:
        positions = {
            name: x if is_batched[1][name] else jnp.broadcast_to(x, (size, *x.shape))
            for name, x in position.items()
        }
        # Under a batched `cond`, JAX hands each start its own copy of the task.
        results = on_batch(
            jax.tree.map(lambda x, copied: x[0] if copied else x, task, is_batched[0]), positions
        )
        return results, jax.tree.map(lambda _: True, results)

    @jax.custom_jvp
    def loss(task: Optimization, position: Position) -> jax.Array:
        return evaluate(task, position)[0]

    @loss.defjvp
    def slope(primals: tuple, tangents: tuple) -> tuple[jax.Array, Any]:
        value, gradient = evaluate(*primals)
        return value, sum(jnp.vdot(x, tangents[1][name]) for name, x in gradient.items())

    return loss(task, position)
