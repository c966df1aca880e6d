"""The kernel of a split state. One program evolves the state and measures it."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from jaxqaoa._errors import TooLargeError
from jaxqaoa._methods.protocol import readouts
from jaxqaoa._methods.protocol.kernel import (
    PARAMETER,
    Angles,
    LayeredKernel,
    angles_of,
    beside_angles,
    read,
    value_and_gradient,
)
from jaxqaoa._methods.statevector import blocks
from jaxqaoa._methods.statevector.kernel import depth_of, repeat
from jaxqaoa._methods.statevector.split import shots
from jaxqaoa._methods.statevector.split.constraints import Constraints
from jaxqaoa._methods.statevector.split.evolution import SplitEvolution, probabilities
from jaxqaoa._methods.statevector.split.statistics import Cost, Statistics, Sum
from jaxqaoa._methods.statevector.split.walsh import WalshDiagonal
from jaxqaoa._methods.sums import segment_sums
from jaxqaoa._numerics.arrays import Table, pytree, static, take
from jaxqaoa._numerics.memory import round_down
from jaxqaoa._runtime import hosts, programs
from jaxqaoa._runtime.stages import Run

# Smaller numbers of shots share the program for this many.
_LEAST_SHOTS = 1024


@pytree
class SplitStateVector(LayeredKernel):
    """A tile has one point. Only the fields that the quantity needs are set."""

    evolution: SplitEvolution
    quantity: str = static()
    # Why it must not run in float64, if the plan has room only for float32.
    float64_refusal: str | None = static()
    # The observed terms and their weights `(terms, 1)`. For single terms, those are 1, or 0 if the mean is.
    terms: WalshDiagonal | None = None
    weights: Table | None = None
    # For a distribution with few levels: their costs, and the level of each sum of the whole `weights`.
    costs: Table | None = None
    levels: Table | None = None
    # For a distribution with many levels.
    cost: Cost | None = None
    constraints: Constraints | None = None

    def _sums_of_weights(self, index: Any) -> jax.Array:
        assert self.terms is not None and self.weights is not None
        return self.terms.of_terms(1, index, self.weights)

    def _steps(self, index: Any) -> jax.Array:
        """Where each state of a block stands in `levels`."""
        assert self.levels is not None
        return self._sums_of_weights(index).astype(np.int32).ravel() + len(self.levels) // 2

    def _of_block(self, index: Any, odds: jax.Array) -> jax.Array:
        if self.constraints is not None:
            return blocks.total(self.constraints.feasible_shares(index, odds.dtype) * odds)
        if self.costs is not None and self.levels is not None:
            return segment_sums(odds.reshape(-1, 1), take(self.levels, self._steps(index)), len(self.costs))
        if self.quantity == "expectation":
            return blocks.total(self._sums_of_weights(index) * odds)
        assert self.terms is not None and self.weights is not None
        return self.terms.by_term(1, index, odds) * self.weights

    def _sum(self, readout: Any, state: jax.Array, others: Angles) -> Sum:
        """Its parameter is the inputs beside the angles."""
        if self.cost is None or self.terms is None:
            return Sum(lambda index, odds, _: self._of_block(index, odds), functools.partial(read, readout))
        statistics = Statistics(self.evolution, self.terms, self.cost, readout.sign, state)
        centred = statistics(readout.statistic, others[PARAMETER][0, 0])

        def finish(total: jax.Array, others: Angles) -> jax.Array:
            parameter = others[PARAMETER][0, 0]
            offset = readouts.offset_factor(readout.statistic, parameter) * readout.offset
            return centred.finish(total, parameter) + offset

        return Sum(lambda index, odds, others: centred.of_block(index, odds, others[PARAMETER][0, 0]), finish)

    def _state(self, angles: Angles) -> jax.Array:
        if self.float64_refusal and angles["gamma"].dtype == np.float64:
            raise TooLargeError(self.float64_refusal)
        return self.evolution.evolve(depth_of(self.depth, angles), angles)

    def _values(self, readout: Any, inputs: Angles) -> jax.Array:
        state, others = self._state(angles_of(inputs)), beside_angles(inputs)
        of_block, finish = self._sum(readout, state, others)
        return finish(self.evolution.sum(lambda index, odds: of_block(index, odds, others), state), others)

    def _gradients(self, readout: Any, inputs: Angles) -> tuple[jax.Array, Angles]:
        evolution, angles, others = self.evolution, angles_of(inputs), beside_angles(inputs)
        of_block, finish = self._sum(readout, state := self._state(angles), others)
        total = evolution.sum(lambda index, odds: of_block(index, odds, others), state)
        values, (of_total, of_others) = value_and_gradient(lambda x: finish(*x), (total, others))

        def pulled_back(place: Any, carry: tuple[jax.Array, Angles]) -> tuple[jax.Array, Angles]:
            index, block = evolution.block_index(place), evolution.block(state, place)
            own, slopes = jax.vjp(lambda x, y: of_block(index, probabilities(x), y), block, others)[1](
                of_total
            )
            return evolution.with_block(carry[0], place, own), jax.tree.map(jnp.add, carry[1], slopes)

        # XLA would share zeros with the state's own blank, and keep that in memory until now.
        blank = jnp.full_like(state, lax.stop_gradient(values[0]))
        cotangent, more = repeat(
            evolution.own_blocks, pulled_back, (blank, jax.tree.map(jnp.zeros_like, others))
        )
        slopes = evolution.group.sum(
            evolution.slopes(depth_of(self.depth, angles), angles, state, cotangent) | more
        )
        return values, slopes | {name: slopes[name] + x for name, x in of_others.items()}

    def __call__(self, angles: Angles) -> jax.Array:
        return _on_each_device(SplitStateVector._values, self, None, angles)

    def values(self, run: Run, readout: Any, inputs: Angles) -> jax.Array:
        return _on_each_device(SplitStateVector._values, self, readout, inputs)

    def gradients(self, run: Run, readout: Any, inputs: Angles) -> tuple[jax.Array, Angles]:
        return _on_each_device(SplitStateVector._gradients, self, readout, inputs)

    def _drawn_places(self, angles: Angles, uniforms: jax.Array) -> jax.Array:
        return shots.drawn_places(self.evolution, self._state(angles), uniforms)

    def sample(self, run: Run, point: Angles, count: int, rng: np.random.Generator) -> np.ndarray:
        uniforms = np.zeros(
            (max(round_down(2 * count - 1), _LEAST_SHOTS), shots.CHOICES), point["gamma"].dtype
        )
        uniforms[:count] = rng.random((count, shots.CHOICES))
        places = np.asarray(
            run(_on_each_device, Partial(SplitStateVector._drawn_places), self, point, uniforms)
        )[:count]
        hosts.require_same_call(places)
        matrix = self.evolution.circuit.matrix
        return matrix.bits_at(places.astype(np.int64).T, rng)

    def _counts(self) -> jax.Array:
        assert self.levels is not None and self.weights is not None
        blank = jnp.zeros(len(self.levels), self.weights.dtype)
        return self.evolution.sum(lambda index, _: blank.at[self._steps(index)].set(1), None)

    def with_levels(self, unit: float) -> "SplitStateVector":
        """For whole `weights`, in this unit. The devices find which of their sums occur."""
        assert self.weights is not None
        reach = int(np.abs(self.weights).sum())
        searching = dataclasses.replace(self, levels=np.zeros(2 * reach + 1, np.int32))
        counts = np.asarray(programs.call(_on_each_device, Partial(SplitStateVector._counts), searching))
        hosts.require_same_call(counts)
        levels = np.cumsum(counts > 0, dtype=np.int32) - 1
        return dataclasses.replace(self, costs=(np.flatnonzero(counts) - reach) * unit, levels=levels)


def _on_each_device(method: Callable, kernel: SplitStateVector, *arguments: Any) -> Any:
    return kernel.evolution.group.run(method, kernel, *arguments)
