"""Depth studies, studies as input, resuming after files have changed, and what summaries say."""

import csv
import shutil
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._training.run import Training
from tests.commands import report, run
from tests.dense import Dense
from tests.helpers import assert_close, weighted

PROBLEMS = [jq.maxcut(weighted(nx.gnm_random_graph(6, 9, seed), seed)) for seed in range(3)]
FILES = {"b.txt": "a b\nb c\nc d\nd a\na c\n", "c.txt": "a b\nb c\nc a\nc d\n", "d.txt": "a b\nb c\nc d\n"}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("graphs").mkdir()
    for name, text in FILES.items():
        Path("graphs", name).write_text(text)


@pytest.fixture
def trained(monkeypatch):
    """The title and the depth of each training that ends."""
    seen, finish = [], Training._result

    def watched(self, *arguments):
        seen.append((self.options.title, self.source.circuit.depth))
        return finish(self, *arguments)

    monkeypatch.setattr(Training, "_result", watched)
    return seen


def rows_in(folder):
    with open(Path(folder, "table.csv"), encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    "ansatz",
    [
        jq.ProductMixer(),
        jq.GroverMixer(),
        jq.XQAOA(mixer="y"),
        jq.FreeAxis(),
        jq.ProductMixer(schedule=jq.LinearRamp()),
    ],
    ids=str,
)
@pytest.mark.first_case_is_quick
def test_each_depth_is_right_and_no_worse_than_the_last(ansatz):
    problem = PROBLEMS[0]
    study = jq.train_depths(jq.compile(problem, ansatz), [1, 2, 4], steps=40, out="study")
    for depth, row in zip(study.depths, study.table(), strict=True):
        dense = Dense(problem, type(ansatz)(**{"mixer": "y"} if ansatz.multi_angle else {}, depth=depth))
        assert_close(row["expectation"], dense.expectation(study[depth].layer_angles))
        assert_close(row["expectation_ratio"], row["expectation"] / dense.costs.max())
    assert (np.diff(study.expectations[:, 0]) >= -1e-9).all() and study.ratios[-1] > study.ratios[0]
    assert_close(ansatz.layer_angles(study), study[1].layer_angles)
    assert jq.load("study").table() == study.table() and len(rows_in("study")) == 3
    assert sorted(x.name for x in Path("study").rglob("*.png")) == ["angles.png", "depths.png"]


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.first_case_is_quick
def test_a_depth_study_of_many_problems(shared):
    study = jq.train_depths(jq.compile_all(PROBLEMS, jq.ProductMixer()), range(1, 4), shared=shared)
    assert study.ratios.shape == (3, 3) and (np.diff(study.expectations.mean(axis=1)) > 0).all()
    for row in study.table():
        depth = row["depth"]
        angles = {
            name: np.array([row[f"{name}_{k + 1}"] for k in range(depth)]) for name in ("gamma", "beta")
        }
        assert_close(
            row["expectation"], Dense(PROBLEMS[row["index"]], jq.ProductMixer(depth)).expectation(angles)
        )
        assert angles["gamma"][0] > 0 and np.abs(angles["beta"]).max() <= np.pi / 4
    ax = study.plot().axes[0]
    assert ax.get_ylabel() == "⟨C⟩ / optimum" and ("shared" in ax.get_title()) == shared
    assert_close(ax.lines[0].get_ydata(), study.ratios.mean(axis=1))
    study.save("saved")
    assert jq.load("saved").table() == study.table()


def test_a_depth_study_resumes_goes_deeper_and_is_replaced_whole(trained, monkeypatch):
    qaoa, finish = jq.compile(PROBLEMS[0], jq.ProductMixer()), Training._result

    def stopping(self, *arguments):
        if self.source.circuit.depth == 3:
            raise KeyboardInterrupt
        return finish(self, *arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Training, "_result", stopping)
        jq.train_depths(qaoa, [1, 2, 3], out="study")
    with pytest.raises(jq.FormatError, match="unfinished"):
        jq.load("study")
    jq.train_depths(qaoa, [1, 2, 3], out="study", resume=True)
    resumed = jq.train_depths(qaoa, [1, 2, 3, 4], out="study", resume=True)
    assert [depth for _, depth in trained] == [1, 2, 3, 4]
    assert resumed.table() == jq.train_depths(qaoa, [1, 2, 3, 4]).table()
    for depths, more, words in (([1, 2], {}, "added to"), ([1, 2, 3, 4], {"seed": 1}, "seed")):
        with pytest.raises(ValueError, match=words):
            jq.train_depths(qaoa, depths, out="study", resume=True, **more)
    assert jq.load("study").table() == resumed.table()
    jq.train_depths(qaoa, [1, 2], out="study", overwrite=True)
    assert sorted(x.name for x in Path("study/depths").iterdir()) == ["1", "2"] and len(jq.load("study")) == 2


