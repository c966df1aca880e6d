"""One weight per constraint, the unbalanced form, constraints that stay, and the feasible probability."""

import csv

import jax
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.dense import Dense, gradient
from tests.formats.test_models import states
from tests.helpers import assert_close, random_angles

pytestmark = pytest.mark.filterwarnings("ignore::jaxqaoa.WeakPenaltyWarning")
BITS, SIZES = states(5), np.array([1.5, 2, 0.5, 3, 1])
CUT = jq.maxcut(nx.house_graph())
ONE, TWO, LOAD = (
    jq.exactly(1, [0, 1]),
    jq.exactly(2, [2, 3, 4]),
    jq.Constraint(dict(enumerate(SIZES)), high=5.5),
)
MISSES = (BITS[:, :2].sum(axis=1) - 1) ** 2, (BITS[:, 2:].sum(axis=1) - 2) ** 2


def test_each_constraint_has_its_own_weight():
    problem = CUT.subject_to(ONE, TWO)
    assert_close(problem.penalized([3, 7]).cost(BITS), CUT.cost(BITS) - 3 * MISSES[0] - 7 * MISSES[1])
    assert problem.penalized(np.array([9, 9])) == problem.penalized(9)
    assert problem.penalized([None, None]) == problem.penalized()
    with pytest.warns(jq.WeakPenaltyWarning, match="0.1"):
        CUT.subject_to(jq.exactly(0, [0, 1]), TWO).penalized([0.1, 50])


@pytest.mark.parametrize("sense", ["max", "min"])
@pytest.mark.parametrize(("low", "high"), [(None, 5.5), (2.25, None), (2.25, 5.5)])
def test_the_unbalanced_form(sense, low, high):
    cost = jq.Problem(dict(zip(CUT.terms, CUT.weights)), sense=sense, variables=range(5))
    penalised = cost.subject_to(jq.Constraint(dict(enumerate(SIZES)), low, high), ONE).penalized(
        4, unbalanced=(0.9, 0.3)
    )
    rooms = [sign * (bound - BITS @ SIZES) for sign, bound in ((1, high), (-1, low)) if bound]
    worse = 4 * MISSES[0] + sum(-0.9 * room + 0.3 * room**2 for room in rooms)
    assert_close(penalised.cost(BITS), cost.cost(BITS) + (worse if sense == "min" else -worse))
    assert any("optimum may have moved" in note for note in penalised.notes)


def test_a_solution_under_an_unbalanced_penalty_has_its_true_cost():
    problem = CUT.subject_to(LOAD)
    qaoa = jq.compile(problem.penalized(unbalanced=(1, 0.7)), jq.ProductMixer())
    solution = jq.round_solution(qaoa, {"gamma": 0.1, "beta": 0.3})
    assert solution.feasible and "may have moved" in solution.notes[0]
    assert (
        solution.cost
        == CUT.cost(solution.bits)
        == solution.optimum
        == CUT.cost(BITS)[problem.is_feasible(BITS)].max()
    )


def test_kept_constraints_stay():
    problem = CUT.subject_to(ONE, TWO)
    for keep in ([ONE], [0], ONE, iter([jq.exactly(1, [0, 1])])):
        penalised = problem.penalized(7, keep=keep)
        assert penalised.constraints == (ONE,)
        assert_close(penalised.cost(BITS), CUT.cost(BITS) - 7 * MISSES[1])
    assert problem.penalized(keep=[0, 1]) == problem


