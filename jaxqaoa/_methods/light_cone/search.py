"""Finds an order of contraction for every shape of core, and searches longer where that can save more."""

import numpy as np

from jaxqaoa._methods import rates
from jaxqaoa._methods.contraction.batched_orders import Orders
from jaxqaoa._methods.contraction.networks import Networks
from jaxqaoa._methods.contraction.paths import MAX_WIDTH
from jaxqaoa._methods.light_cone.rates import SEARCHED_VARIABLE
from jaxqaoa._methods.protocol.proposal import OutOfReach, require_within

# Further searches may take as long as this many evaluations. The next two numbers bound their total work.
_VALUES_PER_SEARCH, _LEAST_WORK, _MOST_WORK = 4, 5e7, 4e9
_MOST_SEARCHES = 60
# A search holds a bit for each pair of variables.
_MOST_VARIABLES = 2**16


def _further(orders: Orders, chosen: np.ndarray, counts: np.ndarray) -> None:
    orders.search(np.repeat(chosen, counts - counts // 3), "fill")
    orders.search(np.repeat(chosen, counts // 3), "front")


def first_orders(networks: Networks, qubit_counts: np.ndarray, most_work: float) -> Orders:
    """Raises `OutOfReach` for a core that stays too wide. Another method takes `most_work` per point."""
    orders = Orders(networks)
    if orders.sizes.max() > _MOST_VARIABLES:
        raise OutOfReach(f"a cone has a core of {qubit_counts.max():,} qubits, which is too large to plan")
    orders.search(np.arange(len(qubit_counts)), "degree")
    wide = np.flatnonzero(np.isinf(orders.entries))
    if len(wide):
        # At best, further searches would bring it down to a few tensors of the greatest width.
        require_within(most_work, rates.CONTRACTED_ENTRY * 4 * 2**MAX_WIDTH)
    # The largest are the likeliest to end the planning.
    wide = wide[np.argsort(-orders.sizes[wide], kind="stable")]
    for batch in np.split(wide, 8 ** np.arange(1, 6)):
        for count in (3, 12):
            batch = batch[np.isinf(orders.entries[batch])]
            _further(orders, batch, np.full(len(batch), count if orders.sizes[batch].sum() < 2**18 else 1))
        for shape in batch[np.isinf(orders.entries[batch])]:
            try:
                orders.refine(shape)
            except OutOfReach as why:
                raise OutOfReach(
                    f"a cone with a core of {qubit_counts[shape]:,} qubits is too wide: {why}"
                ) from None
    return orders


def search_work(variables: np.ndarray) -> np.ndarray:
    """The work of one search by the least fill, in networks with these numbers of variables."""
    return SEARCHED_VARIABLE * variables * (1 + variables / 64)


def improve(orders: Orders, uses: np.ndarray) -> None:
    """Searches further, given how many times each network is contracted per point."""
    work = rates.CONTRACTED_ENTRY * orders.entries * uses
    allowed = work * np.clip(_VALUES_PER_SEARCH, _LEAST_WORK / work.sum(), _MOST_WORK / work.sum())
    # A small network has nothing to gain.
    counts = np.minimum(allowed / search_work(orders.sizes), np.minimum(work / 2e4, _MOST_SEARCHES))
    _further(orders, np.arange(len(work)), counts.astype(int))
