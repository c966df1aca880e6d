"""Tabulates the phase and the observables on all states, feasible or not."""

import dataclasses
import functools

import numpy as np

from jaxqaoa._ansatz.channels import Channels
from jaxqaoa._ansatz.pauli import PauliCircuit
from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._ansatz.xy import XYCircuit
from jaxqaoa._errors import InputError
from jaxqaoa._methods import rates
from jaxqaoa._methods.angles import TermAngles, rotations_of, term_angles
from jaxqaoa._methods.density_matrix.kernel import QUBITS_PER_GATE, DensityMatrix
from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.statevector.listed import Mixer, Reflection
from jaxqaoa._methods.statevector.padding import with_levels
from jaxqaoa._methods.statevector.pauli import sweeps_of
from jaxqaoa._methods.sums import drawn_outcomes, level_sums
from jaxqaoa._numerics.split import Split
from jaxqaoa._problem import diagonal
from jaxqaoa._problem.feasibility import meets_constraints
from jaxqaoa._problem.hypergraph import Hypergraph, bits_of

# Indices are 32-bit.
_MOST_QUBITS = 15
# The work of one entry in one pass over the matrix.
_PASS = 6


def _amplitudes(request: Request) -> np.ndarray:
    count = request.qubit_count
    amplitudes = diagonal.product_state(request.states.amplitudes).astype(complex)
    amplitudes *= request.circuit.problem.is_feasible(bits_of(np.arange(2**count), count))
    if not (norm := np.linalg.norm(amplitudes)):
        raise InputError("initial_state has no weight on any feasible state")
    return amplitudes / norm


def _signs(terms: Hypergraph) -> np.ndarray:
    return diagonal.signs_of(np.arange(2**terms.qubit_count)[:, None], diagonal.masks_of(terms))


def _kernel(request: Request) -> DensityMatrix:
    circuit, terms, count, amplitudes = (
        request.circuit,
        request.terms,
        request.qubit_count,
        _amplitudes(request),
    )
    if circuit.multi_angle:
        diagonals, theta = _signs(terms), term_angles(request)
    else:
        is_plain, theta = circuit.threshold is None, TermAngles(np.ones(1), None)
        phase = diagonal.diagonal(terms, request.phase_weights if is_plain else request.weights)
        diagonals = (phase if is_plain else circuit.marked(phase))[:, None]

    mixer: Rotations | Mixer = rotations_of(request) if circuit.family == "product" else Reflection()
    if isinstance(circuit, PauliCircuit | XYCircuit):
        mixer = sweeps_of(circuit, amplitudes, None)
    elif circuit.family == "grover":
        # A product state's phases are rotations about Z, which commute with the noise and go unmeasured.
        amplitudes = np.abs(amplitudes)

    observables = sums = None
    if request.quantity == "expectation":
        observables = diagonal.diagonal(terms, request.weights)
    elif request.quantity == "feasibility":
        observables = meets_constraints(circuit.problem, bits_of(np.arange(2**count), count)).astype(float)
    elif request.quantity == "distribution":
        scale = diagonal.Scale.of(request.weights)
        multiples, level = scale.levels(diagonal.diagonal(terms, scale.multiples))
        sums = level_sums(multiples * scale.unit, level, request.target.is_gpu)
    elif request.quantity != "sample":
        observables = _signs(terms.select(request.observed)).T
    channels = Channels.of(circuit.noise_rates) if circuit.noise else None
    initial = Split(amplitudes.real.copy(), amplitudes.imag.copy())
    return DensityMatrix(
        initial, diagonals, theta, channels, mixer, observables, sums, sums.costs if sums else None, count
    )


def propose(request: Request) -> Proposal:
    circuit, count = request.circuit, request.qubit_count
    if count > _MOST_QUBITS:
        raise OutOfReach(f"needs 4^{count} entries, and the limit is 4^{_MOST_QUBITS}")
    gates = len(circuit.strings) * circuit.steps if isinstance(circuit, PauliCircuit | XYCircuit) else 2
    gates = -(-count // QUBITS_PER_GATE) if circuit.family == "product" else gates
    passes, matrix_bytes = 1 + count * bool(circuit.noise) + 2 * gates, 16 * 4.0**count
    beside = 64 * (len(request.terms) + 2**count) + 2**15
    return Proposal(
        functools.partial(_kernel, request),
        f"4^{count} entries",
        work=circuit.depth * passes * (_PASS * 4.0**count + rates.SMALL_STEP),
        point_bytes=6 * matrix_bytes + beside,
        gradient_bytes=(circuit.depth + 12 + 2 * min(gates, 4)) * matrix_bytes + 4 * circuit.depth * beside,
        table_bytes=2**count * (16 * len(request.terms) + 64),
        setup_work=2 * rates.COMPILING,
        launches=circuit.depth * (4 * count + 10 * passes),
        least_tile=1,
        levels=lambda: (
            diagonal.diagonal(request.terms, request.phase_weights),
            np.abs(_amplitudes(request)) ** 2,
            diagonal.diagonal(request.terms, request.weights),
        ),
        draw=lambda odds, shots, rng: bits_of(drawn_outcomes(odds, shots, rng), count),
    )


def padded(proposal: Proposal, kernel: DensityMatrix) -> Proposal:
    """Under a shared γ, only the levels of a distribution differ among the problems of one size."""
    return dataclasses.replace(proposal, build=lambda: with_levels(kernel))
