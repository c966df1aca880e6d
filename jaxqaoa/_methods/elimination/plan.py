"""`T` by summing out spins along a contraction order."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods import rates
from jaxqaoa._methods.contraction.assembly import (
    Jobs,
    assemble,
    best_step_size,
    step_cost,
)
from jaxqaoa._methods.contraction.networks import Joins
from jaxqaoa._methods.contraction.paths import Path, find_path
from jaxqaoa._methods.contraction.program import Programs, StepSize, parities
from jaxqaoa._methods.contraction.schedule import Schedule
from jaxqaoa._methods.grover.recursion import Estimate, Factor, propose_recursion
from jaxqaoa._methods.padding.ladder import moved, padded_size
from jaxqaoa._methods.padding.tables import padded_programs
from jaxqaoa._methods.protocol.method import MAX_WORK
from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal, require_within
from jaxqaoa._methods.protocol.request import TYPICAL_POINTS, Request
from jaxqaoa._numerics.arrays import Table, materialize, pytree, take_each
from jaxqaoa._numerics.devices import Target
from jaxqaoa._numerics.indexing import pad, ranks_in_runs
from jaxqaoa._numerics.split import scatterable
from jaxqaoa._numerics.trig import sincos

# There is only one network, and the best of this many searches often halves the work.
_MOST_SEARCHES = 60
_FEWEST_PADDED_STEPS = 32
_COMMON_STEPS = StepSize(4, 32), StepSize(16, 64), StepSize(64, 128)


@pytree
class Elimination:
    programs: Programs
    # The inputs pick from `exp(iθ)`, its conjugate, the spins' probabilities and the number one.
    constants: Table
    inputs: Table

    def __call__(self, theta: jax.Array) -> jax.Array:
        sine, cosine = materialize(sincos(theta))
        constants = jnp.broadcast_to(self.constants[:, None], (len(self.constants), theta.shape[1]))
        real, imag = (
            jnp.concatenate([cosine, cosine, constants]),
            jnp.concatenate([sine, -sine, 0 * constants]),
        )
        table = scatterable(real, imag, self.programs.is_for_gpu)
        buffer = self.programs.new_buffer(theta.shape[1], theta.dtype)
        value = self.programs.run(0, take_each(materialize(table), self.inputs), buffer)[0]
        return lax.complex(value.real[0], value.imag[0])

    def estimate(self, terms: int, target: Target) -> Estimate:
        programs, steps = self.programs, self.programs.steps or 0
        return Estimate(
            work=rates.CONTRACTED_ENTRY * steps * step_cost(programs.step_size, target),
            point_bytes=programs.point_bytes + 16 * programs.input_size,
            reverse_bytes=2 * programs.point_bytes + 80 * steps * programs.step_entries,
            table_bytes=programs.table_bytes,
            launches=rates.LAUNCHES_A_STEP * steps,
        )

    def padded(self, terms: int, size: int) -> "Elimination":
        # Most sizes are tied to each other, because otherwise few problems would agree in all of them.
        steps = padded_size(len(self.programs.targets), _FEWEST_PADDED_STEPS)
        buffer = max(steps * self.programs.step_entries // 2, 16 * size)
        programs = padded_programs(
            self.programs,
            count=1,
            steps=steps,
            patterns=4 * steps,
            values=(1, 1),
            inputs=8 * size,
            buffer=buffer,
        )
        return Elimination(
            dataclasses.replace(programs, steps=steps - 1),
            pad(self.constants, padded_size(len(self.constants), 2 * size)),
            pad(moved(self.inputs, (terms, terms), (size, size)), programs.input_size),
        )


def spin_path(request: Request, spins: np.ndarray) -> Path:
    """A path for a network that has the terms, then one tensor per spin, and then two numbers."""
    key = f"path of {len(spins)} spins"
    if key not in request.cache:
        inputs = request.terms.lists() + [(spin,) for spin in spins.tolist()] + [(), ()]
        try:
            request.cache[key] = find_path(inputs, TYPICAL_POINTS * rates.CONTRACTED_ENTRY, _MOST_SEARCHES)
        except OutOfReach as refusal:
            request.cache[key] = refusal
    if isinstance(request.cache[key], OutOfReach):
        raise request.cache[key]
    return request.cache[key]


def plan_factor(request: Request) -> Factor:
    terms, spins = request.terms, np.unique(request.terms.qubits)
    path = spin_path(request, spins)
    if path.entries * rates.CONTRACTED_ENTRY > MAX_WORK:
        raise OutOfReach(f"needs about {path.entries:.1e} operations at width {path.width}")
    is_symmetric = not ((terms.orders % 2).any() or request.states.bias[spins].any())
    schedule, job = Schedule(Joins.of_path(path), is_symmetric), Jobs(np.array([0]), np.array([0, 1]))
    sizes = 2 ** (terms.orders - is_symmetric)
    owners, is_odd = np.repeat(np.arange(len(terms)), sizes), parities(terms.max_order)[ranks_in_runs(sizes)]
    constants = np.append(request.states.probabilities[spins, : 2 - is_symmetric], [1.0, 1.0])
    inputs = np.concatenate([owners + len(terms) * is_odd, 2 * len(terms) + np.arange(len(constants))])
    size = best_step_size(schedule, job, request.target, _COMMON_STEPS, request.memory_limit / 2)
    programs = assemble(schedule, job, size, request.target)
    summary = f"sums out {len(spins):,} spins at width {path.width}"
    return Factor(Elimination(programs, constants, inputs.astype(np.int32)), summary)


def propose(request: Request, budget: float) -> Proposal:
    require_within(
        budget,
        rates.COMPILING
        + len(request.terms)
        * (rates.PLANNED_TERM + request.run_time(rates.CONTRACTED_ENTRY * 5 * request.circuit.depth)),
    )
    return propose_recursion(request, [(plan_factor(request), np.arange(len(request.terms)))])
