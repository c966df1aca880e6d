"""Which roads a graph, a matrix or a file of distances means, TSPLIB's among them."""

import itertools
import math
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import io, sparse

import jaxqaoa as jq
from tests.commands import run
from tests.formats.samples import offered, read

FILES = Path(__file__).parent / "labels"
RING = nx.Graph()
RING.add_weighted_edges_from([(0, 1, 2), (1, 2, 5), (2, 3, 3), (3, 4, 8), (4, 0, 1), (1, 3, 4)])
TOWNS = "A,0,2,8,4\nB,2,0,3,7\nC,8,3,0,6\nD,4,7,6,0\n"


def tours(problem):
    """The length of each feasible order of the cities after the first."""
    size = math.isqrt(len(problem.variables))
    orders = list(itertools.permutations(range(size)))
    bits = np.eye(size, dtype=int)[orders].transpose(0, 2, 1).reshape(len(orders), -1)
    return dict(
        itertools.compress(zip(orders, problem.cost(bits).round(9).tolist()), problem.is_feasible(bits))
    )


def best(problem):
    return min(tours(problem).values())


def test_an_absent_road_is_no_road_however_the_graph_is_given():
    dense, stored = nx.to_numpy_array(RING), nx.to_scipy_sparse_array(RING)
    infinite = nx.to_numpy_array(RING, nonedge=np.inf)
    for distances in (
        dense,
        stored,
        infinite,
        np.triu(dense),
        sparse.tril(stored),
        np.ma.masked_equal(dense, 0),
    ):
        assert jq.tsp(distances) == jq.tsp(RING) and best(jq.tsp(distances)) == 19
    assert "read 8 zero(s) as no road; zeros='length'" in jq.tsp(dense).notes[0]
    assert best(jq.tsp(dense, zeros="length")) == 4 and jq.tsp(dense, zeros="length").notes == ()
    assert "zero" not in str(jq.tsp(infinite).notes + jq.tsp(stored).notes)
    assert best(jq.tsp(dense, weight=None)) == 5


def test_a_stored_zero_is_a_road():
    graph = nx.Graph(RING)
    graph.add_edge(0, 2, weight=0)
    for distances in (graph, nx.to_scipy_sparse_array(graph)):
        assert best(jq.tsp(distances)) == 18 and "zeros='absent'" in jq.tsp(distances).notes[0]
        assert jq.tsp(distances, zeros="absent") == jq.tsp(RING)


@settings(max_examples=15)
@given(st.lists(st.sampled_from([0, 1, 2, 7]), min_size=16, max_size=16))
def test_one_way_roads_stay_one_way_in_every_form(tmp_path_factory, lengths):
    matrix = np.reshape(lengths, (4, 4)) * (1 - np.eye(4)) + np.roll(np.eye(4), 1, axis=1)
    legs = {x: matrix[[0, *np.add(x, 1)], [*np.add(x, 1), 0]] for x in itertools.permutations(range(3))}
    expected = {order: each.sum() for order, each in legs.items() if each.all()}
    graph, folder = nx.DiGraph(matrix), tmp_path_factory.mktemp("roads")
    np.savetxt(folder / "table.txt", matrix)
    np.save(folder / "dense.npy", matrix)
    sparse.save_npz(folder / "sparse.npz", sparse.csr_array(matrix))
    io.mmwrite(folder / "dense.mtx", matrix), io.mmwrite(folder / "sparse.mtx", sparse.coo_array(matrix))
    nx.write_gml(graph, folder / "graph.gml"), nx.write_gexf(graph, folder / "graph.gexf")
    nx.to_pandas_edgelist(graph).assign(Type="Directed").to_csv(folder / "gephi.csv", index=False)
    pd.DataFrame(matrix, list("abcd"), list("abcd")).replace(0, "-").to_csv(folder / "dashes.csv")
    problems = [*map(jq.tsp, (matrix, graph, sparse.csr_array(matrix))), *jq.read_all(folder, problem="tsp")]
    for problem in problems:
        assert tours(problem) == expected, problem.name


