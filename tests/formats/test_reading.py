import bz2
import gzip
import json
import lzma

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io

import jaxqaoa as jq
from jaxqaoa._choices import FORMATS
from jaxqaoa._formats.read import READERS
from tests.formats.samples import SAMPLES, read, terms_of

EDGES = [
    ("Zoë", "Ana María", 0.5),
    ("Ana María", "Bob", 1e-05),
    ("Bob", "Zoë", -2.0),
    ("Bob", "Müller", 1234.5),
    ("Eve", "Müller", 3.0),
]
NAMED = nx.Graph((u, v, {"weight": w}) for u, v, w in EDGES)
NUMBERED = nx.convert_node_labels_to_integers(NAMED, 1)
TRIANGLE = {("1", "2"): -0.25, ("2", "3"): -1.0, ("1", "3"): 0.75}


def test_every_format_has_a_reader_and_a_sample():
    assert set(FORMATS) == set(READERS) == {name.partition(":")[0] for name in SAMPLES} | {"npy", "npz"}


@pytest.mark.parametrize("name", SAMPLES)
def test_samples_give_their_cost_with_or_without_the_format(tmp_path, name):
    text, cost = SAMPLES[name]
    problem = read(tmp_path, text, format=name.partition(":")[0])
    bits = (np.arange(2 ** len(problem.variables))[:, None] >> np.arange(len(problem.variables))) & 1
    assert problem.cost(bits).tolist() == pytest.approx([cost(*x) for x in bits.tolist()])
    if name not in ("biqmac", "adjlist", "matrix", "terms"):
        assert read(tmp_path, text, name="misleading.csv") == problem


SAVED = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 without a mark": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "blank rows and blanks": lambda text: ("\n" + text.replace("\n", " \n\n")).encode(),
    "tabs": lambda text: (text if "edge list" in text else text.replace(" ", "\t")).encode(),
    "no final line end": lambda text: text.rstrip().encode(),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
}


@pytest.mark.parametrize("way", SAVED)
def test_every_format_survives_the_ways_files_are_saved(tmp_path, way):
    for name, (text, _) in SAMPLES.items():
        options = {"format": name} if name in ("biqmac", "adjlist", "matrix", "terms") else {}
        assert read(tmp_path, SAVED[way](text), **options) == read(tmp_path, text, **options), name


@pytest.mark.parametrize(
    "text",
    [
        "1 2 0.5\n2 3 2\n1 3 -1.5\n",
        "1 2 0,5\n2 3 2\n1 3 -1,5\n",
        "1;2;0,5\n2;3;2\n1;3;\u22121,5\n;;\n",
        "sep=;\nQuelle;Ziel;Gewicht\n1;2;0,5\n2;3;2\n1;3;-1,5\n",
        'My graph, 2024\n\n"SOURCE","Target","Weight"\n"1","2","0,5"\n"2","3","2"\n"1","3","-1,5"\n',
        "A graph of three\nfrom to weight\n1 2 .5 # light\n2 3 2e0\n1 3 -1.5\n",
        "weight,note,target,source,year\n0.5,x,2,1,1999\n2,,3,2,2000\n-1.5,y,3,1,2001\n",
        "Source,Target,Type,Id,Label,timeset,Weight\n1,2,Undirected,0,,,0.5\n2,3,Undirected,1,,,2.0\n1,3,Undirected,2,,,-1.5\n",
        "weight\ttarget\tsource\t\n0.5\t2\t1\t0\n2\t3\t2\t1\n-1.5\t3\t1\t2\n",
        "1.0,2.0,0.5\n2.0,3.0,2.0\n1.0,3.0,-1.5\n",
        "1 2 0.5\n2 1 0.5\n2 3 2\n1 3 -1.5\n3 3 7\n",
        "1 2 {'colour': {'weight': 9}, 'weight': np.float64(0.5)}\n2 3 {'weight': 2}\n1 3 {'weight': -1.5}\n",
        "Instance from the archive\n3;3;\n1;2;0,5\n2;3;2\n1;3;-1,5\n",
        "3 3\n1\t2\t0.5\n2\t3\t2\n1\t3\t-1.5\n",
        "Weights\n;2;1;3\n1;0,5;;-1,5\n2;;0,5;2\n3;2;-1,5;\n",
    ],
)
def test_tables_as_people_write_them(tmp_path, text):
    assert terms_of(read(tmp_path, text)) == TRIANGLE


