"""Qiskit's operators in, and its circuits out."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import check_point
from jaxqaoa._ansatz.ansatz import XQAOA, Ansatz, GroverMixer, require_ansatz
from jaxqaoa._ansatz.state import QubitStates
from jaxqaoa._interop import optional
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, assemble, require_problem


def from_qiskit(operator: Any, sense: str = "min") -> Problem:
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


def _prepare(circuit: Any, states: QubitStates) -> None:
    for qubit, (omega, lam) in enumerate(zip(states.omega, states.lam)):
        if omega == np.pi / 2 and lam == 0:
            circuit.h(qubit)
        else:
            circuit.u(omega, lam, 0, qubit)


def _apply_phase(circuit: Any, terms: list[tuple[int, ...]], thetas: np.ndarray) -> None:
    for qubits, theta in zip(terms, thetas):
        # The parity of all but one qubit is gathered on the second to last.
        ladder = list(itertools.pairwise(qubits[:-1]))
        for pair in ladder:
            circuit.cx(*pair)
        (circuit.rz if len(qubits) == 1 else circuit.rzz)(2 * theta, *qubits[-2:])
        for pair in reversed(ladder):
            circuit.cx(*pair)


def _reflect(circuit: Any, preparation: Any, beta: float) -> None:
    *controls, target = qubits = list(range(circuit.num_qubits))
    circuit.compose(preparation.inverse(), inplace=True)
    circuit.x(qubits)
    if controls:
        circuit.mcp(-beta, controls, target)
    else:
        circuit.p(-beta, target)
    circuit.x(qubits)
    circuit.compose(preparation, inplace=True)


def _mix(circuit: Any, ansatz: Ansatz, layer: dict[str, np.ndarray]) -> None:
    count = circuit.num_qubits
    angles = {name: np.broadcast_to(x, count) for name, x in layer.items() if name != "gamma"}
    axes = ansatz._axes(count)
    for qubit, (x, y, z) in enumerate(axes):
        own = {name: float(values[qubit]) for name, values in angles.items()}
        if isinstance(ansatz, XQAOA):
            if "beta" in own:
                circuit.rx(2 * own["beta"], qubit)
            circuit.ry(2 * own.get("alpha", own.get("beta", 0)), qubit)
        elif "theta" in own:
            circuit.r(2 * own["beta"], -own["theta"], qubit)
        elif x == 1 and y == z == 0:
            circuit.rx(2 * own["beta"], qubit)
        else:
            polar, azimuth = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
            circuit.u(-polar, 0, -azimuth, qubit)
            circuit.rz(2 * own["beta"], qubit)
            circuit.u(polar, azimuth, 0, qubit)


def to_qiskit(problem: Problem, ansatz: Ansatz, angles: Mapping[str, Any]) -> Any:
    """The circuit at one point, without measurements. Qubit `k` is `problem.variables[k]`.

    >>> circuit = jq.to_qiskit(jq.maxcut(nx.path_graph(3)), jq.ProductMixer(), {"gamma": 0.4, "beta": 0.3})
    >>> sorted(circuit.count_ops().items())
    [('h', 3), ('rx', 3), ('rzz', 2)]
    """
    require_problem(problem)
    require_ansatz(ansatz)
    count, in_phase = len(problem.variables), np.flatnonzero(problem.phase_weights)
    point = check_point(angles, ansatz._angle_shapes(count, len(problem.weights)))
    preparation = optional("qiskit").QuantumCircuit(count)
    _prepare(preparation, ansatz._states(count))
    circuit, terms = preparation.copy(), problem._hypergraph.select(in_phase).lists()
    for index in range(ansatz.depth if count else 0):
        layer = {name: x[index] for name, x in point.items()}
        _apply_phase(circuit, terms, (layer["gamma"] * problem.phase_weights)[in_phase])
        if isinstance(ansatz, GroverMixer):
            _reflect(circuit, preparation, float(layer["beta"]))
        else:
            _mix(circuit, ansatz, layer)
    return circuit


def to_qasm(problem: Problem, ansatz: Ansatz, angles: Mapping[str, Any]) -> str:
    """The circuit of `to_qiskit` as OpenQASM 3."""
    circuit = to_qiskit(problem, ansatz, angles)
    from qiskit import qasm3

    # Constants would round angles near a fraction of π.
    return qasm3.dumps(circuit, disable_constants=True)
