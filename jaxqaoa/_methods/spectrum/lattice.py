"""Levels with equal steps. The phase factor of each is then a product from two short tables of sines."""

import numpy as np

from jaxqaoa._methods.padding.ladder import padded_size
from jaxqaoa._methods.spectrum.levels import Levels

# Missing levels are filled in with empty ones, up to this many in all, or up to this factor of those that
# exist.
_FEW_LEVELS, _MOST_GROWTH = 32, 1.25
_LONGEST_ROW = 64


def on_lattice(levels: Levels) -> tuple[Levels, tuple[np.ndarray, np.ndarray] | None]:
    """Adds empty levels to complete a lattice, and gives its two tables.

    Without a lattice, those are None.
    """
    phases, _, costs = levels
    if len(phases) < 2 or (gap := np.diff(phases).min()) <= 0:
        return levels, None
    places = np.rint((phases - phases[0]) / gap)
    step, count = (phases[-1] - phases[0]) / places[-1], places[-1] + 1
    error = np.abs(phases[0] + step * places - phases).max()
    if count > max(_FEW_LEVELS, _MOST_GROWTH * len(phases)) or error > 4 * np.spacing(np.abs(phases).max()):
        return levels, None
    # Problems of one padded size agree in the length of a row.
    row = min(2 ** ((padded_size(count).bit_length() - 1) // 2), _LONGEST_ROW)
    high, low = phases[0] + step * np.arange(0, count, row), step * np.arange(row)
    filled = Levels(
        (high[:, None] + low).ravel(), np.zeros(len(high) * row), np.full(len(high) * row, costs[0])
    )
    for whole, own in zip(filled, levels):
        whole[places.astype(int)] = own
    return filled, (high, low)
