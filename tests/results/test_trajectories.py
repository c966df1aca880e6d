"""The angles of every step, and their paths on a landscape."""

import networkx as nx
import numpy as np
import optax
import pytest

import jaxqaoa as jq
from tests.dense import Dense
from tests.helpers import assert_close, point, weighted
from tests.interrupting import interrupted
from tests.objectives.test_objectives import drawn

# Its degrees are odd, so moving γ into the domain negates β.
CUBIC = jq.maxcut(nx.circular_ladder_graph(3))
QAOA = jq.compile(CUBIC, jq.ProductMixer())
CASES = {
    "scan": (jq.ProductMixer(), {}),
    "BFGS": (jq.ProductMixer(2), {"starts": 12}),
    "no steps": (jq.ProductMixer(), {"steps": 0}),
    "fused": (jq.XQAOA(), {"starts": 3, "steps": 300}),
    "optax": (jq.GroverMixer(2), {"starts": 2, "steps": 9, "optimizer": optax.adam(0.1)}),
    "schedule": (jq.ProductMixer(4, schedule=jq.LinearRamp()), {"starts": 3}),
}


def assert_follows_its_history(result, problem, ansatz):
    dense, (steps, starts) = Dense(problem, ansatz), result.history.shape
    assert {name: x.shape for name, x in result.trajectory.items()} == {
        name: (steps, starts, *x.shape) for name, x in result.angles.items()
    }
    found = [
        dense.expectation(ansatz.layer_angles(point(result.trajectory, k))) for k in np.ndindex(steps, starts)
    ]
    assert_close(found, result.history.ravel(), 1e-8)
    # Each start's best point lies on its path, in the same symmetric copy.
    apart = sum(
        np.abs(x - result.all_angles[name]).reshape(steps, starts, -1).sum(axis=2)
        for name, x in result.trajectory.items()
    )
    assert apart.min(axis=0).max() < 1e-9


@pytest.mark.parametrize("name", CASES)
@pytest.mark.first_case_is_quick
def test_the_trajectory_has_the_values_of_the_history(name, tmp_path):
    ansatz, options = CASES[name]
    qaoa = jq.compile(CUBIC, ansatz)
    jq.train(qaoa, trajectory=True, out=tmp_path, **options)
    assert_follows_its_history(result := jq.load(tmp_path), CUBIC, ansatz)
    plain = jq.train(qaoa, out=tmp_path, overwrite=True, **options)
    assert plain.trajectory is None and not list(tmp_path.glob("trajectory*"))
    assert_close(plain.expectation, result.expectation, 1e-7)


@pytest.mark.long
def test_stacked_problems_keep_their_own_trajectories(tmp_path):
    problems, ansatz = [jq.maxcut(weighted(nx.cycle_graph(5), seed)) for seed in range(6)], jq.ProductMixer(2)
    jq.train_depths(jq.compile_all(problems, ansatz), [2], starts=3, trajectory=True, out=tmp_path)
    for problem, result in zip(problems, jq.load(tmp_path)[2], strict=True):
        assert_follows_its_history(result, problem, ansatz)


@pytest.mark.long
def test_a_resumed_run_has_the_whole_trajectory(tmp_path):
    qaoa, options = jq.compile(CUBIC, jq.XQAOA()), {"starts": 2, "steps": 400, "trajectory": True}
    with interrupted(2):
        jq.train(qaoa, out=tmp_path, **options)
    with pytest.raises(ValueError, match="trajectory"):
        jq.train(qaoa, out=tmp_path, resume=True, starts=2, steps=400)
    resumed = jq.train(qaoa, out=tmp_path, resume=True, **options)
    assert_close(resumed.trajectory, jq.train(qaoa, **options).trajectory, 0)


def test_a_landscape_draws_it(tmp_path):
    result = jq.train(QAOA, initial={"gamma": [[0.1], [1.0]], "beta": 0.1}, trajectory=True)
    jq.sweep(QAOA, gamma=np.linspace(0, 1.5, 7), beta=np.linspace(0, 0.8, 5), out=tmp_path)
    landscape, best = jq.load(tmp_path), result.record["best_start"]
    for _ in range(2):
        ax, text = drawn(landscape, trajectory=result)
        assert_close(
            ax.lines[-1].get_xydata(), np.hstack([result.trajectory[x][:, best] for x in ("gamma", "beta")])
        )
        assert (
            "best start" in text
            and "projected" not in text
            and ax.get_xlim() == drawn(landscape)[0].get_xlim()
        )
        # As an earlier release stored it.
        landscape.record.pop("directions", None)


def test_a_path_outside_the_plane_is_projected():
    qaoa = jq.compile(CUBIC, jq.ProductMixer(2))
    axes = {"x": jq.Axis("gamma", [0, 1], index=1), "y": jq.Axis({"beta": [1, -1]}, [-1, 0, 1])}
    landscape = jq.sweep(qaoa, **axes, through={"gamma": [0.3, 0], "beta": [0.5, 0.5]})
    ax, text = drawn(
        landscape, trajectory={"gamma": [[0.3, 0.2], [0.9, 0.4]], "beta": [[0.6, 0.4], [0.5, 0.9]]}
    )
    assert_close(ax.lines[1].get_xydata(), [[0.2, 0.1], [0.4, -0.2]])
    assert "projected" in text


def test_what_cannot_be_drawn_is_refused():
    grid, line = (jq.sweep(QAOA, gamma=[0, 1], beta=beta) for beta in ([0, 1], 0.3))
    for landscape, given, message in (
        (grid, jq.train(QAOA), "trajectory=True"),
        (grid, {"gamma": np.ones((3, 2)), "beta": np.ones((3, 2))}, "shape"),
        (grid, {"gamma": 1, "beta": 1}, "steps"),
        (line, jq.train(QAOA, trajectory=True), "both of its axes"),
    ):
        with pytest.raises(ValueError, match=message):
            drawn(landscape, trajectory=given)
