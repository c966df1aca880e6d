"""`compile` and the `Evaluator` it returns."""

import dataclasses
import math
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import batch_of, check_angles, check_point
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.circuit import Shapes, circuit_of
from jaxqaoa._ansatz.stored import AnglesLike, angles_for
from jaxqaoa._choices import METHODS, TARGETS
from jaxqaoa._evaluation import readouts
from jaxqaoa._evaluation.planned import ONE_CALL
from jaxqaoa._evaluation.runner import Runner
from jaxqaoa._evaluation.source import Source
from jaxqaoa._methods.choose import Plan
from jaxqaoa._methods.grover.spectrum import best_threshold
from jaxqaoa._methods.protocol import PARAMETER, Quantity, Request
from jaxqaoa._numerics import memory
from jaxqaoa._numerics.arrays import Table, float_type, is_traced, is_transformed, on_device
from jaxqaoa._numerics.devices import Target, target_named
from jaxqaoa._problem.problem import Problem
from jaxqaoa._progress import waiting


@jax.tree_util.register_pytree_node_class
class Evaluator:
    """A problem and an ansatz, compiled by `jq.compile`.

    It is a pytree, and its value methods work under `jit`, `vmap`, `grad` and `hessian`. Angles are a dict
    of arrays whose leading axes are batch axes and broadcast against each other, or else a result.
    """

    def __init__(self, source: Source, leaves: tuple[Runner, Any] | None = None) -> None:
        self._source, self._leaves = source, leaves

    @property
    def problem(self) -> Problem:
        return self._host().circuit.problem

    @property
    def ansatz(self) -> Ansatz:
        return self._host().circuit.ansatz

    @property
    def angle_shapes(self) -> Shapes:
        """The shape of each angle, without batch axes."""
        return dict(self._source.shapes)

    @property
    def plan(self) -> Plan:
        """The method that computes `<C>`, why, and its estimated work and memory."""
        return self._host().plan

    def expectation(self, angles: AnglesLike) -> jax.Array:
        """`<C>`, as `(*batch,)`. Memory does not grow with the batch, beyond its inputs and outputs."""
        checked = self._checked(angles)
        return on_device(self._expectation_runner(checked).scalars(checked))

    def value_and_grad(self, angles: AnglesLike) -> tuple[jax.Array, dict[str, jax.Array]]:
        """`<C>`, and each point's own gradient as a dict of `(*batch, *shape)`."""
        checked = self._checked(angles)
        runner = self._expectation_runner(checked)
        if not (self._source.has_gradient or self._leaves or is_transformed(checked)):
            self._source.has_gradient = True
            runner.compile_ahead(checked)
        values, gradients = on_device(runner.scalars_and_gradients(checked))
        return values, {name: gradients[name] for name in checked}

    def correlations(self, angles: AnglesLike) -> jax.Array:
        """`<Z_e>` for each of `problem.terms`, as `(*batch, m)`."""
        return self._vectors("correlations", angles, len(self.problem.weights))

    def magnetizations(self, angles: AnglesLike) -> jax.Array:
        """`<Z_u>` for each of `problem.variables`, as `(*batch, n)`."""
        return self._vectors("magnetizations", angles, len(self.problem.variables))

    def distribution(self, angles: AnglesLike) -> tuple[jax.Array, jax.Array]:
        """The distinct costs, ascending, and their probabilities as `(*batch, levels)`."""
        checked = self._checked(angles)
        runner, kernel = self._runner("distribution", checked)
        costs, probabilities = kernel.costs, runner.vectors(checked, len(kernel.costs))
        # Padding repeats a cost.
        if len(own := np.flatnonzero(np.diff(costs, prepend=-np.inf))) < len(costs):
            costs, probabilities = costs[own], probabilities[..., own]
        return jax.device_put((self.problem.offset + costs).astype(float_type())), self._if_own(probabilities)

    def variance(self, angles: AnglesLike) -> jax.Array:
        """`<C²> - <C>²`, as `(*batch,)`."""
        return self._read_out(readouts.variance, angles, 0.0)

    def cvar(self, angles: AnglesLike, alpha: float | jax.Array) -> jax.Array:
        """The mean cost of the best `alpha` share of outcomes, `0 < alpha <= 1`."""
        return self._read_out(readouts.cvar, angles, alpha if is_traced(alpha) else check_alpha(alpha))

    def gibbs(self, angles: AnglesLike, eta: float | jax.Array) -> jax.Array:
        """`-ln <exp(-ηC)>` when minimising and `ln <exp(ηC)>` when maximising, for `eta > 0`."""
        return self._read_out(readouts.gibbs, angles, eta if is_traced(eta) else check_eta(eta))

    def optimum_probability(self, angles: AnglesLike) -> jax.Array:
        """The probability of measuring a state of the best cost."""
        return self._read_out(readouts.optimum_probability, angles, 0.0)

    def state(self, angles: AnglesLike) -> jax.Array:
        """The amplitudes, `(*batch, 2^n)`. As in Qiskit, bit `k` of the index is `problem.variables[k]`."""
        return self._vectors("state", angles, 2 ** len(self.problem.variables))

    def sample(self, angles: AnglesLike, shots: int, seed: int = 0) -> np.ndarray:
        """Exact measurements at one point: bits `(shots, n)`, in the order of `problem.variables`."""
        point, count = check_point(self._checked(angles), self._source.shapes), len(self.problem.variables)
        shots, rng = _checks.integer("shots", shots), np.random.default_rng(_checks.integer("seed", seed, 0))
        memory.require_room(
            f"{shots:,} shots", shots * (2 * count + 64), memory.host_memory() / 2, "take fewer"
        )
        runner, kernel = self._runner("sample", point)
        odds = np.asarray(runner.vectors(point, kernel.evolution.state_bytes // 16), np.float64)
        return self._host().listing("sample").to_bits(rng.choice(len(odds), shots, p=odds / odds.sum()), rng)

    def __repr__(self) -> str:
        if is_traced(self._leaves):
            return "Evaluator(traced)"
        remark = "" if self.plan.exact else ", approximate"
        return f"Evaluator({self.problem}, {self.ansatz}, method={self.plan.method!r}{remark})"

    def __reduce__(self) -> tuple[Callable, tuple]:
        return _made_again, (self._host().origin, float_type().name)

    def tree_flatten(self) -> tuple[tuple[Runner, Any], Source]:
        return self._leaves or (self._source.planned("expectation").runner, self._source.serial), self._source

    @classmethod
    def tree_unflatten(cls, source: Source, leaves: tuple[Runner, Any]) -> "Evaluator":
        return cls(source, (leaves[0], leaves[1]))

    def _checked(self, angles: AnglesLike) -> dict[str, Table]:
        if not isinstance(angles, Mapping):
            angles = angles_for(self._host().circuit, angles)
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

    def _runner(self, quantity: Quantity, inputs: dict[str, Any]) -> tuple[Runner, Any]:
        """The one that suits these inputs, and its kernel on the host."""
        planned = self._host().planned(quantity)
        if is_transformed(inputs):
            return planned.runner, planned.kernel
        planned = planned.suited_to(count := math.prod(batch_of(inputs, self._source.shapes)), ONE_CALL)
        return planned.runner_for(count), planned.kernel

    def _expectation_runner(self, angles: dict[str, Table]) -> Runner:
        return self._leaves[0] if self._leaves else self._runner("expectation", angles)[0]

    def _read_out(self, statistic: readouts.Statistic, angles: AnglesLike, parameter: Any) -> jax.Array:
        inputs = self._checked(angles) | {
            PARAMETER: parameter if is_traced(parameter) else np.asarray(parameter)
        }
        runner = self._source.with_statistic(self._runner("distribution", inputs)[0], statistic)
        return self._if_own(runner.scalars(inputs))

    def _vectors(self, quantity: Quantity, angles: AnglesLike, length: int) -> jax.Array:
        checked = self._checked(angles)
        return self._if_own(self._runner(quantity, checked)[0].vectors(checked, length))

    def _if_own(self, values: Table) -> jax.Array:
        """NaN where traced leaves belong to another problem than the kernel that the host supplied."""
        if self._leaves is None:
            return on_device(values)
        return jnp.where(self._leaves[1] == self._source.serial, values, jnp.nan)


def check_alpha(alpha: Any) -> float:
    if not 0 < _checks.real("alpha", alpha) <= 1:
        raise ValueError(f"alpha must lie in (0, 1], got {alpha}")
    return float(alpha)


def check_eta(eta: Any) -> float:
    if _checks.real("eta", eta) <= 0:
        raise ValueError(f"eta must be positive, got {eta}")
    return float(eta)


def source_of(evaluator: Evaluator) -> Source:
    """All that the workflows know of an evaluator."""
    _checks.instance("evaluator", evaluator, Evaluator, "the result of jq.compile(problem, ansatz)")
    return evaluator._host()  # noqa: SLF001


def centred_expectation(evaluator: Evaluator, angles: AnglesLike) -> np.ndarray:
    """`<C>` less the offset, which in float32 would round the differences between points away."""
    checked = evaluator._checked(angles)  # noqa: SLF001
    return np.asarray(evaluator._expectation_runner(checked).without_offset().scalars(checked))  # noqa: SLF001


def _made_again(origin: tuple[Callable, tuple, dict[str, Any]], precision: str) -> Evaluator:
    if precision == "float64" != float_type().name:
        warnings.warn(
            "this evaluator was pickled under jax_enable_x64, which is off in this process, so values will "
            "be float32; set the environment variable JAX_ENABLE_X64=1 before starting workers",
            stacklevel=2,
        )
    function, arguments, options = origin
    return function(*arguments, **options)


def checked_options(
    method: str, memory_limit: int | str | None, plan_for: str | None
) -> tuple[str, int, Target]:
    target = target_named(None if plan_for is None else _checks.choice("plan_for", plan_for, TARGETS))
    return _checks.choice("method", method, METHODS), memory.parse_limit(memory_limit), target


def compile(
    problem: Problem,
    ansatz: Ansatz,
    *,
    method: str = "auto",
    memory_limit: int | str | None = None,
    plan_for: str | None = None,
) -> Evaluator:
    """Does the graph work once, and returns an evaluator.

    `memory_limit` is in bytes or a text such as `"2GB"`; by default half the host's memory, or most of a
    GPU's. Work that cannot fit raises `TooLargeError`, with each method's estimate. `plan_for` is `"cpu"` or
    `"gpu"`, by default where JAX runs. It decides the method, layout and tiles; any plan runs anywhere.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> round(float(qaoa.expectation({"gamma": np.pi / 4, "beta": np.pi / 8})), 9)
    6.0
    """
    circuit, options = circuit_of(problem, ansatz), checked_options(method, memory_limit, plan_for)
    if circuit.chooses_threshold:
        with waiting("planning"):
            threshold = best_threshold(Request.of(circuit, "expectation", *options[1:]))
        circuit = circuit_of(problem, dataclasses.replace(ansatz, threshold=threshold))
    source = Source(circuit, *options)
    source.origin = (
        compile,
        (problem, ansatz),
        {"method": method, "memory_limit": memory_limit, "plan_for": plan_for},
    )
    return Evaluator(source)
