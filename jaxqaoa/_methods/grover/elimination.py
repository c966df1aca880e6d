"""`T` by summing out spins along a contraction order."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.contraction.assembly import assemble, best_shape, step_cost
from jaxqaoa._methods.contraction.paths import Path, find_path
from jaxqaoa._methods.contraction.program import LAUNCHES_A_STEP, WORK_AN_ENTRY, Programs, parities
from jaxqaoa._methods.contraction.schedule import Operands, Schedule
from jaxqaoa._methods.grover.recursion import Factor, propose_recursion, require_recursion
from jaxqaoa._methods.protocol import MAX_WORK, TYPICAL_POINTS, OutOfReach, Proposal, Request, require_within
from jaxqaoa._numerics.arrays import Table, materialize, pytree, take_each
from jaxqaoa._numerics.indexing import ranks_in_runs
from jaxqaoa._numerics.split import Split
from jaxqaoa._numerics.trig import sincos

# Compiling a contraction takes about a second, however small it is.
_SETUP_WORK = 1e9
PLANNING_WORK_A_TERM = 1e5
_LEAST_WORK_A_TERM = 40


@pytree
class Elimination:
    programs: Programs
    # The inputs pick from `exp(iθ)`, its conjugate, the spins' probabilities and the number one.
    constants: Table
    inputs: Table

    def __call__(self, theta: jax.Array) -> jax.Array:
        sine, cosine = materialize(sincos(theta))
        constants = jnp.broadcast_to(self.constants[:, None], (len(self.constants), theta.shape[1]))
        table = Split(
            jnp.concatenate([cosine, cosine, constants]), jnp.concatenate([sine, -sine, 0 * constants])
        )
        buffer = self.programs.new_buffer(theta.shape[1], theta.dtype)
        value = self.programs.run(0, take_each(materialize(table), self.inputs), buffer)[0]
        return lax.complex(value.real[0], value.imag[0])


def spin_path(request: Request, spins: np.ndarray) -> Path:
    """A path for the network of the terms, then one tensor a spin, then two numbers."""
    key = f"path of {len(spins)} spins"
    if key not in request.cache:
        inputs = request.terms.lists() + [(spin,) for spin in spins.tolist()] + [(), ()]
        try:
            request.cache[key] = find_path(inputs, uses=TYPICAL_POINTS * WORK_AN_ENTRY)
        except OutOfReach as refusal:
            request.cache[key] = refusal
    if isinstance(request.cache[key], OutOfReach):
        raise request.cache[key]
    return request.cache[key]


def plan_factor(request: Request) -> Factor:
    terms, spins = request.terms, np.unique(request.terms.qubits)
    path = spin_path(request, spins)
    if path.entries * WORK_AN_ENTRY > MAX_WORK:
        raise OutOfReach(f"needs about {path.entries:.1e} operations at width {path.width}")
    operands = Operands()
    jobs = [[Schedule.of(path, operands)]]
    shape = best_shape(jobs, request.target)
    programs = assemble(jobs, operands, shape)
    steps = programs.steps or 0
    sizes = 2**terms.orders
    phases = (
        np.repeat(np.arange(len(terms)), sizes) + len(terms) * parities(terms.max_order)[ranks_in_runs(sizes)]
    )
    constants = np.append(request.states.probabilities[spins], [1.0, 1.0])
    inputs = np.concatenate([phases, 2 * len(terms) + np.arange(len(constants))]).astype(np.int32)
    return Factor(
        Elimination(programs, constants, inputs),
        f"sums out {len(spins):,} spins at width {path.width}",
        work=WORK_AN_ENTRY * steps * step_cost(shape, request.target),
        lane_bytes=programs.lane_bytes + 16 * len(inputs),
        reverse_bytes=2 * programs.lane_bytes + 80 * steps * programs.step_entries,
        table_bytes=programs.table_bytes,
        launches=LAUNCHES_A_STEP * steps,
    )


def propose(request: Request, budget: float) -> Proposal:
    require_recursion(request)
    require_within(
        budget,
        _SETUP_WORK
        + len(request.terms)
        * (PLANNING_WORK_A_TERM + request.run_time(_LEAST_WORK_A_TERM * request.circuit.depth)),
    )
    return propose_recursion(request, [(plan_factor(request), np.arange(len(request.terms)))])
