"""The examples in docstrings, in the README and in docs/ run as they stand."""

import builtins
import doctest
import inspect
import re
import runpy
import typing
from pathlib import Path

import jax
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.helpers import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def run_examples(text, name, /, **names):
    examples = doctest.DocTestParser().get_doctest(
        text, {"jq": jq, "nx": nx, "np": np, "Path": Path} | names, name, name, 0
    )
    assert doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(examples).failed == 0


def members_of(name):
    """The public object, and its public methods and properties that the package defines."""
    yield name, (thing := getattr(jq, name))
    for base in thing.__mro__ if inspect.isclass(thing) else ():
        for own, member in vars(base).items() if base.__module__.startswith("jaxqaoa") else ():
            function = getattr(member, "fget", None) or getattr(member, "func", None)
            function = function or getattr(member, "__func__", member)
            if inspect.isfunction(function) and not own.startswith(("_", "tree_")):
                yield f"{name}.{own}", function


@pytest.mark.parametrize("name", jq.__all__)
def test_help_explains_every_argument_and_result_in_public_types(name):
    foreign = {"Array", "ArrayLike", "Axes", "Figure", "Graph", "Path", "PathLike", "GradientTransformation"}
    foreign |= {
        "MultiSteps",
        "BitArray",
        "QuantumCircuit",
        "SparsePauliOp",
        "BQM",
        "BinaryPolynomial",
        "QuadraticModel",
        "ConstrainedQuadraticModel",
    }
    known = {*jq.__all__, *dir(builtins), *typing.__all__, *foreign}
    for title, member in members_of(name):
        assert (text := member.__doc__), title
        if inspect.isclass(member) and issubclass(member, Exception):
            continue
        signature = inspect.signature(member)
        notes = [x.annotation for x in signature.parameters.values()] + [signature.return_annotation]
        types = " ".join(getattr(x, "__forward_arg__", str(x)) for x in notes if x is not signature.empty)
        assert set(re.findall(r"\b[A-Z]\w+", types)) <= known and "._" not in types, title
        # Only the package makes these.
        if inspect.isclass(member) and issubclass(member, jq.Result | jq.Evaluator | jq.Ensemble | jq.Score):
            continue
        for argument in signature.parameters.keys() - {"self", "cls"}:
            assert re.search(rf"^ +\**{argument}: \S", text, re.MULTILINE), (title, argument)
        is_property = "." in title and not callable(getattr(getattr(jq, name), title.split(".")[1]))
        if not (inspect.isclass(member) or is_property or signature.return_annotation == "None"):
            assert "Returns:" in text, title


@pytest.mark.parametrize("name", jq.__all__)
def test_public_names_have_examples_that_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The example of `cache_programs` must not leave the other tests a cache.
    if name == "cache_programs":
        monkeypatch.setattr(jax.config, "update", lambda *_: None)
        monkeypatch.setattr("warnings.showwarning", print)
    assert (
        f":: jaxqaoa.{name}\n" in (ROOT / "docs" / "api.md").read_text()
        and ">>>" in getattr(jq, name).__doc__
    )
    run_examples(getattr(jq, name).__doc__, name)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
@pytest.mark.first_case_is_quick
def test_pages(page, tmp_path, monkeypatch, request):
    if page.parent.name == "tutorials":
        request.getfixturevalue("optimised")
    monkeypatch.chdir(tmp_path)
    text, names = page.read_text(), {}
    for code in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(code, names)
    run_examples("\n".join(re.findall(r"```pycon\n(.*?)```", text, re.DOTALL)), page.name, **names)
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists()
        if page.parent.name == "tutorials" and target.endswith(".png"):
            assert (tmp_path / target).read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
def test_a_distant_cycle_moves_an_edge_only_under_the_grover_mixer():
    shifts = runpy.run_path(str(ROOT / "docs" / "distant_cycle.py"))["shifts"]
    assert abs(shifts["product"]) < 1e-12 < 1e-3 < abs(shifts["Grover"])
