"""Chooses a layout, and groups qubits and edges into classes of equal surroundings."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np

from jaxqaoa._ansatz.state import snapped
from jaxqaoa._methods import rates
from jaxqaoa._methods.closed_form import dense, padding, sparse, triangles
from jaxqaoa._methods.closed_form.kernel import ClosedForm, TermClasses
from jaxqaoa._methods.closed_form.layout import Graph, Layout, Lookups
from jaxqaoa._methods.protocol import OutOfReach, Proposal, Request, Unsuitable
from jaxqaoa._numerics.indexing import classify
from jaxqaoa._numerics.memory import format_bytes
from jaxqaoa._numerics.padding import pad
from jaxqaoa._numerics.split import Split, column

# Peak bytes while planning.
_BYTES_A_TERM = 400
_BYTES_A_TRIANGLE = 700
_BYTES_A_DENSE_PAIR = 100
# With few distinct weights, classes may shrink a graph of this many triangles to almost nothing.
_TRIANGLES_WORTH_CLASSIFYING = 500_000
_DENSE_BLOCK = {"cpu": 5, "gpu": 10}
_MOST_REDUCED = 200
# Up to this many variables, padded plans are dense. Past this many terms, compiling is the lesser cost.
_MOST_ALWAYS_DENSE, _MOST_PADDED_TERMS = 16, 100_000


def _dense_costs(count: int) -> tuple[float, float]:
    return rates.DENSE_ENTRY * count**3 + 4000, _BYTES_A_DENSE_PAIR * count**2


def propose(request: Request, budget: float) -> Proposal:
    request.require("product")
    if request.circuit.depth > 1:
        raise Unsuitable("needs depth 1")
    if request.terms.max_order > 2:
        raise Unsuitable(f"needs terms of at most two variables, and one has {request.terms.max_order}")
    count, room = request.qubit_count, request.host_limit - _BYTES_A_TERM * len(request.terms)
    if room < 0:
        raise OutOfReach(f"planning needs about {format_bytes(request.host_limit - room)}")
    planner = _Planner(request)
    dense_work, dense_bytes = _dense_costs(count)
    most_triangles = room / _BYTES_A_TRIANGLE
    if dense_bytes <= room:
        floor = _TRIANGLES_WORTH_CLASSIFYING if planner.graph.angle_count <= 4 else 0
        most_triangles = min(most_triangles, max(dense_work / rates.TRIANGLE, floor))

    pairs = triangles.orient(planner.graph.pairs, count)
    if (corners := triangles.find_corners(pairs, count, most_triangles)) is not None:
        proposal = planner.sparse(pairs, corners)
        if dense_bytes > room or proposal.work <= dense_work + rates.SPARSE_ROW * 4 * len(request.terms):
            return proposal
    elif dense_bytes > room:
        raise OutOfReach(
            f"over {most_triangles:,.0f} triangles do not fit, "
            f"and a dense layout needs {format_bytes(dense_bytes)}"
        )
    return planner.dense()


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

    def sparse(self, pairs: np.ndarray, corners: triangles.Corners, is_padded: bool = False) -> Proposal:
        request, graph = self.request, self.graph._replace(pairs=pairs)
        if is_padded and request.qubit_count <= _MOST_ALWAYS_DENSE:
            return self.dense(is_padded)
        # Leave-one-out products depend on the places of their items, which padding would move.
        layout, lookups = sparse.plan_sparse(graph, corners, request.circuit.multi_angle and not is_padded)
        kernel = self._kernel(layout, pairs, lookups, is_padded)
        assert isinstance(kernel.layout, sparse.SparseLayout)
        classes = sum(len(group.weights) for group in kernel.groups)
        rows = self.parts * (kernel.layout.rows + classes) + 2 * len(kernel.doubled_angles.weights)
        qubits = len(self.representatives)
        rows += 3 * (padding.padded_qubits(request.qubit_count) if is_padded else qubits)
        held = rows + 4 * classes * (not kernel.sums_first)
        proposal = Proposal(
            lambda: kernel,
            f"sparse layout; {len(request.observed):,} terms in {classes:,} classes, "
            f"{len(corners.edge) // 3:,} triangles",
            work=rates.SPARSE_ROW * self.parts * rows,
            point_bytes=16 * held,
            gradient_bytes=(80 if request.circuit.multi_angle else 40) * held,
            table_bytes=sum(leaf.nbytes for leaf in jax.tree.leaves(kernel)),
            least_tile=16 if rows > 5000 else 32,
        )
        return self._offered(proposal, lambda: self.sparse(pairs, corners, True))

    def dense(self, is_padded: bool = False) -> Proposal:
        pairs, count = -np.sort(-self.graph.pairs, axis=1), self.request.qubit_count
        count, target = padding.dense_size(count) if is_padded else count, self.request.target
        block = max(1, min(_DENSE_BLOCK[self.request.target.name], count))
        graph = self.graph._replace(pairs=pairs, bias=pad(self.graph.bias, count))
        is_plain = not (self.request.circuit.multi_angle or self.graph.bias.any())
        is_reduced = self.request.target.is_gpu and is_plain and count <= _MOST_REDUCED
        layout, lookups = dense.plan_dense(graph, None if is_reduced else block)
        kernel, (work, memory) = self._kernel(layout, pairs, lookups, is_padded), _dense_costs(count)
        # A reverse pass keeps the running product of every block.
        kept = 8 * count**2 * (count // block + 4 * block) * self.request.circuit.multi_angle
        proposal = Proposal(
            lambda: kernel,
            f"dense layout over {count:,} variables",
            work=work * self.parts**2,
            point_bytes=self.parts * memory / 2,
            gradient_bytes=self.parts * (memory + kept),
            table_bytes=memory / 4,
            launches=40 if is_reduced else 40 + 4 * count / block,
            least_tile=8 if count > 32 else 16,
            # Every row of the pairs reads the block's sines and cosines again, from a GPU's cache.
            most_tile=target.cache_bytes / (8 * (count if is_reduced else 2 * block) * count or 1)
            if target.is_gpu
            else np.inf,
        )
        return self._offered(proposal, lambda: self.dense(True))

    def _offered(self, proposal: Proposal, plan_padded: Callable[[], Proposal]) -> Proposal:
        def padded() -> tuple[Proposal, tuple[int, int]]:
            kernel = (larger := plan_padded()).build()
            assert isinstance(kernel, ClosedForm)
            layout = kernel.layout
            qubits = (
                layout.angle.shape[1] if isinstance(layout, dense.DenseLayout) else self.request.qubit_count
            )
            return larger, (len(kernel.doubled_angles.weights), padding.padded_qubits(qubits))

        return dataclasses.replace(
            proposal, padded=padded if len(self.request.terms) <= _MOST_PADDED_TERMS else None
        )

    def _kernel(
        self, layout: Layout, pairs: np.ndarray, lookups: list[Lookups], is_padded: bool
    ) -> ClosedForm:
        request, groups = self.request, []
        term_class, class_count = np.zeros(len(request.terms), np.int32), 0
        for edges, indices in lookups:
            if edges is None:
                terms, ends = self.observed_fields, self.graph.observed_qubits[None]
                angle = np.zeros(len(terms), np.int32)
            else:
                terms, ends, angle = self.edge_terms[edges], pairs[edges].T, self.graph.angle[edges]
            if not len(terms) and not (is_padded and edges is not None):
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
        kernel = ClosedForm(
            self.doubled_angles,
            layout,
            tuple(groups),
            request.rotations(chosen),
            column(states.bias[chosen]),
            Split(column(snapped(transverse.real)), column(snapped(transverse.imag))),
            self.field_angle[chosen] if self.field_angle.any() else None,
            None if is_sum else term_class[request.observed],
            sums_first=bool(is_sum and not request.mixes_per_qubit and (axes == axes[:1]).all()),
        )
        count = max(len(request.terms), len(request.circuit.terms))
        return padding.padded(kernel, count, request.qubit_count) if is_padded else kernel
