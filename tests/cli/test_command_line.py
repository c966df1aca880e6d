import json
import os

import jax
import networkx as nx
import numpy as np
import pytest
from qiskit import qasm3
from qiskit.quantum_info import Statevector

import jaxqaoa as jq
from tests.commands import report, run
from tests.dense import Dense
from tests.helpers import ROOT, assert_close
from tests.processes import start

SMALL = {
    "mixers": ["product.source=graph:atlas,n=3", "Grover.source=graph:atlas,n=3", "depth=1:2"],
    "landscape": ["source=graph:petersen", "gamma=0:1:20", "beta=0:1:20"],
    "xqaoa": ["source=graph:cycle,n=6", "starts=2", "steps=20"],
    "deep_grover": ["source=graph:petersen", "shallow.depth=2", "deep.depth=4", "starts=2"],
    "independent_set": ["source=graph:cycle,n=5", "starts=2"],
    "atlas": ["source=graph:atlas,n=4", "starts=2"],
    "heavy_hex": ["source=graph:heavy-hex,rows=1,columns=1", "depth=3", "starts=1", "steps=5"],
    "portfolio": ["depth=2", "starts=2"],
}


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "graph.csv").write_text(
        "from,to,weight\nann,bob,2\nbob,cy,1\ncy,ann,1\ncy,cy,5\ncy,dee,0.5\n"
    )
    yield
    jax.config.update("jax_enable_x64", True)


def test_info_shows_the_size_the_notes_and_the_plan():
    text = run("info graph.csv --out shown").stdout
    assert all(words in text for words in ("4 variables, 4 terms", "dropped 1 loop", "method: closed-form"))
    assert jq.load("shown").method == "closed-form"
    assert "statevector: needs 2^200" in report("info graph:regular,degree=9,n=200 --depth 3")["refusal"]


@pytest.mark.parametrize(
    ("options", "ansatz", "tolerance"),
    [
        ("", jq.ProductMixer(2), 1e-10),
        ("--precision float32", jq.ProductMixer(2), 1e-5),
        ("--ansatz grover --multi-angle --method cycle-space", jq.GroverMixer(2, True), 1e-10),
        (
            "--ansatz warm-start --relaxation x.txt --epsilon 0.1",
            jq.WarmStart.from_relaxation([0, 1, 0.3, 0.5], 0.1, 2),
            1e-10,
        ),
    ],
)
def test_evaluate_takes_negative_angles_one_a_layer(tmp_path, options, ansatz, tolerance):
    (tmp_path / "x.txt").write_text("0\n1\n0.3\n0.5\n")
    found = report(f"evaluate graph.csv --gamma -0.3,0.2 --beta 0.1,-0.4 {options}")
    assert np.reshape(found["angles"]["gamma"], (2, -1))[:, 0].tolist() == [-0.3, 0.2]
    angles = {name: np.array(x) for name, x in found["angles"].items()}
    assert_close(found["expectation"], Dense(jq.read("graph.csv"), ansatz).expectation(angles), tolerance)


@pytest.mark.long
def test_train_reports_an_assignment_and_beats_the_sweep(tmp_path):
    swept = report("sweep graph.csv --gamma -1:1:41 --beta -1:1:21 --out swept")
    assert np.load("swept/values.npy").shape == (41, 21)
    assert (tmp_path / "swept" / "landscape.png").read_bytes().startswith(b"\x89PNG")
    trained = report("train graph.csv --out trained")
    assert trained["expectation"] >= swept["expectation"]
    solution = trained["solution"]
    assert solution == jq.load("trained").record["solution"]
    assert solution["assignment"]["ann"] != solution["assignment"]["bob"]
    assert (solution["cost"], solution["ratio"]) == (3.5, 1)
    assert_close(report("evaluate graph.csv --angles trained")["expectation"], trained["expectation"])
    assert "already holds" in run("train graph.csv --out trained", status=2).stderr
    assert "0.5 of the optimum 7" in run("train graph.csv --out trained --resume --optimum 7").stdout


