"""The best `<C>` that the network gives, and how far from the exact one it may be."""

import dataclasses

import numpy as np

from jaxqaoa._methods.belief_propagation.cycles import Cycles, settled
from jaxqaoa._methods.belief_propagation.network import Network, State

# Corrections take χ⁶ a qubit, so they are found with bonds of at most this size.
_LARGEST_FOR_CYCLES = 8
_UNSETTLED = 1e-4
# Once so many cycles of one length add so small a share, longer ones are left out.
_ENOUGH_CYCLES, _NEGLIGIBLE_SHARE = 8, 0.01


def _narrowed(network: Network, state: State, size: int) -> tuple[Network, State]:
    tensors = tuple(x[:, :, *(slice(size),) * (x.ndim - 2)] for x in state.tensors)
    return dataclasses.replace(network, kept=network.kept[:size]), State(tensors, state.bonds[:, :size])


def corrected(
    network: Network, state: State, weights: np.ndarray, depth: int, plain: float, with_half: float
) -> tuple[float, float, tuple[str, ...]]:
    """`<C>`, its error and any warning, from the `plain` value and that `with_half` the bonds. No offsets."""
    found, cut_error = settled(network, state), abs(plain - with_half)
    value = float(weights @ network.moments_of(state.tensors, found.outgoing))
    # No state is further away than this.
    most = float(np.abs(weights).sum()) + abs(plain)
    if not found.change < _UNSETTLED or abs(value - plain) > abs(plain) / 2 + _UNSETTLED * most:
        return plain, most, ("the messages do not settle, so nothing is corrected and the error is unknown",)

    if len(network.kept) > _LARGEST_FOR_CYCLES:
        network, state = _narrowed(network, state, _LARGEST_FOR_CYCLES)
        found = settled(network, state)
    cycles, total, sizes, is_sound = Cycles(network), 0.0, [0.0], True
    # A longer cycle lies in no term's light cone.
    for terms, ratios in cycles.corrections(state, weights, found, 2 * depth + 1):
        total, is_sound = total + float(terms.sum()), is_sound and bool((np.abs(ratios - 1) < 1).all())
        sizes.append(float(np.abs(terms).sum()))
        if len(terms) >= _ENOUGH_CYCLES and sizes[-1] < _NEGLIGIBLE_SHARE * sum(sizes):
            break
    # The last length stands for those that are left out.
    last = sizes[-1] * (not cycles.is_complete)
    error = cut_error + abs(value - plain) + sum(sizes) + last
    if not is_sound or (len(sizes) > 2 and last > max(sizes) / 2):
        error = max(error, abs(plain) / 2)
        return plain, float(np.fmin(error, most)), ("the corrections for cycles diverge, and are left out",)
    return value + total, min(error, most + abs(total)), ()
