"""How a kernel runs: its padding, its tiles, and what is fused. These are pure functions of numbers.

A program that other problems, depths and batches share saves compiling, and wastes some time in each call. A
schedule takes programs of its own only where the expected calls would waste more than compiling them takes.
Times are in nanoseconds.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from jaxqaoa._numerics.devices import Target
from jaxqaoa._numerics.memory import round_down

# The time of calling a program from Python, and of compiling one.
CALL, _COMPILING = 2e5, 3e9
# Studies read many quantities at a few points, and share a kernel's stages among them. Those stages are fused
# only in a loop, which is assumed to make this many calls.
_FEW_POINTS, LOOP_CALLS = 64, 20_000
# With less work in all, a faster program does not repay the slower compiler.
_BRIEF_CALL = 5e7
# A gradient takes as long as this many values.
VALUES_PER_GRADIENT = 3
# The bytes that enter and leave one call. A single point leaves most of them unused, so large batches get
# more tiles.
_BYTES_PER_CALL, _MOST_TILES_PER_CALL, _LARGER_CALLS = 7.5e5, 64, 8
# A GPU's whole tile takes gigabytes, so small batches share a tile of this fraction of it.
_GPU_FILL = 1 / 256


@dataclass(frozen=True)
class Machine:
    # The kind of device that the plan was made for.
    target: Target
    # Local devices, and the calls that can run at once: one per device, or one per core of a single CPU.
    devices: int
    workers: int
    hosts: int
    # Whether the workers take their memory from one limit.
    is_cpu: bool


@dataclass(frozen=True)
class Costs:
    """The costs of one form of a kernel, for one point."""

    work: float
    # The memory of each function that will run, such as the values and the gradients. The first decides the
    # form.
    point_bytes: tuple[float, ...]
    # The bytes of a point's angles, which are also those of their gradient.
    call_bytes: float
    # The memory limit minus the tables.
    free_bytes: float
    least_tile: int = 16
    most_tile: float = math.inf
    # The tile that all depths share, if the depth is an input.
    shared_tile: int | None = None
    # Whether it has a padded form, or a form whose depth is an input, and is not that form.
    has_own_shapes: bool = False
    has_own_depth: bool = False
    # The number of its programs if they are not fused, and the bytes that one passes to the next.
    stages: int = 1
    passed_bytes: float = 0
    # Whether one program may hold all stages, and take several tiles in turn.
    can_fuse: bool = True
    # The bytes of a result that is more than one number.
    result_bytes: float = 0
    # The work of a tile that does not depend on its size.
    tile_work: float = 0
    # Whether one point takes all devices.
    is_split: bool = False


@dataclass(frozen=True)
class Tiling:
    points: int
    tiles_per_call: int = 1
    # The calls that run at once, within the memory limit.
    workers: int = 1
    # Whether each stage is a program of its own.
    is_staged: bool = False
    # Whether a smaller batch is filled up to a tile, and so shares its program.
    is_filled: bool = False
    # Whether the stages that allow it are compiled quickly, into somewhat slower programs.
    is_brief: bool = False
    # Whether one program takes the whole batch as it comes, and so serves only this shape.
    is_one_program: bool = False
    # As in `Costs`.
    is_split: bool = False

    @property
    def points_per_call(self) -> int:
        return self.points * self.tiles_per_call


class Schedule(NamedTuple):
    # The index of the form that is taken.
    form: int
    # One for each of its `point_bytes`.
    tilings: tuple[Tiling, ...]


def _whole_tile(costs: Costs, point_bytes: float, target: Target, least: int, most: float) -> int:
    """The largest useful tile.

    On a CPU it fits the cache, but has at least the `least` points that fill the vector registers. On an
    accelerator it takes a quarter of the memory limit.
    """
    if costs.is_split:
        return 1
    if target.is_gpu:
        return round_down(min(costs.free_bytes / 4 / point_bytes, 2**18, most))
    wanted = min(max(target.cache_bytes / point_bytes, least), 2048)
    return round_down(min(wanted, min(costs.free_bytes, 2**28) / point_bytes, most))


def _tiling(
    costs: Costs,
    point_bytes: float,
    machine: Machine,
    points: int,
    is_staged: bool,
    is_filled: bool,
    growth: int,
) -> Tiling:
    if costs.is_split:
        return Tiling(1, is_split=True)
    call_bytes = costs.call_bytes + costs.result_bytes
    if is_staged:
        # Each stage has results of its own. Most quantities come to the same size, and so share the stages.
        call_bytes = costs.stages * (costs.call_bytes + max(costs.passed_bytes, costs.result_bytes))
    # A GPU would wait for the host after each tile.
    tiles = _BYTES_PER_CALL / call_bytes / points * (costs.can_fuse and not machine.target.is_gpu)
    # Fewer tiles per call would not repay the fresh memory for their results.
    tiles = max(1, growth * round_down(min(tiles, _MOST_TILES_PER_CALL) if tiles >= 4 else 1))
    at_once = round_down(costs.free_bytes / (points * point_bytes)) if machine.is_cpu else machine.workers
    return Tiling(points, tiles, min(machine.workers, at_once), is_staged, is_filled)


def whole_tilings(costs: Costs, machine: Machine) -> tuple[Tiling, ...]:
    """The tilings for a batch that is not known yet, as under the user's own `jit`."""
    tiles = (
        _whole_tile(costs, x, machine.target, costs.least_tile, costs.most_tile) for x in costs.point_bytes
    )
    return tuple(
        _tiling(costs, point_bytes, machine, points, not costs.can_fuse, False, 1)
        for point_bytes, points in zip(costs.point_bytes, tiles)
    )


