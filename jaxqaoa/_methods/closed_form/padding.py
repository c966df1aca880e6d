"""Pads the closed form. Its shapes then follow from the number of terms or of qubits."""

import dataclasses

import numpy as np

from jaxqaoa._methods.closed_form.dense import DenseLayout
from jaxqaoa._methods.closed_form.kernel import ClosedForm, TermClasses
from jaxqaoa._methods.closed_form.leave_one_out import LeaveOneOut, Level
from jaxqaoa._methods.closed_form.plan import proposal_of
from jaxqaoa._methods.closed_form.sparse import Factors, SparseLayout
from jaxqaoa._methods.padding.ladder import moved, pad_each, pad_parts, pad_shared, padded_size
from jaxqaoa._methods.padding.tables import padded_tree
from jaxqaoa._methods.products import ROW_WIDTH
from jaxqaoa._methods.protocol.proposal import Entries, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics.arrays import Table
from jaxqaoa._numerics.indexing import pad

# With more terms than this, padding would cost more than compiling does.
_MOST_TERMS = 100_000
Lookups = list[tuple[Table, ...]]


def _with_all_edges(groups: tuple[TermClasses, ...], kinds: tuple[int, ...]) -> list[TermClasses]:
    """Adds an empty group for each kind of edge that is missing. A kind is known by its number of lookups."""
    none = np.zeros(0, np.int32)
    found = {kind: TermClasses((none, none), none, (none[None],) * kind, np.zeros(0)) for kind in kinds}
    found |= {len(group.lookups): group for group in groups}
    return [found[kind] for kind in (*kinds, 1) if kind in found]


def _dense(layout: DenseLayout, groups: list[TermClasses], size: int) -> tuple[DenseLayout, Lookups]:
    count, rows = layout.angle.shape[1], size + -size % (layout.block or 1)
    lookups = [tuple(x // count * size + x % count for x in group.lookups) for group in groups]
    return DenseLayout(
        pad(pad(layout.angle, rows), size, 1), pad_each(layout.bias, rows), layout.block
    ), lookups


def _factors(factors: Factors, least: int) -> Factors:
    size = padded_size(factors.rows, least)
    return Factors(pad_each(factors.angles, size), pad_shared(factors.bias, size))


def _leave_one_out(plan: LeaveOneOut, old: list[int], new: list[int], base: int) -> LeaveOneOut:
    """The items are those that are observed, in parts of the given sizes, and then the rest."""
    rest = len(plan.factor) - 1 - sum(old)
    old, new, levels = [1, *old, rest], [1, *new, padded_size(rest)], []
    for level in plan.levels:
        is_item = (np.array(level.sources) == 0)[:, None]
        tables = [level.lookups, np.where(is_item, moved(level.item_lookups, old, new), level.item_lookups)]
        if level is plan.levels[-1]:
            tables = [pad_parts(table, old, new, 1) for table in tables]
        else:
            tables = pad_each(tables, padded_size(level.lookups.shape[1], base), 1)
        sources = level.sources + level.sources[:1] * (ROW_WIDTH - 1 - len(level.sources))
        levels.append(Level(pad(tables[0], len(sources)), pad(tables[1], len(sources)), sources))
    return LeaveOneOut(tuple(levels), pad_parts(plan.factor, old, new))


def _sparse(
    layout: SparseLayout, groups: list[TermClasses], sizes: list[int], angles: int, base: int
) -> tuple[SparseLayout, Lookups]:
    own, others = layout.neighbour_factors and _factors(layout.neighbour_factors, 2 * base), None
    old, new = (
        (layout.neighbour_factors.rows, own.rows) if layout.neighbour_factors and own else (angles, base)
    )
    neighbours, at_ends = padded_tree(layout.neighbours, [old], [new], [4 * base, 2 * base])
    common = _factors(layout.common_factors, base)
    common_neighbours, in_common = padded_tree(
        layout.common_neighbours, [layout.common_factors.rows], [common.rows], [base]
    )
    if layout.other_neighbours is not None:
        ends = [(len(group.weights), size) for group, size in zip(groups, sizes) for _ in group.qubits]
        others = _leave_one_out(layout.other_neighbours, [x for x, _ in ends], [x for _, x in ends], base)

    def lookup(kind: int, rows: np.ndarray) -> np.ndarray:
        if others is not None and kind < 2:
            return pad(rows, len(others.levels[-1].sources))
        return pad((at_ends if kind < 4 else in_common)[rows], ROW_WIDTH)

    lookups: Lookups = [
        tuple(lookup(kind, np.asarray(x)) for kind, x in enumerate(group.lookups)) for group in groups
    ]
    return SparseLayout(own, neighbours, others, common, common_neighbours), lookups


def padded(request: Request, kernel: ClosedForm) -> Proposal | None:
    layout, count = kernel.layout, request.qubit_count
    if (terms := max(len(request.terms), len(request.circuit.terms))) > _MOST_TERMS:
        return None
    base, groups = padded_size(terms + 1, 128), _with_all_edges(kernel.groups, (2, 5))
    if isinstance(layout, DenseLayout):
        # Its work is cubic, so its ladder is finer.
        count += -count % max(padded_size(count) // 8, 16)
        base, groups = count * (count + 1) // 2 + 1, _with_all_edges(kernel.groups, (2,))
    qubits = padded_size(count)
    sizes = [qubits if len(group.qubits) == 1 else base for group in groups]
    if isinstance(layout, DenseLayout):
        layout, lookups = _dense(layout, groups, count)
    else:
        assert isinstance(layout, SparseLayout)
        layout, lookups = _sparse(layout, groups, sizes, len(kernel.doubled_angles.weights), base)
    outputs = kernel.outputs
    if outputs is not None:
        outputs = pad(moved(outputs, [len(group.weights) for group in groups], sizes), max(base, qubits))
    larger = dataclasses.replace(
        kernel,
        doubled_angles=pad_each(kernel.doubled_angles, base),
        layout=layout,
        groups=tuple(
            pad_each(dataclasses.replace(group, lookups=own), size, -1)
            for group, own, size in zip(groups, lookups, sizes)
        ),
        field_angle=pad_each(kernel.field_angle, qubits),
        outputs=outputs,
        **pad_shared({name: getattr(kernel, name) for name in ("rotations", "bias", "transverse")}, qubits),
    )
    return dataclasses.replace(proposal_of(request, larger, qubits), entries=Entries(base, qubits))
