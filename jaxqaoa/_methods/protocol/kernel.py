"""What a method builds: a pytree of arrays that evaluates a tile of points."""

from collections.abc import Callable
from dataclasses import field
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._methods.padding.ladder import padded_depth
from jaxqaoa._numerics.arrays import Table, pad_to, pytree
from jaxqaoa._runtime.stages import Run

# Each angle is `(depth, entries, points)`. It has one entry if it is shared, and one column per point.
Angles = dict[str, jax.Array]
# The key of a readout's own number, such as CVaR's alpha, which is passed with the angles.
PARAMETER = "parameter"
# The key of weights that are inputs, as `(terms, 1, points)`. The kernel then computes correlations.
WEIGHTS = "weights"
# Maps a kernel's result and the tile's inputs to what the user asked for.
ReadoutFunction = Callable[[jax.Array, Angles], jax.Array]


class ErrorBar(NamedTuple):
    """A method's best `<C>` at one point, and how far from the exact one it may be."""

    value: float
    # The parts of the error, which add up. Each key names a cause and its remedy.
    errors: dict[str, float]
    notes: tuple[str, ...] = ()


class Kernel:
    """A pytree of arrays that maps a tile of points to one quantity, without the offset.

    | quantity | result |
    |---|---|
    | expectation, feasibility | `(points,)` |
    | correlations, magnetizations | `(observed, points)` |
    | distribution | `(levels, points)`, for the kernel's ascending `costs`; without those, only a statistic |
    | sample | `(rows, points)`, from which `Proposal.draw` makes the shots |
    | state | `(2^n, points)`, complex |
    | structure | `(1 + terms, points)`, complex: `T`, and each `T^e` |

    A simple kernel defines only `__call__`. One that takes several programs overrides `values` and
    `gradients`, and hands each to `run` as a stage.
    """

    # The programs that a tile takes, and whether one program may hold them all for several tiles.
    stages: ClassVar[int] = 1
    can_fuse: ClassVar[bool] = True

    @property
    def passed_bytes(self) -> int:
        """What one stage hands to the next for one point, in float64."""
        return 0

    @property
    def separates_beta(self) -> bool:
        """Whether work on γ alone is shared when only β varies."""
        return False

    @property
    def has_ragged_loops(self) -> bool:
        """Whether the lengths of its loops differ among problems, so that `vmap` would copy at every step."""
        return False

    def __call__(self, angles: Angles) -> jax.Array:
        raise NotImplementedError

    def total(self, inputs: Angles) -> jax.Array:
        """Its result, or with `WEIGHTS` the weighted sum of that."""
        return weighted(self(angles_of(inputs)), inputs)

    def values(self, run: Run, readout: ReadoutFunction | None, inputs: Angles) -> jax.Array:
        return self(angles_of(inputs)) if readout is None else readout(self.total(inputs), inputs)

    def gradients(self, run: Run, readout: ReadoutFunction, inputs: Angles) -> tuple[jax.Array, Angles]:
        return value_and_gradient(lambda x: readout(self.total(x), x), inputs)

    def error_bar(self, run: Run, point: Angles) -> ErrorBar:
        """The error bar at a tile of one point, without the offset.

        Only a method that gives `"error"` has it.
        """
        raise NotImplementedError

    def sample(self, run: Run, point: Angles, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draws `count` shots as bits, at a tile of one point. It is used if the proposal has no `draw`."""
        raise NotImplementedError


def value_and_gradient(function: Callable[[Any], jax.Array], inputs: Any) -> tuple[jax.Array, Any]:
    """Points do not depend on each other, so one reverse pass gives each its own gradient."""
    values, pull_back = jax.vjp(function, inputs)
    return values, pull_back(jnp.ones_like(values))[0]


def angles_of(inputs: Angles) -> Angles:
    return {name: x for name, x in inputs.items() if name not in (PARAMETER, WEIGHTS)}


def beside_angles(inputs: Angles) -> Angles:
    return {name: x for name, x in inputs.items() if name in (PARAMETER, WEIGHTS)}


def weighted(result: jax.Array, inputs: Angles) -> jax.Array:
    if WEIGHTS not in inputs:
        return result
    return (pad_to(inputs[WEIGHTS][:, 0], result.shape) * result).sum(axis=0)


def read(readout: ReadoutFunction | None, result: jax.Array, inputs: Angles) -> jax.Array:
    return result if readout is None else readout(weighted(result, inputs), inputs)


@pytree
class LayeredKernel(Kernel):
    """A kernel whose depth is an input. It runs the first `depth` layers of the angles, or all for None."""

    depth: Table | None = field(default=None, kw_only=True)

    def room(self, depth: int, has_entries: bool) -> int:
        """The layers that its program has room for. Unused ones are only copied, so there may be many."""
        return padded_depth(depth, 8 if has_entries else 32, 8)

    @property
    def points_per_tile(self) -> int:
        """The points per tile on a CPU, at any depth."""
        return 1

    def idle_work(self, room: int) -> float:
        """What the idle layers add to a point."""
        return 0
