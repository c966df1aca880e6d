import itertools

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import optax
import pytest

import jaxqaoa as jq
from jaxqaoa._evaluation.evaluator import source_of
from jaxqaoa._training.optimizers.bfgs import BFGS, PlainBFGS, Secant
from tests.dense import Dense
from tests.helpers import assert_close, random_problem, weighted

RING = jq.maxcut(nx.cycle_graph(8))


@pytest.fixture(scope="module")
def ring():
    """Its optimum at depth p is 8 (2p + 1) / (2p + 2)."""
    return jq.compile(RING, jq.ProductMixer(2), method="statevector")


def test_depth_one_finds_the_global_optimum_of_a_rugged_landscape():
    problem = jq.ising({0: 3}, {(0, 1): 7, (1, 2): -11, (0, 2): 5, (2, 3): 13})
    qaoa = jq.compile(problem, jq.ProductMixer())
    result = jq.train(qaoa)
    finest = jq.sweep(qaoa, gamma=np.linspace(-np.pi, np.pi, 20_001), beta=np.linspace(0, np.pi, 400))
    assert result.gamma_range == (0, np.pi / 2)
    assert finest.expectation - 0.01 < result.expectation <= finest.expectation
    assert_close(result.expectation, Dense(problem, qaoa.ansatz).expectation(result.angles))

    narrow = jq.train(qaoa, gamma_range=(0.5, 0.6))
    assert 0.5 <= narrow.angles["gamma"][0] <= 0.6
    assert (
        narrow.expectation
        <= jq.sweep(qaoa, gamma=np.linspace(0.5, 0.6, 20_001), beta=finest.y).expectation + 1e-12
    )


@pytest.mark.parametrize("ansatz", [jq.ProductMixer(), jq.GroverMixer()], ids=str)
def test_the_bandwidth_bounds_the_frequencies_in_gamma(ansatz):
    problem = random_problem(5, [2, 6, 1], integer=True)
    qaoa, dense = jq.compile(problem, ansatz), Dense(problem, ansatz)
    values = [dense.expectation({"gamma": gamma, "beta": 0.4}) for gamma in np.arange(128) * 2 * np.pi / 128]
    assert 0 < np.flatnonzero(np.abs(np.fft.rfft(values)) > 1e-9).max() <= source_of(qaoa).scales.bandwidth


@pytest.mark.parametrize("ansatz", [jq.ProductMixer(), jq.GroverMixer(2), jq.XQAOA()], ids=str)
@pytest.mark.first_case_is_quick
def test_the_size_of_the_weights_changes_only_the_scale(ansatz):
    base = jq.maxcut(weighted(nx.cycle_graph(7)))
    results = {}
    for scale in (1, 1e-4, 1e5):
        problem = jq.Problem(dict(zip(base.terms, scale * base.weights)))
        results[scale] = jq.train(jq.compile(problem, ansatz), starts=4)
    for scale, result in results.items():
        assert result.expectation / scale == pytest.approx(results[1].expectation, rel=1e-6)
        if not ansatz.multi_angle:
            assert_close(result.angles["gamma"] * scale, results[1].angles["gamma"], 1e-5)


@pytest.mark.parametrize(
    "optimizer",
    [
        None,
        optax.adam(0.05),
        optax.lbfgs(),
        optax.chain(
            optax.add_noise(1e-9, 0.5, 0), optax.MultiSteps(optax.adam(0.1), 2).gradient_transformation()
        ),
    ],
    ids=["default", "adam", "lbfgs", "random and accumulating"],
)
@pytest.mark.first_case_is_quick
def test_any_optimiser_reaches_the_known_optimum(ring, optimizer):
    result = jq.train(ring, optimizer=optimizer, starts=2, steps=400)
    assert result.expectation == pytest.approx(8 * 5 / 6, abs=1e-5)
    assert_close(result.history.max(axis=0), result.expectations)


@pytest.mark.parametrize(
    "optimizer", [optax.MultiSteps(optax.adam(0.1), 2), optax.lookahead(optax.adam(0.1), 3, 0.5)]
)
@pytest.mark.long
def test_wrappers_that_are_not_plain_transformations(optimizer):
    qaoa = jq.compile(RING, jq.ProductMixer())
    assert jq.train(
        qaoa, optimizer=optimizer, initial={"gamma": 0.2, "beta": 0.2}
    ).expectation == pytest.approx(6)


