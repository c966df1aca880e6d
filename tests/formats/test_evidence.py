"""Files that look like edge lists and are not. Each is read rightly, or refused with advice that is true."""

import io
import itertools
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import jaxqaoa as jq
from jaxqaoa._formats.text import plain_numbers
from tests.dense import Dense
from tests.formats.samples import offered, read
from tests.helpers import assert_close

FILES = Path(__file__).parent / "misread"


@pytest.mark.parametrize(
    ("name", "options", "figures"),
    [
        ("couplings_then_fields.txt", {"problem": "ising"}, (4, 6, 0)),
        ("matrix_row_labels.csv", {}, (4, 4, 5.5)),
        ("matrix_two_headers.csv", {}, (4, 4, 5.5)),
        ("metis.graph", {}, (5, 6, 3)),
        ("metis_cubic.graph", {}, (6, 9, 4.5)),
        ("count_first.txt", {}, (4, 4, 2)),
        ("rustworkx.json", {}, (3, 2, 4)),
        ("matrix.npy", {}, (3, 2, 1.5)),
    ],
)
def test_variables_terms_and_offset(name, options, figures):
    problem = jq.read(FILES / name, **options)
    assert (len(problem.variables), len(problem.terms), problem.offset) == figures


@pytest.mark.parametrize(
    ("name", "costs"),
    [
        ("offset.qs", [9, 1, 4, 0]),
        ("vartype_above_header.qubo", [0, -2, -1, 1]),
        ("model.lp", [0, -1, -1, 0]),
        ("model.opb", [0, -1, -1, 0]),
    ],
)
def test_costs(name, costs):
    assert_close(jq.read(FILES / name).cost(list(itertools.product([0, 1], repeat=2))), costs)


def test_pauli_strings():
    dense = Dense(jq.read(FILES / "pauli_list.txt"), jq.ProductMixer())
    assert_close(dense.expectation({"gamma": 0.3, "beta": 0.4}), 2.231985409, 1e-9)


def test_the_sense_is_noted_where_it_is_assumed_and_can_be_given():
    assert any("sense" in note for note in jq.read(FILES / "or_library.txt", format="biqmac").notes)
    problem = jq.read(FILES / "or_library.txt", format="biqmac", sense="max")
    assert (problem.sense, problem.cost([1, 0, 1])) == ("max", 6)


@pytest.mark.parametrize(
    ("name", "words", "offsets"),
    [
        ("colon_neighbours.txt", "punctuation", [2]),
        ("id_column.csv", "columns=", [3.5]),
        ("index_column.csv", "columns=", [4]),
        ("three_body.txt", "terms", [0]),
        ("matrix_missing_row.txt", "4 rows of 5 numbers", []),
        ("nodelist.dl", "UCINET", []),
        ("openfermion.txt", "label", []),
        ("printed_dict.txt", "punctuation", []),
    ],
)
def test_refusals_and_what_their_advice_reads(name, words, offsets):
    with pytest.raises(jq.FormatError, match=words) as refusal:
        jq.read(FILES / name)
    assert [jq.read(FILES / name, **remedy).offset for remedy in offered(str(refusal.value))] == offsets


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"*Vertices 2\n*Edges\n1 2\n", "Pajek"),
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0", "workbook"),
    ],
)
def test_formats_that_are_not_read_are_named(tmp_path, content, words):
    with pytest.raises(jq.FormatError, match=words):
        read(tmp_path, content)


def saved(save, value):
    save(buffer := io.BytesIO(), value)
    return buffer.getvalue()


def test_arrays_are_read_and_never_unpickled(tmp_path):
    matrix = np.array([[1.0, -2], [0, 3]])
    for content in (saved(np.savez, matrix), saved(sparse.save_npz, sparse.csr_array(matrix))):
        assert read(tmp_path, content, problem="qubo").cost([[1, 0], [0, 1], [1, 1]]).tolist() == [1, 3, 2]
    with pytest.raises(jq.FormatError, match=r"pickle|objects"):
        read(tmp_path, saved(np.save, matrix.astype(object)))


def test_both_directions_of_an_edge_count_as_asked():
    both = nx.path_graph(3).to_directed()
    assert (jq.maxcut(both).offset, jq.maxcut(both, duplicates="first").offset) == (2, 1)
    assert "duplicates=" in jq.maxcut(both).notes[-1]


@settings(max_examples=200)
@given(
    st.lists(st.tuples(*[st.sampled_from([*"0123456789", "07", "1.0", "-1"])] * 2), min_size=4, max_size=9),
    st.sampled_from(["", " 2", " -0.5", " 1e-3"]),
    st.sampled_from(["", "# note\n", "9 {}\n", "source target weight\n", "9\n"]),
    st.sampled_from(" \t,"),
)
@pytest.mark.long
def test_the_vectorised_path_follows_the_same_rules(tmp_path_factory, ends, weight, head, gap):
    text = (head.format(len(ends)) + "".join(f"{u} {v}{weight}\n" for u, v in ends)).replace(" ", gap)

    def outcome(least_bytes):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(plain_numbers, "LEAST_BYTES", least_bytes)
            try:
                problem = read(tmp_path_factory.getbasetemp(), text)
            except jq.FormatError as refusal:
                return str(refusal)
        return problem.fingerprint, problem.notes

    assert outcome(0) == outcome(10**9)


