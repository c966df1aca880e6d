"""A result says which code made it."""

import re
import shutil
import subprocess

import networkx as nx
import pytest

import jaxqaoa as jq
from jaxqaoa import _commit
from tests.helpers import ROOT


def test_the_citation_has_the_version():
    assert f"\nversion: {jq.__version__}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")


@pytest.mark.skipif(not ((ROOT / ".git").exists() and shutil.which("git")), reason="this is not a clone")
def test_a_result_stores_the_version_and_the_commit(tmp_path):
    head = subprocess.check_output(["git", "rev-parse", "HEAD"], cwd=ROOT, text=True).strip()
    jq.sweep(jq.compile(jq.maxcut(nx.path_graph(2)), jq.ProductMixer()), gamma=0, beta=0, out=tmp_path)
    versions = jq.load(tmp_path).record["versions"]
    assert versions["jaxqaoa"] == jq.__version__ and re.fullmatch(f"{head}(-dirty)?", versions["commit"])


def test_an_installed_copy_reads_its_commit_and_never_takes_that_of_another_repository(tmp_path, monkeypatch):
    (package := tmp_path / "jaxqaoa").mkdir()
    (tmp_path / ".git").symlink_to(ROOT / ".git")
    monkeypatch.setattr(_commit, "_PACKAGE", package)
    assert _commit.commit() is None
    (package / _commit.FILE_NAME).write_text("abc123")
    assert _commit.commit() == "abc123"
