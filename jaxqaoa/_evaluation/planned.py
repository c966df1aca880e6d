"""A proposal that was taken, and the runner that suits a batch.

Padding shapes, making the depth data and filling a tile each let a program serve more calls, and each costs
some time. They are done while that time is small.
"""

import dataclasses
import math
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._evaluation.readouts import Readout
from jaxqaoa._evaluation.runner import Runner
from jaxqaoa._methods import rates
from jaxqaoa._methods.choose import Plan
from jaxqaoa._methods.protocol import Angles, Kernel, LayeredKernel, Proposal, Request, power_of_two
from jaxqaoa._methods.statevector.kernel import StateKernel
from jaxqaoa._numerics import devices, memory
from jaxqaoa._numerics.arrays import float_type, pytree, static
from jaxqaoa._numerics.tiling import Tiling
from jaxqaoa._problem.cost import direction
from jaxqaoa._progress import waiting

# Nanoseconds that sharing programs may add: to a call that may be repeated without end, and to a whole run.
ONE_CALL, WHOLE_RUN = 3e6, 3e9
# What enters and leaves one call of a program. A single point leaves most of it unused.
_BYTES_A_CALL, _MOST_TILES_A_CALL = 3e5, 64
# A batch of many short calls gets a program of its own, for so many times as many tiles.
_SHORT_CALL, _MOST_STAGED_CALLS, _LARGER_CALLS = 32 * rates.CALL, 48, 8
# Below so many nanoseconds, a faster program does not repay the compiler's full effort.
_BRIEF_CALL = 5e7
_MOST_WORKERS, _MOST_BETAS, _GPU_FILL = 1024, 9, 256


@pytree
class _Nothing(Kernel):
    """The kernel of a problem with nothing to observe."""

    shape: tuple[int, ...] = static()

    def __call__(self, angles: Angles) -> jax.Array:
        return jnp.zeros((*self.shape, angles["gamma"].shape[-1]), angles["gamma"].dtype)


