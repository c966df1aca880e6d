"""States large enough to have shortened tables of costs, and to be shared among cores."""

import gc

import jax
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._methods.statevector.product import ProductEvolution
from tests.dense import Dense, gradient
from tests.helpers import assert_close, product_ansatze, random_angles, random_problem

pytestmark = [pytest.mark.usefixtures("optimised"), pytest.mark.long]


def assert_slope_along_a_line(function, angles, slopes):
    """One direction stands for all, because a dense state of this size is slow."""
    rng = np.random.default_rng(1)
    direction = {name: rng.uniform(-0.3, 0.3, np.shape(x)) for name, x in angles.items()}

    def on_line(step):
        return function({name: angles[name] + step["length"] * direction[name] for name in angles})

    expected = gradient(on_line, {"length": 0.0})["length"]
    assert_close(sum(np.vdot(slopes[name], direction[name]) for name in angles), expected, 1e-9)


@pytest.mark.parametrize(
    ("size", "counts", "name", "options"),
    [
        (19, [0, 40], "standard", {"own_phase": False}),
        (19, [9, 30], "standard", {}),
        (18, [9, 30], "warm-start", {}),
        (18, [9, 30], "multi-angle", {}),
        (19, [3, 9, 9], "standard", {"integer": True}),
    ],
    ids=["halved", "fields", "turns-about-z", "multi-angle", "cubic"],
)
def test_values_and_gradients_match_the_simulator(size, counts, name, options):
    problem, ansatz = random_problem(size, counts, **options), product_ansatze(size, 2)[name]
    qaoa, dense = jq.compile(problem, ansatz, method="statevector"), Dense(problem, ansatz)
    angles = random_angles(qaoa)
    value, slopes = qaoa.value_and_grad(angles)
    assert_close([qaoa.expectation(angles), value], [dense.expectation(angles)] * 2)
    assert_slope_along_a_line(dense.expectation, angles, slopes)


def test_a_users_own_derivatives_agree_with_the_reverse_circuit():
    qaoa = jq.compile(random_problem(19, [9, 30]), jq.ProductMixer(1), method="statevector")
    angles = random_angles(qaoa)
    slopes = qaoa.value_and_grad(angles)[1]
    assert_close(jax.jit(jax.jacfwd(qaoa.expectation))(angles), slopes)


def test_a_quadratic_cost_is_planned_without_a_table_of_all_states():
    quadratic, cubic = (
        jq.compile(random_problem(22, counts), jq.ProductMixer(2), method="statevector")
        for counts in ([9, 30], [9, 30, 1])
    )
    held = [sum(x.nbytes for x in jax.tree.leaves(qaoa)) for qaoa in (quadratic, cubic)]
    assert held[0] < held[1] / 8


def test_the_final_state_is_freed_before_the_reverse_circuit(monkeypatch):
    backwards, held = ProductEvolution.backwards, []

    def watched(*arguments):
        held.append(sum(x.nbytes for x in jax.live_arrays()))
        return backwards(*arguments)

    qaoa = jq.compile(random_problem(19, [9, 30]), jq.ProductMixer(1), method="statevector")
    qaoa.value_and_grad(random_angles(qaoa))
    monkeypatch.setattr(ProductEvolution, "backwards", watched)
    gc.collect()
    before = sum(x.nbytes for x in jax.live_arrays())
    qaoa.value_and_grad(random_angles(qaoa))
    assert (max(held) - before) / (16 * 2**19) == pytest.approx(2, abs=0.1)
