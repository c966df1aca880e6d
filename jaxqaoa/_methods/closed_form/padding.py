"""Pads a closed-form kernel so that its shapes follow from a few coarse sizes.

Padding has weight zero and reads entry 0 of every table, which is the angle zero or the number one.
"""

import dataclasses

import jax
import numpy as np

from jaxqaoa._methods.closed_form.dense import DenseLayout
from jaxqaoa._methods.closed_form.kernel import ClosedForm, TermClasses
from jaxqaoa._methods.closed_form.sparse import Factors, SparseLayout
from jaxqaoa._numerics.padding import pad, pad_shared, padded_size
from jaxqaoa._numerics.products import ROW_WIDTH

_LEAST_QUBITS = 16


def padded_qubits(count: int) -> int:
    return padded_size(count, _LEAST_QUBITS)


def dense_size(count: int) -> int:
    """The dense layout's work is cubic, so its ladder is finer."""
    step = max(padded_size(count) // 8, 16)
    return max(-(-count // step), 1) * step


def _factors(factors: Factors, least: int) -> Factors:
    size = padded_size(factors.rows, least)
    bias = jax.tree.map(lambda table: pad_shared(table, size), factors.bias)
    return Factors(tuple(pad(np.asarray(angle), size) for angle in factors.angles), bias)


def _sparse(
    layout: SparseLayout, angles: tuple[int, int], base: int
) -> tuple[SparseLayout, list[np.ndarray]]:
    """The layout, and for each kind of lookup the new place of each entry."""
    own = layout.neighbour_factors and _factors(layout.neighbour_factors, 2 * base)
    counts = (layout.neighbour_factors.rows, own.rows) if layout.neighbour_factors and own else angles
    neighbours, at_ends = layout.neighbours.padded(np.arange(counts[0]), counts[1], [4 * base, 2 * base])
    common = _factors(layout.common_factors, base)
    common_neighbours, in_common = layout.common_neighbours.padded(
        np.arange(layout.common_factors.rows), common.rows, [base]
    )
    return SparseLayout(own, neighbours, None, common, common_neighbours), [*[at_ends] * 4, in_common]


def padded(kernel: ClosedForm, term_count: int, qubit_count: int) -> ClosedForm:
    """A dense layout must have its `dense_size` already."""
    layout, places, qubits = kernel.layout, None, padded_qubits(qubit_count)
    if isinstance(layout, DenseLayout):
        size = layout.angle.shape[1]
        base, qubits = size * (size + 1) // 2 + 1, padded_qubits(size)
    else:
        base = padded_size(term_count + 1, 128)
    if isinstance(layout, SparseLayout):
        layout, places = _sparse(layout, (len(kernel.doubled_angles.weights), base), base)

    def group(classes: TermClasses) -> TermClasses:
        size, lookups = qubits if len(classes.qubits) == 1 else base, classes.lookups
        if places is not None:
            lookups = tuple(pad(new[rows], ROW_WIDTH) for new, rows in zip(places, lookups))
        return jax.tree.map(lambda table: pad(table, size, -1), dataclasses.replace(classes, lookups=lookups))

    groups, outputs = tuple(map(group, kernel.groups)), kernel.outputs
    if outputs is not None:
        starts = np.cumsum([0, *(len(each.weights) for each in groups)])
        moved = np.concatenate(
            [start + np.arange(len(old.weights)) for start, old in zip(starts, kernel.groups)]
        )
        outputs = pad(moved[outputs].astype(np.int32), max(base, qubits))
    rotations, bias, transverse = jax.tree.map(
        lambda table: pad_shared(table, qubits), (kernel.rotations, kernel.bias, kernel.transverse)
    )
    fields = jax.tree.map(lambda table: pad(table, qubits), kernel.field_angle)
    angles = kernel.doubled_angles.padded(base)
    return ClosedForm(angles, layout, groups, rotations, bias, transverse, fields, outputs, kernel.sums_first)
