"""Computes the messages, and contracts the cores.

All that the cores read lies in one table: the ket's phases layer by layer, their conjugates, the observables,
and the qubits' tensors by radius. Its entry 0 is a phase of angle zero, and so the number one.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.contraction.program import Programs
from jaxqaoa._methods.light_cone.messages import Edges, Round, joined, own_gates, reshaped
from jaxqaoa._methods.protocol import Angles, Kernel, TermAngles
from jaxqaoa._numerics.arrays import Table, materialize, matmul, pytree, static, take, take_each
from jaxqaoa._numerics.split import Split
from jaxqaoa._numerics.transforms import hadamard
from jaxqaoa._numerics.trig import sincos


@pytree
class Cores:
    values: Programs
    # Only for `<C>`.
    slopes: Programs | None
    # `(jobs, inputs)`: where a job's inputs stand in the table. Padded plans have jobs that are never run.
    sources: Table
    job_count: Table | None

    def _over_jobs(self, step: Callable, carry: tuple) -> tuple:
        count = len(self.sources) if self.job_count is None else self.job_count
        return lax.fori_loop(0, count, step, carry)

    def each(self, table: Split) -> jax.Array:
        """`(jobs × cores a job, points)`."""
        points, dtype = table.real.shape[1], table.real.dtype

        def step(job: jax.Array, carry: tuple) -> tuple:
            found, buffer = self.values.run(job, take_each(table, take(self.sources, job)), carry[1])
            return carry[0].at[job].set(found.real), buffer

        values = jnp.zeros((*self.values.results.shape, points), dtype)
        return self._over_jobs(step, (values, self.values.new_buffer(points, dtype)))[0].reshape(-1, points)

    def total_and_slopes(self, table: Split) -> tuple[jax.Array, Split]:
        """The sum over the cores, and its derivative by every entry of the table."""
        slopes, points, dtype = self.slopes, table.real.shape[1], table.real.dtype
        assert slopes is not None
        count = slopes.results.shape[1] - slopes.input_size

        def step(job: jax.Array, carry: tuple) -> tuple:
            places = take(self.sources, job)
            found, buffer = slopes.run(job, take_each(table, places), carry[2])
            gradient = jax.tree.map(
                lambda whole, own: whole.at[places].add(
                    own[count:], mode="promise_in_bounds", wrap_negative_indices=False
                ),
                carry[1],
                materialize(found),
            )
            return carry[0] + found.real[:count].sum(axis=0), gradient, buffer

        start = (
            jnp.zeros(points, dtype),
            jax.tree.map(jnp.zeros_like, table),
            slopes.new_buffer(points, dtype),
        )
        return self._over_jobs(step, start)[:2]


@jax.custom_jvp
def _total(cores: Cores, table: Split) -> jax.Array:
    """JAX's own reverse pass through the loop copies the buffer at every step, and is five times slower."""
    return cores.each(table).sum(axis=0)


@_total.defjvp
def _total_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    total, slopes = primals[0].total_and_slopes(primals[1])
    return total, jnp.sum((slopes * tangents[1]).real, axis=0)


@pytree
class LightCone(Kernel):
    # By qubit class.
    amplitudes: Table
    field_angle: Table
    rotations: Rotations
    theta: TermAngles
    # The angle classes of the nested factors, by their size, and the order of all entries of a layer.
    nested: tuple[Table, ...]
    phase_order: Table | None
    observables: Table
    rounds: tuple[Round, ...]
    cores: Cores
    edges: Edges | None
    # Each observed term's core, or None for their sum.
    outputs: Table | None
    is_for_gpu: bool = static()

    def _phases(self, gamma: jax.Array) -> Split:
        """Of one layer, as `(entries, points)`."""
        theta, points = self.theta(gamma), gamma.shape[-1]
        parts = [theta[:, None] * np.array([[1], [-1]], theta.dtype)]
        parts += [matmul(hadamard(x.shape[1], theta.dtype), take(theta, x)) for x in self.nested]
        angles = jnp.concatenate([part.reshape(-1, points) for part in parts])
        sine, cosine = sincos(
            angles if self.phase_order is None else take(materialize(angles), self.phase_order)
        )
        return Split(cosine, -sine)

    def _phases_and_tensors(self, angles: Angles) -> tuple[Split, list[Split]]:
        count, points = len(self.amplitudes), angles["gamma"].shape[-1]
        phases = materialize(jax.vmap(self._phases)(angles["gamma"]))
        mixers = jax.vmap(lambda layer: self.rotations.matrices(layer, count))(angles).swapaxes(2, 3)
        fields = jax.vmap(take_each, (0, None))(
            phases, 2 * self.field_angle[:, None, None] + np.arange(2)[:, None]
        )
        amplitudes = jnp.broadcast_to(self.amplitudes[:, :, None], (count, 2, points))
        layers = materialize(Split(mixers.real, mixers.imag) * fields)
        tensors: list[Split] = []
        for radius, gates in enumerate(own_gates(Split(amplitudes.real, amplitudes.imag), layers)):
            tensors.append(
                self.rounds[radius](tensors and tensors[-1], gates, phases, radius, self.is_for_gpu)
            )
        return phases, tensors

    def __call__(self, angles: Angles) -> jax.Array:
        (phases, tensors), points = self._phases_and_tensors(angles), angles["gamma"].shape[-1]
        observables = jnp.broadcast_to(self.observables[:, None], (len(self.observables), points))
        parts = [phases, phases.conj(), Split(observables, 0 * observables), *tensors]
        table = materialize(joined([reshaped(part, part.real.size // points, points) for part in parts]))
        if self.outputs is not None:
            return take(self.cores.each(table), self.outputs)
        total = _total(self.cores, table)
        return total if self.edges is None else total + self.edges.total(tensors[-1], phases, self.is_for_gpu)
