"""What all ansätze have in common. `p` is the depth, `n` counts the variables and `m` the terms."""

import dataclasses
from typing import Any, ClassVar

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.state import ProductState
from jaxqaoa._problem.problem import Problem


class Ansatz:
    """The settings of a circuit, apart from any problem. Each is a frozen dataclass."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    depth: int
    multi_angle: bool

    def __post_init__(self) -> None:
        self._set("depth", _checks.integer("depth", self.depth))
        self._set("multi_angle", _checks.flag("multi_angle", self.multi_angle))
        if (state := getattr(self, "initial_state", None)) is not None:
            _checks.instance("initial_state", state, ProductState, "a ProductState or None")

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _on(self, problem: Problem) -> Any:
        """The `Circuit` on this problem."""
        raise NotImplementedError

    def __repr__(self) -> str:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        shown = {name: value for name, value in fields.items() if value is not None and value is not False}
        listed = (f"{name}={value!r}" if np.isscalar(value) else f"{name}=…" for name, value in shown.items())
        return f"{type(self).__name__}({', '.join(listed)})"


def require_ansatz(value: object) -> None:
    _checks.instance("ansatz", value, Ansatz, "an ansatz, such as jq.ProductMixer()")


def on_qubits(settings: Any, qubits: np.ndarray) -> Any:
    """An ansatz or a state for some of its qubits."""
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
    if dataclasses.is_dataclass(value):
        fields = {field.name: describe(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"name": type(value).__name__} | fields
    if isinstance(value, tuple):
        return list(map(describe, value))
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
