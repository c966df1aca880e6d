import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

import jaxqaoa as jq
from tests.helpers import assert_close


def all_bits(n):
    return np.array(list(itertools.product([0, 1], repeat=n)))


def test_terms_merge_cancel_and_keep_their_order():
    problem = jq.Problem({("b", "a"): 1, ("a", "b"): 2, ("c", "c"): 5, ("a", "c", "a"): -1, (): 0.5})
    assert problem.variables == ("b", "a", "c")
    assert problem.terms == (("b", "a"), ("c",))
    assert (problem.weights.tolist(), problem.offset) == ([3, -1], 5.5)


def test_a_phase_may_hold_other_terms_than_the_cost():
    problem = jq.Problem({(0, 1): 1.0}, phase={(1, 2): 2.0})
    assert (problem.weights.tolist(), problem.phase_weights.tolist()) == ([1, 0], [0, 2])
    assert problem == jq.Problem({(0, 1): 1.0}, variables=[0, 1, 2]).with_phase(jq.Problem({(1, 2): 2.0}))


def test_a_problem_is_immutable():
    problem = jq.maxcut(nx.path_graph(3))
    with pytest.raises(AttributeError):
        problem.offset = 1
    with pytest.raises(ValueError, match="read-only"):
        problem.weights[0] = 1


def test_maxcut_of_an_untidy_graph():
    graph = nx.MultiGraph()
    graph.add_nodes_from(["alone", (0, 1), "b", 3])
    graph.add_edges_from([((0, 1), "b", {"weight": 2.5}), ("b", (0, 1)), ("b", 3), (3, 3, {"weight": 9})])
    problem, bits = jq.maxcut(graph), all_bits(4)
    assert problem.variables == ("alone", (0, 1), "b", 3)
    assert_close(problem.cost(bits), 3.5 * (bits[:, 1] != bits[:, 2]) + (bits[:, 2] != bits[:, 3]))
    assert problem.notes == ("2 of 4 edge weights are 1, for lack of 'weight'", "dropped 1 loop(s)")


@pytest.mark.parametrize("convert", [np.array, sparse.csr_array, np.triu, np.ndarray.tolist])
def test_maxcut_of_an_adjacency_matrix(convert):
    matrix = np.array([[0, 2, 0], [2, 0, -1.0], [0, -1, 0]])
    assert jq.maxcut(convert(matrix)) == jq.maxcut(nx.from_numpy_array(matrix))


def test_independent_set_weighs_vertices_and_penalises_edges():
    graph, bits = nx.path_graph(3), all_bits(3)
    graph.nodes[1]["weight"] = 3
    conflicts = bits[:, 1] * (bits[:, 0] + bits[:, 2])
    assert_close(jq.independent_set(graph).cost(bits), bits @ [1, 3, 1] - 6 * conflicts)
    assert_close(jq.independent_set(graph, penalty=0.5).cost(bits), bits @ [1, 3, 1] - 0.5 * conflicts)


@pytest.mark.parametrize("convert", [np.array, sparse.coo_array])
def test_ising_and_qubo_arrays(convert):
    rng, bits = np.random.default_rng(0), all_bits(4)
    h, matrix, spins = rng.normal(size=4), rng.normal(size=(4, 4)), 1 - 2 * bits
    assert_close(jq.qubo(convert(matrix), 2).cost(bits), 2 + ((bits @ matrix) * bits).sum(axis=1))
    assert_close(
        jq.ising(h, convert(matrix), 2).cost(bits), 2 + spins @ h + ((spins @ matrix) * spins).sum(axis=1)
    )


@settings(max_examples=50)
@given(st.lists(st.lists(st.integers(-4, 4).filter(bool), max_size=5), max_size=6))
def test_maxsat_counts_satisfied_weight(clauses):
    clauses, bits = [*clauses, [4]], all_bits(4)
    weights = np.arange(1, len(clauses) + 1)
    satisfied = [[any(x[abs(k) - 1] == (k > 0) for k in clause) for clause in clauses] for x in bits]
    assert_close(jq.maxsat(clauses, weights).cost(bits), np.array(satisfied) @ weights)


@pytest.mark.parametrize("n", [1, 2, 7])
def test_labs_is_the_sidelobe_energy(n):
    spins = 1 - 2 * all_bits(n)
    energy = sum((spins[:, :-k] * spins[:, k:]).sum(axis=1) ** 2 for k in range(1, n + 1))
    assert_close(jq.labs(n).cost(all_bits(n)), energy)


def test_polynomials_over_bits():
    x = all_bits(4)
    problem = jq.polynomial({(0, 1, 2, 3): 2, (1, 1): -1, (): 3}, variables=range(4))
    assert_close(problem.cost(x), 2 * x.prod(axis=1) - x[:, 1] + 3)


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: jq.Problem({(0, 1): np.nan}), ValueError, r"\(0, 1\).*finite"),
        (lambda: jq.Problem({"ab": 1}), TypeError, "tuples"),
        (lambda: jq.Problem({(0,): 1}, sense="best"), ValueError, "sense"),
        (lambda: jq.Problem({(0,): 1}, variables=[1]), ValueError, "lacks 0"),
        (lambda: jq.maxcut(nx.Graph([(0, 1, {"weight": "heavy"})])), TypeError, "heavy"),
        (lambda: jq.maxcut(np.array([[0, 1], [2, 0]])), ValueError, "symmetric"),
        (lambda: jq.maxsat([[1, 0]]), ValueError, "non-zero"),
        (lambda: jq.maxsat([range(1, 40)]), jq.TooLargeError, "clause"),
        (lambda: jq.labs(10**5), jq.TooLargeError, "terms"),
        (lambda: jq.labs(3).cost([1, -1, 1]), ValueError, "0 or 1"),
        (lambda: jq.ProductMixer(axes=[0, 0, 0]), ValueError, "zero axis"),
        (lambda: jq.ProductMixer(0), ValueError, "depth"),
        (lambda: jq.XQAOA(mixer="x"), ValueError, "mixer"),
        (lambda: jq.compile(jq.labs(3), jq.WarmStart([1, 2])), ValueError, "3 variables"),
    ],
)
def test_bad_input_names_its_cause(build, error, words):
    with pytest.raises(error, match=words):
        build()