def test_the_default_weight_keeps_the_optimum_where_kept_constraints_forbid_single_flips():
    # Mending the second row takes all three bits at once.
    cost = jq.polynomial({(k,): 1 for k in range(3)}, sense="max")
    equal = [jq.Constraint({0: 1, k: -1}, 0, 0) for k in (1, 2)]
    penalised = cost.subject_to(jq.exactly(0, [0]), *equal).penalized(keep=equal)
    assert penalised.cost([0, 0, 0]) > penalised.cost([1, 1, 1])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"weight": [1]}, "each of the 2"),
        ({"weight": [1, -1]}, "positive"),
        ({"weight": "3"}, "weight"),
        ({"unbalanced": 1}, "unbalanced"),
        ({"unbalanced": (1, -1)}, "unbalanced"),
        ({"keep": [2]}, "positions"),
        ({"keep": [TWO]}, "own constraints"),
        ({"keep": 3}, "keep"),
    ],
)
def test_bad_options(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        CUT.subject_to(ONE, LOAD).penalized(**options)


STATED = CUT.subject_to(ONE, TWO, LOAD)
# The first has flip symmetry in its cost, and not in its constraints.
WAYS = {
    "halved": (
        jq.Problem({(0, 1): 0.7, (1, 2): -0.4, (2, 3): 1}).subject_to(jq.exactly(1, [0, 1])),
        {},
        jq.ProductMixer(2),
    ),
    "slack": (STATED, {}, jq.ProductMixer()),
    "grover": (STATED, {"unbalanced": (1, 1)}, jq.GroverMixer(2)),
    "xy": (STATED, {"keep": [0, 1], "unbalanced": (1, 1)}, jq.XYMixer(2)),
    "xqaoa": (STATED, {"unbalanced": (1, 1)}, jq.XQAOA(2)),
}


@pytest.mark.parametrize("name", WAYS)
@pytest.mark.first_case_is_quick
def test_the_feasible_probability_and_its_gradient(name, tmp_path):
    stated, options, ansatz = WAYS[name]
    jq.write(stated.penalized(0.25, **options), tmp_path / "problem.json")
    problem = jq.read(tmp_path / "problem.json")
    qaoa, dense = jq.compile(problem, ansatz), Dense(problem, ansatz)
    is_feasible = np.repeat(Dense(stated, jq.GroverMixer()).feasible, 2 ** (dense.n - len(stated.variables)))
    angles = random_angles(qaoa)
    assert_close(qaoa.feasible_probability(angles), dense.probabilities(angles) @ is_feasible)
    slopes = gradient(lambda x: dense.probabilities(x) @ is_feasible, angles, 5e-4)
    assert_close(jax.jit(jax.grad(qaoa.feasible_probability))(angles), slopes, 1e-8)


@pytest.mark.long
def test_a_state_with_flip_symmetry_under_constraints_without_it():
    graph = nx.cycle_graph(13)
    problem = jq.independent_set(graph).with_phase(jq.maxcut(graph))
    qaoa, dense = jq.compile(problem, jq.ProductMixer(2)), Dense(problem, jq.ProductMixer(2))
    is_feasible, angles = (dense.bits * np.roll(dense.bits, 1, axis=1)).sum(axis=1) == 0, random_angles(qaoa)
    assert_close(qaoa.feasible_probability(angles), dense.probabilities(angles) @ is_feasible)


def test_without_penalties_every_state_is_feasible():
    angles = {"gamma": np.ones((3, 1)), "beta": 0.2}
    assert jq.compile(STATED, jq.GroverMixer()).feasible_probability(angles).tolist() == [1] * 3


@pytest.mark.long
def test_results_tables_and_pictures_tell_of_penalties(tmp_path):
    small, large = jq.independent_set(nx.house_graph()), jq.independent_set(nx.cycle_graph(60))
    qaoa = jq.compile(small, jq.ProductMixer())
    study = jq.train(jq.compile_all([CUT, small, large], jq.ProductMixer()), out=tmp_path / "study")
    jq.train(qaoa, out=tmp_path / "one")
    for result in (jq.load(tmp_path / "one"), jq.sweep(qaoa, gamma=[0, 1], beta=[0, 1]), study[1]):
        assert_close(result.feasible_probability, qaoa.feasible_probability(result))
        assert f"{result.feasible_probability:.6g}" in str(result)
        assert "with penalties" in result.plot().axes[0].get_title()
    assert "with penalties" in study.plot().axes[0].get_title() and "not computed" in str(study[2])
    rows = list(csv.DictReader((tmp_path / "study" / "table.csv").read_text().splitlines()))
    assert [row["includes_penalties"] for row in rows] == ["", "True", "True"]
    assert [bool(row["feasible_probability"]) for row in rows] == [False, True, False]
    shared = jq.train(jq.compile_all([CUT, small], jq.ProductMixer()), shared=True)
    assert_close(shared.feasible_probability, (1 + qaoa.feasible_probability(shared.angles)) / 2)
    with pytest.raises(jq.TooLargeError, match="2\\^60"):
        jq.compile(large, jq.ProductMixer()).feasible_probability(shared.angles)
