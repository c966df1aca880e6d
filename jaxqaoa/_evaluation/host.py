"""The static part of an evaluator's or an ensemble's pytree."""

import itertools
from collections.abc import Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._errors import InputError
from jaxqaoa._numerics.arrays import Table, is_traced, on_device

_serial_numbers = itertools.count()


class Host:
    """Hosts of one signature compare equal, so a user's jitted function serves many with one compilation.

    That is sound only while the trace has read nothing else from the host. Once it has, the host is pinned
    and equals only itself. Its serial number travels among the leaves, and tells whose they are.
    """

    def __init__(self) -> None:
        self.serial, self._is_pinned = np.int32(next(_serial_numbers)), False

    @property
    def signature(self) -> Hashable:
        raise NotImplementedError

    def claim(self, serial: Table | None, subject: str) -> None:
        """Must be called before anything but the signature is read.

        `serial` is None if the pytree was never flattened.
        """
        if is_traced(serial):
            self._is_pinned = True
        elif serial is not None and np.any(serial != self.serial):
            raise InputError(
                f"this {subject} was stacked with others or returned from a jitted function, and gives only "
                "expectation and value_and_grad; use the one that was compiled"
            )

    def if_own(self, values: Table, serial: Table | None) -> jax.Array:
        """NaN where traced leaves belong to another problem than the kernel that the host supplied."""
        return on_device(values) if serial is None else jnp.where(serial == self.serial, values, jnp.nan)

    def __eq__(self, other: Any) -> bool:
        if type(other) is not type(self):
            return False
        return self is other or (
            self.signature == other.signature and not (self._is_pinned or other._is_pinned)
        )

    def __hash__(self) -> int:
        return hash(self.signature)
