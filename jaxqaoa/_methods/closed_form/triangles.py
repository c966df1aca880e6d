"""Lists the triangles of a graph."""

from typing import NamedTuple

import numpy as np

from jaxqaoa._numerics.indexing import offsets, ranks_in_runs

_WEDGES_A_BLOCK = 2**20


class Corners(NamedTuple):
    """One entry for each edge `(u, v)` and common neighbour `g`.

    Half-edge `2e + s` is edge `e` as seen from its end `s`.
    """

    edge: np.ndarray
    from_u: np.ndarray
    from_v: np.ndarray


def orient(pairs: np.ndarray, count: int) -> np.ndarray:
    """Puts the end of lower degree first, which bounds the search for triangles by `O(m^1.5)`."""
    rank = np.argsort(np.argsort(np.bincount(pairs.ravel(), minlength=count), kind="stable"))
    return np.where((rank[pairs[:, 0]] < rank[pairs[:, 1]])[:, None], pairs, pairs[:, ::-1])


def find_corners(pairs: np.ndarray, count: int, most_triangles: float) -> Corners | None:
    """The corners of an oriented graph, sorted by edge; None as soon as there are too many."""
    keys = pairs[:, 0] * count + pairs[:, 1]
    order = np.argsort(keys).astype(np.int32)
    keys, heads = keys[order], pairs[order, 1]
    out_degree = np.bincount(pairs[:, 0], minlength=count)
    starts, wedges = offsets(out_degree), offsets(out_degree[heads])
    found, total, first = [np.zeros((3, 0), np.int32)], 0, 0
    while first < len(keys):
        # A triangle is a→b, b→c and a→c.
        stop = min(len(keys), int(np.searchsorted(wedges, wedges[first] + _WEDGES_A_BLOCK)))
        fan = out_degree[heads[first:stop]]
        ab = np.repeat(np.arange(first, stop), fan)
        bc = starts[heads[ab]] + ranks_in_runs(fan)
        wanted = keys[ab] - heads[ab] + heads[bc]
        ac = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        closed = keys[ac] == wanted
        found.append(order[np.stack([ab[closed], bc[closed], ac[closed]])])
        total, first = total + found[-1].shape[1], stop
        if total > most_triangles:
            return None
    ab, bc, ac = np.concatenate(found, axis=1)
    edge = np.concatenate([ab, bc, ac])
    from_u = np.concatenate([2 * ac, 2 * ab + 1, 2 * ab])
    from_v = np.concatenate([2 * bc, 2 * ac + 1, 2 * bc + 1])
    by_edge = np.argsort(edge, kind="stable")
    return Corners(edge[by_edge], from_u[by_edge], from_v[by_edge])
