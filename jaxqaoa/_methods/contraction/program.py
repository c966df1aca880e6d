"""Runs contraction paths as data, so that compile time does not grow with the networks.

An instruction computes one block of `out = a₀ b₀ + a₁ b₁`, and finds each operand in the buffer at
`start + (offset ^ pattern)`, where many blocks share a pattern. For `a₁` and `b₁`, the summed stride
joins the exclusive or. A loop runs the instructions, a chunk of independent ones at a time. A job is one
network, or several side by side, whose instructions fill the chunks together.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._numerics.arrays import (
    Table,
    materialize,
    materialize_on_cpu,
    pytree,
    static,
    take,
    take_each,
)
from jaxqaoa._numerics.split import scatterable

# The buffer begins with the numbers zero and one, and then the inputs.
ZERO, ONE, FIRST_INPUT = 0, 1, 2
# This replaces the stride where `a₁ b₁` is zero.
NO_SUM = -1


class StepSize(NamedTuple):
    """The entries per block, and the blocks per step."""

    block: int
    chunk: int


@pytree
class Programs:
    # `(step, operand, block of the chunk)`, for all jobs in turn. Step 0 is idle.
    starts: Table
    offsets: Table
    summed: Table
    pattern_rows: Table
    targets: Table
    patterns: Table
    # Each job's first step and number of steps, and the addresses of its outputs.
    spans: Table
    results: Table
    input_size: int = static()
    buffer_size: int = static()
    # The steps that every job takes, idle ones included. Without it each takes its own, which a reverse pass
    # cannot follow and a GPU must wait for.
    steps: int | None = static()
    is_for_gpu: bool = static()

    @property
    def step_size(self) -> StepSize:
        return StepSize(self.patterns.shape[1], self.targets.shape[1])

    @property
    def step_entries(self) -> int:
        return self.targets.shape[1] * self.patterns.shape[1]

    @property
    def point_bytes(self) -> int:
        return 16 * (2 * self.buffer_size + 5 * self.step_entries + self.results.shape[1])

    @property
    def table_bytes(self) -> int:
        return sum(leaf.nbytes for leaf in jax.tree.leaves(self))

    def new_buffer(self, points: int, dtype: Any) -> Any:
        # XLA would take seconds to fold an update of zeros into a constant.
        real = (lax.broadcasted_iota(np.int32, (self.buffer_size, points), 0) == ONE).astype(dtype)
        return scatterable(real, jnp.zeros_like(real), self.is_for_gpu)

    def run(self, job: Any, inputs: Any, buffer: Any) -> tuple[Any, Any]:
        """The job's outputs and the used buffer. `inputs (input_size, points)` holds its tensors in a row."""
        in_blocks, (first, count) = lax.ScatterDimensionNumbers((1, 2), (), (0,)), take(self.spans, job)

        def step(number: Table, buffer: Any) -> Any:
            starts, offsets, summed, pattern_rows, targets = take_each(
                (self.starts, self.offsets, self.summed, self.pattern_rows, self.targets),
                jnp.where(number < count, first + number, 0),
            )
            within = offsets[:, :, None] ^ take(self.patterns, pattern_rows.astype(np.int32))
            starts, summed = starts[:, :, None], summed[:, :, None]
            places = jnp.stack(
                [starts + within, jnp.where(summed == NO_SUM, ZERO, starts + (within ^ summed))]
            )
            # A CPU would otherwise work out each address again for every point.
            a0, b0, a1, b1 = (take_each(buffer, rows) for pair in materialize_on_cpu(places) for rows in pair)
            return jax.tree.map(
                lambda whole, blocks: lax.scatter(
                    whole, targets[:, None], blocks, in_blocks, unique_indices=True, mode="promise_in_bounds"
                ),
                buffer,
                materialize(a0 * b0 + a1 * b1),
            )

        buffer = jax.tree.map(
            lambda whole, new: lax.dynamic_update_slice_in_dim(whole, new, FIRST_INPUT, 0), buffer, inputs
        )
        if self.steps is None:
            buffer = lax.fori_loop(np.int32(0), count, step, buffer)
        else:
            numbers = np.arange(self.steps, dtype=np.int32)
            buffer = lax.scan(lambda buffer, number: (step(number, buffer), None), buffer, numbers)[0]
        return take_each(buffer, take(self.results, job)), buffer


def parities(order: int) -> np.ndarray:
    """For each entry of a tensor on `order` bits, 1 where `Z_e = -1`."""
    return (np.bitwise_count(np.arange(2**order)) & 1).astype(np.int64)
