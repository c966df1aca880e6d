"""The tree approximation and the fixed angles say when a problem is not of their kind."""

import itertools
import warnings

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._problem.short_cycles import short_cycle_weight
from tests.commands import report, run
from tests.dense import Dense
from tests.helpers import weighted

RNG = np.random.default_rng(0)
FACTORS = RNG.normal(size=(10, 10))
PORTFOLIO = jq.portfolio(RNG.random(10), FACTORS @ FACTORS.T / 10, 3).penalized()


def clauses(count, variables):
    rng = np.random.default_rng(0)
    return jq.maxsat(
        [(1 + rng.choice(variables, 3, replace=False)) * rng.choice([-1, 1], 3) for _ in range(count)]
    )


@pytest.mark.parametrize(
    ("problem", "depth"),
    [
        (jq.maxcut(nx.complete_graph(10)), 1),
        (PORTFOLIO, 1),
        (jq.maxcut(nx.grid_2d_graph(3, 4)), 2),
        (jq.maxcut(nx.petersen_graph()), 2),
        (jq.labs(7), 1),
    ],
    ids=["complete", "portfolio", "squares", "pentagons", "labs"],
)
@pytest.mark.first_case_is_quick
def test_where_the_tree_is_far_off_it_is_marked(problem, depth):
    qaoa = jq.compile(problem, jq.ProductMixer(depth), method="tree")
    result = jq.train(qaoa, starts=1, steps=20)
    exact = Dense(problem, qaoa.ansatz).expectation(result.angles)
    assert abs(result.expectation - exact) > 0.02 * abs(exact - problem.offset)
    assert "UNRELIABLE" in str(result)


@pytest.mark.parametrize(
    ("make", "depth"),
    [
        (lambda: jq.maxcut(nx.random_regular_graph(3, 200, seed=0)), 6),
        (lambda: jq.maxcut(nx.random_regular_graph(10, 1000, seed=0)), 4),
        (lambda: jq.maxcut(weighted(nx.fast_gnp_random_graph(1000, 0.006, seed=0))), 4),
        (lambda: jq.independent_set(nx.random_regular_graph(4, 500, seed=0)), 4),
        (lambda: clauses(4000, 1000), 2),
        # Squares lie in no light cone of depth 1.
        (lambda: jq.maxcut(nx.grid_2d_graph(5, 5)), 1),
    ],
    ids=["cubic", "degree 10", "weighted", "independent set", "3-sat", "grid"],
)
def test_large_sparse_problems_are_not_marked(make, depth):
    assert short_cycle_weight(make(), depth) < 0.02


def test_cycles_of_mixed_signs_cancel_unless_each_term_has_its_own_angle():
    glass = jq.maxcut(weighted(nx.complete_graph(300)))
    assert short_cycle_weight(glass, 1) < 0.02 < 1 < short_cycle_weight(glass, 1, has_free_signs=True)


def test_the_weight_of_triangles_is_their_sum():
    graph = weighted(nx.gnp_random_graph(9, 0.6, seed=0))
    matrix = nx.to_numpy_array(graph)
    squares = (matrix**2).sum(axis=1)
    strengths, sizes = matrix / np.sqrt((squares[:, None] + squares) / 2), np.sqrt(squares)
    total = sum(
        sizes[u] * strengths[u, v] * strengths[v, w] * strengths[w, u]
        for u, v, w in itertools.permutations(range(9), 3)
    )
    assert short_cycle_weight(jq.maxcut(graph), 1) == pytest.approx(0.45 * abs(total) / sizes.sum())


@pytest.mark.long
def test_every_output_carries_the_mark(tmp_path):
    problem, ansatz = jq.maxcut(nx.complete_graph(4)), jq.ProductMixer()
    qaoa = jq.compile(problem, ansatz, method="tree")
    ensemble = jq.compile_all([problem, jq.maxcut(nx.path_graph(4))], ansatz, method="tree")
    trained = jq.train(qaoa, out=tmp_path)
    results = [jq.load(tmp_path), jq.sweep(qaoa, gamma=[0, 1], beta=[0, 1]), jq.train_depths(qaoa, [1])]
    results += [each := jq.train(ensemble), jq.train(ensemble, shared=True, initial=trained, steps=0)]
    for result in results:
        assert "UNRELIABLE" in str(result) and "UNRELIABLE" in result.plot().axes[0].get_title()
    assert [row["unreliable"] for row in each.table()] == [True, None]
    solutions = jq.round_solution(qaoa, trained), jq.recursive(problem, cutoff=3, method="tree")
    for shown in (qaoa, qaoa.plan, qaoa.estimate(trained), trained.estimate, *solutions):
        assert "UNRELIABLE" in str(shown)
    for command in (
        "info",
        "evaluate --gamma 1 --beta 1",
        "train",
        "sweep --gamma 1 --beta 1",
        "recursive --cutoff 3",
    ):
        line = f"{command} graph:complete,n=4 --method tree"
        assert "UNRELIABLE" in run(line).stdout and "UNRELIABLE" in str(report(line))
    assert "UNRELIABLE" in run("compare", tmp_path).stdout


@pytest.mark.parametrize(("graph", "depth"), [(nx.complete_graph(40), 2), (nx.grid_2d_graph(12, 12), 8)])
def test_a_refusal_recommends_no_approximation_that_would_be_poor(graph, depth):
    with pytest.raises(jq.TooLargeError, match="no approximation is likely to be good") as refusal:
        jq.compile(jq.maxcut(graph), jq.ProductMixer(depth))
    assert "--method" not in str(refusal.value)


@pytest.mark.parametrize(
    ("problem", "depth", "cause"),
    [
        (jq.maxcut(nx.random_labeled_tree(22, seed=0)), 3, "degrees are too uneven"),
        (jq.maxcut(nx.complete_graph(14)), 1, "short cycles"),
        (jq.maxcut(nx.complete_bipartite_graph(7, 7)), 2, "short cycles"),
        (PORTFOLIO, 2, "short cycles"),
        (jq.independent_set(nx.heawood_graph()), 2, "fields"),
    ],
)
def test_fixed_angles_warn_and_name_what_to_do(problem, depth, cause):
    with pytest.warns(UserWarning, match=f"{cause}.*train") as caught:
        jq.fixed_angles(problem, depth)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("graph", "depth"),
    [
        (nx.random_regular_graph(3, 20, seed=0), 10),
        (nx.path_graph(20), 10),
        (nx.random_labeled_tree(22, seed=0), 1),
        (weighted(nx.complete_graph(20)), 6),
        (nx.empty_graph(2), 2),
    ],
)
def test_fixed_angles_are_silent_where_they_are_good(graph, depth):
    with warnings.catch_warnings(action="error"):
        assert len(jq.fixed_angles(jq.maxcut(graph), depth)["gamma"]) == depth


def test_the_command_line_notes_poor_fixed_angles_and_training_does_not():
    line = "evaluate graph:complete,n=8 --fixed-angles"
    assert "may be poor" in run(line).stderr and "may be poor" in report(line)["angle_notes"][0]
    assert all("may be poor" in row["notes"] for row in report(line, "graph:complete,n=9")["table"])
    with warnings.catch_warnings(action="error"):
        assert jq.train(jq.compile(jq.maxcut(nx.complete_graph(8)), jq.ProductMixer(2)), steps=0).exact
