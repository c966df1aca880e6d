import jax
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxqaoa as jq
from jaxqaoa._cli.builtin_graphs import builtin_graphs
from jaxqaoa._methods.belief_propagation import plan
from tests.dense import Dense, gradient
from tests.helpers import assert_close, assert_matches_dense, product_ansatze, random_angles, weighted
from tests.runtime.test_compilations import compilations

# A tree with fields, a term that only the cost has, one that only the phase has, and a qubit on its own.
EDGES = {(0, 1): 0.8, (1, 2): -0.5, (1, 3): 1.1, (3, 4): 0.7, (4, 5): -0.9}
FOREST = jq.Problem(
    EDGES | {(0,): 0.4, (7,): 0.6, (5, 6): 0.3, (): 2},
    phase=EDGES | {(2,): -0.7, (7,): 0.5, (6, 8): 0.9},
    variables=range(9),
)
# Without fields in the phase, only half of each tensor is computed.
EVEN_FOREST = jq.Problem(EDGES | {(0,): 0.4, (5, 6): 0.3}, phase=EDGES | {(6, 8): 0.9}, variables=range(9))
RING = jq.maxcut(weighted(nx.cycle_graph(6)))


def compiled(problem, ansatz, **options):
    return jq.compile(problem, ansatz, method="belief-propagation", **options)


def builtin(text):
    return next(builtin_graphs(f"graph:{text}"))[1]


@pytest.mark.parametrize("name", ["standard", "general", "warm-start", "free-axis", "xy"])
@pytest.mark.first_case_is_quick
def test_a_forest_matches_the_simulator(name):
    qaoa = compiled(FOREST, product_ansatze(9, 3 if name == "standard" else 2)[name])
    assert qaoa.plan.exact
    assert_matches_dense(qaoa, terms=True, gradient_tolerance=1e-9)
    angles = random_angles(qaoa)
    assert_close(tuple(qaoa.estimate(angles)), (qaoa.expectation(angles), 0))


@pytest.mark.parametrize("ansatz", [jq.ProductMixer(3), jq.ProductMixer(2, multi_angle=True), jq.FreeAxis(2)])
@pytest.mark.first_case_is_quick
def test_a_forest_without_fields_matches_the_simulator(ansatz):
    qaoa = compiled(EVEN_FOREST, ansatz)
    assert qaoa.plan.exact
    assert_matches_dense(qaoa, terms=True, gradient_tolerance=1e-9)


def share_among(cores, monkeypatch):
    monkeypatch.setattr(plan.devices, "worker_count", lambda: cores)
    monkeypatch.setattr(plan, "_EDGES_PER_CORE", 1)
    monkeypatch.setattr(plan, "_MOST_COPIED", 9)


@pytest.mark.parametrize(("problem", "cores"), [(FOREST, 2), (EVEN_FOREST, 3)])
@pytest.mark.first_case_is_quick
def test_parts_that_are_filled_with_copies_match_the_simulator(problem, cores, monkeypatch):
    share_among(cores, monkeypatch)
    qaoa = compiled(problem, jq.ProductMixer(2, multi_angle=True), bond_dimension=4)
    assert_matches_dense(qaoa, terms=True, gradient_tolerance=1e-9)
    angles = random_angles(qaoa)
    assert_close(jax.jit(jax.grad(qaoa.expectation))(angles), qaoa.value_and_grad(angles)[1], 1e-9)


@pytest.mark.long
def test_copies_of_qubits_change_no_correction_for_cycles(monkeypatch):
    problem, angles = jq.maxcut(weighted(nx.lollipop_graph(3, 4))), {"gamma": [0.2, 0.4], "beta": [0.5, 0.2]}
    whole = compiled(problem, jq.ProductMixer(2), bond_dimension=4).estimate(angles)
    share_among(3, monkeypatch)
    assert_close(
        tuple(compiled(problem, jq.ProductMixer(2), bond_dimension=4).estimate(angles)), tuple(whole)
    )


@pytest.mark.long
def test_cuts_by_parity_are_those_of_the_whole_bonds():
    problem = jq.maxcut(weighted(nx.random_regular_graph(3, 12, seed=0)))
    with_field = jq.Problem(dict(zip(problem.terms, problem.weights)) | {(0,): 1e-200, (): problem.offset})
    halved, whole = (compiled(x, jq.ProductMixer(8), bond_dimension=4) for x in (problem, with_field))
    angles = {"gamma": np.linspace(0.1, 0.8, 8), "beta": np.linspace(0.6, 0.1, 8)}
    for found, expected in zip(halved.value_and_grad(angles), whole.value_and_grad(angles)):
        assert_close(found, expected, 1e-8)


@settings(max_examples=4)
@given(st.integers(4, 40), st.integers(0, 999))
@pytest.mark.long
def test_a_small_tree_is_exact_at_any_depth(depth, seed):
    problem = jq.maxcut(weighted(nx.Graph([(0, 1), (1, 2), (2, 3), (3, 4), (2, 5), (2, 6)]), seed))
    qaoa = compiled(problem, jq.ProductMixer(depth))
    angles = random_angles(qaoa, seed=seed)
    assert qaoa.plan.exact
    assert_close(qaoa.expectation(angles), Dense(problem, qaoa.ansatz).expectation(angles))


