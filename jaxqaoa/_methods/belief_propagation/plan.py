"""Sorts the qubits by degree, numbers their legs, and says whether anything is approximated."""

import contextlib
import math

import jax
import numpy as np

from jaxqaoa._methods import rates
from jaxqaoa._methods.angles import TermAngles, rotations_of, term_angles
from jaxqaoa._methods.belief_propagation.kernel import BeliefPropagation
from jaxqaoa._methods.belief_propagation.network import Network
from jaxqaoa._methods.belief_propagation.stages import Evolution
from jaxqaoa._methods.protocol.method import MAX_WORK
from jaxqaoa._methods.protocol.proposal import TRUSTED_ERROR, OutOfReach, Proposal, power_of_two
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics import devices
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._numerics.memory import format_bytes

# The work of one product in a qubit's tensor, of a bond's cut, of one entry of that cut, and of one product
# in it.
_BOND_PRODUCT, _CUT, _CUT_ENTRY, _CUT_PRODUCT = 1.5, 8000, 250, 25
# The work of calling a layer's programs.
_LAYER_CALLS = 4e5
# It corrects for cycles, and so tolerates more of them than the tree approximation does.
_MOST_CYCLE_WEIGHT = 3 * TRUSTED_ERROR
_EDGES_PER_CORE = 40
# Copies fill up the parts. This limits how much they may add to the tensors.
_MOST_COPIED = 0.1


