"""What a method is asked, and what it answers."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Protocol

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._ansatz.ansatz import Ansatz, GroverMixer
from jaxqaoa._ansatz.state import QubitStates
from jaxqaoa._numerics.arrays import Table, pytree, take, take_each
from jaxqaoa._numerics.indexing import classify
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem

Quantity = Literal["expectation", "correlations", "magnetizations", "distribution", "sample"]
# Each angle is `(depth, entries, lanes)`: one entry if it is shared, one lane a point.
Angles = dict[str, jax.Array]
TYPICAL_POINTS = 1000
# About five minutes of one core, for one point or for the set-up.
MAX_WORK = 3e11


class Kernel(Protocol):
    """A pytree of arrays that maps a tile of points to one quantity, without the offset.

    | quantity | result |
    |---|---|
    | expectation | `(lanes,)` |
    | correlations, magnetizations | `(observed, lanes)` |
    | distribution | `(levels, lanes)`, for the kernel's ascending `costs` |
    | sample | `(outcomes, lanes)`, for `Proposal.to_bits` |

    A kernel may add `reversibly(angles)`: the same values, by a rule that serves only reverse mode.
    """

    def __call__(self, angles: Angles) -> jax.Array: ...


class Unsuitable(Exception):
    """The method does not apply to this request. The message says why."""


class OutOfReach(Unsuitable):
    """The method applies, but the work is too large. The message gives the estimate."""


@dataclass(frozen=True)
class Proposal:
    """A method's offer. Work is counted in operations of about a nanosecond on one core."""

    build: Callable[[], Kernel]
    summary: str
    work: float
    point_bytes: float
    gradient_bytes: float
    table_bytes: float = 0
    setup_work: float = 0
    # With fewer, LLVM unrolls the loop over lanes instead of vectorising it.
    cpu_lanes: int = 16
    # The least non-zero probability that the kernel stores.
    smallest_share: float = 1.0
    to_bits: Callable[[np.ndarray, np.random.Generator], np.ndarray] | None = None

    @property
    def memory(self) -> float:
        return self.table_bytes + self.point_bytes

    @property
    def score(self) -> float:
        """The work of a typical run. A method may stop planning once it cannot beat a given `budget`."""
        return self.setup_work + TYPICAL_POINTS * self.work


def require_within(budget: float, score: float) -> None:
    if score > budget:
        raise OutOfReach("would take longer than the method chosen")


def power_of_two(exponent: float) -> float:
    return math.inf if exponent > 1000 else 2.0**exponent


@pytree
class TermAngles:
    """`θ = γ w'` for a list of terms. `rows` picks each term's γ, and is None where γ is shared."""

    weights: Table
    rows: Table | None

    def __call__(self, gamma: jax.Array) -> jax.Array:
        """`(entries, lanes)` to `(terms, lanes)`."""
        if not len(gamma):
            return jnp.zeros((len(self.weights), gamma.shape[1]), gamma.dtype)
        return self.weights[:, None] * (gamma if self.rows is None else take(gamma, self.rows))

    def at(self, terms: Table) -> "TermAngles":
        return take_each(self, terms)


@dataclass(frozen=True, eq=False)
class Request:
    """One quantity of one circuit. `terms` holds those in the phase and those that are `observed`."""

    quantity: Quantity
    ansatz: Ansatz
    terms: Hypergraph
    weights: np.ndarray
    phase_weights: np.ndarray
    gamma_rows: np.ndarray
    observed: np.ndarray
    memory_limit: int
    # Planning that several methods share.
    cache: dict[str, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, problem: Problem, ansatz: Ansatz, quantity: Quantity, memory_limit: int) -> "Request":
        terms, weights, phase = problem._hypergraph, problem.weights, problem.phase_weights
        rows = np.arange(len(terms))
        if quantity == "magnetizations":
            terms = Hypergraph.joined(terms, Hypergraph.singletons(terms.qubit_count))
            labels, first = terms.classes()
            terms, observed = terms.select(first), labels[len(rows) :]
            weights, phase, rows = (np.pad(x, (0, len(first) - len(x))) for x in (weights, phase, rows))
        else:
            observed = rows if quantity == "correlations" else np.flatnonzero(weights)
        whole = cls(quantity, ansatz, terms, weights, phase, rows, observed, memory_limit)
        return whole.restricted_to(np.union1d(observed, np.flatnonzero(phase)))

    def restricted_to(self, kept: np.ndarray) -> "Request":
        """The request on some of its terms, given in ascending order."""
        return dataclasses.replace(
            self,
            terms=self.terms.select(kept),
            weights=self.weights[kept],
            phase_weights=self.phase_weights[kept],
            gamma_rows=self.gamma_rows[kept],
            observed=np.searchsorted(kept, self.observed[np.isin(self.observed, kept)]),
        )

    @property
    def qubit_count(self) -> int:
        return self.terms.qubit_count

    @cached_property
    def states(self) -> QubitStates:
        return self.ansatz._states(self.qubit_count)

    @property
    def is_grover(self) -> bool:
        return isinstance(self.ansatz, GroverMixer)

    @property
    def mixes_per_qubit(self) -> bool:
        """Whether any mixer angle is given qubit by qubit."""
        return any(
            len(shape) > 1 for name, shape in self.ansatz._angle_shapes(0, 0).items() if name != "gamma"
        )

    def term_angles(self, terms: Any = slice(None), factor: float = 1.0) -> TermAngles:
        rows = self.gamma_rows[terms].astype(np.int32) if self.ansatz.multi_angle else None
        return TermAngles(factor * self.phase_weights[terms], rows)

    def angle_classes(self, factor: float = 1.0) -> tuple[np.ndarray, TermAngles]:
        """Groups the terms that always have equal θ. Class 0 is `θ = 0`."""
        weights, rows = np.append(0.0, self.phase_weights), np.append(0, self.gamma_rows).astype(np.int32)
        if not self.ansatz.multi_angle:
            labels, first = classify(weights)
            return labels[1:], TermAngles(factor * weights[first], None)
        labels, first = classify((rows + 1) * (weights != 0))
        return labels[1:], TermAngles(factor * weights[first], rows[first])

    def qubit_classes(self, *keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Groups the qubits that start alike, are mixed alike and agree in `keys`; as `classify`."""
        if self.mixes_per_qubit:
            return classify(np.arange(self.qubit_count))
        return classify(self.states.omega, self.states.lam, *self.ansatz._axes(self.qubit_count).T, *keys)

    def require(self, *, grover: bool, whole_distribution: bool = False) -> None:
        if grover != self.is_grover:
            raise Unsuitable(f"needs {'the Grover mixer' if grover else 'a product mixer'}")
        if self.quantity in ("distribution", "sample") and not whole_distribution:
            raise Unsuitable("gives expectations of terms, not the distribution of states")
