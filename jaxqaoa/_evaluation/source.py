"""The host side of an evaluator: its spec, and a kernel for each quantity, planned on first use."""

import dataclasses
import warnings
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from jaxqaoa._ansatz.circuit import Circuit, Points
from jaxqaoa._ansatz.scales import Scales
from jaxqaoa._ansatz.symmetries import Symmetries
from jaxqaoa._errors import InputError, Refusal, TooLargeError
from jaxqaoa._evaluation.choose import Choice, choose
from jaxqaoa._evaluation.error_bars import judged, of_mean
from jaxqaoa._evaluation.host import Host
from jaxqaoa._evaluation.plan import Plan
from jaxqaoa._evaluation.planned import Planned
from jaxqaoa._evaluation.runner import Runner
from jaxqaoa._evaluation.spec import Spec
from jaxqaoa._evaluation.weights import taking_weights
from jaxqaoa._methods.protocol import readouts
from jaxqaoa._methods.protocol.kernel import ErrorBar
from jaxqaoa._methods.protocol.method import Method
from jaxqaoa._methods.protocol.request import Quantity, Request
from jaxqaoa._numerics import memory
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._numerics.devices import target_named
from jaxqaoa._problem.feasibility import penalty_layers
from jaxqaoa._progress import waiting
from jaxqaoa._results.estimate import Estimate

_MOST_BITS_IN_PASSING = 22


