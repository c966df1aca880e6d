import csv

import networkx as nx
import numpy as np
import optax
import pytest

import jaxqaoa as jq
from jaxqaoa._ensembles import driver as stored
from tests.dense import Dense, gradient
from tests.helpers import assert_close, point, random_angles, weighted

GRAPHS = [nx.gnp_random_graph(size, 0.6, seed=seed) for seed, size in enumerate((6, 7, 5, 7, 6))]
PROBLEMS = [jq.maxcut(weighted(graph)) for graph in GRAPHS]


@pytest.mark.parametrize("ansatz", [jq.ProductMixer(), jq.ProductMixer(2), jq.GroverMixer(2)], ids=str)
@pytest.mark.first_case_is_quick
def test_every_problem_is_evaluated_at_every_point(ansatz):
    ensemble = jq.compile_all(PROBLEMS, ansatz)
    angles = random_angles(ensemble, (3,))
    values, slopes = ensemble.value_and_grad(angles)
    assert_close(ensemble.expectation(angles), values)
    for index, problem in enumerate(PROBLEMS):
        dense = Dense(problem, ansatz)
        assert_close(values[:, index], [dense.expectation(point(angles, k)) for k in range(3)])
        assert_close(point(slopes, (1, index)), gradient(dense.expectation, point(angles, 1)))


@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.first_case_is_quick
def test_each_problem_gets_the_result_that_it_gets_alone(depth):
    ensemble = jq.compile_all(PROBLEMS, jq.ProductMixer(depth))
    results = jq.train(ensemble, starts=4)
    for evaluator, result, row in zip(ensemble, results, results.table(), strict=True):
        assert_close(
            Dense(evaluator.problem, evaluator.ansatz).expectation(result.angles), result.expectation
        )
        assert_close(row["expectation"], jq.train(evaluator, starts=4).expectation, 1e-7)


@pytest.mark.parametrize("depth", [1, 2])
@pytest.mark.first_case_is_quick
def test_shared_angles_are_an_optimum_of_the_mean(depth):
    ansatz = jq.ProductMixer(depth)
    result = jq.train(jq.compile_all(PROBLEMS, ansatz), shared=True, starts=2)

    def mean(angles):
        return np.mean([Dense(problem, ansatz).expectation(angles) for problem in PROBLEMS])

    assert_close(result.expectation, mean(result.angles))
    assert all(np.abs(x).max() < 1e-5 for x in gradient(mean, result.angles).values())
    assert result.expectation > np.mean([problem.offset for problem in PROBLEMS]) + 1


def test_a_refused_problem_gets_its_reason_and_the_rest_go_on(tmp_path):
    problems = [PROBLEMS[0], PROBLEMS[0].subject_to(jq.exactly(1, [0, 1])), PROBLEMS[1]]
    with pytest.warns(UserWarning, match="1 problem"):
        ensemble = jq.compile_all(problems, jq.ProductMixer())
    jq.train(ensemble, out=tmp_path)
    results = jq.load(tmp_path)
    assert np.isnan(results.expectations).tolist() == [False, True, False]
    with open(tmp_path / "table.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert "penalized" in rows[1]["error"] and float(rows[2]["expectation"]) == results[2].expectation
    assert (tmp_path / "spread.png").read_bytes().startswith(b"\x89PNG")


def test_an_interrupted_ensemble_resumes_where_it_stopped(tmp_path, monkeypatch):
    ensemble, save, saved = jq.compile_all(PROBLEMS, jq.ProductMixer()), stored.save, []

    def save_or_stop(folder, index, result):
        saved.append(index)
        if len(saved) == 3:
            raise KeyboardInterrupt
        save(folder, index, result)

    monkeypatch.setattr(stored, "save", save_or_stop)
    with pytest.raises(KeyboardInterrupt):
        jq.train(ensemble, out=tmp_path)
    resumed = jq.train(ensemble, out=tmp_path, resume=True)
    assert len(saved) == len(PROBLEMS) + 1
    assert_close(resumed.expectations, jq.train(ensemble).expectations)


@pytest.mark.long
def test_stacks_on_several_threads_choose_the_starts_that_each_problem_gets_alone():
    ensemble = jq.compile_all(
        [jq.maxcut(nx.gnm_random_graph(5, 6, seed)) for seed in range(9)], jq.ProductMixer(2)
    )
    for evaluator, result in zip(ensemble, jq.train(ensemble), strict=True):
        assert_close(np.sort(result.expectations), np.sort(jq.train(evaluator).expectations), 1e-7)


@pytest.mark.long
def test_a_gradient_that_does_not_fit_fails_only_its_own_problem():
    problems = [jq.maxcut(weighted(nx.complete_graph(size))) for size in (14, 4)]
    needs = jq.compile(problems[0], jq.ProductMixer(2), method="statevector").plan.gradient_memory
    ensemble = jq.compile_all(problems, jq.ProductMixer(2), method="statevector", memory_limit=0.8 * needs)
    refused, trained = jq.train(ensemble, starts=2)
    assert "gradient" in refused.error
    assert_close(trained.expectation, Dense(problems[1], jq.ProductMixer(2)).expectation(trained.angles))


def test_an_optimizer_is_traced_as_often_for_many_problems_as_for_two():
    def traces(problems):
        seen, inner = [], optax.sgd(0.05)
        counted = optax.GradientTransformation(inner.init, lambda *x: seen.append(1) or inner.update(*x))
        jq.train(jq.compile_all(problems, jq.ProductMixer(2)), optimizer=counted, starts=2, steps=3)
        return len(seen)

    traces(PROBLEMS[:1] * 2)
    assert 0 < traces(PROBLEMS[:1] * 6) == traces(PROBLEMS[:1] * 2)
