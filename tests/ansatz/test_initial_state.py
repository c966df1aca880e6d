"""`jq.State`."""

import json
import pickle

import networkx as nx
import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm3
from qiskit.circuit import Parameter
from qiskit.quantum_info import Statevector

import jaxqaoa as jq
from tests.commands import report, run
from tests.helpers import assert_close, assert_matches_dense, random_angles, random_problem, simulator_of

long = pytest.mark.long
STRINGS = [(0.7, {0: "X", 2: "Y"}), (1.0, {1: "X"}), (-0.4, {3: "Z", 4: "X"})]
SWAPS = [(0.5, dict.fromkeys((u, u + 1), letter)) for u in range(4) for letter in "XY"]
TWO_ONES = np.bitwise_count(np.arange(32)) == 2


def entangled(n, support=1):
    amplitudes = np.random.default_rng(n).normal(size=(2**n, 2)) @ [1, 1j] * support
    return jq.State(amplitudes / np.linalg.norm(amplitudes))


def bell_pairs():
    circuit = QuantumCircuit(5)
    circuit.h([0, 2])
    circuit.cx([0, 2], [1, 4])
    circuit.rx(0.3, 3)
    return circuit


@pytest.mark.parametrize(
    ("n", "ansatz"),
    [
        (5, jq.ProductMixer(2, initial_state=entangled(5))),
        (5, jq.GroverMixer(2, initial_state=entangled(5))),
        pytest.param(5, jq.PauliMixer(STRINGS, 2, initial_state=entangled(5)), marks=long),
        pytest.param(6, jq.ProductMixer(1, True, [0.3, -1, 0.5], entangled(6)), marks=long),
        pytest.param(13, jq.ProductMixer(1, initial_state=entangled(13)), marks=long),
        pytest.param(5, jq.GroverMixer(1, initial_state=entangled(5), threshold=0.5), marks=long),
    ],
)
def test_it_matches_the_dense_state(n, ansatz):
    # Even terms alone, with which the uniform state would keep half of the amplitudes.
    qaoa = jq.compile(random_problem(n, (0, 6, 0, 2)), ansatz)
    assert qaoa.plan.method == "statevector"
    assert_matches_dense(qaoa, terms=True, gradient_tolerance=1e-8)
    dense, angles = simulator_of(qaoa), random_angles(qaoa)
    found = np.asarray(qaoa.state(angles))[dense.bits @ 2 ** np.arange(n)]
    assert_close(found, dense.state(angles))


@long
def test_under_constraints_grover_cuts_it_down_and_the_pauli_mixer_needs_it_feasible():
    problem = random_problem(5, (2, 5)).subject_to(jq.exactly(2, range(5)))
    for ansatz in (
        jq.GroverMixer(2, initial_state=entangled(5)),
        jq.PauliMixer(SWAPS, 2, initial_state=entangled(5, TWO_ONES)),
    ):
        assert_matches_dense(jq.compile(problem, ansatz), gradient_tolerance=1e-8)
    with pytest.raises(ValueError, match="weight on states that break"):
        jq.compile(problem, jq.PauliMixer(SWAPS, initial_state=entangled(5)))
    with pytest.raises(ValueError, match="no weight on any feasible"):
        jq.compile(problem, jq.GroverMixer(initial_state=entangled(5, ~TWO_ONES))).expectation(
            {"gamma": 0, "beta": 0}
        )


@long
@pytest.mark.parametrize("mixer", [jq.ProductMixer, jq.GroverMixer])
def test_training_at_depth_1_assumes_no_symmetry_that_the_state_lacks(mixer):
    qaoa = jq.compile(jq.maxcut(nx.house_graph()), mixer(initial_state=entangled(5)))
    line, dense = np.linspace(-np.pi, np.pi, 41), simulator_of(qaoa)
    best = max(dense.expectation({"gamma": gamma, "beta": beta}) for gamma in line for beta in line)
    result = jq.train(qaoa)
    assert result.expectation >= best - 1e-9
    assert_close(result.expectation, dense.expectation(result.angles))


