import itertools
import json

import dimod
import networkx as nx
import numpy as np
import pytest
from dimod.serialization import coo
from qiskit import qasm3
from qiskit.circuit.library import qaoa_ansatz
from qiskit.quantum_info import SparsePauliOp, Statevector

import jaxqaoa as jq
from jaxqaoa._ansatz.circuit import circuit_of
from tests.dense import Dense
from tests.helpers import assert_close, product_ansatze, random_problem, random_state, weighted

ANGLES = {"gamma": np.array([0.3, -0.7]), "beta": np.array([0.5, 0.2])}


def operator_of(problem):
    terms = [("Z" * len(term), term, weight) for term, weight in zip(problem.terms, problem.weights)]
    return SparsePauliOp.from_sparse_list([*terms, ("", [], problem.offset)], len(problem.variables))


def case(name, depth):
    """Qiskit parses slowly, so deep circuits are narrow."""
    count = 4 if depth < 10 else 2
    problem = random_problem(count, [1, 2, 1, 1], own_phase=name in ("standard", "grover"))
    if name in ("xy-mixer", "dicke"):
        constrained = problem.subject_to(jq.exactly(count // 2, range(count)))
        return constrained, jq.XYMixer(depth, steps=2) if name == "xy-mixer" else jq.GroverMixer(depth)
    grover = {"grover": jq.GroverMixer(depth), "biased": jq.GroverMixer(depth, True, random_state(count))}
    return problem, (product_ansatze(count, depth) | grover)[name]


@pytest.mark.parametrize("name", [*product_ansatze(5), "grover", "biased", "xy-mixer", "dicke"])
@pytest.mark.parametrize("depth", [2, 11])
@pytest.mark.first_case_is_quick
def test_every_circuit_gives_the_same_state_bound_or_not_and_through_the_text(name, depth):
    (problem, ansatz), rng = case(name, depth), np.random.default_rng(0)
    angles = {key: rng.normal(size=shape) for key, shape in circuit_of(problem, ansatz).angle_shapes.items()}
    flat = np.concatenate([angles[key].ravel() for key in sorted(angles)])
    for circuit in (
        jq.to_qiskit(problem, ansatz, angles),
        jq.to_qiskit(problem, ansatz).assign_parameters(flat),
        qasm3.loads(jq.to_qasm(problem, ansatz, angles)),
        qasm3.loads(jq.to_qasm(problem, ansatz)).assign_parameters(flat),
    ):
        state = Statevector(circuit).reverse_qargs().data
        assert_close(abs(np.vdot(state, Dense(problem, ansatz).state(angles))), 1)


@pytest.mark.parametrize("count", [1, 2, 3, pytest.param(7, marks=pytest.mark.long)])
def test_the_unbound_grover_mixer_on_any_number_of_qubits(count):
    problem, ansatz = random_problem(count, [2, 3], own_phase=False), jq.GroverMixer(2)
    circuit = qasm3.loads(jq.to_qasm(problem, ansatz)).assign_parameters([*ANGLES["beta"], *ANGLES["gamma"]])
    value = Statevector(circuit).expectation_value(operator_of(problem))
    assert_close(value, Dense(problem, ansatz).expectation(ANGLES))


@pytest.mark.parametrize(
    ("depth", "first", "last"), [(10, "_beta_0_", "_gamma_9_"), (11, "_beta_00_", "_gamma_10_")]
)
def test_the_names_of_unbound_angles(depth, first, last):
    problem, ansatz = jq.maxcut(nx.path_graph(2)), jq.ProductMixer(depth)
    names = [x.name for x in qasm3.loads(jq.to_qasm(problem, ansatz)).parameters]
    assert (names[0], names[-1]) == (first, last)
    assert [(x.vector.name, x.index) for x in jq.to_qiskit(problem, ansatz).parameters] == [
        (name, layer) for name in ("beta", "gamma") for layer in range(depth)
    ]


def test_qiskits_own_ansatz_takes_the_same_angles_with_beta_first():
    operator = operator_of(random_problem(4, [2, 4], own_phase=False))
    circuit = qaoa_ansatz(operator, reps=2).assign_parameters([*ANGLES["beta"], *ANGLES["gamma"]])
    qaoa = jq.compile(jq.from_qiskit(operator), jq.ProductMixer(2))
    assert_close(qaoa.expectation(ANGLES), Statevector(circuit).expectation_value(operator))


def test_pennylanes_maxcut_takes_gamma_negated_and_gives_minus_the_cut():
    # It takes seconds to import, which only the process that runs this test should pay.
    import pennylane as qml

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


def spin_models():
    quadratic = dimod.BQM({"a": 3, "b": -1}, {"ab": 3}, 0.5, "SPIN")
    spin, bit, integer = dimod.Spin("s"), dimod.Binary("x"), dimod.Integer("n", lower_bound=-1, upper_bound=2)
    terms = {"abc": 4, "a": 1, (): -2}
    polynomials = (dimod.BinaryPolynomial(terms, vartype) for vartype in ("SPIN", "BINARY"))
    return [quadratic, 2 * spin * integer - spin * bit + integer, *polynomials]


@pytest.mark.parametrize("model", spin_models())
def test_what_decode_gives_goes_back_into_dimod(model, tmp_path):
    jq.write(jq.from_dimod(model), tmp_path / "stored.json")
    for problem in (jq.from_dimod(model), jq.read(tmp_path / "stored.json")):
        for bits in itertools.product((0, 1), repeat=len(problem.variables)):
            assert model.energy(problem.decode(bits)) == pytest.approx(problem.cost(bits))


def test_spins_stay_spins_in_solutions_under_constraints_and_from_dimods_files(tmp_path):
    model = dimod.BQM({0: 3, 1: -1}, {(0, 1): 3}, 0, "SPIN")
    (tmp_path / "model.json").write_text(json.dumps(model.to_serializable()))
    (tmp_path / "model.coo").write_text(coo.dumps(model, vartype_header=True))
    for problem in (jq.from_dimod(model), *jq.read_all(tmp_path)):
        solution = jq.round_solution(jq.compile(problem, jq.ProductMixer()), {"gamma": -0.1, "beta": 0.3})
        assert (
            solution.assignment == {0: -1, 1: 1} and model.energy(solution.assignment) == solution.cost == -7
        )
    constrained = dimod.ConstrainedQuadraticModel.from_bqm(model)
    constrained.add_constraint(dimod.Spin(0) + dimod.Spin(1) >= 1)
    problem = jq.from_dimod(constrained)
    assert problem.is_feasible([0, 0]) and constrained.check_feasible(problem.decode([0, 0]))
    assert problem.penalized().decode([0, 1]) == {0: 1, 1: -1}
    assert jq.ising({0: 3, 1: -1}, {(0, 1): 3}).decode([1, 0]) == {0: 1, 1: 0}


@pytest.mark.parametrize(
    ("build", "vartype"),
    [
        (jq.polynomial, "SPIN"),
        (jq.qubo, "SPIN"),
        (jq.Problem, "BINARY"),
        (lambda terms: jq.Problem({}, phase=terms), "BINARY"),
        (lambda terms: jq.ising(None, terms), "BINARY"),
    ],
)
def test_a_polynomial_of_the_other_kind_is_refused(build, vartype):
    with pytest.raises(ValueError, match=f"{vartype} polynomial.*from_dimod"):
        build(dimod.BinaryPolynomial({"ab": 4}, vartype))
    own = dimod.BinaryPolynomial({"ab": 4}, "SPIN" if vartype == "BINARY" else "BINARY")
    assert build(own) == build({("a", "b"): 4})


def test_an_operator_comes_with_its_offset():
    operator = SparsePauliOp(["ZZ", "II"], [2.0, 0.5])
    assert jq.from_qiskit((operator, np.float64(-4))).cost([[0, 0], [0, 1]]).tolist() == [-1.5, -5.5]
    with pytest.raises(TypeError, match="in a pair"):
        jq.from_qiskit(operator, -4.0)