class Source(Host):
    def __init__(self, spec: Spec, members: Sequence["Source"] = ()) -> None:
        """With `members`, its value is the mean of theirs."""
        super().__init__()
        self.spec, self.members = spec, members
        self.memory_limit = memory.parse_limit(spec.limits.memory_limit)
        self.target = dataclasses.replace(target_named(spec.limits.plan_for), devices=spec.limits.devices)
        self.circuit = self._with_threshold(spec.circuit) if spec.circuit.chooses_threshold else spec.circuit
        self.shapes = self.circuit.angle_shapes
        self._planned: dict[Quantity, Planned] = {}
        self._taking_weights: dict[bool, Planned] = {}
        self.planned("expectation")

    @cached_property
    def signature(self) -> tuple:
        return tuple(self.shapes.items())

    def _with_threshold(self, circuit: Circuit) -> Circuit:
        with waiting("planning"):
            try:
                levels = choose(
                    Request.of(circuit, "levels", self.memory_limit, self.target), None
                ).proposal.levels
            except TooLargeError as refusal:
                raise TooLargeError(f"choosing a threshold needs the spectrum, but {refusal}") from None
            assert levels is not None
            return circuit.with_best_threshold(*levels()[1:])

    def planned(self, quantity: Quantity) -> Planned:
        if quantity not in self._planned:
            request = Request.of(self.circuit, quantity, self.memory_limit, self.target)
            with waiting("planning"):
                self._planned[quantity] = Planned(self._choice(request), request)
        return self._planned[quantity]

    def taking_weights(self, keeps_phase: bool) -> Planned:
        """The correlations for any weights, and for any phase weights unless it `keeps_phase`."""
        if keeps_phase not in self._taking_weights:
            circuit = taking_weights(self.circuit, self.spec.method, keeps_phase)
            request = Request.of(circuit, "correlations", self.memory_limit, self.target)
            try:
                with waiting("planning"):
                    planned = Planned(choose(request, self.spec.method), request)
            except TooLargeError as refusal:
                raise TooLargeError(
                    f"with weights as data, each term has its own angle, and {refusal}"
                ) from None
            if planned.plan.caveat and (self.plan.exact or (planned.plan.warning and not self.plan.warning)):
                remarks = [
                    f"with weights as data the values are APPROXIMATE: {planned.plan.caveat}",
                    *planned.plan.warnings,
                ]
                warnings.warn(". ".join(remarks), stacklevel=2)
            self._taking_weights[keeps_phase] = planned
        return self._taking_weights[keeps_phase]

    def _choice(self, request: Request) -> Choice:
        """Chooses the method. An exact one takes over if the one asked for cannot give a further quantity."""
        is_first, stands_for = request.quantity == "expectation", self.circuit.stands_for
        if stands_for and not is_first and not (self.members and request.quantity == "distribution"):
            raise InputError(f"the {request.quantity} is not available: {stands_for.limits}")
        try:
            return choose(request, self.spec.method)
        except Refusal:
            if is_first or self.members or self.spec.method is None:
                raise
            return choose(request, None)

    @property
    def plan(self) -> Plan:
        return self.planned("expectation").plan

    @property
    def method(self) -> Method:
        """The one that computes `<C>`."""
        return self.planned("expectation").method

    @property
    def smallest_tile(self) -> int:
        """The number of points that fit at once, for any of the quantities planned so far."""
        return min(planned.own.on_host.tiling.points for planned in self._planned_so_far)

    @property
    def is_split(self) -> bool:
        """Whether several devices share the state, for any of the quantities planned so far."""
        return any(planned.proposal.devices > 1 for planned in self._planned_so_far)

    @property
    def _planned_so_far(self) -> list[Planned]:
        return [*self._planned.values(), *self._taking_weights.values()]

    @property
    def parts(self) -> Sequence["Source"]:
        """The problems whose mean it is: the members, or this one alone."""
        return self.members or [self]

    @cached_property
    def scales(self) -> Scales:
        if self.members:
            return Scales.of_mean([member.scales for member in self.members])
        scales = self.circuit.scales_given(self.planned("expectation").proposal.levels)
        is_harmonic = self.plan.exact or self.method.keeps_beta_harmonics
        return scales if is_harmonic else dataclasses.replace(scales, beta_degree=None)

    @cached_property
    def symmetries(self) -> Symmetries:
        each = [part.circuit.symmetries(part.plan.exact) for part in self.parts]
        return Symmetries.common_to(each) if self.members else each[0]

    @property
    def is_penalized(self) -> bool:
        return any(penalty_layers(part.circuit.problem) for part in self.parts)

    @property
    def may_be_infeasible(self) -> bool:
        return any(part.circuit.may_be_infeasible for part in self.parts)

    @property
    def estimates_error(self) -> bool:
        return any(not part.plan.exact and "error" in part.method.gives for part in self.parts)

    def estimate(self, point: Points) -> Estimate:
        """`<C>` with its error. It must be called only if the source `estimates_error`."""
        return judged(of_mean([part.error_bar(point) for part in self.parts]), self.circuit.problem)

    def error_bar(self, point: Points) -> ErrorBar:
        """The error bar of one problem, without the offset."""
        runner = self.planned("expectation").scheduled(1).runner
        if self.plan.exact:
            return ErrorBar(float(runner.without_offset().scalars(point)), {})
        with waiting("estimating the error"):
            return runner.error_bar(point)

    def feasible_probability(self, point: Points) -> float | None:
        """The feasible probability for a result, or None if it would take far longer than `<C>` does."""
        if self.members:
            each = [member.feasible_probability(point) for member in self.members]
            return None if None in each else float(np.mean(np.array(each)))
        if not self.may_be_infeasible:
            return 1.0
        if "feasibility" not in self.method.gives and self.circuit.state_bits > _MOST_BITS_IN_PASSING:
            return None
        try:
            runner = self.planned("feasibility").scheduled(1).runner
        except TooLargeError:
            return None
        return float(runner.without_offset().scalars(point))

    def require_statistic(self, statistic: readouts.Statistic) -> None:
        if statistic is readouts.optimum_probability and any(part.circuit.leaks for part in self.parts):
            raise InputError(
                "noise leaves the feasible states, and others may share or beat their best cost, so the "
                "distribution does not give the optimum's probability; count it among the shots of sample, "
                "or use problem.penalized()"
            )
        smallest = min(part.planned("distribution").proposal.smallest_share for part in self.parts)
        if statistic is readouts.gibbs and smallest < 1e3 * np.finfo(float_type()).tiny:
            raise InputError(f"gibbs needs jax_enable_x64 here: probabilities go down to {smallest:.0e}")

    def with_statistic(self, runner: Runner, statistic: readouts.Statistic) -> Runner:
        """Makes a runner of a statistic. For a mean of problems, it gives the mean of their statistics."""
        self.require_statistic(statistic)
        if self.members:
            return dataclasses.replace(runner, kernel=runner.kernel.with_statistic(statistic))
        return runner.with_statistic(statistic)

    def __repr__(self) -> str:
        return str(self.circuit)
