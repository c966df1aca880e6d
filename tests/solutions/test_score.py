"""A device's shots, from the exported circuit to their score."""

import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.primitives import BitArray

import jaxqaoa as jq
from tests.commands import report, run
from tests.dense import Dense
from tests.helpers import assert_close, random_problem, weighted

PROBLEM = random_problem(9, [3, 8, 2], sense="min")
DENSE = Dense(PROBLEM, jq.ProductMixer())
RING = "graph:cycle,n=4"


def counts_of(bits):
    words, counts = np.unique(["".join(map(str, row[::-1])) for row in bits], return_counts=True)
    return dict(zip(words.tolist(), counts.tolist()))


@settings(max_examples=15)
@given(st.lists(st.integers(0, 511), min_size=2, max_size=40))
def test_every_form_of_the_counts_gives_the_plain_statistics(states):
    bits, costs = DENSE.bits[states], DENSE.costs[states]
    counts = counts_of(bits)
    spaced, hexadecimal = (
        {form(key): x for key, x in counts.items()}
        for form in (lambda x: f"{x[:2]} {x[2:]}", lambda x: hex(int(x, 2)))
    )
    for given_as in (bits, bits.astype(bool), counts, spaced, hexadecimal, BitArray.from_counts(counts, 9)):
        found = jq.score(PROBLEM, given_as)
        assert (found.shots, found.feasible_share) == (len(states), 1)
        assert_close(
            [found.expectation, found.standard_error], [costs.mean(), costs.std(ddof=1) / len(costs) ** 0.5]
        )
        assert_close(found.correlations, DENSE.signs[states].mean(axis=0))
        assert_close([found.best.cost, PROBLEM.cost(found.best.bits)], [costs.min()] * 2)
        assert_close(found.cvar(1.5 / len(costs)), np.sort(costs)[:2] @ [2 / 3, 1 / 3])


def test_the_correction_for_readout_is_unbiased_and_its_error_is_right():
    rng, readout = np.random.default_rng(0), np.linspace(0.02, 0.2, 9)
    scores = [
        jq.score(PROBLEM, DENSE.bits[77] ^ (rng.random((400, 9)) < readout), readout=readout)
        for _ in range(300)
    ]
    distances = np.array([(x.expectation - DENSE.costs[77]) / x.standard_error for x in scores])
    assert abs(distances.mean()) < 0.2 and 0.85 < distances.std() < 1.15 and "corrected" in repr(scores[0])


@pytest.mark.parametrize("is_penalized", [False, True])
def test_the_best_shot_is_feasible(is_penalized):
    problem = jq.knapsack([4, 5, 1], [1, 2, 1], capacity=2)
    problem = problem.penalized() if is_penalized else problem
    slack = "0" * (len(problem.variables) - 3)
    found = jq.score(problem, {slack + "111": 6, slack + "001": 1, slack + "100": 1, slack + "010": 0})
    assert (found.feasible_share, found.best.cost, found.best.feasible) == (0.25, 4, True)


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ({"0101": 1}, "9 variables, and '0101' in counts has 4 bits"),
        ({"0x200": 1}, "has 10 bits"),
        ({"0" * 9: -1}, "cannot be negative, got -1"),
        ({"0" * 9: 0.5}, "whole numbers"),
        ({"0" * 9: np.nan}, "whole numbers"),
        ({"0" * 9: "3"}, "must be numbers"),
        ({"000020000": 1}, "only 0, 1 and spaces"),
        ({5: 1}, "bit strings"),
        ({"0" * 9: 0}, "at least one shot"),
        ({}, "at least one shot"),
        (np.zeros((3, 8)), r"\(shots, 9\), got \(3, 8\)"),
        (-np.ones((3, 9)), "only the bits 0 and 1"),
        (BitArray.from_counts({"01": 1}, 2), "2 bits per shot"),
        (BitArray.from_counts([{"01": 1}] * 2, 9), "several circuits"),
    ],
)
def test_bad_counts_are_refused_with_the_cause(counts, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jq.score(PROBLEM, counts)


@pytest.mark.parametrize(
    ("readout", "message"), [(0.5, "cannot be corrected"), (2, "from 0 to 1"), ([0.1], "9 variables")]
)
def test_bad_readout_errors_are_refused(readout, message):
    with pytest.raises(ValueError, match=message):
        jq.score(PROBLEM, DENSE.bits, readout=readout)


@pytest.mark.parametrize(
    "text",
    [
        '{"01 01": 3, "00 01": 1}',
        '{"counts": {"0101": 3, "0001": 1}, "shots": 4}',
        '{"results": [{"data": {"counts": {"0x5": 3, "0x1": 1}}}]}',
        '["0101", "0001", "0101", "0101"]',
        "bitstring,count\r\n0101,2\r\n0001,1\r\n0101,1\r\n",
        "Count,State,\n3,0101,\n1.0,0001,",
        '"01 01";3\n"00 01";1',
        "0101\n0101\n\n0001\n0101",
    ],
)
def test_the_command_reads_counts(text, tmp_path):
    (tmp_path / "counts").write_bytes(text.encode())
    found = report(f"score {RING}", tmp_path / "counts")
    assert [found[key] for key in ("shots", "expectation", "standard_error", "cvar")] == [4, 3.5, 0.5, 4]
    assert found["solution"]["bits"] == "1010"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0101,3\n0001,-1", "line 2: a count cannot be negative"),
        ("0101,0.75", "whole number"),
        ("0101;2.000", "whole number"),
        ("0101,3\n1,1", "has 1 bits"),
        ("0,1,0,1", "line 1: expected a bit string"),
        ("O101,3\n0001,1", "line 1: expected a bit string"),
        ('{"0101": 1,\n"0101": 2}', "line 2: '0101' is listed twice"),
        ('[{"0101": 1}, {"0101": 2}]', "one circuit"),
        ('{"0101": ', "line 1"),
    ],
)
def test_the_command_refuses_bad_files(text, message, tmp_path):
    (tmp_path / "counts").write_text(text)
    assert message in run(f"score {RING}", tmp_path / "counts", status=2).stderr


