import itertools

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from jaxqaoa._runtime import programs
from tests.helpers import assert_matches_dense, random_angles, random_problem, weighted


@pytest.mark.parametrize("plan_for", ["cpu", "gpu"])
@pytest.mark.parametrize(
    ("depth", "multi_angle"), [(3, False), (1, False), (2, True), (4, False), (5, False)]
)
@pytest.mark.first_case_is_quick
def test_half_of_each_tensor_is_enough_for_maxcut(depth, multi_angle, plan_for):
    graph = nx.lollipop_graph(3, 4)
    graph.add_edges_from((5, leaf) for leaf in range(7, 11))
    ansatz = jq.ProductMixer(depth, multi_angle)
    qaoa = jq.compile(jq.maxcut(weighted(graph)), ansatz, method="light-cone", plan_for=plan_for)
    assert_matches_dense(qaoa, terms=depth < 3)


@pytest.mark.parametrize(("order", "depth"), [(3, 3), (4, 2), (6, 1)])
@pytest.mark.long
def test_messages_pass_through_nested_terms(order, depth):
    clause = {
        term: 0.9 / len(term) - 0.1 * term[0]
        for k in (2, order)
        for term in itertools.combinations(range(order), k)
    }
    tails = {(0, order): 0.7, (order, order + 1): -0.4, (1, order + 2): 1.2, (2,): 0.3}
    assert_matches_dense(jq.compile(jq.Problem(clause | tails), jq.ProductMixer(depth), method="light-cone"))


@settings(max_examples=6)
@given(st.integers(0, 2), st.integers(3, 9), st.integers(0, 1), st.integers(0, 1), st.integers(0, 999))
@pytest.mark.long
def test_random_hypergraphs_match_the_simulator(fields, pairs, triples, quartets, seed):
    problem = random_problem(8, [fields // 2, pairs, triples, quartets], seed)
    for ansatz, method in ((jq.ProductMixer(2), "light-cone"), (jq.GroverMixer(2), "elimination")):
        assert_matches_dense(jq.compile(problem, ansatz, method=method))


@pytest.mark.long
def test_the_program_is_small_at_any_depth():
    programs.forget()
    for depth in (2, 7):
        qaoa = jq.compile(jq.maxcut(nx.path_graph(20)), jq.ProductMixer(depth), method="light-cone")
        qaoa.value_and_grad(random_angles(qaoa))
    fusions = [program.fusions for program in programs._loaded.values()]
    assert len(fusions) == 2 and max(fusions) < 100
