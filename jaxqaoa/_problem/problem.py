"""The `Problem` class."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._errors import InputError, InputTypeError
from jaxqaoa._problem.constraints import Constraint, require_satisfiable, row_of
from jaxqaoa._problem.cost import Cost, assemble_as, changed, hypergraph_of
from jaxqaoa._problem.encoding import spin
from jaxqaoa._problem.feasibility import stated_cost, warned
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.penalties import penalized

Term = tuple[Hashable, ...]


class Problem(Cost):
    """A cost `C = offset + Σ w_e Z_e`, and the phase `A = Σ w'_e Z_e` that the circuit applies.

    A problem is immutable.

    Args:
        terms: A mapping from tuples of labels to weights. The key `()` gives the constant. If two tuples have
            the same labels, their weights add up. A label that occurs twice in one tuple cancels.
        phase: The terms of the phase, in the same form. By default the phase has the weights of the cost.
        sense: Whether the cost is maximised (`"max"`) or minimised (`"min"`).
        variables: The labels of the variables, in the order of the qubits. By default they are in the order
            of their first appearance.

    Attributes:
        weights: The weights `w` of the cost, one for each of `terms`.
        phase_weights: The weights `w'` of the phase, one for each of `terms`.
        offset: The constant term of the cost.
        constraints: The constraints that `subject_to` has added.
        notes: What was assumed when the problem was read or built.
        name: The file that it was read from, if any.

    >>> problem = jq.Problem({("a", "b"): 1.0, ("b", "a"): 0.5, ("b",): -1.0, (): 2.0})
    >>> problem.terms, problem.weights.tolist(), float(problem.cost([0, 1]))
    ((('a', 'b'), ('b',)), [1.5, -1.0], 1.5)
    """

    def __init__(
        self,
        terms: Mapping[Any, float],
        *,
        phase: Mapping[Any, float] | None = None,
        sense: str = "max",
        variables: Iterable[Hashable] | None = None,
    ) -> None:
        keys, weights = read_terms("terms", terms, "SPIN")
        phase_weights = None
        if phase is not None:
            phase_keys, phase_weights = read_terms("phase", phase, "SPIN")
            weights, phase_weights = _side_by_side(weights, phase_weights)
            keys += phase_keys
        labels, hypergraph = index_labels(keys, variables)
        self.__dict__.update(
            assemble(labels, hypergraph, weights, sense, phase_weights=phase_weights).__dict__
        )

    @cached_property
    def terms(self) -> tuple[tuple[Hashable, ...], ...]:
        """The terms other than the constant, in the order of their first appearance and of their angles."""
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

    def subject_to(self, *constraints: Constraint) -> Problem:
        """Restricts the problem to the states that meet some constraints.

        Args:
            *constraints: Constraints on the variables of this problem.

        Returns:
            A new problem. These constraints come after any that it already had.
        """
        qubit = {label: index for index, label in enumerate(self.variables)}
        rows = self._rows + tuple(row_of(constraint, qubit) for constraint in constraints)
        require_satisfiable(rows, len(qubit))
        return changed(self, constraints=self.constraints + constraints, _rows=rows)

    def penalized(
        self,
        weight: float | Sequence[float | None] | None = None,
        *,
        unbalanced: tuple[float, float] | None = None,
        keep: Iterable[Constraint | int] = (),
    ) -> Problem:
        """Turns constraints into penalties. A penalty so large that it would round the cost away is refused.

        Args:
            weight: The least that a violation costs, as one number or one per constraint. The default is
                large enough to keep the optima. The `notes` say if your own weight is not, or may not be.
            unbalanced: A pair `(a, b)` for unbalanced penalties, which need no slack bits. Let `h` be the
                room that an inequality has left, which is negative if it is broken. The cost then gets worse
                by `-a h + b h²`. That may move the optimum.
            keep: The constraints that are to stay constraints, or their positions.

        Returns:
            A new problem. Any slack bits come after the original variables.
        """
        return warned(penalized(self, weight, unbalanced, keep))

    def decode(self, bits: ArrayLike) -> dict[Any, Any]:
        """Translates one assignment back into the variables in which the problem was stated.

        Args:
            bits: An array of shape `(n,)`.

        Returns:
            A mapping from each variable to its bit, integer, colour or place in the tour. Slack bits are left
            out, and a spin of a dimod model is ±1. A colour or a place is None unless exactly one of its bits
            is set.
        """
        if (array := self._checked(bits)).ndim != 1:
            raise InputError(f"bits must be one assignment, of shape {array.shape[-1:]}, got {array.shape}")
        values = array.astype(int).tolist()
        if self._encoding is None:
            return dict(zip(stated_cost(self).variables, values))
        return {each.label: each.value(values) for each in self._encoding}

    def with_phase(self, other: Problem) -> Problem:
        """Keeps this cost, and gives the circuit another phase.

        Args:
            other: The problem whose cost becomes the phase. Variables are matched by label.

        Returns:
            A new problem.
        """
        require_problem(other, "other")
        qubit = {label: index for index, label in enumerate(self.variables)}
        if foreign := [label for label in other.variables if label not in qubit]:
            raise InputError(f"other must use this problem's variables, but it has {_checks.brief(foreign)}")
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
            for name in self.__dict__.keys() & {"name", "constraints", "_rows", "_penalties", "_encoding"}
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


def require_problem(value: object, name: str = "problem") -> None:
    _checks.instance(name, value, Problem, "a Problem, such as jq.maxcut(graph) or jq.read(path)")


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


def read_terms(name: str, terms: Any, vartype: str) -> tuple[list[Term], np.ndarray]:
    """`vartype` is dimod's word for what the caller takes the labels to be: `"SPIN"` or `"BINARY"`."""
    _checks.instance(name, terms, Mapping, "a mapping from tuples of labels to weights")
    if (own := getattr(getattr(terms, "vartype", None), "name", vartype)) != vartype:
        raise InputError(
            f"{name} is a {own} polynomial and would be read as {vartype}; pass it to jq.from_dimod"
        )
    keys = list(terms)
    for key in keys:
        if not isinstance(key, tuple | frozenset):
            raise InputTypeError(f"keys of {name} must be tuples of labels, such as ({key!r},); got {key!r}")
    # The order of a set changes from run to run, and the order of the qubits must not.
    keys = [key if isinstance(key, tuple) else tuple(sorted(key, key=repr)) for key in keys]
    return keys, read_weights(f"in {name}, the weight of", keys, list(terms.values()))


