"""D-Wave's binary quadratic models."""

import itertools
import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from jaxqaoa import _checks
from jaxqaoa._interop import optional
from jaxqaoa._problem.boolean import polynomial
from jaxqaoa._problem.constraints import Constraint, less_constants
from jaxqaoa._problem.problem import Problem
from jaxqaoa._problem.quadratic import ising, qubo

if TYPE_CHECKING:
    import dimod


def from_dimod(model: "dimod.BinaryQuadraticModel | dimod.ConstrainedQuadraticModel") -> Problem:
    """The energy of a `BinaryQuadraticModel`, minimised. A spin is `Z`, so spin +1 is bit 0.

    A `ConstrainedQuadraticModel` must have binary or spin variables, and hard linear constraints.

    >>> import dimod
    >>> float(jq.from_dimod(dimod.BQM({"a": 1}, {("a", "b"): -3}, 0.5, "BINARY")).cost([1, 1]))
    -1.5
    """
    library = optional("dimod")
    if isinstance(model, library.ConstrainedQuadraticModel):
        return _constrained(model)
    _checks.instance(
        "model",
        model,
        library.BinaryQuadraticModel,
        "a dimod BinaryQuadraticModel or ConstrainedQuadraticModel",
    )
    linear = {label: model.linear[label] for label in model.variables}
    if model.vartype is library.SPIN:
        return ising(linear, dict(model.quadratic), model.offset)
    return qubo(
        {(label, label): bias for label, bias in linear.items()} | dict(model.quadratic), model.offset
    )


def _constrained(model: Any) -> Problem:
    # Each variable as `constant + slope × bit`.
    forms, constraints = {}, []
    for label in model.variables:
        kind, low, high = model.vartype(label).name, model.lower_bound(label), model.upper_bound(label)
        if kind not in ("SPIN", "BINARY") and (kind, low, high) != ("INTEGER", 0, 1):
            raise ValueError(
                f"the variable {label!r} is {kind.lower()} from {low:g} to {high:g}, and all must be binary"
            )
        forms[label] = (1, -2) if kind == "SPIN" else (0, 1)
    for name, constraint in model.constraints.items():
        left = constraint.lhs
        if any(left.quadratic.values()) or left.is_soft():
            raise ValueError(f"the constraint {name!r} must be linear and hard")
        constants = [left.offset, *(forms[label][0] * bias for label, bias in left.linear.items())]
        bound = less_constants(constraint.rhs, constants)
        coefficients = {label: forms[label][1] * bias for label, bias in left.linear.items()}
        sense = constraint.sense.value
        constraints.append(
            Constraint(coefficients, None if sense == "<=" else bound, None if sense == ">=" else bound)
        )
    terms: dict[tuple, float] = defaultdict(float, {(): model.objective.offset})
    linear = (((label,), bias) for label, bias in model.objective.linear.items())
    for labels, bias in (*linear, *model.objective.quadratic.items()):
        for chosen in itertools.product((0, 1), repeat=len(labels)):
            if factor := math.prod(forms[label][own] for label, own in zip(labels, chosen)):
                terms[tuple(itertools.compress(labels, chosen))] += factor * bias
    return polynomial(terms, variables=model.variables).subject_to(*constraints)