@pytest.mark.parametrize("given", [bell_pairs(), Statevector(bell_pairs())], ids=["circuit", "Statevector"])
@pytest.mark.parametrize("mixer", [jq.ProductMixer, pytest.param(jq.GroverMixer, marks=long)])
def test_it_comes_from_qiskit_and_goes_back(given, mixer):
    problem, ansatz = (
        random_problem(5, (2, 5)),
        mixer(2, initial_state=pickle.loads(pickle.dumps(jq.State(given)))),
    )
    assert_close(ansatz.initial_state.amplitudes, Statevector(bell_pairs()).data)
    qaoa = jq.compile(problem, ansatz)
    angles = random_angles(qaoa)
    circuit = qasm3.loads(qasm3.dumps(jq.to_qiskit(problem, ansatz, angles)))
    assert_close(abs(np.vdot(Statevector(circuit).data, qaoa.state(angles))), 1)


def unfinished(method, *arguments):
    getattr(circuit := bell_pairs(), method)(*arguments)
    return circuit


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (np.ones(3) / np.sqrt(3), r"shape \(2\^n,\)"),
        (np.eye(2), r"shape \(2\^n,\)"),
        ([], r"shape \(2\^n,\)"),
        ([1, 1], "norm 1, got 1.414"),
        ([np.nan, 1], "finite"),
        ("01", "must be numbers"),
        (unfinished("measure_all"), "no measurements"),
        (unfinished("reset", 0), "reset"),
        (unfinished("rz", Parameter("tilt"), 0), "tilt"),
        (QuantumCircuit(60), "60 qubits"),
    ],
)
def test_bad_amplitudes_are_refused(given, words):
    with pytest.raises((ValueError, TypeError, jq.TooLargeError), match=words):
        jq.State(given)


def test_what_cannot_start_from_it_says_so():
    problem, ansatz = jq.maxcut(nx.house_graph()), jq.ProductMixer(initial_state=entangled(5))
    for call, words in [
        (lambda: jq.compile(jq.maxcut(nx.path_graph(4)), ansatz), r"2\^4 amplitudes .* got 32"),
        (lambda: jq.compile(problem, ansatz, method="closed-form"), "needs a product state"),
        (lambda: jq.compile(problem, ansatz, noise=jq.Noise(0.1)), "needs a product state"),
        (
            lambda: jq.compile(problem, jq.GroverMixer(1, False, entangled(5), "auto")),
            "needs a product state",
        ),
        (lambda: jq.recursive(problem, ansatz), "State ties together"),
    ]:
        with pytest.raises(ValueError, match=words):
            call()


@long
def test_a_result_stores_it_for_any_order_of_the_variables(tmp_path):
    (tmp_path / "a.csv").write_text("a,b,1\nb,c,2\nc,d,0.5\na,c,1.5\n")
    (tmp_path / "b.csv").write_text("c,d,0.5\na,c,1.5\nb,c,2\na,b,1\n")
    problems = [jq.read(tmp_path / name) for name in ("a.csv", "b.csv")]
    assert problems[0].variables != problems[1].variables
    qaoa, out = jq.compile(problems[0], jq.ProductMixer(2, initial_state=entangled(4))), tmp_path / "run"
    result = jq.train(qaoa, starts=1, steps=2, out=out)
    for name in ("a.csv", "b.csv"):
        assert_close(report("evaluate", tmp_path / name, "--angles", out)["expectation"], result.expectation)
    other = jq.compile(problems[0], jq.ProductMixer(2, initial_state=jq.State(np.eye(16)[3])))
    with pytest.raises(ValueError, match="another initial_state"):
        other.expectation(result)
    with pytest.raises(ValueError, match="ansatz") as refusal:
        jq.train(other, starts=1, steps=2, out=out, resume=True)
    assert len(str(refusal.value)) < 400
    record = json.loads((out / "result.json").read_text())
    record["settings"]["ansatz"]["initial_state"]["complex128"] = "AAA"
    (out / "result.json").write_text(json.dumps(record))
    assert "damaged" in run("evaluate", tmp_path / "a.csv", "--angles", out, status=2).stderr
