"""Where exact gradients are costly, a cheap model leads the default training."""

from unittest.mock import Mock

import jax
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._training import guide
from jaxqaoa._training.run import Training
from tests.dense import Dense
from tests.helpers import assert_close, weighted

pytestmark = pytest.mark.long


@pytest.fixture(autouse=True)
def small_problems_count_as_costly(monkeypatch):
    monkeypatch.setattr(guide, "COSTLY_WORK", 0)
    monkeypatch.setattr(guide, "_LARGEST_SHARE", np.inf)


def compiled(graph, **options):
    return jq.compile(jq.maxcut(weighted(graph)), jq.ProductMixer(2, **options), method="statevector")


@pytest.mark.parametrize("schedule", [None, jq.LinearRamp()])
def test_a_led_training_ends_on_an_exact_optimum_in_a_few_steps(schedule):
    qaoa = compiled(nx.random_regular_graph(3, 12, seed=0), schedule=schedule)
    result = jq.train(qaoa)
    assert result.record["settings"]["optimizer"] == "guided bfgs" and len(result.history) < 10
    layers = qaoa.ansatz.layer_angles(result.angles)
    assert result.exact
    assert_close(result.expectation, Dense(qaoa.problem, jq.ProductMixer(2)).expectation(layers))
    slopes = np.concatenate(jax.tree.leaves(qaoa.value_and_grad(result)[1]))
    assert np.abs(slopes).max() < 1e-3 * (result.expectation - qaoa.problem.offset)


def test_belief_propagation_leads_in_float32_too(monkeypatch):
    monkeypatch.setattr(guide, "_SHARE", np.inf)
    graph = nx.random_regular_graph(3, 12, seed=0)
    with jax.enable_x64(False):
        result = jq.train(compiled(graph))
    assert result.record["settings"]["optimizer"] == "guided bfgs"
    assert result.expectation == pytest.approx(jq.train(compiled(graph), starts=4).expectation, rel=1e-3)


def test_a_bad_model_changes_nothing(monkeypatch):
    qaoa = jq.compile(jq.maxcut(nx.complete_graph(10)), jq.ProductMixer(2), method="statevector")
    leads, lead = [], guide.lead
    monkeypatch.setattr(guide, "lead", lambda *arguments: leads.append(lead(*arguments)) or leads[-1])
    result = jq.train(qaoa)
    monkeypatch.setattr(guide, "applies", lambda *_: False)
    assert leads == [None]
    assert_close(result.history, jq.train(qaoa).history, 0)


def test_starts_and_initial_angles_are_followed_without_a_model():
    qaoa = compiled(nx.random_regular_graph(3, 12, seed=0))
    for options in ({"starts": 2}, {"initial": {"gamma": [0.1, 0.2], "beta": [0.2, 0.1]}}):
        assert jq.train(qaoa, steps=2, **options).record["settings"]["optimizer"] != "guided bfgs"


def test_a_led_training_resumes(monkeypatch, tmp_path):
    qaoa = compiled(nx.random_regular_graph(3, 12, seed=0))
    whole = jq.train(qaoa)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Training, "result_of", Mock(side_effect=KeyboardInterrupt))
        jq.train(qaoa, out=tmp_path)
    assert_close(jq.train(qaoa, out=tmp_path, resume=True).history, whole.history, 0)
