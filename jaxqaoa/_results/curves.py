"""What the pictures of a quantity against the depth have in common."""

from collections.abc import Sequence
from typing import Any

import numpy as np

# The share of the problems that lies beyond each end of a band.
_BANDS = {"middle half": 0.25, "least to greatest": 0.0}


def _opacity(share: float) -> float:
    return 0.12 + 0.7 * share


def draw_spread(ax: Any, depths: Sequence[int], values: Sequence[Any], colour: str) -> None:
    """For each depth, `values` has one entry per problem."""
    for share in _BANDS.values() if max(map(len, values)) > 1 else ():
        ends = np.transpose([np.quantile(each, [share, 1 - share]) for each in values])
        if len(depths) > 1:
            ax.fill_between(depths, *ends, color=colour, alpha=_opacity(share), linewidth=0)
        else:
            ax.vlines(depths, *ends, color=colour, alpha=_opacity(share), linewidth=12)


def spread_keys(colour: str) -> list[Any]:
    """For a legend."""
    from matplotlib.patches import Patch

    return [
        Patch(color=colour, alpha=_opacity(share), linewidth=0, label=name) for name, share in _BANDS.items()
    ]


def label_depths(ax: Any, quantity: str) -> None:
    from matplotlib.ticker import MaxNLocator

    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="depth", ylabel=quantity, axisbelow=True)
    ax.grid(color="0.92")
