"""Each builder against brute force in its own terms, and under each way to keep its constraints."""

import itertools

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.dense import Dense
from tests.helpers import assert_close, random_angles, weighted

RNG = np.random.default_rng(0)
GRAPH = weighted(nx.Graph([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")]))
nx.set_node_attributes(GRAPH, dict(zip("abcd", (1, 2.5, 3, 0.5))), "weight")
VALUES, SIZES, NUMBERS = np.array([4, 5, 3, 2.5]), np.array([2, 3, 1, 4]), np.array([3, 1.5, 4, 1, 5])
RETURNS, COVARIANCE, DISTANCES = RNG.random(5), np.cov(RNG.normal(size=(5, 9))), RNG.uniform(1, 5, (4, 4))
WHEEL = weighted(nx.wheel_graph(5))


def subsets(labels):
    return [dict(zip(labels, bits)) for bits in itertools.product((0, 1), repeat=len(labels))]


def vector(assignment):
    return np.array(list(assignment.values()))


def tours(count, distance):
    for order in itertools.permutations(range(1, count)):
        legs = [distance(u, v) for u, v in itertools.pairwise((0, *order, 0))]
        if None not in legs:
            yield {city: (0, *order).index(city) for city in range(count)}, sum(legs)


def colourings():
    for colours in itertools.product(range(3), repeat=4):
        x = dict(zip("abcd", colours))
        yield x, sum(w for u, v, w in GRAPH.edges(data="weight") if x[u] != x[v])


# The problem, its sense, and each feasible assignment with its cost.
CASES = {
    "knapsack": (
        jq.knapsack(VALUES, SIZES, 5),
        "max",
        [(x, VALUES @ vector(x)) for x in subsets(range(4)) if SIZES @ vector(x) <= 5],
    ),
    "vertex_cover": (
        jq.vertex_cover(GRAPH),
        "min",
        [
            (x, [1, 2.5, 3, 0.5] @ vector(x))
            for x in subsets("abcd")
            if all(x[u] or x[v] for u, v in GRAPH.edges)
        ],
    ),
    "portfolio": (
        jq.portfolio(RETURNS, COVARIANCE, 2, 0.7),
        "min",
        [
            (x, (0.7 * vector(x) @ COVARIANCE - RETURNS) @ vector(x))
            for x in subsets(range(5))
            if sum(x.values()) == 2
        ],
    ),
    "max_k_cut": (jq.max_k_cut(GRAPH, 3), "max", list(colourings())),
    "tsp": (jq.tsp(DISTANCES), "min", list(tours(4, lambda u, v: DISTANCES[u, v]))),
    "number_partition": (
        jq.number_partition(NUMBERS),
        "min",
        [(x, (NUMBERS @ (1 - 2 * vector(x))) ** 2) for x in subsets(range(5))],
    ),
}
ON_A_GRAPH = (
    jq.tsp(WHEEL),
    "min",
    list(tours(5, lambda u, v: WHEEL[u][v]["weight"] if v in WHEEL[u] else None)),
)


def all_bits(problem):
    return np.array(list(itertools.product((0, 1), repeat=len(problem.variables))))


@pytest.mark.parametrize(
    ("problem", "sense", "expected"), [*CASES.values(), ON_A_GRAPH], ids=[*CASES, "graph"]
)
def test_the_feasible_states_decode_to_those_of_brute_force(problem, sense, expected, tmp_path):
    jq.write(problem, tmp_path / "problem.json")
    for each in (problem, jq.read(tmp_path / "problem.json")):
        bits = all_bits(each)[each.is_feasible(all_bits(each))]
        found = {frozenset(each.decode(row).items()): cost for row, cost in zip(bits, each.cost(bits))}
        assert each.sense == sense and len(found) == len(bits)
        assert found == pytest.approx({frozenset(x.items()): cost for x, cost in expected})


def ways(name, problem):
    yield problem, jq.GroverMixer(2)
    yield problem.penalized(), jq.ProductMixer(2)
    if name in ("portfolio", "max_k_cut"):
        yield problem, jq.XYMixer(2)
    if name == "tsp":
        yield problem.penalized(keep=problem.constraints[:3]), jq.XYMixer(2)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.first_case_is_quick
def test_every_way_gives_the_simulators_value_and_a_best_assignment(name):
    _, sense, expected = CASES[name]
    best = {"max": max, "min": min}[sense](cost for _, cost in expected)
    for problem, ansatz in ways(name, CASES[name][0]):
        qaoa = jq.compile(problem, ansatz)
        angles = random_angles(qaoa) | {"gamma": np.array([0.001, 0.002])}
        assert_close(qaoa.expectation(angles), Dense(problem, ansatz).expectation(angles), 1e-9)
        solution = jq.round_solution(qaoa, angles)
        assert solution.feasible and (solution.assignment, pytest.approx(solution.cost)) in expected
        assert_close(solution.optimum, best)


@pytest.mark.long
def test_a_tour_of_eight_cities_trains_on_its_tours():
    places = np.random.default_rng(1).random((8, 2))
    distances = np.linalg.norm(places[:, None] - places, axis=2)
    qaoa = jq.compile(jq.tsp(distances), jq.GroverMixer(5))
    lengths = [length for _, length in tours(8, lambda u, v: distances[u, v])]
    assert_close(qaoa.expectation({"gamma": np.zeros(5), "beta": np.zeros(5)}), np.mean(lengths))
    result = jq.train(qaoa)
    assert qaoa.plan.memory < 1e7 and result.expectation < np.mean(lengths) - np.std(lengths)
    assert_close(jq.round_solution(qaoa, result).optimum, min(lengths))


def test_graph_files_are_read_as_these_problems(tmp_path):
    nx.write_graphml(GRAPH, tmp_path / "graph.graphml")
    np.savetxt(tmp_path / "distances.csv", DISTANCES * (1 - np.eye(4)), delimiter=",")
    nx.write_weighted_edgelist(WHEEL, tmp_path / "wheel.txt")
    for problem, file, options in [
        (CASES["vertex_cover"][0], "graph.graphml", {"problem": "vertex-cover"}),
        (jq.max_k_cut(GRAPH, 2), "graph.graphml", {"problem": "max-k-cut", "k": 2}),
        (CASES["tsp"][0], "distances.csv", {"problem": "tsp"}),
        (ON_A_GRAPH[0], "wheel.txt", {"problem": "tsp"}),
    ]:
        assert jq.read(tmp_path / file, **options) == problem
    with pytest.raises(ValueError, match="k applies only"):
        jq.read(tmp_path / "wheel.txt", k=3)


def test_bits_that_are_no_colour_decode_to_none():
    assert jq.max_k_cut(nx.path_graph(3), 2).decode([1, 1, 0, 0, 0, 1]) == {0: None, 1: None, 2: 1}


def test_a_loop_forces_its_vertex_into_the_cover():
    assert jq.vertex_cover(nx.Graph([(0, 1), (0, 0)])).is_feasible([[0, 1], [1, 0]]).tolist() == [False, True]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jq.knapsack([1, 2], [1], 1), "weights must have shape"),
        (lambda: jq.knapsack([1, 2], [1, 1], -1), "capacity"),
        (lambda: jq.portfolio([1, 2], np.eye(3), 1), "returns must have shape"),
        (lambda: jq.portfolio([1, 2], np.eye(2), 3), "budget"),
        (lambda: jq.max_k_cut(GRAPH, 1), "k must"),
        (lambda: jq.tsp(np.ones((2, 3))), "square"),
        (lambda: jq.tsp(np.zeros((1, 1))), "2 cities"),
        (lambda: jq.tsp(nx.path_graph(4)), "no tour"),
        (lambda: jq.tsp(np.ones((2000, 2000))), "limit"),
        (lambda: jq.number_partition([[1, 2]]), "numbers must have shape"),
        (lambda: jq.number_partition([1, np.nan]), "finite"),
        (lambda: jq.number_partition([1, 2]).decode([[0, 1]]), "one assignment"),
    ],
)
def test_bad_input(build, words):
    with pytest.raises(ValueError, match=words):
        build()
