"""Linear constraints over bits."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import scipy

from jaxqaoa import _checks
from jaxqaoa._errors import InputError, InputTypeError
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._problem.units import common_unit, decimal_unit

_SECONDS_FOR_FEASIBILITY = 5
# A bound may be missed by this share of `Σ |c|`. That covers coefficients written with 11 digits.
_TOLERANCE = 1e-10
# A coefficient is at most this many times the unit. Coefficients without a unit are rounded to a far finer
# grid.
LARGEST_MULTIPLE, _GRID = 2**40, 2.0**-50
INFEASIBLE = "no state meets all the constraints"


class Row(NamedTuple):
    """`low <= Σ multiples × bits <= high` in whole numbers, with bounds that the sum can reach."""

    qubits: np.ndarray
    multiples: np.ndarray
    low: int
    high: int
    # If not, the multiples are of a fine grid, and the bounds include the tolerance.
    has_unit: bool = True

    @property
    def least(self) -> int:
        return int(np.minimum(self.multiples, 0).sum())

    @property
    def most(self) -> int:
        return int(np.maximum(self.multiples, 0).sum())

    @property
    def binds(self) -> bool:
        return self.low > self.least or self.high < self.most

    @property
    def is_cardinality(self) -> bool:
        return self.low == self.high and bool((self.multiples == 1).all())

    def holds(self, sums: np.ndarray) -> np.ndarray:
        return (sums >= self.low) & (sums <= self.high)


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """The linear constraint `low <= Σ c_u x_u <= high` over bits.

    To allow for rounding, a bound may be missed by `1e-10 Σ |c_u|`, but never by more than a thousandth of a
    common unit of the coefficients. Whole numbers are compared exactly.

    Args:
        coefficients: A mapping from labels to real numbers.
        low: The lower bound, if there is one.
        high: The upper bound, if there is one.
        name: The name of the constraint in messages.

    >>> budget = jq.Constraint({"a": 2.5, "b": 1.5}, high=3)
    >>> jq.Problem({("a", "b"): 1.0}).subject_to(budget).is_feasible([[1, 0], [1, 1]]).tolist()
    [True, False]
    """

    coefficients: Mapping[Any, float]
    low: float | None = None
    high: float | None = None
    name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        _checks.instance("coefficients", self.coefficients, Mapping, "a mapping from labels to numbers")
        numbers = {
            label: _checks.real(f"the coefficient of {label!r}", x) for label, x in self.coefficients.items()
        }
        object.__setattr__(self, "coefficients", MappingProxyType(numbers))
        for name, infinity in (("low", -math.inf), ("high", math.inf)):
            bound = getattr(self, name)
            object.__setattr__(
                self, name, None if bound is None or bound == infinity else _checks.real(name, bound)
            )
        if self.low is None and self.high is None:
            raise InputError("a Constraint needs low, high or both")
        if self._whole.low > self._whole.high:
            raise InputError(f"no state meets the constraint {self}")

    @cached_property
    def _whole(self) -> Row:
        values = np.array(list(self.coefficients.values()), float)
        is_whole = (values == np.rint(values)).all() and np.abs(values).sum() <= 2**53
        common = (
            (is_whole and float(np.gcd.reduce(values.astype(np.int64))))
            or common_unit(values, LARGEST_MULTIPLE)
            or decimal_unit(values, LARGEST_MULTIPLE)
        )
        unit = common or _GRID * np.abs(values).sum()
        multiples = np.rint(values / unit).astype(np.int64)
        low, high = int(np.minimum(multiples, 0).sum()), int(np.maximum(multiples, 0).sum())
        # Whole numbers have not been rounded.
        numbers = (*self.coefficients.values(), self.low or 0.0, self.high or 0.0)
        is_exact = all(x.is_integer() and abs(x) <= 2**53 for x in numbers)
        tolerance = 0 if is_exact and common else min(_TOLERANCE * (high - low), 1e-3 if common else math.inf)
        if self.low is not None:
            low = max(low, math.ceil(min(max(self.low / unit - tolerance, low), high + 1)))
        if self.high is not None:
            high = min(high, math.floor(max(min(self.high / unit + tolerance, high), low - 1)))
        return Row(np.arange(len(values)), multiples, low, high, bool(common))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Constraint) and self.__reduce__()[1] == other.__reduce__()[1]

    def __hash__(self) -> int:
        return hash((frozenset(self.coefficients.items()), self.low, self.high))

    def __reduce__(self) -> tuple[type, tuple, dict]:
        return Constraint, (dict(self.coefficients), self.low, self.high), {"name": self.name}

    def __repr__(self) -> str:
        named = "" if self.name is None else f", name={_checks.brief(self.name)}"
        return (
            f"Constraint({_checks.brief(dict(self.coefficients))}, low={self.low}, high={self.high}{named})"
        )


def exactly(k: int, variables: Iterable[Hashable]) -> Constraint:
    """Makes the constraint that exactly `k` of some bits are 1.

    Args:
        k: The number of bits that are 1.
        variables: The labels of the bits.

    Returns:
        A constraint that the XY mixer can keep.

    >>> jq.labs(3).subject_to(jq.exactly(2, range(3))).is_feasible([[1, 1, 0], [1, 0, 0]]).tolist()
    [True, False]
    """
    if isinstance(variables, str) or not isinstance(variables, Iterable):
        raise InputTypeError(f"variables must be a sequence of labels, got {_checks.brief(variables)}")
    labels, k = list(variables), _checks.integer("k", k, 0)
    if len(set(labels)) < len(labels):
        raise InputError(f"variables must be distinct, got {_checks.brief(labels)}")
    if k > len(labels):
        raise InputError(f"no state has exactly {k} of {len(labels)} bits set")
    return Constraint(dict.fromkeys(labels, 1), k, k)


def one_of(name: str, labels: Sequence[Hashable]) -> Constraint:
    return replace(exactly(1, labels), name=name)


def less_constants(bound: float, constants: Sequence[float]) -> float:
    """A bound after constants have moved to its side. What is left when they cancel is rounded to zero."""
    rest = math.fsum([bound, *(-x for x in constants)])
    return 0.0 if abs(rest) < 1e-15 * sum(map(abs, constants)) else rest


def without_unit(constraint: Constraint, need: str) -> str:
    return f"the coefficients of {constraint} have no common unit, which {need}"


def row_of(constraint: Constraint, qubit: Mapping[Hashable, int]) -> Row:
    _checks.instance("a constraint", constraint, Constraint, "a Constraint, such as jq.exactly(k, variables)")
    if foreign := [label for label in constraint.coefficients if label not in qubit]:
        raise InputError(
            f"a constraint must use the problem's variables, but it has {_checks.brief(foreign)}"
        )
    _, multiples, low, high, has_unit = constraint._whole  # noqa: SLF001
    qubits = np.array([qubit[label] for label in constraint.coefficients], np.int64)
    if (multiples <= 0).all():
        multiples, low, high = -multiples, -high, -low
    return Row(qubits[multiples != 0], multiples[multiples != 0], low, high, has_unit)


class RowMatrix(NamedTuple):
    """Many rows at once, over the first bits of a state."""

    multiples: scipy.sparse.csr_array
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, rows: Sequence[Row], count: int) -> RowMatrix:
        qubits, multiples, low, high, _ = zip(*rows)
        entries = np.concatenate(multiples), np.concatenate(qubits), offsets(np.array(list(map(len, qubits))))
        return cls(scipy.sparse.csr_array(entries, (len(rows), count)), np.array(low), np.array(high))

    def rows(self) -> list[Row]:
        parts = (
            np.split(x, self.multiples.indptr[1:-1]) for x in (self.multiples.indices, self.multiples.data)
        )
        return list(map(Row, *parts, self.low.tolist(), self.high.tolist()))

    def are_met(self, bits: np.ndarray) -> np.ndarray:
        """For bits `(states, n)`."""
        blocks = np.array_split(bits[:, : self.multiples.shape[1]], len(bits) * len(self.low) // 2**22 + 1)
        sums = ((self.multiples @ block.T.astype(np.int64)).T for block in blocks)
        return np.concatenate([((each >= self.low) & (each <= self.high)).all(axis=1) for each in sums])

    def feasible_state(self) -> np.ndarray | None:
        """Any feasible state, or None if the solver finds none in a few seconds. It raises if none exists."""
        count = self.multiples.shape[1]
        if self.are_met(zeros := np.zeros((1, count), np.int8))[0]:
            return zeros[0]
        from scipy import optimize

        # SciPy 1.14 takes only indices of 32 bits.
        indices = (x.astype(np.int32) for x in (self.multiples.indices, self.multiples.indptr))
        # The solver treats very large coefficients as infinite.
        scale = np.maximum(abs(self.multiples).max(axis=1).toarray().ravel() / 2**20, 1)
        values = self.multiples.data / np.repeat(scale, np.diff(self.multiples.indptr))
        matrix = scipy.sparse.csr_array((values, *indices), self.multiples.shape)
        found = optimize.milp(
            np.zeros(count),
            constraints=optimize.LinearConstraint(matrix, self.low / scale, self.high / scale),
            integrality=np.ones(count),
            bounds=optimize.Bounds(0, 1),
            options={"time_limit": _SECONDS_FOR_FEASIBILITY},
        )
        if found.status == 2:
            raise InputError(INFEASIBLE)
        bits = None if found.x is None else np.rint(found.x).astype(np.int8)
        return bits if bits is not None and self.are_met(bits[None])[0] else None


def are_met(rows: Sequence[Row], bits: np.ndarray) -> np.ndarray:
    """For bits `(states, n)`."""
    return RowMatrix.of(rows, bits.shape[1]).are_met(bits) if rows else np.ones(len(bits), bool)


def require_satisfiable(rows: Sequence[Row], count: int) -> None:
    """What the solver cannot settle in a few seconds is found out when the states are counted."""
    if rows and not (len(rows) == 1 and rows[0].is_cardinality):
        RowMatrix.of(rows, count).feasible_state()
