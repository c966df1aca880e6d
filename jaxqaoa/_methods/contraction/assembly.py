"""Turns a schedule into the instructions of `Programs`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods import rates
from jaxqaoa._methods.contraction.program import FIRST_INPUT, NO_SUM, ONE, ZERO, Programs, StepSize
from jaxqaoa._methods.contraction.schedule import Schedule, addresses_of
from jaxqaoa._methods.protocol.proposal import OutOfReach
from jaxqaoa._numerics.devices import Target, core_count
from jaxqaoa._numerics.indexing import (
    ascending_classes,
    begins_run,
    classify,
    offsets,
    owners_of,
    ranks_in_runs,
    runs,
    stable_order,
)
from jaxqaoa._runtime import sharing

_MOST_ENTRIES_A_STEP = {"cpu": 2**14, "gpu": 2**22}
_JOBS_SAMPLED, _BYTES_PER_INSTRUCTION = 24, 36
# This many instructions are written together, so that they stay in the cache.
_INSTRUCTIONS_PER_BATCH = 2**16
_NEAR_TIE = 1.02


class Jobs(NamedTuple):
    """Each job has a run of slots, and each slot holds one of the schedule's networks."""

    networks: np.ndarray
    starts: np.ndarray

    @property
    def owners(self) -> np.ndarray:
        return owners_of(np.diff(self.starts))

    def select(self, jobs: np.ndarray) -> "Jobs":
        return Jobs(self.networks[runs(self.starts, jobs)], offsets(np.diff(self.starts)[jobs]))

    def in_a_row(self, sizes: np.ndarray) -> tuple[np.ndarray, int]:
        """For a size of each network: where each slot begins in its job, and the most that a job takes."""
        ends = offsets(sizes[self.networks])
        return ends[:-1] - ends[self.starts[self.owners]], int(np.diff(ends[self.starts]).max())


