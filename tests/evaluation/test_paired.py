"""An ensemble as a pytree, with each problem's own angles, and with the statistics of the cost."""

import pickle

import jax
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._evaluation.ensemble import host_of
from tests.dense import Dense, gradient
from tests.helpers import assert_close, point, random_angles, weighted
from tests.runtime.test_compilations import compilations

# The state vectors have two shapes, which alternate.
PROBLEMS = [
    jq.maxcut(weighted(nx.gnm_random_graph(size, 7, seed), seed)) for seed, size in enumerate((6, 5, 6, 5))
]
CASES = {
    "closed form": (jq.ProductMixer(), "closed-form"),
    "state vector": (jq.ProductMixer(2), "statevector"),
    "light cones": (jq.ProductMixer(2), "light-cone"),
    "spectrum": (jq.GroverMixer(2), "spectrum"),
    "schedule": (jq.ProductMixer(3, schedule=jq.Fourier(2)), "statevector"),
    "one angle per term": (jq.GroverMixer(2, multi_angle=True), "elimination"),
    "belief propagation": (jq.ProductMixer(), "belief-propagation"),
}


def simulated(evaluator, name="expectation", *arguments):
    quantity = getattr(Dense(evaluator.problem, evaluator.ansatz), name)
    return lambda angles: quantity(evaluator.ansatz.layer_angles(angles), *arguments)


@pytest.mark.parametrize("name", CASES)
@pytest.mark.first_case_is_quick
def test_each_problem_is_evaluated_at_its_own_angles(name):
    ansatz, method = CASES[name]
    paths = [jq.maxcut(weighted(nx.path_graph(3), seed)) for seed in range(4)]
    ensemble = jq.compile_all(paths if "belief" in name else PROBLEMS, ansatz, method=method)
    angles = random_angles(ensemble[0], (3, 4))
    values, slopes = ensemble.value_and_grad(angles, paired=True)
    assert_close(ensemble.expectation(angles, paired=True), values)
    for index, dense in enumerate(map(simulated, ensemble)):
        assert_close(values[:, index], [dense(point(angles, (row, index))) for row in range(3)])
        assert_close(point(slopes, (2, index)), gradient(dense, point(angles, (2, index))), 1e-8)
    total = jax.jit(jax.grad(lambda angles, ensemble: ensemble.expectation(angles, paired=True).sum()))
    assert_close(total(angles, ensemble), slopes)


@pytest.mark.parametrize("paired", [False, True])
@pytest.mark.first_case_is_quick
def test_transformations_take_angles_that_broadcast(paired):
    ensemble, shares = jq.compile_all(PROBLEMS, jq.ProductMixer(2)), np.arange(1.0, 5)
    gamma, beta = random_angles(ensemble, (4,) * paired)["gamma"], np.array([0.4, 0.2])

    def dense(angles):
        each = [angles | {"gamma": angles["gamma"][k]} if paired else angles for k in range(4)]
        return shares @ [simulated(evaluator)(own) for evaluator, own in zip(ensemble, each)]

    def total(angles):
        return shares @ ensemble.expectation(angles, paired=paired)

    angles = {"gamma": gamma, "beta": beta}
    assert_close(jax.grad(total)(angles), gradient(dense, angles), 1e-8)
    assert_close(jax.vmap(lambda x: total(angles | {"beta": x}))(np.stack([beta, -beta]))[0], dense(angles))
    second = gradient(lambda x: gradient(lambda y: dense(angles | y), x)["beta"][0], {"beta": beta})["beta"]
    assert_close(jax.hessian(lambda x: total(angles | {"beta": x}))(beta)[0], second, 1e-6)


@pytest.mark.parametrize(
    ("name", "arguments"), [("cvar", (0.2,)), ("gibbs", (1.5,)), ("optimum_probability", ())]
)
@pytest.mark.parametrize("ansatz", [jq.ProductMixer(), jq.GroverMixer(2)], ids=["product", "Grover"])
@pytest.mark.first_case_is_quick
def test_statistics_match_the_simulator(ansatz, name, arguments):
    lowest = jq.Problem({(0, 1): 1, (1, 2): -0.5, (2,): 0.3, (): 7}, sense="min")
    ensemble = jq.compile_all([*PROBLEMS[:3], lowest], ansatz)
    angles, statistic = random_angles(ensemble, (4,)), getattr(ensemble, name)
    dense = [simulated(evaluator, name, *arguments) for evaluator in ensemble]
    expected = np.array([[each(point(angles, row)) for each in dense] for row in range(4)])
    assert_close(statistic(angles, *arguments), expected)
    assert_close(statistic(angles, *arguments, paired=True), np.diag(expected))
    slopes = jax.grad(lambda x: statistic(x, *arguments, paired=True).sum())(angles)
    assert_close(point(slopes, 3), gradient(dense[3], point(angles, 3), 1e-4), 1e-7)