def test_a_default_warm_start_begins_above_the_mean():
    assert report("evaluate graph:cycle,n=8 --ansatz warm-start --gamma 0 --beta 0")["expectation"] >= 4.5


def test_built_in_graphs_follow_networkx_and_their_seed():
    def fingerprint(source):
        return report("info", source)["fingerprint"]

    assert fingerprint("graph:karate") == jq.maxcut(nx.karate_club_graph()).fingerprint
    seeded = [fingerprint(f"graph:gnp,n=20,p=0.3,weights=normal,seed={seed}") for seed in (1, 1, 2)]
    assert seeded[0] == seeded[1] != seeded[2]


def test_stored_angles_bring_their_ansatz():
    trained = report("train graph.csv --ansatz grover --out grover")
    again = report("evaluate graph.csv --angles grover")
    assert_close(again["expectation"], trained["expectation"])
    assert (again["ansatz"]["name"], again["problem"]["variables"]) == ("GroverMixer", 4)
    assert "GroverMixer" in run("evaluate graph.csv --angles grover --ansatz qaoa", status=2).stderr


def test_shots_and_a_circuit_under_a_constraint(tmp_path):
    line = "evaluate graph.csv --exactly 2 --ansatz xy -p 2 --gamma 0.3,0.5 --beta 0.4,0.2"
    found = report(line, "--shots", 500, "--qasm", "circuit.qasm")
    assert sum(found["shots"].values()) == 500 and {word.count("1") for word in found["shots"]} == {2}
    state = Statevector(qasm3.load("circuit.qasm").remove_final_measurements(inplace=False)).reverse_qargs()
    costs = Dense(jq.read("graph.csv"), jq.ProductMixer()).costs
    assert_close(state.probabilities() @ costs, found["expectation"])


def test_a_folder_gives_a_table_whose_labels_stay_text(tmp_path):
    (tmp_path / "graphs").mkdir()
    for name, text in {"=1+1.txt": "a b\nb c\n", "broken.txt": "0.5 ZZ 1 ;\n", "ring.g6": "Dhc\n"}.items():
        (tmp_path / "graphs" / name).write_text(text)
    rows = report("train graphs --out study")["table"]
    assert [row["error"] is None for row in rows] == [True, False, True]
    assert_close(rows[2]["expectation"], 3.75)
    assert "'=1+1" in (tmp_path / "study" / "table.csv").read_text()
    for command in ("info", "evaluate --fixed-angles", "recursive"):
        assert len(report(f"{command} graph:regular,degree=3,n=10,seed=0:2")["table"]) == 3


def test_a_schedule_carries_over_to_other_depths_and_free_layers(tmp_path):
    ramp = report("train graph.csv -p 4 --schedule ramp --starts 1 --out ramp")
    assert (tmp_path / "ramp" / "angles.png").exists()
    layers, problem = jq.load("ramp").layer_angles, jq.read("graph.csv")
    assert_close(ramp["expectation"], Dense(problem, jq.ProductMixer(4)).expectation(layers))
    assert_close(report("evaluate graph.csv --angles ramp")["expectation"], ramp["expectation"])
    free = report("train graph.csv --initial ramp -p 4 --schedule none --steps 0")
    assert_close(free["angles"], layers)
    modes = report("train graph.csv --initial ramp -p 6 --schedule fourier:2 --steps 3")
    assert len(modes["angles"]["gamma"]) == 2
    assert "--depth" in run("evaluate graph.csv --schedule ramp --gamma 1 --beta 1", status=2).stderr
    assert "shared angles" in run("train graph.csv -p 2 --schedule ramp --multi-angle", status=2).stderr


