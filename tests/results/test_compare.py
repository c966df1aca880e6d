"""`compare` in Python."""

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from tests.commands import report
from tests.helpers import assert_close, weighted
from tests.objectives.test_objectives import drawn

PROBLEMS = [jq.maxcut(weighted(nx.cycle_graph(5), seed)) for seed in (0, 1, 2)]


@pytest.mark.long
def test_depth_studies_are_curves_with_their_spread(tmp_path):
    mixers = {"product $x$": jq.ProductMixer(), "_Grover": jq.GroverMixer()}
    studies = {
        name: jq.train_depths(jq.compile_all(PROBLEMS, x), [1, 2], starts=2) for name, x in mixers.items()
    }
    single = jq.train(jq.compile(PROBLEMS[0], jq.ProductMixer()))
    jq.compare(studies, title="rings").save(tmp_path)
    both = jq.load(tmp_path)
    assert [(row["name"], row["depth"]) for row in both.table()] == [
        (name, p) for name in mixers for p in (1, 2)
    ]
    ax, text = drawn(both)
    for line, band, study in zip(ax.lines, ax.collections[1::2], studies.values(), strict=True):
        assert_close(line.get_xydata(), np.transpose([[1, 2], study.ratios.mean(axis=1)]))
        heights = band.get_paths()[0].vertices[:, 1]
        assert_close([heights.min(), heights.max()], [study.ratios.min(), study.ratios.max()])
    assert all(words in text for words in (*mixers, "rings", "3 problems", "depth"))
    assert (tmp_path / "comparison.pdf").read_bytes().startswith(b"%PDF")
    # It has no ratio, so all curves are of <C>.
    assert_close(
        drawn(jq.compare(studies | {"one": single}))[0].lines[2].get_xydata(), [[1, single.expectation]]
    )


def test_it_does_what_the_command_does_and_names_objectives_that_differ(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    qaoa = jq.compile(PROBLEMS[0], jq.ProductMixer())
    results = {name: jq.train(qaoa, objective=x, out=name) for name, x in (("a", None), ("b", "cvar:0.2"))}
    both = jq.compare(results)
    assert (
        both.table() == jq.compare({"a": "a", "b": tmp_path / "b"}).table() == report("compare a b")["table"]
    )
    assert [row["expectation"] for row in both.table()] == [x.expectation for x in results.values()]
    assert "b, for cvar:0.2" in drawn(both)[1] and f"cvar:0.2 {results['b'].objective:.10g}" in str(both)


@pytest.mark.parametrize(("given", "message"), [({}, "at least one"), ([], "a dict"), ({"a": 1}, "a result")])
def test_anything_but_named_results_is_refused(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        jq.compare(given)
