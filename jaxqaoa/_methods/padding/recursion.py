"""The Grover recursion, with its two ways to compute `T`."""

import dataclasses
from typing import Any

import numpy as np

from jaxqaoa._methods.grover.cycle_space import Components, CycleSpace
from jaxqaoa._methods.grover.elimination import Elimination
from jaxqaoa._methods.grover.recursion import Recursion, StructuralFactor, proposal_of
from jaxqaoa._methods.padding.ladder import Entries, moved, pad_each, padded_size
from jaxqaoa._methods.padding.tables import padded_programs, padded_tree
from jaxqaoa._methods.products import ROW_WIDTH
from jaxqaoa._methods.protocol import Proposal, Request
from jaxqaoa._numerics.indexing import pad

_FEWEST_TERMS, _LEAST_DIMENSION, _FEWEST_STEPS = 128, 6, 32


def _components(part: CycleSpace) -> Components:
    """All as one group. Each repeats its own sum, over the subsets of the largest dimension."""
    largest = max([0, *(group.dimension for group in part.groups)])
    dimension = max(_LEAST_DIMENSION, largest + largest % 2)
    # A graph with d independent cycles has fewer than 3d strands.
    rows = max([1, *(len(group.strands) for group in part.groups)])
    rows = 3 * dimension if rows <= 3 * dimension else padded_size(rows)
    own = [group.dimension for group in part.groups for _ in range(group.strands.shape[1])]
    columns = padded_size(len(own), 1)
    tables = [pad(np.stack([group.strands, group.masks]), rows, 1) for group in part.groups]
    strands, masks = pad(np.concatenate([np.zeros((2, rows, 0), np.int32), *tables], axis=2), columns, 2)
    return Components(strands, masks, 2.0 ** (pad(np.array(own, int), columns) - dimension), dimension)


def _cycle_space(part: CycleSpace, terms: int, size: int) -> CycleSpace:
    biases = padded_size(len(part.biases), size) if len(part.biases) else 0
    total = size + biases
    levels = [total >> level for level in range(1, (total - 1).bit_length() // 2 + 1)]
    tree, places = padded_tree(part.strand_tree, (1 + terms, len(part.biases)), (1 + size, biases), levels)
    lookups = pad(pad(places[part.strand_lookups], ROW_WIDTH), total + 2, 1)
    return CycleSpace(pad(part.biases, biases), tree, lookups, (_components(part),), part.unroll)


def _elimination(part: Elimination, terms: int, size: int) -> Elimination:
    # Few sizes are free to vary, or few problems would agree in all of them.
    steps = padded_size(len(part.programs.targets), _FEWEST_STEPS)
    buffer = max(steps * part.programs.step_entries // 2, 16 * size)
    programs = padded_programs(
        part.programs, count=1, steps=steps, patterns=4 * steps, values=(1, 1), inputs=8 * size, buffer=buffer
    )
    return Elimination(
        dataclasses.replace(programs, steps=steps - 1),
        pad(part.constants, padded_size(len(part.constants), 2 * size)),
        pad(moved(part.inputs, (terms, terms), (size, size)), programs.input_size),
    )


def padded(request: Request, kernel: Recursion) -> tuple[Proposal, Entries]:
    size, factor = padded_size(len(request.terms), _FEWEST_TERMS), kernel.factor
    pads: dict[type, Any] = {CycleSpace: _cycle_space, Elimination: _elimination}
    parts = [pads[type(part)](part, len(terms), size) for part, terms in zip(factor.parts, factor.part_terms)]
    by_term = {name: getattr(kernel, name) for name in ("theta", "weights", "means", "observed")}
    larger = dataclasses.replace(
        kernel,
        factor=StructuralFactor(tuple(parts), pad_each(factor.part_terms, size)),
        **pad_each(by_term, size),
    )
    return proposal_of(request, larger), Entries(
        padded_size(len(request.circuit.terms), size), request.qubit_count
    )
