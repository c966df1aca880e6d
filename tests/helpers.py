"""The benchmarks use these too, so they do without pytest."""

import itertools
from pathlib import Path

import networkx as nx
import numpy as np

import jaxqaoa as jq
from jaxqaoa._evaluation.planned import Planned, Scheduled
from tests.dense import Dense, Mixed, gradient

ROOT = Path(__file__).parents[1]


def weighted(graph, seed=0):
    rng = np.random.default_rng(seed)
    nx.set_edge_attributes(graph, {edge: rng.normal() for edge in graph.edges}, "weight")
    return graph


def random_problem(n, counts, seed=0, integer=False, own_phase=True, sense="max"):
    """`counts[k]` terms of k + 1 variables, a constant, and a phase that differs in terms and weights."""
    rng = np.random.default_rng(seed)

    def terms():
        chosen = {(): 0.7}
        for order, count in enumerate(counts, 1):
            sets = list(itertools.combinations(range(n), order))
            for index in rng.permutation(len(sets))[:count]:
                weight = rng.choice([-1, -0.5, 0.5, 1]) if integer else rng.normal()
                chosen[tuple(rng.permutation(sets[index]).tolist())] = weight
        return chosen

    return jq.Problem(terms(), phase=terms() if own_phase else None, variables=range(n), sense=sense)


def random_state(n, seed=0):
    return jq.ProductState(*np.random.default_rng(seed).uniform(0.2, 3, (2, n)))


def product_ansatze(n, depth=1):
    rng = np.random.default_rng(n)
    return {
        "standard": jq.ProductMixer(depth),
        "multi-angle": jq.ProductMixer(depth, multi_angle=True),
        "one-axis": jq.ProductMixer(depth, axes=[0.3, -1, 0.5], initial_state=jq.ProductState(1.1, 0.4)),
        "general": jq.ProductMixer(depth, True, rng.normal(size=(n, 3)), random_state(n)),
        "warm-start": jq.WarmStart(rng.uniform(0, np.pi, n), depth),
        "free-axis": jq.FreeAxis(depth),
        "x=y": jq.XQAOA(depth),
        "xy": jq.XQAOA(depth, "xy"),
        "y": jq.XQAOA(depth, "y"),
    }


def random_angles(qaoa, batch=(), seed=0):
    rng = np.random.default_rng(seed)
    return {name: rng.uniform(-1.5, 1.5, (*batch, *shape)) for name, shape in qaoa.angle_shapes.items()}


def point(angles, index):
    return {name: x[index] for name, x in angles.items()}


def assert_close(actual, expected, tolerance=1e-10):
    if isinstance(expected, dict):
        assert actual.keys() == expected.keys()
        for name in expected:
            assert_close(actual[name], expected[name], tolerance)
    else:
        assert np.shape(actual) == np.shape(expected)
        np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance, equal_nan=False)


def random_noise(n, seed=0):
    return jq.Noise(*np.random.default_rng(seed).uniform(0, 0.2, (4, n)))


def simulator_of(qaoa):
    return Mixed(qaoa.problem, qaoa.ansatz, qaoa.noise) if qaoa.noise else Dense(qaoa.problem, qaoa.ansatz)


def assert_matches_dense(qaoa, angles=None, terms=False, gradient_tolerance=1e-10):
    """Values and gradients on a batch of angles; with `terms`, correlations and magnetizations too."""
    dense = simulator_of(qaoa)
    angles = angles or random_angles(qaoa, (2,))
    points = [point(angles, index) for index in range(len(angles["gamma"]))]
    values, gradients = qaoa.value_and_grad(angles)
    assert_close(values, [dense.expectation(x) for x in points])
    for index, x in enumerate(points):
        assert_close(point(gradients, index), gradient(dense.expectation, x), gradient_tolerance)
    for name in ("expectation", "correlations", "magnetizations") if terms else ():
        assert_close(getattr(qaoa, name)(angles), [getattr(dense, name)(x) for x in points])


def force_padding(monkeypatch, is_padded):
    """New calls then run the padded kernel, or the problem's own, whatever the schedule would choose."""

    def for_call(planned, batch):
        form = planned.padded if is_padded else planned.own
        form = form.with_depth_as_data() or form
        return Scheduled(form, form.runner_with(form.tilings_for(batch)))

    monkeypatch.setattr(Planned, "for_call", for_call)
