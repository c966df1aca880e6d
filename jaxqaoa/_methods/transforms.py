"""The Walsh-Hadamard transform, under which a coupling of parities is a product."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._numerics.arrays import materialize
from jaxqaoa._numerics.split import Split

_BITS_A_PRODUCT = 5


def hadamard(size: int, dtype: np.dtype) -> np.ndarray:
    # SciPy's would take a fifth of a second to import.
    return (1.0 - 2 * (np.bitwise_count(np.arange(size)[:, None] & np.arange(size)) & 1)).astype(dtype)


def walsh_hadamard(values: Split) -> Split:
    """Of each row, and not normalised. A few bits go to each matrix product."""

    def transform(x: jax.Array) -> jax.Array:
        shape, bits = x.shape, x.shape[1].bit_length() - 1
        products = -(-bits // _BITS_A_PRODUCT)
        for size in (2 ** ((bits + k) // products) for k in range(products)):
            # The lowest bits move to the front, so that each product runs along contiguous memory.
            x = jnp.einsum(
                "ab,irb->iar", hadamard(size, x.dtype), x.reshape(len(x), -1, size), precision="highest"
            )
        return x.reshape(shape)

    return jax.tree.map(transform, materialize(values))
