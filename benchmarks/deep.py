"""Error against seconds for one warm value of a deep circuit, on MaxCut with a linear ramp.

The error is a share of the exact gain over a random cut. The last case has no exact value, and is measured
from the estimate. quimb needs an environment without PennyLane, and is left out where it is missing.
"""

import functools
import importlib.util

import networkx as nx
import numpy as np
from matplotlib.figure import Figure

import jaxqaoa as jq
from benchmarks.timing import heavy_hex, regular, timed
from benchmarks.trees import by_mps
from jaxqaoa._cli.builtin_graphs import builtin_graphs
from tests.helpers import weighted


def cases(seed):
    """The name, the graph, the depth, and the bond dimensions of the MPS."""
    patch = next(builtin_graphs("graph:heavy-hex,rows=1,columns=2"))[1]
    yield "heavy-hex, 21", patch, 20, (16, 64)
    yield "3-regular, 20", regular(3, 20, seed, False), 6, (16, 64)
    yield "grid, 4 × 5", nx.convert_node_labels_to_integers(nx.grid_2d_graph(4, 5)), 6, (16, 64)
    yield "weighted chain, 100", weighted(nx.path_graph(100), seed), 7, (4, 16)
    yield "weighted heavy-hex, 156", weighted(heavy_hex(), seed), 5, (16,)
    yield "weighted heavy-hex, 156", weighted(heavy_hex(), seed), 20, ()


def by_simple_update(problem, ansatz, angles, size):
    from quimb.tensor import CircuitPEPSSimpleUpdate

    place = {label: index for index, label in enumerate(problem.variables)}
    edges, layers = [(place[u], place[v]) for u, v in problem.terms], ansatz.layer_angles(angles)
    circuit = CircuitPEPSSimpleUpdate(edges=edges, max_bond=size)
    circuit.apply_gates(("H", qubit) for qubit in place.values())
    for gamma, beta in zip(layers["gamma"], layers["beta"]):
        circuit.apply_gates(("RZZ", 2 * gamma * w, *edge) for edge, w in zip(edges, problem.phase_weights))
        circuit.apply_gates(("RX", 2 * beta, qubit) for qubit in place.values())
    circuit.equilibrate()
    zz = np.diag([1.0, -1, -1, 1])
    return problem.offset + problem.weights @ np.real([circuit.local_expectation(zz, x) for x in edges])


def contenders(problem, ansatz, angles, mps_sizes):
    """Each name, with its bond dimension and a call. jaxqaoa's have been called once."""
    for size in (2, 4, 8):
        qaoa = jq.compile(problem, ansatz, method="belief-propagation", bond_dimension=size)
        qaoa.expectation(angles)
        yield "belief-propagation", size, functools.partial(qaoa.expectation, angles)
    yield "its estimate", 8, lambda: qaoa.estimate(angles).value
    if ansatz.depth <= 7:
        tree = jq.compile(problem, ansatz, method="tree")
        tree.expectation(angles)
        yield "tree", None, functools.partial(tree.expectation, angles)
    for size in (4, 8) if importlib.util.find_spec("quimb") else ():
        yield (
            "quimb's simple update",
            size,
            functools.partial(by_simple_update, problem, ansatz, angles, size),
        )
    for size in mps_sizes:
        yield "Aer's MPS", size, functools.partial(by_mps, problem, ansatz, angles, size)


def median_timed(call):
    """Of five calls, unless one takes long."""
    seconds, value = timed(call)
    return np.median([seconds, *(timed(call)[0] for _ in range(4 * (seconds < 5)))]), value


def measure(seed):
    angles = {"gamma": 0.8, "beta": 0.6}
    if importlib.util.find_spec("quimb"):
        # Its first call compiles too.
        by_simple_update(jq.maxcut(nx.star_graph(3)), jq.ProductMixer(4, schedule=jq.LinearRamp()), angles, 2)
    for name, graph, depth, mps_sizes in cases(seed):
        problem, ansatz = jq.maxcut(graph), jq.ProductMixer(depth, schedule=jq.LinearRamp())
        found = [(*who, *median_timed(call)) for *who, call in contenders(problem, ansatz, angles, mps_sizes)]
        exact = float(jq.compile(problem, ansatz).expectation(angles) if mps_sizes else found[3][-1])
        for method, size, seconds, value in found:
            error = abs((float(value) - exact) / (exact - problem.offset))
            yield {
                "case": f"{name}, p={depth}",
                "method": method,
                "bond": size,
                "seconds": seconds,
                "error": error,
            }


def draw(rows, path):
    names, methods = (list(dict.fromkeys(row[key] for row in rows)) for key in ("case", "method"))
    figure, lines = Figure(figsize=(12, 7), layout="constrained"), {}
    for ax, name in zip(figure.subplots(2, 3).flat, names):
        for colour, method in enumerate(methods):
            own = [row for row in rows if (row["case"], row["method"]) == (name, method) and row["error"]]
            seconds, errors = ([row[key] for row in own] for key in ("seconds", "error"))
            (lines[method],) = ax.loglog(seconds, errors, "o-", color=f"C{colour}")
            for row in own:
                ax.annotate(
                    row["bond"] or "", (row["seconds"], row["error"]), (4, 4), textcoords="offset points"
                )
        ax.margins(0.12)
        ax.set(title=name, xlabel="seconds", ylabel="error / gain")
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=len(lines))
    figure.savefig(path, dpi=110)
