"""Training, sweeps, studies and the command line under noise."""

import pickle
from pathlib import Path

import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._evaluation.evaluator import source_of
from tests.ansatz.test_symmetries import in_domain
from tests.commands import report, run
from tests.dense import Dense, Mixed
from tests.helpers import (
    assert_close,
    point,
    product_ansatze,
    random_angles,
    random_noise,
    simulator_of,
    weighted,
)
from tests.objectives.test_objectives import drawn

CUT, NOISE = jq.maxcut(nx.lollipop_graph(3, 1)), jq.Noise(depolarizing=0.05, damping=0.2)
NAMED = "depolarizing 0.05, damping 0.2"


@pytest.mark.parametrize("noise", [random_noise(4), jq.Noise(0.1, 0.1, 0, 0.1)], ids=["damped", "symmetric"])
@pytest.mark.parametrize("name", ["standard", "multi-angle", "x=y", "xy", "y", "free-axis", "Grover"])
@pytest.mark.parametrize("graph", [nx.complete_graph(4), nx.cycle_graph(4)], ids=["odd", "even"])
def test_the_domain_uses_only_the_symmetries_that_noise_leaves(graph, name, noise):
    ansatz = (product_ansatze(4, 2) | {"Grover": jq.GroverMixer(2)})[name]
    qaoa = jq.compile(jq.maxcut(graph), ansatz, method="density-matrix", noise=noise)
    points = {name: 4 * x for name, x in random_angles(qaoa, (6,)).items()}
    copies, dense = in_domain(source_of(qaoa).symmetries, points), simulator_of(qaoa)
    for index in range(6):
        assert_close(dense.expectation(point(copies, index)), dense.expectation(point(points, index)))


def test_training_and_sweeps_find_the_optimum_under_damping_and_name_it(tmp_path):
    qaoa, dense = jq.compile(CUT, jq.ProductMixer(), noise=NOISE), Mixed(CUT, jq.ProductMixer(), NOISE)
    jq.train(qaoa, out=tmp_path)
    result = jq.load(tmp_path)
    landscape = jq.sweep(qaoa, gamma=np.linspace(-np.pi, np.pi, 80), beta=np.linspace(0, np.pi, 40))
    assert landscape.expectation <= result.expectation < landscape.expectation + 0.01
    assert_close(
        landscape.values[7, 29], dense.expectation({"gamma": landscape.x[7], "beta": landscape.y[29]})
    )
    for found in (result, landscape):
        assert_close(found.expectation, dense.expectation(found.angles))
        assert found.noise == NOISE and NAMED in str(found) and NAMED in " ".join(drawn(found)[1].split())
    assert result.table()[0]["noise"] == NAMED and NAMED in str(jq.compare({"a": result}))
    assert pickle.loads(pickle.dumps(qaoa)).noise == NOISE
    for other in (None, jq.Noise(damping=0.2)):
        with pytest.raises(ValueError, match="its noise is"):
            jq.train(jq.compile(CUT, jq.ProductMixer(), noise=other), out=tmp_path, resume=True)


@pytest.mark.long
def test_a_depth_study_has_the_noiseless_curve_and_the_best_depth(tmp_path):
    problem, noise = jq.maxcut(nx.cycle_graph(6)), jq.Noise(depolarizing=0.04)
    qaoa = jq.compile(problem, jq.ProductMixer(), method="density-matrix", noise=noise)
    jq.train_depths(qaoa, [1, 2], out=tmp_path / "a")
    jq.train_depths(qaoa, range(1, 5), out=tmp_path / "a", resume=True).save(tmp_path / "b")
    study = jq.load(tmp_path / "b")
    noisy = [Mixed(problem, jq.ProductMixer(p), noise).expectation(study[p].angles) for p in study.depths]
    assert 1 < study.best_depth == 1 + np.argmax(noisy) < 4
    # The ring's known ratios.
    assert_close([row["noiseless_expectation_ratio"] for row in study.table()], [3 / 4, 5 / 6, 1, 1], 1e-6)
    assert study.noiseless.noise is None and f"best depth: {study.best_depth}" in str(study)
    lines = {line.get_label(): line.get_xydata() for line in drawn(study)[0].lines}
    assert_close(lines["noiseless"][:, 1], study.noiseless.ratios[:, 0])
    assert_close(lines[f"best depth: {study.best_depth}"], [[study.best_depth, max(noisy) / 6]])
    jq.train(qaoa, out=tmp_path / "a", overwrite=True)
    assert not (tmp_path / "a" / "depths").exists()


