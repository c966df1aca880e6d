"""Belief propagation's error bar holds at any angles, and an UNRELIABLE one says what would help."""

import itertools

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._ansatz.fixed_angles import scaled_tree_angles
from jaxqaoa._cli.builtin_graphs import builtin_graphs
from tests.dense import Dense
from tests.helpers import point


def compiled(problem, ansatz, size):
    return jq.compile(problem, ansatz, method="belief-propagation", bond_dimension=size)


def ramp(depth, gamma, beta):
    return jq.ProductMixer(depth, schedule=jq.LinearRamp()).layer_angles({"gamma": gamma, "beta": beta})


def graph_of(name, seed):
    if name == "heavy-hex":
        return nx.Graph([*nx.cycle_graph(12).edges, (0, 12), (4, 13)])
    graphs = {"tree": nx.random_labeled_tree(14, seed=seed), "ring": nx.cycle_graph(10)}
    return (graphs | {"grid": nx.grid_2d_graph(3, 4), "cubic": nx.random_regular_graph(3, 12, seed=seed)})[
        name
    ]


def problems(graph, rng):
    """With unit, ±1 and real weights, and with fields."""
    count = len(graph.edges)
    for weights in (np.ones(count), rng.choice([-1.0, 1.0], count), rng.normal(size=count)):
        yield jq.ising({}, dict(zip(graph.edges, weights / 2)))
    yield jq.ising({u: 0.4 * rng.normal() for u in graph}, dict(zip(graph.edges, weights / 2)))


def errors_over_estimates(name, size, seed, has_fields=True):
    rng = np.random.default_rng([seed, size, len(name)])
    for problem in itertools.islice(problems(graph_of(name, seed), rng), 3 + has_fields):
        depth = int(rng.integers(4, 11))
        points = [
            ramp(int(rng.choice([10, 20, 30])), rng.uniform(0.4, 1.2), -rng.uniform(0.3, 0.8)),
            scaled_tree_angles(problem, depth),
            dict(zip(("gamma", "beta"), rng.uniform(-1, 1, (2, depth)) * rng.choice([0.7, 1.5, 3]))),
            jq.train(compiled(problem, jq.ProductMixer(depth), size), starts=1, steps=40).angles,
        ]
        for angles in points:
            ansatz = jq.ProductMixer(len(angles["gamma"]))
            value, error = compiled(problem, ansatz, size).estimate(angles)
            yield abs(value - Dense(problem, ansatz).expectation(angles)) / (error + 1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2])
def test_the_error_bar_holds_in_49_of_50_cases(seed):
    cases = itertools.product(["tree", "ring", "heavy-hex", "grid", "cubic"], [2, 4, 8])
    ratios = np.array([x for name, size in cases for x in errors_over_estimates(name, size, seed)])
    print(
        f"{(ratios <= 1).sum()} of {len(ratios)}; at worst {ratios.max():.2f}, median {np.median(ratios):.3f}"
    )
    assert np.mean(ratios <= 1) >= 0.98 and ratios.max() < 3


@pytest.mark.long
def test_the_error_bar_holds_on_a_ring():
    assert max(errors_over_estimates("ring", 4, 0, has_fields=False)) < 1


@pytest.mark.long
def test_a_small_change_from_half_the_bonds_is_not_trusted():
    problem, ansatz = jq.maxcut(nx.cycle_graph(10)), jq.ProductMixer(8)
    angles = dict(zip(("gamma", "beta"), np.random.default_rng(0).uniform(-1.5, 1.5, (2, 60, 8))))
    changes = compiled(problem, ansatz, 8).expectation(angles) - compiled(problem, ansatz, 4).expectation(
        angles
    )
    exact = np.array([Dense(problem, ansatz).expectation(point(angles, k)) for k in range(60)])
    worst = np.argmax(np.abs((compiled(problem, ansatz, 8).expectation(angles) - exact) / changes))
    value, error = compiled(problem, ansatz, 8).estimate(point(angles, worst))
    assert abs(changes[worst]) < abs(value - exact[worst]) < error


@pytest.mark.long
def test_the_error_bar_holds_where_small_cuts_hide_a_long_cycle():
    problem, depths = jq.maxcut(nx.cycle_graph(10)), (15, 30)
    for depth, gamma, beta in itertools.product(depths, (0.4, 0.7, 1.0), (0.4, 0.8)):
        ansatz, angles = jq.ProductMixer(depth), ramp(depth, gamma, beta)
        value, error = compiled(problem, ansatz, 8).estimate(angles)
        assert abs(value - Dense(problem, ansatz).expectation(angles)) < error


@pytest.mark.slow
def test_training_on_a_tree_does_not_outrun_its_error_bar():
    problem, ansatz = jq.maxcut(nx.random_labeled_tree(22, seed=0)), jq.ProductMixer(10)
    result = jq.train(compiled(problem, ansatz, 4), starts=1, steps=100)
    exact = jq.compile(problem, ansatz, method="statevector").expectation(result)
    print(result.estimate, exact)
    assert abs(result.estimate.value - exact) < result.estimate.error and "raise bond_dimension" in str(
        result
    )


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["rows=1,columns=2", "rows=3,columns=5", "rows=3,columns=5,weights=signs"])
def test_ramps_on_heavy_hex_lattices_keep_a_small_error_bar(shape):
    problem = jq.maxcut(next(builtin_graphs(f"graph:heavy-hex,{shape}"))[1])
    for depth in (4, 6, 8, 10):
        value, error = compiled(problem, jq.ProductMixer(depth), 8).estimate(ramp(depth, 0.8, 0.6))
        print(shape, depth, error / (value - problem.offset))
        assert error < 1e-3 * (value - problem.offset)


@pytest.mark.long
@pytest.mark.parametrize(
    ("size", "angles", "advice"),
    [
        (10, {"gamma": np.full(8, 1.2), "beta": np.full(8, 0.9)}, "cutting the bonds; raise bond_dimension"),
        (4, ramp(2, 0.8, 0.6), "the graph's cycles, which no bond_dimension can correct"),
        (10, ramp(2, 0.8, 0.6), None),
    ],
)
def test_an_unreliable_estimate_names_its_larger_error(size, angles, advice):
    qaoa = compiled(jq.maxcut(nx.cycle_graph(size)), jq.ProductMixer(len(angles["gamma"])), 4)
    notes = qaoa.estimate(angles).notes
    assert notes[-1].startswith("UNRELIABLE") and advice in notes[-1] if advice else not notes
