"""The largest size at which each Grover method gives one value at depth 2 within 10 seconds and 4 GB."""

import networkx as nx

import jaxqaoa as jq
from benchmarks.timing import regular, timed
from tests.helpers import random_angles, weighted

PANELS = [["vertices"]]
SECONDS, MEMORY = 10, "4GB"
REGULAR = [*range(16, 32, 2), *range(32, 64, 4), *range(70, 300, 10)]
FAMILIES = {
    "3-regular": (REGULAR, lambda n, seed: regular(3, n, seed, False)),
    "weighted 3-regular": (REGULAR, lambda n, seed: regular(3, n, seed)),
    "weighted square lattice": (range(8, 40, 2), lambda n, seed: weighted(nx.grid_2d_graph(n, n), seed)),
    "weighted tree": (
        [10**3, 10**4, 10**5, 10**6],
        lambda n, seed: weighted(nx.random_labeled_tree(n, seed=seed), seed),
    ),
}
CASES = [
    ("statevector", "weighted 3-regular"),
    ("spectrum", "weighted 3-regular"),
    ("spectrum", "3-regular"),
    ("cycle-space", "weighted 3-regular"),
    ("cycle-space", "weighted tree"),
    ("elimination", "weighted 3-regular"),
    ("elimination", "weighted square lattice"),
]


def cold_seconds(problem, method):
    def answer():
        qaoa = jq.compile(problem, jq.GroverMixer(2), method=method, memory_limit=MEMORY)
        return qaoa.expectation(random_angles(qaoa))

    return timed(answer)[0]


def measure(seed):
    for method, family in CASES:
        sizes, build = FAMILIES[family]
        row = {"case": f"{method}, {family}", "vertices": 0, "seconds": None, "next size": "not tried"}
        for size in sizes:
            problem = jq.maxcut(build(size, seed))
            try:
                seconds = cold_seconds(problem, method)
            except jq.TooLargeError:
                row["next size"] = "refused"
                break
            if seconds > SECONDS:
                row["next size"] = f"{len(problem.variables):,} took {seconds:.0f} s"
                break
            row |= {"vertices": len(problem.variables), "seconds": seconds}
        yield row
