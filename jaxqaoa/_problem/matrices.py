"""Dense and sparse matrices as lists of entries."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxqaoa import _checks
from jaxqaoa._problem.limits import VARIABLES, require_at_most

MatrixLike: TypeAlias = "ArrayLike | sparse.sparray | sparse.spmatrix"


def square_entries(name: str, matrix: Any) -> tuple[int, np.ndarray, np.ndarray]:
    """The size of a square matrix, and its non-zero entries by rows: `(entries, 2)` indices, and values."""
    if not sparse.issparse(matrix):
        matrix = _checks.real_array(name, matrix)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be a square matrix, got shape {matrix.shape}")
    require_at_most(matrix.shape[0], *VARIABLES)
    entries = sparse.coo_array(matrix, copy=True)
    entries.data = _checks.real_array(name, entries.data).copy()
    entries.sum_duplicates()
    entries.eliminate_zeros()
    return matrix.shape[0], np.stack(entries.coords, axis=1).astype(np.int64), entries.data


def adjacency_entries(name: str, matrix: Any) -> tuple[int, np.ndarray, np.ndarray]:
    """As `square_entries`, each edge once. The matrix is symmetric or holds one triangle."""
    size, pairs, values = square_entries(name, matrix)
    upper, lower = pairs[:, 0] < pairs[:, 1], pairs[:, 0] > pairs[:, 1]
    if not (upper.any() and lower.any()):
        return size, pairs, values
    stored = sparse.csr_array((values, pairs.T), shape=(size, size))
    rows, columns = (abs(stored - stored.T) > 1e-14 * abs(stored)).nonzero()
    if len(rows):
        u, v = rows[0], columns[0]
        raise ValueError(
            f"{name} must be symmetric or triangular to be an adjacency matrix, but entry ({u}, {v}) is "
            f"{stored[u, v]} and entry ({v}, {u}) is {stored[v, u]}; to add both directions, pass A + A.T"
        )
    return size, pairs[~lower], values[~lower]
