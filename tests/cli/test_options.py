"""Every option of every command changes the outcome, or is refused, or is named in a warning."""

import functools
import re
from pathlib import Path

import jax
import pytest

from jaxqaoa._cli.options import by_command
from jaxqaoa._evaluation import source as planning
from jaxqaoa._numerics import devices
from jaxqaoa._training import run as training
from tests.commands import outcome_of, run

GRAPH = "from,to,weight,length\n1,2,2,1\n2,3,1,5\n3,1,1.5,1\n3,4,0.5,2\n4,5,1,3\n1,2,1,1\n"
# For each option, values that cannot rightly leave things as they are; and what it needs beside it.
VALUES = {
    "problem": "ising", "k": "2", "format": "gml", "sense": "min", "exactly": "2", "penalty_weight": "9",
    "unbalanced": "1,1", "keep": "0", "penalty": "7", "phase": "phase.csv", "phase_penalty": "7",
    "duplicates": "first", "encoding": "utf-16", "columns": "1,2,4", "weight": "none", "decimal": ",",
    "index": "1", "ansatz": "grover", "depth": "3", "schedule": "fourier:2", "mixer": "y",
    "relaxation": "x.txt", "epsilon": "0.1", "threshold": "2", "pairs": "complete", "mixer_steps": "2",
    "plan_for": "gpu", "method": "statevector", "bond_dimension": "2", "memory_limit": "100",
    "precision": "float32", "device": "gpu", "coordinator": "127.0.0.1:1", "processes": "1",
    "process_id": "0", "gpus": "0", "out": "new", "gamma": "0.7", "beta": "0.7", "alpha": "0.7",
    "theta": "0.7", "angles": "grover", "shots": "9", "qasm": "circuit.qasm", "seed": "5", "starts": "3",
    "steps": "0", "optimum": "99", "optimizer": "sgd", "learning_rate": "1e-9", "objective": "cvar:0.3",
    "initial": "grover", "gamma_range": "-0.2:-0.1", "cutoff": "3", "x": "gamma=0:2:3", "y": "beta=0:2:3",
    "through": "grover", "points": "grover", "set": "sense=min", "zeros": "absent", "title": "new",
    "noise": "damping=0.2", "readout": "0.1", "cvar": "0.9", "devices": "8",
}  # fmt: skip
BESIDE = {
    "k": "--problem max-k-cut --ansatz grover",
    **dict.fromkeys(("constrained", "penalty", "phase_penalty"), "--problem independent-set"),
    "penalized": "--exactly 2",
    **dict.fromkeys(("penalty_weight", "keep"), "--exactly 2 --penalized"),
    "unbalanced": "--problem vertex-cover --penalized",
    "mixer": "--ansatz xqaoa",
    **dict.fromkeys(("relaxation", "epsilon"), "--ansatz warm-start"),
    "threshold": "--ansatz grover",
    **dict.fromkeys(("pairs", "mixer_steps"), "--ansatz xy --exactly 2"),
}
BASES = {
    "info": "", "evaluate": "--gamma 0.3 --beta 0.2", "train": "--steps 2 --starts 2",
    "recursive": "--cutoff 4 --steps 2", "sweep": "--gamma 0:1:3 --beta 0:1:3",
}  # fmt: skip
CASES = [
    ("run", "job.toml"), ("evaluate", "graphs"), ("compare", "grover grover"), ("info", "graphs"),
    *((command, "graphs/a.csv") for command in BASES),
    *((command, "tree:degree=3") for command in ("evaluate", "train", "sweep")),
    ("train", "graphs"), ("train", "graphs --shared"), ("train", "graphs/a.csv -p 1:2"),
    ("recursive", "graphs"), ("score", "graphs/a.csv counts.json"),
    ("score", "graphs/a.csv counts.json --angles point.json"),
]  # fmt: skip


@pytest.fixture
def observed(tmp_path, monkeypatch):
    """All that a command prints, and asks of JAX, the planner and the training."""
    monkeypatch.chdir(tmp_path)
    Path("graphs").mkdir()
    files = {"graphs/a.csv": GRAPH, "graphs/b.csv": GRAPH + "1,5,3,3\n", "phase.csv": "1,2\n2,5\n"}
    files |= {
        "counts.json": '{"01011": 5, "00110": 3}',
        "point.json": '{"gamma": [0.3], "beta": [0.2]}',
        "x.txt": "0.1 0.9 0.3 0.6 0.5",
        "job.toml": 'source = "graph:petersen"\n[evaluate]\nfixed-angles = true',
    }
    for name, text in files.items():
        Path(name).write_text(text)
    run("train graphs/a.csv --duplicates sum --ansatz grover --starts 1 --out grover")
    asked, settings_of = [], training.settings_of
    monkeypatch.setattr(training, "settings_of", lambda *x: asked.append(settings_of(*x)) or settings_of(*x))
    monkeypatch.setattr(jax.distributed, "initialize", lambda *x, **named: asked.append((x, named)))
    monkeypatch.setattr(
        planning, "target_named", lambda name: asked.append(name) or devices.target_named(name)
    )

    def observe(line):
        asked.clear()
        outcome = outcome_of(line)
        # Whether a clock or a bar is drawn depends on how busy the machine is.
        messages = re.sub(r"\r.*\n?", "", outcome.stderr)
        return outcome.exit_code, outcome.stdout, messages, str(asked)

    yield observe
    jax.config.update("jax_enable_x64", True)


@pytest.mark.parametrize(("command", "source"), CASES)
@pytest.mark.first_case_is_quick
def test_no_option_is_ignored(observed, command, source):
    base, ignored = f"{command} {source} {BASES.get(command, '')}", []
    base += " --duplicates sum" * source.startswith("graphs")
    without = functools.cache(observed)
    assert without(base)[0] == 0 and without(base) == observed(base)
    for option in by_command()[command]:
        name = option.name
        if name in ("source", "config", "counts", "quiet") or f"--{name}" in source:
            continue
        flag = "--no-header" if name == "header" else option.opts[0]
        word = flag if option.is_flag else f"{flag}={VALUES[name]}"
        for beside in {"", "" if source.startswith("tree") else BESIDE.get(name, "")}:
            line = f"{base} {beside}"
            if without(f"{line} --json")[0] == 0 and all(
                without(f"{line} {form}") == observed(f"{line} {form} {word}") for form in ("--json", "")
            ):
                ignored.append(f"{beside} {word}")
    assert ignored == []
