"""From a method's error bars to an `Estimate`."""

import math
from collections.abc import Sequence

import numpy as np

from jaxqaoa._methods.protocol.kernel import ErrorBar
from jaxqaoa._methods.protocol.proposal import TRUSTED_ERROR
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._problem.problem import Problem
from jaxqaoa._results.estimate import Estimate

# An error below this share of the weights gives no warning. The keys are the bytes per number.
_ROUNDING = {8: 1e-12, 4: 2e-5}


def notes_of(each: Sequence[Estimate | ErrorBar]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(note for one in each for note in one.notes))


def of_mean(each: Sequence[ErrorBar]) -> ErrorBar:
    """Errors of one method have a common cause, so they add up and do not cancel."""
    causes = dict.fromkeys(cause for bar in each for cause in bar.errors)
    errors = {cause: math.fsum(bar.errors.get(cause, 0) for bar in each) / len(each) for cause in causes}
    return ErrorBar(math.fsum(bar.value for bar in each) / len(each), errors, notes_of(each))


def judged(bar: ErrorBar, problem: Problem) -> Estimate:
    """Adds the offset. If the error is large, it also adds a warning that names the largest part."""
    error = sum(bar.errors.values(), 0.0)
    rounding = _ROUNDING[float_type().itemsize] * np.abs(problem.weights).sum()
    if error <= TRUSTED_ERROR * abs(bar.value) + rounding:
        return Estimate(problem.offset + bar.value, error, bar.notes)
    warning = (
        f"UNRELIABLE: the error is over {TRUSTED_ERROR:.0%} of the gain, so the value may be an artefact "
        f"of the approximation. Most of it comes from {max(bar.errors, key=bar.errors.__getitem__)}"
    )
    return Estimate(problem.offset + bar.value, error, (*bar.notes, warning))
