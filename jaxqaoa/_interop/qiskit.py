"""Qiskit's operators in, and its circuits out."""

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import check_point
from jaxqaoa._ansatz.ansatz import Ansatz, circuit_of
from jaxqaoa._ansatz.circuit import Shapes
from jaxqaoa._ansatz.stored import AnglesLike, angles_for
from jaxqaoa._interop import optional
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, assemble

if TYPE_CHECKING:
    from qiskit import QuantumCircuit
    from qiskit.quantum_info import SparsePauliOp


def from_qiskit(operator: "SparsePauliOp", sense: str = "min") -> Problem:
    """The cost of a `SparsePauliOp` of I and Z. Variable `k` is qubit `k`, the `k`-th letter from the right.

    >>> from qiskit.quantum_info import SparsePauliOp
    >>> jq.from_qiskit(SparsePauliOp(["IZZ", "ZII"], [1.0, -0.5])).terms
    ((0, 1), (2,))
    """
    _checks.instance(
        "operator", operator, optional("qiskit").quantum_info.SparsePauliOp, "a Qiskit SparsePauliOp"
    )
    if (is_off_diagonal := operator.paulis.x.any(axis=1)).any():
        label = operator.paulis[int(is_off_diagonal.argmax())].to_label()
        raise ValueError(f"operator must hold only I and Z, got the term {_checks.brief(label)}")
    try:
        weights = np.asarray(operator.coeffs, complex) * (-1j) ** operator.paulis.phase
    except TypeError:
        raise TypeError("operator must have numbers as coefficients; assign its parameters first") from None
    _checks.require_finite("the operator's coefficients", weights)
    if (is_complex := np.abs(weights.imag) > 1e-14 * np.abs(weights).max(initial=0)).any():
        raise ValueError(f"operator must have real coefficients, got {weights[is_complex][0]}")
    count, has_z = operator.num_qubits, operator.paulis.z
    terms = Hypergraph(count, offsets(has_z.sum(axis=1)), has_z.nonzero()[1])
    return assemble(range(count), terms, weights.real, sense)


def _apply_phase(circuit: Any, terms: list[tuple[int, ...]], thetas: np.ndarray) -> None:
    for qubits, theta in zip(terms, thetas):
        # The parity of all but one qubit is gathered on the second to last.
        ladder = list(itertools.pairwise(qubits[:-1]))
        for pair in ladder:
            circuit.cx(*pair)
        (circuit.rz if len(qubits) == 1 else circuit.rzz)(2 * theta, *qubits[-2:])
        for pair in reversed(ladder):
            circuit.cx(*pair)


def _parameters(shapes: Shapes) -> dict[str, np.ndarray]:
    vector = optional("qiskit").circuit.ParameterVector
    return {
        name: np.fromiter(vector(name, math.prod(shape)), object).reshape(shape)
        for name, shape in shapes.items()
    }


def to_qiskit(problem: Problem, ansatz: Ansatz, angles: AnglesLike | None = None) -> "QuantumCircuit":
    """The circuit at one point, without measurements. Qubit `k` is `problem.variables[k]`.

    Without `angles` the circuit has a vector of parameters for each angle, flattened layer by layer.

    >>> circuit = jq.to_qiskit(jq.maxcut(nx.path_graph(3)), jq.ProductMixer(), {"gamma": 0.4, "beta": 0.3})
    >>> sorted(circuit.count_ops().items())
    [('h', 3), ('rx', 3), ('rzz', 2)]
    """
    circuit, in_phase = circuit_of(problem, ansatz), np.flatnonzero(problem.phase_weights)
    if angles is None:
        point = _parameters(circuit.shapes)
    else:
        point = check_point(angles_for(circuit, angles), circuit.shapes)
    gates = optional("qiskit").QuantumCircuit(circuit.qubit_count)
    circuit.prepare(gates)
    terms = circuit.terms.select(in_phase).lists()
    for index in range(circuit.depth if circuit.qubit_count else 0):
        layer = {name: x[index] for name, x in point.items()}
        gammas = np.broadcast_to(layer["gamma"], len(circuit.terms))[in_phase]
        _apply_phase(gates, terms, gammas * problem.phase_weights[in_phase].astype(gammas.dtype))
        circuit.mix(gates, layer)
    return gates


def to_qasm(problem: Problem, ansatz: Ansatz, angles: AnglesLike | None = None) -> str:
    """The circuit of `to_qiskit` as OpenQASM 3."""
    circuit = to_qiskit(problem, ansatz, angles)
    from qiskit import qasm3

    # Constants would round angles near a fraction of π.
    return qasm3.dumps(circuit, disable_constants=True)
