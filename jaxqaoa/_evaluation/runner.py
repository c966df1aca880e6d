"""Runs one kernel over a batch, with derivatives taken inside each tile."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from jaxqaoa._ansatz.circuit import Shapes
from jaxqaoa._errors import TooLargeError
from jaxqaoa._evaluation.readouts import Readout, offset_factor
from jaxqaoa._methods.protocol import Angles, Proposal, Request
from jaxqaoa._numerics import devices, memory
from jaxqaoa._numerics.arrays import Table, float_type, is_traced, is_transformed, pytree, static
from jaxqaoa._numerics.tiling import Inputs, batch_shape, map_points
from jaxqaoa._problem.problem import direction

# A readout's own number, such as CVaR's alpha, travels beside the angles.
PARAMETER = "parameter"
_MOST_WORKERS = 1024
_MOST_BETAS = 9


@dataclasses.dataclass(frozen=True)
class Footprint:
    """How many points to hold at once. It is coarse, because each footprint compiles anew."""

    tile: int
    # Tiles that the memory limit holds, as a power of two.
    most_tiles: int
    refusal: str | None

    @classmethod
    def of(cls, point_bytes: float, proposal: Proposal, request: Request, what: str) -> "Footprint":
        room, target = max(request.memory_limit - proposal.table_bytes, 0), request.target
        tile = memory.tile_size(point_bytes, room, proposal.cpu_lanes, target)
        if target.is_gpu and proposal.reread_bytes:
            tile = min(tile, 2 ** int(math.log2(max(target.cache_bytes / proposal.reread_bytes, 1))))
        if not target.is_gpu:
            tile = min(tile, proposal.cpu_tile or tile)
        tiles = np.clip(room / (tile * max(point_bytes, 1)), 1, _MOST_WORKERS)
        refusal = memory.shortage(f"{what} at one point", point_bytes, room, "raise memory_limit")
        return cls(tile, 2 ** int(math.log2(tiles)), refusal)

    def workers(self) -> int:
        count = devices.worker_count()
        return min(count, self.most_tiles) if devices.platform() == "cpu" else count


@pytree
class Nothing:
    """The kernel of a problem with nothing to observe."""

    shape: tuple[int, ...] = static()

    def __call__(self, angles: Angles) -> jax.Array:
        return jnp.zeros((*self.shape, angles["gamma"].shape[-1]), angles["gamma"].dtype)


@pytree
class Runner:
    """Angles are checked arrays of shape `(*batch, *shape)`. Those with too few entries are padded."""

    kernel: Any
    offset: Table
    shapes: tuple[tuple[str, tuple[int, ...]], ...] = static()
    sign: int = static()
    footprint: Footprint = static()
    gradient_footprint: Footprint = static()
    # None where several β share no work.
    betas_footprint: Footprint | None = static()
    # None for `<C>`.
    readout: Readout | None = static()

    @classmethod
    def of(cls, kernel: Any, proposal: Proposal, request: Request) -> "Runner":
        problem, shapes = request.circuit.problem, request.circuit.shapes
        if entries := proposal.angle_entries:
            shapes = {
                name: (s[0], entries[name != "gamma"]) if len(s) > 1 else s for name, s in shapes.items()
            }
        angle_bytes = 32 * sum(map(math.prod, shapes.values()))
        value, gradient = proposal.point_bytes + angle_bytes, proposal.gradient_bytes + angle_bytes
        betas = value * (_MOST_BETAS if value > 2**23 else 1)
        return cls(
            kernel,
            np.asarray(problem.offset),
            tuple(shapes.items()),
            direction(problem.sense),
            dataclasses.replace(Footprint.of(value, proposal, request, "the value"), refusal=None),
            Footprint.of(gradient, proposal, request, "the gradient"),
            Footprint.of(betas, proposal, request, "a scan") if proposal.separates_beta else None,
            None,
        )

    @property
    def angle_shapes(self) -> Shapes:
        return dict(self.shapes)

    def without_offset(self) -> "Runner":
        """For comparing values, whose differences a large offset would round away."""
        return dataclasses.replace(self, offset=np.zeros(self.offset.shape, self.offset.dtype))

    def scalars(self, angles: Mapping[str, Table]) -> jax.Array:
        inputs = self.inputs(angles)
        return (_differentiable_scalars if is_traced((self, inputs)) else _scalars)(self, inputs)

    def scalars_and_gradients(self, angles: Mapping[str, Table]) -> tuple[jax.Array, dict[str, jax.Array]]:
        values, gradients = _scalars_and_gradients(self, self.inputs(angles))
        return values, self.shaped_like(angles, gradients)

    def shaped_like(self, angles: Mapping[str, Table], gradients: Inputs) -> dict[str, jax.Array]:
        return {
            name: leading(gradients[name], angles[name].shape[-1])
            if len(shape) > 1
            else _flat(gradients[name])
            for name, shape in self.shapes
        }

    def vectors(self, angles: Mapping[str, Table], length: int | None) -> jax.Array:
        """The kernel's own `(*batch, length)`, or all that it gives."""
        values = run(_vectors_in_tile, self, self.inputs(angles), self.footprint, length or 1)
        return values if length is None else leading(values, length)

    def over_betas(self, angles: Mapping[str, np.ndarray], betas: np.ndarray) -> jax.Array:
        """`(*batch, len(betas))`, with all of β set to each value in turn."""
        if (footprint := self.betas_footprint) is not None and not footprint.refusal:
            plan = (self, betas.astype(float_type()))
            return run(_betas_in_tile, plan, self.inputs(angles), footprint, len(betas))
        points = {name: np.expand_dims(angles[name], -1 - len(shape)) for name, shape in self.shapes}
        every_entry = np.ones(self.angle_shapes["beta"])
        return self.scalars(points | {"beta": np.multiply.outer(betas, every_entry)})

    def inputs(self, angles: Mapping[str, Table]) -> Inputs:
        inputs: dict[str, Any] = {}
        for name, shape in self.shapes:
            # On the host, a new shape or precision compiles nothing.
            x = angles[name]
            if not is_traced(x) and (len(shape) == 1 or x.shape[-1] < shape[-1]):
                x = np.asarray(x)
            if len(shape) == 1:
                x = x[..., None]
            elif spare := shape[-1] - x.shape[-1]:
                x = (jnp if is_traced(x) else np).pad(x, [(0, 0)] * (x.ndim - 1) + [(0, spare)])
            inputs[name] = x
        if PARAMETER in angles:
            inputs[PARAMETER] = angles[PARAMETER][..., None, None]
        dtype = float_type()
        return {name: x if x.dtype == dtype else x.astype(dtype) for name, x in inputs.items()}


