"""The data of a problem. `Problem` adds what users build with it, of which penalties need only this."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._errors import InputError
from jaxqaoa._problem.constraints import Constraint, Row, RowMatrix, are_met
from jaxqaoa._problem.encoding import Encoded
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.labels import is_numbering, labels_of, positions
from jaxqaoa._problem.limits import TERMS, VARIABLES, require_at_most

AnyCost = TypeVar("AnyCost", bound="Cost")


class Slack(NamedTuple):
    """The bits from `first` on fill the room that a row leaves below its upper bound."""

    row: Row
    first: int


@dataclasses.dataclass(frozen=True, eq=False)
class Penalties:
    """What a penalised problem remembers of the problem as it was stated."""

    # The problem of the cost alone, without slack bits.
    before: Any
    rows: RowMatrix
    slack: Sequence[Slack]
    # A function that builds the same problem with the default weight. A problem from a file has none.
    with_default_weight: Callable[[], Any] | None
    # Whether it is sure that no infeasible state has a better cost than the best feasible one.
    keeps_optimum: bool = True
    warning: str | None = None

    @property
    def is_weak(self) -> bool:
        """Whether a larger weight is called for."""
        return not self.keeps_optimum and self.with_default_weight is not None


class Cost:
    variables: tuple[Hashable, ...]
    weights: np.ndarray
    phase_weights: np.ndarray
    offset: float
    sense: str
    notes: tuple[str, ...]
    # Where it was read from, for tables.
    name: str | None = None
    constraints: tuple[Constraint, ...] = ()
    _hypergraph: Hypergraph
    _rows: tuple[Row, ...] = ()
    _penalties: Penalties | None = None
    # The variables as they were stated, unless they are the bits.
    _encoding: tuple[Encoded, ...] | None = None

    def cost(self, bits: ArrayLike) -> np.ndarray:
        """Computes the cost `C` of assignments. A bit is `x = (1 - Z) / 2`.

        Args:
            bits: An array of shape `(..., n)`, whose last axis follows `variables`.

        Returns:
            One cost per assignment.
        """
        bits, count = self._checked(bits), len(self.variables)
        costs = np.empty(bits.shape[:-1])
        flat, incidence = bits.reshape(costs.size, count), self._hypergraph.incidence()
        block = max(1, 2**22 // max(1, len(self.weights)))
        for start in range(0, len(flat), block):
            parities = (incidence @ flat[start : start + block].T.astype(np.int32)) & 1
            costs.reshape(-1)[start : start + block] = self.offset + self.weights @ (1.0 - 2 * parities)
        return costs[()]

    def is_feasible(self, bits: ArrayLike) -> np.ndarray:
        """Tells whether assignments meet all constraints.

        Args:
            bits: An array of shape `(..., n)`, whose last axis follows `variables`.

        Returns:
            One truth value per assignment.
        """
        bits = self._checked(bits)
        return are_met(self._rows, bits.reshape(math.prod(bits.shape[:-1]), bits.shape[-1])).reshape(
            bits.shape[:-1]
        )[()]

    def _checked(self, bits: ArrayLike) -> np.ndarray:
        array, count = _checks.numeric_array("bits", bits), len(self.variables)
        labels = labels_of(bits)
        if labels and not is_numbering(labels) and (order := positions(labels, self.variables)):
            array = array[..., order]
        if array.shape[-1:] != (count,):
            raise InputError(f"bits must have shape (..., {count}), got {array.shape}")
        if not (valid := (array == 0) | (array == 1)).all():
            raise InputError(f"bits must be 0 or 1, got {array[~valid][0]}")
        return array


def hypergraph_of(problem: Cost) -> Hypergraph:
    """The problem's terms as indices of its variables."""
    return problem._hypergraph  # noqa: SLF001


def rows_of(problem: Cost) -> tuple[Row, ...]:
    """The problem's constraints in whole numbers, over indices of its variables."""
    return problem._rows  # noqa: SLF001


def penalties_of(problem: Cost) -> Penalties | None:
    """The constraints that have become part of the cost."""
    return problem._penalties  # noqa: SLF001


def encoding_of(problem: Cost) -> tuple[Encoded, ...] | None:
    return problem._encoding  # noqa: SLF001


def direction(sense: str) -> int:
    """+1 where larger costs are better, else -1."""
    return 1 if sense == "max" else -1


def assemble_as(
    kind: type[AnyCost],
    variables: Sequence[Hashable],
    terms: Hypergraph,
    weights: np.ndarray,
    sense: str,
    offset: float = 0.0,
    notes: Iterable[str] = (),
    phase_weights: np.ndarray | None = None,
) -> AnyCost:
    """A problem from index arrays, with equal terms merged and constants moved to the offset."""
    require_at_most(len(variables), *VARIABLES)
    require_at_most(len(terms), *TERMS)
    terms = terms.without_repeats()
    labels, first = terms.classes()
    varying = terms.orders[first] > 0
    cost = np.bincount(labels, weights, len(first))
    phase = cost if phase_weights is None else np.bincount(labels, phase_weights, len(first))
    problem = kind.__new__(kind)
    problem.__dict__.update(
        variables=tuple(variables),
        weights=_checks.real_array("the summed weights", cost[varying]),
        phase_weights=_checks.real_array("the summed phase weights", phase[varying]),
        offset=_checks.real(
            "the summed offset", _checks.real("offset", offset) + float(cost[~varying].sum())
        ),
        sense=_checks.choice("sense", sense, ("max", "min")),
        notes=tuple(notes),
        _hypergraph=terms if varying.sum() == len(terms) else terms.select(first[varying]),
    )
    return problem


def changed(problem: AnyCost, **changes: Any) -> AnyCost:
    copy = object.__new__(type(problem))
    copy.__dict__.update(problem.__dict__, **changes)
    copy.__dict__.pop("fingerprint", None)
    return copy


def without_offset(problem: AnyCost) -> AnyCost:
    """The problem without its offset, which would round the differences between costs away."""
    return changed(problem, offset=0.0)
