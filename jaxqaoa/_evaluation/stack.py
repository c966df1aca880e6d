"""The runners of many problems. Those of one shape are stacked, and are a batch axis of one kernel."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._evaluation.derivatives import Inputs
from jaxqaoa._evaluation.runner import Runner, gradients_in_tile, values_in_tile
from jaxqaoa._methods.protocol.kernel import (
    PARAMETER,
    Angles,
    Kernel,
    ReadoutFunction,
    angles_of,
    beside_angles,
)
from jaxqaoa._methods.protocol.readouts import Statistic
from jaxqaoa._numerics.arrays import Table, is_traced, library_of, pytree, shape_of, stack, static, take_each
from jaxqaoa._runtime.schedule import Tiling
from jaxqaoa._runtime.stages import Run, inline


def _over_problems(function: Callable, runners: Runner, tile: Angles, is_paired: bool, tiling: Tiling) -> Any:
    """Results are `(problems, …, points)`. Problems fill the part of a tile that points leave empty."""
    common, own = (beside_angles(tile), angles_of(tile)) if is_paired else (tile, {})
    by_problem = (
        (runners.kernel, runners.readout),
        {name: x if x.ndim == 4 else x[:, :, None] for name, x in own.items()},
    )

    def on_problem(index: jax.Array) -> Any:
        plan, angles = take_each(by_problem, index)
        return function(inline, plan, common | angles)

    count, at_once = len(runners.readout.offset), tiling.points // tile["gamma"].shape[-1]
    if at_once <= 1 or runners.kernel.has_ragged_loops:
        return lax.map(on_problem, np.arange(count))
    blocks = -(-count // at_once)
    results = lax.map(jax.vmap(on_problem), np.resize(np.arange(count), (blocks, -(-count // blocks))))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], results)


@pytree
class _Stack:
    runners: Runner
    # Whether each problem has angles of its own.
    is_paired: bool = static(default=False)

    def values(self, tile: Angles) -> jax.Array:
        return _over_problems(values_in_tile, self.runners, tile, self.is_paired, self.runners.tiling)

    def gradients(self, tile: Angles) -> tuple[jax.Array, Angles]:
        return _over_problems(
            gradients_in_tile, self.runners, tile, self.is_paired, self.runners.gradient_tiling
        )


def _values_in_tile(run: Run, problems: _Stack, tile: Angles) -> jax.Array:
    return run(_Stack.values, problems, tile)


def _gradients_in_tile(run: Run, problems: _Stack, tile: Angles) -> tuple[jax.Array, Angles]:
    return run(_Stack.gradients, problems, tile)


@pytree
class Stacks:
    """Results have an axis of problems after the batch axes. So do the angles if it `is_paired`."""

    runners: list[Runner]
    # The problems of each stack, and each problem's place among the results of all stacks.
    members: Sequence[Table]
    places: Table
    # The number of each angle's own axes.
    ranks: tuple[tuple[str, int], ...] = static()
    is_paired: bool = static(default=False)

    @classmethod
    def of(cls, runners: Sequence[Runner]) -> "Stacks":
        alike = defaultdict(list)
        for index, runner in enumerate(runners):
            alike[shape_of(runner)].append(index)
        # Ensembles with the same shapes are then the same pytree, whatever the order of their problems.
        groups = [np.array(alike[shape], np.int32) for shape in sorted(alike, key=str)]
        ranks = tuple((name, len(shape)) for name, shape in runners[0].shapes)
        places = np.argsort(np.concatenate(groups)).astype(np.int32)
        return cls([stack([runners[index] for index in group]) for group in groups], groups, places, ranks)

    def with_statistic(self, statistic: Statistic) -> "Stacks":
        return dataclasses.replace(self, runners=[each.with_statistic(statistic) for each in self.runners])

    def plain_scalars(self, inputs: Inputs) -> jax.Array:
        parts = [
            runners.map(
                _values_in_tile,
                _Stack(runners, self.is_paired),
                own,
                runners.tiling,
                (axis,),
                axis * self.is_paired,
            )
            for runners, own, axis in self._by_stack(inputs)
        ]
        return self._in_order(parts, PARAMETER)

    def scalars_and_gradients(self, inputs: Inputs, by_weights: bool = False) -> tuple[jax.Array, Angles]:
        parts = [
            runners.map_gradients(
                _gradients_in_tile, _Stack(runners, self.is_paired), own, axis, paired=axis * self.is_paired
            )
            for runners, own, axis in self._by_stack(inputs)
        ]
        gradients = {name: self._in_order([part[1][name] for part in parts], name) for name in inputs}
        return self._in_order([part[0] for part in parts], PARAMETER), gradients

    def like_gradient(self, name: str, tangent: jax.Array) -> jax.Array:
        return tangent if self.is_paired and name != PARAMETER else jnp.expand_dims(tangent, self._axis(name))

    def _axis(self, name: str) -> int:
        """The axis of the problems, in an input or its gradient. Values are shaped like the parameter."""
        return -1 - dict(self.ranks).get(name, 0)

    def _by_stack(self, inputs: Inputs) -> list[tuple[Runner, Inputs, tuple[int]]]:
        def own(name: str, members: Table) -> Table:
            is_common = not self.is_paired or name == PARAMETER or len(self.members) == 1
            return inputs[name] if is_common else _picked(inputs[name], members, self._axis(name))

        return [
            (runners, {name: own(name, members) for name in inputs}, (len(members),))
            for runners, members in zip(self.runners, self.members)
        ]

    def _in_order(self, parts: Sequence[Any], name: str) -> Any:
        if len(parts) == 1:
            return parts[0]
        return _picked(library_of(parts).concatenate(parts, self._axis(name)), self.places, self._axis(name))


def _picked(array: Table, indices: Table, axis: int) -> Table:
    """Takes entries along an axis, without moving NumPy arrays to a device."""
    return (jnp if is_traced(indices) else library_of(array)).take(array, indices, axis)


@pytree
class Mean(Kernel):
    """The mean of `<C>` or of a statistic, for stacks without their offsets."""

    stacks: Stacks

    @property
    def separates_beta(self) -> bool:
        return all(runners.betas_tiling for runners in self.stacks.runners)

    def with_statistic(self, statistic: Statistic) -> "Mean":
        return Mean(self.stacks.with_statistic(statistic))

    def __call__(self, angles: Angles) -> jax.Array:
        return self.total(angles)

    def total(self, inputs: Angles) -> jax.Array:
        return _mean([_Stack(runners).values(inputs) for runners in self.stacks.runners])

    def gradients(self, run: Run, readout: ReadoutFunction, inputs: Angles) -> tuple[jax.Array, Angles]:
        # Each problem is differentiated on its own, so memory does not grow with their number.
        values, gradients = _mean([_Stack(runners).gradients(inputs) for runners in self.stacks.runners])
        return readout(values, inputs), gradients


def _mean(parts: list[Any]) -> Any:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays).mean(axis=0), *parts)
