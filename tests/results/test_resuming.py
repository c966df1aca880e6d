"""A run resumes only the run that it is, whatever rounding does."""

import json

import networkx as nx
import numpy as np
import optax
import pytest

import jaxqaoa as jq
from jaxqaoa._records.migrations import parse_record
from jaxqaoa._results.resuming import Wanted
from tests.commands import report, run
from tests.helpers import assert_close, weighted
from tests.interrupting import interrupted

RING = jq.maxcut(nx.cycle_graph(8))
START = {"gamma": [0.2, 0.4], "beta": [0.4, 0.2]}


@pytest.fixture(scope="module")
def qaoa():
    return jq.compile(RING, jq.ProductMixer(2), method="statevector")


def test_resuming_something_else_is_refused(qaoa, tmp_path):
    settings = {"optimizer": optax.adam(0.1), "starts": 2, "steps": 5, "out": tmp_path, "resume": True}
    first = jq.train(qaoa, **settings)
    assert jq.train(qaoa, **settings | {"optimizer": optax.adam(0.1)}).record == first.record
    assert jq.train(qaoa, **settings | {"steps": None}).record == first.record
    for change in ({"optimizer": optax.adam(0.11)}, {"seed": 1}, {"steps": 6}, {"objective": "cvar:0.5"}):
        with pytest.raises(ValueError, match=r"cannot resume .* its (optimizer|seed|steps|objective)"):
            jq.train(qaoa, **settings | change)
    with pytest.raises(ValueError, match="its problem"):
        jq.train(jq.compile(jq.labs(4), qaoa.ansatz), **settings)


def record(**settings):
    stored = {"format": "jaxqaoa-result", "format_version": 1, "kind": "train", "problem": {}}
    return parse_record("a record", json.dumps(stored | {"settings": {"precision": "float64"} | settings}))


@pytest.mark.parametrize(
    ("one", "other", "agree"),
    [
        ({}, {"added": 2}, False),
        ({}, {"added": 0}, False),
        ({}, {"added": None}, True),
        ({"ansatz": {}}, {"ansatz": {"threshold": 1.0}}, False),
        ({"method": "belief-propagation"}, {"method": "belief-propagation", "bond_dimension": 8}, True),
        ({"angles": [0.1 + 0.2]}, {"angles": [0.3]}, True),
        ({"angles": [0.3]}, {"angles": [0.3, 0.3]}, False),
        ({"threshold": 1e9}, {"threshold": 1e9 + 1}, False),
        ({"seed": 2**60}, {"seed": 2**60 + 1}, False),
        # These print differently with five digits, and the next two alike.
        ({"optimizer_probe": [1.00004999999999]}, {"optimizer_probe": [1.00005000000001]}, True),
        ({"optimizer_probe": [1.00001]}, {"optimizer_probe": [1.00002]}, False),
    ],
)
def test_settings_are_compared_in_both_directions_and_as_numbers(one, other, agree):
    for stored, current in ((one, other), (other, one)):
        assert (Wanted(record(**current)).difference(record(**stored)) is None) == agree


def by_angle(beta_rate):
    return optax.partition({"a": optax.sgd(0.1), "b": optax.sgd(beta_rate)}, {"gamma": "a", "beta": "b"})


@pytest.mark.long
@pytest.mark.parametrize(
    ("one", "other"),
    [
        (optax.adam(0.1), optax.adam(0.100001)),
        (optax.sgd(np.array([0.1, 0.2])), optax.sgd(np.array([0.2, 0.1]))),
        (by_angle(0.1), by_angle(0.2)),
    ],
    ids=["sixth digit", "swapped layers", "beta alone"],
)
def test_optimisers_that_differ_a_little_are_told_apart(qaoa, tmp_path, one, other):
    settings = {"initial": START, "steps": 2, "out": tmp_path, "resume": True}
    jq.train(qaoa, optimizer=one, **settings)
    with pytest.raises(ValueError, match="its optimizer"):
        jq.train(qaoa, optimizer=other, **settings)


def test_objectives_and_initial_angles_are_compared_with_a_tolerance(qaoa, tmp_path):
    def train(factor=1.0, nudge=0.0):
        initial = START | {"gamma": np.add(START["gamma"], [0, nudge])}
        settings = {"initial": initial, "steps": 0, "out": tmp_path, "resume": True}
        return jq.train(qaoa, objective=lambda x: 1e9 + factor * x["gamma"][1], **settings)

    assert train().record == train(nudge=1e-16).record
    with pytest.raises(ValueError, match="its objective"):
        train(factor=2.0)
    with pytest.raises(ValueError, match="its initial"):
        train(nudge=1e-9)


def test_a_command_is_refused_for_an_option_that_only_one_run_has(tmp_path):
    line = f"recursive graph:cycle,n=6 --out {tmp_path} --resume"
    run(f"{line} --method belief-propagation")
    run(f"{line} --method belief-propagation --bond-dimension 8")
    refusal = run(f"{line} --method belief-propagation --bond-dimension 2", status=2)
    assert "its bond_dimension is 8, and this run's is 2" in refusal.stderr
    assert "cannot resume" in run(line, status=2).stderr


def test_a_taken_folder_is_refused_before_the_work(tmp_path, monkeypatch):
    (tmp_path / "result.json").write_text("{}")
    monkeypatch.setattr(jq, "recursive", lambda *_, **__: pytest.fail("the work began"))
    assert "already holds" in run(f"recursive graph:cycle,n=6 --out {tmp_path}", status=2).stderr


def test_a_resumed_command_stores_what_it_prints(tmp_path):
    def stored(name):
        return json.loads((tmp_path / name / "result.json").read_text())

    line = f"evaluate graph:cycle,n=8 --gamma 0.3 --beta 0.2 --out {tmp_path}/point --resume"
    run(line)
    for options in ("--shots 30", "--shots 30 --seed 1", "--shots 50"):
        shots = report(f"{line} {options}")["shots"]
        assert stored("point")["shots"] == shots
    run(line)
    assert stored("point")["shots"] == shots

    line = f"recursive graph:cycle,n=6 --out {tmp_path}/recursive --resume"
    run(line)
    run(f"{line} --optimum 12")
    assert stored("recursive")["solution"]["ratio"] == 0.5


@pytest.mark.long
@pytest.mark.parametrize("count", [2, 6], ids=["apart", "stacked"])
def test_an_ensemble_with_the_defaults_resumes_in_the_middle_of_its_problems(tmp_path, count):
    problems = [jq.maxcut(weighted(nx.cycle_graph(6), seed)) for seed in range(count)]
    ensemble = jq.compile_all(problems, jq.ProductMixer(2), method="statevector")
    with interrupted(3):
        jq.train(ensemble, out=tmp_path)
    assert list(tmp_path.glob("problems/checkpoint-*.npz"))
    for resumed, whole in zip(jq.train(ensemble, out=tmp_path, resume=True), jq.train(ensemble), strict=True):
        assert_close(resumed.history, whole.history, 0)
