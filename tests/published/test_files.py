"""Public instances and other people's results. They are not part of this repository."""

import collections
import itertools

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.published.instances import DATA, load_data, needs_data

pytestmark = needs_data


def listed(name):
    return pytest.mark.parametrize("entry", load_data(name, [{}]), ids=lambda entry: entry.get("file"))


def cases(name, quick):
    """The cases with the indices in `quick` always run, and the others with `-m slow`."""
    found = load_data(f"published/{name}.json", {"cases": [{}]})["cases"]
    marked = [
        pytest.param(case, marks=() if index in quick else pytest.mark.slow)
        for index, case in enumerate(found)
    ]
    return pytest.mark.parametrize("case", marked)


def instance(entry):
    return jq.read(DATA / "instances" / entry["file"], **entry["options"])


def maxcut_of(case):
    terms = {(u, v): -(weight[0] if weight else 1) / 2 for u, v, *weight in case["edges"]}
    return jq.Problem(terms | {(): -sum(terms.values())}, variables=range(case["n"]))


def angles_of(case):
    return {"gamma": np.array(case["gammas"]), "beta": np.array(case["betas"])}


@listed("expected.json")
def test_instances_are_read_as_listed(entry):
    problem = instance(entry)
    assert (len(problem.variables), problem.sense) == (entry["variables"], entry["sense"])
    sums = [problem.offset, problem.weights.sum(), (problem.weights**2).sum()]
    assert sums == pytest.approx(
        [entry[key] for key in ("offset", "weight_sum", "weight_square_sum")], rel=1e-11
    )


@pytest.mark.slow
@listed("expected.json")
def test_instances_give_the_listed_values(entry):
    if "expectation" not in entry:
        pytest.skip("not quadratic")
    value = jq.compile(instance(entry), jq.ProductMixer()).expectation(
        {key: entry[key] for key in ("gamma", "beta")}
    )
    assert value == pytest.approx(entry["expectation"], rel=1e-10)


@pytest.mark.slow
@listed("expected_grover.json")
def test_instances_give_the_listed_values_with_the_grover_mixer(entry):
    qaoa = jq.compile(instance(entry), jq.GroverMixer(len(entry["gamma"])))
    assert qaoa.expectation({key: entry[key] for key in ("gamma", "beta")}) == pytest.approx(
        entry["expectation"], rel=1e-9
    )


def test_distributions_reach_the_published_extremes():
    def costs(file, **options):
        qaoa = jq.compile(instance({"file": file, "options": options}), jq.GroverMixer())
        return qaoa.distribution({"gamma": 0.03, "beta": 1.0})[0]

    assert np.asarray(costs("heavy_hex_cubic_127.json"))[[0, -1]].tolist() == [-200, 192]
    assert costs("karate.gph", problem="independent-set")[-1] == 20


@cases("ma_qaoa_n50_n100", [0, 11])
def test_multi_angle_on_large_graphs(case):
    value = jq.compile(maxcut_of(case), jq.ProductMixer(multi_angle=True)).expectation(angles_of(case))
    assert value == pytest.approx(case["published_expectation"], abs=1e-11)


@cases("ma_qaoa_small", [2])
def test_multi_angle_at_depth(case):
    value = jq.compile(maxcut_of(case), jq.ProductMixer(case["p"], multi_angle=True)).expectation(
        angles_of(case)
    )
    assert value == pytest.approx(case["published_expectation"], abs=1e-11)


@cases("ornl_maxcut", [35])
def test_standard_qaoa(case):
    qaoa = jq.compile(maxcut_of(case), jq.ProductMixer(case["p"]))
    assert qaoa.expectation(angles_of(case)) == pytest.approx(case["published_expectation"], abs=1e-10)
    assert qaoa.optimum_probability(angles_of(case)) == pytest.approx(case["published_p_opt"], abs=1e-10)


@pytest.mark.slow
def test_default_training_comes_within_half_a_percent_of_published_deep_optima():
    for name, ansatz in (("ornl_maxcut", jq.ProductMixer), ("grover_mixer_maxcut", jq.GroverMixer)):
        for case in load_data(f"published/{name}.json", None)["cases"]:
            if case["p"] > 1 and (case["n"] < 20 or ansatz is jq.GroverMixer):
                result = jq.train(jq.compile(maxcut_of(case), ansatz(case["p"])))
                assert result.expectation >= 0.995 * case["published_expectation"], case


@cases("grover_mixer_maxcut", [5])
def test_grover_mixer(case):
    value = jq.compile(maxcut_of(case), jq.GroverMixer(case["p"])).expectation(angles_of(case))
    assert value == pytest.approx(case["published_expectation"], abs=1e-5)


@cases("labs", [7])
def test_labs_with_qokits_angles(case):
    qaoa = jq.compile(jq.labs(case["n"]), jq.ProductMixer(case["p"]))
    energies, shares = qaoa.distribution(angles_of(case) | {"gamma": np.array(case["gammas"]) / 2})
    assert (energies[0], shares[0]) == pytest.approx((case["min_energy"], case["published_p_opt"]), abs=1e-9)
    assert shares @ (case["n"] ** 2 / (2 * energies)) == pytest.approx(
        case["published_merit_factor"], abs=1e-9
    )


