"""`compile` and the `Evaluator` it returns."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import batch_of, check_angles, check_point
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.circuit import circuit_of
from jaxqaoa._ansatz.noise import Noise
from jaxqaoa._ansatz.stored import angles_for
from jaxqaoa._errors import InputError, TooLargeError
from jaxqaoa._evaluation.error_bars import notes_of
from jaxqaoa._evaluation.plan import Plan
from jaxqaoa._evaluation.planned import Scheduled
from jaxqaoa._evaluation.runner import Runner
from jaxqaoa._evaluation.source import Source
from jaxqaoa._evaluation.spec import Limits, Spec, method_named
from jaxqaoa._evaluation.weights import BOTH_WEIGHTS, check_weights, has_own_phase
from jaxqaoa._methods.protocol import readouts
from jaxqaoa._methods.protocol.request import Quantity
from jaxqaoa._numerics import memory
from jaxqaoa._numerics.arrays import Table, entry, float_type, is_traced, on_device, require_host
from jaxqaoa._numerics.failures import explaining_lack_of_memory
from jaxqaoa._problem.problem import Problem
from jaxqaoa._results.estimate import Estimate
from jaxqaoa._results.result import Result


@jax.tree_util.register_pytree_node_class
class Evaluator:
    """A problem and an ansatz, compiled by `jq.compile`.

    It is a pytree, and the methods that compute values work under `jit`, `vmap`, `grad` and `hessian`. They
    take the angles as a dict of arrays, or as a result. The leading axes of those arrays are batch axes,
    which broadcast against each other.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> values, slopes = qaoa.value_and_grad({"gamma": np.linspace(0, 1, 5)[:, None], "beta": 0.3})
    >>> values.shape, slopes["beta"].shape
    ((5,), (5, 1))
    """

    def __init__(self, _source: Any, _leaves: Any = None) -> None:
        self._source: Source = _source
        self._leaves: tuple[Runner, Any] | None = _leaves

    @property
    def problem(self) -> Problem:
        """The problem as it was given."""
        return self._host().circuit.problem

    @property
    def ansatz(self) -> Ansatz:
        """The ansatz. If it was given `threshold="auto"`, it has the threshold that was chosen."""
        return self._host().circuit.ansatz

    @property
    def noise(self) -> Noise | None:
        """The model of noise, or None if there is none or all its rates are zero."""
        return self._host().circuit.noise

    @property
    def angle_shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each angle, without batch axes."""
        return dict(self._source.shapes)

    @property
    def plan(self) -> Plan:
        """The method that computes `<C>`, the reason for that choice, and the estimated work and memory."""
        return self._host().plan

    @explaining_lack_of_memory
    def expectation(
        self,
        angles: Mapping[str, ArrayLike] | Result,
        *,
        weights: ArrayLike | None = None,
        phase_weights: ArrayLike | None = None,
    ) -> jax.Array:
        """Computes `<C>`, the expectation of the cost. Only the inputs and the outputs grow with the batch.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.
            weights: An array of shape `(*batch, m)` that replaces `problem.weights`. The offset stays as it
                is. Unless the problem has a phase of its own, the phase uses these weights too. Their batch
                axes broadcast against those of the angles, and they may be traced.
            phase_weights: An array of the same kind that replaces `problem.phase_weights`.

        Returns:
            An array of shape `(*batch,)`.
        """
        checked = self._checked(angles)
        if weights is None and phase_weights is None:
            return on_device(self._expectation_runner(checked).scalars(checked))
        runner, inputs = self._with_weights(checked, weights, phase_weights)
        return self._if_own(runner.scalars(inputs))

    @explaining_lack_of_memory
    def value_and_grad(
        self,
        angles: Mapping[str, ArrayLike] | Result,
        *,
        weights: ArrayLike | None = None,
        phase_weights: ArrayLike | None = None,
    ) -> tuple[jax.Array, dict[str, jax.Array]]:
        """Computes `<C>` at each point, and its gradient with respect to that point's angles.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.
            weights: As in `expectation`.
            phase_weights: As in `expectation`.

        Returns:
            The values, and a dict of gradients of shape `(*batch, *shape)`.
        """
        checked = self._checked(angles)
        if weights is None and phase_weights is None:
            values, gradients = on_device(self._expectation_runner(checked).scalars_and_gradients(checked))
        else:
            runner, inputs = self._with_weights(checked, weights, phase_weights)
            values, gradients = jax.tree.map(self._if_own, runner.scalars_and_gradients(inputs))
        return values, {name: gradients[name] for name in checked}

    @explaining_lack_of_memory
    def estimate(self, angles: Mapping[str, ArrayLike] | Result) -> Estimate:
        """Computes the method's best value of `<C>`, and estimates its error.

        Belief propagation adds its corrections for cycles here. That takes seconds per point on the host, so
        it does not work under `jit` or `grad`.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.

        Returns:
            An `Estimate`, whose values and errors have the shape `(*batch,)`.
        """
        source, checked = self._host(), self._checked(angles)
        if not source.estimates_error:
            values = self.expectation(checked)
            return Estimate(
                values, jnp.full_like(values, 0 if source.plan.exact else np.inf), source.plan.warnings
            )
        require_host(f"the estimate of method {source.plan.method!r}", checked)
        batch = batch_of(checked, source.shapes)
        whole = {name: np.broadcast_to(checked[name], batch + shape) for name, shape in source.shapes.items()}
        each = [source.estimate(entry(whole, index)) for index in np.ndindex(batch)]
        best, errors = (np.reshape([getattr(x, name) for x in each], batch) for name in ("value", "error"))
        return on_device(Estimate(best, errors, notes_of(each)))

    @explaining_lack_of_memory
    def correlations(
        self,
        angles: Mapping[str, ArrayLike] | Result,
        *,
        weights: ArrayLike | None = None,
        phase_weights: ArrayLike | None = None,
    ) -> jax.Array:
        """Computes `<Z_e>` for each of `problem.terms`.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.
            weights: As in `expectation`. They act only through the phase.
            phase_weights: As in `expectation`.

        Returns:
            An array of shape `(*batch, m)`, for `m` terms.
        """
        if weights is None and phase_weights is None:
            return self._vectors("correlations", angles, len(self.problem.weights))
        runner, inputs = self._with_weights(self._checked(angles), weights, phase_weights)
        return self._if_own(runner.vectors(inputs, len(self.problem.weights)))

    def magnetizations(self, angles: Mapping[str, ArrayLike] | Result) -> jax.Array:
        """Computes `<Z_u>` for each of `problem.variables`.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.

        Returns:
            An array of shape `(*batch, n)`, for `n` variables.
        """
        return self._vectors("magnetizations", angles, len(self.problem.variables))

    @explaining_lack_of_memory
    def distribution(self, angles: Mapping[str, ArrayLike] | Result) -> tuple[jax.Array, jax.Array]:
        """Computes the probability of each value of the cost.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.

        Returns:
            The distinct costs in ascending order, and their probabilities of shape `(*batch, levels)`.
        """
        checked = self._checked(angles)
        if self._host().members:
            raise InputError("each problem has a distribution of its own, and their mean has only statistics")
        form, runner = self._scheduled("distribution", checked)
        if form.kernel.costs is None:
            raise TooLargeError(
                "the costs have too many levels to list beside a state of this size; cvar, gibbs, variance, "
                "optimum_probability and sample need no such list"
            )
        costs, probabilities = form.kernel.costs, runner.vectors(checked, len(form.kernel.costs))
        # Padding repeats a cost.
        if len(own := np.flatnonzero(np.diff(costs, prepend=-np.inf))) < len(costs):
            costs, probabilities = costs[own], probabilities[..., own]
        return jax.device_put((self.problem.offset + costs).astype(float_type())), self._if_own(probabilities)

    def variance(self, angles: Mapping[str, ArrayLike] | Result) -> jax.Array:
        """Computes the variance of the cost, `<C²> - <C>²`.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.

        Returns:
            An array of shape `(*batch,)`.
        """
        return self._read_out(readouts.variance, angles, 0.0)

    def cvar(self, angles: Mapping[str, ArrayLike] | Result, alpha: float | jax.Array) -> jax.Array:
        """Computes the conditional value at risk (CVaR), which is the mean cost of the best outcomes.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.
            alpha: The share of the outcomes that count as the best, with `0 < alpha <= 1`.

        Returns:
            An array of shape `(*batch,)`.
        """
        return self._read_out(readouts.cvar, angles, readouts.check_alpha(alpha, may_be_traced=True))

    def gibbs(self, angles: Mapping[str, ArrayLike] | Result, eta: float | jax.Array) -> jax.Array:
        """Computes the Gibbs objective.

        It is `-ln <exp(-ηC)>` if the cost is minimised, and `ln <exp(ηC)>` if it is maximised.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.
            eta: The inverse temperature η, which must be positive.

        Returns:
            An array of shape `(*batch,)`.
        """
        return self._read_out(readouts.gibbs, angles, readouts.check_eta(eta, may_be_traced=True))

    def optimum_probability(self, angles: Mapping[str, ArrayLike] | Result) -> jax.Array:
        """Computes the probability of measuring a state with the best cost.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.

        Returns:
            An array of shape `(*batch,)`.
        """
        return self._read_out(readouts.optimum_probability, angles, 0.0)

    @explaining_lack_of_memory
    def feasible_probability(self, angles: Mapping[str, ArrayLike] | Result) -> jax.Array:
        """Computes the probability of meeting all constraints, including those that became penalties.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.

        Returns:
            An array of shape `(*batch,)`.
        """
        checked = self._checked(angles)
        if not self._host().circuit.may_be_infeasible:
            return self._if_own(np.ones(batch_of(checked, self._source.shapes), float_type()))
        return self._if_own(self._scheduled("feasibility", checked).runner.without_offset().scalars(checked))

    def state(self, angles: Mapping[str, ArrayLike] | Result) -> jax.Array:
        """Computes the amplitudes of the final state.

        Args:
            angles: A dict of arrays, which may have leading batch axes, or a result.

        Returns:
            A complex array of shape `(*batch, 2^n)`. As in Qiskit, bit `k` of the index is
            `problem.variables[k]`.
        """
        return self._vectors("state", angles, 2 ** len(self.problem.variables))

    @explaining_lack_of_memory
    def sample(self, angles: Mapping[str, ArrayLike] | Result, shots: int, seed: int = 0) -> np.ndarray:
        """Draws shots from the final state. They are exact, unless an approximate method draws them.

        Args:
            angles: A dict with the angles of one point, or a result.
            shots: The number of shots.
            seed: The seed of the random draws.

        Returns:
            Bits of shape `(shots, n)`, whose columns follow `problem.variables`.
        """
        require_host("sample", self._leaves)
        point, count = check_point(self._checked(angles), self._source.shapes), len(self.problem.variables)
        shots, rng = _checks.integer("shots", shots), np.random.default_rng(_checks.integer("seed", seed, 0))
        memory.require_room(
            f"{shots:,} shots", shots * (2 * count + 64), memory.host_memory() / 2, "take fewer"
        )
        runner = self._scheduled("sample", point).runner
        draw = self._source.planned("sample").proposal.draw
        if draw is None:
            return runner.sample(point, shots, rng)
        return draw(np.asarray(runner.vectors(point, None)), shots, rng)

    def __repr__(self) -> str:
        if is_traced(self._leaves):
            return "Evaluator(traced)"
        remark = "" if self.plan.exact else ", approximate" + ", UNRELIABLE" * bool(self.plan.warning)
        return f"Evaluator({self._host()}, method={self.plan.method!r}{remark})"

    def __reduce__(self) -> tuple[Callable, tuple]:
        return _made_again, ((evaluator_of, (self._host().spec,), {}), float_type().name)

    def tree_flatten(self) -> tuple[Any, Any]:
        return self._leaves or (
            self._source.planned("expectation").own.runner,
            self._source.serial,
        ), self._source

    @classmethod
    def tree_unflatten(cls, source: Any, leaves: Any) -> Evaluator:
        return cls(source, (leaves[0], leaves[1]))

    def _checked(self, angles: Mapping[str, ArrayLike] | Result) -> dict[str, Table]:
        if not isinstance(angles, Mapping):
            angles = angles_for(self._host().circuit, angles)
        return check_angles(angles, self._source.shapes)

    def _host(self) -> Source:
        self._source.claim(self._leaves and self._leaves[1], "evaluator")
        return self._source

    def _scheduled(self, quantity: Quantity, inputs: dict[str, Any]) -> Scheduled:
        return self._host().planned(quantity).for_inputs(inputs, self._source.shapes)

    def _with_weights(
        self, angles: dict[str, Any], weights: Any, phase_weights: Any
    ) -> tuple[Runner, dict[str, Any]]:
        source, problem = self._host(), self.problem
        planned = source.taking_weights(keeps_phase=phase_weights is None and has_own_phase(problem))
        inputs = angles | check_weights(problem, weights, phase_weights, angles, source.shapes)
        shapes = source.shapes | dict.fromkeys(BOTH_WEIGHTS, problem.weights.shape)
        return planned.for_inputs(inputs, shapes).runner, inputs

    def _expectation_runner(self, angles: dict[str, Table]) -> Runner:
        return self._leaves[0] if self._leaves else self._scheduled("expectation", angles).runner

    @explaining_lack_of_memory
    def _read_out(
        self, statistic: readouts.Statistic, angles: Mapping[str, ArrayLike] | Result, parameter: Any
    ) -> jax.Array:
        inputs = self._checked(angles) | readouts.as_input(parameter)
        runner = self._source.with_statistic(self._scheduled("distribution", inputs).runner, statistic)
        return self._if_own(runner.scalars(inputs))

    @explaining_lack_of_memory
    def _vectors(
        self, quantity: Quantity, angles: Mapping[str, ArrayLike] | Result, length: int
    ) -> jax.Array:
        checked = self._checked(angles)
        return self._if_own(self._scheduled(quantity, checked).runner.vectors(checked, length))

    def _if_own(self, values: Table) -> jax.Array:
        return self._source.if_own(values, self._leaves and self._leaves[1])


