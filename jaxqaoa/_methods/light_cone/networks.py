"""A core as a tensor network, and where its tensors stand in the kernel's table."""

from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.contraction.program import parities
from jaxqaoa._methods.light_cone.cores import CoreStructure
from jaxqaoa._numerics.indexing import ranks_in_runs


class Network(NamedTuple):
    """A core's numbers are the starts of its qubits' tensors, of its factors' phases, and of
    its observable."""

    scopes: list[Scope]
    # For each tensor: which number it reads, its table of phases if any, and whether it goes by parity.
    reads: np.ndarray

    def sources(self, numbers: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """`(cores, entries)`, for the numbers of some cores, and so many entries of each tensor."""
        (slot, layer, by_parity), within = np.repeat(self.reads, sizes, axis=0).T, ranks_in_runs(sizes)
        within = np.where(by_parity, np.bitwise_count(within) & 1, within)
        layer_size = np.where(by_parity, 2, np.repeat(sizes, sizes))
        return numbers.astype(np.int32)[:, slot] + (layer * layer_size + within).astype(np.int32)


def network_of(shape: CoreStructure, depth: int) -> Network:
    def bit(qubit: int, layer: int, side: int) -> int:
        return qubit * (2 * depth + 1) + (1 + 2 * layer + side if layer < shape.radius[qubit] else 0)

    scopes, reads = [], []
    for qubit, radius in enumerate(shape.radius):
        spins = [bit(qubit, layer, side) for layer in range(radius) for side in (0, 1)]
        scopes.append((bit(qubit, depth, 0), *reversed(spins)))
        reads.append((qubit, 0, 0))
    for index, (scope, is_nested) in enumerate(zip(shape.scopes, shape.is_nested), len(shape.radius)):
        for layer in range(max([shape.radius[qubit] for qubit in scope])):
            for side in (0, 1):
                scopes.append(tuple([bit(qubit, layer, side) for qubit in scope]))
                reads.append((index, side * depth + layer, not is_nested))
    scopes.append(tuple(bit(qubit, depth, 0) for qubit in range(shape.roots)))
    reads.append((len(shape.radius) + len(shape.scopes), 0, 0))
    return Network(scopes, np.array(reads, np.int32))


def observable(roots: list[int], terms: list[Scope], weights: list[float]) -> np.ndarray:
    """`Σ w Z_e` for each setting of the roots."""
    signs, settings = 1.0 - 2 * parities(len(roots)), np.arange(2 ** len(roots))
    masks = [sum(1 << roots.index(qubit) for qubit in term) for term in terms]
    return np.array(weights) @ signs[settings & np.array(masks)[:, None]]
