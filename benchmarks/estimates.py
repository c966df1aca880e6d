"""The plans' estimates beside the times on one core, for the methods' constants of work."""

from unittest import mock

import networkx as nx
import numpy as np

import jaxqaoa as jq
from benchmarks.timing import regular, side_by_side, timed
from jaxqaoa._evaluation.evaluator import source_of
from jaxqaoa._numerics import devices
from jaxqaoa._runtime import programs
from jaxqaoa._runtime.schedule import CALL
from tests.helpers import random_angles, weighted

PANELS = [["time over estimate"], ["setup over estimate"]]
# Enough points for this many nanoseconds outweigh the call.
WORK = 1e8


def cases(seed):
    """By the constants that decide each: the problem, the ansatz and the method."""

    def cubic(size):
        return jq.maxcut(regular(3, size, seed))

    product, grover = jq.ProductMixer, jq.GroverMixer
    return {
        "SPARSE_ROW": (cubic(1000), product(), "closed-form"),
        "TRIANGLE": (
            jq.maxcut(weighted(nx.gnp_random_graph(800, 0.04, seed), seed)),
            product(),
            "closed-form",
        ),
        "DENSE_ENTRY": (jq.maxcut(weighted(nx.complete_graph(100), seed)), product(), "closed-form"),
        "PHASE_AMPLITUDE, ROTATED_AMPLITUDE": (cubic(18), product(6), "statevector"),
        "LISTED_AMPLITUDE": (cubic(16), grover(6), "statevector"),
        "SWAPPED_AMPLITUDE": (cubic(16).subject_to(jq.exactly(8, range(16))), jq.XYMixer(3), "statevector"),
        "LEVEL": (cubic(12), grover(20), "spectrum"),
        "CYCLE_FACTOR": (cubic(20), grover(2), "cycle-space"),
        "CONTRACTED_ENTRY": (cubic(80), grover(2), "elimination"),
        "PLANNED_CONE, COMPILING_CONES": (cubic(300), product(3), "light-cone"),
    }


def row(name, problem, ansatz, method):
    programs.forget()
    planning, qaoa = timed(lambda: jq.compile(problem, ansatz, method=method))
    count = max(16, int(WORK / qaoa.plan.work))
    angles = random_angles(qaoa, (count,))
    first, *warm = side_by_side(lambda: qaoa.expectation(angles), rounds=4)[0]
    setup, expected = planning + first - min(warm), source_of(qaoa).planned("expectation").proposal.setup_work
    return {
        "case": name,
        "time over estimate": 1e9 * min(warm) / (count * qaoa.plan.work),
        "setup seconds": setup,
        "setup over estimate": 1e9 * setup / expected if expected else None,
    }


def measure(seed):
    with mock.patch.object(devices, "worker_count", lambda: 1):
        for name, case in cases(seed).items():
            yield row(name, *case)
    arrays = [np.ones(8)] * 8
    (seconds,) = side_by_side(lambda: programs.call(sum, arrays), rounds=100)
    ratio = 1e9 * float(np.median(seconds)) / CALL
    yield {"case": "CALL", "time over estimate": ratio, "setup seconds": None, "setup over estimate": None}
