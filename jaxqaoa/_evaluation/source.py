"""The host side of an evaluator: its problem, and a kernel for each quantity, planned on first use."""

import itertools
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._evaluation.runner import Nothing, Runner
from jaxqaoa._methods.choose import Plan, choose
from jaxqaoa._methods.protocol import Proposal, Quantity, Request
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._problem.problem import Problem, direction

_serial_numbers = itertools.count()


class Planned(NamedTuple):
    plan: Plan
    proposal: Proposal
    # In float64 on the host, so that the caller may change precision at any time.
    runner: Runner


class Source:
    """The static part of the evaluator's pytree.

    Sources of one shape compare equal, so a user's jitted function serves many problems with one
    compilation. That is sound only while the trace has read nothing else from the source; once it has,
    the source is `pinned` and equals only itself.
    """

    def __init__(self, problem: Problem, ansatz: Ansatz, method: str, memory_limit: int) -> None:
        self.problem, self.ansatz, self.method, self.memory_limit = problem, ansatz, method, memory_limit
        self.shapes = ansatz._angle_shapes(len(problem.variables), len(problem.weights))
        self.serial = np.int32(next(_serial_numbers))
        self.pinned = False
        self._planned: dict[Quantity, Planned] = {}
        self._placed: dict[tuple, Runner] = {}
        # Both refuse arrays of the wrong length, whichever method would read them.
        ansatz._states(len(problem.variables))
        ansatz._axes(len(problem.variables))
        self.planned("expectation")

    def planned(self, quantity: Quantity) -> Planned:
        if quantity not in self._planned:
            request = Request.of(self.problem, self.ansatz, quantity, self.memory_limit)
            try:
                plan, proposal = choose(request, self.method)
            except ValueError:
                if quantity == "expectation" or self.method == "auto":
                    raise
                plan, proposal = choose(request, "auto")
            if len(request.observed) or quantity in ("distribution", "sample"):
                kernel = proposal.build()
            else:
                kernel = Nothing(() if quantity == "expectation" else (0,))
            sign = direction(self.problem.sense)
            runner = Runner.of(kernel, proposal, self.problem.offset, self.shapes, sign, self.memory_limit)
            self._planned[quantity] = Planned(plan, proposal, runner)
        return self._planned[quantity]

    def runner(self, quantity: Quantity) -> Runner:
        """The runner on the device, in the caller's precision."""
        key = (quantity, float_type(), jax.default_device.value)
        if key not in self._placed:
            on_host = self.planned(quantity).runner
            with jax.ensure_compile_time_eval():
                self._placed[key] = jax.device_put(jax.tree.map(np.asarray, on_host))
        return self._placed[key]

    def __eq__(self, other: Any) -> bool:
        if not isinstance(other, Source):
            return False
        return self is other or (self.shapes == other.shapes and not (self.pinned or other.pinned))

    def __hash__(self) -> int:
        return hash(tuple(self.shapes.items()))

    def __repr__(self) -> str:
        return f"Source({self.problem}, {self.ansatz})"
