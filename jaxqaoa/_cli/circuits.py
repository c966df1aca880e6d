"""From options and stored results to ansätze, evaluators and angles."""

import dataclasses
import json
import math
import zipfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

import jaxqaoa as jq
from jaxqaoa import _checks
from jaxqaoa._ansatz.amplitudes import STORED, from_text
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.circuit import circuit_of
from jaxqaoa._ansatz.schedules import Schedule, described
from jaxqaoa._ansatz.stored import at_depth, is_study, matched, qubit_order, stored_ansatz
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.evaluator import Evaluator, evaluator_of
from jaxqaoa._evaluation.plan import Plan
from jaxqaoa._evaluation.spec import Limits, Spec, method_named
from jaxqaoa._formats.text.json_values import as_label
from jaxqaoa._methods.protocol.method import Method
from jaxqaoa._methods.registry import option_owners
from jaxqaoa._problem.problem import Problem
from jaxqaoa._records.migrations import parse_record
from jaxqaoa._records.record import FORMAT, Json, record_of
from jaxqaoa._results.result import Result

_CLASSES = {
    "qaoa": "ProductMixer", "warm-start": "WarmStart", "free-axis": "FreeAxis", "xqaoa": "XQAOA",
    "grover": "GroverMixer", "xy": "XYMixer", "pauli": "PauliMixer",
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
        raise InputError(
            f"{options.relaxation} must hold {len(problem.variables)} numbers, got {len(values)}"
        )
    return values


def depth_of(options: SimpleNamespace, given: Any = None, typed: Any = None) -> int:
    """Without `--depth`, the angles given say how deep the circuit is."""
    if options.depth:
        return options.depth
    stored = record_of(given).used_ansatz if isinstance(given, Result) else None
    if options.schedule not in (None, "none") or (stored and stored.schedule):
        if not stored:
            raise InputError(
                "--schedule needs --depth, since its parameters do not say how many layers there are"
            )
        return stored.depth
    angles = dict(given.angles if isinstance(given, Result) else given or {}) | (typed or {})
    return len(np.atleast_1d(angles.get("gamma", 0))) or 1


def _stored_settings(result: Result, problem: Problem) -> dict[str, Any]:
    qubits = qubit_order(result, problem)
    settings = stored_ansatz(result, qubits)
    if qubits is None and np.ndim(settings.get("theta", 0)):
        # Another problem needs a warm start of its own.
        del settings["theta"]
    if state := settings.get("initial_state"):
        settings["initial_state"] = (
            from_text(state[STORED]) if STORED in state else jq.ProductState(state["omega"], state["lam"])
        )
    for name in ("pairs", "terms"):
        if isinstance(settings.get(name), list):
            settings[name] = as_label(settings[name])
    return settings


def _schedule(options: SimpleNamespace, given: Any, multi_angle: bool) -> Schedule | None:
    if options.schedule is None:
        is_inherited = isinstance(given, Result) and not multi_angle
        return described(record_of(given).used_ansatz.schedule) if is_inherited else None
    if options.schedule == "none":
        return None
    if multi_angle:
        raise InputError("--schedule needs shared angles, so it goes with neither --multi-angle nor xqaoa")
    return (
        jq.LinearRamp() if options.schedule == "ramp" else jq.Fourier(int(options.schedule.partition(":")[2]))
    )


def ansatz_of(
    options: SimpleNamespace, problem: Problem, given: Any = None, typed: Any = None, default: str = "qaoa"
) -> Ansatz:
    """Builds the ansatz. Settings that the options leave open come from the result that is `given`."""
    settings = _stored_settings(given, problem) if isinstance(given, Result) else {}
    stored = {kind: name for name, kind in _CLASSES.items()}.get(settings.pop("name", None))
    name = options.ansatz or stored or default
    settings = (settings if name == stored else {}) | {"depth": depth_of(options, given, typed)}
    for option, owner in _OWNERS.items():
        if getattr(options, option) is not None:
            if name != owner:
                raise InputError(f"--{option.replace('_', '-')} applies only with --ansatz {owner}")
            if owner != "warm-start":
                settings[option.removeprefix("mixer_")] = getattr(options, option)
    multi_angle = settings.pop("multi_angle", False) or options.multi_angle
    settings.pop("schedule", None)
    if schedule := _schedule(options, given, multi_angle or name == "xqaoa"):
        settings["schedule"] = schedule
    if name in ("xy", "pauli") and multi_angle:
        raise InputError(f"--multi-angle does not apply to {_CLASSES[name]} (--ansatz {name})")
    if name not in ("xqaoa", "xy", "pauli"):
        settings["multi_angle"] = multi_angle
    if name == "warm-start" and (
        "theta" not in settings or options.relaxation or options.epsilon is not None
    ):
        epsilon = 0.25 if options.epsilon is None else options.epsilon
        return jq.WarmStart.from_relaxation(
            _relaxation(problem, options), epsilon, settings["depth"], multi_angle, schedule=schedule
        )
    return getattr(jq, _CLASSES[name])(**settings)


def noise_of(options: SimpleNamespace, problem: Problem | None) -> jq.Noise | None:
    rates = dict(options.noise or {})
    if (error := rates.pop("gate_error", None)) is not None:
        if problem is None or "depolarizing" in rates:
            raise InputError(
                "gate_error sets depolarizing for a problem, so it takes neither that nor a tree"
            )
        rates["depolarizing"] = jq.Noise.from_gate_error(problem, error).depolarizing
    return jq.Noise(**rates) if rates else None


def planning(options: SimpleNamespace, problem: Problem) -> dict[str, Any]:
    names = ("method", "memory_limit", "plan_for", *option_owners())
    return {name: getattr(options, name) for name in names} | {"noise": noise_of(options, problem)}


def plan_of(options: SimpleNamespace, problem: Problem, ansatz: Ansatz) -> Plan:
    """For `info`, which may plan for more devices than there are."""
    circuit = circuit_of(problem, ansatz, noise_of(options, problem))
    limits = Limits(options.memory_limit, options.plan_for, options.devices)
    return evaluator_of(Spec(circuit, _method(options), limits)).plan


def _method(options: SimpleNamespace) -> Method | None:
    return method_named(options.method, {name: getattr(options, name) for name in option_owners()})


def method_settings(options: SimpleNamespace) -> Json:
    """What a resumed run compares of the method, before any problem has been planned."""
    method = _method(options)
    own = method.options if method else {}
    return {"method": options.method, "exact": not (method and method.is_approximate)} | own


def compiled(options: SimpleNamespace, problem: Problem, given: Any = None, typed: Any = None) -> Evaluator:
    return jq.compile(
        problem, ansatz_of(options, problem, matched(given, problem), typed), **planning(options, problem)
    )


def tree_of(options: SimpleNamespace, given: Any, typed: Any) -> Evaluator:
    """`tree:degree=3,order=2`."""
    if is_study(given):
        raise InputError("a tree needs one set of angles, and the study given has one per problem")
    source, *others = options.source
    numbers = dict(assignment.partition("=")[::2] for assignment in source.removeprefix("tree:").split(","))
    for key, text in numbers.items():
        _checks.choice("a parameter of tree:", key, ("degree", "order"))
        if not ((text.isdecimal() and len(text) < 100) or (key, text) == ("degree", "inf")):
            raise InputError(
                f"{key} must be a whole number{' or inf' * (key == 'degree')}, got {_checks.brief(text)}"
            )
    if "degree" not in numbers or others:
        raise InputError(
            "a tree must be the only problem, and is written tree:degree=3 or tree:degree=inf,order=3"
        )
    foreign = [*_OWNERS, "multi_angle", "problem", "sense", "exactly", "penalized", "phase", "shots", "qasm"]
    foreign += ["schedule", *option_owners(), "k", "unbalanced", "keep"]
    if used := [name for name in foreign if getattr(options, name, None)] + ["ansatz"] * (
        options.ansatz not in (None, "qaoa")
    ):
        raise InputError(f"--{used[0].replace('_', '-')} does not apply to a tree, which takes standard QAOA")
    degree = math.inf if numbers["degree"] == "inf" else int(numbers["degree"])
    depth, order = depth_of(options, given, typed), int(numbers.get("order", 2))
    return jq.regular_tree(
        degree,
        depth,
        order,
        noise_of(options, None),
        memory_limit=options.memory_limit,
        plan_for=options.plan_for,
    )


def _printed_result(printed: dict[str, Any]) -> Result:
    """Makes a result from the output of --json, which people may have edited."""
    settings = dict(printed["ansatz"])
    kind = getattr(jq, _checks.choice("the ansatz's name", settings.pop("name"), _CLASSES.values()))
    for name in settings:
        _checks.choice("a setting of the ansatz", name, [field.name for field in dataclasses.fields(kind)])
    _checks.integer("the ansatz's depth", settings["depth"])
    _checks.instance("problem", printed["problem"], dict, "an object")
    described(settings.get("schedule"))
    return Result(printed | {"settings": {"ansatz": printed["ansatz"]}}, {})


def _read_angles(path: Path) -> Result | dict[str, Any]:
    if path.suffix == ".npz":
        with np.load(path, allow_pickle=False) as archive:
            return dict(archive)
    stored = json.loads(path.read_bytes())
    if isinstance(stored.get("ansatz"), dict) and {"problem", "angles"} <= stored.keys():
        return _printed_result(stored)
    if stored.get("format") == FORMAT and "angles" in stored and stored.get("kind") != "depths":
        return Result(parse_record(path, path.read_bytes()).json, {})
    return dict(stored.get("angles", stored))


def stored_angles(text: str | None, earlier: dict[str, Result], depth: int | None) -> Any:
    """The result of an earlier job or in a folder, or the angles in a JSON or .npz file."""
    if text is None or text in earlier:
        return text and at_depth(earlier[text], depth)
    path = Path(text)
    if path.is_dir() or path.name == "result.json":
        result = at_depth(jq.load(path), depth)
        if not record_of(result).has("angles") and record_of(result).kind not in (
            "train each",
            "evaluate each",
        ):
            raise InputError(f"{path} holds no angles")
        return result
    try:
        found = _read_angles(path)
        for name, values in (record_of(found).angles if isinstance(found, Result) else found).items():
            _checks.numeric_array(name, values)
        return found
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        EOFError,
        RecursionError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(
            f'{path} must hold angles by name, like {{"gamma": [0.1], "beta": [0.3]}} ({error})'
        ) from None
