"""Chooses a layout, and groups qubits and edges into classes of equal surroundings."""

import jax
import numpy as np

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._ansatz.state import snapped
from jaxqaoa._methods.closed_form import dense, sparse, triangles
from jaxqaoa._methods.closed_form.kernel import ClosedForm, TermClasses
from jaxqaoa._methods.closed_form.layout import Graph, Layout, Lookups
from jaxqaoa._methods.protocol import OutOfReach, Proposal, Request, Unsuitable
from jaxqaoa._numerics.indexing import classify
from jaxqaoa._numerics.memory import format_bytes
from jaxqaoa._numerics.split import Split, column

# Measured on CPU: work a point, and peak bytes while planning.
_WORK_A_ROW = 3
_WORK_A_TRIANGLE = 60
_WORK_A_DENSE_ENTRY = 0.4
_BYTES_A_TERM = 400
_BYTES_A_TRIANGLE = 700
_BYTES_A_DENSE_PAIR = 100
# With few distinct weights, classes may shrink a graph of this many triangles to almost nothing.
_TRIANGLES_WORTH_CLASSIFYING = 500_000


def propose(request: Request, budget: float) -> Proposal:
    request.require(grover=False)
    if request.ansatz.depth > 1:
        raise Unsuitable("needs depth 1")
    if request.terms.max_order > 2:
        raise Unsuitable(f"needs terms of at most two variables, and one has {request.terms.max_order}")
    count, room = request.qubit_count, request.memory_limit - _BYTES_A_TERM * len(request.terms)
    if room < 0:
        raise OutOfReach(f"planning needs about {format_bytes(request.memory_limit - room)}")
    planner = _Planner(request)
    dense_work, dense_bytes = _WORK_A_DENSE_ENTRY * count**3 + 4000, _BYTES_A_DENSE_PAIR * count**2
    most_triangles = room / _BYTES_A_TRIANGLE
    if dense_bytes <= room:
        floor = _TRIANGLES_WORTH_CLASSIFYING if planner.graph.angle_count <= 4 else 0
        most_triangles = min(most_triangles, max(dense_work / _WORK_A_TRIANGLE, floor))

    pairs = triangles.orient(planner.graph.pairs, count)
    if (corners := triangles.find_corners(pairs, count, most_triangles)) is not None:
        proposal = planner.sparse(pairs, corners)
        if dense_bytes > room or proposal.work <= dense_work + _WORK_A_ROW * 4 * len(request.terms):
            return proposal
    elif dense_bytes > room:
        raise OutOfReach(
            f"over {most_triangles:,.0f} triangles do not fit, "
            f"and a dense layout needs {format_bytes(dense_bytes)}"
        )
    return planner.dense(dense_work, dense_bytes)


class _Planner:
    def __init__(self, request: Request) -> None:
        self.request = request
        angle, self.doubled_angles = request.angle_classes(factor=2)
        self.edge_terms, pairs = request.terms.rows(2)
        field_terms, field_qubits = request.terms.rows(1)
        self.field_angle = np.zeros(request.qubit_count, np.int32)
        self.field_angle[field_qubits[:, 0]] = angle[field_terms]
        self.qubit_class, self.representatives = request.qubit_classes(self.field_angle)
        is_observed = np.isin(field_terms, request.observed)
        self.observed_fields = field_terms[is_observed]
        self.graph = Graph(
            pairs,
            angle[self.edge_terms],
            len(self.doubled_angles.weights),
            request.states.bias,
            np.flatnonzero(np.isin(self.edge_terms, request.observed)),
            field_qubits[is_observed, 0],
        )
        # A biased state makes every table complex.
        self.parts = 2 if self.graph.bias.any() else 1

    def sparse(self, pairs: np.ndarray, corners: triangles.Corners) -> Proposal:
        layout, lookups = sparse.plan_sparse(
            self.graph._replace(pairs=pairs), corners, self.request.ansatz.multi_angle
        )
        kernel = self._kernel(layout, pairs, lookups)
        classes = sum(len(group.weights) for group in kernel.groups)
        rows = self.parts * (layout.rows + classes) + 2 * self.graph.angle_count
        rows += 3 * len(self.representatives)
        return Proposal(
            lambda: kernel,
            f"sparse layout; {len(self.request.observed):,} terms in {classes:,} classes, "
            f"{len(corners.edge) // 3:,} triangles",
            work=_WORK_A_ROW * self.parts * rows,
            point_bytes=16 * rows,
            gradient_bytes=(80 if self.request.ansatz.multi_angle else 32) * rows,
            table_bytes=sum(leaf.nbytes for leaf in jax.tree.leaves(kernel)),
            cpu_lanes=16 if rows > 5000 else 32,
        )

    def dense(self, work: float, memory: float) -> Proposal:
        pairs, count = -np.sort(-self.graph.pairs, axis=1), self.request.qubit_count
        layout, lookups = dense.plan_dense(self.graph._replace(pairs=pairs))
        kernel = self._kernel(layout, pairs, lookups)
        # A reverse pass keeps the running product of every block.
        kept = (
            8 * count**2 * (count // dense.BLOCK + 4 * dense.BLOCK) if self.request.ansatz.multi_angle else 0
        )
        return Proposal(
            lambda: kernel,
            f"dense layout over {count:,} variables",
            work=work * self.parts**2,
            point_bytes=self.parts * memory / 2,
            gradient_bytes=self.parts * (memory + kept),
            table_bytes=memory / 4,
            cpu_lanes=4,
        )

    def _kernel(self, layout: Layout, pairs: np.ndarray, lookups: list[Lookups]) -> ClosedForm:
        request, groups = self.request, []
        term_class, class_count = np.zeros(len(request.terms), np.int32), 0
        for edges, indices in lookups:
            if edges is None:
                terms, ends = self.observed_fields, self.graph.observed_qubits[None]
                angle = np.zeros(len(terms), np.int32)
            else:
                terms, ends, angle = self.edge_terms[edges], pairs[edges].T, self.graph.angle[edges]
            if not len(terms):
                continue
            qubits = self.qubit_class[ends]
            labels, first = classify(angle, *qubits, *(row for rows in indices for row in rows))
            kept = tuple(np.ascontiguousarray(rows[:, first]) for rows in indices)
            weights = np.bincount(labels, request.weights[terms])
            groups.append(TermClasses(tuple(qubits[:, first]), angle[first], kept, weights))
            term_class[terms], class_count = class_count + labels, class_count + len(first)

        states, chosen = request.states, self.representatives
        axes = request.ansatz._axes(request.qubit_count)[chosen]
        transverse = (np.sin(states.omega) * np.exp(1j * states.lam))[chosen]
        is_sum = request.quantity == "expectation"
        return ClosedForm(
            self.doubled_angles,
            layout,
            tuple(groups),
            Rotations.of(request.ansatz._rotate(), axes),
            column(states.bias[chosen]),
            Split(column(snapped(transverse.real)), column(snapped(transverse.imag))),
            self.field_angle[chosen] if self.field_angle.any() else None,
            None if is_sum else term_class[request.observed],
            sums_first=bool(is_sum and not request.mixes_per_qubit and (axes == axes[:1]).all()),
        )
