"""Every workflow takes every objective, and shows it by name."""

import networkx as nx
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxqaoa as jq
from tests.commands import report, run
from tests.dense import Dense, gradient
from tests.helpers import assert_close, random_problem, weighted

LOWEST = random_problem(5, [2, 5], own_phase=False, sense="min")
PROBLEMS = [
    jq.maxcut(weighted(nx.gnm_random_graph(size, 6, seed), seed)) for seed, size in enumerate((5, 4, 5))
]
# The objective, and what the simulator makes of it.
OBJECTIVES = {
    "cvar:0.6": (jq.CVaR(0.6), lambda dense, x: dense.cvar(x, 0.6)),
    "optimum-probability": (jq.OptimumProbability(), Dense.optimum_probability),
    "gibbs:1.5": ("gibbs:1.5", lambda dense, x: dense.gibbs(x, 1.5)),
    "own objective": (
        lambda qaoa, x: qaoa.expectation(x) + qaoa.cvar(x, 0.5),
        lambda dense, x: dense.expectation(x) + dense.cvar(x, 0.5),
    ),
}


def drawn(result, **options):
    """Its axes, and all the text of the figure."""
    figure = result.plot(ax := Figure().subplots(), **options)
    return ax, " ".join(text.get_text() for text in figure.findobj(lambda x: hasattr(x, "get_text")))


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.first_case_is_quick
def test_a_sweep_gives_the_objective_and_its_best_point(name, tmp_path):
    (objective, of_dense), dense = OBJECTIVES[name], Dense(LOWEST, jq.ProductMixer())
    qaoa, grid = (
        jq.compile(LOWEST, dense.ansatz),
        {"gamma": np.linspace(0.1, 1, 4), "beta": np.linspace(-1, 1, 9)},
    )
    jq.sweep(qaoa, **grid, objective=objective, out=tmp_path)
    landscape = jq.load(tmp_path)
    expected = np.array(
        [[of_dense(dense, {"gamma": x, "beta": y}) for y in grid["beta"]] for x in grid["gamma"]]
    )
    assert_close(landscape.values, expected)
    assert_close(landscape.objective, expected.max() if name == "optimum-probability" else expected.min())
    assert_close(landscape.objective, of_dense(dense, landscape.angles))
    assert_close(landscape.expectation, dense.expectation(landscape.angles))
    assert_close(jq.sweep(qaoa, points=landscape.angles, objective=objective).values, [landscape.objective])
    assert f"best {name}" in str(landscape) and f"best: {name}" in drawn(landscape)[1]
    for other in (None, lambda x: 2 * qaoa.expectation(x)):
        with pytest.raises(ValueError, match="objective"):
            jq.sweep(qaoa, **grid, objective=other, out=tmp_path, resume=True)


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.first_case_is_quick
def test_shared_angles_are_an_optimum_of_the_objectives_mean(name, tmp_path):
    (objective, of_dense), ansatz = OBJECTIVES[name], jq.ProductMixer(2)
    jq.train(jq.compile_all(PROBLEMS, ansatz), shared=True, objective=objective, starts=2, out=tmp_path)
    result = jq.load(tmp_path)

    def each(angles):
        return np.array([of_dense(Dense(problem, ansatz), angles) for problem in PROBLEMS])

    assert_close(result.objective, each(result.angles).mean())
    assert result.objective > result.history[0].max()
    assert {row["objective_name"] for row in result.table()} == {name}
    assert f"problems of {name}" in str(result) and f"problems of {name}" in drawn(result)[1]
    if name != "own objective":
        assert_close([row["objective"] for row in result.table()], each(result.angles))
    # CVaR has kinks.
    if name in ("gibbs:1.5", "optimum-probability"):
        assert all(np.abs(x).max() < 1e-5 for x in gradient(lambda x: each(x).mean(), result.angles).values())


def test_a_depth_study_shows_the_objective_that_it_trained(tmp_path):
    problem = jq.labs(8)
    jq.train_depths(
        jq.compile(problem, jq.ProductMixer()), [1, 2], objective=jq.OptimumProbability(), out=tmp_path
    )
    study = jq.load(tmp_path)
    expected = [Dense(problem, jq.ProductMixer(p)).optimum_probability(study[p].angles) for p in (1, 2)]
    assert expected[0] + 0.01 < expected[1] < 0.99
    assert_close(study.objectives[:, 0], expected)
    for result in (study, jq.compare({"LABS": study})):
        assert_close(drawn(result)[0].lines[0].get_ydata(), expected)
        assert drawn(result)[0].get_ylabel() == "optimum-probability"
        assert f"optimum-probability {expected[1]:.10g}" in str(result)
        assert_close([row["objective"] for row in result.table()], expected)
    assert "optimum-probability" in (tmp_path / "table.csv").read_text()


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "shared"), [("optimum-probability", False), ("cvar:0.6", True), ("own objective", True)]
)
def test_studies_of_many_problems_show_it_too(name, shared):
    objective, of_dense = OBJECTIVES[name]
    study = jq.train_depths(
        jq.compile_all(PROBLEMS, jq.ProductMixer()), [1, 2], objective=objective, shared=shared
    )
    angles = [study[2].angles] * 3 if shared else [result.angles for result in study[2]]
    mean = np.mean([of_dense(Dense(problem, jq.ProductMixer(2)), x) for problem, x in zip(PROBLEMS, angles)])
    for result in (study, jq.compare({"many": study})):
        assert_close(drawn(result)[0].lines[0].get_ydata()[1], mean)
        assert drawn(result)[0].get_ylabel() == name and f"{mean:.5f}"[:-1] in str(result)
    if not shared:
        assert_close(study[2].objectives.mean(), mean)
        assert drawn(study[2])[0].get_xlabel() == name


@pytest.mark.long
@pytest.mark.usefixtures("optimised")
@pytest.mark.parametrize(("seed", "depth"), [(10, 3), (17, 4)])
def test_the_optimums_probability_is_no_lower_than_at_the_optima_of_other_objectives(seed, depth):
    qaoa = jq.compile(jq.qubo(np.random.default_rng(seed).integers(-5, 6, (6, 6))), jq.ProductMixer(depth))
    others = [
        qaoa.optimum_probability(jq.train(qaoa, objective=x)) for x in (None, jq.Gibbs(0.5), jq.Gibbs(2))
    ]
    assert jq.train(qaoa, objective=jq.OptimumProbability()).objective >= max(others) - 1e-4


@pytest.mark.long
def test_recursive_qaoa_trains_the_objective():
    plain, other = (jq.recursive(PROBLEMS[0], cutoff=3, objective=x) for x in (None, jq.CVaR(0.05)))
    assert other.expectation < plain.expectation - 1e-3 and "for cvar:0.05" in other.found_by


@pytest.mark.long
def test_the_command_line_names_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    swept = report("sweep graph:cycle,n=5 --gamma 0:1:5 --beta 0:1:4 --objective cvar:0.6")
    assert swept["objective_name"] == "cvar:0.6"
    assert_close(
        swept["objective"], Dense(jq.maxcut(nx.cycle_graph(5)), jq.ProductMixer()).cvar(swept["angles"], 0.6)
    )
    assert run("train graph:cycle,n=4 graph:cycle,n=5 --objective gibbs:2").stdout.count("gibbs:2.0") == 4
    rows = report("recursive graph:cycle,n=4 graph:cycle,n=5 --cutoff 3 --objective gibbs:2 --out found")[
        "table"
    ]
    assert {row["objective_name"] for row in rows} == {jq.load("found").objective_name} == {"gibbs:2.0"}
