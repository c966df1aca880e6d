"""D-Wave's quadratic models."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

from jaxqaoa import _checks
from jaxqaoa._errors import InputError
from jaxqaoa._interop import optional
from jaxqaoa._problem.boolean import polynomial
from jaxqaoa._problem.constraints import Constraint, less_constants
from jaxqaoa._problem.cost import changed
from jaxqaoa._problem.encoding import WIDEST_INTEGER, IntegerBits
from jaxqaoa._problem.problem import Problem, as_spins, with_notes
from jaxqaoa._problem.quadratic import ising, qubo

if TYPE_CHECKING:
    import dimod


def from_dimod(
    model: dimod.BQM | dimod.BinaryPolynomial | dimod.QuadraticModel | dimod.ConstrainedQuadraticModel,
) -> Problem:
    """Makes a problem whose cost is the energy of a dimod model. A spin is `Z`, so the spin +1 is the bit 0.

    Args:
        model: A `BinaryQuadraticModel`, `BinaryPolynomial`, `QuadraticModel` or `ConstrainedQuadraticModel`.
            Bounded integers become bits. Constraints must be hard and linear.

    Returns:
        A problem whose cost is minimised. Its `decode` gives spins as ±1, which is what `model.energy` takes.

    >>> import dimod
    >>> float(jq.from_dimod(dimod.BQM({"a": 1}, {("a", "b"): -3}, 0.5, "BINARY")).cost([1, 1]))
    -1.5
    """
    library = optional("dimod")
    if isinstance(model, library.ConstrainedQuadraticModel):
        return _over_integers(model, model.objective, model.constraints)
    if isinstance(model, library.QuadraticModel):
        return _over_integers(model, model, {})
    if isinstance(model, library.BinaryPolynomial):
        return as_spins(Problem(model, sense="min")) if model.vartype is library.SPIN else polynomial(model)
    _checks.instance(
        "model",
        model,
        library.BinaryQuadraticModel,
        "a dimod BinaryQuadraticModel, BinaryPolynomial, QuadraticModel or ConstrainedQuadraticModel",
    )
    linear = {label: model.linear[label] for label in model.variables}
    if model.vartype is library.SPIN:
        return as_spins(ising(linear, dict(model.quadratic), model.offset))
    return qubo(
        {(label, label): bias for label, bias in linear.items()} | dict(model.quadratic), model.offset
    )


def _forms(model: Any, bits: IntegerBits) -> dict[Hashable, list[tuple[tuple, float]]]:
    """Each variable as a sum: its constant, and then its bits with their coefficients."""
    forms: dict[Hashable, list] = {}
    for label in model.variables:
        kind, low, high = model.vartype(label).name, model.lower_bound(label), model.upper_bound(label)
        if kind == "REAL" and low == high:
            forms[label] = [((), low)]
            continue
        if kind == "REAL" or not 0 <= math.floor(high) - math.ceil(low) < WIDEST_INTEGER:
            raise InputError(
                f"the variable {label!r} is {kind.lower()} from {low:g} to {high:g}, and all must be fixed, "
                "or integers with bounds less than 2^32 apart"
            )
        own = bits.add_spin(label) if kind == "SPIN" else bits.add(label, math.ceil(low), math.floor(high))
        forms[label] = [((), own.base), *(((bits.labels[k],), x) for k, x in zip(own.qubits, own.multiples))]
    return forms


def _over_integers(model: Any, objective: Any, rows: Mapping) -> Problem:
    forms, constraints = _forms(model, bits := IntegerBits()), []
    for name, constraint in rows.items():
        left, sense = constraint.lhs, constraint.sense.value
        if any(left.quadratic.values()) or left.is_soft():
            raise InputError(f"the constraint {name!r} must be linear and hard")
        constants = [left.offset, *(forms[label][0][1] * bias for label, bias in left.linear.items())]
        bound = less_constants(constraint.rhs, constants)
        coefficients = {
            bit: x * bias for label, bias in left.linear.items() for (bit,), x in forms[label][1:]
        }
        low, high = None if sense == "<=" else bound, None if sense == ">=" else bound
        constraints.append(Constraint(coefficients, low, high, name=str(name)))
    terms: dict[tuple, float] = defaultdict(float, {(): objective.offset})
    linear = (((label,), bias) for label, bias in objective.linear.items())
    for labels, bias in (*linear, *objective.quadratic.items()):
        for chosen in itertools.product(*(forms[label] for label in labels)):
            if factor := math.prod(x for _, x in chosen):
                terms[sum((own for own, _ in chosen), ())] += factor * bias
    problem = polynomial(terms, variables=bits.labels).subject_to(*constraints)
    fixed = {label: float(form[0][1]) for label, form in forms.items() if len(form) == 1}
    notes = [f"put in the values of the fixed variables: {_checks.brief(fixed)}"] * bool(fixed)
    return changed(with_notes(problem, notes + bits.notes), _encoding=bits.encoding)