MODELS = Path(__file__).parent / "models"


def text_of(source):
    return source if "\n" in source else (MODELS / source).read_text()


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ("items.csv", "'value', which is not a vertex"),
        ("counts.csv", "'count', which is not a vertex"),
        ("solution.txt", "names and the other numbers"),
        ("node,degree\n0,2\n1,3\n2,2\n3,1\n", "'degree'"),
        ("Name,Wert,Gewicht\nZelt,60,10\nHerd,100,20\n", "names and the other numbers"),
        ("0101 412\n1010 398\n0110 190\n", "bit strings and the other numbers"),
        ("x,y\n10,21\n33,47\n58,62\n", "no two rows share a label"),
        ("id,x,y\n1,10,20\n2,30,40\n3,50,65\n4,10,40\n", "coordinates"),
        ("tent 60 10 3\nstove 100 20 4\nrope 120 30 5\n", "column 4"),
        ("x1 True\nx2 False\nx3 True\n", "truth values"),
        ("1101 412\n1010 398\n1110 190\n", "bit strings"),
        ("1 1\n2 0\n3 1\n4 1\n", "a bit each"),
        ("0 -1\n1 1\n2 -1\n3 1\n", "looks like a weight"),
        ("a 0.5\nb 1.5\nc -2\n", "looks like a weight"),
        ("name,age\nAda,31\nBo,45\n", "header"),
    ],
)
def test_a_table_of_something_else_gets_no_advice_and_is_a_graph_only_if_asked(tmp_path, source, words):
    with pytest.raises(jq.FormatError, match=words) as refusal:
        read(tmp_path, text_of(source))
    assert offered(str(refusal.value)) == []
    header = True if "age" in source else None
    columns = (1, 2) if "tent 60" in source else None
    asked = read(tmp_path, text_of(source), format="edgelist", header=header, columns=columns)
    assert any("as asked" in note for note in asked.notes)


@pytest.mark.parametrize(
    ("source", "terms"),
    [
        ("printed_edges.txt", dict.fromkeys([(0, 1), (1, 2), (2, 3), (0, 3)], -0.5)),
        ("[('a', 'b', 0.5), ('b', 'c', 2)]\n", {("a", "b"): -0.25, ("b", "c"): -1}),
        ("(0, 1, {'weight': 2}),\n(1, 2, {})\n", {(0, 1): -1, (1, 2): -0.5}),
        ("((0, 0), (0, 1))\n", {((0, 0), (0, 1)): -0.5}),
        ("tickers.csv", {("^GSPC", "AAPL"): -0.4, ("AAPL", "BRK.B"): -0.2, ("^GSPC", "BRK.B"): -0.3}),
        ("source,target\nhub,1\nhub,2\n", {("hub", "1"): -0.5, ("hub", "2"): -0.5}),
        ("sparse_paulis.txt", {(0, 1): 0.5, (1, 2): -1, (2,): 0.25}),
        ("[('ZZ', [0, 3], 0.5), ('Z', [2], -1)]\n", {(0, 3): 0.5, (2,): -1}),
        ("ZZI 1,200.5\nIZZ 3\n", {(1, 2): 1200.5, (0, 1): 3}),
        ('ZZI,"0,5"\nIZZ,2\n', {(1, 2): 0.5, (0, 1): 2}),
        ("(1.25) * ZZI + (2) * IZZ\n", {(1, 2): 1.25, (0, 1): 2}),
        ("ZZI (1.25)\nIZZ (-2)\n", {(1, 2): 1.25, (0, 1): -2}),
    ],
)
def test_what_a_file_plainly_means(tmp_path, source, terms):
    problem = read(tmp_path, text_of(source))
    assert dict(zip(problem.terms, problem.weights)) == terms


@pytest.mark.parametrize(
    ("source", "words", "weights"),
    [
        ("thousands.txt", "thousands or decimals", [[1200, 2500, 800], [1.2, 2.5, 800]]),
        ("ZZI;1.200\nIZZ;2\n", "thousands or decimals", [[1.2, 2], [1200, 2]]),
        ('"(0","1)"\n"(1","2)"\n"(2","3)"\n', "punctuation", []),
        ("a,b,0.5\nb,c,1.5\nTotal,,2\n", "two ends", []),
        ("accounting.txt", "-1.25 in a spreadsheet", []),
        ("a,b,(1.25)\nb,c,(2)\n", "finite number", []),
        ("negative_label.txt", "'-1'", [[-1, -1.5, -2, -0.5]]),
        ("EURUSD=X,A,2\nA,B,4\nEURUSD=X,B,6\n", "punctuation", [[-1, -2, -3]]),
        ("0.5 ZZ 0 1\n1 Z 2\n", "not a list of edges", []),
    ],
)
def test_questions_and_the_weights_under_each_answer(tmp_path, source, words, weights):
    with pytest.raises(jq.FormatError, match=words) as refusal:
        read(tmp_path, text_of(source))
    remedies = offered(str(refusal.value))
    assert [read(tmp_path, text_of(source), **remedy).weights.tolist() for remedy in remedies] == weights
