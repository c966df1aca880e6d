import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from tests.dense import Dense
from tests.helpers import assert_close, random_angles, random_problem, weighted


def portfolio(count):
    rng = np.random.default_rng(0)
    factors = rng.normal(size=(count, 3)) / 5
    return jq.qubo(factors @ factors.T - np.diag(rng.uniform(size=count))).subject_to(
        jq.exactly(3, range(count))
    )


@pytest.mark.parametrize(
    "problem",
    [
        jq.independent_set(nx.petersen_graph()),
        jq.independent_set(nx.random_regular_graph(3, 60, seed=0)),
        portfolio(30).penalized(),
    ],
    ids=["shots", "sparse", "dense"],
)
@pytest.mark.first_case_is_quick
def test_an_assignment_is_at_least_as_good_as_the_expectation(problem):
    qaoa = jq.compile(problem, jq.ProductMixer())
    result = jq.train(qaoa)
    solution = jq.round_solution(qaoa, result)
    assert solution.bits.any() and solution.cost == pytest.approx(problem.cost(solution.bits), abs=1e-10)
    assert (solution.cost - result.expectation) * (1 if problem.sense == "max" else -1) >= 0
    assert ("shots" in solution.found_by) == (len(problem.variables) == 10)
    assert solution.improved == ("classically" in solution.found_by)


def test_a_ratio_is_given_only_where_it_measures_quality():
    qaoa = jq.compile(jq.Problem({(0, 1): 1, (): -5}), jq.ProductMixer())
    solution = jq.round_solution(qaoa, random_angles(qaoa))
    assert (solution.cost, solution.optimum, solution.ratio) == (-4, -4, None)


@settings(max_examples=8)
@given(st.integers(0, 999), st.sampled_from(["max", "min"]))
@pytest.mark.long
def test_recursion_finds_the_best_state_that_obeys_its_steps(seed, sense):
    problem = random_problem(8, [3, 14], seed, own_phase=False, sense=sense)
    solution, dense = jq.recursive(problem, cutoff=4), Dense(problem, jq.ProductMixer())
    assert 1 <= len(solution.steps) <= 4
    obeys = np.all([dense.spins[:, list(x.term)].prod(axis=1) == x.sign for x in solution.steps], axis=0)
    assert_close(solution.cost, {"max": max, "min": min}[sense](dense.costs[obeys]))
    assert all(x.sign == np.sign(x.correlation) and x.eliminated in x.term for x in solution.steps)


@pytest.mark.parametrize("ansatz", [jq.WarmStart(np.linspace(1, 2, 6)), jq.GroverMixer()], ids=range(2))
@pytest.mark.long
def test_recursion_takes_other_ansatze(ansatz):
    problem = jq.maxcut(weighted(nx.path_graph(6)))
    assert jq.recursive(problem, ansatz, cutoff=4).ratio > 0.7


def test_recursion_refuses_higher_terms():
    with pytest.raises(ValueError, match="at most two"):
        jq.recursive(jq.labs(6))