def test_bad_depths_and_work_too_large_are_refused_before_any_training(trained):
    qaoa = jq.compile(jq.maxcut(nx.complete_graph(60)), jq.ProductMixer())
    for depths in ([], [2, 1], [0, 1], 3, range(1, 10**12)):
        with pytest.raises((ValueError, TypeError), match="depths"):
            jq.train_depths(qaoa, depths)
    with pytest.raises(jq.TooLargeError):
        jq.train_depths(qaoa, [1, 3], out="study")
    assert not trained and not Path("study").exists()
    assert "only train" in run("sweep graphs/b.txt -p 1:3", status=2).stderr
    assert "FIRST:LAST" in run("train graphs/b.txt -p 3:1", status=2).stderr


@pytest.mark.parametrize(("depth", "depths"), [("1", [1]), ("1:2", [1, 2])])
@pytest.mark.first_case_is_quick
def test_resuming_does_only_what_is_missing_and_names_what_changed(trained, depth, depths):
    def resumed(*expected):
        trained.clear()
        text = run(f"train graphs -p {depth} --out study --resume").stdout
        assert sorted(trained) == [(name, p) for name in expected for p in depths]
        assert jq.load("study").table() == report(f"train graphs -p {depth}")["table"]
        return text

    Path("graphs/c.txt").write_text("0.5 ZZ 1 ;\n")
    assert "failed on c.txt" in resumed("b.txt", "d.txt")
    Path("graphs/c.txt").write_text(FILES["c.txt"])
    Path("graphs/a.txt").write_text("a b\na c\na d\n")
    assert "went on with a.txt, c.txt" in resumed("a.txt", "c.txt")
    Path("graphs/b.txt").write_text("a b 2\nb c 1\nc a 1\nc d 3\n")
    Path("graphs/d.txt").unlink()
    text = resumed("b.txt")
    assert "changed since the last run: b.txt" in text and "no longer among the problems: d.txt" in text
    Path("graphs/d.txt").write_text(FILES["d.txt"])
    assert "note" not in resumed()
    for options in ("--problem independent-set", "--ansatz grover", "--seed 1", "--method tree"):
        assert (
            "cannot resume" in run(f"train graphs -p {depth} --out study --resume {options}", status=2).stderr
        )
    Path("graphs/z.txt").write_text("0.5 ZZ 1 ;\n")
    resumed()
    Path("graphs/z.txt").unlink()
    resumed()
    assert len(jq.load("study").table()) == 4 * len(depths)


def test_a_study_gives_each_problem_its_own_angles():
    first = report("train graphs --ansatz grover --out first")["table"]
    shutil.copytree("graphs", "others")
    Path("others/b.txt").rename("others/z.txt")
    Path("others/new.txt").write_text("a b\n")
    for command in ("evaluate others --angles first", "train others --initial first --steps 0"):
        rows = {row["problem"]: row for row in report(command)["table"]}
        assert "no result for new.txt" in rows["new.txt"]["error"]
        for name, row in zip(("z.txt", "c.txt", "d.txt"), first):
            for key in ("expectation", "expectation_ratio", "gamma_1"):
                assert_close(rows[name][key], row[key])
    assert_close(report("evaluate graphs/c.txt --angles first")["expectation"], first[1]["expectation"])
    by_name = report("evaluate graphs --sense min --angles first")["table"]
    assert [row["gamma_1"] for row in by_name] == [row["gamma_1"] for row in first]
    assert "one per problem" in run("train graphs --shared --initial first", status=2).stderr
    assert "GroverMixer, depth 1" in run("evaluate graphs --angles first --out values").stdout
    run("train graphs --ansatz grover --gamma-range -3:0 --out first --overwrite")
    assert "cannot resume" in run("evaluate graphs --angles first --out values --resume", status=2).stderr


