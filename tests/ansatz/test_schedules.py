import dataclasses

import jax
import networkx as nx
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import qasm3
from qiskit.quantum_info import Statevector

import jaxqaoa as jq
from tests.dense import Dense, gradient
from tests.helpers import assert_close, point, random_angles, random_problem, weighted

PROBLEM = random_problem(5, [1, 6], own_phase=False)
TREE = jq.maxcut(weighted(nx.star_graph(3)))
CHOSEN = PROBLEM.subject_to(jq.exactly(2, range(5)))
RAMP, FOURIER = jq.LinearRamp(), jq.Fourier(2)


def layers_of(ansatz, angles):
    """The formulas of the manual, term by term."""
    p, gamma, beta = ansatz.depth, np.atleast_1d(angles["gamma"]), np.atleast_1d(angles["beta"])
    if ansatz.schedule == RAMP:
        both = [(gamma[0] * layer / p, beta[0] * (p + 1 - layer) / p) for layer in range(1, p + 1)]
    else:
        phases = [
            [(k - 0.5) * (x - 0.5) * np.pi / p for k in range(1, len(gamma) + 1)] for x in range(1, p + 1)
        ]
        both = [(gamma @ np.sin(row), beta @ np.cos(row)) for row in phases]
    return angles | dict(zip(("gamma", "beta"), np.transpose(both)))


def simulated(problem, ansatz, quantity="expectation"):
    return lambda angles: getattr(Dense(problem, ansatz), quantity)(layers_of(ansatz, angles))


@settings(max_examples=20)
@given(st.integers(1, 40), st.integers(0, 5), st.integers(0, 999))
def test_layer_angles_follow_the_formulas(depth, modes, seed):
    ansatz = jq.GroverMixer(depth, schedule=jq.Fourier(modes) if modes else RAMP)
    gamma, beta = np.random.default_rng(seed).normal(size=(2, 3, modes or 1))
    found = ansatz.layer_angles({"gamma": gamma, "beta": beta})
    assert_close(point(found, 2), layers_of(ansatz, {"gamma": gamma[2], "beta": beta[2]}))


