"""One step of all starts, given the objective's values and gradients.

It is written for NumPy and JAX alike, so it runs on the host, as a small program, or fused with the kernel.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxqaoa._ansatz.circuit import Points, Shapes
from jaxqaoa._numerics import programs
from jaxqaoa._numerics.arrays import Table, float_type, library_of, pad_to, pytree, static
from jaxqaoa._results.training import CONVERGED, NOT_FINITE, RUNNING
from jaxqaoa._training.objectives import Angles, Objective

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


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Recipe:
    """An optimiser for all starts at once. Recipes with one `key` do the same, and share their programs."""

    key: Any
    # From the positions to the memory.
    init: Callable[[Angles], list] = dataclasses.field(compare=False)
    # New positions and memory, from the task, step, starts, losses, gradients, and which starts move.
    move: Callable[..., tuple[Angles, list]] = dataclasses.field(compare=False)
    # A start has converged after this many steps without gain. Only line searches can be judged so.
    patience: int | None = None
    # No start converges sooner.
    least_steps: int = 0
    # Whether it evaluates the loss by itself, and so needs the kernel in its program.
    calls_loss: bool = False
    # Whether it also takes NumPy's arrays, and then needs no program.
    runs_on_host: bool = False

    def memory(self, positions: Angles) -> list:
        return self.init(positions)


def by_start(values: Table, like: Table) -> Any:
    """One number a start, shaped to broadcast against an array with a row a start."""
    return values.reshape(values.shape + (1,) * (like.ndim - values.ndim))


def chosen(condition: Table, new: Any, old: Any) -> Any:
    where = library_of(condition).where
    if where is np.where and not condition.any():
        return old
    return jax.tree.map(
        lambda x, y: where(by_start(condition, y), x, y).astype(y.dtype, copy=False), new, old
    )


def flat(angles: Angles) -> Any:
    """`(starts, angles)`."""
    return library_of(angles).concatenate(
        [angles[name].reshape(len(angles[name]), -1) for name in sorted(angles)], 1
    )


@pytree
class Optimization:
    objective: Objective
    units: Mapping[str, Table]
    gamma_bounds: Table
    # This step only evaluates.
    last: Table
    # A slope of this share of the loss counts as level too.
    tolerance: Table
    recipe: Recipe = static()
    # Of the angles, with their padding.
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = static()

    def new_starts(self, angles: Points, rng: np.random.Generator) -> Starts:
        count, position = len(angles["gamma"]), {}
        for name, shape in self.shapes:
            unit = np.where(self.units[name] == 0, 1, self.units[name])
            position[name] = (pad_to(angles[name], (count, *shape)) / unit).astype(float_type())
        if self.recipe.runs_on_host:
            memory = self.recipe.init(position)
        else:
            memory = jax.device_get(programs.call(Recipe.memory, self.recipe, position, effort="least"))
        return _with_tallies(position, memory, rng.integers(2**32, size=(count, 2), dtype=np.uint32))

    def layout(self, shapes: Shapes, count: int) -> Starts:
        """The shapes and types of the starts' arrays, for angles of the given shapes."""
        position: Any = {name: np.zeros((count, *shape), float_type()) for name, shape in shapes.items()}
        return _with_tallies(
            position, jax.eval_shape(self.recipe.init, position), np.zeros((count, 2), np.uint32)
        )

    def without_kernel(self) -> "Optimization":
        """All that `step` needs, unless the optimiser calls the loss. Its program serves every kernel."""
        objective = dataclasses.replace(self.objective, runner=None, constants=[], jaxpr=None)
        return dataclasses.replace(self, objective=objective)

    def angles(self, position: Any) -> Any:
        angles = {name: x * self.units[name] for name, x in position.items()}
        return angles | {"gamma": library_of(angles).clip(angles["gamma"], *self.gamma_bounds)}

    def evaluate(self, positions: Angles) -> tuple[jax.Array, Angles]:
        return self.objective.values_and_gradients(self.angles(positions))

    def losses(self, positions: Angles, values: Any, gradients: Angles) -> tuple[Any, Angles]:
        """With their gradients by the positions."""
        slopes = 1 / (self.objective.unit * (values if self.objective.is_logarithmic else 1 + 0 * values))
        gradients = {name: by_start(slopes, x) * x * self.units[name] for name, x in gradients.items()}
        gamma = positions["gamma"] * self.units["gamma"]
        gradients["gamma"] *= (gamma >= self.gamma_bounds[0]) & (gamma <= self.gamma_bounds[1])
        return self.objective.losses(values), gradients

    @np.errstate(all="ignore")
    def step(self, number: Any, starts: Starts, values: Any, gradients: Angles) -> tuple[Starts, Any]:
        """The starts moved on, and their losses before; NaN for those that had stopped."""
        library, recipe, position = library_of((starts, values)), self.recipe, starts.position
        loss, gradients = self.losses(position, values, gradients)
        slope = library.abs(flat(gradients)).max(axis=1, initial=0)
        largest_slope = library.maximum(starts.largest_slope, slope)

        was_running = (starts.status == RUNNING) & (number <= self.last)
        is_better = was_running & library.isfinite(loss) & (loss < starts.best_loss)
        is_flat, stalls = slope <= _FLAT[loss.dtype.itemsize] * largest_slope, starts.stalls
        is_flat |= slope < self.tolerance * library.abs(loss)
        if recipe.patience:
            # A line search that gains nothing has met the limit of the precision.
            has_gained = loss < starts.best_loss - 16 * np.finfo(loss.dtype).eps * library.abs(loss)
            stalls = library.where(has_gained, 0, stalls + 1)
            is_flat |= stalls >= recipe.patience
        status = library.where(is_flat & (number >= recipe.least_steps), CONVERGED, RUNNING)
        status = library.where(library.isfinite(loss + slope), status, NOT_FINITE)
        moves = was_running & (status == RUNNING) & (number < self.last)

        moved = chosen(
            moves, recipe.move(self, number, starts, loss, gradients, moves), (position, starts.memory)
        )
        best = chosen(is_better, (position, loss), (starts.best_position, starts.best_loss))
        tallies = chosen(
            was_running, (largest_slope, stalls, status), (starts.largest_slope, starts.stalls, starts.status)
        )
        return Starts._make((*moved, *best, *tallies, starts.seeds)), library.where(
            was_running & library.isfinite(loss), loss, np.nan
        )


def _with_tallies(position: Any, memory: list[Table], seeds: np.ndarray) -> Starts:
    zeros, counts = np.zeros(len(seeds), float_type()), np.zeros(len(seeds), np.int32)
    return Starts(position, memory, position, zeros + np.inf, zeros, counts, counts + RUNNING, seeds)
