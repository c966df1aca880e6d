"""The objects in which Ng, Koh and Koh state their results for the Grover mixer."""

from __future__ import annotations

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import check_angles
from jaxqaoa._ansatz.circuit import circuit_of
from jaxqaoa._ansatz.grover import GroverMixer
from jaxqaoa._ansatz.state import ProductState
from jaxqaoa._errors import TooLargeError
from jaxqaoa._evaluation.choose import choose
from jaxqaoa._evaluation.planned import Planned
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics import memory
from jaxqaoa._numerics.arrays import float_type, on_device
from jaxqaoa._numerics.devices import target_named
from jaxqaoa._problem.cost import hypergraph_of
from jaxqaoa._problem.even_basis import even_basis, term_components
from jaxqaoa._problem.problem import Problem, require_problem

_MOST_SUBSETS_LOG2 = 26
_MOST_COUNTED_TERMS = 5000


class StructuralFactors(NamedTuple):
    """The result of `structural_factors`.

    Args:
        T: The factor `T`, of shape `(*batch,)`.
        T_e: The factors `T^e`, of shape `(*batch, m)`.
        T_bar: The sum `Σ w_e T^e`, of shape `(*batch,)`.

    >>> jq.structural_factors(jq.maxcut(nx.cycle_graph(3)), np.zeros((5, 3))).T_e.shape
    (5, 3)
    """

    T: jax.Array
    T_e: jax.Array
    T_bar: jax.Array


def structural_factors(
    problem: Problem, theta: ArrayLike, initial_state: ProductState | None = None
) -> StructuralFactors:
    """Computes `T = <Ω|exp(i Σ θ_e Z_e)|Ω>` and `T^e = <Ω|Z_e exp(i Σ θ_f Z_f)|Ω>`.

    Args:
        problem: The problem that gives the terms.
        theta: An array of shape `(*batch, m)`. If all terms share one γ, it is `γ * problem.phase_weights`.
        initial_state: The product state `|Ω>`. The default is the uniform superposition, for which `T` is the
            paper's `L`.

    Returns:
        The factors, as complex arrays.

    >>> factors = jq.structural_factors(jq.maxcut(nx.cycle_graph(3)), np.full(3, np.pi / 2))
    >>> round(float(factors.T.imag), 9)
    -1.0
    """
    require_problem(problem)
    _checks.instance("initial_state", initial_state, ProductState | None, "a ProductState or None")
    ansatz = GroverMixer(1, True, initial_state)
    angles = check_angles({"theta": theta}, {"theta": problem.weights.shape}, "the argument")["theta"]
    if not len(problem.weights):
        ones = jnp.ones(angles.shape[:-1], float_type()) + 0j
        return StructuralFactors(ones, jnp.zeros(angles.shape, ones.dtype), 0 * ones)
    request = Request.of(
        circuit_of(problem, ansatz), "structure", memory.parse_limit(None), target_named(None)
    )
    runner = Planned(choose(request, None), request).own.runner
    found = on_device(
        runner.vectors({"gamma": angles[..., None, :], "beta": np.zeros(1)}, 1 + angles.shape[-1])
    )
    values, per_term = found[..., 0], found[..., 1:]
    return StructuralFactors(values, per_term, (per_term * problem.weights).sum(axis=-1))


def even_subhypergraph_basis(problem: Problem) -> sparse.csr_array:
    """Finds a basis of the even subhypergraphs, over GF(2).

    An even subhypergraph is a set of terms in which every variable occurs an even number of times.

    Args:
        problem: The problem. If its terms form a graph, the basis spans the cycle space.

    Returns:
        A matrix with one row per basis element, and one column for each of `problem.terms`.

    >>> jq.even_subhypergraph_basis(jq.maxcut(nx.cycle_graph(4))).toarray().tolist()
    [[1, 1, 1, 1]]
    """
    require_problem(problem)
    terms = hypergraph_of(problem)
    component, bounds = term_components(terms)
    memory.require_room(
        "the basis", bounds[component].sum() / 4, memory.host_memory() / 2, "take a smaller problem"
    )
    basis = even_basis(terms)
    first_rows = (np.cumsum(basis.dimensions) - basis.dimensions).tolist()
    rows, columns = [], []
    for term, (own, mask) in enumerate(zip(basis.component.tolist(), basis.masks)):
        while mask:
            rows.append(first_rows[own] + mask.bit_length() - 1)
            columns.append(term)
            mask ^= 1 << mask.bit_length() - 1
    return sparse.csr_array(
        (np.ones(len(rows), np.int8), (rows, columns)), (basis.dimensions.sum(), len(terms))
    )


