"""Weights as data. A multi-angle kernel gets `γ w'` as its angles, and `w` weighs its correlations."""

import dataclasses
from typing import Any

import jax
import numpy as np

from jaxqaoa._ansatz.angles import Shapes, batch_of, finite_array
from jaxqaoa._ansatz.circuit import Circuit
from jaxqaoa._errors import InputError
from jaxqaoa._methods.protocol.kernel import WEIGHTS, Angles
from jaxqaoa._methods.protocol.method import Method
from jaxqaoa._numerics.arrays import Table, broadcast_shapes
from jaxqaoa._problem.cost import changed
from jaxqaoa._problem.problem import Problem
from jaxqaoa._runtime.stages import Run

PHASE_WEIGHTS = "phase_weights"
BOTH_WEIGHTS = WEIGHTS, PHASE_WEIGHTS


def has_own_phase(problem: Problem) -> bool:
    return not np.array_equal(problem.weights, problem.phase_weights)


def check_weights(
    problem: Problem, weights: Any, phase_weights: Any, angles: Angles, shapes: Shapes
) -> dict[str, Table]:
    """Checks both kinds of weights, as `(*batch, m)`. The problem supplies any that is None."""
    count, arrays = len(problem.weights), {}
    for name, given in zip(BOTH_WEIGHTS, (weights, phase_weights)):
        if given is not None:
            arrays[name] = finite_array(name, given)
            if arrays[name].shape[-1:] != (count,):
                raise InputError(
                    f"{name} must have shape ({count},) after any batch axes, with one entry for each of "
                    f"problem.terms, got {arrays[name].shape}"
                )
    batches = {"angles": batch_of(angles, shapes)} | {name: x.shape[:-1] for name, x in arrays.items()}
    try:
        broadcast_shapes(*batches.values())
    except ValueError:
        raise InputError(
            f"the batch axes of the angles and the weights must broadcast against each other, got {batches}; "
            "for all combinations, add an axis with [:, None]"
        ) from None
    arrays.setdefault(WEIGHTS, problem.weights)
    arrays.setdefault(PHASE_WEIGHTS, problem.phase_weights if has_own_phase(problem) else arrays[WEIGHTS])
    return arrays


def taking_weights(circuit: Circuit, method: Method | None, keeps_phase: bool) -> Circuit:
    """If it `keeps_phase`, terms outside the phase stay outside, which spares the cycles through them."""
    subject = "weights and phase_weights do not apply"
    if circuit.stands_for:
        raise InputError(
            f"{subject} to {circuit.stands_for.name}: they replace the weights of a single problem"
        )
    if circuit.threshold is not None:
        raise InputError(f"{subject} under a threshold: its phase marks states, and has no terms")
    if method and "multi-angle" not in method.accepts:
        raise InputError(
            f"{subject} with method {method.name!r}: they give each term an angle of its own, and it needs "
            "one γ for all terms; method='auto' picks one that applies"
        )
    ones = np.ones(len(circuit.terms))
    phase = ones * (circuit.problem.phase_weights != 0) if keeps_phase else ones
    problem = changed(circuit.problem, weights=ones, phase_weights=phase)
    return dataclasses.replace(circuit, problem=problem, takes_weights=True)


def _term_angles(_: None, gamma: jax.Array, phase_weights: jax.Array) -> jax.Array:
    return gamma * phase_weights.swapaxes(0, 1)


def _pull_back(_: None, slopes: jax.Array, *arguments: jax.Array) -> tuple:
    return jax.vjp(_term_angles, None, *arguments)[1](slopes)[1:]


def with_term_angles(run: Run, inputs: Angles) -> Angles:
    """A tile's inputs as the kernel takes them."""
    if PHASE_WEIGHTS not in inputs:
        return inputs
    gamma = run(_term_angles, None, inputs["gamma"], inputs[PHASE_WEIGHTS], quickly=True)
    return {name: x for name, x in inputs.items() if name != PHASE_WEIGHTS} | {"gamma": gamma}


def pulled_back(run: Run, inputs: Angles, gradients: Angles) -> Angles:
    """Turns the gradients in the outputs of `with_term_angles` into gradients in its inputs."""
    if PHASE_WEIGHTS not in inputs:
        return gradients
    found = run(_pull_back, None, gradients["gamma"], inputs["gamma"], inputs[PHASE_WEIGHTS], quickly=True)
    return gradients | dict(zip(("gamma", PHASE_WEIGHTS), found))