@pytest.mark.long
def test_the_picture_shows_the_bad_qubit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run("train graph:cycle,n=8 --noise depolarizing=0.02,readout=0.05 --out trained")
    problem, readout = jq.maxcut(nx.cycle_graph(8)), np.where(np.arange(8) == 5, 0.3, 0.05)
    device = jq.compile(problem, jq.ProductMixer(), noise=jq.Noise(0.02, readout=readout))
    Path("counts.json").write_text(json.dumps(counts_of(device.sample(jq.load("trained"), 20_000))))
    Path("job.toml").write_text(
        '[score]\nsource = "graph:cycle,n=8"\ncounts = "counts.json"\nangles = "trained"'
    )
    assert_close(report("run job.toml")["jobs"]["score"]["predicted"], jq.load("trained").expectation)
    assert (
        "prediction: 5 ("
        in run("score graph:cycle,n=8 counts.json --angles trained --readout 0.05 --out scored").stdout
    )
    arrays = jq.load("scored").arrays
    assert_close(np.delete(arrays["score_measured"] - arrays["score_predicted"], [5, 6]), np.zeros(6), 0.03)
    assert_close(arrays["score_predicted"], np.full(8, -0.5 * 0.98**2), 1e-6)
    assert Path("scored/score.png").read_bytes().startswith(b"\x89PNG")


def two_qubit_depth(problem):
    return jq.to_qiskit(problem, jq.ProductMixer()).depth(lambda gate: len(gate.qubits) > 1)


@settings(max_examples=25)
@given(st.integers(2, 12), st.integers(1, 9), st.booleans(), st.integers(0, 99))
def test_a_phase_layer_is_as_shallow_as_its_graph_allows(size, tenths, is_bipartite, seed):
    share = tenths / 10
    graph = (
        nx.bipartite.random_graph(size, 7, share, seed)
        if is_bipartite
        else nx.gnp_random_graph(size, share, seed)
    )
    most = max(degree for _, degree in graph.degree)
    assert most <= two_qubit_depth(jq.maxcut(graph)) <= most + (not nx.is_bipartite(graph))


def test_rings_lattices_and_chains_of_clauses_are_shallow():
    from qiskit.transpiler import CouplingMap

    heavy_hex = nx.Graph(list(CouplingMap.from_heavy_hex(5).get_edges()))
    assert [two_qubit_depth(jq.maxcut(graph)) for graph in (nx.cycle_graph(100), heavy_hex)] == [2, 3]
    assert two_qubit_depth(jq.Problem({(k, k + 1, k + 2): 1 for k in range(60)})) <= 9


@pytest.mark.long
def test_from_the_circuit_through_a_noisy_run_on_aer_to_the_score():
    from qiskit_aer import AerSimulator, noise

    problem, ansatz = jq.maxcut(weighted(nx.lollipop_graph(3, 3))), jq.ProductMixer(2)
    rates = jq.Noise(np.linspace(0.01, 0.1, 6), 0.03, 0.08, np.linspace(0.08, 0.01, 6))
    result, model = jq.train(jq.compile(problem, ansatz, noise=rates), starts=2), noise.NoiseModel()
    circuit = (plain := jq.to_qiskit(problem, ansatz, result)).copy_empty_like()
    for gate in plain.data:
        if gate.name == "rx":
            circuit.id(gate.qubits)
        circuit.append(gate)
    circuit.measure_all()
    for qubit, (p, r) in enumerate(zip(rates.depolarizing, rates.readout)):
        channel = noise.depolarizing_error(p, 1).compose(noise.pauli_error([("Z", 0.03), ("I", 0.97)]))
        model.add_quantum_error(channel.compose(noise.amplitude_damping_error(0.08)), "id", [qubit])
        model.add_readout_error(noise.ReadoutError([[1 - r, r], [r, 1 - r]]), [qubit])
    simulator = AerSimulator(method="density_matrix", noise_model=model, seed_simulator=0)
    counts = simulator.run(circuit, shots=200_000).result().get_counts()
    measured, corrected = jq.score(problem, counts), jq.score(problem, counts, readout=rates.readout)
    perfect = jq.compile(problem, ansatz, noise=jq.Noise(rates.depolarizing, 0.03, 0.08)).expectation(result)
    assert abs(measured.expectation - result.expectation) < 4 * measured.standard_error
    assert (
        abs(corrected.expectation - perfect)
        < 4 * corrected.standard_error
        < (perfect - result.expectation) / 5
    )
