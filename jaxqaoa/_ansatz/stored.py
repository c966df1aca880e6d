"""The angles of a result, carried over to a circuit by the labels and the ansatz that the result keeps."""

import json
from collections.abc import Mapping
from typing import Any, Protocol

import numpy as np

from jaxqaoa._ansatz.amplitudes import STORED, as_json, from_text
from jaxqaoa._ansatz.ansatz import describe
from jaxqaoa._ansatz.circuit import Circuit, Points
from jaxqaoa._ansatz.schedules import Layers, described
from jaxqaoa._errors import InputError
from jaxqaoa._problem.problem import Problem, plain
from jaxqaoa._records.record import Labels, Record, record_of

_BY_POSITION = "to apply the numbers unchanged, pass result.angles, or a JSON file of angles"
_PRODUCT_MIXERS = {"ProductMixer", "WarmStart", "FreeAxis", "XQAOA"}


class Stored(Protocol):
    """A result."""

    record: dict[str, Any]

    @property
    def angles(self) -> Points: ...


def _variable_names(problem: Problem) -> list[str]:
    return [repr(plain(label)) for label in problem.variables]


def _per_qubit_settings(ansatz: dict[str, Any]) -> list[tuple[dict[str, Any], str]]:
    """Where a described ansatz depends on the order of the qubits."""
    state = ansatz.get("initial_state") or {}
    places = [(ansatz, "theta", 1), (ansatz, "axes", 2), (state, "omega", 1), (state, "lam", 1)]
    found = [(owner, name) for owner, name, rank in places if np.ndim(owner.get(name) or 0) == rank]
    return found + [(state, STORED)] * (STORED in state)


def labels_of(circuit: Circuit) -> Labels | None:
    """What a result has to keep so that its per-term and per-qubit numbers stay meaningful."""
    has_entries = any(len(shape) > 1 for shape in circuit.angle_shapes.values())
    if not (has_entries or _per_qubit_settings(describe(circuit.ansatz))):
        return None
    terms = circuit.terms.lists() if circuit.multi_angle else []
    return Labels(variables=_variable_names(circuit.problem), terms=list(map(list, terms)))


def _order(stored: list, wanted: list) -> np.ndarray | None:
    """Where each wanted item stands among the stored ones; None unless both are the same set."""
    position = {item: index for index, item in enumerate(stored)}
    if len(position) != len(wanted) or position.keys() != set(wanted):
        return None
    return np.array([position[item] for item in wanted], int)


def qubit_order(result: Stored, problem: Problem) -> np.ndarray | None:
    """The result's index of each of the problem's variables."""
    if record_of(result).problem.fingerprint == problem.fingerprint:
        return np.arange(len(problem.variables))
    labels = record_of(result).labels
    return _order(labels.variables, _variable_names(problem)) if labels else None


def _term_order(result: Stored, circuit: Circuit, qubits: np.ndarray | None) -> np.ndarray | None:
    if record_of(result).problem.fingerprint == circuit.problem.fingerprint:
        return np.arange(len(circuit.terms))
    if qubits is None or (labels := record_of(result).labels) is None:
        return None
    wanted = [frozenset(qubits[list(term)].tolist()) for term in circuit.terms.lists()]
    return _order(list(map(frozenset, labels.terms)), wanted)


def stored_ansatz(result: Stored, qubits: np.ndarray | None) -> dict[str, Any]:
    """The described ansatz, with its per-qubit settings in the given order."""
    ansatz = json.loads(json.dumps(record_of(result).used_ansatz.json))
    for owner, name in _per_qubit_settings(ansatz) if qubits is not None else ():
        if name == STORED:
            owner |= as_json(from_text(owner[name], qubits))
        else:
            owner[name] = np.asarray(owner[name])[qubits].tolist()
    return ansatz


def _require_same_mixer(
    result: Stored, circuit: Circuit, qubits: np.ndarray | None, argument: str, as_start: bool
) -> None:
    before, now = stored_ansatz(result, qubits), describe(circuit.ansatz)
    if as_start and (before["name"] == now["name"] or {before["name"], now["name"]} <= _PRODUCT_MIXERS):
        return
    if before["name"] != now["name"]:
        raise InputError(
            f"{argument} holds angles of {before['name']}, and this ansatz is {now['name']}; {_BY_POSITION}"
        )
    # Another problem has a warm start of its own.
    for owner, name in _per_qubit_settings(before) + _per_qubit_settings(now) if qubits is None else ():
        owner[name] = "one per qubit"
    for name in now.keys() - {"depth", "multi_angle", "schedule"}:
        if before.get(name) != now[name]:
            raise InputError(f"{argument} holds angles of {now['name']} with another {name}; {_BY_POSITION}")