class Planned:
    def __init__(
        self, plan: Plan, proposal: Proposal, request: Request, entries: tuple[int, int] | None = None
    ) -> None:
        self.plan, self.proposal, self.request = plan, proposal, request
        self._shapes = {
            name: (shape[0], entries[name != "gamma"]) if entries and len(shape) > 1 else shape
            for name, shape in request.circuit.shapes.items()
        }
        self._room = max(request.memory_limit - proposal.table_bytes, 0)
        self._placed: dict[tuple, Runner] = {}

    @cached_property
    def kernel(self) -> Any:
        """On the host and in float64, so that the caller may change precision at any time."""
        if self.request.is_trivial:
            return _Nothing(() if self.request.quantity == "expectation" else (0,))
        with waiting("planning"):
            return jax.tree.map(np.asarray, self.proposal.build())

    def _tiling(self, point_bytes: float, call_bytes: float, points: int | None = None) -> Tiling:
        proposal, target = self.proposal, self.request.target
        least, most = (
            (points, points) if points and not target.is_gpu else (proposal.least_tile, proposal.most_tile)
        )
        size = memory.tile_size(point_bytes, self._room, least, most, target)
        # A GPU would wait for the host after each tile.
        tiles = 1 if target.is_gpu else _BYTES_A_CALL * (1 if size == 1 else 2.5) / call_bytes / size
        # Fewer tiles a call would not repay the fresh memory for their results.
        tiles = tiles if tiles >= 4 else 1
        at_once = min(self._room / (size * point_bytes), _MOST_WORKERS)
        return Tiling(size, memory.round_down(min(tiles, _MOST_TILES_A_CALL)), memory.round_down(at_once))

    def _runner(self, shapes: dict[str, tuple[int, ...]], is_depth_data: bool) -> Runner:
        kernel, proposal, request = self.kernel, self.proposal, self.request
        call_bytes, points = (
            8 * sum(map(math.prod, shapes.values())) + 8,
            kernel.points_a_tile if is_depth_data else None,
        )
        value, gradient = (x + 4 * call_bytes for x in (proposal.point_bytes, proposal.gradient_bytes))
        betas = value * (_MOST_BETAS if value > 2**23 else 1)
        if isinstance(kernel, StateKernel) and (is_depth_data or request.quantity != "expectation"):
            call_bytes += kernel.evolution.state_bytes
            call_bytes += 16 * power_of_two(request.qubit_count) if request.quantity == "state" else 0
        elif request.quantity != "expectation":
            call_bytes += 8 * memory.round_down(4 * len(request.observed))
        problem = request.circuit.problem
        return Runner(
            kernel,
            Readout(np.asarray(problem.offset), None, None, direction(problem.sense)),
            tuple(shapes.items()),
            self._tiling(value, call_bytes, points),
            self._tiling(gradient, call_bytes, points),
            memory.shortage("the gradient at one point", gradient, self._room, "raise memory_limit"),
            self._tiling(betas, call_bytes)
            if kernel.separates_beta and betas <= self._room and not is_depth_data
            else None,
        )

    @cached_property
    def on_host(self) -> Runner:
        return self._runner(self._shapes, False)

    @property
    def runner(self) -> Runner:
        """On the device, in the caller's precision. Its depth is fixed, so it has every derivative."""
        key = (float_type(), jax.default_device.value)
        if key not in self._placed:
            with jax.ensure_compile_time_eval():
                self._placed[key] = jax.device_put(self.on_host)
        return self._placed[key]

    @cached_property
    def at_any_depth(self) -> tuple[Runner, float]:
        """Its kernel is still the host's. The number is the nanoseconds that it adds to a point."""
        has_entries = any(len(shape) > 1 for shape in self._shapes.values())
        room = self.kernel.room(self.request.circuit.depth, has_entries)
        runner = self._runner({name: (room, *shape[1:]) for name, shape in self._shapes.items()}, True)
        numbers = sum(math.prod(shape) for _, shape in runner.shapes)
        extra = self.request.target.operation_time * (
            rates.COPIED_NUMBER * numbers + self.kernel.idle_work(room)
        )
        # Where one point fills a tile, the calls of one thread hide behind the work of the others.
        calls = 2 * (runner.tiling.points > 1) / (runner.tiling.points * runner.tiling.tiles_a_call)
        return runner, extra + calls * rates.CALL

    @cached_property
    def padded(self) -> "Planned":
        if self.proposal.padded is None or self.request.is_trivial:
            return self
        proposal, entries = self.proposal.padded()
        fits = proposal.table_bytes + proposal.gradient_bytes <= self.request.memory_limit
        return (
            Planned(self.plan, dataclasses.replace(proposal, padded=None), self.request, entries)
            if fits
            else self
        )

    @property
    def point_time(self) -> float:
        return self.proposal.work * self.request.target.operation_time

    def suited_to(self, points: float, allowance: float) -> "Planned":
        """The padded plan, unless so many points would lose more than the `allowance` by it."""
        return self.padded if points * (self.padded.point_time - self.point_time) <= allowance else self

    def runner_for(
        self, batch: int, calls: float = 1, allowance: float = ONE_CALL, any_depth: bool = True
    ) -> Runner:
        """For so many calls outside any trace, each on up to `batch` points."""
        planned = self.suited_to(batch * calls, allowance)
        runner, point_time, is_gpu = planned.runner, planned.point_time, self.request.target.is_gpu
        kernel, tiling = runner.kernel, runner.tiling
        batch = -(-batch // len(devices.devices())) if is_gpu else batch
        # A GPU would wait for the host at each block of a recursion.
        if any_depth and isinstance(kernel, StateKernel if is_gpu else LayeredKernel):
            shared, extra_time = planned.at_any_depth
            is_cheap = extra_time <= max(_SHORT_CALL / (batch + 1), point_time / 2)
            if is_cheap and shared.refusal == runner.refusal:
                kernel = dataclasses.replace(kernel, depth=np.array(self.request.circuit.depth, np.int32))
                runner, tiling = dataclasses.replace(shared, readout=runner.readout), shared.tiling

        is_staged = isinstance(kernel, StateKernel) and kernel.depth is not None
        a_call = tiling.points * tiling.tiles_a_call
        most_calls = 4 if not is_staged else _MOST_STAGED_CALLS if a_call > 1 else math.inf
        is_large = batch > most_calls * a_call and a_call * point_time < _SHORT_CALL and not is_gpu
        if is_staged and not is_large:
            kernel = dataclasses.replace(kernel, is_staged=True)
        # On a CPU an evolution's tile is small, and the same at every depth.
        idle_points = (
            math.inf
            if is_staged and not is_gpu
            else max(ONE_CALL * batch, allowance / 10) / (calls * point_time + 1)
        )

        brief, rounded_up = max(allowance, _BRIEF_CALL), memory.round_down(2 * batch - 1)

        def fitted(tiling: Tiling, brief: float) -> Tiling:
            # A GPU's whole tile takes gigabytes.
            whole = max(tiling.points // _GPU_FILL, rounded_up) if is_gpu else tiling.points
            sizes = (whole, rounded_up)
            size = min(next((x for x in sizes if x - batch <= idle_points), max(batch, 1)), tiling.points)
            tiles = tiling.tiles_a_call * (_LARGER_CALLS if is_large else 1)
            return Tiling(size, tiles, tiling.calls_at_once, True, batch * calls * point_time < brief)

        return dataclasses.replace(
            runner,
            kernel=kernel,
            tiling=fitted(runner.tiling, brief),
            gradient_tiling=fitted(runner.gradient_tiling, brief),
            betas_tiling=runner.betas_tiling and fitted(runner.betas_tiling, ONE_CALL),
        )