@pytest.mark.parametrize(
    ("graph", "depth", "size", "caveat"),
    [
        (nx.path_graph(20), 3, 8, None),
        (nx.path_graph(20), 4, 8, "may need 2^4"),
        (nx.path_graph(7), 50, 8, None),
        (nx.path_graph(8), 50, 8, "may need 2^4"),
        (nx.disjoint_union(nx.path_graph(7), nx.star_graph(4)), 50, 8, None),
        (nx.path_graph(4), 1, 1, "may need 2^1"),
        (nx.cycle_graph(20), 1, 8, "cycles"),
    ],
)
def test_a_plan_is_exact_only_if_nothing_can_be_cut(graph, depth, size, caveat):
    plan = compiled(jq.maxcut(graph), jq.ProductMixer(depth), bond_dimension=size).plan
    assert plan.exact == (caveat is None) == ("APPROXIMATE" not in str(plan))
    assert plan.exact or caveat in plan.caveat


@pytest.mark.parametrize("zeroed", [("gamma", "beta"), ("gamma",), ("beta",)])
@pytest.mark.parametrize("forest", [FOREST, EVEN_FOREST])
@pytest.mark.first_case_is_quick
def test_gradients_are_right_where_singular_values_vanish(zeroed, forest):
    qaoa = compiled(forest, jq.ProductMixer(3))
    angles, dense = random_angles(qaoa) | dict.fromkeys(zeroed, np.zeros(3)), Dense(forest, qaoa.ansatz)
    value, slopes = qaoa.value_and_grad(angles)
    assert_close(value, dense.expectation(angles), 1e-9)
    assert_close(slopes, gradient(dense.expectation, angles), 1e-4)


@pytest.mark.parametrize("graph", [nx.grid_2d_graph(3, 3, periodic=True), nx.hexagonal_lattice_graph(2, 2)])
@pytest.mark.long
def test_gradients_are_those_of_the_values_where_bonds_are_cut_and_values_tie(graph):
    qaoa = compiled(jq.maxcut(graph), jq.ProductMixer(4), bond_dimension=4)
    angles = jq.fixed_angles(qaoa.problem, 4)
    slopes = gradient(lambda x: float(qaoa.expectation(x)), angles, 1e-4)
    assert_close(qaoa.value_and_grad(angles)[1], slopes, 1e-6)


@pytest.mark.parametrize("fields", [{(0,): 0.3}, {}])
@pytest.mark.long
def test_a_users_own_transformations(fields):
    problem = jq.Problem({(0, 1): 0.8, (1, 2): -0.5} | fields)
    qaoa = compiled(problem, jq.ProductMixer(2), bond_dimension=2)
    dense, angles = Dense(problem, qaoa.ansatz), random_angles(qaoa)
    slopes = jax.jit(jax.grad(lambda x: qaoa.correlations(x)[0]))(angles)
    assert_close(slopes, gradient(lambda x: dense.correlations(x)[0], angles))
    curvature = jax.jit(jax.hessian(qaoa.expectation))(angles)["gamma"]["beta"][0]
    assert_close(
        curvature, gradient(lambda x: gradient(dense.expectation, x)["gamma"][0], angles)["beta"], 1e-7
    )


@pytest.mark.long
def test_many_edges_and_points_at_once():
    """Batched LAPACK calls on all cores would wait for each other for ever."""
    qaoa = compiled(jq.maxcut(weighted(nx.path_graph(200))), jq.ProductMixer(3))
    angles = random_angles(qaoa, (8,))
    assert_close(qaoa.expectation(angles), jq.compile(qaoa.problem, qaoa.ansatz).expectation(angles))


def test_all_depths_share_their_programs():
    for depth in (3, 1, 70):
        qaoa = compiled(FOREST, jq.ProductMixer(depth, schedule=jq.LinearRamp()))
        with compilations() as seen:
            qaoa.value_and_grad(angles := {"gamma": 0.5, "beta": 0.4})
            qaoa.expectation(angles)
        assert depth == 3 or not seen


@pytest.mark.long
def test_the_correction_for_a_single_cycle_is_exact():
    problem = jq.Problem(dict(zip(RING.terms, RING.weights)) | {(0,): 0.5, (2, 6): 0.7, (): 3})
    qaoa = compiled(problem, jq.ProductMixer(3))
    angles = {"gamma": np.array([[0.5, 0.7, 0.9], [0.3, 0.2, 0.6]]), "beta": np.array([0.5, 0.4, 0.2])}
    exact = [Dense(problem, qaoa.ansatz).expectation(angles | {"gamma": x}) for x in angles["gamma"]]
    value, error = qaoa.estimate(angles)
    assert_close(value, exact, 1e-7)
    assert (error > np.abs(qaoa.expectation(angles) - np.array(exact))).all()
    assert np.abs(qaoa.expectation(angles) - value).min() > 1e-6
    with pytest.raises(TypeError, match="host"):
        jax.jit(qaoa.estimate)(angles)


