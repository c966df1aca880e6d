"""The sparse layout: product trees over each neighbourhood and over each edge's common neighbours."""

from collections.abc import Iterator

import numpy as np

from jaxqaoa._methods.closed_form.layout import Graph, Lookups, Phases
from jaxqaoa._methods.closed_form.leave_one_out import LeaveOneOut, plan_leave_one_out
from jaxqaoa._methods.closed_form.triangles import Corners
from jaxqaoa._methods.products import ProductTree, multiply_each, plan_products, trim
from jaxqaoa._numerics.arrays import Table, materialize, pytree, take
from jaxqaoa._numerics.indexing import classify
from jaxqaoa._numerics.split import Split, column
from jaxqaoa._numerics.trig import sincos


@pytree
class Factors:
    """The distinct `φ_g` of one angle or of two: their angle classes, and `z_g`. Row 0 is one."""

    angles: tuple[Table, ...]
    bias: Table

    @classmethod
    def of(cls, bias: np.ndarray, *angles: np.ndarray) -> tuple["Factors", np.ndarray]:
        bias, *columns = (np.concatenate([np.zeros(1, x.dtype), x]) for x in (bias, *angles))
        labels, first = classify(*columns, *([bias] if bias.any() else []))
        return cls(tuple(angle[first] for angle in columns), column(bias[first])), labels[1:]

    @property
    def rows(self) -> int:
        return len(self.angles[0])


@pytree
class SparseLayout:
    # None from an unbiased state, where the factors are the cosines themselves.
    neighbour_factors: Factors | None
    neighbours: ProductTree
    # With one angle per term, no two terms share a class, and gradients come from a reverse pass.
    # The products that leave out at most one neighbour then come from here, not from the tree.
    other_neighbours: LeaveOneOut | None
    common_factors: Factors
    common_neighbours: ProductTree

    def products(self, phases: Phases, lookups: list[tuple[Table, ...]]) -> list[tuple[Split, ...]]:
        sine, cosine, _, reversibly = phases
        factors = Split(cosine)
        if (biased := self.neighbour_factors) is not None:
            factors = materialize(
                Split(take(cosine, biased.angles[0]), biased.bias * take(sine, biased.angles[0]))
            )
        table = self.neighbours.tabulate(factors, reversibly)
        wanted = [rows for indices in lookups for rows in indices[:2]]
        if self.other_neighbours is None:
            products = iter(multiply_each(table, wanted, reversibly))
        else:
            products = iter(self.other_neighbours.products(factors, wanted, reversibly))
        results = []
        for indices in lookups:
            found = tuple(next(products) for _ in indices[:2])
            if len(indices) > 2:
                only_u, only_v = multiply_each(table, list(indices[2:4]), reversibly)
                plus, minus = self._over_common_neighbours(phases, indices[4])
                found += (only_u * only_v * plus, only_u * only_v.conj() * minus)
            results.append(found)
        return results

    def _over_common_neighbours(self, phases: Phases, rows: Table) -> Iterator[Split]:
        # A polynomial cosine costs less than the four gathers of angle addition.
        from_u, from_v = map(phases.angles, self.common_factors.angles)
        for sine, cosine in (sincos(from_u + from_v), sincos(from_u - from_v)):
            factors = materialize(Split(cosine, self.common_factors.bias * sine))
            table = self.common_neighbours.tabulate(factors, phases.reversibly)
            yield multiply_each(table, [rows], phases.reversibly)[0]

    @property
    def rows(self) -> int:
        """The rows of its tables per point."""
        common = self.common_factors.rows + self.common_neighbours.rows
        own = (self.neighbour_factors, self.neighbours, self.other_neighbours)
        return sum(part.rows for part in own if part is not None) + 2 * common


def _split_edges(graph: Graph, corners: Corners) -> tuple[np.ndarray, np.ndarray, Corners]:
    """The observed edges outside and inside triangles, and the latter's corners, numbered by them."""
    edges = graph.observed_edges
    in_triangle = np.bincount(corners.edge, minlength=len(graph.pairs))[edges] > 0
    closed_index = np.full(len(graph.pairs), -1, np.int32)
    closed_index[edges[in_triangle]] = np.arange(in_triangle.sum())
    corners = corners._replace(edge=closed_index[corners.edge])
    return edges[~in_triangle], edges[in_triangle], Corners(*(x[corners.edge >= 0] for x in corners))


def plan_sparse(graph: Graph, corners: Corners, multi_angle: bool) -> tuple[SparseLayout, list[Lookups]]:
    owner, neighbour = graph.pairs.ravel(), graph.pairs[:, ::-1].ravel()
    half_angle = np.repeat(graph.angle, 2)
    neighbour_factors, factor, factor_count = None, half_angle, graph.angle_count
    if graph.bias.any():
        neighbour_factors, factor = Factors.of(graph.bias[neighbour], half_angle)
        factor_count = neighbour_factors.rows
    open_edges, closed_edges, corners = _split_edges(graph, corners)

    def plan_tree(halves: np.ndarray, qubits: np.ndarray) -> tuple[ProductTree, list[np.ndarray]]:
        """Lookups for each end of the closed edges without the common neighbours, then for the rest."""
        closed = len(closed_edges)
        halves = np.concatenate([2 * closed_edges, 2 * closed_edges + 1, halves]).astype(np.int32)
        queries = [np.arange(len(halves), dtype=np.int32), corners.edge, closed + corners.edge]
        tree, rows = plan_products(
            owner,
            factor,
            group_count=len(graph.bias),
            factor_count=factor_count,
            query_group=np.concatenate([owner[halves], qubits]).astype(np.int32),
            omitted=(np.concatenate(queries), np.concatenate([halves, corners.from_u, corners.from_v])),
        )
        return tree, np.split(rows, [closed, 2 * closed], axis=1)

    # Each end of an edge leaves out its own half-edge, and a field leaves out nothing.
    blocks = [2 * edges + side for edges in (open_edges, closed_edges) for side in (0, 1)]
    halves, fields = np.concatenate(blocks), graph.observed_qubits
    stops = np.cumsum([len(block) for block in (*blocks, fields)])
    if multi_angle:
        neighbours, (only_u, only_v, _) = plan_tree(halves[:0], fields[:0])
        unobserved = np.delete(np.arange(len(owner)), halves)
        other_neighbours, rows = plan_leave_one_out(
            np.concatenate([owner[halves], fields, owner[unobserved]]),
            np.concatenate([factor[halves], np.zeros_like(fields), factor[unobserved]]),
        )
        found = np.split(rows, stops, axis=1)
    else:
        neighbours, (only_u, only_v, rows) = plan_tree(halves, fields)
        other_neighbours, found = None, [trim(block) for block in np.split(rows, stops, axis=1)]

    common_factors, common_factor = Factors.of(
        graph.bias[neighbour[corners.from_u]], half_angle[corners.from_u], half_angle[corners.from_v]
    )
    common_neighbours, rows = plan_products(
        corners.edge,
        common_factor,
        group_count=len(closed_edges),
        factor_count=common_factors.rows,
        query_group=np.arange(len(closed_edges)),
    )
    return SparseLayout(neighbour_factors, neighbours, other_neighbours, common_factors, common_neighbours), [
        Lookups(open_edges, (found[0], found[1])),
        Lookups(closed_edges, (found[2], found[3], trim(only_u), trim(only_v), trim(rows))),
        Lookups(None, (found[4],)),
    ]
