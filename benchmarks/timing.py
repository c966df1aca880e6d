"""Clocks, graphs, and a fresh process for whatever needs its own peak memory."""

import multiprocessing
import re
import statistics
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax
import networkx as nx

from tests.helpers import weighted


def timed(call):
    began = time.perf_counter()
    result = jax.block_until_ready(call())
    return time.perf_counter() - began, result


def side_by_side(*calls, rounds=5):
    """The seconds of each warm call in each round. Taking turns lets noise hit all alike."""
    return list(zip(*([timed(call)[0] for call in calls] for _ in range(rounds))))


def ratio(numerator, denominator):
    side_by_side(numerator, denominator, rounds=1)
    return statistics.median(a / b for a, b in zip(*side_by_side(numerator, denominator)))


def regular(degree, size, seed, is_weighted=True):
    graph = nx.random_regular_graph(degree, size, seed=seed)
    return weighted(graph, seed) if is_weighted else graph


def heavy_hex():
    """The lattice of 156 qubits: eight rows of 16, with four bridges between neighbouring rows."""
    graph = nx.Graph(((row, k), (row, k + 1)) for row in range(8) for k in range(15))
    for row in range(7):
        for k in range(1 if row % 2 else 3, 16, 4):
            nx.add_path(graph, [(row, k), (row + 0.5, k), (row + 1, k)])
    return nx.convert_node_labels_to_integers(graph, ordering="sorted")


def _with_peak(function, arguments):
    row = function(*arguments)
    status = Path("/proc/self/status")
    if status.exists():
        peak = 1024 * int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1])
    elif sys.platform == "win32":
        import psutil

        peak = psutil.Process().memory_info().peak_wset
    else:
        import resource

        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    on_device = (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use", 0)
    return row | {"peak GB": max(peak, on_device) / 1e9}


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_with_peak, function, arguments).result()
