"""The `Problem` class."""

import hashlib
import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._problem.constraints import Constraint, Row, are_met, require_satisfiable, row_of
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.limits import TERMS, VARIABLES, require_at_most

if TYPE_CHECKING:
    from jaxqaoa._problem.feasibility import Penalties

Term = tuple[Hashable, ...]


class Problem:
    """A cost `C = offset + Σ w_e Z_e` and the phase `A = Σ w'_e Z_e` that the circuit applies.

    `terms` and `phase` map tuples of labels to weights, and `()` is the constant. The same set twice
    adds up; a label twice in one tuple cancels. Without `phase`, `w' = w`.

    >>> problem = jq.Problem({("a", "b"): 1.0, ("b", "a"): 0.5, ("b",): -1.0, (): 2.0})
    >>> problem.terms, problem.weights.tolist(), float(problem.cost([0, 1]))
    ((('a', 'b'), ('b',)), [1.5, -1.0], 1.5)
    """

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
    _penalties: "Penalties | None" = None
    # Variables of the model that have only one value, and so no qubit.
    _fixed: Mapping[Hashable, float] = MappingProxyType({})

    def __init__(
        self,
        terms: Mapping[Any, float],
        *,
        phase: Mapping[Any, float] | None = None,
        sense: str = "max",
        variables: Iterable[Hashable] | None = None,
    ) -> None:
        keys, weights = read_terms("terms", terms)
        phase_weights = None
        if phase is not None:
            phase_keys, phase_weights = read_terms("phase", phase)
            weights, phase_weights = _side_by_side(weights, phase_weights)
            keys += phase_keys
        labels, hypergraph = index_labels(keys, variables)
        self.__dict__.update(
            assemble(labels, hypergraph, weights, sense, phase_weights=phase_weights).__dict__
        )

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        """The non-constant terms in order of first appearance, which is the order of per-term angles."""
        return tuple(tuple(self.variables[qubit] for qubit in term) for term in self._hypergraph.lists())

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 digest of the labels, terms, weights, offset, sense and constraints."""
        shape = (plain(self.variables), len(self.weights), self.offset + 0.0, self.sense)
        digest = hashlib.sha256(ascii(shape).encode())
        for indices in (self._hypergraph.starts, self._hypergraph.qubits):
            digest.update(indices.astype("<i8").tobytes())
        for weights in (self.weights, self.phase_weights):
            digest.update((weights + 0.0).astype("<f8").tobytes())
        for row in self._rows:
            digest.update(ascii((row.qubits.tolist(), row.multiples.tolist(), row.low, row.high)).encode())
        return digest.hexdigest()

    def cost(self, bits: ArrayLike) -> np.ndarray:
        """`C` for bit arrays `(..., n)`, with `x = (1 - Z) / 2`."""
        bits, count = self._checked(bits), len(self.variables)
        costs = np.empty(bits.shape[:-1])
        flat, incidence = bits.reshape(costs.size, count), self._hypergraph.incidence()
        block = max(1, 2**22 // max(1, len(self.weights)))
        for start in range(0, len(flat), block):
            parities = (incidence @ flat[start : start + block].T.astype(np.int32)) & 1
            costs.reshape(-1)[start : start + block] = self.offset + self.weights @ (1.0 - 2 * parities)
        return costs[()]

    def is_feasible(self, bits: ArrayLike) -> np.ndarray:
        """Whether bit arrays `(..., n)` meet all constraints."""
        bits = self._checked(bits)
        return are_met(self._rows, bits.reshape(math.prod(bits.shape[:-1]), bits.shape[-1])).reshape(
            bits.shape[:-1]
        )[()]

    def subject_to(self, *constraints: Constraint) -> "Problem":
        """The same cost on the feasible states only."""
        qubit = {label: index for index, label in enumerate(self.variables)}
        rows = self._rows + tuple(row_of(constraint, qubit) for constraint in constraints)
        require_satisfiable(rows, len(qubit))
        return changed(self, constraints=self.constraints + constraints, _rows=rows)

    def penalized(self, weight: float | None = None) -> "Problem":
        """A problem without constraints, in which a violation costs at least `weight`.

        By default that keeps the optima; `notes` says if a given `weight` does not, or may not. Slack bits,
        where needed, come after the variables. A penalty that would round the cost away is refused.
        """
        from jaxqaoa._problem.feasibility import warned
        from jaxqaoa._problem.penalties import penalized

        return warned(penalized(self, weight))

    def _checked(self, bits: ArrayLike) -> np.ndarray:
        array, count = _checks.numeric_array("bits", bits), len(self.variables)
        if array.shape[-1:] != (count,):
            raise ValueError(f"bits must have shape (..., {count}), got {array.shape}")
        if not (valid := (array == 0) | (array == 1)).all():
            raise ValueError(f"bits must be 0 or 1, got {array[~valid][0]}")
        return array

    def with_phase(self, other: "Problem") -> "Problem":
        """This cost, with the cost of `other` as its phase. Variables are matched by label."""
        require_problem(other, "other")
        qubit = {label: index for index, label in enumerate(self.variables)}
        if foreign := [label for label in other.variables if label not in qubit]:
            raise ValueError(f"other must use this problem's variables, but it has {_checks.brief(foreign)}")
        theirs = hypergraph_of(other)
        renamed = np.array([qubit[label] for label in other.variables], np.int64)[theirs.qubits]
        kept = np.flatnonzero((self.weights != 0) | (self.phase_weights == 0))
        terms = Hypergraph.joined(
            self._hypergraph.select(kept), Hypergraph(len(qubit), theirs.starts, renamed)
        )
        weights, phase_weights = _side_by_side(self.weights[kept], other.weights)
        phased = assemble(self.variables, terms, weights, self.sense, self.offset, self.notes, phase_weights)
        kept_too = {
            name: self.__dict__[name]
            for name in self.__dict__.keys() & {"name", "constraints", "_rows", "_penalties", "_fixed"}
        }
        return changed(phased, **kept_too)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"a Problem is immutable: cannot set {name!r}")

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self.weights.flags.writeable = self.phase_weights.flags.writeable = False

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"a Problem is immutable: cannot delete {name!r}")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Problem) and self.fingerprint == other.fingerprint

    def __hash__(self) -> int:
        return hash(self.fingerprint)

    def __repr__(self) -> str:
        phase = "" if np.array_equal(self.weights, self.phase_weights) else ", own phase"
        bound = f", {len(self.constraints)} constraint(s)" * bool(self.constraints)
        return (
            f"Problem({len(self.variables)} variables, {len(self.weights)} terms{bound}, {self.sense}{phase})"
        )


def hypergraph_of(problem: Problem) -> Hypergraph:
    """The problem's terms as indices of its variables."""
    return problem._hypergraph  # noqa: SLF001


