"""A refusal is reported as one, a lack of memory says what to lower, and a bug stays a bug."""

import ast
import resource
import sys
from types import SimpleNamespace
from unittest import mock

import jax
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._numerics import memory
from jaxqaoa._runtime import programs
from jaxqaoa._training.run import Training
from tests.commands import run
from tests.helpers import ROOT, assert_close
from tests.processes import finish, start

RINGS = [jq.maxcut(nx.cycle_graph(n)) for n in (7, 8)]


def test_no_refusal_is_a_plain_value_error_or_type_error():
    plain = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "jaxqaoa").rglob("*.py")
        if "Error(" in (text := path.read_text(encoding="utf-8"))
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) in ("ValueError", "TypeError")
    ]
    assert not plain


@pytest.mark.parametrize("kind", [ValueError, TypeError])
@pytest.mark.parametrize(
    ("broken", "line"),
    [
        ("jaxqaoa._formats.read._parse", f"info {ROOT / 'tests/formats/models'}"),
        ("jaxqaoa._evaluation.source.choose", "info graph:cycle,n=7 graph:cycle,n=8"),
        ("jaxqaoa._evaluation.source.choose", "train graph:cycle,n=7 graph:cycle,n=8"),
        ("jaxqaoa._training.scan.find_peaks", "train graph:cycle,n=7 graph:cycle,n=8"),
        ("jaxqaoa._training.scan.find_peaks", "train graph:cycle,n=7"),
    ],
    ids=["reading", "info", "planning", "ensemble", "one problem"],
)
def test_a_bug_is_not_reported_as_bad_input(kind, broken, line):
    with mock.patch(broken, side_effect=kind("a bug")), pytest.raises(kind, match=r"^a bug$"):
        run(line)


@pytest.mark.parametrize(
    "text",
    [
        '{"gamma": [[1], [1, 2]], "beta": [1]}',
        '{"gamma": "a", "beta": {}}',
        '{"ansatz": {"name": "ProductMixer", "depth": 1, "odd": 2}, "problem": {}, "angles": {}}',
        '{"ansatz": {"name": "ProductMixer", "depth": 1}, "problem": {}, "angles": {"gamma": ["a"]}}',
    ],
)
def test_a_damaged_file_of_angles_is_bad_input(tmp_path, text):
    (tmp_path / "angles.json").write_text(text)
    line = "evaluate graph:cycle,n=7 graph:cycle,n=8 --angles"
    assert "must hold angles by name" in run(line, tmp_path / "angles.json", status=2).stderr


def test_a_bug_in_a_users_objective_stops_an_ensemble():
    def objective(qaoa, angles):
        return qaoa.expectation(angles) / int("8" if len(qaoa.problem.variables) == 8 else "seven")

    with pytest.raises(ValueError, match="seven"):
        jq.train(jq.compile_all(RINGS, jq.ProductMixer()), objective=objective)


def allocate_too_much(*_, **__):
    """XLA's own error, whatever this version's type and words for it are."""
    jax.block_until_ready(jax.numpy.zeros(2**46))


def test_a_lack_of_memory_is_a_short_error_that_says_what_to_lower(monkeypatch):
    qaoa, angles = jq.compile(RINGS[1], jq.ProductMixer()), {"gamma": 0.1, "beta": 0.2}
    monkeypatch.setattr(programs, "call", allocate_too_much)
    calls = [qaoa.expectation, qaoa.value_and_grad, qaoa.state, qaoa.variance, lambda x: qaoa.sample(x, 1)]
    for call in [*calls, lambda _: jq.train(qaoa), lambda x: jq.sweep(qaoa, **x)]:
        with pytest.raises(jq.TooLargeError, match=r"out of memory.*Lower memory_limit") as caught:
            call(angles)
        assert caught.value.__context__ is None
        assert not any("_runtime" in str(entry.path) for entry in caught.traceback)
    assert run("train graph:cycle,n=8", status=1).stderr.count("\n") == 1


def test_a_run_that_ran_out_of_memory_resumes_under_a_lower_limit(tmp_path):
    def train(limit, **out):
        qaoa = jq.compile(RINGS[1], jq.ProductMixer(2), method="statevector", memory_limit=limit)
        return jq.train(qaoa, starts=2, **out)

    with mock.patch.object(Training, "result_of", allocate_too_much), pytest.raises(jq.TooLargeError):
        train(None, out=tmp_path)
    with np.load(tmp_path / "checkpoint.npz") as saved:
        assert len(saved["history"]) > 5
    assert_close(train("1GB", out=tmp_path, resume=True).history, train(None).history)


ULIMIT = "import resource; resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9,) * 2)"


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_under_ulimit_a_state_is_refused_or_fails_in_one_line():
    line = ["graph:regular,degree=3,n=28,weights=normal", "--method", "statevector"]
    forced = start("evaluate", *line, "--gamma", 1, "--beta", 1, "--memory-limit", "100GB", prelude=ULIMIT)
    assert " MB" in finish(start("info", *line, "--json", prelude=ULIMIT))["refusal"].split("memory_limit")[1]
    errors = forced.communicate(timeout=200)[1]
    assert forced.returncode == 1 and errors.splitlines()[-1].startswith("Error: out of memory")
    assert "Traceback" not in errors


@pytest.mark.parametrize("kind", [resource.RLIMIT_AS, resource.RLIMIT_DATA])
def test_the_default_limit_follows_ulimit(monkeypatch, kind):
    monkeypatch.setattr(
        resource, "getrlimit", lambda x: (10**9 if x == kind else resource.RLIM_INFINITY,) * 2
    )
    assert 0 < memory.host_memory() < 10**9


def test_a_gpu_that_reports_no_memory_is_not_given_the_hosts(monkeypatch):
    monkeypatch.setattr(memory, "platform", lambda: "gpu")
    monkeypatch.setattr(memory, "devices", lambda: [SimpleNamespace(memory_stats=lambda: None)])
    monkeypatch.setattr(memory, "host_memory", lambda: 10**12)
    with pytest.warns(UserWarning, match="pass memory_limit"):
        assert memory.parse_limit(None) == 2 * 10**9
    assert memory.parse_limit("40GB") == 40 * 10**9
