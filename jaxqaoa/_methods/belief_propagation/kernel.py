"""Runs the layers one program at a time, so that all depths share those programs."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.angles import TermAngles
from jaxqaoa._methods.belief_propagation.cuts import SPINS, Cuts, cut
from jaxqaoa._methods.belief_propagation.error import corrected
from jaxqaoa._methods.belief_propagation.factorizations import Factors
from jaxqaoa._methods.belief_propagation.network import Network, State, permuted
from jaxqaoa._methods.protocol.kernel import (
    Angles,
    ErrorBar,
    Kernel,
    ReadoutFunction,
    read,
    value_and_gradient,
)
from jaxqaoa._numerics.arrays import Table, entry, is_traced, library_of, matmul, pytree, static, take
from jaxqaoa._runtime.stages import Run, inline

# Where a gate is trivial, as at zero angles, singular values vanish and take their derivative with them.
# Derivatives are then taken so far from there, by bytes per number.
_NUDGE = {8: 1e-7, 4: 3e-4}
# The most that float32 has been seen to round a value by, per weight.
_SINGLE_PRECISION, _ROUNDING = 1e-5, "rounding in float32; use float64"


@pytree
class Evolution:
    """Every array of a state ends in the axis of points."""

    network: Network
    # Of the edges, and of the qubits in the network's order.
    couplings: TermAngles
    fields: TermAngles
    # The qubits in that order, and each one's place in it.
    qubits: Table
    ranks: Table
    rotations: Rotations
    # For each entry of γ, the size of the largest phase weight that it multiplies.
    largest_weights: Table
    # The edges are cut in so many parts, which the cores can share.
    parts: int = static()

    def nudges(self, layer: Angles) -> Angles:
        def nudge(angles: jax.Array, unit: Any) -> jax.Array:
            size = _NUDGE[angles.dtype.itemsize]
            is_near = jnp.abs(jnp.sin(2 * unit * angles)) < 2 * size
            return is_near * jnp.where(jnp.sin(4 * unit * angles) < 0, -size, size) / unit

        units = {"gamma": self.largest_weights[:, None]}
        return {name: nudge(x, units.get(name, 1)) * (name != "theta") for name, x in layer.items()}

    def edges(self, state: State, layer: Angles) -> tuple:
        """The messages, the phases and any parities."""
        return _by_point(self.network.edge_messages)(state), self.couplings(layer["gamma"]), state.parities

    def projected(self, state: State, layer: Angles, cuts: Cuts) -> State:
        mixers = permuted(self.rotations.matrices(layer, len(self.qubits)), self.qubits, self.ranks)
        gates = mixers * jnp.exp(-1j * self.fields(layer["gamma"])[:, None, None] * SPINS[:, None])
        return _by_point(self.network.projected)(state, cuts, gates)


def _stage(run: Run, *arguments: Any) -> Any:
    """Matrix products take most of the time, so the quicker compiler loses little even in a long job."""
    return run(*arguments, quickly=True)


def _by_point(function: Callable) -> Callable:
    return jax.vmap(function, -1, -1)


def _start(network: Network, like: jax.Array) -> State:
    return jax.tree.map(lambda x: jnp.broadcast_to(x[..., None], (*x.shape, like.shape[-1])), network.start())


def _edges(shared: tuple[Evolution, Table], state: State, layer: Angles) -> tuple:
    evolution, is_nudged = shared
    nudges = {name: is_nudged * x for name, x in lax.stop_gradient(evolution.nudges(layer)).items()}
    layer = {name: x + nudges[name] for name, x in layer.items()}
    edges, structure = jax.tree.flatten(evolution.edges(state, layer))
    parts = zip(*(jnp.array_split(x, evolution.parts) for x in edges))
    return layer, nudges, [jax.tree.unflatten(structure, part) for part in parts]


def _cut(kept: Table, edges: tuple, known: Factors | None = None) -> tuple[Cuts, Factors]:
    return _by_point(functools.partial(cut, kept))(*edges, known)


def _joined(parts: Sequence) -> Any:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)


def _project(evolution: Evolution, state: State, layer: Angles, cuts: Sequence[Cuts]) -> State:
    return evolution.projected(state, layer, _joined(cuts))


class _Saved(NamedTuple):
    """What the reverse pass needs of a layer. The last three have an entry for each part of the edges."""

    state: State
    layer: Angles
    nudges: Angles
    edges: Sequence[tuple]
    cuts: Sequence[Cuts]
    factors: Sequence[Factors]


def _project_backwards(evolution: Evolution, cotangent: State, *arguments: Any) -> tuple:
    return jax.vjp(functools.partial(_project, evolution), *arguments)[1](cotangent)


def _cut_backwards(kept: Table, edges: tuple, factors: Factors, cotangent: Cuts) -> tuple:
    return jax.vjp(lambda edges: _cut(kept, edges, factors)[0], edges)[1](cotangent)[0]


def _edges_backwards(
    evolution: Evolution, values: jax.Array, saved: tuple, of_edges: list, through_projection: list
) -> tuple[tuple, Angles]:
    state, layer, nudges = saved
    own = jax.vjp(evolution.edges, state, layer)[1](_joined(of_edges))
    cotangent, slopes = jax.tree.map(jnp.add, list(own), through_projection)
    return (values - sum((slopes[name] * x).sum(axis=0) for name, x in nudges.items()), cotangent), slopes


def _layer_backwards(run: Run, evolution: Evolution, carry: tuple, saved: _Saved) -> tuple[tuple, Angles]:
    """The carry is the value, from which the nudges are taken out to first order, and the cotangent."""
    *found, of_cuts = _stage(
        run, _project_backwards, evolution, carry[1], saved.state, saved.layer, saved.cuts
    )
    parts = list(zip(saved.edges, saved.factors, of_cuts))
    of_edges = run.each(lambda part: _stage(run, _cut_backwards, evolution.network.kept, *part), parts)
    return _stage(run, _edges_backwards, evolution, carry[0], saved[:3], of_edges, found)


def _moments(network: Network, state: State) -> jax.Array:
    return _by_point(network.moments)(state)


def _observed(shared: tuple["BeliefPropagation", ReadoutFunction | None], moments: jax.Array) -> jax.Array:
    kernel, readout = shared
    return read(
        readout,
        matmul(kernel.weights, moments) if kernel.outputs is None else take(moments, kernel.outputs),
        {},
    )


def _measure_and_pull_back(shared: tuple["BeliefPropagation", ReadoutFunction | None], state: State) -> tuple:
    return value_and_gradient(lambda x: _observed(shared, _moments(shared[0].evolution.network, x)), state)


def _scan(step: Callable, carry: Any, rows: Any, reverse: bool = False) -> tuple[Any, Any]:
    """`lax.scan` under a trace. Else a loop, which takes a list of rows too, and gives one."""
    if is_traced((carry, rows)):
        return lax.scan(jax.checkpoint(step, prevent_cse=False), carry, rows, reverse=reverse)
    rows = rows if isinstance(rows, list) else [entry(rows, k) for k in range(len(rows["gamma"]))]
    results = []
    while rows:
        carry, result = step(carry, rows.pop(-reverse))
        results.append(result)
    return carry, results[::-1] if reverse else results


@pytree
class BeliefPropagation(Kernel):
    evolution: Evolution
    # The weight in `<C>` of each of the network's moments, and the moments to report if not their sum.
    weights: Table
    outputs: Table | None
    stages: ClassVar[int] = 3
    can_fuse: ClassVar[bool] = False

    def evolve(
        self, run: Run, angles: Angles, is_nudged: bool = False, saves: bool = False
    ) -> tuple[State, Any]:
        def step(state: State, layer: Angles) -> tuple[State, Any]:
            shared = self.evolution, np.array(float(is_nudged))
            layer, nudges, parts = _stage(run, _edges, shared, state, layer)
            on_part = functools.partial(_stage, run, _cut, self.evolution.network.kept)
            cuts, factors = zip(*run.each(on_part, parts))
            after = _stage(run, _project, self.evolution, state, layer, cuts)
            return after, _Saved(state, layer, nudges, parts, cuts, factors) if saves else None

        return _scan(step, run(_start, self.evolution.network, angles["gamma"][0], is_tiny=True), angles)

    def measure(self, run: Run, readout: ReadoutFunction | None, state: State) -> jax.Array:
        return run(
            _observed, (self, readout), _stage(run, _moments, self.evolution.network, state), is_tiny=True
        )

    def values(self, run: Run, readout: ReadoutFunction | None, inputs: Angles) -> jax.Array:
        if is_traced((self, inputs)):
            return _observed((self, readout), _differentiable_moments(self, inputs))
        return self.measure(run, readout, self.evolve(run, inputs)[0])

    def __call__(self, angles: Angles) -> jax.Array:
        return self.values(inline, None, angles)

    def gradients(
        self, run: Run, readout: ReadoutFunction | None, inputs: Angles
    ) -> tuple[jax.Array, Angles]:
        state, saved = self.evolve(run, inputs, is_nudged=True, saves=True)
        carry = _stage(run, _measure_and_pull_back, (self, readout), state)
        (values, _), slopes = _scan(
            functools.partial(_layer_backwards, run, self.evolution), carry, saved, True
        )
        if isinstance(slopes, list):
            slopes = {name: library_of(inputs).stack([each[name] for each in slopes]) for name in inputs}
        return values, slopes

    def error_bar(self, run: Run, point: Angles) -> ErrorBar:
        network, size = self.evolution.network, len(self.evolution.network.kept)

        def evolved(kept: int) -> tuple[State, float]:
            cut_to = dataclasses.replace(network, kept=(np.arange(size) < kept).astype(float))
            kernel = dataclasses.replace(self, evolution=dataclasses.replace(self.evolution, network=cut_to))
            state = kernel.evolve(run, point)[0]
            value = kernel.measure(run, None, state)
            return entry(jax.device_get(state._replace(parities=None)), np.s_[..., 0]), value.item()

        (state, plain), with_half = evolved(size), evolved(size // 2)[1] if size > 1 else 0.0
        on_host, weights = jax.device_get((network, self.weights))
        state = jax.tree.map(lambda x: x.astype(np.promote_types(x.dtype, float)), state)
        bar = corrected(on_host, state, weights, len(point["gamma"]), plain, with_half)
        if point["gamma"].dtype == np.float32:
            bar.errors[_ROUNDING] = _SINGLE_PRECISION * float(np.abs(weights).sum())
        return bar


def _traced_moments(kernel: BeliefPropagation, angles: Angles, is_nudged: bool = False) -> jax.Array:
    return _moments(kernel.evolution.network, kernel.evolve(inline, angles, is_nudged)[0])


@jax.custom_jvp
def _differentiable_moments(kernel: BeliefPropagation, angles: Angles) -> jax.Array:
    return _traced_moments(kernel, angles)


@_differentiable_moments.defjvp
def _moments_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    slopes = jax.jvp(lambda x: _traced_moments(primals[0], x, True), primals[1:], tangents[1:])[1]
    return _differentiable_moments(*primals), slopes
