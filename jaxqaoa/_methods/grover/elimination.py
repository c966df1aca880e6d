"""`T` by summing out spins along a contraction order."""

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._methods.contraction.paths import Path, find_path
from jaxqaoa._methods.contraction.program import WORK_AN_ENTRY, Programs, assemble, parities
from jaxqaoa._methods.contraction.schedule import Schedule
from jaxqaoa._methods.grover.recursion import Factor, propose_recursion
from jaxqaoa._methods.protocol import MAX_WORK, TYPICAL_POINTS, OutOfReach, Proposal, Request, require_within
from jaxqaoa._numerics.arrays import Table, materialize, pytree, take
from jaxqaoa._numerics.indexing import ranks_in_runs
from jaxqaoa._numerics.trig import cis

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
        phases = materialize(cis(theta))
        constants = jnp.broadcast_to(self.constants[:, None], (len(self.constants), theta.shape[1]))
        return self.programs.run(
            0, take(materialize(jnp.concatenate([phases, phases.conj(), constants])), self.inputs)
        )[0]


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
    programs = assemble([Schedule(path)])
    sizes = 2**terms.orders
    phases = (
        np.repeat(np.arange(len(terms)), sizes) + len(terms) * parities(terms.max_order)[ranks_in_runs(sizes)]
    )
    constants = np.append(request.states.probabilities[spins], [1.0, 1.0])
    inputs = np.concatenate([phases, 2 * len(terms) + np.arange(len(constants))]).astype(np.int32)
    return Factor(
        Elimination(programs, constants, inputs),
        f"sums out {len(spins):,} spins at width {path.width}",
        work=WORK_AN_ENTRY * programs.entries,
        lane_bytes=programs.lane_bytes + 16 * len(inputs),
        reverse_bytes=2 * programs.lane_bytes + 64 * programs.entries,
        table_bytes=programs.table_bytes,
    )


def propose(request: Request, budget: float) -> Proposal:
    request.require(grover=True)
    require_within(
        budget,
        _SETUP_WORK
        + len(request.terms)
        * (PLANNING_WORK_A_TERM + _LEAST_WORK_A_TERM * TYPICAL_POINTS * request.ansatz.depth),
    )
    return propose_recursion(request, [(plan_factor(request), np.arange(len(request.terms)))])
