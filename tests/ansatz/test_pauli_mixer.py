import dataclasses
import itertools

import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm3
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp, Statevector

import jaxqaoa as jq
from tests.dense import Dense, gradient
from tests.helpers import assert_close, assert_matches_dense, random_angles, random_problem

PROBLEM = random_problem(5, [3, 6, 2])
A, B, C, D, E = PROBLEM.variables
TERMS = [
    (0.7, {A: "X", C: "Y"}),
    (-0.4, {B: "Z"}),
    (1.1, {C: "X", D: "Z", E: "Y", B: "Y"}),
    (0.3, {}),
    (0.5, {D: "Y"}),
]
START = jq.ProductState(np.linspace(0.4, 2.5, 5), np.linspace(-1, 2, 5))
GRAPH = nx.Graph([(0, 1), (1, 2), (2, 0), (2, 3), (3, 4), (4, 5), (1, 4)])
SETS = jq.independent_set(GRAPH, constrained=True)
CHOSEN = jq.maxcut(GRAPH).subject_to(jq.exactly(2, GRAPH))
TWO = jq.ProductState(np.pi * np.array([1, 0, 0, 1, 0, 0]))


def bit_flips(graph):
    """Flips a vertex where none of its neighbours is chosen."""
    return [
        (0.5 ** len(graph[u]), {u: "X"} | dict(zip(graph[u], letters)))
        for u in graph
        for letters in itertools.product("IZ", repeat=len(graph[u]))
    ]


def exchanges(letters=("XX", "YY"), sizes=(0.5, 0.5)):
    return [(size, dict(zip(edge, own))) for edge in GRAPH.edges for size, own in zip(sizes, letters)]