def test_a_list_with_some_roads_in_one_direction_gets_a_question(tmp_path):
    text = "a b 1\nb c 2\nc a 9\na c 4\n"
    with pytest.raises(jq.FormatError, match=r"line 1.*\('a', 'b'\) may be one-way") as caught:
        read(tmp_path, text, problem="tsp")
    assert offered(str(caught.value)) == [{"directed": True}, {"directed": False}]
    assert [best(read(tmp_path, text, problem="tsp", directed=x)) for x in (True, False)] == [12, 7]
    assert "directed=True" in read(tmp_path, "a b 1\nb c 2\nc a 9\n", problem="tsp").notes[0]


def test_edges_that_differ_in_direction_and_parallel_roads(tmp_path):
    edges = '<edge source="a" target="b" type="directed"/>'
    edges += '<edge source="c" target="b"/><edge source="a" target="c"/>'
    nodes = "".join(f'<node id="{x}"/>' for x in "abc")
    gexf = f"<gexf><graph><nodes>{nodes}</nodes><edges>{edges}</edges></graph></gexf>"
    for text in (gexf, "source,target,type\na,b,Directed\nc,b,Undirected\na,c,Undirected\n"):
        assert tours(read(tmp_path, text, problem="tsp")) == {(0, 1): 3}
    graph = nx.MultiGraph(RING)
    graph.add_edge(4, 3, weight=1)
    for problem in (jq.tsp(graph), read(tmp_path, "\n".join(nx.generate_gml(graph)), problem="tsp")):
        assert best(problem) == 12 and "kept the shortest of parallel roads" in problem.notes


@pytest.mark.parametrize(
    ("name", "length"),
    [("one_way.txt", 22), ("dashes.csv", 15), ("rectangle.tsp", 14), ("lower_rows.tsp", 10)],
)
def test_the_stored_files(name, length):
    assert best(jq.read(FILES / name, problem="tsp")) == length


def test_the_note_on_zeros_names_a_flag_that_works():
    line = f"info {FILES / 'one_way.txt'} --problem tsp"
    assert "--zeros length" in run(line).stdout and "zero(s)" not in run(f"{line} --zeros length").stdout
    assert best(jq.read(FILES / "one_way.txt", problem="tsp", zeros="length")) == 5
    assert best(jq.read(FILES / "one_way.txt", problem="tsp", directed=False)) == 11


@pytest.mark.parametrize("mark", ["-", "inf", "Inf", "∞", "–"])
def test_a_diagonal_of_marks(tmp_path, mark):
    rows = TOWNS.replace("0", mark)
    bare = "".join(row[2:] for row in rows.splitlines(True))
    for text in (f"town,A,B,C,D\n{rows}", rows, bare, f"A,B,C,D\n{bare}", bare.replace(",", " ")):
        assert best(read(tmp_path, text, problem="tsp")) == 15
        assert read(tmp_path, text).offset == 15
        with pytest.raises(jq.FormatError, match="finite number"):
            read(tmp_path, text, problem="qubo")
    assert best(read(tmp_path, f"{mark} 1 5\n2 {mark} 3\n4 6 {mark}\n", problem="tsp")) == 8