def index_labels(terms: Sequence[Term], variables: Any = None) -> tuple[tuple[Hashable, ...], Hypergraph]:
    """Numbers the labels, as `variables` lists them or else by first appearance."""
    if variables is None:
        variables = dict.fromkeys(label for term in terms for label in term)
    if isinstance(variables, str | set | frozenset) or not isinstance(variables, Iterable):
        raise InputTypeError(
            f"variables must be an ordered sequence of labels, got {_checks.brief(variables)}"
        )
    labels = tuple(variables)
    qubit = {label: index for index, label in enumerate(labels)}
    if len(qubit) < len(labels):
        repeated = next(label for index, label in enumerate(labels) if qubit[label] != index)
        raise InputError(f"variables must be distinct, got {repeated!r} twice")
    try:
        return labels, Hypergraph.from_lists(
            len(labels), [[qubit[label] for label in term] for term in terms]
        )
    except KeyError as error:
        raise InputError(f"variables must list every label of the terms, but lacks {error}") from None


def assemble(
    variables: Sequence[Hashable], terms: Hypergraph, weights: np.ndarray, *more: Any, **named: Any
) -> Problem:
    return assemble_as(Problem, variables, terms, weights, *more, **named)


def with_notes(problem: Problem, notes: Iterable[str]) -> Problem:
    return changed(problem, notes=(*notes, *problem.notes))


def as_spins(problem: Problem) -> Problem:
    """The same problem, whose `decode` gives `Z = ±1` in place of bits."""
    return changed(problem, _encoding=tuple(itertools.starmap(spin, enumerate(problem.variables))))


def with_sense(problem: Problem, sense: str | None) -> Problem:
    """The problem with this sense.

    In the opposite sense a penalty is a reward, and no longer a constraint.
    """
    return problem if sense in (None, problem.sense) else changed(problem, sense=sense, _penalties=None)
