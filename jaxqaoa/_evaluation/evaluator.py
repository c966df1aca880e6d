"""`compile` and the `Evaluator` it returns."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import check_angles, check_point
from jaxqaoa._ansatz.ansatz import Ansatz, Shapes, require_ansatz
from jaxqaoa._choices import METHODS
from jaxqaoa._evaluation import readouts
from jaxqaoa._evaluation.runner import PARAMETER, Runner
from jaxqaoa._evaluation.source import Source
from jaxqaoa._methods.choose import Plan
from jaxqaoa._methods.protocol import Quantity
from jaxqaoa._numerics import memory
from jaxqaoa._numerics.arrays import float_type, is_traced
from jaxqaoa._problem.problem import Problem, require_problem

UserAngles = Mapping[str, Any]


@jax.tree_util.register_pytree_node_class
class Evaluator:
    """A problem and an ansatz, compiled by `jq.compile`.

    It is a pytree, and its value methods work under `jit`, `vmap`, `grad` and `hessian`. Angles are a dict
    of arrays whose leading axes are batch axes and broadcast against each other.
    """

    def __init__(self, source: Source, leaves: tuple[Runner, Any] | None = None) -> None:
        self._source, self._leaves = source, leaves

    @property
    def problem(self) -> Problem:
        return self._host().problem

    @property
    def ansatz(self) -> Ansatz:
        return self._host().ansatz

    @property
    def angle_shapes(self) -> Shapes:
        """The shape of each angle, without batch axes."""
        return dict(self._source.shapes)

    @property
    def plan(self) -> Plan:
        """The method that computes `<C>`, why, and its estimated work and memory."""
        return self._host().planned("expectation").plan

    def expectation(self, angles: UserAngles) -> jax.Array:
        """`<C>`, as `(*batch,)`. Memory does not grow with the batch, beyond its inputs and outputs."""
        return self._runner("expectation").scalars(self._checked(angles))

    def value_and_grad(self, angles: UserAngles) -> tuple[jax.Array, dict[str, jax.Array]]:
        """`<C>`, and each point's own gradient as a dict of `(*batch, *shape)`."""
        return self._runner("expectation").scalars_and_gradients(self._checked(angles))

    def correlations(self, angles: UserAngles) -> jax.Array:
        """`<Z_e>` for each of `problem.terms`, as `(*batch, m)`."""
        return self._vectors("correlations", angles, len(self.problem.weights))

    def magnetizations(self, angles: UserAngles) -> jax.Array:
        """`<Z_u>` for each of `problem.variables`, as `(*batch, n)`."""
        return self._vectors("magnetizations", angles, len(self.problem.variables))

    def distribution(self, angles: UserAngles) -> tuple[jax.Array, jax.Array]:
        """The distinct costs, ascending, and their probabilities as `(*batch, levels)`."""
        runner = self._runner("distribution")
        costs = runner.offset + runner.kernel.costs
        return costs, self._vectors("distribution", angles, len(costs))

    def cvar(self, angles: UserAngles, alpha: Any) -> jax.Array:
        """The mean cost of the best `alpha` share of outcomes, `0 < alpha <= 1`."""
        return self._read_out(readouts.cvar, angles, alpha if is_traced(alpha) else check_alpha(alpha))

    def gibbs(self, angles: UserAngles, eta: Any) -> jax.Array:
        """`-ln <exp(-ηC)>` when minimising and `ln <exp(ηC)>` when maximising, for `eta > 0`."""
        return self._read_out(readouts.gibbs, angles, eta if is_traced(eta) else check_eta(eta))

    def optimum_probability(self, angles: UserAngles) -> jax.Array:
        """The probability of measuring a state of the best cost."""
        return self._read_out(readouts.optimum_probability, angles, 0.0)

    def sample(self, angles: UserAngles, shots: int, seed: int = 0) -> np.ndarray:
        """Exact measurements at one point: bits `(shots, n)`, in the order of `problem.variables`."""
        point, count = check_point(angles, self._source.shapes), len(self.problem.variables)
        shots, rng = _checks.integer("shots", shots), np.random.default_rng(_checks.integer("seed", seed, 0))
        memory.require_room(
            f"{shots:,} shots", shots * (2 * count + 64), memory.host_memory() / 2, "take fewer"
        )
        odds = np.asarray(self._runner("sample").vectors(point, 1), np.float64)
        to_bits = self._host().planned("sample").proposal.to_bits
        assert to_bits is not None
        return to_bits(rng.choice(len(odds), shots, p=odds / odds.sum()), rng)

    def __repr__(self) -> str:
        if is_traced(self._leaves):
            return "Evaluator(traced)"
        return f"Evaluator({self.problem}, {self.ansatz}, method={self.plan.method!r})"

    def tree_flatten(self) -> tuple[tuple[Runner, Any], Source]:
        return self._leaves or (self._source.runner("expectation"), self._source.serial), self._source

    @classmethod
    def tree_unflatten(cls, source: Source, leaves: tuple[Runner, Any]) -> "Evaluator":
        return cls(source, (leaves[0], leaves[1]))

    def _checked(self, angles: UserAngles) -> dict[str, Any]:
        return check_angles(angles, self._source.shapes)

    def _host(self) -> Source:
        if self._leaves is not None:
            serial = self._leaves[1]
            if is_traced(serial):
                self._source.pinned = True
            elif np.any(serial != self._source.serial):
                raise ValueError(
                    "this evaluator was stacked with others or returned from a jitted function, and gives "
                    "only expectation and value_and_grad; use the one that jq.compile returned"
                )
        return self._source

    def _runner(self, quantity: Quantity) -> Runner:
        if quantity == "expectation" and self._leaves is not None:
            return self._leaves[0]
        return self._host().runner(quantity)

    def _readout_runner(self, readout: readouts.Readout) -> Runner:
        smallest = self._host().planned("distribution").proposal.smallest_share
        if readout is readouts.gibbs and smallest < 1e3 * np.finfo(float_type()).tiny:
            raise ValueError(f"gibbs needs jax_enable_x64 here: probabilities go down to {smallest:.0e}")
        return dataclasses.replace(self._runner("distribution"), readout=readout)

    def _read_out(self, readout: readouts.Readout, angles: UserAngles, parameter: Any) -> jax.Array:
        inputs = self._checked(angles) | {
            PARAMETER: parameter if is_traced(parameter) else np.asarray(parameter)
        }
        return self._if_own(self._readout_runner(readout).scalars(inputs))

    def _vectors(self, quantity: Quantity, angles: UserAngles, length: int) -> jax.Array:
        checked = self._checked(angles)
        return self._if_own(self._runner(quantity).vectors(checked, length))

    def _if_own(self, values: jax.Array) -> jax.Array:
        """NaN where traced leaves belong to another problem than the kernel that the host supplied."""
        if self._leaves is None:
            return values
        return jnp.where(self._leaves[1] == self._source.serial, values, jnp.nan)


def check_alpha(alpha: Any) -> float:
    if not 0 < _checks.real("alpha", alpha) <= 1:
        raise ValueError(f"alpha must lie in (0, 1], got {alpha}")
    return float(alpha)


def check_eta(eta: Any) -> float:
    if _checks.real("eta", eta) <= 0:
        raise ValueError(f"eta must be positive, got {eta}")
    return float(eta)


def require_evaluator(value: object) -> None:
    _checks.instance("evaluator", value, Evaluator, "the result of jq.compile(problem, ansatz)")


def compile(
    problem: Problem, ansatz: Ansatz, *, method: str = "auto", memory_limit: int | str | None = None
) -> Evaluator:
    """Does the graph work once, and returns an evaluator.

    `memory_limit` is in bytes or a text such as `"2GB"`; the default is half the device's memory.
    Work that cannot fit raises `TooLargeError`, with each method's estimate.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> round(float(qaoa.expectation({"gamma": np.pi / 4, "beta": np.pi / 8})), 9)
    6.0
    """
    require_problem(problem)
    require_ansatz(ansatz)
    return Evaluator(
        Source(problem, ansatz, _checks.choice("method", method, METHODS), memory.parse_limit(memory_limit))
    )
