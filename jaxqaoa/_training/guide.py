"""Where exact gradients are costly, a cheap model finds the optimum and its curvature first.

BFGS then begins there with the model's inverse Hessian, and needs only a few exact gradients.
"""

import contextlib
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from jaxqaoa._ansatz.circuit import Points
from jaxqaoa._errors import Refusal
from jaxqaoa._evaluation.evaluator import Evaluator, centred_expectation, source_of
from jaxqaoa._evaluation.source import Source
from jaxqaoa._evaluation.spec import Spec
from jaxqaoa._methods.registry import METHODS
from jaxqaoa._problem.cost import changed, direction
from jaxqaoa._training.optimizers.bfgs import BFGS, GuidedBFGS
from jaxqaoa._training.optimizers.protocol import Optimizer, flat
from jaxqaoa._training.starts import COSTLY_WORK

# The work that a model should take, and the most that it may take, as shares of the exact plan's work.
_SHARE, _LARGEST_SHARE = 1 / 25, 1 / 10
_FEWEST_TERMS = 32
# A model is dropped if its value at its own optimum is wrong by more than this share.
_TRUSTED_ERROR = 0.25
# The step of the differences is in natural units. Curvatures below this share of the largest are raised to
# it.
_DIFFERENCE, _LEAST_CURVATURE = 1e-3, 1e-4


class Lead(NamedTuple):
    """A start, `(1, *shape)`, and the inverse Hessian of the loss there."""

    angles: Points
    inverse_hessian: np.ndarray
    optimizer: GuidedBFGS = GuidedBFGS()


def applies(source: Source, optimizer: Optimizer) -> bool:
    is_costly = source.plan.exact and source.plan.work * source.target.operation_time > COSTLY_WORK
    return is_costly and optimizer == BFGS()


def _sampled(spec: Spec, count: int) -> Source:
    """A model with about `count` terms that represent all. Heavier terms are more likely to be chosen."""
    problem = spec.circuit.problem
    weights = problem.weights
    if count < np.count_nonzero(weights):
        order = np.argsort(sizes := np.abs(weights), kind="stable")
        marks = (np.arange(count) + 0.5) * sizes.sum() / count
        hits = np.bincount(order[np.searchsorted(np.cumsum(sizes[order]), marks)], minlength=len(sizes))
        weights = np.sign(weights) * hits * sizes.sum() / count
    return Source(spec.with_circuit(problem=changed(problem, weights=weights)))


def _model(source: Source) -> Source | None:
    """A model of all terms, or else of a sample of them. A method that does not take the circuit refuses."""
    work, models = source.plan.work, filter(None, (method.as_model() for method in METHODS))
    for model in sorted(models, key=lambda model: model.samples_terms):
        spec = dataclasses.replace(source.spec, method=model.method)
        with contextlib.suppress(Refusal):
            if not model.samples_terms:
                if (whole := Source(spec)).plan.work <= _SHARE * work:
                    return whole
            elif (few := _sampled(spec, _FEWEST_TERMS)).plan.work <= _LARGEST_SHARE * work:
                count = int(_FEWEST_TERMS * _SHARE * work / max(few.plan.work, 1))
                return _sampled(spec, count) if count > _FEWEST_TERMS else few
    return None


def _inverse_hessian(model: Evaluator, point: Points, source: Source) -> np.ndarray:
    """By differences of gradients, in the natural units of the exact training."""
    scales, size = source.scales, sum(x.size for x in point.values())
    shifts = np.split(_DIFFERENCE * np.eye(size + 1, size), [point["beta"].size], axis=1)
    moved = {name: point[name] + shift * scales.unit(name) for name, shift in zip(("beta", "gamma"), shifts)}
    gradients = model.value_and_grad(moved)[1]
    slopes = flat({name: np.asarray(x, float) * scales.unit(name) for name, x in gradients.items()})
    hessian = (slopes[:-1] - slopes[-1]) / (_DIFFERENCE * scales.cost_unit)
    curvatures, axes = np.linalg.eigh((hessian + hessian.T) / 2)
    return axes / np.maximum(np.abs(curvatures), _LEAST_CURVATURE * np.abs(curvatures).max()) @ axes.T


def lead(exact: Evaluator, optimum_of: Callable[[Evaluator], Points]) -> Lead | None:
    """The start that a model finds, or None if no model is cheap enough or its value there is far off."""
    if (cheap := _model(source := source_of(exact))) is None:
        return None
    point = optimum_of(model := Evaluator(cheap))
    promised, found = (float(centred_expectation(each, point)) for each in (model, exact))
    if direction(exact.problem.sense) * found <= 0 or abs(found - promised) > _TRUSTED_ERROR * abs(found):
        return None
    return Lead({name: x[None] for name, x in point.items()}, _inverse_hessian(model, point, source))
