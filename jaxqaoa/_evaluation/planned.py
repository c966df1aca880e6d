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
from jaxqaoa._methods.padding.kernels import padded
from jaxqaoa._methods.padding.ladder import Entries
from jaxqaoa._methods.protocol import Angles, Kernel, LayeredKernel, Proposal, Request, power_of_two
from jaxqaoa._methods.statevector.kernel import StateKernel
from jaxqaoa._numerics import devices, memory
from jaxqaoa._numerics.arrays import float_type, pytree, static
from jaxqaoa._numerics.programs import EFFORTS
from jaxqaoa._numerics.tiling import Tiling
from jaxqaoa._problem.cost import direction
from jaxqaoa._progress import waiting

# Nanoseconds that sharing programs may add: to a call that may be repeated without end, and to a whole run.
ONE_CALL, WHOLE_RUN = 3e6, 3e9
# What enters and leaves one call of a program. A single point leaves most of it unused.
_BYTES_A_CALL, _MOST_TILES_A_CALL = 3e5, 64
# A batch of many short calls gets a program of its own, for so many times as many tiles.
_SHORT_CALL, _LARGER_CALLS = 32 * rates.CALL, 8
# How many calls that takes: of one program, of a staged kernel, and of a staged kernel on one point each.
_MOST_CALLS, _MOST_STAGED_CALLS, _MOST_STAGED_POINTS = 4, 48, 1024
# Below so many nanoseconds, a faster program does not repay the compiler's full effort.
_BRIEF_CALL, _TINY_SCAN = 5e7, 5e5
_MOST_WORKERS, _MOST_BETAS, _GPU_FILL = 1024, 9, 256


@pytree
class _Nothing(Kernel):
    """The kernel of a problem with nothing to observe."""

    shape: tuple[int, ...] = static()

    def __call__(self, angles: Angles) -> jax.Array:
        return jnp.zeros((*self.shape, angles["gamma"].shape[-1]), angles["gamma"].dtype)


