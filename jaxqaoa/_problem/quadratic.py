"""Ising models and QUBOs."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import scipy
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._errors import InputError
from jaxqaoa._problem.hypergraph import terms_over_bits
from jaxqaoa._problem.labels import in_order, labels_of, numbering_notes, square_in_order, variables_of
from jaxqaoa._problem.matrices import square_entries
from jaxqaoa._problem.problem import Problem, assemble, index_labels, read_terms, read_weights


def diagonal(qubits: np.ndarray) -> np.ndarray:
    """The pairs `(u, u)`, which over bits are linear terms."""
    return np.stack([qubits, qubits], axis=1)


def over_bits(
    labels: Sequence[Hashable],
    pairs: np.ndarray,
    values: np.ndarray,
    sense: str = "min",
    offset: float = 0.0,
    notes: Iterable[str] = (),
) -> Problem:
    """`offset + Σ value x_u x_v`."""
    terms, weights, constant = terms_over_bits(len(labels), pairs, values)
    return assemble(labels, terms, weights, sense, _checks.real("offset", offset) + constant, notes)


def _read_pairs(name: str, mapping: Mapping, vartype: str) -> tuple[list, np.ndarray]:
    keys, values = read_terms(name, mapping, vartype)
    for key in keys:
        if len(key) != 2:
            raise InputError(f"keys of {name} must be pairs of labels, got {key!r}")
    return keys, values


def _beside_array(
    named: list[Hashable], size: int, labels: list[Hashable] | None, notes: list[str]
) -> tuple[Sequence[Hashable], Sequence[Hashable]]:
    """What each position of the array is called, and the variables. A mapping beside it has `named`."""
    known = set(labels or ())
    if named and known.issuperset(named):
        names = variables_of("h and J", labels, size)
        return names, range(size) if known == set(range(size)) else names
    if foreign := [label for label in named if label not in range(size)]:
        stranger = next((label for label in named if label not in known), None) if known else foreign[0]
        expected = f"among {_checks.brief(labels)}" if known else f"0 to {size - 1}"
        raise InputError(f"beside an array, labels in h and J must be {expected}, got {stranger!r}")
    notes += numbering_notes(labels)
    return range(size), range(size)


def ising(
    h: Mapping[Any, float] | ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix | None,
    J: Mapping[Any, float] | ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix | None,
    offset: float = 0,
) -> Problem:
    """Makes an Ising problem, with the cost `offset + Σ h_u Z_u + Σ J_uv Z_u Z_v`.

    Zeros in arrays make no terms. Assignments are bits, including those that `decode` gives. The bit 0 is
    `Z = +1`, and the bit 1 is `Z = -1`. pandas series and frames are matched by label. If neither argument is
    a mapping, variable `k` is column `k` of `J`.

    Args:
        h: The fields, as a mapping from labels, an array, or None.
        J: The couplings, as a mapping from pairs of labels, a dense or sparse array, or None. An array means
            `zᵀJz`, so the entries on both sides of the diagonal count.
        offset: The constant term of the cost.

    Returns:
        A problem whose cost is minimised.

    >>> float(jq.ising({"a": 1.0}, {("a", "b"): -2.0}).cost([1, 1]))
    -3.0
    """
    h, J = ({} if part is None else part for part in (h, J))
    notes: list[str] = []
    size, (J, labels) = None, square_in_order("J", J, notes)
    if isinstance(J, Mapping):
        pairs, couplings = _read_pairs("J", J, "SPIN")
    else:
        size, indices, couplings = square_entries("J", J)
        h, pairs = in_order("h", h, "J", labels, notes), indices.tolist()
    sites: list
    if isinstance(h, Mapping):
        sites, fields = [(site,) for site in h], read_weights("in h, the field of", h, list(h.values()))
    else:
        if scipy.sparse.issparse(h):
            full = scipy.sparse.coo_array(h).toarray()
            h = full.ravel() if 1 in full.shape else full
        dense, labels = _checks.real_array("h", h), labels or labels_of(h)
        if dense.ndim != 1 or size not in (None, len(dense)):
            raise InputError(f"h must have shape ({'n' if size is None else size},), got {dense.shape}")
        size, sites, fields = len(dense), np.argwhere(dense).tolist(), dense[dense != 0]
    variables = None
    if size is not None:
        mapped = sites if isinstance(h, Mapping) else pairs if isinstance(J, Mapping) else []
        names, variables = _beside_array([label for key in mapped for label in key], size, labels, notes)
        if names is labels:
            sites, pairs = (
                keys if keys is mapped else [tuple(names[k] for k in key) for key in keys]
                for keys in (sites, pairs)
            )
    weights = np.concatenate([fields, couplings])
    return assemble(*index_labels(sites + pairs, variables), weights, "min", offset, notes)


def qubo(
    Q: Mapping[Any, float] | ArrayLike | scipy.sparse.sparray | scipy.sparse.spmatrix, offset: float = 0
) -> Problem:
    """Makes a QUBO problem, with the cost `offset + xᵀQx`.

    Args:
        Q: A mapping from pairs of labels to numbers, or a dense or sparse array. The rows of a pandas frame
            are matched to its columns by label, and variable `k` is column `k`.
        offset: The constant term of the cost.

    Returns:
        A problem whose cost is minimised.

    >>> float(jq.qubo([[1, -2], [-2, 1]]).cost([1, 1]))
    -2.0
    """
    if isinstance(Q, Mapping):
        keys, values = _read_pairs("Q", Q, "BINARY")
        labels, terms = index_labels(keys)
        return over_bits(labels, terms.qubits.reshape(-1, 2), values, offset=offset)
    notes: list[str] = []
    Q, columns = square_in_order("Q", Q, notes)
    size, pairs, values = square_entries("Q", Q)
    return over_bits(range(size), pairs, values, offset=offset, notes=notes + numbering_notes(columns))
