"""Runs the layers one program at a time, so that all depths share those programs."""

import dataclasses
import functools
import itertools
from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.belief_propagation import stages
from jaxqaoa._methods.belief_propagation.error import corrected
from jaxqaoa._methods.belief_propagation.network import Network, State, joined
from jaxqaoa._methods.belief_propagation.stages import Cotangent, Evolution, by_point, once
from jaxqaoa._methods.protocol.kernel import (
    Angles,
    ErrorBar,
    Kernel,
    ReadoutFunction,
    angles_of,
    beside_angles,
    read,
    value_and_gradient,
)
from jaxqaoa._numerics.arrays import Table, entry, is_traced, library_of, matmul, pytree, take
from jaxqaoa._runtime.stages import Run, inline

# Before a measurement, these sweeps converge the messages that the cuts have disturbed.
_SWEEPS = 3
# The most that float32 has been seen to round a value by, per weight.
_SINGLE_PRECISION, _ROUNDING = 1e-5, "rounding in float32; use float64"


def _start(network: Network, like: jax.Array) -> State:
    return jax.tree.map(lambda x: jnp.broadcast_to(x[..., None], (*x.shape, like.shape[-1])), network.start())


def _moments(network: Network, tensors: list, outgoing: list, parities: Any) -> jax.Array:
    outgoing = by_point(network.normalized)(joined(outgoing), parities)
    return by_point(network.moments_of)(list(itertools.chain(*tensors)), outgoing)


Measuring = tuple["BeliefPropagation", ReadoutFunction | None]


def _observed(shared: Measuring, moments: jax.Array, others: Angles) -> jax.Array:
    kernel, readout = shared
    result = matmul(kernel.weights, moments) if kernel.outputs is None else take(moments, kernel.outputs)
    return read(readout, result, others)


def _measure_and_pull_back(shared: Measuring, state: State, others: Angles) -> tuple[Cotangent, Angles]:
    def measured(arguments: tuple) -> jax.Array:
        tensors, outgoing, others = arguments
        return _observed(
            shared, _moments(shared[0].evolution.network, tensors, outgoing, state.parities), others
        )

    values, (of_tensors, of_outgoing, of_others) = value_and_gradient(measured, (*state[:2], others))
    return Cotangent(values, of_tensors, of_outgoing), of_others


def _scan(step: Callable, carry: Any, rows: Any, reverse: bool = False) -> tuple[Any, Any]:
    """`lax.scan` under a trace. Otherwise it is a Python loop, which also takes and gives lists of rows."""
    if is_traced((carry, rows)):
        return lax.scan(jax.checkpoint(step, prevent_cse=False), carry, rows, reverse=reverse)
    if not isinstance(rows, list):
        rows = [entry(rows, k) for k in range(len(jax.tree.leaves(rows)[0]))]
    results = []
    while rows:
        before, (carry, result) = carry, step(carry, rows.pop(-reverse))
        # Python may run one step ahead of the programs, but further steps would hold more memory.
        jax.block_until_ready(before)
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
            state, saved = stages.apply_layer(run, self.evolution, is_nudged, state, layer)
            return state, saved if saves else None

        return _scan(step, run(_start, self.evolution.network, angles["gamma"][0], is_tiny=True), angles)

    def settle(self, run: Run, state: State) -> tuple[State, Any]:
        sweep = functools.partial(stages.sweep, run, self.evolution.network, state)
        outgoing, saved = _scan(lambda outgoing, _: sweep(outgoing), state.outgoing, np.arange(_SWEEPS))
        return state._replace(outgoing=outgoing), saved

    def moments(self, run: Run, state: State) -> jax.Array:
        outgoing = self.settle(run, state)[0].outgoing
        return once(run, _moments, self.evolution.network, state.tensors, outgoing, state.parities)

    def measure(self, run: Run, readout: ReadoutFunction | None, state: State, others: Angles) -> jax.Array:
        return run(_observed, (self, readout), self.moments(run, state), others, is_tiny=True)

    def values(self, run: Run, readout: ReadoutFunction | None, inputs: Angles) -> jax.Array:
        angles, others = angles_of(inputs), beside_angles(inputs)
        if is_traced((self, inputs)):
            return _observed((self, readout), _differentiable_moments(self, angles), others)
        return self.measure(run, readout, self.evolve(run, angles)[0], others)

    def __call__(self, angles: Angles) -> jax.Array:
        return self.values(inline, None, angles)

    def gradients(self, run: Run, readout: ReadoutFunction, inputs: Angles) -> tuple[jax.Array, Angles]:
        state, layers = self.evolve(run, angles_of(inputs), is_nudged=True, saves=True)
        state, sweeps = self.settle(run, state)
        reverse_sweep = functools.partial(stages.reverse_sweep, run, self.evolution.network, state)
        last, of_others = once(run, _measure_and_pull_back, (self, readout), state, beside_angles(inputs))
        last, _ = _scan(lambda *arguments: (reverse_sweep(*arguments), None), last, sweeps, True)
        first, slopes = _scan(
            functools.partial(stages.reverse_layer, run, self.evolution), last, layers, True
        )
        if isinstance(slopes, list):
            slopes = {name: library_of(inputs).stack([each[name] for each in slopes]) for name in slopes[0]}
        return first.values, slopes | of_others

    def error_bar(self, run: Run, point: Angles) -> ErrorBar:
        network, size = self.evolution.network, len(self.evolution.network.kept)

        def evolved(kept: int) -> tuple[State, float]:
            cut_to = dataclasses.replace(network, kept=(np.arange(size) < kept).astype(float))
            kernel = dataclasses.replace(self, evolution=dataclasses.replace(self.evolution, network=cut_to))
            state = kernel.evolve(run, point)[0]
            value = kernel.measure(run, None, state, {})
            state = State(list(itertools.chain(*state.tensors)), (), state.bonds, state.discarded)
            return entry(jax.device_get(state), np.s_[..., 0]), value.item()

        (state, plain), with_half = evolved(size), evolved(size // 2)[1] if size > 1 else 0.0
        on_host, weights = jax.device_get((network, self.weights))
        state = jax.tree.map(lambda x: x.astype(np.promote_types(x.dtype, float)), state)
        bar = corrected(on_host, state, weights, len(point["gamma"]), plain, with_half)
        if point["gamma"].dtype == np.float32:
            bar.errors[_ROUNDING] = _SINGLE_PRECISION * float(np.abs(weights).sum())
        return bar


def _traced_moments(kernel: BeliefPropagation, angles: Angles, is_nudged: bool = False) -> jax.Array:
    return kernel.moments(inline, kernel.evolve(inline, angles, is_nudged)[0])


@jax.custom_jvp
def _differentiable_moments(kernel: BeliefPropagation, angles: Angles) -> jax.Array:
    return _traced_moments(kernel, angles)


@_differentiable_moments.defjvp
def _moments_jvp(primals: tuple, tangents: tuple) -> tuple[jax.Array, jax.Array]:
    slopes = jax.jvp(lambda x: _traced_moments(primals[0], x, True), primals[1:], tangents[1:])[1]
    return _differentiable_moments(*primals), slopes
