"""Seconds for one warm value beside qsim, in float32, on weighted 3-regular MaxCut at depth 6.

Both use every core. qsim has the better of its gate fusions, and its time is for the final state alone.
"""

import statistics

import jax
import numpy as np

import jaxqaoa as jq
from benchmarks.timing import regular, side_by_side
from jaxqaoa._numerics.devices import core_count

PANELS = [["jaxqaoa", "qsim"]]
SIZES, DEPTH, FUSED_QUBITS = (20, 24, 26), 6, (2, 3, 4)


def circuit_of(graph, angles):
    import cirq

    qubits = cirq.LineQubit.range(len(graph))
    circuit = cirq.Circuit(cirq.H.on_each(qubits))
    for gamma, beta in zip(angles["gamma"], angles["beta"]):
        edges = graph.edges(data="weight")
        circuit.append(cirq.ZZ(qubits[u], qubits[v]) ** (-gamma * w / np.pi) for u, v, w in edges)
        circuit.append(cirq.rx(2 * beta).on_each(qubits))
    return circuit


def mean_cut(graph, state):
    probabilities = np.abs(state).astype(float) ** 2
    total = 0.0
    for u, v, weight in graph.edges(data="weight"):
        joint = probabilities.reshape(2 ** min(u, v), 2, 2 ** (abs(u - v) - 1), 2, -1)
        total += weight * (joint[:, 0, :, 1].sum() + joint[:, 1, :, 0].sum())
    # The norm drifts in float32.
    return total / probabilities.sum()


def row(size, seed):
    import qsimcirq

    graph, rng = regular(3, size, seed), np.random.default_rng(seed)
    angles = {name: rng.uniform(0, 0.5, DEPTH) for name in ("gamma", "beta")}
    qaoa = jq.compile(jq.maxcut(graph), jq.ProductMixer(DEPTH), method="statevector")
    circuit = circuit_of(graph, angles)
    options = (qsimcirq.QSimOptions(max_fused_gate_size=x, cpu_threads=core_count()) for x in FUSED_QUBITS)
    theirs = [
        lambda x=x: x.simulate(circuit).final_state_vector for x in map(qsimcirq.QSimSimulator, options)
    ]
    np.testing.assert_allclose(qaoa.expectation(angles), mean_cut(graph, theirs[-1]()), rtol=0, atol=1e-3)
    ours, *others = map(statistics.median, side_by_side(lambda: qaoa.expectation(angles), *theirs, rounds=3))
    return {"case": f"n={size}", "jaxqaoa": ours, "qsim": min(others), "ratio": min(others) / ours}


def measure(seed):
    for size in SIZES:
        with jax.enable_x64(False):
            found = row(size, seed)
        yield found
