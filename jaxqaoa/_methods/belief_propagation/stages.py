"""The programs of a layer and of a sweep, forwards and in reverse.

A stage on qubits or on edges takes one part of them, so that the cores can share it. Small stages between
those carry the messages from the qubits to the edges and back. Every array ends in the axis of points.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.tree_util import Partial

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.angles import TermAngles
from jaxqaoa._methods.belief_propagation.cuts import SPINS, Cuts, cut
from jaxqaoa._methods.belief_propagation.factorizations import Factors
from jaxqaoa._methods.belief_propagation.network import (
    Network,
    Qubits,
    State,
    Update,
    joined,
    permuted,
    split,
)
from jaxqaoa._methods.protocol.kernel import Angles
from jaxqaoa._numerics.arrays import Table, entry, is_traced, pytree, static
from jaxqaoa._runtime.stages import Run

# Where a gate is trivial, as at zero angles, singular values vanish and so do their derivatives. Derivatives
# are then taken at this distance from that point. The keys are the bytes per number.
_NUDGE = {8: 1e-7, 4: 3e-4}


@pytree
class Evolution:
    network: Network
    # The number of parts of the edges, and of the qubits.
    couplings: TermAngles
    fields: TermAngles
    # The qubits in the network's order, and each one's first place in it.
    qubits: Table
    ranks: Table
    rotations: Rotations
    # For each entry of γ, the size of the largest phase weight that it multiplies.
    largest_weights: Table
    # The edges are divided into this many parts, which the cores can share.
    parts: int = static()

    def nudges(self, layer: Angles) -> Angles:
        def nudge(angles: jax.Array, unit: Any) -> jax.Array:
            size = _NUDGE[angles.dtype.itemsize]
            is_near = jnp.abs(jnp.sin(2 * unit * angles)) < 2 * size
            return is_near * jnp.where(jnp.sin(4 * unit * angles) < 0, -size, size) / unit

        units = {"gamma": self.largest_weights[:, None]}
        return {name: nudge(x, units.get(name, 1)) * (name != "theta") for name, x in layer.items()}


def by_point(function: Callable) -> Callable:
    return jax.vmap(function, -1, -1)


def once(run: Run, *arguments: Any) -> Any:
    """Matrix products take most of the time, so the quicker compiler loses little even in a long job."""
    return run(*arguments, quickly=True)


def _by_part(run: Run, stage: Callable, shared: Any, *parts: Sequence[Any]) -> list[Any]:
    pieces = list(zip(*parts))
    if len(pieces) > 1 and is_traced(parts) and len({str(jax.tree.map(jnp.shape, x)) for x in pieces}) == 1:
        # The caller's program then holds the stage once.
        stacked = jax.tree.map(lambda *arrays: jnp.stack(arrays), *pieces)
        found = lax.map(lambda piece: once(run, stage, shared, *piece), stacked)
        return [entry(found, part) for part in range(len(pieces))]
    return run.each(lambda piece: once(run, stage, shared, *piece), pieces)


def _pull_back(stage: Partial, cotangent: Any, *arguments: Any) -> tuple:
    return jax.vjp(stage, *arguments)[1](cotangent)


def _to_edges(evolution: Evolution, outgoing: list, parities: Any, layer: Angles) -> list[tuple]:
    messages = by_point(evolution.network.by_edge)(joined(outgoing))
    return split((messages, evolution.couplings(layer["gamma"]), parities), evolution.parts)


def _nudged_to_edges(shared: tuple[Evolution, Table], outgoing: list, parities: Any, layer: Angles) -> tuple:
    evolution, is_nudged = shared
    nudges = {name: is_nudged * x for name, x in lax.stop_gradient(evolution.nudges(layer)).items()}
    layer = {name: x + nudges[name] for name, x in layer.items()}
    return layer, nudges, _to_edges(evolution, outgoing, parities, layer)


def _cut(kept: Table, edges: tuple, known: Factors | None = None) -> tuple[Cuts, Factors]:
    return by_point(functools.partial(cut, kept))(*edges, known)


def _to_qubits(evolution: Evolution, cuts: Sequence[Cuts], layer: Angles) -> list[Update]:
    mixers = evolution.rotations.matrices(layer, len(evolution.ranks))
    phases = jnp.exp(-1j * evolution.fields(layer["gamma"])[:, None, None] * SPINS[:, None])
    gates = permuted(mixers * phases, evolution.qubits, evolution.ranks)
    return split(by_point(evolution.network.update)(joined(cuts), gates), evolution.network.parts)


def _after_cuts(evolution: Evolution, cuts: Sequence[Cuts], layer: Angles, discarded: jax.Array) -> tuple:
    whole = joined(cuts)
    return _to_qubits(evolution, cuts, layer), (whole.bonds, discarded + whole.discarded, whole.parities)


def _update(part: Qubits, tensors: list, update: Update) -> tuple:
    return by_point(part.updated)(tensors, update)


class SavedLayer(NamedTuple):
    """What the reverse pass needs. The last four have an entry for each part."""

    state: State
    layer: Angles
    nudges: Angles
    edges: Sequence[tuple]
    cuts: Sequence[Cuts]
    factors: Sequence[Factors]
    updates: Sequence[Update]


def apply_layer(
    run: Run, evolution: Evolution, is_nudged: bool, state: State, layer: Angles
) -> tuple[State, SavedLayer]:
    network, shared = evolution.network, (evolution, np.array(float(is_nudged)))
    layer, nudges, edges = once(run, _nudged_to_edges, shared, state.outgoing, state.parities, layer)
    cuts, factors = zip(*_by_part(run, _cut, network.kept, edges))
    updates, by_edge = once(run, _after_cuts, evolution, cuts, layer, state.discarded)
    tensors, outgoing = map(list, zip(*_by_part(run, _update, network.part, state.tensors, updates)))
    return State(tensors, outgoing, *by_edge), SavedLayer(state, layer, nudges, edges, cuts, factors, updates)


class Cotangent(NamedTuple):
    # The values, from which the effect of moving the angles is removed to first order.
    values: jax.Array
    tensors: Sequence[Any]
    outgoing: Sequence[Any]


def _cut_backwards(kept: Table, edges: tuple, factors: Factors, cotangent: Cuts) -> tuple:
    return jax.vjp(lambda edges: _cut(kept, edges, factors)[0], edges)[1](cotangent)[0]


def _to_edges_backwards(
    evolution: Evolution, of_edges: list, arguments: tuple, nudges: Angles, values: jax.Array, slopes: Angles
) -> tuple:
    of_outgoing, _, through_edges = _pull_back(Partial(_to_edges, evolution), of_edges, *arguments)
    slopes = jax.tree.map(jnp.add, slopes, through_edges)
    return values - sum((slopes[name] * x).sum(axis=0) for name, x in nudges.items()), of_outgoing, slopes


def reverse_layer(
    run: Run, evolution: Evolution, after: Cotangent, saved: SavedLayer
) -> tuple[Cotangent, Angles]:
    network, state = evolution.network, saved.state
    of_parts = list(zip(after.tensors, after.outgoing))
    found = _by_part(run, _pull_back, Partial(_update, network.part), of_parts, state.tensors, saved.updates)
    of_tensors, of_updates = map(list, zip(*found))
    of_cuts, slopes = once(
        run, _pull_back, Partial(_to_qubits, evolution), of_updates, saved.cuts, saved.layer
    )
    of_edges = _by_part(run, _cut_backwards, network.kept, saved.edges, saved.factors, of_cuts)
    arguments = state.outgoing, state.parities, saved.layer
    values, of_outgoing, slopes = once(
        run, _to_edges_backwards, evolution, of_edges, arguments, saved.nudges, after.values, slopes
    )
    return Cotangent(values, of_tensors, of_outgoing), slopes


def _deliver(network: Network, outgoing: list, parities: Any) -> list[jax.Array]:
    summed = by_point(network.normalized)(joined(outgoing), parities).sum(axis=1, keepdims=True)
    return split(network.from_other_end(summed), network.parts)


def _send(part: Qubits, tensors: list, incoming: jax.Array) -> jax.Array:
    return by_point(part.send)(tensors, incoming)


def sweep(run: Run, network: Network, state: State, outgoing: list) -> tuple[list, tuple]:
    """Passes every message once. Returns the new messages, and what the reverse pass needs."""
    incoming = once(run, _deliver, network, outgoing, state.parities)
    return _by_part(run, _send, network.part, state.tensors, incoming), (outgoing, incoming)


def _send_backwards(part: Qubits, cotangent: jax.Array, so_far: list, *arguments: Any) -> tuple:
    of_tensors, of_incoming = _pull_back(Partial(_send, part), cotangent, *arguments)
    return jax.tree.map(jnp.add, so_far, of_tensors), of_incoming


def reverse_sweep(run: Run, network: Network, state: State, after: Cotangent, saved: tuple) -> Cotangent:
    outgoing, incoming = saved
    found = _by_part(
        run, _send_backwards, network.part, after.outgoing, after.tensors, state.tensors, incoming
    )
    of_tensors, of_incoming = map(list, zip(*found))
    of_outgoing, _ = once(run, _pull_back, Partial(_deliver, network), of_incoming, outgoing, state.parities)
    return Cotangent(after.values, of_tensors, of_outgoing)
