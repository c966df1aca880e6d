"""Warm ratios in float64: the median of five rounds in which both sides take turns."""

import networkx as nx
import numpy as np

import jaxqaoa as jq
from benchmarks import loops
from benchmarks.timing import ratio, regular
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


def measure(seed):
    def row(case, value, target, better="higher"):
        return {"case": case, "ratio": value, "target": target, "better": better}

    yield row("sparse", over_the_loop(regular(3, 1000, seed), 8192, seed), 35)
    yield row("dense", over_the_loop(weighted(nx.complete_graph(100), seed), 256, seed), 50)
    yield row("triangles", over_the_loop(weighted(nx.gnp_random_graph(800, 0.06, seed), seed), 256, seed), 25)
    yield row("hubs", over_the_loop(weighted(nx.barabasi_albert_graph(2000, 4, seed), seed), 1024, seed), 25)
    yield row("grover", grover(seed), 5)
    yield row("gradient", gradient(seed), 4, "lower")
    yield row("grid", grid(seed), 1.5, "lower")
    yield row("classes", classes(seed), 1.5, "lower")