@pytest.mark.long
def test_belief_propagation_prints_and_stores_its_error():
    line = "evaluate graph:heavy-hex,rows=1,columns=1 -p 7 --schedule ramp --gamma 0.8 --beta 0.6"
    exact, line = report(line)["expectation"], f"{line} --method belief-propagation --bond-dimension 4"
    text, found = run(line, "--out", "point").stdout, report(line)
    assert "APPROXIMATE" in text and "±" in text and found["exact"] is False
    assert abs(found["estimate"]["value"] - exact) < found["estimate"]["error"] < 0.1
    assert jq.load("point").estimate.error == found["estimate"]["error"]
    assert "bond" in run("train graph.csv --bond-dimension 4", status=2).stderr


def test_solutions_shots_and_tables_show_a_models_own_variables():
    model, best = ROOT / "tests/formats/models/bounded_integers.lp", {"chairs": 4, "tables": 1, "sign": 1}
    text = run("train --ansatz grover --shots 200 --out one", model).stdout
    record = jq.load("one").record
    assert text.count("chairs=4, tables=1, sign=1") >= 2 and record["solution"]["assignment"] == best
    assert record["decoded_shots"][next(iter(record["shots"]))] == best
    rows = report("train --ansatz grover", model, model)["table"]
    assert rows[0]["assignment"] == "chairs=4, tables=1, sign=1"


@pytest.mark.long
@pytest.mark.parametrize(
    ("line", "best"),
    [
        ("graph:petersen --problem vertex-cover --ansatz grover", 6),
        ("graph:petersen --problem vertex-cover --penalized --unbalanced 1,1", 6),
        ("graph.csv --problem max-k-cut --k 2 --ansatz xy", 3.5),
        ("graph:complete,n=4 --problem tsp --penalized --keep 0,1,2 --ansatz xy", 4),
    ],
)
def test_standard_problems_on_graphs(line, best):
    found = report(f"train {line} --starts 1")
    assert found["solution"]["cost"] == pytest.approx(best) == found["solution"]["optimum"]
    assert ("feasible_probability" in found) == ("--penalized" in line)
    for option in ("--k 3", "--keep 0", "--unbalanced 1,1"):
        assert "applies only" in run(f"info graph:petersen {option}", status=2).stderr


@pytest.mark.long
def test_stored_angles_bring_a_mixer_of_pauli_strings():
    mixer = jq.PauliMixer([(1, {"ann": "X", "bob": "Z"}), (0.5, {"cy": "Y"})], 2)
    trained = jq.train(jq.compile(jq.read("graph.csv"), mixer), starts=1, steps=3, out="pauli")
    assert_close(report("evaluate graph.csv --angles pauli")["expectation"], trained.expectation)


def test_trees_and_approximations():
    assert_close(report("train tree:degree=3")["expectation"], 0.5 + 3**-1.5)
    line = "evaluate graph.csv --gamma 0.3 --beta 0.2 --method tree"
    assert "APPROXIMATE" in run(line).stdout and report(line)["exact"] is False