def _operations(schedule: Schedule, jobs: Jobs) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of all slots by job and level; the slot of each; and where each level of a job begins."""
    operations, starts = schedule.by_network
    operations, slots = operations[runs(starts, jobs.networks)], owners_of(np.diff(starts)[jobs.networks])
    keys = jobs.owners[slots] * (int(schedule.levels.max()) + 1) + schedule.levels[operations]
    order = stable_order(keys)
    return operations[order], slots[order], np.flatnonzero(begins_run(keys[order]))


def _blocks(sizes: np.ndarray, block: int) -> np.ndarray:
    return -(-sizes // block)


def step_cost(size: StepSize, target: Target) -> int:
    """The cost of a step, counted in entries. The overhead of a block counts as one entry."""
    return rates.ENTRIES_A_STEP_COSTS[target.name] + size.chunk * (size.block + 1)


def best_step_size(
    schedule: Schedule, jobs: Jobs, target: Target, common: Sequence[StepSize], most_bytes: float
) -> StepSize:
    """The step size that costs least, idle instructions included.

    Sizes whose tables fit in memory come first. A CPU's small plans use only the `common` sizes, and so can
    share their programs.
    """
    count = len(jobs.starts) - 1
    sample = np.arange(0, count, count // _JOBS_SAMPLED + 1)
    operations, _, levels = _operations(schedule, jobs.select(sample))
    steps = {}
    for block in (4**power for power in range(7)):
        by_level = np.add.reduceat(_blocks(schedule.sizes[operations], block), levels, dtype=np.int64)
        for power in range(int(np.log2(_MOST_ENTRIES_A_STEP[target.name] // block)) + 1):
            steps[StepSize(block, 2**power)] = _blocks(by_level, 2**power).sum() * count / len(sample)

    def cost(size: StepSize) -> tuple[float, float]:
        excess = max(_BYTES_PER_INSTRUCTION * steps[size] * size.chunk - most_bytes, 0)
        return excess, steps[size] * step_cost(size, target)

    usual = min(common, key=cost)
    if (
        not (target.is_gpu or cost(usual)[0])
        and rates.CONTRACTED_ENTRY * cost(usual)[1] <= rates.MOST_PADDED_WORK
    ):
        return usual
    best = min(steps, key=cost)
    if not target.is_gpu:
        return best
    # The cost assumes a full batch. A small one waits for launches, so a near tie goes to the fewest steps.
    excess, least = cost(best)
    return min((size for size in steps if cost(size) <= (excess, _NEAR_TIE * least)), key=steps.__getitem__)


class _Addressing:
    """How each operation reads its two operands: the pattern within a block, and where each block begins."""

    def __init__(self, schedule: Schedule, size: StepSize) -> None:
        low, masks = size.block.bit_length() - 1, schedule.masks[schedule.operands.T]
        # Few pairs of scopes differ. Tensor 0 gives the first, which has only zeros.
        ways, first = ascending_classes((masks * np.int64(schedule.masks.max() + 1) + schedule.masks).ravel())
        read, results = masks.ravel()[first], first % len(schedule.masks)
        along, orders = schedule.masks[results], schedule.orders[results]
        strides = np.zeros((len(first), max(low, orders.max())), np.int32)
        for k in range(orders.max()):
            strides[:, k] = schedule.strides(read, along & -along) * (k < orders)
            along &= along - 1
        self.rows, distinct = classify(0 * orders, *strides[:, :low].T)
        self.patterns = addresses_of(strides[distinct, :low])
        # Idle instructions read the zeros at the start.
        beginnings, self.firsts = [np.zeros(size.chunk, np.int32)], np.zeros(len(first), np.int32)
        for order in np.unique(orders[orders > low]):
            own = np.flatnonzero(orders == order)
            labels, distinct = classify(*strides[own, low:order].T)
            self.firsts[own] = sum(map(len, beginnings)) + (labels << (order - low))
            beginnings.append(addresses_of(strides[own[distinct], low:order]).ravel())
        self.beginnings, self.ways = np.concatenate(beginnings), ways.reshape(2, -1)


class _Tables(NamedTuple):
    starts: np.ndarray
    offsets: np.ndarray
    summed: np.ndarray
    pattern_rows: np.ndarray
    targets: np.ndarray
    patterns: np.ndarray


def _instructions(
    schedule: Schedule, jobs: Jobs, size: StepSize, addresses: np.ndarray, shifts: np.ndarray, spare: int
) -> tuple[_Tables, np.ndarray]:
    """The instructions, and each job's number of steps.

    `shifts` is where the number one, the inputs and the results begin, as `(slots, 3)`.
    """
    (block, chunk), addressing = size, _Addressing(schedule, size)
    operations, slots, levels = _operations(schedule, jobs)
    blocks = _blocks(schedule.sizes, block)[operations]
    by_level = np.add.reduceat(blocks, levels, dtype=np.int64)
    steps = np.bincount(jobs.owners[slots[levels]], _blocks(by_level, chunk)).astype(np.int32)
    # Idle instructions fill step 0 and the end of each level. They multiply zeros into spare blocks.
    ends, shifts = np.append(levels, len(operations)), np.append(shifts, [ZERO, 0, spare]).astype(np.int32)
    operations, slots = np.insert(operations, ends, 0), 3 * np.insert(slots, ends, len(jobs.networks))
    firsts = offsets(blocks := np.insert(blocks, ends, np.append(chunk, -by_level % chunk)))

    # Writing these tables is most of a large plan's time, so they take the narrowest type.
    small = np.int16 if max(schedule.sizes.max(), len(addressing.patterns)) <= 2**15 else np.int32
    shape, batch = (firsts[-1] // chunk, 2, chunk), max(_INSTRUCTIONS_PER_BATCH // chunk, 1)
    tables = [np.empty(shape, dtype) for dtype in (np.int32, small, small, small)]
    targets = np.empty((shape[0], chunk), np.int32)

    def write(step: int) -> None:
        first, end = step * chunk, min((step + batch) * chunk, firsts[-1])
        some = np.s_[np.searchsorted(firsts, first, "right") - 1 : np.searchsorted(firsts, end)]
        own, slot, start = operations[some], slots[some], firsts[some]
        each = owners_of((start + blocks[some]).clip(max=end) - start.clip(min=first))
        within, operands = (
            (np.arange(first, end) - start[each]).astype(np.int32),
            schedule.operands.take(own, axis=0).T,
        )
        starts = addresses[operands] + shifts[slot + (operands > 0) + (operands >= schedule.first)]
        ways, summed = addressing.ways.take(own, axis=1), schedule.summed[own]
        summed = np.where(summed, schedule.strides(schedule.masks[operands], summed), NO_SUM)
        columns = [
            x.take(each, axis=1) for x in (starts, addressing.firsts[ways], summed, addressing.rows[ways])
        ]
        columns[1] = addressing.beginnings.take(columns[1] + within)
        for table, column in zip(tables, columns):
            table[step : step + batch] = column.reshape(2, -1, chunk).swapaxes(0, 1)
        targets.reshape(-1)[first:end] = (addresses[own] + shifts[slot + 2])[each] + block * within

    sharing.on_cores(write, range(0, len(targets), batch), core_count())
    return _Tables._make((*tables, targets, addressing.patterns)), steps


def assemble(schedule: Schedule, jobs: Jobs, size: StepSize, target: Target) -> Programs:
    """A job's outputs are its networks' values, and then any slopes, laid out as its inputs are."""
    addresses, rooms = schedule.addresses(size.block)
    input_sizes, counts = np.diff(schedule.network_inputs), np.diff(jobs.starts)
    (first_inputs, inputs), (first_results, room) = jobs.in_a_row(input_sizes), jobs.in_a_row(rooms)
    first_results, spare = FIRST_INPUT + inputs + first_results, FIRST_INPUT + inputs + room
    if (end := spare + size.block * size.chunk) >= 2**31:
        raise OutOfReach(f"its tensors would hold {spare:.1e} entries at once, and the limit is 2^31")
    shifts = np.column_stack([np.full_like(first_inputs, ONE), FIRST_INPUT + first_inputs, first_results])
    tables, steps = _instructions(schedule, jobs, size, addresses, shifts, spare)

    results = np.zeros((len(counts), counts.max() + inputs * (schedule.slopes is not None)), np.int32)
    values = addresses[schedule.joins.results[jobs.networks]]
    results[jobs.owners, ranks_in_runs(counts)] = first_results + values
    if schedule.slopes is not None:
        sizes, lengths = np.diff(schedule.input_starts), input_sizes[jobs.networks]
        slopes = np.repeat(addresses[schedule.slopes], sizes) + ranks_in_runs(sizes)
        is_used = np.arange(inputs) < np.add.reduceat(lengths, jobs.starts[:-1])[:, None]
        own = slopes[runs(schedule.network_inputs, jobs.networks)]
        results[:, counts.max() :][is_used] = np.repeat(first_results, lengths) + own
    spans = np.column_stack([1 + offsets(steps)[:-1], steps]).astype(np.int32)
    return Programs(*tables, spans, results, inputs, end, int(steps.max()), target.is_gpu)
