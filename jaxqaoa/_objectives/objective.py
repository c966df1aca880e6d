"""An objective on one evaluator, and the loss that an optimiser sees of it."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._evaluation.runner import Runner
from jaxqaoa._evaluation.source import Source
from jaxqaoa._methods.protocol import readouts
from jaxqaoa._methods.protocol.kernel import PARAMETER, Angles
from jaxqaoa._methods.protocol.request import Quantity
from jaxqaoa._numerics.arrays import Table, float_type, library_of, pytree, static
from jaxqaoa._objectives.named import CVaR, Gibbs, OptimumProbability, checked_objective
from jaxqaoa._problem.cost import direction
from jaxqaoa._runtime import programs


@pytree
class Objective:
    """A function of a batch of points, and the map from its values to a loss of order one."""

    # None for the user's own function, and until it is `computed_by` one.
    runner: Runner | None
    parameter: Table
    # Negative where larger values are better.
    unit: Table
    # The offset is left out of its values, because it would round their differences away.
    offset: Table
    # The user's own function, traced, with what it closes over as arguments.
    constants: list[Table]
    jaxpr: Any = static()
    statistic: readouts.Statistic | None = static()
    # The most points at which the user's function is evaluated at once, or None for all.
    batch_size: int | None = static(default=None)

    @classmethod
    def of(cls, asked: Any, evaluator: Evaluator) -> Objective:
        """Makes it from the `objective` argument of a workflow."""
        asked = checked_objective(asked)
        sign, traced, parameter = direction(evaluator.problem.sense), None, 0.0
        statistic: readouts.Statistic | None = None
        gain = sign * source_of(evaluator).scales.cost_unit
        match asked:
            case CVaR(alpha):
                statistic, parameter = readouts.cvar, alpha
            case Gibbs(eta):
                statistic, parameter, gain = readouts.gibbs, eta, gain * eta
            case OptimumProbability():
                statistic, gain = readouts.optimum_probability, 1
            case _ if asked is not None:
                traced, gain = _traced(asked, evaluator), sign
        offset = 0 if traced else readouts.offset_factor(statistic, parameter) * evaluator.problem.offset
        constants, jaxpr = (list(traced.consts), traced.jaxpr) if traced else ([], None)
        unit = np.array(-gain, float_type())
        return cls(None, np.array(parameter), unit, np.array(offset, float), constants, jaxpr, statistic)

    @property
    def is_own(self) -> bool:
        return self.jaxpr is not None

    @property
    def is_expectation(self) -> bool:
        return not (self.is_own or self.statistic)

    @property
    def is_logarithmic(self) -> bool:
        return self.statistic is readouts.optimum_probability

    @property
    def direction(self) -> int:
        """+1 where larger values are better, else -1."""
        return -int(np.sign(self.unit))

    @property
    def quantity(self) -> Quantity:
        return "distribution" if self.statistic else "expectation"

    def computed_by(self, source: Source, runner: Runner) -> Objective:
        """The same objective, computed by a runner of its `quantity`."""
        runner = runner.without_offset()
        runner = source.with_statistic(runner, self.statistic) if self.statistic else runner
        return dataclasses.replace(self, runner=runner)

    def values(self, angles: Mapping[str, Table]) -> jax.Array:
        if self.runner is None:
            return programs.call(Objective.own_values, self, angles)
        return self.runner.scalars(self._inputs(angles))

    def values_and_gradients(self, angles: Mapping[str, Table]) -> tuple[jax.Array, Angles]:
        if self.runner is None:
            return programs.call(Objective.own_gradients, self, angles)
        values, gradients = self.runner.scalars_and_gradients(self._inputs(angles))
        return values, {name: gradients[name] for name in angles}

    def begin_compiling_gradients(self, point: Mapping[str, Table]) -> None:
        if self.runner is not None:
            self.runner.begin_compiling_gradients(self._inputs(point))

    def own_values(self, angles: Angles) -> jax.Array:
        if self.batch_size:
            return lax.map(self._of_one_point, angles, batch_size=self.batch_size)
        return jax.vmap(self._of_one_point)(angles)

    def own_gradients(self, angles: Angles) -> tuple[jax.Array, Angles]:
        return jax.vmap(jax.value_and_grad(self._of_one_point))(angles)

    def losses(self, values: Any) -> Any:
        if self.is_logarithmic:
            with np.errstate(divide="ignore", invalid="ignore"):
                values = library_of(values).log(values)
        return values / self.unit

    def loss(self, angles: Angles) -> jax.Array:
        """The loss at one traced point."""
        return self.losses(self._of_one_point(angles) if self.runner is None else self.values(angles))

    def values_at(self, losses: np.ndarray) -> np.ndarray:
        """Turns losses back into values of the objective, with the offset."""
        values = losses.astype(float) * float(self.unit)
        return float(self.offset) + (np.exp(values) if self.is_logarithmic else values)

    def _inputs(self, angles: Mapping[str, Table]) -> Mapping[str, Table]:
        return {**angles, PARAMETER: self.parameter} if self.statistic else angles

    def _of_one_point(self, angles: Angles) -> jax.Array:
        return jax.core.eval_jaxpr(self.jaxpr, self.constants, *jax.tree.leaves(angles))[0]


def _traced(function: Any, evaluator: Evaluator) -> Any:
    """A function of `angles`, or of `evaluator, angles`, at one point."""
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        function = functools.partial(function, evaluator)

    def checked(angles: Angles) -> jax.Array:
        value = jnp.asarray(function(angles))
        if value.shape != () or jnp.iscomplexobj(value):
            raise InputError(
                f"objective must return one real number per point, got {value.dtype} of shape {value.shape}"
            )
        return value.astype(float_type())

    return jax.make_jaxpr(checked)(
        {name: np.zeros(shape, float_type()) for name, shape in evaluator.angle_shapes.items()}
    )
