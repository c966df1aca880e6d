"""Seconds for a whole job in a new process with no cache, imports and reading included.

MaxCut on 3-regular graphs with weights from 0.5 to 1.5, less an edge of each triangle. Each figure is the
median of three rounds in which all take turns; a job of over 20 seconds runs once.
"""

import importlib.util
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np

from benchmarks.timing import timed

PANELS = [["seconds"]]
NAMES = {
    "ours": "jaxqaoa", "ours_once": "jaxqaoa, starts=1", "by_hand": "NumPy state vector",
    "lightning": "Lightning", "aer": "Aer", "qokit": "QOKit", "formula": "NumPy formula",
}  # fmt: skip
SIMULATORS = ["by_hand", "lightning", "aer", *["qokit"] * bool(importlib.util.find_spec("qokit"))]
# Vertices, the greatest depth, and who can do it.
CASES = [
    (14, 8, ["ours", "ours_once", *SIMULATORS]),
    (20, 1, ["ours", "formula", *SIMULATORS]),
    (100_000, 1, ["ours", "formula"]),
]
LONG = 20


def write_graph(path, size, seed):
    graph, rng = nx.random_regular_graph(3, size, seed), np.random.default_rng(seed)
    for u, v in list(graph.edges):
        if graph[u].keys() & graph[v].keys():
            graph.remove_edge(u, v)
    lines = (f"{u + 1} {v + 1} {0.5 + rng.random():.6f}\n" for u, v in graph.edges)
    path.write_text(f"{size} {graph.size()}\n" + "".join(lines))


def run(who, path, depth):
    command = [sys.executable, "-m", "benchmarks.job", who, str(path), str(depth)]
    seconds, done = timed(lambda: subprocess.run(command, capture_output=True, text=True, check=True))
    return seconds, float(done.stdout.split()[-1])


def measure(seed):
    for size, depth, contenders in CASES:
        runs = {who: [] for who in contenders}
        with tempfile.TemporaryDirectory() as folder:
            write_graph(path := Path(folder, "graph.txt"), size, seed)
            for who in 3 * contenders:
                if not runs[who] or runs[who][0][0] < LONG:
                    runs[who].append(run(who, path, depth))
        seconds = {who: statistics.median(x for x, _ in own) for who, own in runs.items()}
        for who, own in runs.items():
            yield {
                "case": f"n={size:,}, {f'depths 1 to {depth}' if depth > 1 else 'depth 1'}: {NAMES[who]}",
                "seconds": seconds[who],
                "<C>": f"{own[0][1]:.4f}",
                "jaxqaoa loses": "yes" * (seconds[who] < seconds["ours"] and not who.startswith("ours")),
            }
