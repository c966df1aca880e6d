"""Computes the messages, and contracts the cores.

All lies in one table: the phases, the qubits' amplitudes and gates, what is made of those, and the
observables. Its entry 0 is a phase of angle zero, and so the number one.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.angles import (
    TermAngles,
)
from jaxqaoa._methods.contraction.program import Programs
from jaxqaoa._methods.light_cone.messages import qubit_entries
from jaxqaoa._methods.light_cone.table import TableProgram, add_at
from jaxqaoa._methods.protocol.kernel import WEIGHTS, Angles, Kernel, angles_of
from jaxqaoa._methods.transforms import hadamard
from jaxqaoa._numerics.arrays import Table, entry, materialize, matmul, pytree, static, take, take_each
from jaxqaoa._numerics.split import scatterable
from jaxqaoa._numerics.trig import sincos


@pytree
class Cores:
    """A job contracts some cores side by side."""

    values: Programs
    # Only for `<C>`, and for correlations that are to be weighted.
    slopes: Programs | None
    # For each job: its program, and where its inputs stand in the table.
    programs: Table
    sources: Table
    # How many jobs run, or None for all.
    count: Table | None

    def _over_jobs(self, programs: Programs, table: Any, collect: Callable, start: Any) -> Any:
        def step(job: jax.Array, carry: tuple) -> tuple:
            places = take(self.sources, job)
            found, buffer = programs.run(take(self.programs, job), take_each(table, places), carry[1])
            return collect(carry[0], job, places, found), buffer

        count = len(self.sources) if self.count is None else self.count
        buffer = programs.new_buffer(table.real.shape[1], table.real.dtype)
        return lax.fori_loop(0, count, step, (start, buffer))[0]

    def each(self, table: Any) -> jax.Array:
        """The value of each core, as `(jobs × cores per job, points)`."""
        points = table.real.shape[1]
        blank = jnp.zeros((len(self.sources), self.values.results.shape[1], points), table.real.dtype)
        values = self._over_jobs(self.values, table, lambda x, job, _, own: x.at[job].set(own.real), blank)
        return values.reshape(-1, points)

    def total_and_slopes(self, table: Any) -> tuple[jax.Array, Any]:
        """The sum over the cores, and its derivative by every entry of the table."""
        assert self.slopes is not None
        count = self.values.results.shape[1]

        def collect(sums: tuple, _: jax.Array, places: jax.Array, found: Any) -> tuple:
            slopes = entry(found, np.s_[count:])
            return sums[0] + found.real[:count].sum(axis=0), add_at(sums[1], places, slopes)

        start = jnp.zeros_like(table.real[0]), jax.tree.map(jnp.zeros_like, table)
        return self._over_jobs(self.slopes, table, collect, start)


@pytree
class LightCone(Kernel):
    theta: TermAngles
    # The angle classes of the nested factors' terms, for each size of factor.
    nested: tuple[Table, ...]
    # By qubit class.
    amplitudes: Table
    rotations: Rotations
    messages: TableProgram
    observables: Table
    cores: Cores
    # Each observed term's core, or None for their sum.
    outputs: Table | None
    # For weights that are data: the first term with the same core, for each term and each observable entry.
    first_terms: tuple[Table, Table] | None
    message_entries: int = static()

    @property
    def has_ragged_loops(self) -> bool:
        return self.cores.count is not None

    def part_sizes(self, depth: int) -> tuple[int, int, int]:
        """The table's entries for the phases, for the qubits' own gates, and for what is made of those."""
        phases = 2 * len(self.theta.weights) + sum(each.size for each in self.nested)
        gates = qubit_entries(depth, self.rotations.channels is not None)
        return 2 * depth * phases, 2 * len(self.amplitudes) * gates, self.message_entries

    def _inputs(self, angles: Angles) -> tuple[jax.Array, jax.Array]:
        """The real and imaginary part of the entries that come straight from the angles."""
        theta, count = jax.vmap(self.theta, out_axes=1)(angles["gamma"]), len(self.amplitudes)
        points = theta.shape[-1]
        tables = [theta[:, :, None] * np.array([[1], [-1]], theta.dtype)]
        tables += [
            matmul(hadamard(x.shape[1], theta.dtype), take(theta, x).swapaxes(1, 2)) for x in self.nested
        ]
        phases = materialize([sincos(x.reshape(len(x), -1, points)) for x in tables])
        of_layer = (
            self.rotations.matrices if self.rotations.channels is None else self.rotations.superoperators
        )
        gates = jax.vmap(lambda layer: of_layer(layer, count), out_axes=1)(angles)
        amplitudes = jnp.broadcast_to(self.amplitudes[:, :, None], (count, 2, points))
        own = jnp.concatenate([amplitudes, gates.swapaxes(2, 3).reshape(count, -1, points)], axis=1)
        parts = [(cosine, -sine) for sine, cosine in phases] + [materialize((own.real, own.imag))]
        # The ket's entries of each row, and then the bra's.
        real = jnp.concatenate([jnp.hstack([x, x]).reshape(-1, points) for x, _ in parts])
        return materialize(
            (real, jnp.concatenate([jnp.hstack([y, -y]).reshape(-1, points) for _, y in parts]))
        )

    def table(self, real: jax.Array, imag: jax.Array, observables: jax.Array | None = None) -> Any:
        blank = jnp.zeros((self.message_entries, real.shape[1]), real.dtype)
        if observables is None:
            observables = jnp.broadcast_to(self.observables[:, None], (len(self.observables), real.shape[1]))
        real, imag = (
            jnp.concatenate([real, blank, observables]),
            jnp.concatenate([imag, blank, 0 * observables]),
        )
        return self.messages.run(scatterable(real, imag, self.cores.values.is_for_gpu))

    def __call__(self, angles: Angles) -> jax.Array:
        if self.outputs is None:
            return _total(self, self._inputs(angles))
        return take(self.cores.each(self.table(*self._inputs(angles))), self.outputs)

    def total(self, inputs: Angles) -> jax.Array:
        """Weights scale the observables, so that the sum keeps its own reverse pass."""
        if self.first_terms is None:
            return super().total(inputs)
        (of_terms, of_entries), weights = self.first_terms, inputs[WEIGHTS][:, 0]
        by_core = materialize(jax.ops.segment_sum(weights, of_terms, len(weights)))
        return _total(
            self, (*self._inputs(angles_of(inputs)), self.observables[:, None] * take(by_core, of_entries))
        )


@jax.custom_jvp
def _total(kernel: LightCone, inputs: tuple[jax.Array, ...]) -> jax.Array:
    """It has its own reverse pass, because JAX's would copy the table at every step of the loops."""
    return kernel.cores.each(kernel.table(*inputs)).sum(axis=0)


@_total.defjvp
def _total_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    kernel, inputs = primals
    total, slopes = kernel.cores.total_and_slopes(table := kernel.table(*inputs))
    of_observables = slopes.real[-len(kernel.observables) :]
    slopes = materialize(entry(kernel.messages.pull_back(table, slopes), slice(len(inputs[0]))))
    parts = zip((slopes.real, -slopes.imag, of_observables), tangents[1])
    return total, sum((slope * tangent).sum(axis=0) for slope, tangent in parts)
