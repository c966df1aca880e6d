"""Weights as data beside as many multi-angle points, and the first paired gradient of an ensemble."""

import time

import jax
import numpy as np

import jaxqaoa as jq
from benchmarks.timing import in_new_process, regular, side_by_side, timed
from tests.helpers import random_angles

PANELS = [["seconds"], ["over multi-angle"]]
DRAWS, GRAPHS = 1000, 32


def draws(seed, size, ansatz, call):
    problem = jq.maxcut(regular(3, size, seed))
    plain, multi = (jq.compile(problem, ansatz(multi_angle=x)) for x in (False, True))
    weights = np.random.default_rng(seed).normal(size=(DRAWS, len(problem.weights)))
    one, many = random_angles(plain), random_angles(multi, (DRAWS,))
    calls = (lambda: getattr(plain, call)(one, weights=weights)), (lambda: getattr(multi, call)(many))
    side_by_side(*calls, rounds=1)
    own, theirs = np.array(side_by_side(*calls))
    return {"seconds": float(np.median(own)), "over multi-angle": float(np.median(own / theirs))}


def first_gradient(seed, method, depth):
    """From the graphs on, so planning and compiling count."""
    problems, began = [jq.maxcut(regular(3, 10, seed + k)) for k in range(GRAPHS)], time.perf_counter()
    ensemble = jq.compile_all(problems, jq.ProductMixer(depth), method=method)
    slopes = jax.grad(lambda angles: ensemble.expectation(angles, paired=True).mean())
    timed(lambda: slopes(random_angles(ensemble, (GRAPHS,))))
    return {"seconds": time.perf_counter() - began}


def measure(seed):
    cases = {
        "closed form, 100": (100, lambda **x: jq.ProductMixer(1, **x)),
        "light cones, 100, p=2": (100, lambda **x: jq.ProductMixer(2, **x)),
        "state vector, 12, p=4": (12, lambda **x: jq.ProductMixer(4, **x)),
        "Grover, 30, p=2": (30, lambda **x: jq.GroverMixer(2, **x)),
    }
    for name, case in cases.items():
        for call in ("expectation", "value_and_grad"):
            yield {"case": f"{DRAWS:,} draws: {name}, {call}"} | draws(seed, *case, call)
    for method, depth in (("closed-form", 1), ("light-cone", 2), ("statevector", 2)):
        seconds = in_new_process(first_gradient, seed, method, depth)["seconds"]
        yield {
            "case": f"first paired gradient, {GRAPHS} graphs: {method}",
            "seconds": seconds,
            "over multi-angle": None,
        }
