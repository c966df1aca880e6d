import functools
import json
import shlex
import shutil
import signal
import time

import networkx as nx
import numpy as np
import optax
import pytest

import jaxqaoa as jq
from jaxqaoa._results.folder import Folder
from tests.dense import Dense
from tests.helpers import ROOT, assert_close
from tests.processes import finish, start
from tests.stored.runs import RUNS

PROBLEM = jq.maxcut(nx.petersen_graph())
GRID = {"gamma": np.linspace(0, 1, 4), "beta": np.linspace(0, 3, 5)}
STORED = ROOT / "tests" / "stored" / "version_1"
TRAIN = shlex.split("train graph:cycle,n=200,weights=normal --ansatz xqaoa --starts 4 --steps 3000 --json")
SWEEP = shlex.split("sweep graph:petersen --ansatz grover --depth 2 --gamma 0:1:300 --beta 0:3:300 --json")
SMALL_PIECES = "from jaxqaoa._landscape import pieces; pieces._MOST_POINTS = 3000\n"
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))"
# However fast the machine, the signal then arrives in the middle of the run.
SLOWED = """
import signal, time
from jaxqaoa._results.folder import Folder
save = Folder.checkpoint
Folder.checkpoint = lambda self, collect, now=False: (save(self, collect, now=True), time.sleep(0.4))
signal.signal(signal.SIGINT, signal.default_int_handler)
"""


@pytest.fixture(scope="module")
def qaoa():
    return jq.compile(PROBLEM, jq.GroverMixer(2))


def assert_same(result, other):
    assert result.arrays.keys() == other.arrays.keys()
    assert result.expectation == other.expectation
    for name, array in result.arrays.items():
        assert np.array_equal(array, other.arrays[name]), name


def test_results_load_back_whole(qaoa, tmp_path):
    for name, result in {
        "a": jq.train(qaoa, starts=2, out=tmp_path / "a"),
        "b": jq.sweep(qaoa, **GRID, out=tmp_path / "b"),
    }.items():
        result.save(tmp_path / f"copy of {name}")
        for folder in (name, f"copy of {name}"):
            assert_same(jq.load(tmp_path / folder), result)
            assert str(jq.load(tmp_path / folder)) == str(result)
    record = json.loads((tmp_path / "a" / "result.json").read_text())
    assert (record["format_version"], record["problem"]["fingerprint"]) == (1, PROBLEM.fingerprint)
    assert {"settings", "versions", "device"} <= record.keys()
    assert sorted(path.name for path in (tmp_path / "b").iterdir()) == [
        "landscape.png",
        "result.json",
        "values.npy",
        "x.npy",
        "y.npy",
    ]


def test_nothing_is_overwritten_unasked(qaoa, tmp_path):
    np.save(tmp_path / "values.npy", [1, 2, 3])
    with pytest.raises(jq.ResultExistsError, match=r"values\.npy"):
        jq.sweep(qaoa, **GRID, out=tmp_path, resume=True)
    assert np.load(tmp_path / "values.npy").tolist() == [1, 2, 3]
    first = jq.sweep(qaoa, **GRID, out=tmp_path, overwrite=True)
    with pytest.raises(jq.ResultExistsError, match="resume"):
        jq.train(qaoa, out=tmp_path)
    assert_same(jq.sweep(qaoa, **GRID, out=tmp_path, resume=True), first)


def test_a_refused_run_leaves_the_folder_free(qaoa, tmp_path):
    with pytest.raises(jq.TooLargeError, match="disk"):
        jq.sweep(qaoa, gamma=np.zeros(10**7), beta=np.zeros(10**7), out=tmp_path)
    assert not list(tmp_path.iterdir())


def test_the_old_result_stays_until_its_replacement_is_whole(qaoa, tmp_path, monkeypatch):
    old, save = jq.sweep(qaoa, **GRID, out=tmp_path), Folder.checkpoint
    with pytest.raises(jq.TooLargeError):
        jq.sweep(qaoa, gamma=np.zeros(10**7), beta=np.zeros(10**7), out=tmp_path, overwrite=True)

    def save_and_stop(*arguments, **keywords):
        save(*arguments, **keywords)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "checkpoint", save_and_stop)
        jq.train(qaoa, starts=2, out=tmp_path, overwrite=True)
    assert_same(jq.load(tmp_path), old)
    assert_same(jq.train(qaoa, starts=2, out=tmp_path, overwrite=True), jq.load(tmp_path))
    assert not (tmp_path / "values.npy").exists()


