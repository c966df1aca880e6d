"""Lists the states that the Grover, XY and Pauli mixers act on, with their costs."""

import functools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxqaoa._ansatz.pauli import PauliCircuit
from jaxqaoa._ansatz.xy import XYCircuit
from jaxqaoa._errors import InputError
from jaxqaoa._methods import feasible, rates
from jaxqaoa._methods.angles import term_angles
from jaxqaoa._methods.padding.ladder import padded_size
from jaxqaoa._methods.protocol.proposal import Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.statevector.limits import MOST_QUBITS, require_qubits
from jaxqaoa._methods.statevector.listed import (
    ListedEvolution,
    ListedStateVector,
    Mixer,
    Reflection,
    Signs,
    Swaps,
)
from jaxqaoa._methods.statevector.pauli import sweeps_of
from jaxqaoa._methods.statevector.rates import (
    LISTED_AMPLITUDE,
    SWAPPED_AMPLITUDE,
    TABULATED_AMPLITUDE,
    TABULATED_TERM,
    TERM_AMPLITUDE,
)
from jaxqaoa._methods.sums import drawn_outcomes, level_sums
from jaxqaoa._numerics.indexing import pad
from jaxqaoa._problem import diagonal
from jaxqaoa._problem.cost import rows_of
from jaxqaoa._problem.feasibility import feasible_among, meets_constraints
from jaxqaoa._problem.hypergraph import Hypergraph, bits_of

# Tables of indices have 32 bits.
_MOST_INDEXED_QUBITS = 31


class _AllStates:
    def __init__(self, request: Request) -> None:
        has_indices = request.circuit.family == "pauli" or request.quantity == "distribution"
        require_qubits(request, _MOST_INDEXED_QUBITS if has_indices else MOST_QUBITS)
        self.request, self.count = request, 2**request.qubit_count
        self.summary, self.sign_bytes = f"2^{request.qubit_count} amplitudes", 0
        self.terms_per_state = diagonal.terms_per_state(request.terms)

    def amplitudes(self) -> np.ndarray:
        own = self.request.circuit.amplitudes
        return diagonal.product_state(self.request.states.amplitudes) if own is None else own

    def values(self, weights: np.ndarray) -> np.ndarray:
        return diagonal.diagonal(self.request.terms, weights)

    def signs(self, terms: Hypergraph) -> Signs:
        return Signs(*diagonal.sign_tables(terms))

    def indices(self) -> np.ndarray:
        return np.arange(self.count)

    def are_feasible(self) -> np.ndarray:
        low = self.request.qubit_count // 2
        high = np.arange(self.count >> low)[:, None] << low
        return feasible_among(self.request.circuit.problem, high, np.arange(2**low)).ravel()

    def to_bits(self, drawn: np.ndarray) -> np.ndarray:
        return bits_of(drawn, self.request.qubit_count)