@pytest.mark.long
@pytest.mark.parametrize("shared", [False, True])
def test_each_problem_of_an_ensemble_may_have_its_own_noise(shared, tmp_path):
    problems = [jq.maxcut(weighted(graph)) for graph in (nx.cycle_graph(4), nx.star_graph(3))]

    def compiled(error):
        return jq.compile_all(problems, jq.ProductMixer(), noise=lambda x: jq.Noise.from_gate_error(x, error))

    jq.train_depths(compiled(0.02), [1, 2], shared=shared, starts=2, out=tmp_path)
    study = jq.load(tmp_path)
    for index, (problem, row) in enumerate(zip(problems, study[2].table())):
        angles = study[2].angles if shared else study[2][index].angles
        assert_close(
            row["expectation"],
            Mixed(problem, jq.ProductMixer(2), jq.Noise.from_gate_error(problem, 0.02)).expectation(angles),
        )
    assert [row["noise"] for row in study[2].table()] == [
        "depolarizing 0.0396",
        "depolarizing 0.02 to 0.0588",
    ]
    assert (
        "differs by problem" in str(study)
        and (study.noiseless.expectations.mean(1) > study.expectations.mean(1)).all()
    )
    with pytest.raises(ValueError, match="noise"):
        jq.train_depths(compiled(0.03), [1, 2], shared=shared, starts=2, out=tmp_path, resume=True)


@pytest.mark.long
def test_noise_leaves_the_feasible_states():
    problem = jq.Problem({(0,): -1, (1,): -2, (2,): -3, (): 6}).subject_to(jq.exactly(1, range(3)))
    qaoa = jq.compile(problem, jq.XYMixer(), noise=NOISE)
    study, dense = jq.train_depths(qaoa, [1], starts=2), simulator_of(qaoa)
    share, row = dense.probabilities(study.angles) @ dense.feasible, study.table()[0]
    assert_close([qaoa.feasible_probability(study), row["feasible_probability"]], [share] * 2)
    assert (
        share < 0.9
        and row["optimum"] == dense.costs[dense.feasible].max()
        and row["expectation_ratio"] is None
    )
    assert "infeasible states that noise reaches" in str(study) and jq.round_solution(qaoa, study).feasible
    with pytest.raises(ValueError, match="leaves the feasible states"):
        qaoa.optimum_probability(study)


@pytest.mark.long
def test_recursive_qaoa_keeps_each_qubits_rates():
    problem = jq.maxcut(nx.path_graph(4))
    solution = jq.recursive(problem, cutoff=1, noise=jq.Noise(readout=[0.4, 0, 0.3, 0.1]))
    # A last edge alone is cut for certain, but for the errors in reading its two ends.
    ends = np.array([0.4, 0, 0.3, 0.1])[list(solution.steps[-1].term)]
    assert_close(abs(solution.steps[-1].correlation), np.prod(1 - 2 * ends), 1e-6)
    assert "Noise(readout" in repr(solution)


@pytest.mark.long
def test_the_command_line_and_configs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ring, angles = jq.maxcut(nx.cycle_graph(4)), {"gamma": 0.4, "beta": 0.3}
    line, noise = (
        "evaluate graph:cycle,n=4 --gamma 0.4 --beta 0.3",
        jq.Noise(0.0199, readout=[0, 0.1, 0, 0.2]),
    )
    found = report(f"{line} --noise gate-error=0.01,readout=0:0.1:0:0.2")
    assert_close(found["expectation"], Mixed(ring, jq.ProductMixer(), noise).expectation(angles))
    assert (
        found["noise"]["readout"] == [0, 0.1, 0, 0.2]
        and "damping 0.1" in run(f"{line} --noise damping=0.1").stdout
    )
    Path("job.toml").write_text(
        'source = "graph:cycle,n=4"\ngamma = 0.4\nbeta = 0.3\n'
        "noise = {depolarizing = 0.0199, readout = [0, 0.1, 0, 0.2]}\n"
        '[[evaluate]]\nname = "noisy"\n[[evaluate]]\nname = "ideal"\nnoise = "none"'
    )
    jobs = report("run job.toml")["jobs"]
    assert_close(
        [job["expectation"] for job in jobs.values()],
        [found["expectation"], Dense(ring, jq.ProductMixer()).expectation(angles)],
    )
    run(many := "evaluate graph:atlas,n=3 --gamma 0.4 --beta 0.3 --out many --noise damping=0.1")
    assert Path("many/table.csv").read_text().count("damping 0.1") == 2
    assert "noise" in run(f"{many}5 --resume", status=2).stderr and run(f"{many} --resume")
    for bad, cause in (
        ("damping=2", "from 0 to 1"),
        ("dampng=0.1", "damping"),
        ("readout=0:0.1", "4 variables"),
    ):
        assert cause in run(f"{line} --noise {bad}", status=2).stderr
