"""Chooses a layout, and groups qubits and edges into classes of equal surroundings."""

import dataclasses

import jax
import numpy as np

from jaxqaoa._ansatz.state import snapped
from jaxqaoa._methods.angles import (
    angle_classes,
    mixes_per_qubit,
    qubit_classes,
    rotations_of,
)
from jaxqaoa._methods.closed_form import dense, sparse, triangles
from jaxqaoa._methods.closed_form.kernel import ClosedForm, TermClasses
from jaxqaoa._methods.closed_form.layout import Graph, Layout, Lookups
from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics.indexing import classify
from jaxqaoa._numerics.memory import format_bytes
from jaxqaoa._numerics.split import Split, column

# The work of a row of the sparse layout's tables, of a triangle, and of one of the dense layout's n³ factors.
_SPARSE_ROW, _TRIANGLE, _DENSE_ENTRY = 3, 60, 0.3
# The least work of the dense layout.
_DENSE_POINT = 4000
# Peak bytes while planning.
_BYTES_A_TERM = 400
_BYTES_A_TRIANGLE = 700
_BYTES_A_DENSE_PAIR = 100
# With few distinct weights, classes may shrink a graph of this many triangles to almost nothing.
_TRIANGLES_WORTH_CLASSIFYING = 500_000
_DENSE_BLOCK = {"cpu": 5, "gpu": 10}
_MOST_REDUCED = 200


def _dense_costs(count: int) -> tuple[float, float]:
    return _DENSE_ENTRY * count**3 + _DENSE_POINT, _BYTES_A_DENSE_PAIR * count**2


def propose(request: Request) -> Proposal:
    count, room = request.qubit_count, request.host_limit - _BYTES_A_TERM * len(request.terms)
    if room < 0:
        raise OutOfReach(f"planning needs about {format_bytes(request.host_limit - room)}")
    planner = _Planner(request)
    dense_work, dense_bytes = _dense_costs(count)
    most_triangles = room / _BYTES_A_TRIANGLE
    if dense_bytes <= room:
        floor = _TRIANGLES_WORTH_CLASSIFYING if planner.graph.angle_count <= 4 else 0
        most_triangles = min(most_triangles, max(dense_work / _TRIANGLE, floor))

    pairs = triangles.orient(planner.graph.pairs, count)
    if (corners := triangles.find_corners(pairs, count, most_triangles)) is not None:
        proposal = planner.sparse(pairs, corners)
        if dense_bytes > room or proposal.work <= dense_work + _SPARSE_ROW * 4 * len(request.terms):
            return proposal
    elif dense_bytes > room:
        raise OutOfReach(
            f"over {most_triangles:,.0f} triangles do not fit, "
            f"and a dense layout needs {format_bytes(dense_bytes)}"
        )
    return planner.dense()


def proposal_of(request: Request, kernel: ClosedForm, qubits: int) -> Proposal:
    """The proposal for a kernel whose tables have this many classes of qubits."""
    layout, multi_angle, target = kernel.layout, request.circuit.multi_angle, request.target
    # A biased state makes every table complex.
    parts = 2 if request.states.bias.any() else 1
    if isinstance(layout, sparse.SparseLayout):
        classes = sum(len(group.weights) for group in kernel.groups)
        rows = parts * (layout.rows + classes) + 2 * len(kernel.doubled_angles.weights) + 3 * qubits
        held = rows + 4 * classes * (not kernel.sums_first)
        return Proposal(
            lambda: kernel,
            "",
            work=_SPARSE_ROW * parts * rows,
            point_bytes=16 * held,
            gradient_bytes=(80 if multi_angle else 40) * held,
            table_bytes=sum(leaf.nbytes for leaf in jax.tree.leaves(kernel)),
            least_tile=16 if rows > 5000 else 32,
        )
    assert isinstance(layout, dense.DenseLayout)
    count, block = layout.angle.shape[1], layout.block
    work, memory = _dense_costs(count)
    # A reverse pass keeps the running product of every block.
    kept = 8 * count**2 * (count // block + 4 * block) if block and multi_angle else 0
    # Every row of the pairs reads the block's sines and cosines again, from a GPU's cache.
    reread = 8 * (2 * block if block else count) * count
    return Proposal(
        lambda: kernel,
        "",
        work=work * parts**2,
        point_bytes=parts * memory / 2,
        gradient_bytes=parts * (memory + kept),
        table_bytes=memory / 4,
        launches=40 + (4 * count / block if block else 0),
        least_tile=8 if count > 32 else 16,
        most_tile=target.cache_bytes / max(reread, 1) if target.is_gpu else np.inf,
    )


class _Planner:
    def __init__(self, request: Request) -> None:
        self.request = request
        angle, self.doubled_angles = angle_classes(request, factor=2)
        self.edge_terms, pairs = request.terms.rows(2)
        field_terms, field_qubits = request.terms.rows(1)
        self.field_angle = np.zeros(request.qubit_count, np.int32)
        self.field_angle[field_qubits[:, 0]] = angle[field_terms]
        self.qubit_class, self.representatives = qubit_classes(request, self.field_angle)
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

    def sparse(self, pairs: np.ndarray, corners: triangles.Corners) -> Proposal:
        request, graph = self.request, self.graph._replace(pairs=pairs)
        kernel = self._kernel(pairs, *sparse.plan_sparse(graph, corners, request.circuit.multi_angle))
        classes = sum(len(group.weights) for group in kernel.groups)
        return dataclasses.replace(
            proposal_of(request, kernel, len(self.representatives)),
            summary=f"sparse layout; {len(request.observed):,} terms in {classes:,} classes, "
            f"{len(corners.edge) // 3:,} triangles",
        )

    def dense(self) -> Proposal:
        request, pairs, count = self.request, -np.sort(-self.graph.pairs, axis=1), self.request.qubit_count
        is_plain = not (request.circuit.multi_angle or self.graph.bias.any())
        is_reduced = request.target.is_gpu and is_plain and count <= _MOST_REDUCED
        block = None if is_reduced else _DENSE_BLOCK[request.target.name]
        kernel = self._kernel(pairs, *dense.plan_dense(self.graph._replace(pairs=pairs), block))
        summary = f"dense layout over {count:,} variables"
        return dataclasses.replace(proposal_of(request, kernel, count), summary=summary)

    def _kernel(self, pairs: np.ndarray, layout: Layout, lookups: list[Lookups]) -> ClosedForm:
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
            weights = np.bincount(labels, request.weights[terms]).astype(float)
            groups.append(TermClasses(tuple(qubits[:, first]), angle[first], kept, weights))
            term_class[terms], class_count = class_count + labels, class_count + len(first)

        states, chosen = request.states, self.representatives
        axes = request.product.axes[chosen]
        transverse = (np.sin(states.omega) * np.exp(1j * states.lam))[chosen]
        is_sum = request.quantity == "expectation"
        return ClosedForm(
            self.doubled_angles,
            layout,
            tuple(groups),
            rotations_of(request, chosen),
            column(states.bias[chosen]),
            Split(column(snapped(transverse.real)), column(snapped(transverse.imag))),
            self.field_angle[chosen] if self.field_angle.any() else None,
            None if is_sum else term_class[request.observed],
            sums_first=bool(is_sum and not mixes_per_qubit(request) and (axes == axes[:1]).all()),
        )
