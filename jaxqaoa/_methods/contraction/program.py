"""Runs a contraction path as data, so that compile time does not grow with the network.

All tensors live in one buffer, with variable `i` of a scope at stride `2^i`. An instruction computes one
block of `out = a₀ b₀ + a₁ b₁`, and finds each operand at a base address plus a shared pattern.
One `scan` runs the instructions, a chunk of independent ones at a time.
"""

import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.contraction.paths import Path
from jaxqaoa._numerics.arrays import Table, materialize, pytree, static, take
from jaxqaoa._numerics.indexing import offsets, ranks_in_runs

# The buffer begins with the numbers zero and one, and then the inputs.
_ZERO, _ONE, _FIRST_INPUT = 0, 1, 2
# Overheads of a scan step and of a block, in entries.
_STEP_COST, _BLOCK_COST = 150, 1
_MOST_ENTRIES_A_STEP = 2**14
# Measured on CPU, for one complex lane.
WORK_AN_ENTRY = 5


class _Form(NamedTuple):
    """Strides of the two operands along the result's variables, and along the summed one if there is one."""

    strides: tuple[tuple[int, ...], tuple[int, ...]]
    summed: tuple[int, int] | None


def _strides(scope: Scope, along: Scope) -> tuple[int, ...]:
    return tuple(1 << scope.index(variable) if variable in scope else 0 for variable in along)