@pytest.mark.parametrize(
    ("problem", "ansatz", "method"),
    [
        (PROBLEM, jq.ProductMixer(5, schedule=FOURIER), "statevector"),
        (PROBLEM, jq.ProductMixer(1, schedule=FOURIER), "closed-form"),
        (PROBLEM, jq.ProductMixer(1, schedule=RAMP), "closed-form"),
        (PROBLEM, jq.FreeAxis(2, schedule=RAMP), "light-cone"),
        (TREE, jq.WarmStart.from_relaxation([0, 1, 0.3, 1], 0.2, 3, schedule=FOURIER), "tree"),
        (TREE, jq.ProductMixer(6, schedule=RAMP), "belief-propagation"),
        *(
            (PROBLEM, jq.GroverMixer(3, schedule=FOURIER), x)
            for x in ("spectrum", "cycle-space", "elimination")
        ),
        (CHOSEN, jq.XYMixer(3, schedule=RAMP), "statevector"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.first_case_is_quick
def test_values_and_gradients_match_the_simulator(problem, ansatz, method):
    qaoa, exact = jq.compile(problem, ansatz, method=method), simulated(problem, ansatz)
    angles = random_angles(qaoa, (3,))
    values, slopes = qaoa.value_and_grad(angles)
    last = point(angles, 2)
    assert_close([values[2], qaoa.expectation(last)], [exact(last)] * 2)
    assert_close(point(slopes, 2), gradient(exact, last), 1e-8)
    assert_close(qaoa.correlations(last), simulated(problem, ansatz, "correlations")(last))


@pytest.mark.long
def test_under_transformations_and_on_the_device():
    ansatz = jq.ProductMixer(4, schedule=FOURIER)
    qaoa, exact = jq.compile(PROBLEM, ansatz), simulated(PROBLEM, ansatz)
    angles = random_angles(qaoa)
    slopes = gradient(exact, angles)
    assert_close(jax.jit(jax.grad(lambda x, y: x.expectation(y), 1))(qaoa, angles), slopes)
    assert_close(qaoa.value_and_grad(jax.device_put(angles))[1], slopes)
    assert_close(qaoa.cvar(angles, 0.3), Dense(PROBLEM, ansatz).cvar(layers_of(ansatz, angles), 0.3))


@pytest.mark.parametrize(
    "ansatz", [jq.ProductMixer(6, schedule=RAMP), jq.ProductMixer(1, schedule=jq.Fourier(1))]
)
@pytest.mark.first_case_is_quick
def test_training_beats_a_sweep_and_both_are_stored(ansatz, tmp_path):
    qaoa, exact = jq.compile(PROBLEM, ansatz), simulated(PROBLEM, ansatz)
    swept = jq.sweep(qaoa, gamma=np.linspace(0, 1, 9), beta=np.linspace(-1, 1, 12), out=tmp_path / "swept")
    trained = jq.train(qaoa, starts=4, out=tmp_path / "trained")
    assert trained.expectation >= swept.expectation
    for name in ("swept", "trained"):
        stored = jq.load(tmp_path / name)
        assert_close([stored.expectation, qaoa.expectation(stored)], [exact(stored.angles)] * 2)
        assert str(ansatz.schedule) in str(stored)
    assert (swept.plot().axes[0].get_xlabel() == "Δγ") == (ansatz.schedule == RAMP)
    assert_close(
        trained.plot_angles().axes[0].lines[1].get_ydata(), layers_of(ansatz, trained.angles)["beta"]
    )
    assert (tmp_path / "trained" / "angles.png").exists() == (ansatz.depth > 1)
    with pytest.raises(ValueError, match="cannot resume"):
        other = jq.compile(PROBLEM, dataclasses.replace(ansatz, schedule=FOURIER))
        jq.train(other, starts=4, out=tmp_path / "trained", resume=True)


def test_a_result_carries_over_to_other_depths_and_schedules():
    def start(initial, depth, schedule=None, **settings):
        qaoa = jq.compile(
            PROBLEM, jq.ProductMixer(depth, schedule=schedule, **settings), method="statevector"
        )
        return jq.train(qaoa, initial=initial, steps=0)

    first = start({"gamma": [0.5, 0.1], "beta": [0.4, -0.1]}, 4, FOURIER)
    assert_close(start(first, 9, FOURIER).angles, first.angles)
    assert_close(start(first, 9, jq.Fourier(3)).angles, {"gamma": [0.5, 0.1, 0], "beta": [0.4, -0.1, 0]})
    free = start(first, 9)
    assert_close(free.angles, layers_of(jq.ProductMixer(9, schedule=FOURIER), first.angles))
    assert_close(start(free, 9, FOURIER).angles, first.angles)
    rising = np.arange(1, 10) / 9
    assert_close(start(first, 9, RAMP).angles["gamma"], [rising @ free.angles["gamma"] / (rising @ rising)])
    assert_close(jq.compile(PROBLEM, jq.ProductMixer(4)).expectation(first), first.expectation)
    with pytest.raises(ValueError, match=r"Fourier.*LinearRamp.*initial"):
        jq.compile(PROBLEM, jq.ProductMixer(4, schedule=RAMP)).expectation(first)


@pytest.mark.long
def test_ensembles_and_other_optimisers():
    problems, ansatz = (
        [PROBLEM, random_problem(5, [0, 7], 1), random_problem(6, [2, 6], 2)],
        jq.ProductMixer(3, schedule=FOURIER),
    )
    ensemble, exact = jq.compile_all(problems, ansatz), [simulated(x, ansatz) for x in problems]
    angles = random_angles(ensemble)
    values, slopes = ensemble.value_and_grad(angles)
    assert_close(values, [each(angles) for each in exact])
    assert_close(point(slopes, 2), gradient(exact[2], angles))
    shared = jq.train(ensemble, shared=True, starts=2)
    assert_close(shared.expectation, np.mean([each(shared.angles) for each in exact]))
    for result, each in zip(jq.train(ensemble, starts=2, optimizer=optax.adam(0.05), steps=500), exact):
        assert_close(result.expectation, each(result.angles))
        assert result.history[-1].max() > result.history[0].max()


def test_circuits_have_the_schedules_parameters():
    ansatz, angles = jq.ProductMixer(3, schedule=FOURIER), {"gamma": [0.5, 0.1], "beta": [0.4, -0.2]}
    expected = Dense(PROBLEM, ansatz).probabilities(layers_of(ansatz, angles)).reshape([2] * 5).T.ravel()
    flat = angles["beta"] + angles["gamma"]
    for circuit in (
        jq.to_qiskit(PROBLEM, ansatz, angles),
        jq.to_qiskit(PROBLEM, ansatz).assign_parameters(flat),
        qasm3.loads(jq.to_qasm(PROBLEM, ansatz)).assign_parameters(flat),
    ):
        assert_close(Statevector(circuit).probabilities(), expected)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: jq.Fourier(0), "modes"),
        (lambda: jq.ProductMixer(2, schedule="ramp"), "jq.LinearRamp"),
        (lambda: jq.GroverMixer(2, True, schedule=RAMP), "multi_angle"),
        (
            lambda: jq.ProductMixer(3, schedule=RAMP).layer_angles({"gamma": [1, 2, 3], "beta": 1}),
            r"shape \(1,\)",
        ),
        (
            lambda: jq.train(jq.compile(TREE, jq.ProductMixer(2, schedule=RAMP)), gamma_range=(0, 1)),
            "depth 1",
        ),
    ],
)
def test_bad_input(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