def test_a_study_gives_each_problem_its_angles_for_a_statistic():
    ensemble = jq.compile_all(PROBLEMS[:2], jq.ProductMixer())
    study = jq.train(ensemble)
    assert_close(
        ensemble.cvar(study, 0.3), [simulated(x, "cvar", 0.3)(own.angles) for x, own in zip(ensemble, study)]
    )


@pytest.mark.long
@pytest.mark.parametrize("name", list(CASES)[:3])
def test_a_gradient_compiles_as_often_for_many_problems_as_for_few(name):
    def programs(count):
        graphs = [nx.random_regular_graph(3, 10, seed) for seed in range(count)]
        ensemble = jq.compile_all(map(jq.maxcut, graphs), CASES[name][0], method=CASES[name][1])
        with compilations() as seen:
            jax.grad(lambda x: ensemble.expectation(x, paired=True).sum())(random_angles(ensemble, (count,)))
        assert len(host_of(ensemble).stacks("expectation").runners) == 1
        return len(seen)

    few = programs(3)
    assert 0 < programs(17) <= few + 2


@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.first_case_is_quick
def test_ensembles_of_the_same_padded_shapes_share_a_users_program(depth):
    graphs = [nx.random_regular_graph(3, 40, seed) for seed in range(6)]
    ensemble, traces = jq.compile_all(map(jq.maxcut, graphs), jq.ProductMixer(depth)), []
    angles = random_angles(ensemble)
    value = jax.jit(lambda part: traces.append(1) or part.expectation(angles))
    assert_close([value(ensemble[k : k + 1])[0] for k in range(6)], [x.expectation(angles) for x in ensemble])
    assert len(traces) == 1


@pytest.mark.parametrize("method", ["closed-form", "statevector"])
def test_evaluators_share_it_where_the_manual_says(method):
    """State vectors of one size do, and any method on one graph whose weights all differ."""
    graphs = [nx.random_regular_graph(3, 8, seed * (method == "statevector")) for seed in range(3)]
    traces, angles = [], {"gamma": 0.3, "beta": 0.2}
    value = jax.jit(lambda qaoa: traces.append(1) or qaoa.expectation(angles))
    for seed, graph in enumerate(graphs):
        qaoa = jq.compile(jq.maxcut(weighted(graph, seed)), jq.ProductMixer(), method=method)
        assert_close(value(qaoa), simulated(qaoa)(angles))
    assert len(traces) == 1


@pytest.mark.long
def test_a_traced_statistic_never_comes_from_another_ensemble():
    first, second = (jq.compile_all(PROBLEMS[k::2], jq.ProductMixer()) for k in (0, 1))
    angles, cvar = (
        {"gamma": 0.3, "beta": 0.2},
        jax.jit(lambda ensemble: ensemble.cvar({"gamma": 0.3, "beta": 0.2}, 0.2)),
    )
    both = jax.tree.map(lambda *leaves: np.stack(leaves), first, second)
    assert np.isnan(jax.vmap(cvar)(both)).tolist() == [[False, False], [True, True]]
    for ensemble in (first, second, pickle.loads(pickle.dumps(second))):
        assert_close(cvar(ensemble), [simulated(x, "cvar", 0.2)(angles) for x in ensemble])
    with pytest.raises(ValueError, match="stacked with others"):
        both[0]
    with pytest.raises(TypeError, match="outside the transformation"):
        jax.jit(lambda ensemble: ensemble[0].expectation(angles))(first)


@pytest.mark.parametrize("batch", [(), (3,), (4, 1)])
def test_paired_angles_must_count_the_problems(batch):
    ensemble = jq.compile_all(PROBLEMS, jq.ProductMixer())
    with pytest.raises(ValueError, match="must count the 4 problems"):
        ensemble.expectation(random_angles(ensemble, batch), paired=True)


def test_angles_of_single_qubits_need_problems_of_one_size():
    ensemble = jq.compile_all(PROBLEMS, jq.XQAOA())
    with pytest.raises(ValueError, match="problem 1 has more or fewer"):
        ensemble.expectation(random_angles(ensemble[0], (4,)), paired=True)
