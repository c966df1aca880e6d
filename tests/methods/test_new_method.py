"""A whole method in one file: a mean field, in which each spin turns in the field of the others' means."""

import pickle
from dataclasses import dataclass

import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest

import jaxqaoa as jq
from jaxqaoa._methods.protocol.kernel import ErrorBar, Kernel
from jaxqaoa._methods.protocol.method import Method, option
from jaxqaoa._methods.protocol.proposal import Proposal
from jaxqaoa._methods.registry import METHODS
from jaxqaoa._numerics.arrays import Table, pytree, static
from tests.commands import report, run
from tests.dense import Dense, gradient
from tests.helpers import assert_close
from tests.interrupting import interrupted


@pytree
class MeanFieldKernel(Kernel):
    # Of the cost and of the phase: a symmetric matrix of couplings, with the fields on its diagonal.
    cost: Table
    phase: Table
    feedback: Table
    quantity: str = static()

    def __call__(self, angles):
        fields, couplings = jnp.diag(self.phase)[:, None], self.phase * (1 - jnp.eye(len(self.phase)))
        x = jnp.ones((len(fields), angles["gamma"].shape[-1]))
        y = z = 0 * x
        for gamma, beta in zip(angles["gamma"], angles["beta"]):
            x, y = turned(x, y, 2 * gamma * (fields + self.feedback * couplings @ z))
            y, z = turned(y, z, 2 * beta)
        if self.quantity == "sample":
            return (1 - z) / 2
        return jnp.diag(self.cost) @ z + (z * (jnp.triu(self.cost, 1) @ z)).sum(axis=0)

    def error_bar(self, run, point):
        worst = 2 * float(np.abs(np.triu(self.cost, 1)).sum())
        return ErrorBar(run(MeanFieldKernel.__call__, self, point).item(), {"the correlations": worst})


def turned(u, v, angle):
    return u * jnp.cos(angle) - v * jnp.sin(angle), u * jnp.sin(angle) + v * jnp.cos(angle)


@dataclass(frozen=True)
class MeanField(Method):
    name = "mean-field"
    is_approximate = True
    mixers = ("product",)
    accepts = ("depth",)
    gives = ("expectation", "error", "sample")

    feedback: float = option(1.0, "The share of the others' field that a spin feels", least=0)

    def propose(self, request, budget):
        count = request.qubit_count
        cost, phase = np.zeros((2, count, count))
        for term, *weights in zip(request.terms.lists(), request.weights, request.phase_weights):
            cost[term, term[::-1]], phase[term, term[::-1]] = weights
        return Proposal(
            lambda: MeanFieldKernel(cost, phase, np.array(self.feedback), request.quantity),
            f"{count} spins",
            work=1,
            point_bytes=100 * count,
            gradient_bytes=1000 * count * request.circuit.depth,
            draw=lambda ones, shots, rng: (rng.random((shots, count)) < ones).astype(np.int8),
        )


@pytest.fixture(autouse=True)
def registered():
    METHODS.append(MeanField())
    yield
    METHODS.pop()


def chain(coupling):
    return jq.ising(
        {0: 1.0, 1: -0.6, 2: 0.8, 3: 0.3}, dict.fromkeys(nx.path_graph(4).edges, coupling), offset=2
    )


def compiled(coupling=0.5, depth=2, **options):
    return jq.compile(chain(coupling), jq.ProductMixer(depth), method="mean-field", **options)


ANGLES = {"gamma": np.array([0.3, 0.5]), "beta": np.array([-0.4, -0.2])}


def assert_says_approximate(result):
    assert not result.exact and "APPROXIMATE" in str(result)


def test_it_gives_values_gradients_an_error_and_shots():
    free, qaoa = compiled(1e-13), compiled()
    dense = Dense(free.problem, free.ansatz)
    assert_close(free.value_and_grad(ANGLES)[0], dense.expectation(ANGLES))
    assert_close(free.value_and_grad(ANGLES)[1], gradient(dense.expectation, ANGLES))

    (value, error), exact = qaoa.estimate(ANGLES), Dense(qaoa.problem, qaoa.ansatz).expectation(ANGLES)
    assert_close(float(value), float(qaoa.expectation(ANGLES)))
    assert 0.05 < abs(value - exact) < error == 3 and "the correlations" in qaoa.estimate(ANGLES).notes[0]
    assert qaoa.problem.cost(qaoa.sample(ANGLES, 40_000)).mean() == pytest.approx(float(value), abs=0.03)
    assert "approximate" in repr(qaoa) and "APPROXIMATE" in str(qaoa.plan)


def test_auto_never_picks_it_although_it_is_the_cheapest():
    qaoa = jq.compile(chain(0.5), jq.ProductMixer(2))
    assert qaoa.plan.exact and qaoa.plan.work > compiled().plan.work and "mean-field" not in str(qaoa.plan)


