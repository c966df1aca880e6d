"""Large cases under an 8 GB limit: seconds to plan, to compile, and for a warm value and gradient."""

import jax
import networkx as nx
import numpy as np

import jaxqaoa as jq
from benchmarks.timing import heavy_hex, in_new_process, regular, timed
from tests.helpers import weighted

PANELS = [["plan", "compile", "gradient"], ["peak GB"]]


def three_sat(size, seed):
    rng = np.random.default_rng(seed)
    count = round(4.2 * size)
    return jq.maxsat(
        [(1 + rng.choice(size, 3, replace=False)) * rng.choice([-1, 1], 3) for _ in range(count)]
    )


def knapsack(size, seed):
    values, sizes = np.random.default_rng(seed).integers(1, 51, (2, size)).tolist()
    gain = jq.polynomial({(item,): -value for item, value in enumerate(values)})
    return gain.subject_to(jq.Constraint(dict(enumerate(sizes)), high=sum(sizes) // 2))


def with_exactly(count, problem):
    return problem.subject_to(jq.exactly(count, problem.variables))


def cut(graph, seed):
    return jq.maxcut(weighted(graph, seed))


CASES = {
    "3-regular, 20": (lambda seed: jq.maxcut(regular(3, 20, seed)), jq.ProductMixer(2)),
    "chain of 20": (lambda seed: cut(nx.path_graph(20), seed), jq.ProductMixer(5)),
    "heavy-hex of 156": (lambda seed: cut(heavy_hex(), seed), jq.ProductMixer(6)),
    "chain of 100": (lambda seed: cut(nx.path_graph(100), seed), jq.ProductMixer(8)),
    "10-regular, 1,000": (lambda seed: jq.maxcut(regular(10, 1000, seed)), jq.ProductMixer(2)),
    "3-regular, 1,000": (lambda seed: jq.maxcut(regular(3, 1000, seed)), jq.ProductMixer(4)),
    "tree of 2,000 with hubs": (
        lambda seed: cut(nx.barabasi_albert_graph(2000, 1, seed), seed),
        jq.ProductMixer(5),
    ),
    "3-SAT, 5,000": (lambda seed: three_sat(5000, seed), jq.ProductMixer()),
    "independent sets, 3-regular, 100": (
        lambda seed: jq.independent_set(regular(3, 100, seed, False), constrained=True),
        jq.GroverMixer(5),
    ),
    "bisections, 3-regular, 60": (
        lambda seed: with_exactly(30, jq.maxcut(regular(3, 60, seed, False))),
        jq.GroverMixer(5),
    ),
    "knapsack of 100": (lambda seed: knapsack(100, seed), jq.GroverMixer(5)),
    "5 of 40, complete": (lambda seed: with_exactly(5, cut(nx.complete_graph(40), seed)), jq.XYMixer(3)),
}


def run(case, seed):
    build, ansatz = CASES[case]
    problem = build(seed)
    # `timed` waits for the evaluator's arrays, which finishes its plan.
    planning, qaoa = timed(lambda: jq.compile(problem, ansatz, memory_limit="8GB"))
    angles = {name: np.full(shape, 0.1) for name, shape in qaoa.angle_shapes.items()}
    # Tracing, lowering and compiling. Nested traces count more than once.
    stages = []
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, seconds, **_: stages.append(seconds * event.startswith("/jax/core/compile"))
    )
    _, warm = (timed(lambda: qaoa.value_and_grad(angles))[0] for _ in range(2))
    row = {"case": case, "ansatz": str(ansatz), "method": qaoa.plan.method}
    return row | {"plan": planning, "compile": sum(stages), "gradient": warm}


def measure(seed):
    for case in CASES:
        yield in_new_process(run, case, seed)
