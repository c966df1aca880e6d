"""Labels decide, and whatever a graph carries reaches the cost or a note."""

import functools
import itertools
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import rustworkx as rx
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq

RNG = np.random.default_rng(0)
MATRIX, FIRST, SECOND = RNG.integers(1, 99, (4, 4)), RNG.integers(1, 99, 4), RNG.integers(1, 99, 4)
CLAUSES = [[1, -2], [2], [-1, 3], [-3]]
# Each takes a square table and two lists, and whether the labels name its variables.
BUILDERS = {
    "qubo": (lambda table, a, b: jq.qubo(table), False),
    "ising": (lambda table, a, b: jq.ising(b, table), False),
    "knapsack": (lambda table, a, b: jq.knapsack(a, b, 120), False),
    "number_partition": (lambda table, a, b: jq.number_partition(a), False),
    "portfolio": (lambda table, a, b: jq.portfolio(b, table, 2), True),
    "tsp": (lambda table, a, b: jq.tsp(table), True),
}
ON_GRAPHS = {
    "maxcut": (jq.maxcut, "edge"),
    "max_k_cut": (functools.partial(jq.max_k_cut, k=2), "edge"),
    "tsp": (jq.tsp, "edge"),
    "independent_set": (jq.independent_set, "vertex"),
    "vertex_cover": (jq.vertex_cover, "vertex"),
}


def costs(problem):
    bits = np.array(list(itertools.product((0, 1), repeat=len(problem.variables))))
    return np.where(problem.is_feasible(bits), problem.cost(bits), -1).tolist()


def labelled(labels, rows, items, matrix=MATRIX):
    table = pd.DataFrame(matrix, labels, labels).iloc[rows]
    return table, pd.Series(FIRST, labels), pd.Series(SECOND, labels).iloc[items]


@settings(max_examples=12)
@given(
    st.sampled_from([list("dbca"), [3, 0, 2, 1], [0, 1, 2, 3], [10, 5, 7, 6]]),
    st.permutations(range(4)),
    st.permutations(range(4)),
)
def test_the_order_of_rows_and_of_series_does_not_matter(labels, rows, items):
    for name, (build, has_names) in BUILDERS.items():
        problem, plain = build(*labelled(labels, rows, items)), build(MATRIX, FIRST, SECOND)
        assert costs(problem) == pytest.approx(costs(plain)), name
        assert list(problem.decode([0] * len(problem.variables))) == (labels if has_names else [0, 1, 2, 3])
        assert has_names or labels == [0, 1, 2, 3] or f"stand for the labels {labels}" in str(problem.notes)
    table, _, weights = labelled(labels, rows, items, MATRIX + MATRIX.T)
    for build, _ in ON_GRAPHS.values():
        assert costs(build(table)) == costs(build(MATRIX + MATRIX.T))
    assert jq.maxsat(pd.Series(CLAUSES, labels), weights) == jq.maxsat(CLAUSES, SECOND)


@pytest.mark.parametrize("name", [name for name in BUILDERS if name != "number_partition"])
@pytest.mark.parametrize(
    ("odd", "words"), [("x", r"only .* has \['x'\] and only .* has \['d'\]"), ("a", "'d'")]
)
def test_labels_that_do_not_match_are_refused_by_name(name, odd, words):
    table, first, second = labelled(list("abcd"), range(4), range(4))
    if name in ("qubo", "tsp"):
        table = table.rename(index={"d": odd})
    with pytest.raises(ValueError, match=words):
        BUILDERS[name][0](table, first, second.rename({"d": odd}))


def test_what_has_no_labels_is_matched_by_position():
    for build, _ in BUILDERS.values():
        expected = costs(build(MATRIX, FIRST, SECOND))
        table, first, _ = labelled(list("2013"), range(4), range(4))
        assert costs(build(table.reset_index(drop=True), first, pd.Series(SECOND))) == expected
        # As `read_csv` gives it.
        assert costs(build(table.rename(index=int).iloc[::-1], first, SECOND)) == expected
    assert "by position" in jq.knapsack(FIRST, pd.Series(SECOND, list("abcd")), 99).notes[0]


def test_a_mapping_beside_a_series_or_frame_goes_by_its_labels():
    fields, couplings = {"b": 2, "a": -1}, {("b", "a"): 5}
    expected = jq.ising(fields, couplings)
    assert jq.ising(pd.Series(fields), couplings) == expected
    assert jq.ising(fields, pd.DataFrame([[0, 0], [0, 5]], ["a", "b"], ["b", "a"])) == expected
    assert costs(jq.ising(pd.Series({1: 2, 0: -1}), {(0, 1): 5})) == costs(jq.ising([-1, 2], {(0, 1): 5}))
    assert jq.ising(pd.Series(fields), {(0, 1): 5}) == jq.ising([2, -1], {(0, 1): 5})
    with pytest.raises(ValueError, match=r"among \['b', 'a'\], got 'x'"):
        jq.ising(pd.Series(fields), {("a", "x"): 1})


