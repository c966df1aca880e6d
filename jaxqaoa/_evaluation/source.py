"""The host side of an evaluator: its circuit, and a kernel for each quantity, planned on first use."""

import dataclasses
import itertools
from collections.abc import Callable
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxqaoa._ansatz.circuit import Circuit, Points
from jaxqaoa._ansatz.scales import Scales
from jaxqaoa._evaluation import readouts
from jaxqaoa._evaluation.runner import Nothing, Runner
from jaxqaoa._methods import diagonal
from jaxqaoa._methods.choose import Plan, choose
from jaxqaoa._methods.protocol import Proposal, Quantity, Request, power_of_two
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._numerics.devices import Target
from jaxqaoa._progress import waiting

# Nanoseconds that padding may add: to a call that may be repeated without end, and to a whole run that would
# otherwise compile its own programs.
ONE_CALL, WHOLE_RUN = 3e6, 3e9

_MOST_SIGNS_TO_ENUMERATE = 5e9

_serial_numbers = itertools.count()


class Planned:
    """A proposal that was taken. Its runner is built on first use."""

    def __init__(self, plan: Plan, proposal: Proposal, request: Request, is_trivial: bool) -> None:
        self.plan, self.proposal, self.request, self.is_trivial = plan, proposal, request, is_trivial
        self._placed: dict[tuple, Runner] = {}

    @cached_property
    def on_host(self) -> Runner:
        """In float64, so that the caller may change precision at any time."""
        request, quantity = self.request, self.request.quantity
        kernel: Any
        if not self.is_trivial:
            with waiting("planning"):
                kernel = self.proposal.build()
        else:
            kernel = Nothing(() if quantity == "expectation" else (0,))
        return jax.tree.map(np.asarray, Runner.of(kernel, self.proposal, request))

    @property
    def runner(self) -> Runner:
        """On the device, in the caller's precision."""
        key = (float_type(), jax.default_device.value)
        if key not in self._placed:
            with jax.ensure_compile_time_eval():
                self._placed[key] = jax.device_put(self.on_host)
        return self._placed[key]

    @cached_property
    def _padded(self) -> "Planned":
        if self.proposal.padded is None or self.is_trivial:
            return self
        proposal = self.proposal.padded()
        fits = proposal.table_bytes + proposal.gradient_bytes <= self.request.memory_limit
        return Planned(self.plan, proposal, self.request, False) if fits else self

    def suited_to(self, points: float, allowance: float) -> "Planned":
        """The padded plan, unless so many points would lose more than the `allowance` by it."""
        padded = self._padded.proposal
        extra_work = padded.work - self.proposal.work if padded.padding_work is None else padded.padding_work
        return self._padded if points * extra_work * self.request.target.operation_time <= allowance else self


class Source:
    """The static part of the evaluator's pytree.

    Sources of one shape compare equal, so a user's jitted function serves many problems with one
    compilation. That is sound only while the trace has read nothing else from the source; once it has,
    the source is `pinned` and equals only itself.
    """

    def __init__(self, circuit: Circuit, method: str, memory_limit: int, target: Target) -> None:
        self.circuit, self.method, self.memory_limit, self.target = circuit, method, memory_limit, target
        self.shapes = circuit.shapes
        self.serial = np.int32(next(_serial_numbers))
        self.pinned = False
        # A call that makes the same evaluator again, which is how one is pickled.
        self.origin: tuple[Callable, tuple, dict[str, Any]] | None = None
        self._planned: dict[Quantity, Planned] = {}
        self.planned("expectation")

    @cached_property
    def scales(self) -> Scales:
        circuit = self.circuit
        scales = circuit.scales_given(self.planned("expectation").proposal.levels)
        has_clauses = circuit.family == "product" and circuit.terms.max_order > 2
        signs = len(circuit.terms) * power_of_two(circuit.qubit_count)
        if has_clauses and circuit.depth == 1 and signs <= _MOST_SIGNS_TO_ENUMERATE:
            # Every frequency is a difference of two phases. Clauses stay far within the sum of their weights.
            extent = diagonal.extent(circuit.terms, circuit.problem.phase_weights)
            return dataclasses.replace(scales, bandwidth=min(scales.bandwidth, extent))
        return scales

    @property
    def plan(self) -> Plan:
        return self.planned("expectation").plan

    @property
    def subject(self) -> dict[str, Any]:
        """What a result must record if the circuit's problem only stands in for something else."""
        return {}

    @property
    def first_offset(self) -> float:
        """The offset of the problem, or of the first one where the value is a mean over many."""
        return self.circuit.problem.offset

    def known_angles(self) -> Points | None:
        return self.circuit.known_angles()

    def planned(self, quantity: Quantity) -> Planned:
        if quantity not in self._planned:
            request = Request.of(self.circuit, quantity, self.memory_limit, self.target)
            with waiting("planning"):
                self._planned[quantity] = Planned(*self._choose(request), request, self._is_trivial(request))
        return self._planned[quantity]

    def _is_trivial(self, request: Request) -> bool:
        """Whether there is nothing to observe."""
        return not len(request.observed) and request.quantity not in ("distribution", "sample", "state")

    def _choose(self, request: Request) -> tuple[Plan, Proposal]:
        try:
            return choose(request, self.method)
        except ValueError:
            if request.quantity == "expectation" or self.method == "auto":
                raise
            return choose(request, "auto")

    def readout_runner(self, readout: readouts.Readout, planned: Planned) -> Runner:
        smallest = planned.proposal.smallest_share
        if readout is readouts.gibbs and smallest < 1e3 * np.finfo(float_type()).tiny:
            raise ValueError(f"gibbs needs jax_enable_x64 here: probabilities go down to {smallest:.0e}")
        return dataclasses.replace(planned.runner, readout=readout)

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, Source):
            return False
        return self is other or (self.shapes == other.shapes and not (self.pinned or other.pinned))

    def __hash__(self) -> int:
        return hash(tuple(self.shapes.items()))

    def __repr__(self) -> str:
        return f"Source({self.circuit.problem}, {self.circuit.ansatz})"
