"""In float32, nothing but the reported value depends on the offset."""

import jax
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.helpers import assert_close, weighted

OFFSETS = (0, 1e9)
ANGLES = {"gamma": 0.3, "beta": -0.4}


@pytest.fixture(autouse=True)
def in_float32():
    with jax.enable_x64(False):
        yield


def spin_glass(offset, size=8):
    graph = weighted(nx.random_regular_graph(3, size, seed=1))
    return jq.ising({0: 0.5}, {(u, v): w for u, v, w in graph.edges(data="weight")}, offset)


def both(ansatz, size=8):
    return [jq.compile(spin_glass(offset, size), ansatz) for offset in OFFSETS]


@pytest.mark.parametrize(
    ("ansatz", "objective", "factor"),
    [
        (jq.ProductMixer(), None, 1),
        (jq.GroverMixer(2), None, 1),
        (jq.GroverMixer(2), "cvar:0.3", 1),
        (jq.GroverMixer(2), "gibbs:0.5", 0.5),
        (jq.GroverMixer(2), "optimum-probability", 0),
        (jq.XQAOA(), None, 1),
    ],
    ids=range(6),
)
@pytest.mark.first_case_is_quick
def test_training(ansatz, objective, factor):
    plain, shifted = (jq.train(qaoa, objective=objective, starts=2, steps=30) for qaoa in both(ansatz))
    assert_close(shifted.angles, plain.angles, 0)
    assert shifted.statuses == plain.statuses and plain.expectation < -0.5
    assert_close(shifted.expectation - 1e9, plain.expectation, 1e-6)
    assert_close(shifted.history - factor * 1e9, plain.history, 1e-6)


@pytest.mark.long
def test_shared_training_with_offsets_that_differ():
    plain, shifted = (
        jq.train(jq.compile_all([spin_glass(0), spin_glass(x, 10)], jq.ProductMixer()), shared=True)
        for x in OFFSETS
    )
    assert_close(shifted.angles, plain.angles, 0)
    assert_close(shifted.expectation - 5e8, plain.expectation, 1e-6)


def test_readouts_and_their_gradients():
    plain, shifted = both(jq.GroverMixer())
    assert shifted.variance(ANGLES) == plain.variance(ANGLES) > 1
    assert shifted.optimum_probability(ANGLES) == plain.optimum_probability(ANGLES)
    for name in ("cvar", "gibbs"):
        slopes = [jax.grad(getattr(qaoa, name))(ANGLES, 0.3) for qaoa in (plain, shifted)]
        assert_close(*slopes, 0)


@pytest.mark.parametrize("count", [3, 20])
@pytest.mark.first_case_is_quick
def test_the_best_point_of_a_sweep(count):
    grid = {"gamma": np.linspace(0, 1, 9), "beta": np.linspace(0.1, -0.7, count)}
    plain, shifted = (jq.sweep(qaoa, **grid) for qaoa in both(jq.ProductMixer()))
    assert shifted.best_index == plain.best_index != (0, 0)
    assert (shifted.values == np.float32(1e9)).all()


@pytest.mark.long
def test_rounding_and_recursion():
    plain, shifted = (jq.round_solution(qaoa, ANGLES) for qaoa in both(jq.ProductMixer(), 30))
    assert (shifted.assignment, shifted.found_by) == (plain.assignment, plain.found_by)
    assert_close(shifted.expectation - 1e9, plain.expectation, 1e-6)
    plain, shifted = (jq.recursive(spin_glass(offset), cutoff=5) for offset in OFFSETS)
    assert [step[:4] for step in shifted.steps] == [step[:4] for step in plain.steps]


@pytest.mark.long
def test_an_objective_of_ones_own_sees_the_rounded_value_and_the_result_says_so():
    notes = [
        jq.train(qaoa, objective=qaoa.expectation, initial=ANGLES).notes for qaoa in both(jq.ProductMixer())
    ]
    assert notes[0] == [] and "offset 1e+09 rounds" in notes[1][0]