def _stretched(values: np.ndarray, depth: int) -> np.ndarray:
    """One angle, interpolated to another depth."""
    position = np.linspace(0, len(values) - 1, depth)
    below = position.astype(int)
    fraction = (position - below).reshape(-1, *(1,) * (values.ndim - 1))
    return (1 - fraction) * values[below] + fraction * values[np.minimum(below + 1, len(values) - 1)]


def _under_schedule(result: Stored, circuit: Circuit, argument: str, as_start: bool) -> Points:
    """The result's angles under the circuit's schedule, and `as_start` at its depth."""
    stored, angles, wanted = record_of(result).used_ansatz, result.angles, circuit.ansatz.schedule
    schedule = described(stored.schedule)
    if schedule == wanted and wanted is not None:
        own = {name: _stretched(x, circuit.depth) for name, x in angles.items() if as_start and x.ndim > 1}
        return angles | own
    if wanted is not None and not as_start:
        raise InputError(
            f"{argument} holds angles of {schedule or 'free layers'}, and this ansatz has {wanted}; "
            "train takes them as initial (--initial), and fits the schedule to them"
        )
    if schedule is None and stored.depth != circuit.depth and not as_start:
        raise InputError(
            f"{argument} holds angles of depth {stored.depth}, and this ansatz has depth {circuit.depth}; "
            f"give it depth {stored.depth} (-p {stored.depth}), or pass them to train as initial"
        )
    if schedule is None and record_of(result).in_domain and (stored.depth, None) != (circuit.depth, wanted):
        angles = circuit.symmetries().unwrapped(angles)
    if schedule is not None:
        angles = Layers(schedule, circuit.depth if as_start else stored.depth)(angles)
    if as_start:
        angles = {name: _stretched(x, circuit.depth) for name, x in angles.items()}
    if circuit.layers is None:
        return angles
    if angles["gamma"].ndim > 1:
        raise InputError(
            f"{argument} has one angle per term or per variable, to which no schedule can be fitted"
        )
    return circuit.layers.fitted(angles)


def _record(given: Any) -> Record:
    """The record of a result, or an empty record for anything else."""
    return Record.of(getattr(given, "record", {}))


def at_depth(given: Any, depth: int | None) -> Any:
    """A depth study's result at this depth, or else its deepest. Anything else comes back as it is."""
    if _record(given).kind != "depths":
        return given
    return given[depth if depth in given.depths else given.depths[-1]]


def is_study(given: Any) -> bool:
    """Whether it holds different angles for each problem."""
    return _record(at_depth(given, None)).is_of_many


def matched(given: Any, problem: Problem, name: str | None = None) -> Any:
    """From one result per problem, picks that of this problem. Anything else comes back unchanged."""
    if not is_study(given):
        return given
    result = given.result_for(problem, name)
    if not (record := record_of(result)).has("angles"):
        cause = f", because {record.error}" if record.error else ""
        raise InputError(f"the study given has no angles for {record.title}{cause}")
    return result


def angles_for(circuit: Circuit, given: Any, argument: str = "angles", *, as_start: bool = False) -> Any:
    """A result's angles in the circuit's order. Anything else comes back unchanged.

    With `as_start`, they are a start for training, and may be of another product mixer, depth or schedule.
    """
    if isinstance(given, Mapping) or not (hasattr(given, "record") and hasattr(type(given), "angles")):
        return given
    given = matched(at_depth(given, circuit.depth), circuit.problem)
    if not record_of(given).has("angles"):
        raise InputError(f"{argument} is a result that holds no angles")
    qubits = qubit_order(given, circuit.problem)
    terms = _term_order(given, circuit, qubits)
    _require_same_mixer(given, circuit, qubits, argument, as_start)
    angles = {}
    for name, values in _under_schedule(given, circuit, argument, as_start).items():
        shape, order = circuit.angle_shapes.get(name, ()), terms if name == "gamma" else qubits
        if values.ndim == 1:
            angles[name] = np.repeat(values[:, None], shape[1], axis=1) if len(shape) > 1 else values
        elif order is None:
            kind = "terms" if name == "gamma" else "variables"
            cause = f"are not this problem's {kind}" if record_of(given).labels else "it does not name"
            raise InputError(
                f"{argument} has one {name} for each of its {kind}, which {cause}; {_BY_POSITION}"
            )
        else:
            angles[name] = values[:, order]
    return angles
