"""Seconds beside PennyLane's lightning.qubit, Qiskit Aer and QOKit, on weighted 3-regular MaxCut.

Values and gradients are checked equal first. Cold is from the graph to the first answer, without imports.
"""

import importlib.util
import statistics
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pennylane as qml
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator

import jaxqaoa as jq
from benchmarks.timing import regular, side_by_side, timed
from jaxqaoa._numerics import programs

NAMES = ("jaxqaoa", "Lightning", "Aer", "QOKit")
PANELS = [[f"{name} {state}" for name in NAMES] for state in ("warm", "cold")]
# Vertices, depth, points, whether with the gradient, and jaxqaoa's method.
CASES = [
    (20, 3, 1, True, "statevector"),
    (20, 3, 1, False, "statevector"),
    (20, 3, 4, False, "statevector"),
    (22, 3, 1, False, "auto"),
    (20, 1, 1, False, "auto"),
    (20, 1, 4, False, "auto"),
    (8, 3, 1, False, "auto"),
    (8, 3, 256, False, "auto"),
]


# Each contender returns a function of angles `(points, 2, depth)`: the values, then any gradients.
def ours(graph, depth, with_gradient, method):
    qaoa = jq.compile(jq.maxcut(graph), jq.ProductMixer(depth), method=method)

    def run(angles):
        named = {"gamma": angles[:, 0], "beta": angles[:, 1]}
        if not with_gradient:
            return [qaoa.expectation(named)]
        values, gradients = qaoa.value_and_grad(named)
        return [values, np.stack([gradients["gamma"], gradients["beta"]], axis=1)]

    return run


def lightning(graph, depth, with_gradient, _):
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
    simulator = QOKIT.choose_simulator("c")(len(graph), terms=terms)
    return lambda angles: [
        [
            simulator.get_expectation(simulator.simulate_qaoa(2 * gamma, beta), optimization_type="min")
            for gamma, beta in angles
        ]
    ]


QOKIT = qokit_simulators()


def measure(seed):
    for size, depth, points, with_gradient, method in CASES:
        graph, angles = regular(3, size, seed), np.random.default_rng(seed).uniform(-1, 1, (points, 2, depth))
        calls, cold, answers = [], [], []
        jax.clear_caches()
        programs.forget()
        # Aer and QOKit have no gradient of their own.
        for contender in (
            (ours, lightning) if with_gradient else (ours, lightning, aer, qokit)[: 4 if QOKIT else 3]
        ):
            building, run = timed(lambda: contender(graph, depth, with_gradient, method))  # noqa: B023
            calls.append(lambda run=run, angles=angles: run(angles))
            first, answer = timed(calls[-1])
            cold.append(building + first)
            answers.append(np.concatenate([np.ravel(part) for part in answer]))
        np.testing.assert_allclose(answers, [answers[0]] * len(answers), rtol=0, atol=1e-9, equal_nan=False)
        warm = [statistics.median(times) for times in side_by_side(*calls, rounds=3 if size > 20 else 5)]
        row = {"case": f"n={size} p={depth} ×{points}{' with gradient' * with_gradient}, {method}"}
        for state, times in (("warm", warm), ("cold", cold)):
            row |= {f"{name} {state}": seconds for name, seconds in zip(NAMES, [*times, None, None])}
        losses = [state for state, times in (("warm", warm), ("cold", cold)) if times[0] > min(times)]
        yield row | {"warm gain": min(warm[1:]) / warm[0], "jaxqaoa loses": " and ".join(losses)}