@pytest.mark.parametrize(
    ("graph", "write"),
    [
        (NAMED, nx.write_gml),
        (NAMED, nx.write_graphml),
        (NAMED, nx.write_gexf),
        (NAMED, lambda graph, path: path.write_text(json.dumps(nx.node_link_data(graph, edges="edges")))),
        (NAMED, lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path)),
        (NAMED, lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path, sep="\t", index=False)),
        (
            NAMED,
            lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(
                path, sep=";", decimal=",", encoding="cp1252"
            ),
        ),
        (NAMED, lambda graph, path: nx.to_pandas_adjacency(graph).to_csv(path)),
        (NAMED, lambda graph, path: pd.DataFrame(graph.edges(data="weight")).to_csv(path)),
        (NAMED, lambda graph, path: pd.DataFrame(graph.edges(data="weight")).to_csv(path, index=False)),
        (NUMBERED, nx.write_edgelist),
        (NUMBERED, nx.write_weighted_edgelist),
        (NUMBERED, lambda graph, path: np.savetxt(path, list(graph.edges(data="weight")))),
        (NUMBERED, lambda graph, path: io.mmwrite(path.open("wb", 0), nx.to_scipy_sparse_array(graph))),
        (NUMBERED, lambda graph, path: io.mmwrite(path.open("wb", 0), nx.to_numpy_array(graph))),
        (nx.petersen_graph(), lambda graph, path: np.savetxt(path, nx.to_numpy_array(graph))),
        (nx.petersen_graph(), nx.write_adjlist),
        (nx.cycle_graph(70), nx.write_graph6),
        (nx.grid_2d_graph(2, 3), nx.write_edgelist),
        (nx.Graph([(0, 1, {"weight": 3}), (1, 2)]), nx.write_edgelist),
        (
            nx.Graph([(0, 1, {"weight": 3}), (1, 2)]),
            lambda graph, path: nx.to_pandas_edgelist(graph).to_csv(path),
        ),
        (nx.MultiGraph([(0, 1, {"weight": 3}), (0, 1, {"weight": 3}), (1, 2)]), nx.write_gml),
    ],
)
def test_what_other_tools_write_by_default(tmp_path, graph, write):
    write(graph, tmp_path / "graph")
    problem = jq.read(tmp_path / "graph")
    assert set(problem.variables) == set(graph)
    assert terms_of(problem) == terms_of(jq.maxcut(graph))


@pytest.mark.parametrize(
    ("text", "words", "options", "offset"),
    [
        ("a b 1\nb c 1\na b 2\n", "line 3.*line 1.*duplicates", {"duplicates": "sum"}, 2),
        ("a b 1\nb c 1\nb a 2\n", "line 3.*line 1.*duplicates", {"duplicates": "last"}, 1.5),
        ("3 2\n1 2\n2 3\n", "format='edgelist' or 'rudy'", {"format": "rudy"}, 1),
        ("2 2\n1 1 4\n1 2 2\n", "format='rudy' or 'biqmac'", {"format": "biqmac"}, 3),
        ("0 1 1\n1 0 1\n1 1 0\n", "format='matrix' or 'edgelist'", {"format": "matrix"}, 1.5),
        ("a b 1,000\nb c 2\n", "decimal=", {"decimal": "."}, 501),
        ("a;b;1.000\nb;c;2\n", "decimal=", {"decimal": ","}, 501),
        ("who,whom\na,b\nb,c\n", "header=", {"header": True}, 1),
        ("source,target,km,hours\na,b,10,4\n", "'km' or 'hours'.*weight=", {"weight": "hours"}, 2),
        ("x,1,a,b\ny,3,b,c\n", None, {"columns": [3, 4, 2]}, 2),
        ("Bw\nBg\n", "2 problems.*index", {"index": 1}, 1),
        ("2 1\n1 2 4\n3 1\n1 3 6\n", "2 problems.*index", {"index": 1}, 3),
        ("p edge 2 1\ne 1 2\np edge 3 2\ne 1 2\ne 2 3\n", "2 problems.*index", {"index": 1}, 1),
        ("source,target\na,b\nsource,target\na,c\nc,d\n", "2 problems.*index", {"index": 1}, 1),
        ('{"paulis": [["I", 1]]}\n{"paulis": [["I", 2]]}', "2 problems.*index", {"index": 1}, 2),
    ],
)
def test_an_ambiguous_file_names_the_option_that_settles_it(tmp_path, text, words, options, offset):
    if words:
        with pytest.raises(jq.FormatError, match=words):
            read(tmp_path, text)
    assert read(tmp_path, text, **options).offset == offset


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("a b 1\nb b 1\n", "dropped 1 loop"),
        ("a b 1\nb a 1\n", "merged 1 edge"),
        ("a b\nb c\na b\n", "kept the first"),
        ("a b 2\nb c\n", "1 edge(s) without a weight"),
        ("a b\nb A\n", "look alike"),
        ("graph [ directed 1 node [ id 1 ] ]", "direction"),
        ("é,b\nb,c\n".encode() + b"c,\xe9\n", "not UTF-8"),
    ],
)
def test_assumptions_are_noted(tmp_path, text, note):
    problem = read(tmp_path, text)
    assert any(note in line for line in problem.notes)
    assert len(problem.variables) <= 3


