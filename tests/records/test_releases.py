"""What each release stored still opens, and its unfinished runs resume."""

import json
import shutil

import numpy as np
import optax
import pytest

import jaxqaoa as jq
from tests.commands import report
from tests.dense import Dense
from tests.helpers import ROOT, assert_close
from tests.results.test_results import GRID, PROBLEM, STORED
from tests.stored import runs_4c4fbb1
from tests.stored.runs import RUNS

THIRD = ROOT / "tests" / "stored" / "release_4c4fbb1"


def test_version_1_results_open():
    trained, swept = jq.load(STORED / "train"), jq.load(STORED / "sweep")
    dense = Dense(PROBLEM, jq.GroverMixer(2))
    assert trained.record["problem"]["fingerprint"] == PROBLEM.fingerprint
    assert_close(
        [trained.expectation, swept.values.max()], [dense.expectation(x.angles) for x in (trained, swept)]
    )
    assert trained.history.shape[1] == len(trained.statuses) == 2


def test_version_1_checkpoints_resume(tmp_path):
    qaoa = jq.compile(PROBLEM, jq.GroverMixer(2))
    shutil.copytree(STORED, tmp_path, dirs_exist_ok=True)
    trained = jq.train(qaoa, starts=2, out=tmp_path / "unfinished_train", resume=True)
    assert_close(trained.history[:5], jq.load(STORED / "train").history[:5])
    assert_close(trained.expectation, jq.load(STORED / "train").expectation)
    swept = jq.sweep(qaoa, **GRID, out=tmp_path / "unfinished_sweep", resume=True)
    assert_close(swept.values, jq.load(STORED / "sweep").values)


@pytest.mark.parametrize(
    ("name", "ansatz", "settings", "optimum"),
    [
        ("scan", jq.ProductMixer(), {}, 15 * (0.5 + 3**-1.5)),
        ("xqaoa", jq.XQAOA(), {"starts": 2}, 12),
        ("defaults", jq.ProductMixer(3), {}, 11.6),
    ],
    ids=range(3),
)
@pytest.mark.first_case_is_quick
def test_version_1_checkpoints_resume_under_the_defaults_of_their_day(
    tmp_path, name, ansatz, settings, optimum
):
    shutil.copytree(STORED / f"unfinished_{name}", tmp_path, dirs_exist_ok=True)
    with np.load(tmp_path / "checkpoint.npz") as saved:
        history = saved["history"]
    result = jq.train(jq.compile(PROBLEM, ansatz), **settings, out=tmp_path, resume=True)
    # A checkpoint holds losses, which fall as the cut rises.
    assert_close(np.corrcoef(result.history[0], history[0])[0, 1], -1)
    assert_close(result.expectation, Dense(PROBLEM, ansatz).expectation(result.angles))
    assert result.expectation > optimum - 1e-6


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.first_case_is_quick
def test_runs_of_the_second_release_open_and_resume_to_the_same_end(tmp_path, name):
    release = STORED.parent / "release_62cbd64"
    shutil.copytree(release / f"unfinished_{name}", tmp_path, dirs_exist_ok=True)
    resumed, finished = RUNS[name](out=tmp_path, resume=True), jq.load(release / name)
    assert_close(resumed.expectation, finished.expectation, 1e-7)
    if name == "sweep":
        assert resumed.best_index == finished.best_index
        assert_close(resumed.values, finished.values)
    elif name != "ensemble":
        assert_close(resumed.history[:12], finished.history[:12], 1e-7)


@pytest.mark.parametrize("name", runs_4c4fbb1.RUNS)
@pytest.mark.first_case_is_quick
def test_runs_of_the_third_release_open_and_resume_to_the_same_end(tmp_path, name):
    shutil.copytree(THIRD / f"unfinished_{name}", tmp_path, dirs_exist_ok=True)
    resumed, finished = runs_4c4fbb1.RUNS[name](out=tmp_path, resume=True), jq.load(THIRD / name)
    assert_close(resumed.expectation, finished.expectation, 1e-7)
    assert type(resumed) is type(finished) and str(finished)
    if "history" in finished.arrays:
        assert_close(resumed.history[:12], finished.history[:12], 1e-7)
        assert finished.record["settings"]["optimizer"].startswith(resumed.record["settings"]["optimizer"])


@pytest.mark.parametrize("name", runs_4c4fbb1.COMMANDS)
def test_commands_of_the_third_release_resume(tmp_path, name):
    shutil.copytree(THIRD / name, tmp_path, dirs_exist_ok=True)
    report(runs_4c4fbb1.COMMANDS[name], "--out", tmp_path, "--resume")
    before, now = (jq.load(x).record for x in (THIRD / name, tmp_path))
    assert before.keys() <= now.keys() and before.get("shots") == now.get("shots")
    assert [before.get(key) for key in ("expectation", "cost")] == pytest.approx(
        [now.get(key) for key in ("expectation", "cost")]
    )


@pytest.mark.parametrize("name", runs_4c4fbb1.PROBLEMS)
def test_problem_files_of_the_third_release_open_whole(name):
    found, expected = jq.read(THIRD / f"{name}.json"), runs_4c4fbb1.PROBLEMS[name]()
    bits = np.arange(len(expected.variables)) % 3 == 0
    assert found == expected and found.decode(bits) == expected.decode(bits)
    assert f"version_{json.loads((THIRD / f'{name}.json').read_text())['format_version']}" in name


@pytest.mark.parametrize(("last_digit", "resumes"), [("7", True), ("7e1", False)])
def test_a_printed_signature_may_round_the_other_way(tmp_path, last_digit, resumes):
    shutil.copytree(THIRD / "adam", tmp_path, dirs_exist_ok=True)
    text = (tmp_path / "result.json").read_text()
    assert "1.05 2.0076" in text
    (tmp_path / "result.json").write_text(text.replace("1.05 2.0076", f"1.05 2.007{last_digit}"))
    if resumes:
        assert runs_4c4fbb1.RUNS["adam"](out=tmp_path, resume=True).expectation == pytest.approx(8 * 5 / 6)
    else:
        with pytest.raises(ValueError, match="its optimizer"):
            runs_4c4fbb1.RUNS["adam"](out=tmp_path, resume=True)


@pytest.mark.long
def test_a_released_run_refuses_another_optimiser_or_objective(tmp_path):
    shutil.copytree(THIRD, tmp_path, dirs_exist_ok=True)
    qaoa = jq.compile(runs_4c4fbb1.RING, jq.ProductMixer())
    settings = {"initial": runs_4c4fbb1.NEAR_ZERO, "resume": True}
    with pytest.raises(ValueError, match="its objective"):
        jq.train(qaoa, objective=qaoa.expectation, out=tmp_path / "unfinished_own_objective", **settings)
    with pytest.raises(ValueError, match="its optimizer"):
        jq.train(
            runs_4c4fbb1.rings(), optimizer=optax.adam(0.06), steps=10, out=tmp_path / "ensemble", **settings
        )
