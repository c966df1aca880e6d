"""`regular_tree`."""

from __future__ import annotations

import math

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.noise import Noise, checked_noise
from jaxqaoa._ansatz.regular_tree import TreeCircuit
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.evaluator import Evaluator, evaluator_of
from jaxqaoa._evaluation.spec import Limits, Spec
from jaxqaoa._methods.registry import REGULAR_TREE


def regular_tree(
    degree: float,
    depth: int,
    order: int = 2,
    noise: Noise | None = None,
    *,
    memory_limit: int | str | None = None,
    plan_for: str | None = None,
) -> Evaluator:
    """Makes an evaluator of one term's `<(1 - Z_e)/2>` on the infinite regular tree, with the phase of
    MaxCut.

    Args:
        degree: The number of terms that each variable is in. With `math.inf`, the value is the ν of Basso et
            al. For `d = degree - 1`, the phase is then `-Σ Z_e / √d`, and a term is satisfied with the
            probability `1/2 + ν √(order / 2d)`.
        depth: The number of layers of standard QAOA.
        order: The number of variables in a term.
        noise: A model with the same rates on every qubit. With an infinite degree it must have no damping.
        memory_limit: As in `compile`.
        plan_for: As in `compile`.

    Returns:
        An evaluator for values, gradients, `train` and `sweep`.

    >>> round(float(jq.regular_tree(3, 1).expectation({"gamma": 0.6154797, "beta": np.pi / 8})), 6)
    0.69245
    """
    degree = math.inf if degree == math.inf else _checks.integer("degree", degree)
    depth, order = _checks.integer("depth", depth), _checks.integer("order", order, 2)
    if isinstance(noise, Noise) and any(map(np.ndim, vars(noise).values())):
        raise InputError(
            "all qubits of a regular tree are alike, so each of the noise's rates must be one number"
        )
    noise = checked_noise(noise, order)
    if noise and np.any(noise.damping) and degree == math.inf:
        raise InputError(
            "damping gives every spin a mean, so ν grows without bound with the degree; take a finite degree"
        )
    return evaluator_of(
        Spec(TreeCircuit.of(degree, depth, order, noise), REGULAR_TREE, Limits(memory_limit, plan_for))
    )