def test_converged_starts_stop(ring):
    result = jq.train(ring, starts=2, steps=5000)
    assert result.statuses == ["converged"] * 2
    assert len(result.history) < 100
    assert "2 converged" in str(result)
    assert len(result.plot().axes[0].lines) == 3


@pytest.mark.long
def test_a_start_that_turns_nan_spoils_no_other_and_keeps_its_best(ring):
    def objective(angles):
        return jnp.where(angles["gamma"][0] < -0.35, jnp.nan, ring.expectation(angles))

    initial = {"gamma": [[-0.3, -0.5], [0.3, 0.5], [-1, 0]], "beta": [[-0.4, -0.2], [0.4, 0.2], [0, 0]]}
    result = jq.train(ring, initial=initial, objective=objective)
    assert result.statuses == ["not finite", "converged", "not finite"]
    assert result.expectation == pytest.approx(8 * 5 / 6)
    assert result.objectives[0] >= result.history[0, 0] and np.isnan(result.objectives[2])


@pytest.mark.parametrize(
    ("objective", "name", "arguments"),
    [
        (jq.CVaR(0.3), "cvar", [0.3]),
        ("gibbs:2", "gibbs", [2]),
        (jq.OptimumProbability(), "optimum_probability", []),
    ],
)
@pytest.mark.first_case_is_quick
def test_other_objectives_improve_in_their_own_direction(objective, name, arguments):
    problem, ansatz = jq.labs(8), jq.GroverMixer(2)
    result = jq.train(jq.compile(problem, ansatz), objective=objective, starts=2)
    best, dense = result.record["objective"], Dense(problem, ansatz)
    assert_close(
        [best, result.expectation],
        [getattr(dense, name)(result.angles, *arguments), dense.expectation(result.angles)],
    )
    assert best > result.history[0].max() if name == "optimum_probability" else best < result.history[0].min()


@pytest.mark.long
def test_a_result_starts_another_problem_and_another_depth(ring):
    shallow = jq.train(ring, starts=2)
    larger = jq.compile(jq.maxcut(nx.cycle_graph(10)), jq.ProductMixer(3), method="statevector")
    assert jq.train(larger, initial=shallow).expectation == pytest.approx(10 * 7 / 8)
    assert_close(jq.train(ring, initial=shallow.angles, starts=2, steps=0).angles, shallow.angles)


@pytest.mark.long
def test_the_default_search_finds_an_optimum_that_no_ramp_reaches():
    # At depth 2, γ = (π/2, π) cuts every edge of this star.
    qaoa = jq.compile(jq.maxcut(nx.star_graph(4)), jq.ProductMixer(2), method="statevector")
    result = jq.train(qaoa)
    assert result.expectations[:8].max() < 3.7
    assert result.expectation == pytest.approx(4)


@pytest.mark.long
def test_the_default_search_finds_an_optimum_with_a_layer_near_a_revival():
    graph = nx.Graph({0: [3, 4, 5], 1: [3, 5, 6], 2: [4, 5, 6], 3: [4, 6], 6: [4, 5]})
    problem, ansatz = jq.maxcut(graph), jq.ProductMixer(3)
    known = Dense(problem, ansatz).expectation(
        {"gamma": np.pi * np.array([0.14, 0.26, 0.92]), "beta": np.pi * np.array([-0.22, 0.11, -0.24])}
    )
    result = jq.train(jq.compile(problem, ansatz))
    assert result.expectations[:8].max() < 0.96 * known
    assert result.expectation >= known
    assert_close(result.history.max(axis=0), result.expectations)


