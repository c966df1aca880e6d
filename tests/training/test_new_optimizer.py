"""A whole optimiser in one file: a compass search, which needs no gradient."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._evaluation.runner import Runner
from jaxqaoa._training.optimizers.protocol import Optimizer, chosen, flat
from jaxqaoa._training.optimizers.registry import OPTIMIZERS
from tests.commands import report, run
from tests.helpers import assert_close
from tests.interrupting import interrupted


class CompassState(NamedTuple):
    centre: Any
    radius: Any
    failures: Any


@dataclass(frozen=True)
class Compass(Optimizer):
    """Tries each angle in turn, in both directions, and halves its radius after a round without gain."""

    name = "compass"
    needs_gradient = False

    first_radius: float = 0.25

    def init(self, position):
        zeros = 0 * flat(position)[:, 0]
        return CompassState(position, zeros + self.first_radius, zeros.astype(np.int32))

    def step(self, state, position, seen):
        count, has_gained = flat(position).shape[1], seen.loss < seen.best_loss
        centre, failures = (
            chosen(has_gained, position, state.centre),
            jnp.where(has_gained, 0, state.failures + 1),
        )
        radius = jnp.where(failures == 2 * count, state.radius / 2, state.radius)
        move = radius[:, None] * (jnp.arange(count) == seen.number // 2 % count) * (1 - 2 * (seen.number % 2))
        parts = jnp.split(move, len(centre), axis=1)
        trial = {name: x + part for (name, x), part in zip(sorted(centre.items()), parts)}
        return trial, CompassState(centre, radius, failures % (2 * count))

    def has_converged(self, state):
        return state.radius < 1e-3


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(OPTIMIZERS, "compass", Compass)
    monkeypatch.setattr(Runner, "map_gradients", lambda *_: pytest.fail("a gradient was taken"))


def ring(size, weight=1):
    return jq.maxcut(nx.Graph([(k, (k + 1) % size, {"weight": weight}) for k in range(size)]))


# At depth p, a long enough ring has (2p + 1) / (2p + 2) of its edges cut.
QAOA = jq.compile(ring(6), jq.ProductMixer(2), method="statevector")


def test_it_trains_to_the_optimum_and_a_sweep_through_it_peaks_there():
    result = jq.train(QAOA, optimizer=Compass(), starts=2, steps=600)
    assert result.expectations == pytest.approx([5, 5], abs=1e-4) and result.history[0].min() < 4.95
    assert result.statuses == ["converged"] * 2 and result.record["settings"]["optimizer"] == "compass"
    shifts = np.linspace(-0.1, 0.1, 5)
    axes = {axis: jq.Axis({name: [1, 1]}, shifts) for axis, name in (("x", "gamma"), ("y", "beta"))}
    assert jq.sweep(QAOA, through=result, **axes).best_index == (2, 2)


def test_it_trains_other_objectives():
    result = jq.train(QAOA, optimizer=Compass(), starts=2, steps=30, objective="cvar:0.8")
    assert_close(QAOA.cvar(result, 0.8), result.objectives.max())
    assert result.objectives.max() > result.history[0].max()


def test_it_resumes_from_its_named_state_and_only_with_its_options(tmp_path):
    settings = {"starts": 2, "steps": 40, "out": tmp_path, "resume": True}
    with interrupted(3):
        jq.train(QAOA, optimizer=Compass(), **settings)
    with np.load(tmp_path / "checkpoint.npz") as saved:
        assert {"state.centre.gamma", "state.radius"} < saved.keys() and 0 < len(saved["history"]) < 40
    for other in (Compass(0.5), None):
        with pytest.raises(ValueError, match="its optimizer"):
            jq.train(QAOA, optimizer=other, **settings)
    resumed = jq.train(QAOA, optimizer=Compass(), **settings)
    assert_close(resumed.history, jq.train(QAOA, optimizer=Compass(), starts=2, steps=40).history, 0)


@pytest.mark.parametrize("steps", [40, 600], ids=["apart", "stacked"])
def test_an_ensemble_resumes_in_the_middle_of_its_problems(tmp_path, steps):
    ensemble = jq.compile_all([ring(6), ring(6, 2), ring(6, 2)], QAOA.ansatz, method="statevector")
    settings = {"optimizer": Compass(), "starts": 2, "steps": steps}
    whole = jq.train(ensemble, **settings)
    with interrupted(4):
        jq.train(ensemble, **settings, out=tmp_path)
    files = list(tmp_path.glob("problems/checkpoint-*.npz"))
    assert files and not list(tmp_path.glob("*/result-*"))
    # A mark on the saved losses shows that a resumed problem goes on from there, and does not start again.
    for file in files:
        saved = dict(np.load(file))
        saved["history"][:1] = 7
        np.savez(file, **saved)
    with pytest.raises(ValueError, match="its optimizer"):
        jq.train(ensemble, **settings | {"optimizer": Compass(0.5)}, out=tmp_path, resume=True)
    resumed = jq.train(ensemble, **settings, out=tmp_path, resume=True)
    for one, other in zip(resumed, whole, strict=True):
        assert_close(one.history[1:], other.history[1:], 0)
    assert any(result.history[0].max() < 0 for result in resumed)
    assert not list(tmp_path.glob("problems/checkpoint-*"))


def test_it_trains_shared_angles():
    ensemble = jq.compile_all([ring(6), ring(8)], jq.ProductMixer())
    assert jq.train(ensemble, optimizer=Compass(), shared=True, starts=2).expectation == pytest.approx(
        5.25, 1e-5
    )


def test_the_command_line_takes_it():
    assert "compass" in run("train --help").stdout
    line = "train graph:cycle,n=6 -p 2 --method statevector --optimizer compass --starts 2 --steps 600"
    assert report(line)["expectation"] == pytest.approx(5, abs=1e-4)
    assert "does not apply" in run(f"{line} --learning-rate 0.1", status=2).stderr