@pytest.mark.long
def test_compare_takes_studies_and_averages_over_the_same_problems():
    deep = report("train graphs -p 1:2 --out deep")["table"]
    run("recursive graphs/b.txt graphs/c.txt --cutoff 2 --out recursive")
    run("train graphs --shared --out shared")
    found = report("compare deep recursive shared --out all")
    assert [row["problem"] for row in found["table"]] == [
        "deep, depth 1",
        "deep, depth 2",
        "recursive",
        "shared",
    ]
    assert {row["problems"] for row in found["table"]} == {2} and "1 of shared" in found["notes"][0]
    assert_close(
        found["table"][1]["expectation_ratio"], np.mean([row["expectation_ratio"] for row in deep[3:5]])
    )
    assert (found["table"][2]["ratio"], found["table"][2]["expectation"]) == (1, None)
    assert "means over 2 problems" in str(jq.load("all"))
    assert "cannot resume" in run("compare deep shared --out recursive --resume", status=2).stderr
    for depth, rows in (("-p 1", deep[:3]), ("", deep[3:])):
        again = report(f"evaluate graphs --angles deep {depth}")["table"]
        assert_close([row["expectation"] for row in again], [row["expectation"] for row in rows])


def test_recursion_headlines_its_own_ratio_and_fills_its_columns():
    text = run("recursive graphs --cutoff 2 --out study").stdout
    assert text.splitlines()[1].startswith("  assignment's cost / optimum: mean 1,")
    assert jq.load("study").plot().axes[0].get_xlabel() == "assignment's cost / optimum"
    assert all(x for row in rows_in("study") for key, x in row.items() if key not in ("notes", "error"))


def test_a_graph_without_edges_is_named_and_leaves_the_ratio_a_ratio():
    Path("graphs/empty.g6").write_text("C?\n")
    line = run("train graphs --out study").stdout.splitlines()[1]
    assert line.startswith("  <C> / optimum, for 3 of 4 problems: mean 0.8") and line.endswith(
        "none for empty.g6"
    )
    assert jq.load("study").plot().axes[0].get_xlabel() == "⟨C⟩ / optimum, for 3 of 4 problems"


def test_shared_angles_report_a_mean_and_a_table():
    text, rows = run("train graphs --shared --shots 50 --out shared").stdout, rows_in("shared")
    result = jq.load("shared")
    assert f"mean over 3 problems of <C>: {result.expectation:.10g}" in text and "<C> / optimum: mean" in text
    for row, problem in zip(rows, jq.read_all("graphs"), strict=True):
        assert_close(float(row["expectation"]), Dense(problem, jq.ProductMixer()).expectation(result.angles))
        assert row["shots"] == "50"


def test_shots_on_a_folder_reach_the_table_even_on_resuming():
    run("train graphs --out study")
    for shots in (300, 200):
        rows = report(f"train graphs --out study --resume --shots {shots}")["table"]
        for row, result, problem in zip(rows, jq.load("study"), jq.read_all("graphs"), strict=True):
            counts = result.record["shots"]
            costs = problem.cost([list(map(int, word)) for word in counts])
            assert sum(counts.values()) == row["shots"] == shots and row["best_shot_cost"] == costs.max()
            assert_close(row["mean_shot_cost"], costs @ list(counts.values()) / shots)


def test_advice_leads_somewhere():
    for ansatz in ("qaoa", "grover", "xy"):
        advice = run(f"recursive graphs/b.txt --exactly 2 --ansatz {ansatz}", status=2).stderr
        assert "--penalized" in advice and "use GroverMixer" not in advice
    assert report("recursive graphs/b.txt --exactly 2 --penalized")["solution"]["feasible"]
    value = report("train graphs/b.txt -p 2 --starts 1 --out deep")["expectation"]
    for depth in (1, 3):
        advice = run(f"evaluate graphs/b.txt --angles deep -p {depth}", status=2).stderr
        assert "(-p 2)" in advice and "axis" not in advice
    assert_close(report("evaluate graphs/b.txt --angles deep -p 2")["expectation"], value)


def test_objects_print_what_they_are():
    assert "regular_tree(degree=3, depth=1, order=2)" in repr(jq.regular_tree(3, 1))
    assert repr(jq.compile_all(PROBLEMS, jq.GroverMixer(2))) == "Ensemble(3 problems, GroverMixer(depth=2))"
    run("evaluate graphs/d.txt --gamma 0 --beta 0 --out point")
    assert "ProductMixer, depth 1\n  <C>: 1.5" in repr(jq.load("point"))
