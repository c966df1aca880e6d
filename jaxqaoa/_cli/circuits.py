"""From options and stored results to ansätze, evaluators and angles."""

import json
import math
import zipfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import jaxqaoa as jq
from jaxqaoa import _checks
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.stored import qubit_order, stored_ansatz
from jaxqaoa._evaluation.evaluator import Evaluator
from jaxqaoa._formats.text.json_values import as_label
from jaxqaoa._problem.problem import Problem
from jaxqaoa._results.folder import parse_record
from jaxqaoa._results.record import FORMAT
from jaxqaoa._results.result import Result

_CLASSES = {
    "qaoa": "ProductMixer", "warm-start": "WarmStart", "free-axis": "FreeAxis", "xqaoa": "XQAOA",
    "grover": "GroverMixer", "xy": "XYMixer",
}  # fmt: skip
# Options that belong to one ansatz.
_OWNERS = {
    "mixer": "xqaoa", "relaxation": "warm-start", "epsilon": "warm-start", "threshold": "grover",
    "pairs": "xy",
    "mixer_steps": "xy",
}  # fmt: skip


def _relaxation(problem: Problem, options: SimpleNamespace) -> np.ndarray:
    if options.relaxation is None:
        from jaxqaoa._problem.relaxation import local_relaxation

        return local_relaxation(problem)
    from jaxqaoa._formats.text.number_list import read_numbers

    values = read_numbers(Path(options.relaxation))
    if len(values) != len(problem.variables):
        raise ValueError(
            f"{options.relaxation} must hold {len(problem.variables)} numbers, got {len(values)}"
        )
    return values


def depth_of(options: SimpleNamespace, given: Any = None, typed: Any = None) -> int:
    """Without `--depth`, the angles given say how deep the circuit is."""
    angles = dict(given.angles if isinstance(given, Result) else given or {}) | (typed or {})
    return options.depth or len(np.atleast_1d(angles.get("gamma", 0))) or 1


def _stored_settings(result: Result, problem: Problem) -> dict[str, Any]:
    qubits = qubit_order(result, problem)
    settings = stored_ansatz(result, qubits)
    if qubits is None and np.ndim(settings.get("theta", 0)):
        # Another problem needs a warm start of its own.
        del settings["theta"]
    if state := settings.get("initial_state"):
        settings["initial_state"] = jq.ProductState(state["omega"], state["lam"])
    if isinstance(settings.get("pairs"), list):
        settings["pairs"] = as_label(settings["pairs"])
    return settings


def ansatz_of(
    options: SimpleNamespace, problem: Problem, given: Any = None, typed: Any = None, default: str = "qaoa"
) -> Ansatz:
    """What the options leave open follows the result that is `given`."""
    settings = _stored_settings(given, problem) if isinstance(given, Result) else {}
    stored = {kind: name for name, kind in _CLASSES.items()}.get(settings.pop("name", None))
    name = options.ansatz or stored or default
    settings = (settings if name == stored else {}) | {"depth": depth_of(options, given, typed)}
    for option, owner in _OWNERS.items():
        if getattr(options, option) is not None:
            if name != owner:
                raise ValueError(f"--{option.replace('_', '-')} applies only with --ansatz {owner}")
            if owner != "warm-start":
                settings[option.removeprefix("mixer_")] = getattr(options, option)
    multi_angle = settings.pop("multi_angle", False) or options.multi_angle
    if name == "xy" and multi_angle:
        raise ValueError("--multi-angle does not apply with --ansatz xy")
    if name not in ("xqaoa", "xy"):
        settings["multi_angle"] = multi_angle
    if name == "warm-start" and (
        "theta" not in settings or options.relaxation or options.epsilon is not None
    ):
        epsilon = 0.25 if options.epsilon is None else options.epsilon
        return jq.WarmStart.from_relaxation(
            _relaxation(problem, options), epsilon, settings["depth"], multi_angle
        )
    return getattr(jq, _CLASSES[name])(**settings)


def planning(options: SimpleNamespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("method", "memory_limit", "plan_for")}


def compiled(options: SimpleNamespace, problem: Problem, given: Any = None, typed: Any = None) -> Evaluator:
    return jq.compile(problem, ansatz_of(options, problem, given, typed), **planning(options))


def tree_of(options: SimpleNamespace, given: Any, typed: Any) -> Evaluator:
    """`tree:degree=3,order=2`."""
    source, *others = options.source
    numbers = dict(assignment.partition("=")[::2] for assignment in source.removeprefix("tree:").split(","))
    for key, text in numbers.items():
        _checks.choice("a parameter of tree:", key, ("degree", "order"))
        if not (text.isdecimal() or (key, text) == ("degree", "inf")):
            raise ValueError(f"{key} must be a whole number{' or inf' * (key == 'degree')}, got {text!r}")
    if "degree" not in numbers or others:
        raise ValueError("a tree stands alone, and is written tree:degree=3 or tree:degree=inf,order=3")
    foreign = [*_OWNERS, "multi_angle", "problem", "sense", "exactly", "penalized", "phase", "shots", "qasm"]
    if used := [name for name in foreign if getattr(options, name, None)] + ["ansatz"] * (
        options.ansatz not in (None, "qaoa")
    ):
        raise ValueError(f"--{used[0].replace('_', '-')} does not apply to a tree, which takes standard QAOA")
    degree = math.inf if numbers["degree"] == "inf" else int(numbers["degree"])
    return jq.regular_tree(degree, depth_of(options, given, typed), int(numbers.get("order", 2)))


def stored_angles(text: str | None, earlier: dict[str, Result]) -> Any:
    """The result of an earlier job or in a folder, or the angles in a JSON or .npz file."""
    if text is None or text in earlier:
        return text and earlier[text]
    path = Path(text)
    if path.is_dir() or path.name == "result.json":
        result = jq.load(path)
        if "angles" not in result.record:
            raise ValueError(f"{path} holds no single set of angles")
        return result
    try:
        if path.suffix != ".npz":
            stored = json.loads(path.read_bytes())
            if isinstance(stored.get("ansatz"), dict) and {"problem", "angles"} <= stored.keys():
                # What --json printed.
                return Result(stored | {"settings": {"ansatz": stored["ansatz"]}}, {})
            if stored.get("format") == FORMAT and "angles" in stored:
                return Result(parse_record(path, path.read_bytes()), {})
            return dict(stored.get("angles", stored))
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    except (ValueError, TypeError, AttributeError, EOFError, RecursionError, zipfile.BadZipFile) as error:
        raise ValueError(
            f'{path} must hold angles by name, like {{"gamma": [0.1], "beta": [0.3]}} ({error})'
        ) from None
