"""What training improves."""

import functools
import inspect
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa import _checks
from jaxqaoa._evaluation import readouts
from jaxqaoa._evaluation.evaluator import Evaluator, check_alpha, check_eta
from jaxqaoa._evaluation.runner import PARAMETER, Runner
from jaxqaoa._numerics.arrays import Table, float_type, pytree, static
from jaxqaoa._problem.problem import direction
from jaxqaoa._training.scales import cost_unit

Angles = dict[str, jax.Array]


@dataclass(frozen=True)
class CVaR:
    """Trains the mean cost of the best `alpha` share of outcomes."""

    alpha: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", check_alpha(self.alpha))


@dataclass(frozen=True)
class Gibbs:
    """Trains `evaluator.gibbs(angles, eta)`."""

    eta: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "eta", check_eta(self.eta))


@dataclass(frozen=True)
class OptimumProbability:
    """Raises the probability of measuring a best state, whatever the problem's sense."""


@pytree
class Objective:
    """A function of a batch of points, and the map from its values to a loss of order one."""

    runner: Runner | None
    parameter: Table
    centre: Table
    # Negative where larger values are better.
    unit: Table
    # A user's function, traced, with what it closes over as arguments.
    constants: list[Table]
    jaxpr: Any = static()
    is_logarithmic: bool = static()

    def values(self, angles: dict[str, Any]) -> jax.Array:
        if self.runner is None:
            return jax.vmap(self._of_one_point)(angles)
        return self.runner.scalars(self._inputs(angles))

    def losses(self, values: Any) -> Any:
        return ((jnp.log(values) if self.is_logarithmic else values) - self.centre) / self.unit

    def values_at(self, losses: np.ndarray) -> np.ndarray:
        values = losses * float(self.unit) + float(self.centre)
        return np.exp(values) if self.is_logarithmic else values

    def losses_and_gradients(self, angles: Angles) -> tuple[jax.Array, Angles]:
        if self.runner is None:
            values, gradients = jax.vmap(jax.value_and_grad(self._of_one_point))(angles)
        else:
            values, gradients = self.runner.scalars_and_gradients(self._inputs(angles))
        losses, slopes = jax.jvp(self.losses, (values,), (jnp.ones_like(values),))
        return losses, {name: jax.vmap(jnp.multiply)(slopes, x) for name, x in gradients.items()}

    def _inputs(self, angles: Angles) -> Angles:
        return (
            angles
            if self.runner is None or self.runner.readout is None
            else angles | {PARAMETER: self.parameter}
        )

    def _of_one_point(self, angles: Angles) -> jax.Array:
        return jax.core.eval_jaxpr(self.jaxpr, self.constants, *jax.tree.leaves(angles))[0]


def parse_objective(text: str) -> CVaR | Gibbs | OptimumProbability | None:
    """From `expectation`, `cvar:ALPHA`, `gibbs:ETA` or `optimum-probability`."""
    name, _, number = text.lower().replace("_", "-").partition(":")
    _checks.choice("objective", name, ("expectation", "cvar", "gibbs", "optimum-probability"))
    if name in ("expectation", "optimum-probability"):
        if number:
            raise ValueError(f"the objective {name} takes no number, got {text!r}")
        return None if name == "expectation" else OptimumProbability()
    try:
        return CVaR(float(number)) if name == "cvar" else Gibbs(float(number))
    except ValueError as error:
        raise ValueError(f"objective must be like cvar:0.1 or gibbs:2, got {text!r} ({error})") from None


def _traced(function: Any, evaluator: Evaluator) -> Any:
    """A function of `angles`, or of `evaluator, angles`, at one point."""
    if not callable(function):
        expected = "jq.CVaR, jq.Gibbs, jq.OptimumProbability or a function of the angles"
        raise TypeError(f"objective must be {expected}, got {_checks.brief(function)}")
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        function = functools.partial(function, evaluator)

    def checked(angles: Angles) -> jax.Array:
        value = jnp.asarray(function(angles))
        if value.shape != () or jnp.iscomplexobj(value):
            raise ValueError(
                f"objective must return one real number a point, got {value.dtype} of shape {value.shape}"
            )
        return value.astype(float_type())

    return jax.make_jaxpr(checked)(
        {name: np.zeros(shape, float_type()) for name, shape in evaluator.angle_shapes.items()}
    )


def make_objective(objective: Any, evaluator: Evaluator) -> tuple[Objective, str]:
    """The objective, and its name."""
    if isinstance(objective, str):
        objective = parse_objective(objective)
    if (
        objective is OptimumProbability
        or getattr(objective, "__func__", objective) is Evaluator.optimum_probability
    ):
        objective = OptimumProbability()
    sign, offset, unit = direction(evaluator.problem.sense), evaluator.problem.offset, cost_unit(evaluator)

    def built(
        runner: Runner | None, parameter: float, centre: float, gain: float, traced: Any = None
    ) -> Objective:
        numbers = np.array([parameter, centre, -gain], float_type())
        constants, jaxpr = (list(traced.consts), traced.jaxpr) if traced else ([], None)
        return Objective(
            runner,
            numbers[0],
            numbers[1],
            numbers[2],
            constants,
            jaxpr,
            isinstance(objective, OptimumProbability),
        )

    if objective is None:
        return built(evaluator._runner("expectation"), 0, offset, sign * unit), "expectation"
    if isinstance(objective, CVaR):
        return built(
            evaluator._readout_runner(readouts.cvar), objective.alpha, offset, sign * unit
        ), f"cvar:{objective.alpha}"
    if isinstance(objective, Gibbs):
        eta = objective.eta
        return built(
            evaluator._readout_runner(readouts.gibbs), eta, eta * offset, sign * eta * unit
        ), f"gibbs:{eta}"
    if isinstance(objective, OptimumProbability):
        return built(evaluator._readout_runner(readouts.optimum_probability), 0, 0, 1), "optimum-probability"
    return built(None, 0, 0, sign, _traced(objective, evaluator)), "own objective"
