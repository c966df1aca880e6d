"""`T` by summing out spins along a contraction order."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods import rates
from jaxqaoa._methods.contraction.assembly import (
    StepSize,
    assemble,
    best_step_size,
    input_size,
    step_cost,
    step_count,
)
from jaxqaoa._methods.contraction.paths import Path, find_path
from jaxqaoa._methods.contraction.program import Programs, parities
from jaxqaoa._methods.contraction.schedule import Operands, Schedule
from jaxqaoa._methods.grover.recursion import Factor, propose_recursion, require_recursion
from jaxqaoa._methods.protocol import MAX_WORK, TYPICAL_POINTS, OutOfReach, Proposal, Request, require_within
from jaxqaoa._numerics.arrays import Table, materialize, pytree, take_each
from jaxqaoa._numerics.indexing import ranks_in_runs
from jaxqaoa._numerics.padding import pad, padded_size
from jaxqaoa._numerics.split import Split
from jaxqaoa._numerics.trig import sincos

_PADDED_SHAPES, _FEWEST_STEPS = (StepSize(4, 32), StepSize(16, 64), StepSize(64, 128)), 32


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
            request.cache[key] = find_path(inputs, uses=TYPICAL_POINTS * rates.CONTRACTED_ENTRY)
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
    operands = Operands()
    job = [Schedule.of(path, operands)]
    sizes = 2**terms.orders
    owners, is_odd = np.repeat(np.arange(len(terms)), sizes), parities(terms.max_order)[ranks_in_runs(sizes)]
    constants = np.append(request.states.probabilities[spins], [1.0, 1.0])

    def factor(programs: Programs, shape: StepSize, term_rows: int, constant_rows: int) -> Factor:
        inputs = np.concatenate([owners + term_rows * is_odd, 2 * term_rows + np.arange(len(constants))])
        steps = programs.steps or 0
        return Factor(
            Elimination(
                programs, pad(constants, constant_rows), pad(inputs.astype(np.int32), programs.input_size)
            ),
            f"sums out {len(spins):,} spins at width {path.width}",
            work=rates.CONTRACTED_ENTRY * steps * step_cost(shape, request.target),
            point_bytes=programs.point_bytes + 16 * programs.input_size,
            reverse_bytes=2 * programs.point_bytes + 80 * steps * programs.step_entries,
            table_bytes=programs.table_bytes,
            launches=rates.LAUNCHES_A_STEP * steps,
        )

    def padded(term_rows: int) -> Factor:
        lengths = {shape: padded_size(step_count(job, shape) + 1, _FEWEST_STEPS) for shape in _PADDED_SHAPES}
        shape = min(lengths, key=lambda shape: lengths[shape] * step_cost(shape, request.target))
        steps, constant_rows = lengths[shape], padded_size(len(constants), 2 * term_rows)
        # Few sizes are free to vary, or few problems would agree in all of them.
        inputs = padded_size(input_size(job), 8 * term_rows)
        results = padded_size(job[0].addresses(shape.block)[1], steps * shape.block * shape.chunk // 2)
        programs = assemble([job], operands, shape, (1, inputs, results)).padded(1, steps, 4 * steps)
        return factor(dataclasses.replace(programs, steps=steps - 1), shape, term_rows, constant_rows)

    shape = best_step_size([job], request.target)
    return factor(assemble([job], operands, shape), shape, len(terms), len(constants))._replace(padded=padded)


def propose(request: Request, budget: float) -> Proposal:
    require_recursion(request)
    require_within(
        budget,
        rates.COMPILING
        + len(request.terms)
        * (rates.PLANNED_TERM + request.run_time(rates.CONTRACTED_ENTRY * 5 * request.circuit.depth)),
    )
    return propose_recursion(request, [(plan_factor(request), np.arange(len(request.terms)))])
