"""Dense and sparse matrices as lists of entries."""

from typing import Any

import numpy as np
import scipy

from jaxqaoa import _checks
from jaxqaoa._errors import InputError
from jaxqaoa._problem.limits import TERMS, VARIABLES, require_at_most


def _term_count(matrix: np.ndarray, adds_mirrors: bool) -> int:
    """Counts the terms without a copy, because a matrix of bytes grows a hundredfold as terms."""
    if (count := np.count_nonzero(matrix)) <= TERMS[0] or adds_mirrors:
        return int(count)
    triangles = [(np.count_nonzero(row[:k]), np.count_nonzero(row[k + 1 :])) for k, row in enumerate(matrix)]
    return int(np.sum(triangles, axis=0).max())


def require_square(name: str, matrix: Any) -> None:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be a square matrix, got shape {matrix.shape}")


def square_entries(name: str, matrix: Any, adds_mirrors: bool = True) -> tuple[int, np.ndarray, np.ndarray]:
    """The size of a square matrix, and its non-zero entries by rows: `(entries, 2)` indices, and values.

    Without `adds_mirrors`, an entry and its mirror count once towards the limit.
    """
    if not scipy.sparse.issparse(matrix):
        matrix = _checks.numeric_array(name, matrix.filled(0) if np.ma.isMaskedArray(matrix) else matrix)
    require_square(name, matrix)
    require_at_most(matrix.shape[0], *VARIABLES)
    if not scipy.sparse.issparse(matrix):
        require_at_most(_term_count(matrix, adds_mirrors), *TERMS)
        _checks.require_finite(name, matrix)
        places = np.nonzero(matrix)
        return len(matrix), np.stack(places, axis=1).astype(np.int64), matrix[places].astype(float)
    require_at_most(matrix.nnz // (2 - adds_mirrors), *TERMS)
    entries = scipy.sparse.coo_array(matrix, copy=True)
    entries.data = _checks.real_array(name, entries.data).copy()
    entries.sum_duplicates()
    entries.eliminate_zeros()
    return matrix.shape[0], np.stack(entries.coords, axis=1).astype(np.int64), entries.data


def adjacency_entries(name: str, matrix: Any) -> tuple[int, np.ndarray, np.ndarray]:
    """As `square_entries`, each edge once. The matrix is symmetric or holds one triangle."""
    size, pairs, values = square_entries(name, matrix, adds_mirrors=False)
    upper, lower = pairs[:, 0] < pairs[:, 1], pairs[:, 0] > pairs[:, 1]
    if not (upper.any() and lower.any()):
        return size, pairs, values
    stored = scipy.sparse.csr_array((values, pairs.T), shape=(size, size))
    rows, columns = (abs(stored - stored.T) > 1e-14 * abs(stored)).nonzero()
    if len(rows):
        u, v = rows[0], columns[0]
        raise InputError(
            f"{name} must be symmetric or triangular to be an adjacency matrix, but entry ({u}, {v}) is "
            f"{stored[u, v]} and entry ({v}, {u}) is {stored[v, u]}; to add both directions, pass A + A.T"
        )
    return size, pairs[~lower], values[~lower]
