"""D-Wave's binary quadratic models."""

from typing import Any

from jaxqaoa import _checks
from jaxqaoa._interop import optional
from jaxqaoa._problem.problem import Problem
from jaxqaoa._problem.quadratic import ising, qubo


def from_dimod(model: Any) -> Problem:
    """The energy of a `BinaryQuadraticModel`, minimised. A spin is `Z`, so spin +1 is bit 0.

    >>> import dimod
    >>> float(jq.from_dimod(dimod.BQM({"a": 1}, {("a", "b"): -3}, 0.5, "BINARY")).cost([1, 1]))
    -1.5
    """
    dimod = optional("dimod")
    _checks.instance("model", model, dimod.BinaryQuadraticModel, "a dimod BinaryQuadraticModel")
    linear = {label: model.linear[label] for label in model.variables}
    if model.vartype is dimod.SPIN:
        return ising(linear, dict(model.quadratic), model.offset)
    return qubo(
        {(label, label): bias for label, bias in linear.items()} | dict(model.quadratic), model.offset
    )
