"""What all ansätze have in common. `p` is the depth, `n` counts the variables and `m` the terms."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.amplitudes import State, as_json
from jaxqaoa._ansatz.angles import check_angles
from jaxqaoa._ansatz.schedules import SCHEDULED, Layers, Schedule
from jaxqaoa._ansatz.state import ProductState
from jaxqaoa._errors import InputError
from jaxqaoa._problem.problem import Problem
from jaxqaoa._records.record import record_of


class Ansatz:
    """The base class of all ansätze. An ansatz holds the settings of a circuit, and is immutable.

    >>> isinstance(jq.GroverMixer(depth=3), jq.Ansatz)
    True
    """

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    depth: int
    multi_angle: bool
    schedule: Schedule | None = None

    def __post_init__(self) -> None:
        self._set("depth", _checks.integer("depth", self.depth))
        self._set("multi_angle", _checks.flag("multi_angle", self.multi_angle))
        if (state := getattr(self, "initial_state", None)) is not None:
            _checks.instance("initial_state", state, ProductState | State, "a ProductState, a State or None")
        if self.schedule is not None:
            _checks.instance(
                "schedule", self.schedule, Schedule, "jq.LinearRamp(), jq.Fourier(modes) or None"
            )
            if self.multi_angle:
                raise InputError("schedule cannot go with multi_angle: it gives one γ and one β per layer")

    def layer_angles(self, angles: Any) -> dict[str, Any]:
        """Computes the angles of each layer from the parameters of the schedule.

        Args:
            angles: A dict with the schedule's parameters, which may have batch axes, or a result.

        Returns:
            A dict in which `gamma` and `beta` have the shape `(*batch, depth)`. Other angles come back
            unchanged, and so do all angles if there is no schedule.
        """
        if hasattr(angles, "depths"):
            angles = angles[self.depth if self.depth in angles.depths else angles.depths[-1]]
        if hasattr(angles, "record"):
            if record_of(angles).used_ansatz.schedule != describe(self.schedule):
                raise InputError(f"angles is a result of another schedule than {self.schedule}")
            angles = angles.angles
        _checks.instance("angles", angles, Mapping, "a dict of angles, or a result")
        if self.schedule is None:
            return dict(angles)
        layers = Layers(self.schedule, self.depth)
        own = check_angles({name: x for name, x in angles.items() if name in SCHEDULED}, layers.shapes)
        return dict(angles) | layers(own)

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _on(self, problem: Problem) -> Any:
        """The `Circuit` on this problem."""
        raise NotImplementedError

    def __repr__(self) -> str:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        shown = {name: value for name, value in fields.items() if value is not None and value is not False}
        listed = (
            f"{name}={value!r}" if np.isscalar(value) or name == "schedule" else f"{name}=…"
            for name, value in shown.items()
        )
        return f"{type(self).__name__}({', '.join(listed)})"


def require_ansatz(value: object) -> None:
    _checks.instance("ansatz", value, Ansatz, "an ansatz, such as jq.ProductMixer()")


def on_qubits(settings: Any, qubits: np.ndarray) -> Any:
    """Restricts an ansatz, a state or a model of noise to some of its qubits."""
    changes = {}
    for field in dataclasses.fields(settings):
        value = getattr(settings, field.name)
        if isinstance(value, ProductState):
            changes[field.name] = on_qubits(value, qubits)
        elif isinstance(value, np.ndarray) and value.ndim == 1 + (field.name == "axes"):
            changes[field.name] = value[qubits]
    return dataclasses.replace(settings, **changes)


def describe(value: Any) -> Any:
    """An ansatz as JSON."""
    if isinstance(value, State):
        return as_json(value)
    if dataclasses.is_dataclass(value):
        fields = {field.name: describe(getattr(value, field.name)) for field in dataclasses.fields(value)}
        # Records without a schedule stay as the releases wrote them.
        if fields.get("schedule") is None:
            fields.pop("schedule", None)
        return {"name": type(value).__name__} | fields
    if isinstance(value, tuple):
        return list(map(describe, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
