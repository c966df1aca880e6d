"""Default training where a gradient takes seconds: warm, and in units of one exact gradient."""

import numpy as np

import jaxqaoa as jq
from benchmarks.timing import heavy_hex, regular, timed
from tests.helpers import weighted

PANELS = [["gradients"], ["seconds"]]


def measure(seed):
    cases = {
        "weighted 3-regular, 1,000": (regular(3, 1000, seed), 4),
        "weighted heavy-hex, 156": (weighted(heavy_hex(), seed), 6),
    }
    for name, (graph, depth) in cases.items():
        qaoa = jq.compile(jq.maxcut(graph), jq.ProductMixer(depth))
        first, (seconds, result) = (timed(lambda: jq.train(qaoa, progress=False)) for _ in range(2))  # noqa: B023
        one, (value, slopes) = timed(lambda: qaoa.value_and_grad(result))  # noqa: B023
        steepest = max(float(np.abs(x).max()) for x in slopes.values())
        row = {
            "case": f"{name}, p={depth}",
            "first": first[0],
            "seconds": seconds,
            "gradients": seconds / one,
        }
        yield row | {"slope / gain": steepest / abs(float(value) - qaoa.problem.offset)}
