"""Seconds and peak memory at 1, 10 and 100 times the edges, the batch and the depth, on 3-regular MaxCut."""

import jaxqaoa as jq
from benchmarks.timing import in_new_process, regular, side_by_side, timed
from tests.helpers import random_angles

PANELS = [["plan", "first call", "warm"], ["peak GB"]]


def run(case, size, is_weighted, ansatz, method, points, call, seed):
    problem = jq.maxcut(regular(3, size, seed, is_weighted))
    planning, qaoa = timed(lambda: jq.compile(problem, ansatz, method=method))
    angles = random_angles(qaoa, (points,), seed)
    first, *warm = side_by_side(lambda: getattr(qaoa, call)(angles), rounds=4)[0]
    return {"case": case, "plan": planning, "first call": first, "warm": sorted(warm)[1]}


def measure(seed):
    for size in (6668, 66_668, 666_668):
        case = f"{3 * size // 2:,} edges, 64 points"
        yield in_new_process(run, case, size, True, jq.ProductMixer(), "auto", 64, "expectation", seed)
    for points in (10**4, 10**5, 10**6):
        case = f"1,500 edges, {points:,} points"
        yield in_new_process(run, case, 1000, True, jq.ProductMixer(), "auto", points, "expectation", seed)
    for depth in (10, 100, 1000):
        case = f"spectrum of 40 vertices, depth {depth:,}, 1,000 gradients"
        yield in_new_process(
            run, case, 40, False, jq.GroverMixer(depth), "spectrum", 1000, "value_and_grad", seed
        )
    for depth in (1, 10, 100):
        case = f"state vector of 18 qubits, depth {depth}, one gradient"
        yield in_new_process(
            run, case, 18, True, jq.ProductMixer(depth), "statevector", 1, "value_and_grad", seed
        )
