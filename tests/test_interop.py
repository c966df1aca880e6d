import dimod
import networkx as nx
import numpy as np
import pennylane as qml
import pytest
from qiskit import qasm3
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp, Statevector

import jaxqaoa as jq
from tests.dense import Dense
from tests.helpers import assert_close, product_ansatze, random_angles, random_problem, random_state, weighted

ANSATZE = product_ansatze(5, 2) | {
    "grover": jq.GroverMixer(2),
    "biased": jq.GroverMixer(2, True, random_state(5)),
}
ANGLES = {"gamma": np.array([0.3, -0.7]), "beta": np.array([0.5, 0.2])}


def operator_of(problem):
    terms = [("Z" * len(term), term, weight) for term, weight in zip(problem.terms, problem.weights)]
    return SparsePauliOp.from_sparse_list([*terms, ("", [], problem.offset)], len(problem.variables))


@pytest.mark.parametrize("name", ANSATZE)
def test_qiskit_simulates_the_exported_circuit_to_the_same_value(name):
    problem, ansatz, rng = random_problem(5, [1, 3, 1, 1]), ANSATZE[name], np.random.default_rng(0)
    angles = {key: rng.normal(size=shape) for key, shape in jq.compile(problem, ansatz).angle_shapes.items()}
    for circuit in (jq.to_qiskit(problem, ansatz, angles), qasm3.loads(jq.to_qasm(problem, ansatz, angles))):
        assert_close(
            Statevector(circuit).expectation_value(operator_of(problem)),
            Dense(problem, ansatz).expectation(angles),
        )


@pytest.mark.parametrize("name", ["standard", "general", "free-axis", "xy", "biased"])
def test_a_circuit_without_angles_has_a_vector_of_parameters_for_each(name):
    problem, ansatz = random_problem(5, [1, 3, 1], own_phase=False), ANSATZE[name]
    angles, circuit = random_angles(jq.compile(problem, ansatz)), jq.to_qiskit(problem, ansatz)
    bound = circuit.assign_parameters({x: angles[x.vector.name].flat[x.index] for x in circuit.parameters})
    assert_close(
        Statevector(bound).expectation_value(operator_of(problem)), Dense(problem, ansatz).expectation(angles)
    )


def test_qiskits_own_ansatz_takes_the_same_angles_with_beta_first():
    operator = operator_of(random_problem(4, [2, 4], own_phase=False))
    circuit = qaoa_ansatz(operator, reps=2).assign_parameters([*ANGLES["beta"], *ANGLES["gamma"]])
    qaoa = jq.compile(jq.from_qiskit(operator), jq.ProductMixer(2))
    assert_close(qaoa.expectation(ANGLES), Statevector(circuit).expectation_value(operator))


def test_pennylanes_maxcut_takes_gamma_negated_and_gives_minus_the_cut():
    graph = nx.house_graph()
    cost, mixer = qml.qaoa.maxcut(graph)

    @qml.qnode(qml.device("default.qubit"))
    def circuit():
        for wire in graph:
            qml.Hadamard(wire)
        for gamma, beta in zip(ANGLES["gamma"], ANGLES["beta"]):
            qml.qaoa.cost_layer(-gamma, cost)
            qml.qaoa.mixer_layer(beta, mixer)
        return qml.expval(cost)

    assert_close(jq.compile(jq.maxcut(graph), jq.ProductMixer(2)).expectation(ANGLES), -circuit())


def test_an_operators_diagonal_is_the_cost():
    operator = SparsePauliOp(["IIZ", "ZZI", "III", "IIZ"], [1.0, -2.0, 0.5, 0.25])
    bits = (np.arange(8)[:, None] >> np.arange(3)) & 1
    assert_close(jq.from_qiskit(operator).cost(bits), operator.to_matrix().diagonal())


@pytest.mark.parametrize(
    ("label", "weight", "words"), [("XZ", 1, "only I and Z"), ("ZZ", 1j, "real"), ("ZZ", np.nan, "finite")]
)
def test_other_operators_are_refused(label, weight, words):
    with pytest.raises(ValueError, match=words):
        jq.from_qiskit(SparsePauliOp([label], [weight]))


@pytest.mark.parametrize("vartype", ["SPIN", "BINARY"])
def test_a_dimod_model_keeps_its_energies(vartype):
    couplings = {(u, v): w for u, v, w in weighted(nx.grid_2d_graph(2, 2)).edges(data="weight")}
    model = dimod.BQM({"alone": 0.0, (0, 1): -1.5}, couplings, 0.75, vartype)
    problem, bits = jq.from_dimod(model), (np.arange(32)[:, None] >> np.arange(5)) & 1
    assert problem.variables == tuple(model.variables)
    assert_close(
        problem.cost(bits), model.energies((1 - 2 * bits if vartype == "SPIN" else bits, problem.variables))
    )
