"""Seconds and peak memory to read 100,000 and 1,000,000 weighted edges."""

import json
import tempfile
from pathlib import Path

import numpy as np

import jaxqaoa as jq
from benchmarks.timing import in_new_process, timed

PANELS = [["100,000", "1,000,000"], ["peak GB"]]


def lines(pattern, rows):
    return "".join(pattern.format(*row) + "\n" for row in rows)


def vertices(n):
    return zip(range(1, n + 1))


WRITERS = {
    "rudy": lambda n, edges: f"{n} {len(edges)}\n" + lines("{} {} {}", edges),
    "edgelist": lambda n, edges: "source,target,weight\n" + lines("v{},v{},{}", edges),
    "dimacs": lambda n, edges: f"p edge {n} {len(edges)}\n" + lines("e {} {}", edges),
    "mtx": lambda n, edges: (
        f"%%MatrixMarket matrix coordinate real general\n{n} {n} {len(edges)}\n" + lines("{} {} {}", edges)
    ),
    "cnf": lambda n, edges: f"p cnf {n} {len(edges)}\n" + lines("{} -{} 0", edges),
    "json": lambda n, edges: json.dumps({"edge list": [{"nodes": [u, v], "weight": w} for u, v, w in edges]}),
    "gml": lambda n, edges: (
        "graph [\n"
        + lines("node [ id {} ]", vertices(n))
        + lines("edge [ source {} target {} weight {} ]", edges)
        + "]"
    ),
    "graphml": lambda n, edges: (
        "<graphml><graph>\n"
        + lines('<node id="{}"/>', vertices(n))
        + lines('<edge source="{}" target="{}"><data key="weight">{}</data></edge>', edges)
        + "</graph></graphml>"
    ),
    "lp": lambda n, edges: (
        "Minimize\n obj: [\n"
        + lines("{2:+} x{0} * x{1}", edges)
        + "] / 2\nSubject To\nBinaries\n"
        + lines("x{}", vertices(n))
        + "End\n"
    ),
    "mps": lambda n, edges: (
        "ROWS\n N obj\nCOLUMNS\n M 'MARKER' 'INTORG'\n"
        + lines(" x{} obj 1", vertices(n))
        + "QUADOBJ\n"
        + lines(" x{} x{} {}", edges)
        + "ENDATA\n"
    ),
    "opb": lambda n, edges: "min:\n" + lines("{2:+f} x{0} x{1}", edges) + ";\n",
}


def read(path):
    reader = jq.read
    return {"seconds": timed(lambda: reader(path))[0]}


def measure(seed):
    for name, write in WRITERS.items():
        found = []
        for count in (10**5, 10**6):
            n, weights = count // 5, np.random.default_rng(seed).normal(size=count).round(6).tolist()
            edges = [(1 + k // 5, 1 + (k // 5 + 7 ** (k % 5)) % n, w) for k, w in enumerate(weights)]
            with tempfile.TemporaryDirectory() as folder:
                Path(folder, name).write_text(write(n, edges))
                found.append(in_new_process(read, Path(folder, name)))
        small, large = (run["seconds"] for run in found)
        yield {
            "case": name,
            "100,000": small,
            "1,000,000": large,
            "ratio": large / small,
            "peak GB": found[1]["peak GB"],
        }
