"""Warm ratios in float64: the median of five rounds in which both sides take turns."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import jax
import networkx as nx
import numpy as np
from scipy import sparse

import jaxqaoa as jq
from benchmarks import loops
from benchmarks.timing import in_new_process, ratio, regular
from tests.helpers import random_angles, weighted

PANELS = [["ratio", "target"]]
# The loop is given this fraction of the points, and its time is scaled up.
LOOP_SHARE = 16


def over_the_loop(graph, points, seed):
    qaoa = jq.compile(jq.maxcut(graph), jq.ProductMixer())
    angles, matrix = random_angles(qaoa, (points,), seed), nx.to_scipy_sparse_array(graph)
    some = np.hstack([angles["gamma"], angles["beta"]])[: points // LOOP_SHARE]
    inputs = matrix.indptr, matrix.indices, matrix.toarray(), some
    np.testing.assert_allclose(
        loops.depth_one_cuts(*inputs), qaoa.expectation(angles)[: len(some)], atol=1e-8
    )
    return LOOP_SHARE * ratio(lambda: loops.depth_one_cuts(*inputs), lambda: qaoa.expectation(angles))


def gradient(seed):
    qaoa = jq.compile(jq.maxcut(regular(10, 256, seed, False)), jq.XQAOA())
    angles = random_angles(qaoa, (256,), seed)
    return ratio(lambda: qaoa.value_and_grad(angles), lambda: qaoa.expectation(angles))


def grid(seed):
    qaoa = jq.compile(jq.maxcut(regular(3, 10_000, seed)), jq.ProductMixer())
    angles, gamma, beta = random_angles(qaoa, (2000,), seed), np.linspace(0, 2, 2000), np.linspace(0, 2, 1000)
    return ratio(
        lambda: jq.sweep(qaoa, gamma=gamma, beta=beta, progress=False), lambda: qaoa.expectation(angles)
    )


def classes(seed):
    large, small = (
        jq.compile(jq.maxcut(regular(3, n, seed, False)), jq.ProductMixer()) for n in (100_000, 100)
    )
    angles = random_angles(small, (100_000,), seed)
    return ratio(lambda: large.expectation(angles), lambda: small.expectation(angles))


def grover(seed):
    problem = jq.maxcut(regular(3, 20, seed, False))
    levels, counts = np.unique(
        problem.cost(np.indices([2] * 20, np.int8).reshape(20, -1).T), return_counts=True
    )
    qaoa = jq.compile(problem, jq.GroverMixer(20))
    angles = random_angles(qaoa, (2**15,), seed)
    inputs = levels, counts / counts.sum(), angles["gamma"], angles["beta"]
    np.testing.assert_allclose(loops.grover_means(*inputs), qaoa.expectation(angles), atol=1e-9)
    return ratio(lambda: loops.grover_means(*inputs), lambda: qaoa.expectation(angles))


def spin_glass(size, seed, with_fields=False):
    fields = np.random.default_rng(seed).normal(size=size) * with_fields
    problem = jq.ising(fields, sparse.triu(nx.to_scipy_sparse_array(regular(4, size, seed))))
    return jq.compile(problem, jq.ProductMixer(6), method="statevector")


def statevector(qaoa, points, seed):
    size, angles = len(qaoa.problem.variables), random_angles(qaoa, (points,), seed)
    costs = qaoa.problem.cost(np.indices([2] * size, np.int8).reshape(size, -1).T)
    inputs = costs, angles["gamma"][: points // 4], angles["beta"][: points // 4]
    np.testing.assert_allclose(
        loops.statevector_means(*inputs), qaoa.expectation(angles)[: points // 4], atol=1e-9
    )
    return 4 * ratio(lambda: loops.statevector_means(*inputs), lambda: qaoa.expectation(angles))


def adjoint(seed):
    qaoa = spin_glass(18, seed)
    angles = random_angles(qaoa, (8,), seed)
    return ratio(lambda: qaoa.value_and_grad(angles), lambda: qaoa.expectation(angles))


def plain_call(size, depth, seed):
    qaoa = jq.compile(jq.maxcut(regular(3, size, seed)), jq.ProductMixer(depth))
    points = [random_angles(qaoa, (), k) for k in range(500)]

    def one_by_one(function):
        return lambda: [function(point)[0].item() for point in points]

    return ratio(one_by_one(qaoa.value_and_grad), one_by_one(jax.jit(qaoa.value_and_grad)))


def planning(seed):
    problems = [jq.maxcut(regular(8, 1000, seed + k)) for k in range(8)]
    qaoa = jq.compile(problems.pop(), ansatz := jq.ProductMixer(2))
    angles = random_angles(qaoa, (), seed)
    return ratio(lambda: jq.compile(problems.pop(), ansatz).plan.work, lambda: qaoa.value_and_grad(angles))


def train_in_a_loop(size, density, depth, seeds):
    began = time.perf_counter()
    for seed in seeds:
        graph = weighted(nx.gnp_random_graph(size, density, seed), seed)
        jq.train(jq.compile(jq.maxcut(graph), jq.ProductMixer(depth)), progress=False)
    return {"seconds": time.perf_counter() - began}


def many(size, density, depth, count, seed):
    distinct, repeated = (
        in_new_process(train_in_a_loop, size, density, depth, seeds)["seconds"]
        for seeds in (range(seed, seed + count), [seed] * count)
    )
    return distinct / repeated


def fresh_process(*arguments, cache=""):
    """Its time over that of the shortest JAX program."""

    def python(*arguments):
        settings = os.environ | {"JAXQAOA_CACHE_DIR": cache}
        return subprocess.run(
            [sys.executable, *arguments], env=settings, capture_output=True, check=True
        ).returncode

    return ratio(
        lambda: python(*arguments),
        lambda: python("-c", "import jax, numpy; jax.jit(lambda x: x + 1)(numpy.ones(2))"),
    )


def command(cache, seed):
    graph = f"graph:gnp,n=800,p=0.015,weights=normal,seed={seed}"
    return fresh_process("-m", "jaxqaoa", "train", graph, cache=cache)


SCRIPTS = {
    "once": "at(20, 3).value_and_grad({'gamma': [0.1, 0.3, 0.5], 'beta': [0.4, 0.3, 0.2]})",
    "sizes": "for size in (6, 8, 10, 12, 14, 16): jq.train(at(size, 4), starts=2)",
    "clauses": """rng = random.Random(0)