def test_the_scan_of_clauses_needs_only_as_many_points_as_they_have_levels():
    rng = np.random.default_rng(0)
    problem = jq.maxsat([(1 + rng.choice(7, 3, replace=False)) * rng.choice([-1, 1], 3) for _ in range(30)])
    qaoa, dense = jq.compile(problem, jq.ProductMixer()), Dense(problem, jq.ProductMixer())
    assert source_of(qaoa).scales.bandwidth == pytest.approx(np.ptp(dense.costs))
    grid = itertools.product(np.linspace(0, np.pi, 40), np.linspace(0, np.pi, 20))
    result = jq.train(qaoa)
    assert result.expectation >= max(dense.expectation({"gamma": [x], "beta": [y]}) for x, y in grid)
    assert_close(result.expectation, dense.expectation(result.angles))


def test_bfgs_takes_the_newton_step_once_it_has_seen_a_quadratic():
    matrix = np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 9]])
    position = np.array([1.0, -2, 0.5])
    memory = Secant(position[None], np.zeros((1, 3)), np.zeros((1, 3, 3)))
    for _ in range(4):
        gradient = matrix @ position
        with np.errstate(all="ignore"):
            found, memory = PlainBFGS().uphill(memory, {"x": position[None]}, {"x": gradient[None]})
        (uphill,) = found["x"]
        position = position - (gradient @ uphill) / (uphill @ matrix @ uphill or 1) * uphill
    assert_close(memory.inverse_hessian[0], np.linalg.inv(matrix))
    assert_close(position, np.zeros(3))


@np.errstate(all="ignore")
def test_rank_one_updates_mend_a_small_inverse_hessian_without_line_searches():
    matrix = np.array([[4.0, 1, 0], [1, 3, -1], [0, -1, 9]])

    def error(optimizer):
        position = np.array([[1.0, -2, 0.5]])
        memory = Secant(position, position @ matrix, np.eye(3)[None] / 50)
        for _ in range(5):
            found, memory = optimizer.uphill(memory, {"x": position}, {"x": position @ matrix})
            position = position - found["x"]
        return np.abs(position).max()

    assert error(BFGS()) < 1e-12 and error(PlainBFGS()) > 1e-4


@pytest.mark.long
@pytest.mark.usefixtures("optimised")
def test_xqaoa_finds_a_maximum_cut_and_rounding_returns_it():
    graph = nx.relabel_nodes(nx.petersen_graph(), lambda vertex: f"v{vertex}")
    qaoa = jq.compile(jq.maxcut(graph), jq.XQAOA())
    result = jq.train(qaoa, starts=4)
    solution = jq.round_solution(qaoa, result.angles)
    assert result.expectation == pytest.approx(12)
    assert (solution.cost, solution.optimum, solution.ratio) == (12, 12, 1)
    assert nx.cut_size(graph, [label for label, bit in solution.assignment.items() if bit]) == 12


def test_rounding_follows_correlations_where_magnetizations_vanish():
    qaoa = jq.compile(jq.maxcut(nx.cycle_graph(100)), jq.ProductMixer())
    solution = jq.round_solution(qaoa, {"gamma": 0.7, "beta": 0.4}, optimum=125)
    assert (solution.cost, solution.ratio) == (100, 0.8)
    poor = jq.round_solution(qaoa, {"gamma": 0.7, "beta": -0.4})
    assert poor.cost_before_search == 0 < poor.expectation <= poor.cost


@pytest.mark.long
def test_a_stationary_start_is_left_and_the_result_says_so(ring):
    result = jq.train(ring, initial={"gamma": [0, 0], "beta": [0, 0]})
    assert result.expectation >= 6 - 1e-9 and "stationary" in str(result)


@pytest.mark.long
def test_other_objectives_scan_at_depth_one():
    problem = jq.ising({0: 3}, {(0, 1): 7, (1, 2): -11, (0, 2): 5, (2, 3): 13})
    qaoa = jq.compile(problem, jq.ProductMixer())
    grid = {"gamma": np.linspace(0, np.pi, 800)[:, None, None], "beta": np.linspace(0, np.pi, 60)[:, None]}
    assert jq.train(qaoa, objective="cvar:0.9").record["objective"] <= qaoa.cvar(grid, 0.9).min() + 1e-9


@pytest.mark.parametrize(("depth", "optimum"), [(1, 6), (2, 8 * 5 / 6)])
@pytest.mark.first_case_is_quick
def test_single_precision_reaches_the_same_optimum(depth, optimum):
    with jax.enable_x64(False):
        result = jq.train(jq.compile(RING, jq.ProductMixer(depth)), starts=2)
    assert_close(Dense(RING, jq.ProductMixer(depth)).expectation(result.angles), optimum, 1e-5)


