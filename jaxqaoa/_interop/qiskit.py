"""Qiskit's operators in, and its circuits out."""

from __future__ import annotations

import itertools
import math
import numbers
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import check_point
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.circuit import Circuit, Shapes, circuit_of
from jaxqaoa._ansatz.stored import angles_for
from jaxqaoa._errors import InputError, InputTypeError
from jaxqaoa._interop import optional
from jaxqaoa._interop.gate_order import side_by_side
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, assemble
from jaxqaoa._results.result import Result

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp


def from_qiskit(operator: SparsePauliOp | tuple[SparsePauliOp, float], sense: str = "min") -> Problem:
    """Makes a problem whose cost is a diagonal operator of Qiskit.

    Args:
        operator: A `SparsePauliOp` of I and Z, or the pair of one and an offset that `to_ising()` returns.
        sense: Whether the cost is minimised (`"min"`) or maximised (`"max"`).

    Returns:
        The problem. Variable `k` is qubit `k`, which is letter `k` from the right of a Pauli label.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> jq.from_qiskit(SparsePauliOp(["IZZ", "ZII"], [1.0, -0.5])).terms
    ((0, 1), (2,))
    """
    offset = 0.0
    if isinstance(operator, tuple | list) and len(operator) == 2:
        operator, offset = operator
    if isinstance(sense, numbers.Real):
        raise InputTypeError(f"sense must be 'min' or 'max'; an offset goes in a pair, (operator, {sense})")
    _checks.instance(
        "operator", operator, optional("qiskit").quantum_info.SparsePauliOp, "a Qiskit SparsePauliOp"
    )
    if (is_off_diagonal := operator.paulis.x.any(axis=1)).any():
        label = operator.paulis[int(is_off_diagonal.argmax())].to_label()
        raise InputError(f"operator must hold only I and Z, got the term {_checks.brief(label)}")
    try:
        weights = np.asarray(operator.coeffs, complex) * (-1j) ** operator.paulis.phase
    except TypeError:
        raise InputTypeError(
            "operator must have numbers as coefficients; assign its parameters first"
        ) from None
    _checks.require_finite("the operator's coefficients", weights)
    if (is_complex := np.abs(weights.imag) > 1e-14 * np.abs(weights).max(initial=0)).any():
        raise InputError(f"operator must have real coefficients, got {weights[is_complex][0]}")
    count, has_z = operator.num_qubits, operator.paulis.z
    terms = Hypergraph(count, offsets(has_z.sum(axis=1)), has_z.nonzero()[1])
    return assemble(range(count), terms, weights.real, sense, offset)


def _apply_phase(circuit: Any, terms: list[tuple[int, ...]], thetas: np.ndarray) -> None:
    for qubits, theta in zip(terms, thetas):
        # The parity of all but one qubit is gathered on the second to last.
        ladder = list(itertools.pairwise(qubits[:-1]))
        for pair in ladder:
            circuit.cx(*pair)
        (circuit.rz if len(qubits) == 1 else circuit.rzz)(2 * theta, *qubits[-2:])
        for pair in reversed(ladder):
            circuit.cx(*pair)


def _parameters(shapes: Shapes, vector: Callable[[str, int], Iterable]) -> dict[str, np.ndarray]:
    return {
        name: np.fromiter(vector(name, math.prod(shape)), object).reshape(shape)
        for name, shape in shapes.items()
    }


def _sortable_inputs(name: str, count: int) -> list:
    """OpenQASM has no vectors of parameters, and Qiskit sorts single ones by name."""
    parameter = optional("qiskit").circuit.Parameter
    return [parameter(f"_{name}_{index:0{len(str(count - 1))}}_") for index in range(count)]


def _gates(circuit: Circuit, point: dict[str, np.ndarray]) -> Any:
    weights = circuit.problem.phase_weights
    gates, in_phase = optional("qiskit").QuantumCircuit(circuit.qubit_count), np.flatnonzero(weights)
    in_phase = in_phase[side_by_side(circuit.terms.select(in_phase))]
    circuit.prepare(gates)
    terms = circuit.terms.select(in_phase).lists()
    point = circuit.layers(point) if circuit.layers else point
    for index in range(circuit.depth if circuit.qubit_count else 0):
        layer = {name: x[index] for name, x in point.items()}
        gammas = np.broadcast_to(layer["gamma"], len(circuit.terms))[in_phase]
        _apply_phase(gates, terms, gammas * weights[in_phase].astype(gammas.dtype))
        circuit.mix(gates, layer)
    return gates


def to_qiskit(
    problem: Problem, ansatz: Ansatz, angles: Mapping[str, ArrayLike] | Result | None = None
) -> QuantumCircuit:
    """Builds the circuit for Qiskit. The gates of a phase layer are ordered so that many run in parallel.

    Args:
        problem: The problem whose phase gives the gates. Qubit `k` is `problem.variables[k]`.
        ansatz: The ansatz, which sets the mixer and the depth.
        angles: A dict with the angles of one point, or a result. Without it, the circuit has a vector of
            parameters for each angle, which is flattened layer by layer.

    Returns:
        The circuit, without measurements.

    >>> circuit = jq.to_qiskit(jq.maxcut(nx.path_graph(3)), jq.ProductMixer(), {"gamma": 0.4, "beta": 0.3})
    >>> sorted(circuit.count_ops().items())
    [('h', 3), ('rx', 3), ('rzz', 2)]
    """
    circuit = circuit_of(problem, ansatz)
    if angles is None:
        return _gates(circuit, _parameters(circuit.angle_shapes, optional("qiskit").circuit.ParameterVector))
    return _gates(circuit, check_point(angles_for(circuit, angles), circuit.angle_shapes))


def to_qasm(problem: Problem, ansatz: Ansatz, angles: Mapping[str, ArrayLike] | Result | None = None) -> str:
    """Writes the circuit of `to_qiskit` as OpenQASM 3.

    Args:
        problem: The problem whose phase gives the gates. Qubit `k` is `problem.variables[k]`.
        ansatz: The ansatz, which sets the mixer and the depth.
        angles: A dict with the angles of one point, or a result. Without it, the circuit has the inputs
            `_gamma_0_`, `_gamma_1_` and so on. If there are more than ten, their numbers have leading zeros,
            so that they sort like the parameters of `to_qiskit`.

    Returns:
        The text of the program.

    >>> jq.to_qasm(jq.maxcut(nx.path_graph(3)), jq.ProductMixer()).splitlines()[0]
    'OPENQASM 3.0;'
    """
    if angles is None:
        circuit = circuit_of(problem, ansatz)
        gates = _gates(circuit, _parameters(circuit.angle_shapes, _sortable_inputs))
        standard = optional("qiskit.circuit.library").get_standard_gate_name_mapping()
        # Qiskit would define such a gate by the expression in its first use, and then apply that twice.
        while others := {x.name for x in gates.data if x.is_parameterized()} - standard.keys():
            gates = gates.decompose(list(others))
    else:
        gates = to_qiskit(problem, ansatz, angles)
    # Constants would round angles near a fraction of π.
    return optional("qiskit.qasm3").dumps(gates, disable_constants=True)
