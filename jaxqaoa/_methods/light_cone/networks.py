"""Cores as tensor networks, and the positions of their tensors in the kernel's table."""

from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.contraction.networks import Networks
from jaxqaoa._methods.light_cone.shapes import Cores
from jaxqaoa._numerics.indexing import offsets, owners_of, ranks_in_runs, runs, stable_order
from jaxqaoa._problem.hypergraph import Hypergraph


class CoreNetworks(NamedTuple):
    """A core's numbers are where its qubits' tensors, its factors' phases and its observable start."""

    networks: Networks
    # For each tensor: which of the numbers it reads, and how far on from there it begins.
    reads: np.ndarray
    shifts: np.ndarray
    # In the table, for each variable of each tensor.
    strides: np.ndarray


def networks_of(cores: Cores, chosen: np.ndarray, depth: int, is_symmetric: bool) -> CoreNetworks:
    """A qubit's variable 0 is its last spin, and `1 + 2 layer + side` its spin in the ket or in the bra."""
    qubit_counts, factor_counts = cores.qubits.orders[chosen], cores.factors.orders[chosen]
    radius, qubit_starts = cores.radius[runs(cores.qubits.starts, chosen)], offsets(qubit_counts)
    firsts, qubit_owners = offsets(2 * radius + 1), owners_of(qubit_counts)

    own, last = ranks_in_runs(2 * radius + 1), np.repeat(2 * radius, 2 * radius + 1)
    strides = (1 << np.where(own == 0, 0, last + 1 - own)) - (is_symmetric & (own == np.minimum(last, 1)))
    of_qubits = (
        qubit_owners,
        2 * radius + 1,
        ranks_in_runs(qubit_counts),
        0 * radius,
        np.arange(firsts[-1]),
        strides,
    )

    factors, factor_owners = runs(cores.factors.starts, chosen), owners_of(factor_counts)
    scopes, is_nested = cores.scopes.select(factors), cores.is_nested[factors]
    # A scope's first qubit has its largest radius.
    counts = 2 * radius[qubit_starts[factor_owners] + scopes.qubits[scopes.starts[:-1]]]
    factor, spin = owners_of(counts), ranks_in_runs(counts)
    scopes, owners, is_nested = scopes.select(factor), factor_owners[factor], is_nested[factor]
    qubits, spins = qubit_starts[owners][scopes.owners] + scopes.qubits, spin[scopes.owners]
    of_phases = (
        owners,
        scopes.orders,
        qubit_counts[owners] + ranks_in_runs(factor_counts)[factor],
        (spin % 2 * depth + spin // 2) << np.where(is_nested, scopes.orders, 1),
        firsts[qubits] + (1 + spins) * (spins < 2 * radius[qubits]),
        # A single term's phase goes by parity.
        1 << ranks_in_runs(scopes.orders) * is_nested[scopes.owners],
    )

    roots = np.bincount(qubit_owners[radius == depth])
    of_observables = (
        np.arange(len(chosen)),
        roots,
        qubit_counts + factor_counts,
        0 * roots,
        firsts[:-1][radius == depth],
        1 << ranks_in_runs(roots),
    )

    owners, orders, reads, shifts, variables, strides = map(
        np.concatenate, zip(of_qubits, of_phases, of_observables)
    )
    entries = runs(offsets(orders), order := stable_order(owners))
    tensors = Hypergraph(int(firsts[-1]), offsets(orders[order]), variables[entries])
    networks = Networks(tensors, offsets(np.bincount(owners)), firsts[qubit_starts])
    return CoreNetworks(networks, reads[order], shifts[order], strides[entries])


def observables(roots: Hypergraph, terms: Hypergraph, rows: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """`Σ w Z_e` at each setting of each row of roots in turn. `rows` has the row of each term."""
    keys = roots.owners << 32 | roots.qubits
    order = np.argsort(keys)
    places = order[np.searchsorted(keys, rows[terms.owners] << 32 | terms.qubits, sorter=order)]
    masks = np.bincount(terms.owners, 1 << ranks_in_runs(roots.orders)[places]).astype(np.int64)
    starts = offsets(1 << roots.orders)
    values = np.bincount(starts[rows] + masks, weights, starts[-1])
    for count in np.unique(roots.orders):
        own = values[entries := runs(starts, np.flatnonzero(roots.orders == count))]
        for bit in range(count):
            even, odd = own.reshape(-1, 2, 1 << bit).swapaxes(0, 1)
            even[:], odd[:] = even + odd, even - odd
        values[entries] = own
    return values