def test_a_problem_with_no_terms_trains():
    assert (
        jq.train(jq.compile(jq.Problem({(): 2.0}, variables=["a", "b"]), jq.ProductMixer())).expectation == 2
    )


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"starts": 0}, ValueError, "starts"),
        ({"starts": 10**12}, jq.TooLargeError, "starts"),
        ({"optimizer": optax.adam}, TypeError, "optimizer"),
        ({"objective": "cvar:2"}, ValueError, "alpha"),
        ({"objective": lambda angles: angles["gamma"]}, ValueError, "one real number"),
        ({"initial": {"gamma": [1], "beta": [1]}}, ValueError, "initial"),
        ({"gamma_range": (0, 1)}, ValueError, "depth 1"),
        ({"resume": True}, ValueError, "needs out"),
    ],
)
def test_bad_arguments_name_their_cause(ring, arguments, error, words):
    with pytest.raises(error, match=words):
        jq.train(ring, **arguments)


NEAR_ZERO = {"gamma": 0.2, "beta": 0.15}


@pytest.mark.parametrize(
    "optimizer",
    [
        optax.polyak_sgd(),
        optax.contrib.sophia(0.05),
        optax.contrib.momo(),
        optax.contrib.sam(optax.adam(0.05), optax.sgd(0.01)),
        optax.contrib.sam(optax.adam(0.05), optax.sgd(0.01), opaque_mode=True),
        optax.chain(optax.adam(0.05), optax.contrib.reduce_on_plateau()),
    ],
    ids=["polyak", "sophia", "momo", "sam", "opaque sam", "plateau"],
)
@pytest.mark.first_case_is_quick
def test_optimisers_that_ask_for_more_than_a_gradient(optimizer):
    result = jq.train(jq.compile(RING, jq.ProductMixer()), optimizer=optimizer, initial=NEAR_ZERO)
    assert result.expectation == pytest.approx(6, abs=1e-3) and not result.notes


@pytest.mark.long
def test_an_optimiser_that_cannot_work_is_refused_or_noted():
    qaoa = jq.compile(RING, jq.ProductMixer())
    with pytest.raises(ValueError, match="each example"):
        jq.train(qaoa, optimizer=optax.contrib.dpsgd(0.1, 1.0, 0.0, 0))
    needy = optax.GradientTransformationExtraArgs(
        lambda _: (), lambda g, state, _, *, batch, **__: (g, state)
    )
    with pytest.raises(TypeError, match=r"optimizer must work with.*batch"):
        jq.train(qaoa, optimizer=needy)
    assert "improved no start" in str(jq.train(qaoa, optimizer=optax.scale(0.01), initial=NEAR_ZERO, steps=5))


def test_optimisers_that_differ_only_in_an_array_are_told_apart():
    def ends_at(rates):
        table = jnp.asarray(rates)
        optimizer = optax.sgd(jax.jit(lambda step: table[step]))
        return jq.train(qaoa, optimizer=optimizer, initial=NEAR_ZERO, steps=3).history[-1, 0]

    qaoa, rates = jq.compile(RING, jq.ProductMixer()), np.zeros(5000)
    assert ends_at(rates) == pytest.approx(float(qaoa.expectation(NEAR_ZERO)))
    assert ends_at(rates + 0.1) > qaoa.expectation(NEAR_ZERO) + 0.1


@pytest.mark.parametrize("is_many", [False, pytest.param(True, marks=pytest.mark.long)])
def test_an_objective_may_close_over_a_key(is_many):
    key, ensemble = jax.random.key(3), jq.compile_all([RING, RING], jq.ProductMixer())
    result = jq.train(
        ensemble if is_many else ensemble[0],
        objective=lambda qaoa, angles: qaoa.expectation(angles) + jax.random.normal(key),
        initial=NEAR_ZERO,
    )
    assert_close((result[1] if is_many else result).objectives[0], 6 + jax.random.normal(key), 1e-8)