def _smaller_side(pairs: np.ndarray, count: int) -> int | None:
    """The most qubits that the smaller side of any edge has; None if there is a cycle."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for u, v in pairs.tolist():
        neighbours[u].add(v)
        neighbours[v].add(u)
    sizes, peeled = [1] * count, []
    leaves = [qubit for qubit in range(count) if len(neighbours[qubit]) == 1]
    for leaf in leaves:
        for parent in neighbours[leaf]:
            peeled.append((leaf, parent))
            neighbours[parent].discard(leaf)
            sizes[parent] += sizes[leaf]
            leaves += [parent] * (len(neighbours[parent]) == 1)
    whole = list(sizes)
    for leaf, parent in reversed(peeled):
        whole[leaf] = whole[parent]
    sides = (min(sizes[leaf], whole[leaf] - sizes[leaf]) for leaf, _ in peeled)
    return max(sides, default=0) if len(peeled) == len(pairs) else None


def _caveat(pairs: np.ndarray, request: Request, size: int) -> str | None:
    if (side := _smaller_side(pairs, request.qubit_count)) is None:
        return f"bonds are cut to {size}, and messages ignore the graph's cycles"
    # Each layer doubles a bond, until it holds all states of its smaller side.
    needed = min(request.circuit.depth, side)
    return None if power_of_two(needed) <= size else f"bonds are cut to {size}, and may need 2^{needed}"


def _dealt(degrees: np.ndarray, size: int, most_parts: int) -> tuple[np.ndarray, tuple[tuple[int, int], ...]]:
    """The qubits of each part, as `(parts, qubits)`, and the batches of one."""
    kinds, counts = np.unique(degrees, return_counts=True)
    entries = float(size) ** kinds
    parts = next(
        n for n in range(most_parts, 0, -1) if (-counts % n) @ entries <= _MOST_COPIED * counts @ entries
    )
    shares = -(-counts // parts)
    batches = [np.resize(np.flatnonzero(degrees == d), (parts, share)) for d, share in zip(kinds, shares)]
    return np.hstack(batches).astype(np.int32), tuple(zip(kinds.tolist(), shares.tolist()))


def _network(request: Request, size: int, most_parts: int) -> tuple[Network, np.ndarray]:
    """The network, and its qubits in order."""
    ends = request.terms.rows(2)[1].T.ravel()
    degrees = np.bincount(ends, minlength=request.qubit_count)
    dealt, batches = _dealt(degrees, size, most_parts)
    qubits, batches = dealt.ravel(), batches * len(dealt)
    by_qubit, firsts = np.argsort(ends, kind="stable").astype(np.int32), offsets(degrees)
    rows = zip(batches, np.split(qubits, np.cumsum([count for _, count in batches])))
    places = np.concatenate([by_qubit[firsts[own] + np.arange(d)[:, None]].ravel() for (d, _), own in rows])
    legs = np.unique(places, return_index=True)[1].astype(np.int32).reshape(2, -1)
    amplitudes, is_symmetric = (
        request.states.amplitudes[qubits].astype(complex),
        request.circuit.is_flip_symmetric,
    )
    return Network(batches, is_symmetric, amplitudes, legs, places, np.ones(size), len(dealt)), qubits


def _kernel(request: Request, size: int) -> BeliefPropagation:
    edges, (fields, owners) = request.terms.rows(2)[0], request.terms.rows(1)
    parts = int(
        np.clip(len(edges) // _EDGES_PER_CORE, 1, 1 if request.target.is_gpu else devices.worker_count())
    )
    network, qubits = _network(request, size, parts)
    rank = np.unique(qubits, return_index=True)[1].astype(np.int32)

    theta, moment = term_angles(request), np.zeros(len(request.terms), np.int32)
    moment[edges], moment[fields] = np.arange(len(edges)), len(edges) + rank[owners[:, 0]]

    def by_moment(values: np.ndarray) -> np.ndarray:
        return np.bincount(moment, values, len(edges) + len(qubits)).astype(values.dtype)

    both: TermAngles = jax.tree.map(by_moment, theta)
    sizes = np.abs(request.circuit.problem.phase_weights)
    largest = (
        sizes if request.circuit.multi_angle else np.abs(theta.weights[edges]).max(initial=0, keepdims=True)
    )
    evolution = Evolution(
        network,
        jax.tree.map(lambda x: x[: len(edges)], both),
        jax.tree.map(lambda x: x[len(edges) + rank], both),
        qubits,
        rank,
        rotations_of(request),
        np.where(largest > 0, largest, 1.0),
        parts,
    )
    outputs = None if request.quantity == "expectation" else moment[request.observed]
    return BeliefPropagation(evolution, by_moment(request.weights), outputs)


def propose(request: Request, size: int) -> Proposal:
    depth, pairs = request.circuit.depth, request.terms.rows(2)[1]
    degrees = np.bincount(pairs.ravel(), minlength=request.qubit_count)
    highest = int(degrees.max(initial=0))
    if 32 * power_of_two(highest * math.log2(size)) > request.memory_limit:
        raise OutOfReach(
            f"a qubit with {highest} bonds of {size} has a tensor of 2 × {size}^{highest} entries, "
            f"and memory_limit is {format_bytes(request.memory_limit)}; lower bond_dimension"
        )
    entries, matrices = 2 * float(size) ** degrees, len(pairs) * (2 * size) ** 2
    tensor_work = _BOND_PRODUCT * size * float(entries @ degrees)
    cut_work = matrices * (_CUT_ENTRY + _CUT_PRODUCT * size) + _CUT * len(pairs)
    state_bytes, sweep_bytes = (
        16 * entries.sum() + 40 * matrices,
        16 * float(entries @ degrees**2) + 16 * matrices,
    )
    caveat = _caveat(pairs, request, size)
    return Proposal(
        lambda: _kernel(request, size),
        f"{len(pairs):,} bonds of {size} at degree up to {highest}",
        work=depth * (2 * tensor_work + cut_work + _LAYER_CALLS) + 4 * highest * tensor_work,
        point_bytes=6 * state_bytes + sweep_bytes,
        gradient_bytes=(depth + 12) * state_bytes + 32 * depth * matrices + 10 * sweep_bytes,
        table_bytes=100 * (len(pairs) + len(degrees)),
        setup_work=rates.COMPILING * (2 + np.unique(degrees).sum()),
        launches=depth * 40 * (2 + len(np.unique(degrees))),
        least_tile=1,
        most_tile=math.inf if request.target.is_gpu else 1,
        is_exact=caveat is None,
        caveat=caveat,
    )


def advice(request: Request, size: int) -> str | None:
    if request.circuit.short_cycle_weight <= _MOST_CYCLE_WEIGHT:
        with contextlib.suppress(OutOfReach):
            proposal = propose(request, size)
            if proposal.memory <= request.memory_limit and proposal.work <= MAX_WORK:
                return "approximates it by a tensor network, and estimates its error"
    return None