clauses = [[rng.choice([-x, x]) for x in rng.sample(range(1, 19), 8)] for _ in range(3168)]
qaoa = jq.compile(jq.maxsat(clauses), jq.ProductMixer(4))
qaoa.optimum_probability({'gamma': [0.2, 0.4, 0.6, 0.8], 'beta': [0.4, 0.3, 0.2, 0.1]})""",
    "study": """best = None
for qaoa in (at(14, depth) for depth in range(1, 9)):
    best = jq.train(qaoa, starts=1, initial=best)
    qaoa.cvar(best, 0.1), qaoa.optimum_probability(best), qaoa.sample(best, 1000)""",
}


def script(name, seed):
    prelude = f"""import random, jax, networkx as nx, jaxqaoa as jq
jax.config.update("jax_enable_x64", True)
def at(size, depth):
    graph, rng = nx.random_regular_graph(3, size, {seed}), random.Random({seed})
    graph.add_weighted_edges_from([(*edge, 0.5 + rng.random()) for edge in graph.edges])
    return jq.compile(jq.maxcut(graph), jq.ProductMixer(depth))
"""
    return fresh_process("-c", prelude + SCRIPTS[name])


def reading(path, seed):
    edges = regular(3, 200_000, seed).edges(data="weight")
    path.write_text(f"200000 {len(edges)}\n" + "".join(f"{u + 1} {v + 1} {w:.6f}\n" for u, v, w in edges))
    return ratio(lambda: jq.read(path).weights, lambda: np.loadtxt(path, skiprows=1))


def measure(seed):
    def row(case, value, target, better="higher"):
        return {"case": case, "ratio": value, "target": target, "better": better}

    yield row("sparse", over_the_loop(regular(3, 1000, seed), 8192, seed), 35)
    yield row("dense", over_the_loop(weighted(nx.complete_graph(100), seed), 256, seed), 110)
    yield row("triangles", over_the_loop(weighted(nx.gnp_random_graph(800, 0.06, seed), seed), 256, seed), 25)
    yield row("hubs", over_the_loop(weighted(nx.barabasi_albert_graph(2000, 4, seed), seed), 1024, seed), 25)
    yield row("grover", grover(seed), 13)
    yield row("statevector", statevector(spin_glass(20, seed), 4, seed), 12)
    yield row("fields", statevector(spin_glass(20, seed, True), 4, seed), 6)
    yield row("small", statevector(spin_glass(12, seed), 512, seed), 12)
    yield row("adjoint", adjoint(seed), 3.5, "lower")
    yield row("call", plain_call(50, 1, seed), 2.5, "lower")
    yield row("call, deep", plain_call(10, 3, seed), 2, "lower")
    yield row("planning", planning(seed), 6, "lower")
    yield row("many", many(100, 0.06, 1, 60, seed), 2, "lower")
    yield row("many, deep", many(10, 0.5, 3, 30, seed), 2, "lower")
    yield row("gradient", gradient(seed), 4, "lower")
    yield row("grid", grid(seed), 1.5, "lower")
    yield row("classes", classes(seed), 1.5, "lower")
    for name, target in (("once", 3.5), ("sizes", 12), ("study", 6), ("clauses", 6)):
        yield row(name, script(name, seed), target, "lower")
    with tempfile.TemporaryDirectory() as folder:
        yield row("first", command("", seed), 4, "lower")
        yield row("cached", command(folder, seed), 2.5, "lower")
        yield row("reading", reading(Path(folder, "graph.txt"), seed), 6, "lower")