def test_its_option_reaches_it_through_pickles_and_depth_studies():
    qaoa = compiled(feedback=0.25)
    assert abs(qaoa.expectation(ANGLES) - compiled().expectation(ANGLES)) > 0.01
    assert pickle.loads(pickle.dumps(qaoa)).expectation(ANGLES) == qaoa.expectation(ANGLES)
    study = jq.train_depths(compiled(depth=1, feedback=0.25), [1, 2], starts=2)
    assert_close(study[2].expectation, qaoa.expectation(study[2]))
    assert_says_approximate(study)


@pytest.mark.parametrize(
    ("problem", "ansatz", "options", "words"),
    [
        (chain(1), jq.GroverMixer(), {}, "needs a product mixer"),
        (chain(1), jq.ProductMixer(1, True), {}, "one γ for all terms"),
        (chain(1), jq.WarmStart(0.3), {}, "uniform initial state"),
        (chain(1), jq.FreeAxis(), {}, "the X mixer"),
        (jq.labs(5), jq.ProductMixer(), {}, "at most two variables"),
        (chain(1), jq.ProductMixer(), {"bond_dimension": 2}, "only with method='belief-propagation'"),
        (chain(1), jq.ProductMixer(), {"feedback": -1}, "at least 0"),
        (chain(1), jq.ProductMixer(), {"feedback": 1, "method": "auto"}, "only with method='mean-field'"),
    ],
)
def test_what_it_does_not_declare_is_refused(problem, ansatz, options, words):
    with pytest.raises(ValueError, match=words):
        jq.compile(problem, ansatz, **{"method": "mean-field"} | options)


def test_a_sweep_gives_its_own_values_and_says_that_they_are_approximate():
    """At depth 1 a sweep of an exact method takes a few β, and derives the others."""
    for depth in (1, 2):
        qaoa, line = compiled(depth=depth), np.linspace(0, 1, 12)
        landscape, ones = jq.sweep(qaoa, gamma=line, beta=line), np.ones(depth)
        grid = {"gamma": line[:, None, None] * ones, "beta": line[:, None] * ones}
        assert_close(landscape.values, qaoa.expectation(grid))
        assert_says_approximate(landscape)
    assert "APPROXIMATE" in landscape.plot().axes[0].get_title()


def test_training_resumes_only_with_the_same_option(tmp_path):
    whole = jq.train(compiled(), starts=2)
    with interrupted(2):
        jq.train(compiled(), starts=2, out=tmp_path)
    with pytest.raises(ValueError, match="its feedback is 1"):
        jq.train(compiled(feedback=0.5), starts=2, out=tmp_path, resume=True)
    assert_close(jq.train(compiled(), starts=2, out=tmp_path, resume=True).history, whole.history, 0)
    assert whole.expectation < compiled().expectation(ANGLES) and jq.load(tmp_path).estimate.error == 3
    assert_says_approximate(jq.load(tmp_path))


def test_ensembles_and_solutions_say_that_they_are_approximate():
    ensemble = jq.compile_all(
        [chain(0.5), chain(-0.3)], jq.ProductMixer(2), method="mean-field", feedback=0.5
    )
    assert_close(
        ensemble.expectation(ANGLES), [compiled(x, feedback=0.5).expectation(ANGLES) for x in (0.5, -0.3)]
    )
    each, shared = (jq.train(ensemble, starts=2, shared=shared) for shared in (False, True))
    assert_close([shared.expectation, shared.estimate.error], [ensemble.expectation(shared).mean(), 2.4])
    for result in (each, shared):
        assert_says_approximate(result)
        assert [row["exact"] for row in result.table()] == [False, False]
    assert not jq.round_solution(ensemble[0], each).exact
    assert not jq.recursive(chain(0.5), cutoff=3, method="mean-field", feedback=0.5).exact


def test_the_command_line_takes_it_and_its_option(tmp_path):
    jq.write(chain(0.5), path := tmp_path / "chain.json")
    assert "mean-field" in run("train --help").stdout and "--feedback" in run("train --help").stdout
    method = "--method mean-field --feedback 0.25"
    found = report(f"evaluate {path} --gamma 0.3,0.5 --beta -0.4,-0.2 --shots 9 {method}")
    assert_close(found["expectation"], compiled(feedback=0.25).expectation(ANGLES))
    assert (found["exact"], found["estimate"]["error"], sum(found["shots"].values())) == (False, 3, 9)
    for line in (
        f"info {path}",
        f"evaluate {path} --gamma 0.3 --beta 0.2",
        f"evaluate {path} {path} --gamma 0.3 --beta 0.2",
        f"sweep {path} --gamma 0:1:3 --beta 0:1:3",
        f"train {path} -p 2 --starts 2",
        f"recursive {path} --cutoff 3",
    ):
        assert "APPROXIMATE" in run(f"{line} {method}").stdout, line
    (config := tmp_path / "job.toml").write_text(
        'source = "chain.json"\nmethod = "mean-field"\n[info]\nfeedback = 2'
    )
    assert report(f"run {config}")["jobs"]["info"]["plan"]["options"] == {"feedback": 2}
    assert "only with method='mean-field'" in run(f"info {path} --feedback 2", status=2).stderr
