"""A proposal that was taken: the forms of its kernel, and a runner for each batch."""

import collections
import dataclasses
import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._ansatz.angles import Shapes, batch_of
from jaxqaoa._evaluation.choose import Choice
from jaxqaoa._evaluation.runner import Runner
from jaxqaoa._evaluation.weights import BOTH_WEIGHTS
from jaxqaoa._methods.protocol.kernel import WEIGHTS, Angles, Kernel, LayeredKernel
from jaxqaoa._methods.protocol.proposal import Proposal, power_of_two
from jaxqaoa._methods.protocol.readouts import Readout
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._numerics import memory
from jaxqaoa._numerics.arrays import Placed, is_transformed, pytree, static
from jaxqaoa._problem.cost import direction
from jaxqaoa._progress import waiting
from jaxqaoa._runtime.schedule import LOOP_CALLS, Costs, Tiling, for_loop, schedule, whole_tilings
from jaxqaoa._runtime.sharing import machine_for

# A user's call may be repeated, so it is scheduled as one of many. After the second number of calls with one
# size of batch, it is assumed to be in a loop, such as SciPy's optimisers make.
_PLAIN_CALLS, _CALLS_BEFORE_A_LOOP = 1000, 256


@pytree
class _Nothing(Kernel):
    """The kernel of a problem with nothing to observe."""

    shape: tuple[int, ...] = static()

    def __call__(self, angles: Angles) -> jax.Array:
        return jnp.zeros((*self.shape, angles["gamma"].shape[-1]), angles["gamma"].dtype)


@dataclasses.dataclass(frozen=True, eq=False)
class Form:
    """One version of a kernel. Its shapes may be padded, and its depth is either fixed or an input."""

    request: Request
    proposal: Proposal
    # On the host and in float64, so that the caller may change precision at any time.
    kernel: Any
    has_own_shapes: bool = False
    # If the depth is an input, this is the form in which it is fixed.
    at_fixed_depth: "Form | None" = None

    @cached_property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shapes of the angles and of any weights, with the kernel's padding."""
        circuit, entries = self.request.circuit, self.proposal.entries
        terms = entries.terms if entries else len(circuit.terms)
        weights = dict.fromkeys(BOTH_WEIGHTS if circuit.takes_weights else (), (terms,))
        shapes = {
            name: (shape[0], entries[name != "gamma"]) if entries and len(shape) > 1 else shape
            for name, shape in circuit.layer_shapes.items()
        }
        if self.at_fixed_depth is None:
            return shapes | weights
        layers = self.kernel.room(circuit.depth, bool(weights) or any(len(x) > 1 for x in shapes.values()))
        return {name: (layers, *shape[1:]) for name, shape in shapes.items()} | weights

    @cached_property
    def costs(self) -> Costs:
        """Its `point_bytes` are for values, for gradients, and for several β where they share work."""
        kernel, proposal, request = self.kernel, self.proposal, self.request
        is_depth_data, numbers = self.at_fixed_depth is not None, sum(map(math.prod, self.shapes.values()))
        if request.circuit.takes_weights:
            # The angles of the terms.
            numbers += self.shapes["gamma"][0] * self.shapes[WEIGHTS][0]
        free, call_bytes = (
            max(min(request.memory_limit, proposal.room) - proposal.table_bytes, 0),
            8 * numbers + 8,
        )
        value, gradient = (x + 4 * call_bytes for x in (proposal.point_bytes, proposal.gradient_bytes))
        # A large kernel may hold its tables once for each β.
        betas = value * (9 if value > 2**23 else 1)
        shares_work, result_bytes = kernel.separates_beta and betas <= free, 0.0
        if request.quantity == "state":
            result_bytes = 16 * power_of_two(request.qubit_count)
        elif request.quantity not in ("expectation", "feasibility"):
            # A vector of terms or of outcomes, or else at most a state.
            result_bytes = kernel.passed_bytes or 8 * memory.round_down(4 * len(request.observed))
        return Costs(
            # Idle layers are copied, at an operation per number.
            proposal.work + (numbers + kernel.idle_work(self.shapes["gamma"][0]) if is_depth_data else 0),
            (value, gradient, betas) if shares_work and not is_depth_data else (value, gradient),
            call_bytes,
            free,
            proposal.least_tile,
            proposal.most_tile,
            kernel.points_per_tile if is_depth_data else None,
            self.has_own_shapes,
            isinstance(kernel, LayeredKernel) and not is_depth_data,
            kernel.stages,
            kernel.passed_bytes,
            kernel.can_fuse,
            result_bytes,
            proposal.tile_work,
            proposal.devices > 1,
        )

    @property
    def refusal(self) -> str | None:
        needed, free = self.costs.point_bytes[1], self.costs.free_bytes
        remedy = "raise memory_limit" + f" ({self.proposal.remedy})" * bool(self.proposal.remedy)
        return memory.shortage("the gradient at one point", needed, free, remedy)

    def with_depth_as_data(self) -> "Form | None":
        # A GPU would wait for the host at each layer, unless the layers are stages anyway.
        if not isinstance(self.kernel, LayeredKernel) or (
            self.request.target.is_gpu and self.kernel.stages == 1
        ):
            return None
        form = dataclasses.replace(self, at_fixed_depth=self)
        return form if form.refusal == self.refusal else None

    @cached_property
    def on_host(self) -> Runner:
        problem = self.request.circuit.problem
        readout = Readout(np.asarray(problem.offset), None, None, direction(problem.sense))
        tilings = whole_tilings(self.costs, machine_for(self.request.target))
        return Runner(
            self.kernel,
            readout,
            tuple(self.shapes.items()),
            tilings,
            self.refusal,
            self.request.circuit.layers,
        )

    @cached_property
    def _placed(self) -> Placed:
        return Placed(self.on_host)

    @property
    def runner(self) -> Runner:
        """On the device, in the caller's precision."""
        return self._placed.on_device

    def tilings_for(self, batch: int, calls: float = _PLAIN_CALLS) -> tuple[Tiling, ...]:
        return schedule([self.costs], batch, calls, machine_for(self.request.target)).tilings

    def runner_with(self, tilings: tuple[Tiling, ...]) -> Runner:
        if self.at_fixed_depth is None:
            return dataclasses.replace(self.runner, tilings=tilings)
        fixed, depth = self.at_fixed_depth.runner, np.array(self.request.circuit.depth, np.int32)
        kernel = dataclasses.replace(fixed.kernel, depth=jax.device_put(depth))
        return dataclasses.replace(fixed, kernel=kernel, shapes=tuple(self.shapes.items()), tilings=tilings)