def test_a_graph_file_as_other_problems(tmp_path):
    text = "1 2 3\n2 2 -1\n"
    assert terms_of(read(tmp_path, text, problem="ising")) == {("1", "2"): 3, ("2",): -1}
    assert read(tmp_path, text, problem="qubo") == jq.qubo({(1, 2): 3, (2, 2): -1})
    weighted = read(tmp_path, "p edge 3 1\nn 2 5\ne 1 2\n", problem="independent-set", penalty=7)
    assert weighted.cost([[1, 1, 0], [0, 1, 1]]).tolist() == [-1, 6]


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("", 1, "empty"),
        (b"1 2\n\x00\x01\x02", 2, "binary"),
        # Bytes go into the name of the test, and gzip would put the time of day into them.
        (gzip.compress(b"1 2\n" * 99, mtime=0)[:-6], 100, "truncated"),
        ("3 3\n1 2 1\n2 3 1\n", 3, "truncated"),
        ("3 2\n1 2 1\n2 3", 3, "truncated"),
        ("3 2\n1 2 1\n2 4 1\n", 3, "outside"),
        ("3 2\n1 2 1\n2 3 nan\n", 3, "finite"),
        ("a,b,1\nb,c,inf\n", 2, "finite"),
        ("a,b,1\nb,c,1_0\n", 2, "finite"),
        ("source,target,weight\na,b,0,5\n", 2, "4 cells"),
        ("target,weight\nJena,0.5\nKiel,2.0\n", 1, "header or an edge"),
        ('a,b,1\n"b,c,1\n', 2, "quoted"),
        ("# Nodes: 3 Edges: 3\n1 2\n2 3\n", 3, "truncated"),
        ("e 1 2\ne 2 3\n", 1, "header"),
        ("p edge 3 2\ne 1 2\n", 2, "truncated"),
        ("p cnf 2 2\n1 2 0\n-1 2\n", 3, "truncated"),
        ("p cnf 2 1\n1 3 0\n", 2, "past"),
        ("%%MatrixMarket matrix coordinate real general\n2 3 1\n1 2 1\n", 2, "square"),
        ("graph [\nnode [ id 1 ]\nedge [ source 1 target 2 ] ]", 3, "not a declared"),
        ("graph [\nnode [ id 1", 2, "truncated"),
        ("<graphml>\n<graph>", 2, "truncated"),
        ('<!DOCTYPE graphml [\n<!ENTITY x SYSTEM "other.txt">]><graphml>&x;</graphml>', 2, "entity"),
        ('{"edge list": [\n{"nodes": [0, 1]},\n{"nodes": [1, 2], "weight": NaN}]}', 3, "finite"),
        ('{"paulis": [\n["XZ", 1]]}', 2, "only I and Z"),
        ("*Vertices 2\n*Edges\n1 2\n", 1, "Pajek"),
    ],
)
def test_a_malformed_file_gets_its_name_and_line(tmp_path, text, line, words):
    with pytest.raises(jq.FormatError, match=rf"problem, line {line}: .*{words}"):
        read(tmp_path, text)


@pytest.mark.parametrize(
    "text",
    [
        "99999999999 1\n1 2 1\n",
        "p edge 5 99999999999999999999999\n",
        "p cnf 99999999999 1\n1 0\n",
        "p cnf 30 1\n" + " ".join(map(str, range(1, 31))) + " 0\n",
        "h 99999999999 0\n",
        "%%MatrixMarket matrix array real general\n99999999 99999999\n",
        ">>graph6<<~~~~~~~~\n",
        "[" * 100_000,
        "graph [" + " a [" * 100_000,
        "<graphml>" + "<a>" * 100_000,
    ],
    ids=lambda text: text[:20],
)
def test_sizes_past_the_limits_are_refused(tmp_path, text):
    with pytest.raises(jq.TooLargeError, match=r"problem, line \d: .*limit"):
        read(tmp_path, text)


@pytest.mark.parametrize("name", ["t", "the", "w"])
def test_an_overflow_names_the_file_whatever_it_is_called(tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / name).write_text("a b 1e308\nb a 1.5e308\n")
    with pytest.raises(jq.FormatError, match=rf"^{name}: .*finite"):
        jq.read(name, duplicates="sum")


@pytest.mark.parametrize("kind", [FileNotFoundError, ValueError])
def test_a_missing_file_is_named(tmp_path, kind):
    with pytest.raises(kind, match=r"absent\.csv"):
        jq.read(tmp_path / "absent.csv")


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr("jaxqaoa._formats.text.document.MAX_FILE_BYTES", 1000)
    with pytest.raises(jq.TooLargeError, match="unpacked"):
        read(tmp_path, gzip.compress(b"1 2\n" * 1000))


def test_a_written_problem_reads_back_unchanged(tmp_path):
    labels = ["1", 1, ("a", (2, 3)), "é\n\u2212", None, 2.5, "idle"]
    problem = jq.Problem(
        {(1, "1"): 0.1, (): 1 / 3}, phase={tuple(labels[2:6]): 1e-300}, sense="min", variables=labels
    )
    jq.write(problem, tmp_path / "problem.json")
    again = jq.read(tmp_path / "problem.json")
    assert (again, again.variables, again.terms) == (problem, problem.variables, problem.terms)
    with pytest.raises(TypeError, match="labels"):
        jq.write(jq.Problem({(object(),): 1}), tmp_path / "problem.json")
    assert jq.read(tmp_path / "problem.json") == problem
