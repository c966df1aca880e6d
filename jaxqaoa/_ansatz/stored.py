"""The angles of a result, carried over to a circuit by the labels and the ansatz that the result keeps."""

import json
from collections.abc import Mapping
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa._ansatz.ansatz import describe
from jaxqaoa._ansatz.circuit import Circuit, Points
from jaxqaoa._problem.problem import Problem, plain

_BY_POSITION = "to apply the numbers as they stand, pass result.angles, or a JSON file of angles"
_PRODUCT_MIXERS = {"ProductMixer", "WarmStart", "FreeAxis", "XQAOA"}


class Stored(Protocol):
    """A result."""

    record: dict[str, Any]

    @property
    def angles(self) -> Points: ...


# What users may pass as angles.
AnglesLike: TypeAlias = Mapping[str, ArrayLike] | Stored


def _variable_names(problem: Problem) -> list[str]:
    return [repr(plain(label)) for label in problem.variables]


def _per_qubit_settings(ansatz: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Where a described ansatz has one entry a qubit."""
    state = ansatz.get("initial_state") or {}
    places = [(ansatz, "theta", 1), (ansatz, "axes", 2), (state, "omega", 1), (state, "lam", 1)]
    return [(owner, name) for owner, name, rank in places if np.ndim(owner.get(name) or 0) == rank]


def labels_of(circuit: Circuit) -> dict[str, list] | None:
    """What a result has to keep so that its per-term and per-qubit numbers stay meaningful."""
    has_entries = any(len(shape) > 1 for shape in circuit.shapes.values())
    if not (has_entries or _per_qubit_settings(describe(circuit.ansatz))):
        return None
    terms = circuit.terms.lists() if circuit.multi_angle else []
    return {"variables": _variable_names(circuit.problem), "terms": list(map(list, terms))}


def _order(stored: list, wanted: list) -> np.ndarray | None:
    """Where each wanted item stands among the stored ones; None unless both are the same set."""
    position = {item: index for index, item in enumerate(stored)}
    if len(position) != len(wanted) or position.keys() != set(wanted):
        return None
    return np.array([position[item] for item in wanted], int)


def qubit_order(result: Stored, problem: Problem) -> np.ndarray | None:
    """The result's index of each of the problem's variables."""
    if result.record["problem"].get("fingerprint") == problem.fingerprint:
        return np.arange(len(problem.variables))
    labels = result.record.get("labels")
    return _order(labels["variables"], _variable_names(problem)) if labels else None


def _term_order(result: Stored, circuit: Circuit, qubits: np.ndarray | None) -> np.ndarray | None:
    if result.record["problem"].get("fingerprint") == circuit.problem.fingerprint:
        return np.arange(len(circuit.terms))
    if qubits is None:
        return None
    wanted = [frozenset(qubits[list(term)].tolist()) for term in circuit.terms.lists()]
    return _order(list(map(frozenset, result.record["labels"]["terms"])), wanted)


def stored_ansatz(result: Stored, qubits: np.ndarray | None) -> dict[str, Any]:
    """The described ansatz, with its per-qubit settings in the given order."""
    ansatz = json.loads(json.dumps(result.record["settings"]["ansatz"]))
    for owner, name in _per_qubit_settings(ansatz) if qubits is not None else ():
        owner[name] = np.asarray(owner[name])[qubits].tolist()
    return ansatz


def _require_same_mixer(
    result: Stored, circuit: Circuit, qubits: np.ndarray | None, argument: str, as_start: bool
) -> None:
    before, now = stored_ansatz(result, qubits), describe(circuit.ansatz)
    if as_start and (before["name"] == now["name"] or {before["name"], now["name"]} <= _PRODUCT_MIXERS):
        return
    if before["name"] != now["name"]:
        raise ValueError(
            f"{argument} holds angles of {before['name']}, and this ansatz is {now['name']}; {_BY_POSITION}"
        )
    # Another problem has a warm start of its own.
    for owner, name in _per_qubit_settings(before) + _per_qubit_settings(now) if qubits is None else ():
        owner[name] = "one a qubit"
    for name in now.keys() - {"depth", "multi_angle"}:
        if before.get(name) != now[name]:
            raise ValueError(f"{argument} holds angles of {now['name']} with another {name}; {_BY_POSITION}")


def angles_for(circuit: Circuit, given: Any, argument: str = "angles", *, as_start: bool = False) -> Any:
    """A result's angles in the circuit's order, or anything else as it came.

    Angles of another product mixer will do `as_start` for training, but not for a value.
    """
    if isinstance(given, Mapping) or not (hasattr(given, "record") and hasattr(type(given), "angles")):
        return given
    if "angles" not in given.record:
        raise ValueError(f"{argument} is a result that holds no angles")
    qubits = qubit_order(given, circuit.problem)
    terms = _term_order(given, circuit, qubits)
    _require_same_mixer(given, circuit, qubits, argument, as_start)
    angles = {}
    for name, values in given.angles.items():
        shape, order = circuit.shapes.get(name, ()), terms if name == "gamma" else qubits
        if values.ndim == 1:
            angles[name] = np.repeat(values[:, None], shape[1], axis=1) if len(shape) > 1 else values
        elif order is None:
            kind = "terms" if name == "gamma" else "variables"
            cause = f"are not this problem's {kind}" if "labels" in given.record else "it does not name"
            raise ValueError(
                f"{argument} has one {name} for each of its {kind}, which {cause}; {_BY_POSITION}"
            )
        else:
            angles[name] = values[:, order]
    return angles
