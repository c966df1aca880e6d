"""Runs one kernel over a batch, with derivatives taken inside each tile."""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero

from jaxqaoa._ansatz.ansatz import Shapes
from jaxqaoa._evaluation.readouts import Readout
from jaxqaoa._methods.protocol import Angles, Proposal
from jaxqaoa._numerics import memory, spread
from jaxqaoa._numerics.arrays import Table, float_type, is_traced, pytree, static
from jaxqaoa._numerics.tiling import Inputs, batch_shape, map_points

# A readout's own number, such as CVaR's alpha, travels beside the angles.
PARAMETER = "parameter"


@dataclasses.dataclass(frozen=True)
class Footprint:
    """The memory of one point, and the room there is."""

    point_bytes: float
    room: float
    cpu_lanes: int

    def tile(self) -> int:
        return memory.tile_size(self.point_bytes, self.room, self.cpu_lanes, spread.platform())

    def workers(self) -> int:
        if spread.platform() != "cpu":
            return spread.worker_count()
        return int(min(spread.worker_count(), max(1, self.room // max(self.tile() * self.point_bytes, 1))))

    def times(self, factor: float) -> "Footprint":
        return dataclasses.replace(self, point_bytes=factor * self.point_bytes)


@pytree
class Nothing:
    """The kernel of a problem with nothing to observe."""

    shape: tuple[int, ...] = static()

    def __call__(self, angles: Angles) -> jax.Array:
        return jnp.zeros((*self.shape, angles["gamma"].shape[-1]), angles["gamma"].dtype)


@pytree
class Runner:
    """Angles are checked arrays of shape `(*batch, *shape)`."""

    kernel: Any
    offset: Table
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = static()
    sign: int = static()
    footprint: Footprint = static()
    gradient_footprint: Footprint = static()
    # None for `<C>`.
    readout: Readout | None = static()

    @classmethod
    def of(
        cls, kernel: Any, proposal: Proposal, offset: float, shapes: Shapes, sign: int, limit: int
    ) -> "Runner":
        angle_bytes = 32 * sum(map(math.prod, shapes.values()))
        room = max(limit - proposal.table_bytes, 0)
        value, gradient = (
            Footprint(float(size + angle_bytes), float(room), proposal.cpu_lanes)
            for size in (proposal.point_bytes, proposal.gradient_bytes)
        )
        return cls(kernel, offset, tuple(shapes.items()), sign, value, gradient, None)

    def scalars(self, angles: dict[str, Any]) -> jax.Array:
        inputs = self._inputs(angles)
        return (_differentiable_scalars if is_traced((self, inputs)) else _scalars)(self, inputs)

    def scalars_and_gradients(self, angles: dict[str, Any]) -> tuple[jax.Array, dict[str, jax.Array]]:
        values, gradients = _scalars_and_gradients(self, self._inputs(angles))
        return values, {name: gradients[name].reshape(*values.shape, *shape) for name, shape in self.shapes}

    def vectors(self, angles: dict[str, Any], length: int) -> jax.Array:
        """The kernel's own `(*batch, length)`."""
        return _run(_vectors_in_tile, self, self._inputs(angles), self.footprint, length)

    def over_betas(self, angles: dict[str, Any], betas: Any) -> jax.Array:
        """`(*batch, len(betas))`, with all of β set to each value in turn. Work on γ alone is done once."""
        footprint = self.footprint
        if len(betas) * footprint.point_bytes > 2**26:
            footprint = footprint.times(len(betas))
        plan = (self, jnp.asarray(betas, float_type()))
        return _run(_betas_in_tile, plan, self._inputs(angles), footprint, len(betas))

    def _inputs(self, angles: dict[str, Any]) -> Inputs:
        inputs = {
            name: angles[name][..., None] if len(shape) == 1 else angles[name] for name, shape in self.shapes
        }
        if PARAMETER in angles:
            inputs[PARAMETER] = angles[PARAMETER][..., None, None]
        dtype = float_type()
        return {name: x if x.dtype == dtype else x.astype(dtype) for name, x in inputs.items()}


def _run(function: Any, plan: Any, inputs: Inputs, footprint: Footprint, outputs: int) -> Any:
    count = math.prod(batch_shape(inputs))
    size = 2 * count * outputs * float_type().itemsize
    if size > 2**26:
        memory.require_room(
            f"the results for {count:,} points", size, memory.device_memory(), "split the batch"
        )
    return map_points(function, plan, inputs, footprint.tile(), footprint.workers())


def _vectors_in_tile(runner: Runner, angles: Angles) -> jax.Array:
    return runner.kernel(angles)


def _scalars_in_tile(runner: Runner, inputs: Inputs, reversible: bool = False) -> jax.Array:
    angles = {name: x for name, x in inputs.items() if name != PARAMETER}
    kernel = runner.kernel
    values = kernel.reversibly(angles) if reversible and hasattr(kernel, "reversibly") else kernel(angles)
    if runner.readout is None:
        return runner.offset + values
    best_first = slice(None, None, -runner.sign)
    costs = runner.offset + kernel.costs
    return runner.readout(costs[best_first], values[best_first], inputs[PARAMETER][0, 0], runner.sign)


def _gradients_in_tile(runner: Runner, inputs: Inputs) -> tuple[jax.Array, Inputs]:
    values, pull_back = jax.vjp(lambda inputs: _scalars_in_tile(runner, inputs, reversible=True), inputs)
    return values, pull_back(jnp.ones_like(values))[0]


def _betas_in_tile(plan: tuple[Runner, jax.Array], angles: Angles) -> jax.Array:
    runner, betas = plan
    return jax.vmap(
        lambda beta: _scalars_in_tile(runner, angles | {"beta": jnp.full_like(angles["beta"], beta)})
    )(betas)


def _scalars(runner: Runner, inputs: Inputs) -> jax.Array:
    return _run(_scalars_in_tile, runner, inputs, runner.footprint, 1)


def _scalars_and_gradients(runner: Runner, inputs: Inputs) -> tuple[jax.Array, Inputs]:
    footprint = runner.gradient_footprint
    memory.require_room(
        "the gradient at one point", footprint.point_bytes, footprint.room, "raise memory_limit"
    )
    return _run(
        _gradients_in_tile, runner, inputs, footprint, sum(math.prod(x.shape[-2:]) for x in inputs.values())
    )


def _tangents_from_gradients(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    # A user's own `grad` then keeps one gradient a point, not the inside of every tile.
    if not all(isinstance(leaf, SymbolicZero) for leaf in jax.tree.leaves(tangents[0])):
        raise TypeError("an evaluator can be differentiated only with respect to the angles")
    values, gradients = _scalars_and_gradients(*primals)
    moving = {name: tangent for name, tangent in tangents[1].items() if not isinstance(tangent, SymbolicZero)}
    return values, sum(
        ((gradients[name] * x).sum(axis=(-2, -1)) for name, x in moving.items()), jnp.zeros_like(values)
    )


_differentiable_scalars = jax.custom_jvp(_scalars)
_differentiable_scalars.defjvp(_tangents_from_gradients, symbolic_zeros=True)
