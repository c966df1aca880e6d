"""Time under noise, the distance of `from_gate_error` from Aer's noise after each gate, and `score`."""

import functools

import networkx as nx
import numpy as np

import jaxqaoa as jq
from benchmarks.timing import heavy_hex, ratio, regular, timed
from tests.helpers import random_angles, weighted

PANELS = [["seconds"], ["over noiseless"], ["further loss / gain", "loss in Aer / gain"]]
COLUMNS = dict.fromkeys(column for panel in PANELS for column in panel)


def slowdown(compiled, points, noise):
    noisy, ideal = compiled(noise), compiled(None)
    angles = random_angles(ideal, (points,))
    found = ratio(lambda: noisy.value_and_grad(angles), lambda: ideal.value_and_grad(angles))
    return {"seconds": timed(lambda: noisy.value_and_grad(angles))[0], "over noiseless": found}


def against_aer(graph, depth, error):
    from qiskit.quantum_info import SparsePauliOp
    from qiskit_aer import AerSimulator, noise

    problem, ansatz = jq.maxcut(graph), jq.ProductMixer(depth)
    ideal = jq.train(jq.compile(problem, ansatz), starts=4)
    ours = float(
        jq.compile(problem, ansatz, noise=jq.Noise.from_gate_error(problem, error)).expectation(ideal)
    )
    circuit, model = jq.to_qiskit(problem, ansatz, ideal), noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(error, 2), "rzz")
    terms = [
        ("ZZ", list(map(problem.variables.index, term)), w) for term, w in zip(problem.terms, problem.weights)
    ]
    circuit.save_expectation_value(SparsePauliOp.from_sparse_list(terms, len(graph)), range(len(graph)))
    gain = (
        AerSimulator(method="density_matrix", noise_model=model)
        .run(circuit)
        .result()
        .data()["expectation_value"]
    )
    whole = ideal.expectation - problem.offset
    return {
        "further loss / gain": (gain - ours + problem.offset) / whole,
        "loss in Aer / gain": 1 - gain / whole,
    }


def rows(seed):
    rng, lattice = np.random.default_rng(seed), jq.maxcut(weighted(heavy_hex(), seed))
    cubic = jq.maxcut(regular(3, 156, seed))
    rates = rng.uniform(0, 0.02, (4, 156))
    by_qubit = {"": jq.Noise(*rates[:2], readout=rates[3]), ", damped": jq.Noise(*rates)}
    for name, problem, depth, method, points in (
        ("closed form, 3-regular, 156", cubic, 1, "closed-form", 10_000),
        ("light cones, 3-regular, 156, p=2", cubic, 2, "light-cone", 64),
        ("light cones, heavy-hex, 156, p=5", lattice, 5, "light-cone", 4),
        ("tree, 3-regular, 156, p=4", cubic, 4, "tree", 8),
    ):
        for remark, noise in by_qubit.items():

            def compiled(noise, problem=problem, depth=depth, method=method):
                return jq.compile(problem, jq.ProductMixer(depth), method=method, noise=noise)

            yield name + remark, slowdown(compiled, points, noise)
    for remark, noise in (("", jq.Noise(0.01)), (", damped", jq.Noise(0.01, damping=0.01))):
        yield (
            f"regular tree, p=8{remark}",
            slowdown(lambda noise: jq.regular_tree(3, 8, noise=noise), 8, noise),
        )

    problem = jq.maxcut(regular(3, 12, seed))
    for ansatz in (
        jq.ProductMixer(2),
        jq.GroverMixer(2),
        jq.PauliMixer([(1, {u: "X"}) for u in range(12)], 2),
    ):
        qaoa = jq.compile(problem, ansatz, method="density-matrix", noise=jq.Noise(*rates[:, :12]))
        for call in (qaoa.expectation, qaoa.value_and_grad):
            seconds = [timed(lambda: call(random_angles(qaoa)))[0] for _ in range(2)][1]  # noqa: B023
            yield f"density matrix, 12, p=2, {type(ansatz).__name__}, {call.__name__}", {"seconds": seconds}

    graphs = {
        "ring, 8": nx.cycle_graph(8),
        "3-regular, 8": regular(3, 8, seed),
        "complete, 6": weighted(nx.complete_graph(6), seed),
    }
    for name, graph in graphs.items():
        for depth in (1, 3):
            yield f"gate error 0.01: {name}, p={depth}", against_aer(graph, depth, 0.01)

    bits = rng.integers(2, size=(10**6, 156), dtype=np.uint8)
    counts = dict.fromkeys((bits + ord("0")).view("S156").ravel().astype(str).tolist(), 1)
    for name, shots in (("bits", bits), ("strings", counts)):
        seconds = timed(functools.partial(jq.score, lattice, shots))[0]
        yield f"score, a million shots of 156 as {name}", {"seconds": seconds}


def measure(seed):
    return ({"case": name} | COLUMNS | row for name, row in rows(seed))