@pytest.mark.long
@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda path: path.stem)
def test_each_config_runs_at_a_small_size(path):
    jobs = report("run", path, *(f"--set={setting}" for setting in SMALL[path.stem]))["jobs"]
    assert len(jobs) >= 2
    for name, job in jobs.items():
        if name == "compare":
            assert len({row["name"] for row in job["table"]}) == len(jobs) - 1
            assert os.path.exists(f"{job['out']}/comparison.png")
        else:
            assert jq.load(f"results/{path.stem}/{name}").expectation == job["expectation"]
            assert abs(job["expectation"]) > 0


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('source = "graph.csv"\n[train]\nstrats = 3', "unknown key 'strats'; did you mean 'starts'"),
        ('source = "graph.csv"\n[trian]', "did you mean 'train'"),
        ('source = "graph.csv"\n[train]\n[sweep]\ngamma = "0:1"', "START:STOP:COUNT"),
        ('source = "graph.csv"\n[train]\nmulti_angle = 3', "true or false"),
        ('source = "graph.csv"\n[[train]]\n[[train]]', "own name"),
        ("[train]", "source"),
        ("source = graph", "line 1"),
    ],
)
def test_a_bad_config_is_refused_before_any_job_runs(tmp_path, text, words):
    (tmp_path / "config.toml").write_text(text)
    assert words in run("run config.toml --out out", status=2).stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("info missing.txt", "missing.txt: No such file"),
        ("info graph:karat", "did you mean 'karate'"),
        ("info graph:regular,n=5", "degree="),
        ("info graph:regular,n=5,degree=3", "even"),
        ("info graph:complete,n=999999", "limit"),
        ("info graph.csv --format gml", "graph.csv, line"),
        ("evaluate graph.csv --gamma 0.1", "--beta"),
        ("evaluate graph.csv --gamma nan --beta 0", "finite"),
        ("evaluate graph.csv --depth 2 --gamma 1 --beta 1", "one per layer"),
        ("evaluate graph.csv --angles graph.csv", "angles by name"),
        ("sweep graph.csv --gamma 0:1:0", "count"),
        ("train graph.csv --resume", "--out"),
    ],
)
def test_bad_input_exits_with_2_and_a_short_message(line, words):
    outcome = run(line, status=2)
    assert words in outcome.stderr and not outcome.stdout


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="there is a GPU")
def test_asking_for_a_missing_gpu_says_how_to_install_it():
    assert "pip install" in run("info graph.csv --device gpu", status=2).stderr


def test_a_cache_that_others_can_write_to_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXQAOA_CACHE_DIR", str(tmp_path))
    os.chmod(tmp_path, 0o777)
    assert "is not private" in run("info graph.csv").stderr
    assert not jax.config.jax_compilation_cache_dir


def test_info_describes_a_file_with_constraints(tmp_path):
    models = ROOT / "tests" / "formats" / "models"
    assert "under 1 constraint(s)" in run("info", models / "thirds.lp").stdout
    assert "--penalized" in report("info --ansatz qaoa", models / "thirds.lp")["refusal"]
    found = report("info", models / "thirds.lp", models / "fixed_constant.lp")["table"]
    assert [(row["variables"], row["error"]) for row in found] == [(3, None), (2, None)]


def test_a_weak_penalty_its_shots_and_a_beaten_optimum_are_reported():
    picnic = ROOT / "tests" / "formats" / "models" / "sense_in_comment.mps"
    line = f"train {picnic} --penalized --penalty-weight 0.1 --shots 400"
    outcome, found = run(f"{line} --optimum 7"), report(line)
    assert "too weak" in outcome.stderr and "of them infeasible" in outcome.stdout
    assert "the optimum given, 7, is wrong: a state of cost 9 beats it" in outcome.stdout
    assert [found["solution"][key] for key in ("optimum", "ratio", "expectation_ratio")] == pytest.approx(
        [9, 1, None]
    )
    heavy = {word for word in found["shots"] if np.dot(list(map(int, word[:3])), [2, 3, 4]) > 6}
    assert set(found["infeasible_shots"]) == heavy != set()
    assert "beats it" in run("recursive graph.csv --optimum 2").stdout
    assert "beats it" not in run("recursive graph.csv --optimum 3.5").stdout
    assert (
        "INFEASIBLE"
        in run("evaluate graph:complete,n=2 --problem independent-set --gamma 0 --beta 0 --shots 99").stdout
    )


@pytest.mark.long
def test_a_damaged_entry_of_the_cache_is_replaced(tmp_path):
    def evaluate():
        line = ["evaluate", "graph:petersen", "--gamma", 0.3, "--beta", 0.2, "--json"]
        output, errors = start(*line, JAXQAOA_CACHE_DIR=str(tmp_path / "cache")).communicate(timeout=200)
        assert "Warning" not in errors
        return json.loads(output)["expectation"]

    first = evaluate()
    entries = list((tmp_path / "cache").glob("*-cache"))
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:50])
    assert evaluate() == first
    assert entries and all(entry.stat().st_size > 50 for entry in entries)