def test_two_runs_cannot_share_a_folder(qaoa, tmp_path):
    with (
        Folder(tmp_path, resume=False, overwrite=False).claimed(jq.load(STORED / "sweep").record),
        pytest.raises(jq.ResultExistsError, match="another run"),
    ):
        jq.sweep(qaoa, **GRID, out=tmp_path, overwrite=True)


def test_resuming_something_else_is_refused(qaoa, tmp_path):
    settings = {"optimizer": optax.adam(0.1), "starts": 2, "steps": 5, "out": tmp_path, "resume": True}
    first = jq.train(qaoa, **settings)
    assert_same(jq.train(qaoa, **settings | {"optimizer": optax.adam(0.1)}), first)
    for change in ({"optimizer": optax.adam(0.11)}, {"seed": 1}, {"steps": 6}, {"objective": "cvar:0.5"}):
        with pytest.raises(ValueError, match=r"cannot resume .* its (optimizer|seed|steps|objective)"):
            jq.train(qaoa, **settings | change)
    with pytest.raises(ValueError, match="its problem"):
        jq.train(jq.compile(jq.labs(4), qaoa.ansatz), **settings)


def test_version_1_results_open():
    trained, swept = jq.load(STORED / "train"), jq.load(STORED / "sweep")
    dense = Dense(PROBLEM, jq.GroverMixer(2))
    assert trained.record["problem"]["fingerprint"] == PROBLEM.fingerprint
    assert_close(
        [trained.expectation, swept.values.max()], [dense.expectation(x.angles) for x in (trained, swept)]
    )
    assert trained.history.shape[1] == len(trained.statuses) == 2


def test_version_1_checkpoints_resume(qaoa, tmp_path):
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
@pytest.mark.quick(0)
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
@pytest.mark.quick(1)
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


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("result.json", b'{"format": "jaxqaoa-result", "format_version": 2}', "newer"),
        ("result.json", b"{", "damaged"),
        ("x.npy", b"\x80\x04N.", "damaged"),
    ],
)
def test_damaged_and_future_results_are_refused(tmp_path, file, content, words):
    shutil.copytree(STORED / "sweep", tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_bytes(content)
    with pytest.raises(jq.FormatError, match=words):
        jq.load(tmp_path)


def progress_in(folder):
    try:
        with np.load(folder / "checkpoint.npz") as saved:
            return len(saved["history"]) if "history" in saved else int(saved["done"])
    except (OSError, KeyError):
        return 0


def stopped_midway(process, folder, how):
    before, deadline = progress_in(folder), time.monotonic() + 200
    while progress_in(folder) <= before:
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.01)
    process.send_signal(how)
    return process.communicate(timeout=60)[1]


@pytest.mark.long
@pytest.mark.parametrize("command", [TRAIN, SWEEP], ids=["train", "sweep"])
def test_a_run_survives_a_full_disk_a_kill_and_ctrl_c(tmp_path, command):
    def run(*options, prelude=""):
        return start(
            *command, *options, prelude=SMALL_PIECES + prelude, JAXQAOA_CACHE_DIR=str(tmp_path / "cache")
        )

    folder = tmp_path / "broken"
    resume = functools.partial(run, "--out", folder, "--resume")
    finish(run("--out", tmp_path / "unbroken"))

    full = resume(prelude=FULL_DISK)
    errors = full.communicate(timeout=200)[1]
    assert full.returncode == 1 and "--resume" in errors and "Traceback" not in errors
    stopped_midway(resume(prelude=SLOWED), folder, signal.SIGKILL)
    interrupted = resume(prelude=SLOWED)
    assert "Interrupted" in stopped_midway(interrupted, folder, signal.SIGINT)
    assert interrupted.returncode == 130
    with pytest.raises(jq.FormatError, match="unfinished"):
        jq.load(folder)

    finish(resume())
    assert_same(jq.load(folder), jq.load(tmp_path / "unbroken"))
