"""Seconds beside PennyLane's lightning.qubit, Qiskit Aer and QOKit, on weighted 3-regular MaxCut.

Values and gradients are checked equal first. Cold is from the graph to the first answer, without imports.
"""

import gc
import importlib
import statistics

import jax
import numpy as np

import jaxqaoa as jq
from benchmarks.simulators import aer, lightning, qokit, qokit_simulators
from benchmarks.timing import regular, side_by_side, timed
from jaxqaoa._runtime import programs

NAMES = ("jaxqaoa", "Lightning", "Aer", "QOKit")
PANELS = [[f"{name} {state}" for name in NAMES] for state in ("warm", "cold")]
# Vertices, depth, points, whether with the gradient, and jaxqaoa's method.
CASES = [
    (20, 3, 1, True, "statevector"),
    (20, 3, 1, False, "statevector"),
    (20, 3, 4, False, "statevector"),
    (22, 3, 1, False, "auto"),
    (20, 1, 1, False, "auto"),
    (20, 1, 4, False, "auto"),
    (8, 3, 1, False, "auto"),
    (8, 3, 256, False, "auto"),
]


# Each contender returns a function of angles `(points, 2, depth)`: the values, then any gradients.
def ours(graph, depth, with_gradient, method):
    qaoa = jq.compile(jq.maxcut(graph), jq.ProductMixer(depth), method=method)

    def run(angles):
        named = {"gamma": angles[:, 0], "beta": angles[:, 1]}
        if not with_gradient:
            return [qaoa.expectation(named)]
        values, gradients = qaoa.value_and_grad(named)
        return [values, np.stack([gradients["gamma"], gradients["beta"]], axis=1)]

    return run


def measure(seed):
    for library in ("pennylane", "qiskit_aer"):
        importlib.import_module(library)
    qokit_simulators()
    for size, depth, points, with_gradient, method in CASES:
        graph, angles = regular(3, size, seed), np.random.default_rng(seed).uniform(-1, 1, (points, 2, depth))
        calls, cold, answers = [], [], []
        jax.clear_caches()
        programs.forget()
        # Aer and QOKit have no gradient of their own.
        for contender in (
            (ours, lightning)
            if with_gradient
            else (ours, lightning, aer, qokit)[: 4 if qokit_simulators() else 3]
        ):
            # Or one contender would pay for collecting the others' garbage.
            gc.collect()
            building, run = timed(lambda: contender(graph, depth, with_gradient, method))  # noqa: B023
            calls.append(lambda run=run, angles=angles: run(angles))
            first, answer = timed(calls[-1])
            cold.append(building + first)
            answers.append(np.concatenate([np.ravel(part) for part in answer]))
        np.testing.assert_allclose(answers, [answers[0]] * len(answers), rtol=0, atol=1e-9, equal_nan=False)
        warm = [statistics.median(times) for times in side_by_side(*calls, rounds=3 if size > 20 else 5)]
        row = {"case": f"n={size} p={depth} ×{points}{' with gradient' * with_gradient}, {method}"}
        for state, times in (("warm", warm), ("cold", cold)):
            row |= {f"{name} {state}": seconds for name, seconds in zip(NAMES, [*times, None, None])}
        losses = [state for state, times in (("warm", warm), ("cold", cold)) if times[0] > min(times)]
        yield row | {"warm gain": min(warm[1:]) / warm[0], "jaxqaoa loses": " and ".join(losses)}