class Planned:
    def __init__(
        self, plan: Plan, proposal: Proposal, request: Request, entries: Entries | None = None
    ) -> None:
        self.plan, self.proposal, self.request = plan, proposal, request
        self._shapes = {
            name: (shape[0], entries[name != "gamma"]) if entries and len(shape) > 1 else shape
            for name, shape in request.circuit.layer_shapes.items()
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

    @property
    def _loops_over_tiles(self) -> bool:
        # A GPU would wait for the host after each tile.
        return self.kernel.loops_over_tiles and not self.request.target.is_gpu

    def _tiling(self, point_bytes: float, call_bytes: float, is_depth_data: bool) -> Tiling:
        target, least, most = self.request.target, self.proposal.least_tile, self.proposal.most_tile
        if is_depth_data and not target.is_gpu:
            least = most = self.kernel.points_a_tile
        size = memory.tile_size(point_bytes, self._room, least, most, target)
        tiles = _BYTES_A_CALL * (1 if size == 1 else 2.5) / call_bytes / size
        # Fewer tiles a call would not repay the fresh memory for their results.
        tiles = tiles if tiles >= 4 and self._loops_over_tiles else 1
        at_once = min(self._room / (size * point_bytes), _MOST_WORKERS)
        return Tiling(size, memory.round_down(min(tiles, _MOST_TILES_A_CALL)), memory.round_down(at_once))

    def _runner(self, shapes: dict[str, tuple[int, ...]], is_depth_data: bool) -> Runner:
        kernel, proposal, request = self.kernel, self.proposal, self.request
        call_bytes = 8 * sum(map(math.prod, shapes.values())) + 8
        value, gradient = (x + 4 * call_bytes for x in (proposal.point_bytes, proposal.gradient_bytes))
        betas = value * (_MOST_BETAS if value > 2**23 else 1)
        if isinstance(kernel, StateKernel) and (is_depth_data or request.quantity != "expectation"):
            call_bytes += kernel.evolution.state_bytes
            call_bytes += 16 * power_of_two(request.qubit_count) if request.quantity == "state" else 0
        elif request.quantity != "expectation":
            call_bytes += 8 * memory.round_down(4 * len(request.observed))
        problem = request.circuit.problem
        shares_betas = kernel.separates_beta and betas <= self._room and not is_depth_data
        return Runner(
            kernel,
            Readout(np.asarray(problem.offset), None, None, direction(problem.sense)),
            tuple(shapes.items()),
            self._tiling(value, call_bytes, is_depth_data),
            self._tiling(gradient, call_bytes, is_depth_data),
            memory.shortage("the gradient at one point", gradient, self._room, "raise memory_limit"),
            self._tiling(betas, call_bytes, False) if shares_betas else None,
            request.circuit.layers,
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
    def _at_any_depth(self) -> Runner:
        """Its kernel is still the host's."""
        room = self.kernel.room(self.request.circuit.depth, any(len(x) > 1 for x in self._shapes.values()))
        return self._runner({name: (room, *shape[1:]) for name, shape in self._shapes.items()}, True)

    @cached_property
    def padded(self) -> "Planned":
        found = padded(self.plan.method, self.request, self.proposal, self.kernel)
        if found is None or found[0].table_bytes + found[0].gradient_bytes > self.request.memory_limit:
            return self
        return Planned(self.plan, found[0], self.request, found[1])

    @property
    def point_time(self) -> float:
        return self.proposal.work * self.request.target.operation_time

    def suited_to(self, points: float, allowance: float) -> "Planned":
        """The padded plan, unless so many points would lose more than the `allowance` by it."""
        return self.padded if points * (self.padded.point_time - self.point_time) <= allowance else self

    def _with_depth_as_data(self, batch: int) -> Runner:
        """The plain runner, where the idle layers and the smaller calls would cost too much."""
        runner, target = self.runner, self.request.target
        # A GPU would wait for the host at each block of a recursion.
        if not isinstance(runner.kernel, StateKernel if target.is_gpu else LayeredKernel):
            return runner
        shared = self._at_any_depth
        shapes, tiling = dict(shared.shapes), shared.tiling
        idle = rates.COPIED_NUMBER * sum(map(math.prod, shapes.values())) + self.kernel.idle_work(
            shapes["gamma"][0]
        )
        # Where one point fills a tile, the calls of one thread hide behind the work of the others.
        calls = 2 * (tiling.points > 1) / tiling.points_a_call
        is_cheap = idle * target.operation_time + calls * rates.CALL <= max(
            _SHORT_CALL / (batch + 1), self.point_time / 2
        )
        if not is_cheap or shared.refusal != runner.refusal:
            return runner
        kernel = dataclasses.replace(runner.kernel, depth=np.array(self.request.circuit.depth, np.int32))
        return dataclasses.replace(shared, kernel=kernel, readout=runner.readout)

    def runner_for(
        self, batch: int, calls: float = 1, allowance: float = ONE_CALL, any_depth: bool = True
    ) -> Runner:
        """For so many calls outside any trace, each on up to `batch` points."""
        is_gpu, time = self.request.target.is_gpu, calls * self.point_time
        batch = -(-batch // len(devices.devices())) if is_gpu else batch
        runner = self._with_depth_as_data(batch) if any_depth else self.runner
        kernel, a_call = runner.kernel, runner.tiling.points_a_call
        has_stages = isinstance(kernel, StateKernel) and kernel.depth is not None
        most_calls = (
            _MOST_CALLS if not has_stages else _MOST_STAGED_CALLS if a_call > 1 else _MOST_STAGED_POINTS
        )
        is_large = (
            batch > most_calls * a_call and a_call * self.point_time < _SHORT_CALL and self._loops_over_tiles
        )
        # On a CPU an evolution's tile is small, and the same at every depth.
        idle = math.inf if has_stages and not is_gpu else max(ONE_CALL * batch, allowance / 10) / (time + 1)

        def fitted(
            tiling: Tiling, brief: float = max(allowance, _BRIEF_CALL), tiny: float = math.inf
        ) -> Tiling:
            tiling = tiling.enlarged(_LARGER_CALLS, self.proposal.least_tile) if is_large else tiling
            size = _filled_tile(batch, tiling.points, idle, is_gpu)
            effort = EFFORTS[(batch * time < brief) * (1 + (batch * time < tiny))]
            return dataclasses.replace(tiling, points=size, is_filled=True, least_effort=effort)

        return dataclasses.replace(
            runner,
            kernel=dataclasses.replace(kernel, is_staged=True) if has_stages and not is_large else kernel,
            tiling=fitted(runner.tiling),
            gradient_tiling=fitted(runner.gradient_tiling),
            betas_tiling=runner.betas_tiling and fitted(runner.betas_tiling, ONE_CALL, _TINY_SCAN),
        )


def _filled_tile(batch: int, whole: int, most_idle: float, is_gpu: bool) -> int:
    """A whole tile or else a power of two, which other batches share, unless too many points would idle."""
    rounded_up = memory.round_down(2 * batch - 1)
    # A GPU's whole tile takes gigabytes.
    sizes = max(whole // _GPU_FILL, rounded_up) if is_gpu else whole, rounded_up
    return min(next((size for size in sizes if size - batch <= most_idle), max(batch, 1)), whole)
