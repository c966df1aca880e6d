"""What the sparse and the dense layout have in common.

A layout turns `cos 2θ` and `sin 2θ` into the products of `φ_g(t) = cos 2t + i z_g sin 2t` that a term needs:

| term | products |
|---|---|
| field on `u` | `Π_g φ_g(θ_ug)` |
| edge with no common neighbour | `L_u = Π_{g≠v} φ_g(θ_ug)` and `L_v` |
| any edge | `L_u`, `L_v`, and `P± = Π_{g≠u,v} φ_g(θ_ug ± θ_vg)` |
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax
import numpy as np

from jaxqaoa._numerics.arrays import Table
from jaxqaoa._numerics.split import Split


class Graph(NamedTuple):
    """Edges with their angle classes, each qubit's `z`, and the edges and qubits that are observed."""

    pairs: np.ndarray
    angle: np.ndarray
    angle_count: int
    bias: np.ndarray
    observed_edges: np.ndarray
    observed_qubits: np.ndarray


class Lookups(NamedTuple):
    """Where a layout finds the products of some observed edges, or of the observed qubits (`edges=None`)."""

    edges: np.ndarray | None
    indices: tuple[np.ndarray, ...]


class Phases(NamedTuple):
    """`sin 2θ` and `cos 2θ` of every angle class, and `2θ` of any list of classes."""

    sine: jax.Array
    cosine: jax.Array
    angles: Callable[[Table], jax.Array]
    # Whether a reverse pass follows, and no other derivative.
    reversibly: bool


class Layout(Protocol):
    def products(self, phases: Phases, lookups: list[tuple[Table, ...]]) -> list[tuple[Split, ...]]: ...
