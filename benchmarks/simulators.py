"""MaxCut on the rivals' simulators. Each imports only its own library, so that a cold start is fair.

Each returns a function of angles `(points, 2, depth)`, which gives the values and then any gradients.
"""

import functools
import importlib.util
import sys
from types import SimpleNamespace

import numpy as np


def lightning(graph, depth, with_gradient, _):
    import pennylane as qml

    edges = list(graph.edges(data="weight"))
    cost = qml.Hamiltonian([-w / 2 for *_, w in edges], [qml.Z(u) @ qml.Z(v) for u, v, _ in edges])
    offset = sum(w for *_, w in edges) / 2

    @qml.qnode(
        qml.device("lightning.qubit", wires=len(graph)), diff_method="adjoint" if with_gradient else None
    )
    def circuit(point):
        for wire in graph:
            qml.Hadamard(wire)
        for layer in range(depth):
            for u, v, w in edges:
                qml.IsingZZ(-w * point[0, layer], [u, v])
            for wire in graph:
                qml.RX(2 * point[1, layer], wire)
        return qml.expval(cost)

    def both(point):
        slopes = qml.grad(circuit)
        gradient = slopes(qml.numpy.array(point, requires_grad=True))
        return slopes.forward + offset, gradient

    return lambda angles: (
        list(zip(*map(both, angles))) if with_gradient else [[circuit(x) + offset for x in angles]]
    )


def aer(graph, depth, *_):
    from qiskit import QuantumCircuit
    from qiskit.circuit import ParameterVector
    from qiskit.quantum_info import SparsePauliOp
    from qiskit_aer import AerSimulator

    edges, symbols = list(graph.edges(data="weight")), ParameterVector("angle", 2 * depth)
    circuit, simulator = QuantumCircuit(len(graph)), AerSimulator(method="statevector")
    circuit.h(circuit.qubits)
    for layer in range(depth):
        for u, v, w in edges:
            circuit.rzz(-w * symbols[layer], u, v)
        circuit.rx(2 * symbols[depth + layer], circuit.qubits)
    terms = [term for u, v, w in edges for term in (("ZZ", [u, v], -w / 2), ("", [], w / 2))]
    circuit.save_expectation_value(
        SparsePauliOp.from_sparse_list(terms, len(graph)).simplify(), circuit.qubits
    )

    def run(angles):
        bindings = dict(zip(symbols, angles.reshape(len(angles), -1).T.tolist()))
        result = simulator.run(circuit, parameter_binds=[bindings], shots=1).result()
        return [[result.data(index)["expectation_value"] for index in range(len(angles))]]

    return run


@functools.cache
def qokit_simulators():
    """None without `pip install --no-deps qokit`; its pinned dependencies serve parts that are
    not used here."""
    if (spec := importlib.util.find_spec("qokit")) is None:
        return None
    sys.modules["qokit"] = importlib.util.module_from_spec(spec)
    # Its wheel installs the C library under another name than the one it loads.
    if library := importlib.util.find_spec("simulator"):
        sys.modules["qokit.fur.c.csim.libpath"] = SimpleNamespace(
            libpath=library.origin, is_available=lambda: True
        )
    return importlib.import_module("qokit.fur")


def qokit(graph, *_):
    terms = [term for u, v, w in graph.edges(data="weight") for term in ((-w / 2, (u, v)), (w / 2, ()))]
    simulator = qokit_simulators().choose_simulator("c")(len(graph), terms=terms)
    return lambda angles: [
        [
            simulator.get_expectation(simulator.simulate_qaoa(2 * gamma, beta), optimization_type="min")
            for gamma, beta in angles
        ]
    ]


def by_hand(graph, *_):
    """A state vector in NumPy, with the gradient through the inverse circuit."""
    size = len(graph)
    bits = np.arange(2**size) >> np.arange(size)[:, None] & 1
    costs = sum(w * (bits[u] ^ bits[v]) for u, v, w in graph.edges(data="weight"))

    def flipped(state, qubit):
        return state.reshape(-1, 2, 2**qubit)[:, ::-1].reshape(state.shape)

    def mixed(state, beta):
        for qubit in range(size):
            state = np.cos(beta) * state - 1j * np.sin(beta) * flipped(state, qubit)
        return state

    def both(point):
        state, gradient = np.full(2**size, 2 ** (-size / 2), complex), np.zeros_like(point)
        for gamma, beta in point.T:
            state = mixed(np.exp(-1j * gamma * costs) * state, beta)
        value, back = np.vdot(state, costs * state).real, costs * state
        for layer, (gamma, beta) in reversed(list(enumerate(point.T))):
            gradient[1, layer] = 2 * sum(np.vdot(back, flipped(state, qubit)) for qubit in range(size)).imag
            state, back = mixed(state, -beta), mixed(back, -beta)
            gradient[0, layer] = 2 * np.vdot(back, costs * state).imag
            state, back = np.exp(1j * gamma * costs) * [state, back]
        return value, gradient

    return lambda angles: list(zip(*map(both, angles)))