@pytest.mark.long
def test_every_output_says_that_it_is_approximate(tmp_path):
    problem = jq.maxcut(nx.complete_graph(4))
    qaoa = compiled(problem, jq.ProductMixer(4, schedule=jq.LinearRamp()), bond_dimension=4)
    trained = jq.train(qaoa, starts=1, out=tmp_path)
    for result in (trained, jq.load(tmp_path), jq.sweep(qaoa, gamma=[0, 1], beta=[0, 1])):
        assert (
            not result.exact
            and "APPROXIMATE" in str(result)
            and "APPROXIMATE" in result.plot().axes[0].get_title()
        )
    stored, exact = jq.load(tmp_path).estimate, jq.compile(problem, qaoa.ansatz).expectation(trained)
    assert_close(tuple(stored), tuple(qaoa.estimate(trained)))
    assert abs(stored.value - exact) < stored.error and "UNRELIABLE" in str(trained)
    assert "approximate" in repr(qaoa) and not jq.round_solution(qaoa, trained).exact
    with pytest.raises(ValueError, match="bond_dimension"):
        jq.train(compiled(problem, qaoa.ansatz, bond_dimension=2), starts=1, out=tmp_path, resume=True)


@pytest.mark.long
def test_an_ensemble_and_its_mean():
    problems = [jq.maxcut(weighted(nx.cycle_graph(4), seed)) for seed in (0, 1)]
    ensemble = jq.compile_all(problems, jq.ProductMixer(2), method="belief-propagation", bond_dimension=4)
    shared = jq.train(ensemble, shared=True, starts=1, steps=5)
    exact = np.mean([Dense(x, jq.ProductMixer(2)).expectation(shared.angles) for x in problems])
    assert not shared.exact and abs(shared.estimate.value - exact) < 1e-6 < abs(shared.expectation - exact)
    assert all(row["estimate_error"] > 0 for row in jq.train(ensemble, starts=1, steps=5).table())


def test_other_methods_estimate_no_error_or_an_infinite_one():
    angles = {"gamma": np.ones((2, 3)), "beta": np.ones(3)}
    for method, error in (("statevector", 0), ("tree", np.inf)):
        qaoa = jq.compile(RING, jq.ProductMixer(3), method=method)
        estimate = qaoa.estimate(angles)
        assert_close(estimate.value, qaoa.expectation(angles))
        assert estimate.error.tolist() == [error] * 2


def test_refusals_give_the_reason():
    lattice, star = jq.maxcut(builtin("heavy-hex,rows=3,columns=3")), jq.maxcut(nx.star_graph(30))
    with pytest.raises(jq.TooLargeError, match="belief-propagation"):
        jq.compile(lattice, jq.ProductMixer(20))
    with pytest.raises(jq.TooLargeError) as refusal:
        jq.compile(star, jq.ProductMixer(20), memory_limit="1GB")
    assert "belief-propagation" not in str(refusal.value)
    with pytest.raises(jq.TooLargeError, match="30 bonds of 8"):
        compiled(star, jq.ProductMixer(2))
    with pytest.raises(ValueError, match="at most two variables"):
        compiled(jq.labs(6), jq.ProductMixer(2))
    with pytest.raises(ValueError, match="product mixer"):
        compiled(RING, jq.GroverMixer(2))
    with pytest.raises(ValueError, match="bond_dimension applies only"):
        jq.compile(RING, jq.ProductMixer(), bond_dimension=4)


@pytest.mark.parametrize("problem", [EVEN_FOREST, FOREST], ids=["even", "fields"])
@pytest.mark.first_case_is_quick
def test_float32_keeps_to_its_error_bar_and_has_gradients_also_at_trivial_gates(problem):
    dense, ramp = Dense(problem, ansatz := jq.ProductMixer(4)), np.linspace(0.2, 0.7, 4)
    with jax.enable_x64(False):
        qaoa = compiled(problem, ansatz)
        for gamma, tolerance in ((ramp, 3e-5), (ramp * [1, 0, 1, 1], 5e-3), (0 * ramp, 5e-3)):
            angles = {"gamma": gamma, "beta": ramp[::-1]}
            value, slopes = qaoa.value_and_grad(angles)
            assert value.dtype == np.float32
            assert_close(value, dense.expectation(angles), 3e-5)
            assert_close(slopes, gradient(dense.expectation, angles), tolerance)


@pytest.mark.long
def test_the_error_bar_holds_in_float32_at_trained_angles_and_at_zero():
    dense = Dense(RING, ansatz := jq.ProductMixer(4))
    with jax.enable_x64(False):
        qaoa = compiled(RING, ansatz, bond_dimension=4)
        result = jq.train(qaoa, starts=1)
        at_zero = qaoa.estimate({"gamma": np.zeros(4), "beta": np.ones(4)})
    assert abs(result.estimate.value - dense.expectation(result.angles)) <= result.estimate.error
    assert abs(at_zero.value - RING.offset) <= at_zero.error < 1e-4 and not at_zero.notes
