"""The parts of result.json that every kind of result has."""

import dataclasses
import functools
import hashlib
import platform
from importlib import metadata
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxqaoa
from jaxqaoa._problem.problem import Problem

if TYPE_CHECKING:
    from jaxqaoa._evaluation.evaluator import Evaluator

FORMAT = "jaxqaoa-result"
FORMAT_VERSION = 1
Record = dict[str, Any]


def digest(*arrays: Any) -> str:
    """Stands for arrays among the settings."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(repr(np.shape(array)).encode())
        total.update(np.ascontiguousarray(array, "<f8").data)
    return "sha256:" + total.hexdigest()[:32]


def _describe(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        fields = {field.name: _describe(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"name": type(value).__name__} | fields
    return value.tolist() if isinstance(value, np.ndarray) else value


def as_lists(angles: dict[str, Any]) -> dict[str, list]:
    return {name: np.asarray(values, float).tolist() for name, values in angles.items()}


def problem_record(kind: str, problem: Problem) -> Record:
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "problem": {
            "fingerprint": problem.fingerprint,
            "variables": len(problem.variables),
            "terms": len(problem.weights),
            "sense": problem.sense,
            "notes": list(problem.notes),
        },
        "settings": {},
        "versions": {"jaxqaoa": jaxqaoa.__version__, "python": platform.python_version()}
        | _library_versions(),
    }


@functools.cache
def _library_versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("jax", "jaxlib", "numpy", "optax")}


def new_record(kind: str, evaluator: "Evaluator", settings: Record) -> Record:
    """`settings` holds all that decides the result, and is what a resumed run must agree on."""
    import jax

    from jaxqaoa._numerics import spread
    from jaxqaoa._numerics.arrays import float_type

    devices, method = spread.devices(), evaluator.plan.method
    return problem_record(kind, evaluator.problem) | {
        "settings": {"ansatz": _describe(evaluator.ansatz), "method": method, "precision": float_type().name}
        | settings,
        "method": method,
        "device": {
            "platform": devices[0].platform,
            "kind": devices[0].device_kind,
            "devices": len(devices),
            "hosts": jax.process_count(),
        },
    }
