"""Seconds for one point of 24 qubits at depth 4: on one device, and split over four on the same cores."""

import json
import os
import subprocess
import sys

import jax
import networkx as nx

import jaxqaoa as jq
from benchmarks.timing import side_by_side
from tests.helpers import ROOT, random_angles, random_problem, weighted

PANELS = [["whole", "split"], ["whole gradient", "split gradient"]]
QUBITS, DEVICES, ROUNDS = 24, 4, 3


def problems(seed):
    return {
        "spin glass": jq.maxcut(weighted(nx.complete_graph(QUBITS), seed)),
        "LABS": jq.labs(QUBITS),
        "fields and couplings": random_problem(QUBITS, [QUBITS, 100], seed, own_phase=False),
    }


def seconds(name, seed):
    """On the devices of this process. The limit leaves room for a state only if it is split."""
    limit = "200MB" if jax.device_count() > 1 else None
    qaoa = jq.compile(problems(seed)[name], jq.ProductMixer(4), method="statevector", memory_limit=limit)
    assert qaoa.plan.devices == jax.device_count()
    angles = random_angles(qaoa, seed=seed)
    times = side_by_side(lambda: qaoa.expectation(angles), lambda: qaoa.value_and_grad(angles), rounds=3)
    return [*map(min, times), qaoa.plan.memory]


def on_devices(count, name, seed):
    """JAX fixes the number of CPU devices when a process starts."""
    environment = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": str(count)}
    command = [sys.executable, "-m", "benchmarks.split", name, str(seed)]
    return json.loads(
        subprocess.run(command, cwd=ROOT, env=environment, stdout=subprocess.PIPE, check=True).stdout
    )


def measure(seed):
    for name in problems(seed):
        rounds = [[on_devices(count, name, seed) for count in (1, DEVICES)] for _ in range(ROUNDS)]
        whole, split = sorted(rounds, key=lambda pair: pair[1][0] / pair[0][0])[ROUNDS // 2]
        yield {
            "case": name,
            "whole": whole[0],
            "split": split[0],
            "ratio": split[0] / whole[0],
            "whole gradient": whole[1],
            "split gradient": split[1],
            "gradient ratio": split[1] / whole[1],
            "whole MB": whole[2] / 1e6,
            "MB per device": split[2] / 1e6,
        }


if __name__ == "__main__":
    print(json.dumps(seconds(sys.argv[1], int(sys.argv[2]))))
