import functools
import json
import shlex
import shutil
import signal
import time

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._records.record import record_of
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.resuming import Wanted
from tests.helpers import ROOT
from tests.processes import finish, start

PROBLEM = jq.maxcut(nx.petersen_graph())
GRID = {"gamma": np.linspace(0, 1, 4), "beta": np.linspace(0, 3, 5)}
STORED = ROOT / "tests" / "stored" / "version_1"
TRAIN = shlex.split("train graph:cycle,n=40,weights=normal --ansatz xqaoa --starts 4 --steps 600 --json")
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
    assert (record["format_version"], record["problem"]["fingerprint"]) == (2, PROBLEM.fingerprint)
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
        Folder(tmp_path, resume=False, overwrite=False).claimed(Wanted(record_of(jq.load(STORED / "sweep")))),
        pytest.raises(jq.ResultExistsError, match="another run"),
    ):
        jq.sweep(qaoa, **GRID, out=tmp_path, overwrite=True)


@pytest.mark.parametrize(
    ("file", "content", "words"),
    [
        ("result.json", b'{"format": "jaxqaoa-result", "format_version": 3}', "newer"),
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
