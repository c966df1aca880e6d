"""Turns schedules into the instructions of `Programs`."""

from collections.abc import Sequence

import numpy as np

from jaxqaoa._methods import rates
from jaxqaoa._methods.contraction.program import FIRST_INPUT, ONE, ZERO, Programs, StepSize
from jaxqaoa._methods.contraction.schedule import Operands, Schedule
from jaxqaoa._methods.protocol.proposal import OutOfReach
from jaxqaoa._numerics.devices import Target
from jaxqaoa._numerics.indexing import offsets, pad, padded_stack, ranks_in_runs

Networks = Sequence[Schedule]
_MOST_ENTRIES_A_STEP = {"cpu": 2**14, "gpu": 2**22}
_JOBS_SAMPLED = 24


def _joined(job: Networks, name: str) -> np.ndarray:
    return np.concatenate([getattr(schedule, name) for schedule in job])


def _blocks(sizes: np.ndarray, block: int) -> np.ndarray:
    return -(-sizes // block)


def step_cost(size: StepSize, target: Target) -> int:
    """In entries, of which a block's overhead is one."""
    return rates.ENTRIES_A_STEP_COSTS[target.name] + size.chunk * (size.block + 1)


def best_step_size(jobs: Sequence[Networks], target: Target, common: Sequence[StepSize]) -> StepSize:
    """The one that costs least, idle instructions included.

    A CPU's small plans keep to the `common` ones, and so can share their programs.
    """
    sample = jobs[:: len(jobs) // _JOBS_SAMPLED + 1]
    operations = [(_joined(job, "levels"), _joined(job, "sizes")) for job in sample]
    costs = {}
    for block in (4**power for power in range(7)):
        by_level = np.concatenate(
            [np.bincount(levels, _blocks(sizes, block)) for levels, sizes in operations]
        )
        for power in range(int(np.log2(_MOST_ENTRIES_A_STEP[target.name] // block)) + 1):
            size = StepSize(block, 2**power)
            costs[size] = (
                np.ceil(by_level / size.chunk).sum() * step_cost(size, target) * len(jobs) / len(sample)
            )
    usual = min(common, key=costs.__getitem__)
    if not target.is_gpu and rates.CONTRACTED_ENTRY * costs[usual] <= rates.MOST_PADDED_WORK:
        return usual
    return min(costs, key=costs.__getitem__)


def addresses_of(strides: Sequence[int]) -> np.ndarray:
    """The address of each setting of some variables, the first one changing fastest."""
    addresses = np.zeros(1, np.int32)
    for stride in strides:
        addresses = np.concatenate([addresses, addresses ^ stride])
    return addresses


class _Addressing:
    """For each way of reading a tensor: the pattern within a block, and where each block begins."""

    def __init__(self, operands: Operands, block: int) -> None:
        low = block.bit_length() - 1
        rows: dict[tuple[int, ...], int] = {(): 0}
        highs: dict[tuple[int, ...], int] = {}
        self.row = np.array([rows.setdefault(each.strides[:low], len(rows)) for each in operands], np.int32)
        high = [highs.setdefault(each.strides[low:], len(highs)) for each in operands]
        self.summed = np.array([each.summed for each in operands], np.int32)
        self.patterns = np.array([np.resize(addresses_of(strides), block) for strides in rows], np.int32)
        self.beginnings = np.concatenate([addresses_of(strides) for strides in highs])
        self.first = offsets(np.array([1 << len(strides) for strides in highs]))[high]


def _instructions(
    job: Networks, starts: list[np.ndarray], addressing: _Addressing, size: StepSize, spare: int
) -> tuple:
    """A job's starts, offsets, pattern rows and targets, by step."""
    block, chunk = size
    levels, blocks = _joined(job, "levels"), _blocks(_joined(job, "sizes"), block)
    order, by_level = np.argsort(levels, kind="stable"), np.bincount(levels, blocks).astype(np.int64)
    firsts = offsets(_blocks(by_level, chunk) * chunk)
    slots = np.repeat(firsts[:-1], by_level) + ranks_in_runs(by_level)
    operation, within = np.repeat(order, blocks[order]), ranks_in_runs(blocks[order])
    # Idle instructions multiply zeros into spare blocks at the end.
    bases, shifts, rows = np.full((3, firsts[-1], 4), ZERO, np.int32)
    targets = np.resize(spare + block * np.arange(chunk, dtype=np.int32), firsts[-1])
    results = np.concatenate([own[len(each.input_sizes) + 1 :] for each, own in zip(job, starts)])
    targets[slots] = results[operation] + block * within
    reads = np.concatenate([own[each.tensors] for each, own in zip(job, starts)])[operation]
    operands, sums = _joined(job, "operands")[operation], _joined(job, "sums")[operation, None]
    beginnings = addressing.beginnings[addressing.first[operands] + within[:, None]]
    bases[slots] = np.hstack([reads, sums * reads])
    shifts[slots] = np.hstack([beginnings, sums * (beginnings ^ addressing.summed[operands])])
    rows[slots] = np.hstack([addressing.row[operands], sums * addressing.row[operands]])
    return *(x.reshape(-1, chunk, 4).swapaxes(1, 2) for x in (bases, shifts, rows)), targets.reshape(
        -1, chunk
    )


def _input_size(job: Networks) -> int:
    return sum(int(schedule.input_sizes.sum()) for schedule in job)


def assemble(jobs: Sequence[Networks], operands: Operands, size: StepSize, target: Target) -> Programs:
    """A job's outputs are its networks' values, and then any slopes, laid out as its inputs are."""
    networks, inputs = max(map(len, jobs)), max(map(_input_size, jobs))
    rooms = [offsets(np.array([schedule.addresses(size.block)[1] for schedule in job])) for job in jobs]
    spare = FIRST_INPUT + inputs + max(int(room[-1]) for room in rooms)
    if spare + size.block * size.chunk >= 2**31:
        raise OutOfReach(f"its tensors would hold {spare:.1e} entries at once, and the limit is 2^31")
    addressing, parts, results = _Addressing(operands, size.block), [], []
    for job, room in zip(jobs, rooms):
        firsts = FIRST_INPUT + offsets(np.array([schedule.input_sizes.sum() for schedule in job]))
        starts = [
            each.starts(size.block, ONE, first, FIRST_INPUT + inputs + own)
            for each, first, own in zip(job, firsts, room)
        ]
        parts.append(_instructions(job, starts, addressing, size, spare))
        outputs = [own[each.outputs] for each, own in zip(job, starts)]
        results.append(pad(np.array([each[0] for each in outputs], np.int32), networks))
        if len(outputs[0]) > 1:
            lengths = _joined(job, "input_sizes")
            slopes = np.repeat(np.concatenate([each[1:] for each in outputs]), lengths) + ranks_in_runs(
                lengths
            )
            results[-1] = np.append(results[-1], pad(slopes.astype(np.int32), inputs))
    counts = np.array([len(targets) for *_, targets in parts], np.int32)
    idle = (
        *np.zeros((3, 1, 4, size.chunk), np.int32),
        spare + size.block * np.arange(size.chunk, dtype=np.int32)[None],
    )
    bases, shifts, rows, targets = (np.concatenate(tables) for tables in zip(idle, *parts))
    spans = np.stack([1 + offsets(counts)[:-1], counts], axis=1).astype(np.int32)
    end = spare + size.block * size.chunk
    return Programs(
        bases,
        shifts,
        rows,
        targets,
        addressing.patterns,
        spans,
        padded_stack(results),
        inputs,
        end,
        int(counts.max()),
        target.is_gpu,
    )
