"""A state that evolves layer by layer, and what is measured in it.

The evolution and its inverse are programs of their own, which every quantity and readout shares.
"""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import numpy as np
from jax import lax

from jaxqaoa._methods.protocol.kernel import (
    Angles,
    LayeredKernel,
    ReadoutFunction,
    angles_of,
    beside_angles,
    read,
    value_and_gradient,
)
from jaxqaoa._numerics.arrays import Table, pytree
from jaxqaoa._runtime.stages import Run

# A pytree, laid out as the evolution likes.
State = Any
# The number of layers, as data or as part of the program.
Depth = Table | int


def points_per_tile(amplitudes: int) -> int:
    """The points per tile on a CPU. They fill the vector registers, unless one state alone does."""
    return 1 if amplitudes >= 2**10 else 16 if amplitudes >= 2**8 else 32


def repeat(count: Depth, step: Callable[[Any, Any], Any], carry: Any) -> Any:
    """`fori_loop`. With a fixed count it has every derivative, and keeps only the carry of each step."""
    if not isinstance(count, int):
        return lax.fori_loop(np.int32(0), count, step, carry)
    return lax.fori_loop(np.int32(0), np.int32(count), jax.checkpoint(step, prevent_cse=False), carry)


class Evolution:
    """A pytree. `forwards` and `backwards` call the programs; None as their depth stands for all layers."""

    @property
    def quickly(self) -> bool:
        """Whether its programs have no scatter, and so may compile quickly."""
        return True

    @property
    def separates_beta(self) -> bool:
        return False

    @property
    def state_bytes(self) -> int:
        """The bytes of the state at one point, in float64."""
        raise NotImplementedError

    def evolve(self, depth: Depth, angles: Angles) -> State:
        raise NotImplementedError

    def pair(self, state: State, cotangent: State) -> State:
        return state, cotangent

    def slopes(self, depth: Depth, angles: Angles, pair: State) -> Angles:
        """The gradient, from running the final state and its cotangent through the inverse circuit."""
        raise NotImplementedError

    def forwards(self, run: Run, depth: Table | None, angles: Angles) -> State:
        return run(_evolve, (self, depth), angles, quickly=run.is_brief and self.quickly)

    def backwards(self, run: Run, depth: Table | None, angles: Angles, pair: State) -> Angles:
        return run(_slopes, (self, depth), angles, pair, quickly=run.is_brief and self.quickly)


def depth_of(depth: Table | None, angles: Angles) -> Depth:
    return len(angles["gamma"]) if depth is None else depth


def _evolve(shared: tuple[Evolution, Table | None], angles: Angles) -> State:
    return shared[0].evolve(depth_of(shared[1], angles), angles)


def _slopes(shared: tuple[Evolution, Table | None], angles: Angles, pair: State) -> Angles:
    return shared[0].slopes(depth_of(shared[1], angles), angles, pair)


@pytree
class StateKernel(LayeredKernel):
    evolution: Any
    # For a distribution, the distinct costs in ascending order.
    costs: Table | None
    stages: ClassVar[int] = 3

    @property
    def passed_bytes(self) -> int:
        return self.evolution.state_bytes

    @property
    def separates_beta(self) -> bool:
        return self.evolution.separates_beta

    @property
    def points_per_tile(self) -> int:
        return points_per_tile(self.evolution.state_bytes // 16)

    @property
    def quickly(self) -> bool:
        """Whether the measuring program may compile quickly.

        That of a distribution has a scatter, so it may not.
        """
        return self.costs is None

    def measure(self, state: State, angles: Angles) -> jax.Array:
        raise NotImplementedError

    def __call__(self, inputs: Angles) -> jax.Array:
        return _measure((self, None), _evolve((self.evolution, self.depth), angles_of(inputs)), inputs)

    def values(self, run: Run, readout: ReadoutFunction | None, inputs: Angles) -> jax.Array:
        state = self.evolution.forwards(run, self.depth, angles_of(inputs))
        return run(_measure, (self, readout), state, inputs, quickly=run.is_brief and self.quickly)

    def gradients(self, run: Run, readout: ReadoutFunction, inputs: Angles) -> tuple[jax.Array, Angles]:
        angles = angles_of(inputs)
        state = self.evolution.forwards(run, self.depth, angles)
        values, pair, of_others = run(
            _measure_and_pull_back, (self, readout), state, inputs, quickly=run.is_brief and self.quickly
        )
        # The pair has a copy, and the plan's memory has no room for both during the reverse circuit.
        del state
        return values, self.evolution.backwards(run, self.depth, angles, pair) | of_others


def _measure(shared: tuple[StateKernel, ReadoutFunction | None], state: State, inputs: Angles) -> jax.Array:
    return read(shared[1], shared[0].measure(state, angles_of(inputs)), inputs)


def _measure_and_pull_back(
    shared: tuple[StateKernel, ReadoutFunction | None], state: State, inputs: Angles
) -> tuple:
    others = beside_angles(inputs)
    values, slopes = value_and_gradient(lambda x: _measure(shared, x[0], inputs | x[1]), (state, others))
    return values, shared[0].evolution.pair(state, slopes[0]), slopes[1]