def rows_of(problem: Problem) -> tuple[Row, ...]:
    """The problem's constraints in whole numbers, over indices of its variables."""
    return problem._rows  # noqa: SLF001


def penalties_of(problem: Problem) -> "Penalties | None":
    """The constraints that have become part of the cost."""
    return problem._penalties  # noqa: SLF001


def fixed_of(problem: Problem) -> dict[Hashable, float]:
    return dict(problem._fixed)  # noqa: SLF001


def require_problem(value: object, name: str = "problem") -> None:
    _checks.instance(name, value, Problem, "a Problem, such as jq.maxcut(graph) or jq.read(path)")


def direction(sense: str) -> int:
    """+1 where larger costs are better, else -1."""
    return 1 if sense == "max" else -1


def plain(label: Any) -> Any:
    """The label with NumPy scalars as Python's own."""
    if isinstance(label, tuple):
        return tuple(map(plain, label))
    return label.item() if isinstance(label, np.generic) else label


def _side_by_side(cost: np.ndarray, phase: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Both weight arrays over the cost's terms followed by the phase's."""
    return np.pad(cost, (0, len(phase))), np.pad(phase, (len(cost), 0))


def read_weights(name: str, keys: Iterable[Any], values: Sequence[Any]) -> np.ndarray:
    """`values` as floats; an error names the key of the first bad one."""
    try:
        weights = _checks.real_array(name, values)
        if weights.ndim == 1:
            return weights
    except (TypeError, ValueError):
        pass
    return np.array([_checks.real(f"{name} {key!r}", value) for key, value in zip(keys, values)])


def read_terms(name: str, terms: Any) -> tuple[list[Term], np.ndarray]:
    _checks.instance(name, terms, Mapping, "a mapping from tuples of labels to weights")
    keys = list(terms)
    for key in keys:
        if not isinstance(key, tuple | frozenset):
            raise TypeError(f"keys of {name} must be tuples of labels, such as ({key!r},); got {key!r}")
    # The order of a set changes from run to run, and the order of the qubits must not.
    keys = [key if isinstance(key, tuple) else tuple(sorted(key, key=repr)) for key in keys]
    return keys, read_weights(f"in {name}, the weight of", keys, list(terms.values()))


def index_labels(terms: Sequence[Term], variables: Any = None) -> tuple[tuple[Hashable, ...], Hypergraph]:
    """Numbers the labels, as `variables` lists them or else by first appearance."""
    if variables is None:
        variables = dict.fromkeys(label for term in terms for label in term)
    if isinstance(variables, str | set | frozenset) or not isinstance(variables, Iterable):
        raise TypeError(f"variables must be an ordered sequence of labels, got {_checks.brief(variables)}")
    labels = tuple(variables)
    qubit = {label: index for index, label in enumerate(labels)}
    if len(qubit) < len(labels):
        repeated = next(label for index, label in enumerate(labels) if qubit[label] != index)
        raise ValueError(f"variables must be distinct, got {repeated!r} twice")
    try:
        return labels, Hypergraph.from_lists(
            len(labels), [[qubit[label] for label in term] for term in terms]
        )
    except KeyError as error:
        raise ValueError(f"variables must list every label of the terms, but lacks {error}") from None


def assemble(
    variables: Sequence[Hashable],
    terms: Hypergraph,
    weights: np.ndarray,
    sense: str,
    offset: float = 0.0,
    notes: Iterable[str] = (),
    phase_weights: np.ndarray | None = None,
) -> Problem:
    """A problem from index arrays, with equal terms merged and constants moved to the offset."""
    require_at_most(len(variables), *VARIABLES)
    require_at_most(len(terms), *TERMS)
    terms = terms.without_repeats()
    labels, first = terms.classes()
    varying = terms.orders[first] > 0
    cost = np.bincount(labels, weights, len(first))
    phase = cost if phase_weights is None else np.bincount(labels, phase_weights, len(first))
    problem = Problem.__new__(Problem)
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


def changed(problem: Problem, **changes: Any) -> Problem:
    copy = Problem.__new__(Problem)
    copy.__dict__.update(problem.__dict__, **changes)
    copy.__dict__.pop("fingerprint", None)
    return copy


def with_notes(problem: Problem, notes: Iterable[str]) -> Problem:
    return changed(problem, notes=(*notes, *problem.notes))


def with_sense(problem: Problem, sense: str | None) -> Problem:
    """In the other sense a penalty is a reward, and no longer stands for a constraint."""
    return problem if sense in (None, problem.sense) else changed(problem, sense=sense, _penalties=None)


def without_offset(problem: Problem) -> Problem:
    """For comparing costs, whose differences a large offset would round away."""
    return changed(problem, offset=0.0)
