"""Where the seconds go from a command to its answer, on a weighted 3-regular graph of 1,000 vertices."""

import json
import os
import subprocess
import sys
import tempfile

import networkx as nx

from benchmarks.timing import regular, timed

PANELS = [["import", "read and plan", "trace and run", "compile"]]
# Runs the real command, with clocks around imports, planning and XLA's compiler.
WATCHED = """
import builtins, json, sys, time
spent, open_clocks = {"import": 0.0, "read and plan": 0.0, "compile": 0.0}, []

def clocked(name, function):
    def call(*arguments, **keywords):
        open_clocks.append(0.0)
        began = time.perf_counter()
        try:
            return function(*arguments, **keywords)
        finally:
            elapsed = time.perf_counter() - began
            spent[name] += elapsed - open_clocks.pop()
            if open_clocks:
                open_clocks[-1] += elapsed
    return call

def on_event(event, seconds, **_):
    spent["compile"] += seconds * event.endswith("backend_compile_duration")

builtins.__import__ = clocked("import", builtins.__import__)
from jaxqaoa._cli.main import main
if "--help" not in sys.argv:
    import jax, jaxqaoa._cli.commands as commands, jaxqaoa._evaluation.source as source
    jax.monitoring.register_event_duration_secs_listener(on_event)
    for owner, name in ((commands, "read_sources"), (source.Source, "planned")):
        setattr(owner, name, clocked("read and plan", getattr(owner, name)))
main(standalone_mode=False)
print(json.dumps(spent))
"""


def run(case, arguments, cache):
    command, settings = [sys.executable, "-c", WATCHED, *arguments], os.environ | {"JAXQAOA_CACHE_DIR": cache}
    total, done = timed(
        lambda: subprocess.run(command, env=settings, capture_output=True, text=True, check=True)
    )
    spent = json.loads(done.stdout.splitlines()[-1])
    return {"case": case, "total": total} | spent | {"trace and run": total - sum(spent.values())}


def measure(seed):
    yield run("--help", ["--help"], "")
    with tempfile.TemporaryDirectory() as folder:
        nx.write_weighted_edgelist(regular(3, 1000, seed), path := f"{folder}/graph.txt")
        for command, *options in (["evaluate", "--gamma=0.2", "--beta=0.3"], ["sweep"], ["train"]):
            for state in ("empty cache", "cached"):
                yield run(f"{command}, {state}", [command, path, *options], f"{folder}/{command}")