@pytest.mark.parametrize("depth", [1, 2, 3])
def test_fixed_angles_on_a_graph_of_high_girth(depth):
    case = load_data("published/tree_3regular_p17.json", None)["cases"][depth - 1]
    graph = nx.disjoint_union_all([nx.LCF_graph(30, [-13, -9, 7, -7, 9, 13], 5)] * 100)
    value = jq.compile(jq.maxcut(graph), jq.ProductMixer(depth)).expectation(angles_of(case))
    assert value / 4500 == pytest.approx(case["published_cut_fraction"], abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "standard", "multi_angle", "median", "classical"),
    [
        ("3_128", 132.619085, 139.96, 168, 174),
        ("3_256", 265.238169, 279.54, 335, 348),
        ("10_128", 379.079670, 379.77, 450, 462),
    ],
)
def test_default_training_reaches_the_results_of_vijendran_et_al(
    name, standard, multi_angle, median, classical
):
    problem = jq.read(DATA / "instances" / f"regular_{name}.csv")
    assert jq.train(jq.compile(problem, jq.ProductMixer())).expectation == pytest.approx(standard, abs=1e-6)
    # Published to two decimals.
    assert (
        round(jq.train(jq.compile(problem, jq.ProductMixer(multi_angle=True)), starts=100).expectation, 2)
        >= multi_angle
    )
    result = jq.train(jq.compile(problem, jq.XQAOA()), starts=100)
    print(name, result.expectation, np.median(result.expectations))
    assert np.median(result.expectations) >= median
    assert result.expectation >= classical - 1e-6


def published(name):
    return load_data(f"published/{name}.json", {})


@cases("tree_3regular_p17", [2, 5])
def test_the_cubic_tree(case):
    if case["p"] > 10:
        pytest.skip("deeper than regular_tree goes")
    value = jq.regular_tree(3, case["p"]).expectation(angles_of(case))
    assert value == pytest.approx(case["published_cut_fraction"], abs=1e-8)


@cases("fixed_angles_wurtz_lykov", [13])
def test_trees_of_other_degrees(case):
    if case["p"] > 10:
        pytest.skip("deeper than regular_tree goes")
    value = jq.regular_tree(case["degree"], case["p"]).expectation(angles_of(case))
    # The table is up to 1.2e-4 too high here. These are from the recursion of Basso et al. in plain NumPy.
    recomputed = {(3, 9): 0.87347421245, (3, 10): 0.87841257532}.get((case["degree"], case["p"]))
    if recomputed:
        assert value == pytest.approx(recomputed, abs=1e-10)
    assert value == pytest.approx(case["published_cut_fraction"], abs=1.2e-4 if recomputed else 2e-5)


@cases("tree_xorsat_qokit", [67])
def test_hypertrees(case):
    angles = angles_of(case) | {"gamma": -2 * np.array(case["gammas"])}
    value = jq.regular_tree(case["degree"], case["p"], case["k"]).expectation(angles)
    assert value == pytest.approx(case["published_fraction"], abs=1e-8)


@cases("large_girth_nu_basso", [3])
def test_infinite_degree(case):
    if case["p"] > 10:
        pytest.skip("deeper than regular_tree goes")
    value = jq.regular_tree(np.inf, case["p"], case["q"]).expectation(angles_of(case))
    assert value == pytest.approx(case["published_nu"], abs=1e-4)


@cases("dicke_grover_vertex_cover", [0, 9])
def test_grover_from_a_dicke_state(case):
    (found,) = (x for x in published("dicke_grover_vertex_cover")["instances"] if x["n"] == case["n"])
    cover = jq.maxsat([[u + 1, v + 1] for u, v in found["edges"]])
    problem = cover.subject_to(jq.exactly(found["k"], cover.variables))
    qaoa = jq.compile(problem, jq.GroverMixer(case["p"], threshold=case["threshold"]))
    assert qaoa.expectation(angles_of(case)) == pytest.approx(case["recomputed"], abs=1e-8)
    assert qaoa.optimum_probability(angles_of(case)) == pytest.approx(case["recomputed_p_opt"], rel=1e-7)


def test_xy_mixers_in_steps():
    data = load_data("expected_xy.json", {})
    inside = np.zeros((data["n"],) * 2)
    inside[tuple(np.transpose(data["edges"]))] = 1
    problem = jq.qubo(inside).subject_to(jq.exactly(data["k"], range(data["n"])))
    for case in (case for case in data["cases"] if case["trotter_steps"]):
        qaoa = jq.compile(problem, jq.XYMixer(3, case["mixer"], case["trotter_steps"]))
        assert qaoa.expectation(angles_of(data)) == pytest.approx(case["own"], abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize(("depth", "mean", "worst"), [(1, 1e-7, 1e-7), (2, 1e-3, 0.02), (3, 1e-3, 0.02)])
def test_default_training_on_all_connected_graphs_of_seven_vertices(depth, mean, worst):
    problems = jq.read_all(DATA / "instances" / "connected_7.g6")
    results = jq.train(jq.compile_all(problems, jq.ProductMixer(depth)))
    shortfalls = 1 - results.expectations / published("ornl_connected_7")["best"][str(depth)]
    print(f"mean {shortfalls.mean():.3g}, worst {shortfalls.max():.3g}")
    assert shortfalls.mean() < mean and shortfalls.max() < worst


def paint_shop(sequence):
    signs = [1 if sequence.index(car) == place else -1 for place, car in enumerate(sequence)]
    terms = collections.Counter({(): (len(sequence) - 1) / 2})
    for (u, sign_u), (v, sign_v) in itertools.pairwise(zip(sequence, signs)):
        terms[u, v] -= sign_u * sign_v / 2
    return jq.Problem(dict(terms), sense="min")


@pytest.mark.slow
def test_recursive_qaoa_on_the_paint_shop():
    swaps = [jq.recursive(paint_shop(x["sequence"])).cost for x in published("rqaoa_paint_shop")["cases"]]
    print(f"mean {np.mean(swaps)}")
    assert np.mean(swaps) <= 41.7