def _candidates(
    costs: Costs, point_bytes: float, batch: int, is_staged: bool, machine: Machine
) -> Iterator[tuple[float, Tiling]]:
    """The possible tilings, each with the number of programs that it needs beyond the shared ones."""
    target, rounded_up = machine.target, round_down(2 * batch - 1)
    shared = whole = _whole_tile(costs, point_bytes, target, costs.least_tile, costs.most_tile)
    if target.is_gpu:
        shared = min(max(int(whole * _GPU_FILL), rounded_up), whole)
    elif costs.shared_tile:
        shared = _whole_tile(costs, point_bytes, target, costs.shared_tile, costs.shared_tile)

    def tiling(points: int, growth: int = 1) -> Tiling:
        return _tiling(costs, point_bytes, machine, points, is_staged, True, growth)

    yield 0, tiling(shared)
    if rounded_up < shared:
        yield 1, tiling(rounded_up, 0)
    if batch < min(shared, rounded_up):
        # Its program serves no other size of batch.
        yield batch, tiling(batch, 0)
    if costs.can_fuse and not (is_staged or target.is_gpu):
        yield int(not costs.has_own_shapes), tiling(whole, _LARGER_CALLS)


def _can_fuse(costs: Costs, machine: Machine) -> bool:
    # In a single program, a GPU would wait for the host at each layer if the depth is an input.
    return costs.can_fuse and not (machine.target.is_gpu and costs.shared_tile)


def _time(costs: Costs, tiling: Tiling, batch: int, target: Target) -> float:
    tiles = -(-batch // tiling.points)
    working = tiles * (tiling.points * costs.work + costs.tile_work) * target.operation_time
    calling = CALL * -(-tiles // tiling.tiles_per_call) * (costs.stages if tiling.is_staged else 1)
    # A few calls hide behind the work of other threads, or of a GPU.
    return working + max(calling - working / 10, 0)


def schedule(forms: Sequence[Costs], batch: int, calls: float, machine: Machine) -> Schedule:
    """The schedule with the least total time, for `calls` calls on up to `batch` points each."""
    is_gpu = machine.target.is_gpu
    batch = max(-(-batch // machine.devices) if is_gpu else batch, 1)

    def cheapest(costs: Costs, point_bytes: float, is_staged: bool) -> tuple[float, Tiling]:
        timed = (
            (programs * _COMPILING + calls * _time(costs, tiling, batch, machine.target), tiling)
            for programs, tiling in _candidates(costs, point_bytes, batch, is_staged, machine)
        )
        return min(timed, key=lambda each: each[0])

    def total(option: tuple[int, bool]) -> float:
        costs, is_staged = forms[option[0]], option[1]
        compiling = (costs.has_own_shapes + costs.has_own_depth) * _COMPILING
        compiling += _COMPILING * (costs.stages > 1 and not is_staged)
        return compiling + cheapest(costs, costs.point_bytes[0], is_staged)[0]

    options = [
        (index, is_staged)
        for index, costs in enumerate(forms)
        for is_staged in (True, False)
        if (
            costs.stages > 1
            if is_staged
            else _can_fuse(costs, machine)
            and (costs.stages == 1 or batch > _FEW_POINTS or calls >= LOOP_CALLS)
        )
    ]
    index, is_staged = min(options, key=total)
    costs, tilings = forms[index], (cheapest(forms[index], x, is_staged)[1] for x in forms[index].point_bytes)
    is_brief = batch * costs.work * machine.target.operation_time < _BRIEF_CALL
    return Schedule(index, tuple(replace(tiling, is_brief=bool(is_brief)) for tiling in tilings))


def for_loop(costs: Costs, tiling: Tiling, batch: int, machine: Machine) -> Tiling:
    """The tiling for a call that is made again and again. If it is small, one program does all of it."""
    working = batch * costs.work * machine.target.operation_time
    is_small = 0 < batch <= 2 * tiling.points and batch * max(costs.point_bytes) <= costs.free_bytes
    if is_small and not costs.is_split and _can_fuse(costs, machine) and working < 10 * CALL:
        return Tiling(batch, is_one_program=True)
    return tiling
