import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from tests.dense import Dense, gradient
from tests.helpers import (
    assert_close,
    assert_matches_dense,
    product_ansatze,
    random_angles,
    random_problem,
    weighted,
)

PROBLEM = random_problem(6, [2, 3, 1])


@pytest.mark.parametrize(
    ("method", "name"),
    [("statevector", name) for name in product_ansatze(6)]
    + [("light-cone", name) for name in ("standard", "general", "free-axis", "xy")],
)
@pytest.mark.first_case_is_quick(per="method")
def test_depth_two_on_a_hypergraph_matches_the_simulator(method, name):
    qaoa = jq.compile(PROBLEM, product_ansatze(6, 2)[name], method=method)
    assert_matches_dense(qaoa, terms=name == "standard")


@settings(max_examples=5)
@given(st.integers(1, 3), st.booleans(), st.integers(0, 999))
@pytest.mark.long
def test_cones_smaller_than_the_graph_match_the_simulator(depth, integer, seed):
    problem, ansatz = random_problem(12, [3, 10, 1], seed, integer, own_phase=False), jq.ProductMixer(depth)
    qaoa = jq.compile(problem, ansatz, method="light-cone")
    angles = random_angles(qaoa, seed=seed)
    assert_close(qaoa.expectation(angles), Dense(problem, ansatz).expectation(angles))


def test_equal_cones_are_evaluated_once():
    qaoa = jq.compile(jq.maxcut(nx.cycle_graph(1000)), jq.ProductMixer(3))
    angles = random_angles(qaoa)
    assert "1 distinct cones" in qaoa.plan.reason
    assert_close(
        qaoa.expectation(angles), 100 * Dense(jq.maxcut(nx.cycle_graph(10)), qaoa.ansatz).expectation(angles)
    )


def test_wide_cones_are_refused_with_the_estimate():
    with pytest.raises(jq.TooLargeError, match=r"light-cone: .*2\^\d+ entries"):
        jq.compile(jq.maxcut(nx.random_regular_graph(8, 100, seed=0)), jq.ProductMixer(3))


@pytest.mark.long
def test_the_memory_of_a_gradient_does_not_grow_with_depth():
    def scratch_bytes(depth):
        qaoa = jq.compile(
            jq.maxcut(weighted(nx.cycle_graph(16))), jq.ProductMixer(depth), method="statevector"
        )
        compiled = jax.jit(jq.Evaluator.value_and_grad).lower(qaoa, random_angles(qaoa)).compile()
        return compiled.memory_analysis().temp_size_in_bytes

    assert scratch_bytes(40) < 1.1 * scratch_bytes(2)


@pytest.mark.parametrize(
    ("ansatz", "sense"), [(jq.ProductMixer(2), "min"), (jq.GroverMixer(2), "max")], ids=str
)
@pytest.mark.first_case_is_quick
def test_readouts_of_the_distribution_and_their_gradients(ansatz, sense):
    problem = random_problem(5, [2, 4, 1], integer=True, sense=sense)
    qaoa, dense = jq.compile(problem, ansatz), Dense(problem, ansatz)
    angles = random_angles(qaoa)
    assert_close(qaoa.distribution(angles), dense.distribution(angles))
    for name, *arguments in (("cvar", 0.3), ("gibbs", 1.5), ("optimum_probability",)):
        value, slopes = jax.value_and_grad(getattr(qaoa, name))(angles, *arguments)
        assert_close(value, getattr(dense, name)(angles, *arguments))
        assert_close(
            slopes,
            gradient(lambda x, name=name, rest=arguments: getattr(dense, name)(x, *rest), angles, 1e-4),
            1e-9,
        )
    assert_close(qaoa.cvar(angles, 1.0), dense.expectation(angles))
    assert np.isfinite(qaoa.gibbs(angles, 1e4))


def test_shots_follow_the_state_and_their_seed():
    problem, ansatz = random_problem(4, [2, 4]), jq.XQAOA()
    qaoa = jq.compile(problem, ansatz)
    angles = random_angles(qaoa)
    bits = qaoa.sample(angles, 200_000, seed=3)
    assert_close(
        np.bincount(bits @ [8, 4, 2, 1], minlength=16) / 200_000,
        Dense(problem, ansatz).probabilities(angles),
        0.005,
    )
    assert (bits == qaoa.sample(angles, 200_000, seed=3)).all()


@pytest.mark.parametrize("seed", range(4))
def test_cones_that_cover_a_small_graph_leave_it_to_the_state_vector(seed):
    problem = jq.maxcut(weighted(nx.random_regular_graph(3, 20, seed=seed)))
    plan = jq.compile(problem, jq.ProductMixer(3)).plan
    assert plan.method == "statevector" and "cover most" in plan.alternatives["light-cone"]