def test_a_diagonal_of_marks_in_code():
    assert best(jq.tsp(pd.read_csv(FILES / "dashes.csv", index_col=0))) == 15
    assert best(jq.tsp([[np.inf, 1], [2, np.nan]])) == 3


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ((FILES / "only_header.csv").read_text(), "line 1.*no rows"),
        ("Distances\n,1,2,3\n", "line 2.*no rows"),
        ("town,1,2,3\n", "line 1.*no rows"),
        ("Distances, in km\n,A,B,C,D\n" + TOWNS.replace("C", "Cc"), "line 5.*'Cc' is not among"),
        (",A,B,C,D\n" + TOWNS.replace("C", "Cc"), "line 4.*'Cc' is not among.*'C' has no row"),
        ("town,A,B,C,D\n" + TOWNS.replace("C", "B"), "line 4.*'B' occurs twice.*'C' has no row"),
        (",1,2,3,4\n" + TOWNS.translate(str.maketrans("ABCD", "1254")), "line 4.*'5' is not among"),
        (",A,B,C,D\n" + TOWNS[:-10], "'D' has no row"),
        (f",A,B,C,D\n{TOWNS}Total,14,12,17,17\n", "line 6.*row of totals"),
        (f",A,B,C,D\n{TOWNS}Mean,3.5,3,4.25,4.25\n", "line 6.*'Mean' is not among"),
        (",A,B,C,Sum\nA,0,2,8,10\nB,2,0,3,5\nC,8,3,0,11\nSum,10,5,11,26\n", "line 5.*row of totals"),
        (",A,B,C,Sum\nA,0,2,8,10\nB,2,0,3,5\nC,8,3,0,11\n", "'Sum' has no row"),
        ("0 2 8 4\n2 0 3 7\n8 3 0 6\n4 7 6 0\n14 12 17 17\n", "line 5.*row of totals"),
    ],
)
@pytest.mark.parametrize("meaning", ["tsp", "maxcut"])
def test_a_damaged_table_is_refused_with_its_cause(tmp_path, text, words, meaning):
    with pytest.raises(jq.FormatError, match=words):
        read(tmp_path, text, problem=meaning)


def test_a_row_may_happen_to_be_the_sum_of_the_others(tmp_path):
    hub = nx.to_numpy_array(nx.Graph([(0, 1), (2, 3), (0, 4), (1, 4), (2, 4), (3, 4)]))
    np.savetxt(tmp_path / "hub.txt", hub)
    assert jq.read(tmp_path / "hub.txt") == jq.maxcut(hub)
    balanced = np.pad([[0, 1, 0, -1], [1, 0, -1, 0], [0, -1, 0, 1], [-1, 0, 1, 0]], (0, 1))
    np.savetxt(tmp_path / "balanced.txt", balanced)
    assert jq.read(tmp_path / "balanced.txt") == jq.maxcut(balanced)
    assert read(tmp_path, "von,nach,type,label\n0,1,x,a\n1,2,x,b\n2,3,x,c\n", weight="none").offset == 1.5
    np.savetxt(tmp_path / "partition.txt", matrix := np.outer([1, 2, 3, 6], [1, 2, 3, 6]))
    assert jq.read(tmp_path / "partition.txt", problem="qubo") == jq.qubo(matrix)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: jq.tsp([[0, np.nan], [1, 0]]), r"inf where there is no road, got nan at \(0, 1\)"),
        (lambda: jq.tsp([[0, 0, 1], [0, 0, 1], [1, 1, 0]]), "no tour.*zeros='length'"),
        (lambda: jq.tsp(RING, zeros="free"), "zeros must be one of"),
        (lambda: jq.read(FILES / "one_way.txt", zeros="length"), "applies only with problem='tsp'"),
    ],
)
def test_bad_input(build, words):
    with pytest.raises(ValueError, match=words):
        build()


def tsplib(count, kind, section):
    name = "EDGE_WEIGHT" if "EXPLICIT" in kind else "NODE_COORD"
    return (
        f"NAME: x\nTYPE: TSP\nDIMENSION: {count}\nEDGE_WEIGHT_TYPE: {kind}\n{name}_SECTION\n{section}\nEOF\n"
    )


def explicit(layout, section):
    return tsplib(4, f"EXPLICIT\nEDGE_WEIGHT_FORMAT: {layout}", section)


