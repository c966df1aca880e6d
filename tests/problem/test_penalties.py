"""Under penalties, optima, ratios and assignments go by the feasible states."""

import itertools
import pickle
import warnings

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from jaxqaoa._solutions.solution import best_bits
from tests.helpers import ROOT, assert_close, random_problem

pytestmark = pytest.mark.filterwarnings("ignore::jaxqaoa.WeakPenaltyWarning")
START = {"gamma": 0.2, "beta": 0.3}


def states(count):
    return np.array(list(itertools.product([0, 1], repeat=count)))


def knapsack(values, weights, capacity):
    worth = jq.polynomial({(k,): value for k, value in enumerate(values)}, sense="max")
    return worth.subject_to(jq.Constraint(dict(enumerate(weights)), high=capacity))


@pytest.mark.parametrize("size", [9, 900, 9000, 90_000, 9_000_000, 9 * 10**10])
@pytest.mark.parametrize("values", [(3.5, 5, 2), (3.3, 5.2, 0.1)])
def test_large_coefficients_keep_the_objective_or_are_refused(size, values):
    worth = jq.polynomial({(k,): value for k, value in enumerate(values)}, sense="max")
    problem = worth.subject_to(jq.Constraint({0: size + 1, 1: size + 2, 2: size}, 2 * size + 3, 2 * size + 3))
    if size > 10**6 or (size > 10**4 and values[2] == 0.1):
        with pytest.raises(ValueError, match=r"rounding would change a cost.*GroverMixer"):
            problem.penalized()
        return
    penalized = problem.penalized()
    is_noted = any("rounding" in note for note in penalized.notes)
    assert is_noted == (size > 100 and values[2] == 0.1)
    assert_close(penalized.cost([1, 1, 0]), 8.5, 1e-6 if is_noted else 1e-9)


def test_a_huge_penalty_on_independent_sets_is_refused():
    with pytest.raises(ValueError, match="rounding"):
        jq.independent_set(nx.path_graph(3), penalty=1e17)


@settings(max_examples=80)
@given(
    st.lists(st.integers(-3, 5).filter(bool), min_size=4, max_size=4),
    st.integers(0, 6),
    st.sampled_from([0.01, 0.3, 1, 3, 100]),
    st.sampled_from(["max", "min"]),
    st.integers(0, 99),
)
def test_a_penalty_is_called_weak_just_when_it_moves_the_optimum(row, high, weight, sense, seed):
    free = random_problem(4, [3, 3], seed, own_phase=False, sense=sense)
    problem, sign = (
        free.subject_to(jq.Constraint(dict(enumerate(row)), high=high)),
        1 if sense == "max" else -1,
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        penalized = problem.penalized(weight)
    best = (sign * free.cost(states(4)))[states(4) @ row <= high].max()
    has_moved = (sign * penalized.cost(states(len(penalized.variables)))).max() > best + 1e-9
    assert has_moved == any("too weak" in note for note in penalized.notes) == bool(caught)
    assert all(warning.filename == __file__ for warning in caught)
    assert_close(sign * penalized.cost(best_bits(penalized)), best)


@pytest.mark.parametrize(
    ("size", "penalty", "words"),
    [(4, 0.5, "beats"), (4, 1, "ties"), (4, 1.01, None), (40, 0.5, "may be too weak"), (40, None, None)],
)
def test_a_weak_penalty_on_independent_sets_is_said_to_be(size, penalty, words):
    notes = jq.independent_set(nx.cycle_graph(size - 1), penalty).notes
    assert [words in note for note in notes] == [True] if words else not notes


@pytest.mark.parametrize(
    ("problem", "optimum"),
    [
        (lambda: knapsack([10, 5, 7, 3], [4, 3, 5, 2], 7).penalized(0.01), 15),
        (lambda: jq.independent_set(nx.petersen_graph(), penalty=0.2), 4),
        (lambda: jq.independent_set(nx.path_graph(4), 0.1).subject_to(jq.exactly(1, [1])).penalized(0.1), 2),
    ],
    ids=["knapsack", "independent set", "twice"],
)
@pytest.mark.first_case_is_quick
def test_rounding_under_a_weak_penalty_stays_feasible(problem, optimum):
    qaoa = jq.compile(pickle.loads(pickle.dumps(problem())), jq.ProductMixer())
    solution = jq.round_solution(qaoa, jq.train(qaoa))
    assert solution.feasible and "too weak" in str(solution)
    assert_close([solution.cost, solution.optimum, solution.ratio], [optimum, optimum, 1])


def test_recursion_under_a_weak_penalty_ends_on_a_feasible_state():
    solution = jq.recursive(knapsack([10, 5, 7, 3], [4, 3, 5, 2], 7).penalized(0.01))
    assert solution.feasible
    assert_close([solution.cost, solution.optimum], [15, 15])


@pytest.mark.parametrize("penalty", [0, 0.3, None])
@pytest.mark.first_case_is_quick
def test_a_large_independent_set_is_rounded_to_one(penalty):
    graph = nx.random_regular_graph(3, 60, seed=0)
    qaoa = jq.compile(jq.independent_set(graph, penalty), jq.ProductMixer())
    solution = jq.round_solution(qaoa, jq.train(qaoa))
    chosen = [vertex for vertex, bit in solution.assignment.items() if bit]
    assert solution.feasible and not graph.subgraph(chosen).edges
    assert solution.cost == pytest.approx(len(chosen)) and len(chosen) >= 15


@pytest.mark.long
def test_a_large_knapsack_is_rounded_within_its_capacity():
    values, weights = np.random.default_rng(0).integers(1, 20, (2, 30))
    qaoa = jq.compile(knapsack(values, weights, 100).penalized(1e-4), jq.ProductMixer())
    solution = jq.round_solution(qaoa, jq.train(qaoa))
    assert solution.feasible and solution.bits[:30] @ weights <= 100 and solution.optimum is None
    assert solution.cost == pytest.approx(solution.bits[:30] @ values)


def test_an_optimum_that_is_beaten_is_reported():
    qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    assert "cost 8 beats it" in jq.round_solution(qaoa, START, 6).notes[0]
    assert not jq.round_solution(qaoa, START, 7.9999999999).notes


def test_in_the_other_sense_a_penalty_is_only_a_cost(tmp_path):
    (tmp_path / "edge").write_text("a b\n")
    problem = jq.read(tmp_path / "edge", problem="independent-set", penalty=3, sense="min")
    assert jq.recursive(problem).cost == -1


def test_an_assignment_has_the_fixed_variables_too(tmp_path):
    text = (ROOT / "tests/formats/models/fixed_constant.lp").read_text()
    (tmp_path / "model.lp").write_text(text.replace("Bounds", "Bounds\n b = 0"))
    solution = jq.recursive(jq.read(tmp_path / "model.lp"))
    assert (solution.assignment, solution.cost) == ({"a": 1, "b": 0}, 9)