CASES = {
    "general": (PROBLEM, jq.PauliMixer(TERMS, 2, 2, START)),
    "bit flips": (SETS, jq.PauliMixer(bit_flips(GRAPH), 2, initial_state=jq.ProductState(0))),
    "exchanges": (CHOSEN, jq.PauliMixer(exchanges(("XY", "YX"), (0.6, -0.6)), 2, 2, TWO)),
    "a free bit": (
        jq.maxcut(GRAPH).subject_to(jq.exactly(1, [0, 1])),
        jq.PauliMixer(
            [*exchanges()[:2], *TERMS[3:4], (0.4, {3: "Y", 0: "Z"})],
            2,
            1,
            jq.ProductState([0, np.pi, 1, 1, 2, 2], 0.3),
        ),
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.first_case_is_quick
def test_it_matches_the_simulator_and_its_circuit(name):
    problem, ansatz = CASES[name]
    qaoa, dense = jq.compile(problem, ansatz), Dense(problem, ansatz)
    assert_matches_dense(qaoa, terms=True)
    angles = random_angles(qaoa)
    assert_close(qaoa.distribution(angles)[1], dense.distribution(angles)[1])
    for circuit in (jq.to_qiskit(problem, ansatz, angles), qasm3.loads(jq.to_qasm(problem, ansatz, angles))):
        assert_close(abs(np.vdot(Statevector(circuit).data, qaoa.state(angles))), 1)
    assert problem.is_feasible(qaoa.sample(angles, 50)).all()


@settings(max_examples=5)
@given(st.lists(st.text("IXYZ", min_size=5, max_size=5), min_size=4, max_size=4), st.integers(0, 99))
@pytest.mark.long
def test_it_equals_qiskits_ansatz(labels, seed):
    rng = np.random.default_rng(seed)
    cost = SparsePauliOp(["ZZIII", "IZIZI", "IIZIZ", "IIIIZ"], rng.normal(size=4))
    mixer = SparsePauliOp([*labels, "XIIYI"], rng.normal(size=5))
    qaoa = jq.compile(jq.from_qiskit(cost), dataclasses.replace(jq.PauliMixer(mixer), depth=2))
    angles = random_angles(qaoa, seed=seed)
    circuit = qaoa_ansatz(cost, 2, mixer_operator=mixer).assign_parameters(
        [*angles["beta"], *angles["gamma"]]
    )
    assert_close(qaoa.expectation(angles), Statevector(circuit).expectation_value(cost).real)


@pytest.mark.long
def test_it_equals_pennylanes_bit_flip_mixer():
    qml = pytest.importorskip("pennylane")
    cost, mixer = qml.qaoa.max_independent_set(GRAPH, constrained=True)
    terms = [(size, dict(word)) for size, op in zip(*mixer.terms()) for word in op.pauli_rep]
    qaoa = jq.compile(SETS, jq.PauliMixer(terms, 2, initial_state=jq.ProductState(0)))
    angles = random_angles(qaoa)

    @qml.qnode(qml.device("default.qubit", wires=list(GRAPH)))
    def energy():
        for gamma, beta in zip(angles["gamma"], angles["beta"]):
            qml.qaoa.cost_layer(-gamma / 2, cost)
            qml.qaoa.mixer_layer(beta, mixer)
        return qml.expval(cost)

    assert_close(qaoa.expectation(angles), (len(GRAPH) - energy()) / 2)


@pytest.mark.long
def test_schedules_precisions_and_a_users_own_transformations():
    ansatz = jq.PauliMixer(TERMS, 3, initial_state=START, schedule=jq.Fourier(2))
    qaoa, dense = jq.compile(PROBLEM, ansatz), Dense(PROBLEM, jq.PauliMixer(TERMS, 3, initial_state=START))
    angles = random_angles(qaoa)
    slopes = gradient(lambda x: dense.expectation(ansatz.layer_angles(x)), angles)
    assert_close(qaoa.value_and_grad(angles)[1], slopes)
    assert_close(jax.jit(jax.grad(qaoa.expectation))(angles), slopes)
    curvature = jax.jit(jax.hessian(qaoa.expectation))(angles)["beta"]["beta"][0]
    assert_close(
        curvature, gradient(lambda x: float(qaoa.value_and_grad(x)[1]["beta"][0]), angles)["beta"], 1e-7
    )
    with jax.enable_x64(False):
        assert_close(qaoa.value_and_grad(angles)[1], slopes, 1e-3)


@pytest.mark.long
def test_training_finds_what_the_product_mixer_finds(tmp_path):
    problem = jq.maxcut(GRAPH)
    for depth in (1, 2):
        qaoa = jq.compile(problem, jq.PauliMixer([(3, {u: "X"}) for u in GRAPH], depth))
        result = jq.train(qaoa, out=tmp_path / str(depth))
        assert_close(
            result.expectation, jq.train(jq.compile(problem, jq.ProductMixer(depth))).expectation, 1e-6
        )
        assert_close(qaoa.expectation(jq.load(tmp_path / str(depth))), result.expectation)


@pytest.mark.parametrize(
    ("problem", "terms", "start", "words"),
    [
        (SETS, bit_flips(GRAPH), None, "initial_state has weight"),
        (SETS, bit_flips(GRAPH), jq.ProductState([np.pi, 0.1, 0, 0, 0, 0]), "initial_state has weight"),
        (SETS, [(1, {u: "X"}) for u in GRAPH], jq.ProductState(0), "leaves the feasible"),
        (SETS, bit_flips(nx.path_graph(6)), jq.ProductState(0), "leaves the feasible"),
        (CHOSEN, exchanges(sizes=(0.5, 0.4)), TWO, "leaves the feasible"),
        (CHOSEN, exchanges()[::2] + exchanges()[1::2], TWO, "side by side"),
        (PROBLEM, [(1, {"nobody": "X"})], None, "'nobody'"),
        (PROBLEM, [(1, {A: "Q"})], None, "letter"),
        (PROBLEM, [(1j, {A: "X"})], None, "coefficient"),
        (PROBLEM, ["XX"], None, "each of terms"),
        (PROBLEM, [], None, "at least one"),
        (PROBLEM, SparsePauliOp("XX"), None, "2 qubits"),
        (PROBLEM, SparsePauliOp("XXIII", 1j), None, "real"),
    ],
)
def test_refusals(problem, terms, start, words):
    with pytest.raises((ValueError, TypeError), match=words):
        jq.to_qiskit(problem, jq.PauliMixer(terms, initial_state=start))


def test_moves_from_states_that_other_constraints_forbid_do_no_harm():
    # XX alone also turns 00 into 11, but one of the two bits is always set.
    problem = jq.maxcut(GRAPH).subject_to(jq.exactly(1, [0, 1]), jq.Constraint({0: 1, 1: 1, 2: 1}, high=1))
    ansatz = jq.PauliMixer([(1, {0: "X", 1: "X"})], initial_state=TWO)
    assert jq.to_qiskit(problem, ansatz).num_parameters == 2


def test_a_mixer_on_a_large_graph_is_checked_without_listing_its_states():
    graph = nx.random_regular_graph(3, 100, seed=0)
    ansatz = jq.PauliMixer(bit_flips(graph), initial_state=jq.ProductState(0))
    assert jq.to_qiskit(jq.independent_set(graph, constrained=True), ansatz).num_qubits == 100