def source_of(evaluator: Evaluator) -> Source:
    """The object through which the workflows use an evaluator."""
    _checks.instance("evaluator", evaluator, Evaluator, "the result of jq.compile(problem, ansatz)")
    return evaluator._host()  # noqa: SLF001


def read_out(evaluator: Evaluator, statistic: readouts.Statistic, angles: Any, parameter: Any) -> jax.Array:
    return evaluator._read_out(statistic, angles, parameter)  # noqa: SLF001


def centred_expectation(evaluator: Evaluator, angles: Mapping[str, ArrayLike] | Result) -> np.ndarray:
    """`<C>` without the offset, which in float32 would round the differences between points away."""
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


def evaluator_of(spec: Spec) -> Evaluator:
    return Evaluator(Source(spec))


@explaining_lack_of_memory
def compile(
    problem: Problem,
    ansatz: Ansatz,
    *,
    method: str = "auto",
    memory_limit: int | str | None = None,
    plan_for: str | None = None,
    noise: Noise | None = None,
    **options: float | None,
) -> Evaluator:
    """Chooses a method for a problem and an ansatz, and prepares everything that does not depend on the
    angles.

    If no method can do the work, `TooLargeError` gives the estimate of each.

    Args:
        problem: The problem, which sets the cost and the phase.
        ansatz: The ansatz, which sets the mixer and the depth.
        method: `"auto"` takes the cheapest exact method, among `"closed-form"`, `"light-cone"`,
            `"statevector"`, `"density-matrix"`, `"cycle-space"`, `"elimination"`, `"cycle-space+elimination"`
            and `"spectrum"`. The methods `"tree"` and `"belief-propagation"` are approximate, and have to be
            asked for.
        memory_limit: The memory of one device, in bytes or as a text such as `"2GB"`. The default is half of
            the host's memory, or most of a GPU's. A state vector that does not fit is split over all devices.
        plan_for: `"cpu"` or `"gpu"`. The default is the kind of device on which JAX runs. It influences the
            method and its layout, but any plan runs on any device.
        noise: A model of noise. Every quantity is then that of the measured bits under this model. Product
            mixers can still use the closed form, light cones and `"tree"`. On a few qubits,
            `"density-matrix"` takes any mixer.
        **options: The options of the method. `"belief-propagation"` takes `bond_dimension`, which is 8 by
            default.

    Returns:
        The evaluator. Its `plan` tells what was chosen.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> round(float(qaoa.expectation({"gamma": np.pi / 4, "beta": np.pi / 8})), 9)
    6.0
    """
    circuit = circuit_of(problem, ansatz, noise)
    return evaluator_of(Spec(circuit, method_named(method, options), Limits(memory_limit, plan_for)))
