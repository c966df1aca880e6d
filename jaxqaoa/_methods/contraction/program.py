"""Runs a contraction path as data, so that compile time does not grow with the network.

An instruction computes one block of `out = a₀ b₀ + a₁ b₁`, and finds each operand in the buffer at a base
address plus a shared pattern.
One `scan` runs the instructions, a chunk of independent ones at a time.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.contraction.schedule import FIRST_INPUT, ONE, ZERO, Schedule
from jaxqaoa._methods.protocol import OutOfReach
from jaxqaoa._numerics.arrays import Table, materialize, pytree, static, take
from jaxqaoa._numerics.indexing import offsets, padded_stack, ranks_in_runs

# Overheads of a scan step and of a block, in entries.
_STEP_COST, _BLOCK_COST = 150, 1
_MOST_ENTRIES_A_STEP = 2**14
# Measured on CPU, for one complex lane.
WORK_AN_ENTRY = 5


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
        """The outputs of one network a lane. `inputs (entries, lanes)` holds its tensors in a row."""
        lanes = inputs.shape[1]
        constants = jnp.zeros((FIRST_INPUT, lanes), inputs.dtype).at[ONE].set(1)
        spare = jnp.zeros((self.buffer_size - FIRST_INPUT - len(inputs), lanes), inputs.dtype)
        in_blocks = lax.ScatterDimensionNumbers((1, 2), (), (0,))

        def step(buffer: jax.Array, instructions: tuple) -> tuple[jax.Array, None]:
            bases, pattern_rows, targets = instructions
            a0, b0, a1, b1 = take(buffer, bases[:, :, None] + take(self.patterns, pattern_rows))
            blocks = materialize(a0 * b0 + a1 * b1)
            return lax.scatter(
                buffer, targets[:, None], blocks, in_blocks, unique_indices=True, mode="promise_in_bounds"
            ), None

        instructions = (self.bases[program], self.pattern_rows[program], self.targets[program])
        buffer = lax.scan(step, jnp.concatenate([constants, inputs, spare]), instructions)[0]
        return take(buffer, self.results[program])


@jax.custom_jvp
def contract(values: Programs, slopes: Programs, program: Table, inputs: jax.Array) -> jax.Array:
    """One number a lane, with its derivative from a second program.

    JAX's own reverse pass through the scan copies the buffer at every step, and is five times slower.
    """
    return values.run(program, inputs)[0]


@contract.defjvp
def _contract_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    _, slopes, program, inputs = primals
    return contract(*primals), (slopes.run(program, inputs) * tangents[3]).sum(axis=0)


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
    if end + block * chunk >= 2**31:
        raise OutOfReach(f"its tensors would hold {end:.1e} entries at once, and the limit is 2^31")
    # Idle instructions multiply zeros into spare blocks at the end.
    bases, pattern_rows = np.full((2, len(schedules), steps * chunk, 4), ZERO, np.int32)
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
        padded_stack([schedule.output_addresses(x[0]) for schedule, x in zip(schedules, placed)]),
        np.array([np.resize(_spread(strides), block) for strides in patterns], np.int32),
        end + block * chunk,
    )


def parities(order: int) -> np.ndarray:
    """For each entry of a tensor on `order` bits, 1 where `Z_e = -1`."""
    return (np.bitwise_count(np.arange(2**order)) & 1).astype(np.int64)