def _weight_counts(masks: list[int], dimension: int) -> list[int]:
    """How many subsets `s` of `dimension` bits meet exactly `k` of the masks an odd number of times."""
    # For every subset, one Walsh-Hadamard transform gives the masks that it meets evenly minus those that it
    # meets oddly.
    balance = np.bincount(masks, minlength=2**dimension).astype(np.int16)
    for bit in range(dimension):
        low, high = balance.reshape(-1, 2, 2**bit).swapaxes(0, 1)
        low[:], high[:] = low + high, low - high
    blocks = np.split((len(masks) - balance) // 2, max(1, len(balance) >> 20))
    return np.sum([np.bincount(block, minlength=len(masks) + 1) for block in blocks], axis=0).tolist()


def _dual_counts(cut_counts: list[int]) -> list[int]:
    """MacWilliams' identity, by the recurrence of Krawtchouk's polynomials."""
    length, totals = len(cut_counts) - 1, [0] * len(cut_counts)
    for weight, count in enumerate(cut_counts):
        previous, current = 0, 1
        for k in range(length + 1 if count else 0):
            totals[k] += count * current
            previous, current = (
                current,
                ((length - 2 * weight) * current - (length - k + 1) * previous) // (k + 1),
            )
    return [total // sum(cut_counts) for total in totals]


def even_subhypergraph_counts(problem: Problem) -> list[int]:
    """Counts the even subhypergraphs that have `k` terms, exactly.

    Args:
        problem: The problem. Each connected component must have at most 26 independent cycles, or at most 26
            variables.

    Returns:
        `N_G(k)` for `k = 0 … m`.

    >>> jq.even_subhypergraph_counts(jq.maxcut(nx.complete_graph(4)))
    [1, 0, 0, 4, 3, 0, 0]
    """
    require_problem(problem)
    terms = hypergraph_of(problem)
    component, bounds = term_components(terms)
    sizes = np.bincount(terms.components(), minlength=len(bounds))

    def require_countable(dimensions: np.ndarray) -> None:
        if (least := np.minimum(dimensions, sizes).max(initial=0)) > _MOST_SUBSETS_LOG2:
            raise TooLargeError(
                f"counting would visit 2^{least} subsets, and the limit is 2^{_MOST_SUBSETS_LOG2}"
            )

    require_countable(bounds)
    basis, total = even_basis(terms), np.ones(1, object)
    require_countable(basis.dimensions)
    on_cycles = [term for term, mask in enumerate(basis.masks) if mask]
    if len(on_cycles) > _MOST_COUNTED_TERMS:
        raise TooLargeError(
            f"{len(on_cycles):,} terms lie on cycles, and counting is limited to {_MOST_COUNTED_TERMS:,}"
        )
    for own in np.flatnonzero(basis.dimensions):
        members = [term for term in on_cycles if component[term] == own]
        if basis.dimensions[own] <= sizes[own]:
            counts = _weight_counts([basis.masks[term] for term in members], basis.dimensions[own])
        else:
            part = terms.select(np.array(members))
            spins, local = np.unique(part.qubits, return_inverse=True)
            counts = _dual_counts(
                _weight_counts(np.bincount(part.owners, 2.0**local).astype(int).tolist(), len(spins))
            )
        total = np.convolve(total, np.array(counts, object))
    return total.tolist() + [0] * (len(terms) + 1 - len(total))
