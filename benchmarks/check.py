"""The largest error of each kernel on this device, against the dense simulator. Above 1e-10 the run stops."""

import networkx as nx
import numpy as np

import jaxqaoa as jq
from tests.dense import Dense, gradient
from tests.helpers import point, random_angles, random_problem, random_state

PANELS = [["value", "gradient"]]


def measure(seed):
    graph, hypergraph = random_problem(7, [3, 9], seed), random_problem(6, [2, 4, 1], seed)
    cases = [
        ("closed-form", graph, jq.ProductMixer(initial_state=random_state(7))),
        ("closed-form", graph, jq.XQAOA()),
        ("closed-form", random_problem(12, [2, 66], seed), jq.ProductMixer()),
        *((method, hypergraph, jq.ProductMixer(2)) for method in ("light-cone", "statevector")),
        *((method, hypergraph, jq.GroverMixer(3)) for method in ("cycle-space", "elimination", "spectrum")),
        ("spectrum", jq.maxcut(nx.petersen_graph()), jq.GroverMixer(3)),
        ("statevector", graph.subject_to(jq.exactly(3, range(7))), jq.XYMixer(2)),
    ]
    # Under this limit the state is updated in place, and split if there are several devices.
    cases.append(("statevector", random_problem(14, [2, 9, 2], seed), jq.ProductMixer(2), "800kB"))
    for method, problem, ansatz, *limit in cases:
        qaoa = jq.compile(problem, ansatz, method=method, memory_limit=next(iter(limit), None))
        dense = Dense(problem, ansatz)
        angles = random_angles(qaoa, (64,), seed)
        values, gradients = qaoa.value_and_grad(angles)
        expected = gradient(dense.expectation, point(angles, -1), step=1e-3)
        errors = {
            "value": float(
                np.abs(values - np.array([dense.expectation(point(angles, k)) for k in range(64)])).max()
            ),
            "gradient": float(
                np.max([np.abs(gradients[name][-1] - x).max() for name, x in expected.items()])
            ),
        }
        yield {"case": f"{method}, {type(ansatz).__name__}, {problem}"} | errors
        if not all(error < 1e-10 for error in errors.values()):
            raise SystemExit(f"{method} is wrong on this device")
