"""The best `<C>` that the network gives, and how far from the exact one it may be."""

import dataclasses
import math

import numpy as np

from jaxqaoa._methods.belief_propagation.cycles import Cycles, settled
from jaxqaoa._methods.belief_propagation.network import Network, State
from jaxqaoa._methods.protocol.kernel import ErrorBar

# A correction takes χ⁶ operations per qubit, so it is computed with bonds of at most this size.
_LARGEST_FOR_CYCLES = 8
_UNSETTLED = 1e-4
# Longer cycles are left out once this many cycles of one length add less than this share.
_ENOUGH_CYCLES, _NEGLIGIBLE_SHARE = 8, 0.01
# These are fitted to exact values. The first two give the error per discarded share of an edge's weight and
# per root of that share, and the smaller counts. The third is the part of the change from half the bond
# dimension that is assumed to be still to come.
_PER_SHARE, _PER_ROOT, _STILL_TO_COME = 12, 2, 0.25
_CUTS = "cutting the bonds; raise bond_dimension (--bond-dimension), or lower the depth"
_CYCLES = "the graph's cycles, which no bond_dimension can correct; lower the depth, or use an exact method"


def _bar(value: float, of_cuts: float, of_cycles: float, most: float, *notes: str) -> ErrorBar:
    """Makes the error bar.

    Both parts are scaled down if their sum exceeds the `most` that the error can be.
    """
    scale = most / (of_cuts + of_cycles) if of_cuts + of_cycles > most else 1.0
    return ErrorBar(value, {_CUTS: scale * of_cuts, _CYCLES: scale * of_cycles}, notes)


def _narrowed(network: Network, state: State, size: int) -> tuple[Network, State]:
    tensors = tuple(x[:, :, *(slice(size),) * (x.ndim - 2)] for x in state.tensors)
    return dataclasses.replace(network, kept=network.kept[:size]), state._replace(
        tensors=tensors, bonds=state.bonds[:, :size]
    )


def _discarded(network: Network, state: State, weights: np.ndarray) -> tuple[float, float]:
    """The shares that the cuts have dropped, and their roots, summed with the weights that they disturb."""
    edges, qubits = network.legs.shape[1], network.qubit_of_leg()
    degrees, sizes = np.bincount(qubits, minlength=len(network.amplitudes)), np.abs(weights)
    # A cut disturbs all terms at both of its ends, even if its own edge has no weight in the cost.
    at_qubit = np.bincount(qubits, network.on_both_legs(sizes[:edges]), len(degrees)) + 2 * sizes[edges:]
    nearby = (at_qubit / np.maximum(degrees, 1))[qubits[network.legs]].mean(axis=0)
    felt = np.maximum(sizes[:edges], nearby)
    return float(felt @ state.discarded), float(felt @ np.sqrt(state.discarded))


def corrected(
    network: Network, state: State, weights: np.ndarray, depth: int, plain: float, with_half: float
) -> ErrorBar:
    """Corrects the `plain` value, given also the value `with_half` the bond dimension.

    Both lack the offset.
    """
    (shares, roots), found = _discarded(network, state, weights), settled(network, state)
    of_cuts = _STILL_TO_COME * abs(plain - with_half) + min(_PER_SHARE * shares, _PER_ROOT * roots)
    value = float(weights @ network.moments_of(state.tensors, found.outgoing))
    # No state is further away than this.
    most = float(np.abs(weights).sum()) + abs(plain)
    if not found.change < _UNSETTLED or abs(value - plain) > abs(plain) / 2 + _UNSETTLED * most:
        note = "the messages do not converge, so nothing is corrected and the error is unknown"
        return _bar(plain, of_cuts, most, most, note)
    # The messages would already have converged if nothing had been cut.
    of_cuts += abs(value - plain)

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
    of_cycles = sum(sizes) + last
    if not is_sound or (len(sizes) > 2 and last > max(sizes) / 2):
        note = "the corrections for cycles diverge, and are left out"
        return _bar(plain, of_cuts, max(float(np.fmin(of_cycles, most)), abs(plain) / 2), most, note)
    # What a cut drops would have gone round the cycles too, where it counts by its amplitude.
    of_cuts += _PER_ROOT * math.sqrt(roots * of_cycles)
    return _bar(value + total, of_cuts, of_cycles, most + abs(total))
