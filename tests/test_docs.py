"""The examples in docstrings, in the README and in docs/ run as they stand."""

import doctest
import re
import runpy

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def run_examples(text, name, **names):
    examples = doctest.DocTestParser().get_doctest(
        text, {"jq": jq, "nx": nx, "np": np} | names, name, name, 0
    )
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples).failed == 0


@pytest.mark.parametrize("name", jq.__all__)
def test_public_names_are_documented_and_their_examples_run(name):
    assert any(re.search(rf"\b{name}\b", page.read_text()) for page in PAGES)
    run_examples(getattr(jq, name).__doc__, name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.quick(0)
def test_pages(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, names)
    run_examples("\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL)), page.name, **names)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()


@pytest.mark.long
def test_a_distant_cycle_moves_an_edge_only_under_the_grover_mixer():
    shifts = runpy.run_path(str(ROOT / "docs" / "distant_cycle.py"))["shifts"]
    assert abs(shifts["product"]) < 1e-12 < 1e-3 < abs(shifts["Grover"])
