"""QAOA with any sum of Pauli strings as its mixer."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.amplitudes import State
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.circuit import Circuit, Gates, Layer
from jaxqaoa._ansatz.scales import Scales, period_of, root_mean_square
from jaxqaoa._ansatz.schedules import Schedule
from jaxqaoa._ansatz.state import ProductState
from jaxqaoa._errors import InputError, InputTypeError, Refusal, TooLargeError
from jaxqaoa._problem.constraints import Row, RowMatrix
from jaxqaoa._problem.cost import rows_of
from jaxqaoa._problem.hypergraph import bits_of
from jaxqaoa._problem.problem import Problem
from jaxqaoa._problem.units import common_unit

_MOST_CHECKED_QUBITS = 18
_ADVICE = "pass problem.penalized(), or use GroverMixer"


def _from_qiskit(operator: Any) -> list[tuple[float, dict[int, str]]]:
    try:
        sizes = np.asarray(operator.coeffs, complex) * (-1j) ** operator.paulis.phase
    except TypeError:
        raise InputTypeError("terms must have numbers as coefficients; assign its parameters first") from None
    if (is_complex := np.abs(sizes.imag) > 1e-14 * np.abs(sizes).max(initial=0)).any():
        raise InputError(f"terms must have real coefficients, got {sizes[is_complex][0]}")
    letters = np.array(list("IXZY"))[operator.paulis.x + 2 * operator.paulis.z]
    return [(size, dict(enumerate(row))) for size, row in zip(sizes.real, letters.tolist())]


def _checked_term(term: Any) -> tuple[float, tuple]:
    try:
        size, letters = term
        letters = dict(letters)
    except (TypeError, ValueError):
        raise InputTypeError(
            f"each of terms must be like (0.5, {{'a': 'X', 'b': 'Y'}}), got {_checks.brief(term)}"
        ) from None
    for label, letter in letters.items():
        _checks.choice(f"in terms, the letter of {label!r}", letter, ("X", "Y", "Z", "I"))
    return _checks.real("a coefficient of terms", size), tuple(x for x in letters.items() if x[1] != "I")


@dataclass(frozen=True, eq=False, repr=False)
class PauliMixer(Ansatz):
    """A mixer that is made of any Pauli strings `P` with coefficients `c`.

    A sweep applies `exp(-i (β/steps) c P)` for each of `terms` in order, and a layer has `steps` sweeps. The
    angles `gamma` and `beta` have the shape `(p,)`. Under constraints, the initial state must be feasible,
    and the mixer must keep it so.

    Args:
        terms: A list of `(c, {label: "X" | "Y" | "Z"})`, or a Qiskit `SparsePauliOp`, whose qubit `k` is
            `problem.variables[k]`.
        depth: The number of layers `p`.
        steps: The number of sweeps per layer.
        initial_state: A `ProductState` or a `State`. The default is the uniform superposition.
        schedule: A `LinearRamp` or `Fourier` schedule. `gamma` and `beta` are then its parameters.
        num_qubits: If it is given, the labels in `terms` are positions among this many variables. A
            `SparsePauliOp` sets it.

    >>> mixer = jq.PauliMixer([(1.0, {vertex: "X"}) for vertex in range(8)])
    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), mixer)
    >>> round(float(qaoa.expectation({"gamma": np.pi / 4, "beta": np.pi / 8})), 9)
    6.0
    """

    terms: Any
    depth: int = 1
    steps: int = 1
    initial_state: ProductState | State | None = None
    multi_angle: bool = field(default=False, init=False)
    schedule: Schedule | None = field(default=None, kw_only=True)
    num_qubits: int | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("steps", _checks.integer("steps", self.steps))
        if hasattr(terms := self.terms, "paulis"):
            self._set("num_qubits", terms.num_qubits)
            terms = _from_qiskit(terms)
        _checks.instance(
            "terms", terms, Iterable, "a list of (c, {label: letter}), or a Qiskit SparsePauliOp"
        )
        self._set("terms", tuple(map(_checked_term, terms)))
        if not self.terms:
            raise InputError("terms must hold at least one Pauli string")

    def _on(self, problem: Problem) -> Circuit:
        return PauliCircuit(problem, self)


class String(NamedTuple):
    """`size × P`, where `P` is `X` on the `flips` times `Z` on the `signs`, and `Y` where it is both."""

    size: float
    flips: frozenset[int]
    signs: frozenset[int]

    @property
    def phase(self) -> complex:
        return (1, 1j, -1, -1j)[len(self.flips & self.signs) % 4]

    def commutes(self, other: String) -> bool:
        return (len(self.flips & other.signs) + len(self.signs & other.flips)) % 2 == 0


def elements(group: list[String], columns: Any) -> np.ndarray:
    """`<x with flips|Σ c P|x>` for some states, of which `columns[qubit]` holds that bit."""
    found = np.zeros(len(columns[min(group[0].flips | group[0].signs, default=0)]), complex)
    for string in group:
        found += string.size * string.phase * (1 - 2 * (sum(columns[qubit] for qubit in string.signs) & 1))
    return np.where(np.abs(found) > 1e-13 * sum(abs(string.size) for string in group), found, 0)


def _grouped(strings: list[String]) -> list[list[String]]:
    """The same sweep, with strings that flip the same bits brought together wherever they commute."""
    groups: list[list[String]] = []
    for string in strings:
        own = None
        if any(group[0].flips == string.flips for group in groups):
            passed = itertools.takewhile(lambda group: all(map(string.commutes, group)), reversed(groups))  # noqa: B023
            own = next((group for group in passed if group[0].flips == string.flips), None)
        groups.append([string]) if own is None else own.append(string)
    return groups


class PauliCircuit(Circuit):
    family = "pauli"
    keeps_constraints = True
    ansatz: PauliMixer

    def __post_init__(self) -> None:
        super().__post_init__()
        problem, ansatz = self.problem, self.ansatz
        if ansatz.num_qubits not in (None, self.qubit_count):
            raise InputError(
                f"terms acts on {ansatz.num_qubits} qubits, and the problem has {self.qubit_count}"
            )
        labels = problem.variables if ansatz.num_qubits is None else range(self.qubit_count)
        qubit, self.steps, self.strings = {label: k for k, label in enumerate(labels)}, ansatz.steps, []
        for size, letters in ansatz.terms:
            if foreign := [label for label, _ in letters if label not in qubit]:
                raise InputError(f"terms must use the problem's variables, but it has {foreign[0]!r}")
            flips, signs = (frozenset(qubit[u] for u, x in letters if x in own) for own in ("XY", "YZ"))
            self.strings.append(String(size, flips, signs))
        # Single strings may leave the feasible states where their group does not.
        self.groups = _grouped(self.strings)
        if problem.constraints:
            self._require_feasible_start()
            for group in self.groups:
                self._require_feasible_moves(group)

    def _initial_range(self, row: Row) -> tuple[float, float]:
        """The least and the greatest sum of a constraint, over the outcomes of the initial state."""
        if self.amplitudes is None:
            added = np.where(
                self.states.probabilities[row.qubits] > 0, np.outer(row.multiples, [0, 1]), np.nan
            )
            return np.nanmin(added, axis=1).sum(), np.nanmax(added, axis=1).sum()
        # A simulated circuit leaves rounding errors on the other states.
        outcomes = np.flatnonzero(abs(self.amplitudes) > 1e-12)
        sums = sum(((outcomes >> u & 1) * x for u, x in zip(row.qubits, row.multiples)), 0 * outcomes)
        return sums.min(), sums.max()

    def _require_feasible_start(self) -> None:
        for constraint, row in zip(self.problem.constraints, rows_of(self.problem)):
            least, most = self._initial_range(row)
            if least < row.low or most > row.high:
                raise InputError(
                    f"initial_state has weight on states that break {constraint}; start from feasible bits "
                    f"with jq.ProductState(np.pi * bits), {_ADVICE}"
                )

    def _require_feasible_moves(self, group: list[String]) -> None:
        flips, rows = group[0].flips, rows_of(self.problem)
        touched = [k for k, row in enumerate(rows) if row.binds and not flips.isdisjoint(row.qubits.tolist())]
        # Signs that all strings share cannot make an element vanish.
        shared = frozenset.intersection(*(string.signs for string in group)) - flips
        local = [string._replace(signs=string.signs - shared) for string in group]
        qubits = np.array(sorted(flips.union(*(string.signs for string in local))))
        if not touched:
            return
        if len(qubits) > _MOST_CHECKED_QUBITS:
            raise TooLargeError(
                f"strings on {len(qubits)} qubits are too wide to check against the constraints; {_ADVICE}"
            )
        patterns = bits_of(np.arange(2 ** len(qubits)), len(qubits))
        patterns = patterns[elements(local, dict(zip(qubits.tolist(), patterns.T))) != 0]
        moved = patterns ^ np.isin(qubits, list(flips))
        for index in touched:
            row = rows[index]
            own = (qubits[:, None] == row.qubits) @ row.multiples
            before, change = patterns @ own, moved @ own - patterns @ own
            # The range of the constraint's sum under each pattern, ignoring the other constraints.
            low = np.maximum(before + row.least - np.minimum(own, 0).sum(), row.low)
            high = np.minimum(before + row.most - np.maximum(own, 0).sum(), row.high)
            for k in np.flatnonzero((low <= high) & ((low + change < row.low) | (high + change > row.high))):
                near = (
                    (row.high - change[k] + 1, row.high)
                    if change[k] > 0
                    else (row.low, row.low - change[k] - 1)
                )
                fixed = [Row(qubits[[j]], np.ones(1, int), x, x) for j, x in enumerate(patterns[k].tolist())]
                try:
                    RowMatrix.of([*rows, *fixed, Row(*row[:2], *near)], self.qubit_count).feasible_state()
                except Refusal:
                    continue
                raise InputError(
                    f"the mixer leaves the feasible states: the terms that flip "
                    f"{_checks.brief([self.problem.variables[u] for u in sorted(flips)])} break "
                    f"{self.problem.constraints[index]}. Put terms that cancel there side by side, {_ADVICE}"
                )

    def _mixer_periods(self) -> dict[str, float]:
        unit = common_unit(np.array([string.size for string in self.strings]))
        return {"beta": np.pi * self.steps / unit if unit else 0.0}

    def _flip_sizes(self, weights: np.ndarray) -> np.ndarray:
        """About how much each group's flip changes `Σ w Z_e`."""
        spins = (np.where(np.isin(np.arange(self.qubit_count), list(x[0].flips)), -1, 1) for x in self.groups)
        return np.array([2 * np.linalg.norm(weights[self.terms.products(x) < 0]) for x in spins])

    def _scales(self) -> Scales:
        changes, strengths = self._flip_sizes(self.problem.phase_weights), np.zeros(self.qubit_count)
        for group in self.groups:
            strengths[list(group[0].flips)] += sum(abs(string.size) for string in group) ** 2
        typical, are_real = 1 / root_mean_square(changes), all(not x.phase.imag for x in self.strings)
        return Scales(
            typical_gamma=typical,
            widest_gamma=6 * typical,
            gamma_unit=np.array(typical),
            cost_unit=root_mean_square(self._flip_sizes(self.problem.weights)) * max(self.qubit_count / 4, 1),
            bandwidth=3 * float(changes.max()),
            gamma_period=period_of(self.terms, self.problem.phase_weights),
            is_even=are_real and self._starts_real,
            beta_period=np.pi / root_mean_square(np.sqrt(strengths)),
            beta_degree=None,
        )

    def mix(self, gates: Gates, layer: Layer) -> None:
        for size, flips, signs in self.strings * self.steps:
            angle, qubits = layer["beta"] * (size / self.steps), sorted(flips | signs)
            if not qubits:
                continue
            # Turns the string into Z on its last qubit.
            turn = gates.copy_empty_like()
            for qubit in sorted(flips):
                turn.rx(np.pi / 2, qubit) if qubit in signs else turn.h(qubit)
            for pair in itertools.pairwise(qubits):
                turn.cx(*pair)
            gates.compose(turn, inplace=True)
            gates.rz(2 * angle, qubits[-1])
            gates.compose(turn.inverse(), inplace=True)