def test_labelled_bits_go_by_their_labels():
    problem = jq.Problem({("b",): 1, ("a",): 10})
    assert problem.cost(pd.DataFrame({"a": [1, 0], "b": [0, 1]})).tolist() == [-9, 9]
    assert problem.decode(pd.Series({"a": 1, "b": 0})) == {"a": 1, "b": 0}
    assert jq.Problem({(1,): 1, (0,): 10}).cost(pd.Series([1, 0])) == 9


def carrying(edge, vertex):
    graph = nx.complete_graph(4)
    nx.set_edge_attributes(graph, {(u, v): dict.fromkeys(edge, MATRIX[u, v]) for u, v in graph.edges})
    nx.set_node_attributes(graph, {u: dict.fromkeys(vertex, FIRST[u]) for u in graph})
    return graph


@pytest.mark.parametrize(("build", "owner"), ON_GRAPHS.values(), ids=ON_GRAPHS)
def test_an_attribute_is_used_or_named(build, owner):
    other = "vertex" if owner == "edge" else "edge"
    weighted, plain = build(carrying(["weight"], ["weight"])), build(carrying([], []))
    assert weighted != plain and plain.notes == ()
    assert weighted.notes == (f"ignored the {other} attribute(s) ['weight']",)

    graph = carrying(["length"], ["length"])
    assert build(graph) == plain and build(graph, weight="length") == weighted
    assert f"ignored the {owner} attribute(s) ['length']; weight= (--weight) picks one" in build(graph).notes
    assert "for lack of 'lenght'" in build(graph, weight="lenght").notes[0]
    assert build(graph, weight=None).notes == (f"ignored the {other} attribute(s) ['length']",)

    graph = carrying(["weight"], ["weight"])
    graph.edges[0, 1].clear(), graph.nodes[0].clear()
    graph.graph.update(offset=2.5, name="K4")
    assert build(graph).notes[0].startswith("1 of ")
    assert "ignored the graph attribute(s) ['offset']" in build(graph).notes
    assert "no effect on a matrix" in build(MATRIX + MATRIX.T, weight="length").notes[0]


def test_a_matrix_says_that_its_weights_are_unused_and_its_masked_entries_are_absent():
    assert "ignored the weights of edges" in jq.vertex_cover([[0, 2], [2, 0]]).notes
    assert jq.qubo(np.ma.masked_greater(MATRIX, 50)) == jq.qubo(MATRIX * (MATRIX <= 50))


@pytest.mark.parametrize("build", [build for build, _ in ON_GRAPHS.values()], ids=ON_GRAPHS)
@pytest.mark.parametrize(("ours", "theirs"), [(nx.Graph, rx.PyGraph), (nx.DiGraph, rx.PyDiGraph)])
def test_a_rustworkx_graph_gives_what_the_networkx_graph_gives(build, ours, theirs):
    graph = ours(carrying(["weight"], ["weight"]))
    for payload in (dict, lambda data: data["weight"]):
        other = theirs()
        other.add_nodes_from([data for _, data in graph.nodes(data=True)])
        other.add_edges_from([(u, v, payload(data)) for u, v, data in graph.edges(data=True)])
        assert build(other) == build(graph) and build(other).notes == build(graph).notes


def test_rustworkx_vertices_keep_their_indices_and_a_bare_payload_weighs_only_if_asked():
    graph = rx.generators.path_graph(3, weights=[5, 7, 9])
    graph.remove_node(0)
    assert jq.maxcut(graph) == jq.maxcut(nx.Graph([(1, 2)]))
    assert (
        jq.vertex_cover(graph).cost([1, 0]) == 1 and "['payload']; weight=" in jq.vertex_cover(graph).notes[0]
    )
    assert jq.vertex_cover(graph, "payload").cost([1, 0]) == 7
    assert jq.vertex_cover(rx.generators.path_graph(3, weights=[0, 1, 2])).notes == ()


@pytest.mark.long
def test_other_users_load_neither_rustworkx_nor_pandas():
    code = "import sys, jaxqaoa as jq; A = [[0, 1], [1, 0]]; jq.tsp(A); jq.maxcut(A); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "jaxqaoa._problem.edges" in loaded and not {"rustworkx", "pandas"} & set(loaded)
