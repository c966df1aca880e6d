"""Which states of a block meet the constraints that have become penalties."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._numerics.arrays import Table, pytree, take_each

# A whole number as its high and its low 30 bits, because JAX may have only 32.
Wide = tuple[Table, Table]


def _is_at_most(left: Wide, right: Wide) -> jax.Array:
    return jnp.where(left[0] == right[0], left[1] <= right[1], left[0] < right[0])


@pytree
class Constraints:
    # What a state's row adds to each constraint, as `(constraints, rows, 1)`.
    added: Wide
    # The bounds that its column leaves for that, as `(blocks, images, constraints, 1, columns)`. Where half
    # of the state is kept, the second image is the state with all bits flipped.
    low: Wide
    high: Wide

    @classmethod
    def of(cls, *numbers: np.ndarray) -> "Constraints":
        return cls(*(((x >> 30).astype(np.int32), (x & 2**30 - 1).astype(np.int32)) for x in numbers))

    def feasible_shares(self, index: Any, dtype: np.dtype) -> jax.Array:
        """`(rows, columns, 1)`."""
        low, high = take_each((self.low, self.high), index)
        are_met = _is_at_most(low, self.added) & _is_at_most(self.added, high)
        return are_met.all(axis=1).mean(axis=0, dtype=dtype)[..., None]