class _FeasibleStates:
    """The feasible states, followed by a spare state of amplitude zero."""

    def __init__(self, request: Request) -> None:
        self.request = request
        most = min(2**_MOST_INDEXED_QUBITS - 1, request.host_limit // (3 * request.qubit_count + 64))
        self.listing = feasible.listing_of(request.circuit.problem, most)
        self.count, self.summary = self.listing.count + 1, f"{self.listing.count:,} feasible amplitudes"
        # A listed sign is a byte, but a product with it may first widen it.
        self.sign_bytes, self.terms_per_state = 9 * self.count, len(request.terms)

    @cached_property
    def bits(self) -> np.ndarray:
        bits = self.listing.bits()
        return np.vstack([bits, bits[:1]])

    def amplitudes(self) -> np.ndarray:
        if (own := self.request.circuit.amplitudes) is None:
            own = feasible.amplitudes(self.bits[:-1], self.request.states.amplitudes)
        else:
            own = own[self.indices()[:-1]]
        if (norm := np.linalg.norm(amplitudes := np.append(own, 0))) <= 1e-12:
            raise InputError("initial_state has no weight on any feasible state")
        return amplitudes / norm

    def values(self, weights: np.ndarray) -> np.ndarray:
        return feasible.values(self.bits, self.request.terms, weights)

    def signs(self, terms: Hypergraph) -> Signs:
        return Signs(feasible.signs(self.bits, terms), None)

    def indices(self) -> np.ndarray:
        return self.bits @ (1 << np.arange(self.request.qubit_count))

    def are_feasible(self) -> np.ndarray:
        return meets_constraints(self.request.circuit.problem, self.bits)

    def to_bits(self, drawn: np.ndarray) -> np.ndarray:
        return self.bits[drawn]


def _swaps(states: _FeasibleStates, circuit: XYCircuit) -> Swaps:
    bits, spare = states.bits[:-1], states.count - 1
    # States are in lexicographic order, which swapping the same two bits of each leaves as it is.
    columns = np.ascontiguousarray(bits.T)
    found = [
        np.stack([np.flatnonzero(columns[u] > columns[v]), np.flatnonzero(columns[u] < columns[v])])
        for u, v in circuit.pairs
    ]
    size = max([1, *(each.shape[1] for each in found)])
    padded = [pad(each.astype(np.int32), size, 1, spare) for each in found]
    return Swaps(np.array(padded, np.int32).reshape(-1, 2, size), circuit.steps)


def _mixer(request: Request, states: _AllStates | _FeasibleStates, amplitudes: np.ndarray) -> Mixer:
    circuit = request.circuit
    if isinstance(circuit, PauliCircuit):
        return sweeps_of(circuit, amplitudes, states.bits if isinstance(states, _FeasibleStates) else None)
    if isinstance(circuit, XYCircuit) and isinstance(states, _FeasibleStates):
        return _swaps(states, circuit)
    return Reflection()


class _Gates(NamedTuple):
    """The gates of one layer's mixer."""

    number: float = 0
    work_each: float = 0
    table_bytes: float = 0


def _gates(request: Request, states: _AllStates | _FeasibleStates) -> _Gates:
    circuit, count = request.circuit, states.count
    if isinstance(circuit, XYCircuit):
        pairs, swapped = len(circuit.pairs), circuit.swapped_share * count
        return _Gates(circuit.steps * pairs, SWAPPED_AMPLITUDE * swapped, 4 * swapped * pairs)
    if isinstance(circuit, PauliCircuit):
        tables = len(circuit.groups) if isinstance(states, _FeasibleStates) else 0
        number = circuit.steps * (tables or len(circuit.strings))
        return _Gates(number, SWAPPED_AMPLITUDE * count, (16 + 28 * tables) * count)
    return _Gates()


def _build(request: Request, states: _AllStates | _FeasibleStates) -> ListedStateVector:
    circuit, quantity, amplitudes = request.circuit, request.quantity, states.amplitudes()
    phase = theta = signs = costs = sums = observed = places = None
    if circuit.multi_angle:
        theta, signs = term_angles(request), states.signs(request.terms)
    elif circuit.threshold is None:
        phase = states.values(request.phase_weights)
    else:
        phase = circuit.marked(states.values(request.weights))
    if quantity == "expectation":
        is_phase = (
            phase is not None
            and circuit.threshold is None
            and (request.weights == request.phase_weights).all()
        )
        costs = None if is_phase else states.values(request.weights)
    elif quantity == "distribution":
        scale = diagonal.Scale.of(request.weights)
        multiples, level = scale.levels(states.values(scale.multiples))
        sums = level_sums(multiples * scale.unit, level, request.target.is_gpu)
    elif quantity == "feasibility":
        costs, quantity = states.are_feasible().astype(float), "expectation"
    elif quantity == "state":
        # Pauli strings see the initial phases, and so carry them.
        places = (
            states.indices().astype(np.int32),
            np.exp(1j * np.angle(amplitudes) * (circuit.family != "pauli")),
        )
    elif quantity != "sample":
        observed = states.signs(request.terms.select(request.observed))
    evolution = ListedEvolution(np.abs(amplitudes), _mixer(request, states, amplitudes), phase, theta, signs)
    return ListedStateVector(
        evolution,
        sums.costs if sums else None,
        costs,
        sums,
        observed,
        places,
        request.qubit_count * bool(places),
        quantity,
    )


def _proposal(request: Request, states: _AllStates | _FeasibleStates) -> Proposal:
    circuit, count, quantity = request.circuit, states.count, request.quantity
    terms, padded_terms = len(request.terms), padded_size(len(request.terms))
    gates, gate_work, gate_bytes = _gates(request, states)
    sign_tables = circuit.multi_angle + (quantity in ("correlations", "magnetizations"))
    sign_bytes = states.sign_bytes * padded_terms or 128 * terms * count**0.5
    point_bytes = (80 if gates else 64) * count + 16 * padded_terms * count**0.5 * bool(sign_tables) + 8192
    point_bytes += 48 * 2.0**request.qubit_count * (quantity == "state")
    return Proposal(
        functools.partial(_build, request, states),
        states.summary,
        work=circuit.depth
        * (
            count * (LISTED_AMPLITUDE + circuit.multi_angle * terms * TERM_AMPLITUDE)
            + gates * (gate_work + rates.SMALL_STEP)
            + rates.SMALL_STEP
        ),
        point_bytes=point_bytes,
        gradient_bytes=(2 if request.is_scalar else circuit.depth + gates + 2) * point_bytes,
        table_bytes=28 * count + sign_tables * sign_bytes + gate_bytes,
        build_bytes=2 * gate_bytes
        + count * (48 + 3 * request.qubit_count * isinstance(states, _FeasibleStates)),
        setup_work=rates.COMPILING + count * (TABULATED_AMPLITUDE + states.terms_per_state * TABULATED_TERM),
        launches=circuit.depth * (30 + 10 * gates),
        least_tile=16 if count <= 2**11 else 1,
        levels=lambda: (
            states.values(request.phase_weights),
            np.abs(states.amplitudes()) ** 2,
            states.values(request.weights),
        ),
        draw=lambda odds, shots, rng: states.to_bits(drawn_outcomes(odds, shots, rng)),
    )


def propose(request: Request) -> Proposal:
    if request.quantity == "state":
        require_qubits(request, _MOST_INDEXED_QUBITS)
    states = _FeasibleStates(request) if rows_of(request.circuit.problem) else _AllStates(request)
    return _proposal(request, states)
