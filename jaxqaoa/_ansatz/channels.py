"""Noise as kernels see it: what it does to each qubit's Bloch vector."""

import numpy as np

from jaxqaoa._ansatz.noise import Noise
from jaxqaoa._numerics.arrays import pytree
from jaxqaoa._numerics.split import Part, column


def rates_by_qubit(noise: Noise, count: int) -> np.ndarray:
    """The rates as `(4, count)`, in the order of the fields of `Noise`."""
    return np.array([np.broadcast_to(rates, count) for rates in vars(noise).values()], float)


@pytree
class Channels:
    """`(x, y, z)` becomes `(transverse x, transverse y, longitudinal z + shift)`. Each is a `column`."""

    transverse: Part
    longitudinal: Part
    shift: Part
    # The factor by which readout errors shrink the mean of a measured spin.
    contrast: Part

    @classmethod
    def of(cls, rates: np.ndarray) -> "Channels":
        depolarizing, dephasing, damping, readout = rates
        transverse = (1 - depolarizing) * (1 - 2 * dephasing) * np.sqrt(1 - damping)
        return cls(*map(column, (transverse, (1 - depolarizing) * (1 - damping), damping, 1 - 2 * readout)))

    def transition(self, new: int, old: int) -> Part:
        """The probability of the bit `new`, given the bit `old`."""
        return 0.5 + (0.5 - new) * (self.shift + (1 - 2 * old) * self.longitudinal)
