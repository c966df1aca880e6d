"""The sparse layout: product trees over each neighbourhood and over each edge's common neighbours."""

from collections.abc import Iterator

import numpy as np

from jaxqaoa._methods.closed_form.layout import Graph, Lookups, Phases
from jaxqaoa._methods.closed_form.triangles import Corners
from jaxqaoa._numerics.arrays import Table, materialize, pytree, static, take
from jaxqaoa._numerics.indexing import classify
from jaxqaoa._numerics.products import ProductTree, multiply_each, plan_products, trim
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
    common_factors: Factors
    common_neighbours: ProductTree
    # Whether gradients come from a reverse pass, as they do with an angle a term.
    reversibly: bool = static()

    def products(self, phases: Phases, lookups: list[tuple[Table, ...]]) -> list[tuple[Split, ...]]:
        sine, cosine, _ = phases
        factors = Split(cosine)
        if (biased := self.neighbour_factors) is not None:
            factors = materialize(
                Split(take(cosine, biased.angles[0]), biased.bias * take(sine, biased.angles[0]))
            )
        table = self.neighbours.tabulate(factors, self.reversibly)
        products = iter(
            multiply_each(table, [rows for indices in lookups for rows in indices[:4]], self.reversibly)
        )
        results = []
        for indices in lookups:
            found = tuple(next(products) for _ in indices[:4])
            if len(indices) > 2:
                plus, minus = self._over_common_neighbours(phases, indices[4])
                found = (*found[:2], found[2] * found[3] * plus, found[2] * found[3].conj() * minus)
            results.append(found)
        return results

    def _over_common_neighbours(self, phases: Phases, rows: Table) -> Iterator[Split]:
        # A polynomial cosine costs less than the four gathers of angle addition.
        from_u, from_v = map(phases.angles, self.common_factors.angles)
        for sine, cosine in (sincos(from_u + from_v), sincos(from_u - from_v)):
            factors = materialize(Split(cosine, self.common_factors.bias * sine))
            yield multiply_each(
                self.common_neighbours.tabulate(factors, self.reversibly), [rows], self.reversibly
            )[0]

    @property
    def rows(self) -> int:
        """Table rows a point."""
        common = self.common_factors.rows + self.common_neighbours.rows
        own = self.neighbour_factors.rows if self.neighbour_factors else 0
        return own + self.neighbours.rows + 2 * common


def plan_sparse(graph: Graph, corners: Corners, reversibly: bool) -> tuple[SparseLayout, list[Lookups]]:
    owner, neighbour = graph.pairs.ravel(), graph.pairs[:, ::-1].ravel()
    half_angle = np.repeat(graph.angle, 2)
    neighbour_factors, factor, factor_count = None, half_angle, graph.angle_count
    if graph.bias.any():
        neighbour_factors, factor = Factors.of(graph.bias[neighbour], half_angle)
        factor_count = neighbour_factors.rows

    edges = graph.observed_edges
    in_triangle = np.bincount(corners.edge, minlength=len(graph.pairs))[edges] > 0
    open_edges, closed_edges = edges[~in_triangle], edges[in_triangle]
    closed_index = np.full(len(graph.pairs), -1, np.int32)
    closed_index[closed_edges] = np.arange(len(closed_edges))
    corners = Corners(*(values[closed_index[corners.edge] >= 0] for values in corners))
    corner_edge = closed_index[corners.edge]

    # Each query leaves out its own half-edge, and the last two blocks the common neighbours as well.
    blocks = [2 * part + side for part in (open_edges, closed_edges, closed_edges) for side in (0, 1)]
    halves, stops = np.concatenate(blocks), np.cumsum([len(block) for block in blocks]).tolist()
    omitting = np.concatenate(
        [np.arange(len(halves), dtype=np.int32), stops[3] + corner_edge, stops[4] + corner_edge]
    )
    neighbours, rows = plan_products(
        owner,
        factor,
        group_count=len(graph.bias),
        factor_count=factor_count,
        query_group=np.concatenate([owner[halves], graph.observed_qubits]).astype(np.int32),
        omitted=(omitting, np.concatenate([halves.astype(np.int32), corners.from_u, corners.from_v])),
    )
    found = [trim(block) for block in np.split(rows, stops, axis=1)]

    common_factors, factor = Factors.of(
        graph.bias[neighbour[corners.from_u]], half_angle[corners.from_u], half_angle[corners.from_v]
    )
    common_neighbours, rows = plan_products(
        corner_edge,
        factor,
        group_count=len(closed_edges),
        factor_count=common_factors.rows,
        query_group=np.arange(len(closed_edges)),
    )
    return SparseLayout(neighbour_factors, neighbours, common_factors, common_neighbours, reversibly), [
        Lookups(None, (found[6],)),
        Lookups(open_edges, (found[0], found[1])),
        Lookups(closed_edges, (*found[2:6], trim(rows))),
    ]