class Schedule:
    """A path as operations that sum at most one variable, each at the earliest level it can run."""

    def __init__(self, path: Path) -> None:
        self.input_sizes = np.array([1] + [1 << len(scope) for scope in path.scopes[: path.input_count]])
        # Tensor 0 is the number one.
        tensor_of, levels = list(range(1, path.input_count + 1)), [0] * len(self.input_sizes)
        self.forms: dict[_Form, list[int]] = defaultdict(list)
        operands = []
        ranks: list[int] = []
        for (left, right, summed), kept in zip(path.steps, path.scopes[path.input_count :]):
            pair, scopes = (tensor_of[left], tensor_of[right]), (path.scopes[left], path.scopes[right])
            for remaining in reversed(range(max(len(summed), 1))):
                result = kept + summed[:remaining]
                steps = [_strides(scope, summed[remaining : remaining + 1]) for scope in scopes]
                strides = (_strides(scopes[0], result), _strides(scopes[1], result))
                self.forms[_Form(strides, (steps[0][0], steps[1][0]) if summed else None)].append(len(ranks))
                operands.append(pair)
                ranks.append(len(result))
                levels.append(1 + max(levels[pair[0]], levels[pair[1]]))
                pair, scopes = (len(levels) - 1, 0), (result, ())
            tensor_of.append(len(levels) - 1)
        self.operands, self.sizes = np.array(operands), 1 << np.array(ranks)
        self.levels = np.array(levels[len(self.input_sizes) :]) - 1

    def blocks(self, block: int) -> np.ndarray:
        return -(-self.sizes // block)

    def addresses(self, block: int) -> tuple[np.ndarray, int]:
        """Where each tensor starts, and the buffer's size. A tensor's place is reused once it is read."""
        inputs = len(self.input_sizes)
        address = (_ONE + offsets(self.input_sizes)).tolist()
        end = address.pop()
        spans, operands = (self.blocks(block) * block).tolist(), self.operands.tolist()
        address += [0] * len(spans)
        free: dict[int, list[int]] = defaultdict(list)
        for _, group in itertools.groupby(
            np.argsort(self.levels, kind="stable").tolist(), self.levels.__getitem__
        ):
            level = list(group)
            for operation in level:
                if not free[spans[operation]]:
                    free[spans[operation]].append(end)
                    end += spans[operation]
                address[inputs + operation] = free[spans[operation]].pop()
            for tensor in (
                tensor for operation in level for tensor in operands[operation] if tensor >= inputs
            ):
                free[spans[tensor - inputs]].append(address[tensor])
        return np.array(address), end


@pytree
class Programs:
    """Several programs of one size. Axes are `(program, step, operand, block of the chunk)`."""

    bases: Table
    pattern_rows: Table
    targets: Table
    results: Table
    patterns: Table
    buffer_size: int = static()

    @property
    def entries(self) -> int:
        """Entries that one program writes, padding and overhead included."""
        _, steps, chunk = self.targets.shape
        return steps * (_STEP_COST + chunk * (self.patterns.shape[1] + _BLOCK_COST))

    @property
    def lane_bytes(self) -> int:
        return 16 * (self.buffer_size + 5 * self.targets.shape[2] * self.patterns.shape[1])

    @property
    def table_bytes(self) -> int:
        return sum(leaf.nbytes for leaf in jax.tree.leaves(self))

    def run(self, program: Table, inputs: jax.Array) -> jax.Array:
        """Contracts one network a lane. `inputs (entries, lanes)` holds its tensors one after another."""
        lanes = inputs.shape[1]
        constants = jnp.zeros((_FIRST_INPUT, lanes), inputs.dtype).at[_ONE].set(1)
        spare = jnp.zeros((self.buffer_size - _FIRST_INPUT - len(inputs), lanes), inputs.dtype)
        in_blocks = lax.ScatterDimensionNumbers((1, 2), (), (0,))

        def step(buffer: jax.Array, instructions: tuple) -> tuple[jax.Array, None]:
            bases, pattern_rows, targets = instructions
            a0, b0, a1, b1 = take(buffer, bases[:, :, None] + take(self.patterns, pattern_rows))
            blocks = materialize(a0 * b0 + a1 * b1)
            return lax.scatter(
                buffer, targets[:, None], blocks, in_blocks, unique_indices=True, mode="promise_in_bounds"
            ), None

        instructions = (self.bases[program], self.pattern_rows[program], self.targets[program])
        return lax.scan(step, jnp.concatenate([constants, inputs, spare]), instructions)[0][
            self.results[program]
        ]


def _best_shape(schedules: Sequence[Schedule]) -> tuple[int, int, int]:
    """The block size, the blocks a step and the steps that cost least, padding included."""
    options = []
    for block in (4**power for power in range(7)):
        by_level = [np.bincount(schedule.levels, schedule.blocks(block)) for schedule in schedules]
        for chunk in 2 ** np.arange(int(np.log2(_MOST_ENTRIES_A_STEP // block)) + 1):
            steps = max(int(np.ceil(blocks / chunk).sum()) for blocks in by_level)
            options.append(
                (steps * (_STEP_COST + chunk * (block + _BLOCK_COST)), int(block), int(chunk), steps)
            )
    return min(options)[1:]


def _spread(strides: Sequence[int]) -> np.ndarray:
    """The address of each setting of some variables, the first one changing fastest."""
    addresses = np.zeros(1, np.int64)
    for stride in strides:
        addresses = np.concatenate([addresses, addresses + stride])
    return addresses


def assemble(schedules: Sequence[Schedule]) -> Programs:
    block, chunk, steps = _best_shape(schedules)
    low = block.bit_length() - 1
    placed = [schedule.addresses(block) for schedule in schedules]
    end = max(size for _, size in placed)
    # Idle instructions multiply zeros into spare blocks at the end.
    bases, pattern_rows = np.full((2, len(schedules), steps * chunk, 4), _ZERO, np.int32)
    targets = np.tile(end + block * np.arange(chunk, dtype=np.int32), (len(schedules), steps))
    patterns: dict[tuple[int, ...], int] = {(): 0}

    for index, (schedule, (address, _)) in enumerate(zip(schedules, placed)):
        blocks, order = schedule.blocks(block), np.argsort(schedule.levels, kind="stable")
        by_level = np.bincount(schedule.levels, blocks).astype(np.int64)
        padded = np.repeat(offsets(-(-by_level // chunk) * chunk)[:-1], by_level) + ranks_in_runs(by_level)
        first_slot = np.empty_like(order)
        first_slot[order] = padded[offsets(blocks[order])[:-1]]
        for form, members in schedule.forms.items():
            operations, within = np.array(members), np.arange(blocks[members[0]])
            slots = first_slot[operations, None] + within
            targets[index, slots] = address[len(schedule.input_sizes) + operations, None] + block * within
            for side, strides in enumerate(form.strides):
                base = address[schedule.operands[operations, side], None] + _spread(strides[low:])
                row = patterns.setdefault(strides[:low], len(patterns))
                bases[index, slots, side], pattern_rows[index, slots, side] = base, row
                if form.summed:
                    bases[index, slots, side + 2] = base + form.summed[side]
                    pattern_rows[index, slots, side + 2] = row

    def by_step(table: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(table.reshape(len(schedules), steps, chunk, 4).swapaxes(2, 3))

    return Programs(
        by_step(bases),
        by_step(pattern_rows),
        targets.reshape(len(schedules), steps, chunk),
        np.array([address[-1] for address, _ in placed], np.int32),
        np.array([np.resize(_spread(strides), block) for strides in patterns], np.int32),
        end + block * chunk,
    )


def parities(order: int) -> np.ndarray:
    """For each entry of a tensor on `order` bits, 1 where `Z_e = -1`."""
    return (np.bitwise_count(np.arange(2**order)) & 1).astype(np.int64)