# Each distance is the numbers of its two cities.
LAYOUTS = {
    "FULL_MATRIX": "0 12 13 14\n12 0 23 24\n13 23 0 34\n14 24 34 0",
    "UPPER_ROW": "12 13 14\n23 24\n34",
    "LOWER_ROW": "12\n13 23\n14 24 34",
    "UPPER_DIAG_ROW": "0 12 13 14 0 23 24 0 34 0",
    "LOWER_DIAG_ROW": "0 12 0 13 23 0 14 24 34 0",
    "UPPER_COL": "12 13 23 14 24 34",
    "LOWER_COL": "12 13 14 23 24 34",
    "UPPER_DIAG_COL": "0 12 0 13 23 0 14 24 34 0",
    "LOWER_DIAG_COL": "0 12 13 14 0 23 24 0 34 0",
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_explicit_layout_of_tsplib(tmp_path, layout):
    graph = nx.Graph((u, v, {"weight": 10 * u + v}) for u, v in itertools.combinations(range(1, 5), 2))
    assert read(tmp_path, explicit(layout, LAYOUTS[layout])) == jq.tsp(graph)
    cut = read(tmp_path, explicit(layout, LAYOUTS[layout]), problem="maxcut")
    assert dict(zip(cut.terms, -2 * cut.weights)) == nx.get_edge_attributes(graph, "weight")


@pytest.mark.parametrize(
    ("kind", "here", "there", "distance"),
    [
        ("EUC_2D", "0 0", "1.5 2", 3),
        ("EUC_2D", "0 0", "1e0 2", 2),
        ("EUC_2D", "1 1", "1 1", 0),
        ("CEIL_2D", "0 0", "1 2", 3),
        ("CEIL_2D", "0 0", "3 4", 5),
        ("ATT", "0 0", "10 0", 4),
        ("ATT", "0 0", "9 3", 3),
        # A degree is 111.32 km, and 0.59 is 59 minutes.
        ("GEO", "0 0", "0.59 0", 110),
        ("GEO", "0 -0.30", "0 0.30", 112),
        ("GEO", "60 0", "60 180", 6680),
    ],
)
def test_tsplib_rounds_as_its_manual_says(tmp_path, kind, here, there, distance):
    assert best(read(tmp_path, tsplib(2, kind, f"2 {there}\n1 {here}"))) == 2 * distance


TRIANGLE = tsplib(3, "EUC_2D", "1 0 0\n2 3 0\n3 0 4")


def test_what_a_tsplib_file_holds_beside_its_distances_is_named(tmp_path):
    problem = read(tmp_path, TRIANGLE.replace("EOF", "DISPLAY_DATA_SECTION\n1 5 5\nEOF\n1 Ash"))
    assert best(problem) == 12
    assert problem.notes == ("ignored the text after EOF, from line 12", "ignored the DISPLAY_DATA_SECTION")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (TRIANGLE.replace("TSP", "CVRP"), "line 2: TYPE must be one of TSP, ATSP"),
        (TRIANGLE.replace("EUC_2D", "XRAY1"), "line 4.*'XRAY1'"),
        (TRIANGLE.replace("EOF", "FIXED_EDGES_SECTION\n1 2\n-1"), "line 9.*FIXED_EDGES_SECTION"),
        (TRIANGLE.replace("NAME: x", "VEHICLES: 2"), "line 1.*VEHICLES"),
        (TRIANGLE.replace("3 0 4", "2 0 4"), "line 8.*twice"),
        (TRIANGLE.replace("3 0 4\n", ""), "truncated.*3 cities"),
        (TRIANGLE.replace("EOF", "DIMENSION: 3"), "line 9.*repeats line 3"),
        (explicit("UPPER_ROW", LAYOUTS["UPPER_DIAG_ROW"]), "6 distances as UPPER_ROW, but 10"),
        (explicit("FULL_MATRIX", LAYOUTS["FULL_MATRIX"][:-4] + "5 0"), "from 3 to 4.*ATSP"),
        (explicit("UPPER_ROW", LAYOUTS["UPPER_ROW"]).replace("TSP", "ATSP"), "one of FULL_MATRIX, got"),
        (tsplib(300, "GEO", "1 0 0"), "300 cities exceed the limit"),
    ],
)
def test_the_rest_of_tsplib_is_refused_with_the_cause(tmp_path, text, words):
    with pytest.raises((jq.FormatError, jq.TooLargeError), match=words):
        read(tmp_path, text)