def leading(array: jax.Array, length: int) -> jax.Array:
    """`array[..., :length]`, without compiling a program for each length."""
    if array.shape[-1] == length:
        return array
    return array[..., :length] if is_traced(array) else jax.device_put(np.asarray(array)[..., :length])


def _flat(array: jax.Array) -> jax.Array:
    return array[..., 0] if is_traced(array) else jax.device_put(np.asarray(array)[..., 0])


def _on_cores(plan: Any, inputs: Inputs, footprint: Footprint) -> Runner | None:
    """The runner that shares one point among cores, if there is one. It takes more memory."""
    if not (isinstance(plan, Runner) and hasattr(plan.kernel, "on_cores")) or is_transformed((plan, inputs)):
        return None
    kernel = plan.kernel.on_cores(devices.worker_count()) if footprint.most_tiles > 1 else None
    return kernel and dataclasses.replace(plan, kernel=kernel)


def run(function: Any, plan: Any, inputs: Inputs, footprint: Footprint, outputs: int) -> Any:
    if footprint.refusal:
        raise TooLargeError(footprint.refusal)
    count = math.prod(batch_shape(inputs))
    size = 2 * count * outputs * float_type().itemsize
    if size > 2**26:
        memory.require_room(
            f"the results for {count:,} points", size, memory.device_memory(), "split the batch"
        )
    if count == 1 and (shared := _on_cores(plan, inputs, footprint)):
        lanes = {name: np.asarray(x).reshape(*x.shape[-2:], 1) for name, x in inputs.items()}
        batch, results = batch_shape(inputs), jax.device_get(function(shared, lanes))
        return jax.device_put(jax.tree.map(lambda y: y.reshape((*batch, *y.shape[:-1])), results))
    return map_points(function, plan, inputs, footprint.tile, footprint.workers())


def _vectors_in_tile(runner: Runner, angles: Angles) -> jax.Array:
    return runner.kernel(angles)


def scalars_in_tile(runner: Runner, inputs: Inputs, reversible: bool = False) -> jax.Array:
    angles = {name: x for name, x in inputs.items() if name != PARAMETER}
    kernel = runner.kernel
    values = kernel.reversibly(angles) if reversible and hasattr(kernel, "reversibly") else kernel(angles)
    if runner.readout is None:
        return runner.offset + values
    best_first = slice(None, None, -runner.sign)
    parameter = inputs[PARAMETER][0, 0]
    centred = runner.readout(kernel.costs[best_first], values[best_first], parameter, runner.sign)
    return centred + offset_factor(runner.readout, parameter) * runner.offset


def gradients_in_tile(runner: Runner, inputs: Inputs) -> tuple[jax.Array, Inputs]:
    values, pull_back = jax.vjp(lambda inputs: scalars_in_tile(runner, inputs, reversible=True), inputs)
    return values, pull_back(jnp.ones_like(values))[0]


def _betas_in_tile(plan: tuple[Runner, jax.Array], angles: Angles) -> jax.Array:
    runner, betas = plan
    return jax.vmap(
        lambda beta: scalars_in_tile(runner, angles | {"beta": jnp.full_like(angles["beta"], beta)})
    )(betas)


def _scalars(runner: Runner, inputs: Inputs) -> jax.Array:
    return run(scalars_in_tile, runner, inputs, runner.footprint, 1)


def _scalars_and_gradients(runner: Runner, inputs: Inputs) -> tuple[jax.Array, Inputs]:
    footprint = runner.gradient_footprint
    return run(
        gradients_in_tile, runner, inputs, footprint, sum(math.prod(x.shape[-2:]) for x in inputs.values())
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