class Scheduled(NamedTuple):
    form: Form
    runner: Runner


class Planned:
    def __init__(self, choice: Choice, request: Request) -> None:
        (self.method, self.proposal, self.plan), self.request = choice, request
        self._calls: collections.Counter[int] = collections.Counter()
        self._for_calls: dict[tuple, Scheduled] = {}

    @cached_property
    def own(self) -> Form:
        """The form without padding. Its depth is fixed, so JAX can take any derivative of it."""
        if self.request.is_trivial:
            return Form(
                self.request, self.proposal, _Nothing(() if self.request.quantity == "expectation" else (0,))
            )
        with waiting("planning"):
            return Form(self.request, self.proposal, jax.tree.map(np.asarray, self.proposal.build()), True)

    @cached_property
    def padded(self) -> Form:
        return self.padded_by(self.method.padded)

    def padded_by(self, padding: Callable[[Request, Proposal, Any], Proposal | None]) -> Form:
        """The form with this padding, or the `own` form if the padding does not apply."""
        request = self.request
        found = None if request.is_trivial else padding(request, self.proposal, self.own.kernel)
        if found is None or found.table_bytes + found.gradient_bytes > request.memory_limit:
            return self.own
        return Form(request, found, jax.tree.map(np.asarray, found.build()))

    @cached_property
    def _forms(self) -> list[Form]:
        fixed = list(dict.fromkeys((self.padded, self.own)))
        return [*filter(None, (form.with_depth_as_data() for form in fixed)), *fixed]

    def scheduled(self, batch: int, calls: float = _PLAIN_CALLS, any_depth: bool = True) -> Scheduled:
        """The best form and runner for `calls` calls outside any trace, each on up to `batch` points."""
        forms = [form for form in self._forms if any_depth or not form.at_fixed_depth]
        index, tilings = schedule(
            [form.costs for form in forms], batch, calls, machine_for(self.request.target)
        )
        return Scheduled(forms[index], forms[index].runner_with(tilings))

    def for_inputs(self, inputs: dict[str, Any], shapes: Shapes) -> Scheduled:
        """The form and runner for one call by a user, which may be traced."""
        if is_transformed(inputs):
            return Scheduled(self.own, self.own.runner)
        return self.for_call(math.prod(batch_of(inputs, shapes)))

    def for_call(self, batch: int) -> Scheduled:
        self._calls[batch] += 1
        is_loop = self._calls[batch] > _CALLS_BEFORE_A_LOOP
        key = batch, is_loop, jax.enable_x64.value, jax.default_device.value
        if key not in self._for_calls:
            form, runner = self.scheduled(batch)
            if is_loop:
                # It keeps its form, so that loops on other problems share its programs.
                machine = machine_for(self.request.target)
                tilings = form.tilings_for(batch, LOOP_CALLS)
                runner = form.runner_with(tuple(for_loop(form.costs, x, batch, machine) for x in tilings))
            self._for_calls[key] = Scheduled(form, runner)
        return self._for_calls[key]
