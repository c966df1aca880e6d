"""What is evaluated, as one frozen value. Workflows derive theirs with `replace`, and so drop nothing."""

import dataclasses
from dataclasses import dataclass
from typing import Any

from jaxqaoa import _checks
from jaxqaoa._ansatz.circuit import Circuit
from jaxqaoa._choices import TARGETS
from jaxqaoa._errors import InputError, InputTypeError
from jaxqaoa._methods.protocol.method import Method
from jaxqaoa._methods.registry import METHODS, method_names, option_owners
from jaxqaoa._numerics import memory


@dataclass(frozen=True)
class Limits:
    """The limits as the user gave them. The defaults follow the machine, which may differ after pickling."""

    memory_limit: int | str | None = None
    plan_for: str | None = None
    # As `Target.devices`.
    devices: int | None = None

    def __post_init__(self) -> None:
        if self.memory_limit is not None:
            memory.parse_limit(self.memory_limit)
        if self.plan_for is not None:
            _checks.choice("plan_for", self.plan_for, TARGETS)


@dataclass(frozen=True)
class Spec:
    circuit: Circuit
    # The method with its options, or None for "auto".
    method: Method | None
    limits: Limits

    def without_noise(self) -> "Spec":
        """The same spec without noise. A method that is only for noise is replaced by "auto"."""
        is_kept = self.method and self.method.is_only_for != "noise"
        return dataclasses.replace(self.with_circuit(noise=None), method=self.method if is_kept else None)

    def with_circuit(self, **changes: Any) -> "Spec":
        return dataclasses.replace(self, circuit=dataclasses.replace(self.circuit, **changes))


def method_named(name: str, options: dict[str, Any]) -> Method | None:
    """The registered method with these options. An option that is None keeps its default."""
    _checks.choice("method", name, method_names())
    method: Any = next((method for method in METHODS if method.name == name), None)
    fields, owners = {field.name: field for field in method.option_fields} if method else {}, option_owners()
    for key, value in options.items():
        if key not in owners:
            hint = _checks.suggestion(key, [*owners, "method", *vars(Limits())])
            raise InputTypeError(f"got an unexpected keyword argument {key!r}{hint}")
        if value is None:
            continue
        if key not in fields:
            allowed = " or ".join(f"method={owner.name!r}" for owner in owners[key])
            raise InputError(f"{key} applies only with {allowed}, got {name!r}")
        method = dataclasses.replace(method, **{key: _checked_option(fields[key], value)})
    return method


def _checked_option(field: dataclasses.Field, value: Any) -> float:
    least = field.metadata["least"]
    if isinstance(field.default, int):
        return _checks.integer(field.name, value, least)
    if (number := _checks.real(field.name, value)) < least:
        raise InputError(f"{field.name} must be at least {least}, got {value}")
    return number
