"""Mixers that act on a list of states: all of them, the feasible ones, or one for each level of the phase."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.angles import TermAngles
from jaxqaoa._methods.protocol.kernel import Angles
from jaxqaoa._methods.statevector.kernel import Depth, Evolution, StateKernel, repeat
from jaxqaoa._methods.sums import LevelSums
from jaxqaoa._numerics.arrays import (
    Table,
    entry,
    materialize,
    materialize_on_cpu,
    matmul,
    pytree,
    static,
    take,
    take_each,
)
from jaxqaoa._numerics.split import Split
from jaxqaoa._numerics.trig import sincos

# States are `Split`s of `(states, points)`. A pair is the state, and the cotangent that travels back with it.
Pair = tuple[Split, Split]


def total(values: jax.Array) -> jax.Array:
    return matmul(jnp.ones(len(values), values.dtype), values)


@pytree
class Signs:
    """`Z_e` of every state: as a product over two halves of the qubits, or listed."""

    high: Table
    low: Table | None

    def diagonal(self, weights: jax.Array) -> jax.Array:
        """`(terms, points)` to `(states, points)`."""
        if self.low is None:
            return matmul(self.high.astype(weights.dtype), weights)
        weighted = (self.low[:, :, None] * weights[:, None]).reshape(len(weights), -1)
        return matmul(self.high, weighted).reshape(-1, weights.shape[1])

    def means(self, probabilities: jax.Array) -> jax.Array:
        like = jnp.zeros((self.high.shape[1], probabilities.shape[1]), probabilities.dtype)
        return jax.linear_transpose(self.diagonal, like)(probabilities)[0]


class Mixer:
    """A pytree. `initial` holds the sizes of the initial amplitudes."""

    def start(self, initial: Table) -> Split:
        """The initial state. Unless the mixer sees its phases, it is taken as real."""
        return Split(initial)

    def apply(self, initial: Table, beta: jax.Array, state: Split) -> Split:
        raise NotImplementedError

    def undo(self, initial: Table, beta: jax.Array, pair: Pair) -> tuple[Pair, jax.Array]:
        """The pair before the mixer, and the slope in β."""
        raise NotImplementedError


@pytree
class Reflection(Mixer):
    """The Grover mixer."""

    def apply(self, initial: Table, beta: jax.Array, state: Split) -> Split:
        sine, cosine = sincos(beta)
        kick = materialize(Split(cosine - 1, -sine) * self._overlap(initial, state))
        return Split(state.real + initial[:, None] * kick.real, state.imag + initial[:, None] * kick.imag)

    def undo(self, initial: Table, beta: jax.Array, pair: Pair) -> tuple[Pair, jax.Array]:
        slope = (self._overlap(initial, pair[0]) * self._overlap(initial, pair[1]).conj()).imag
        return (self.apply(initial, -beta, pair[0]), self.apply(initial, -beta, pair[1])), jnp.asarray(slope)

    def _overlap(self, initial: Table, state: Split) -> Split:
        return Split(matmul(initial, state.real), matmul(initial, state.imag))


@pytree
class Swaps(Mixer):
    """The XY mixer. Each gate mixes the states that differ by a swap of its two bits, and leaves the rest."""

    # `(gates, 2, swaps)`, padded with the last state, which is a spare one of amplitude zero.
    states: Table
    steps: int = static()

    def _turn(
        self, sine: jax.Array, cosine: jax.Array, states: jax.Array, both: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        """`both` is `(states, parts, points)`. Returns it after the gate, and what the gate read."""
        found = materialize(take(both, states))
        pairs = found.reshape(*found.shape[:2], -1, 2, found.shape[-1])
        partners = pairs[::-1, :, :, ::-1] * jnp.array([[1], [-1]], both.dtype)
        turned = materialize((cosine * pairs + sine * partners).reshape(found.shape))
        return both.at[states].set(turned, mode="promise_in_bounds", wrap_negative_indices=False), found

    def _sweeps(self, step: Callable, carry: Any, reverse: bool) -> Any:
        def sweep(carry: Any, _: None) -> tuple[Any, None]:
            return lax.scan(lambda x, states: (step(x, states), None), carry, self.states, reverse=reverse)[
                0
            ], None

        return lax.scan(sweep, carry, length=self.steps)[0]

    def apply(self, _: Table, beta: jax.Array, state: Split) -> Split:
        sine, cosine = materialize(sincos(beta / self.steps))
        both = jnp.stack([state.real, state.imag], axis=1)
        both = self._sweeps(lambda both, states: self._turn(sine, cosine, states, both)[0], both, False)
        return Split(both[:, 0], both[:, 1])

    def undo(self, _: Table, beta: jax.Array, pair: Pair) -> tuple[Pair, jax.Array]:
        sine, cosine = materialize(sincos(-beta / self.steps))

        def step(carry: tuple, states: jax.Array) -> tuple:
            both, found = self._turn(sine, cosine, states, carry[0])
            density = found[:, :, 2] * found[::-1, :, 1] - found[:, :, 3] * found[::-1, :, 0]
            return both, carry[1] + total(density.reshape(-1, len(beta)))

        both = jnp.stack(jax.tree.leaves(pair), axis=1)
        both, slope = self._sweeps(step, (both, jnp.zeros_like(beta)), True)
        return (Split(both[:, 0], both[:, 1]), Split(both[:, 2], both[:, 3])), slope / self.steps


@pytree
class ListedEvolution(Evolution):
    initial: Table
    mixer: Mixer
    # The phase's diagonal for a shared γ; else the terms' angles and signs.
    phase: Table | None
    theta: TermAngles | None
    signs: Signs | None
    # Where the phase has equal steps: entry `a len(low) + b` of its diagonal is `high[a] + low[b]`.
    lattice: tuple[Table, Table] | None = None

    def _angles(self, gamma: jax.Array) -> jax.Array:
        if self.theta is None or self.signs is None:
            assert self.phase is not None
            return gamma * self.phase[:, None]
        return self.signs.diagonal(self.theta(gamma))

    def _with_phases(self, gamma: jax.Array, *states: Split) -> list[Split]:
        if self.lattice is None:
            # Without the barrier, the real and the imaginary part would each compute the sine and the cosine.
            sine, cosine = materialize_on_cpu(sincos(self._angles(gamma)))
            return [state * Split(cosine, -sine) for state in states]
        high, low = self.lattice
        sine, cosine = materialize(sincos(-gamma * jnp.concatenate(self.lattice)[:, None]))
        both = Split(cosine, sine)
        phases = entry(both, np.s_[: len(high), None]) * entry(both, np.s_[len(high) :])

        def reshaped(state: Split, *rows: int) -> Split:
            return jax.tree.map(lambda x: x.reshape(*rows, x.shape[-1]), state)

        # With a reshape inside its loop, the product would not be vectorised.
        states = materialize(tuple(reshaped(state, len(high), len(low)) for state in states))
        return [reshaped(materialize(state * phases), len(high) * len(low)) for state in states]

    @property
    def quickly(self) -> bool:
        return self.lattice is not None

    @property
    def separates_beta(self) -> bool:
        return isinstance(self.mixer, Reflection) and self.theta is None

    @property
    def state_bytes(self) -> int:
        return 16 * self.initial.shape[-1]

    def evolve(self, depth: Depth, angles: Angles) -> Split:
        def apply_layer(number: Any, state: Split) -> Split:
            layer = take_each(angles, number)
            return self.mixer.apply(self.initial, layer["beta"][0], *self._with_phases(layer["gamma"], state))

        shape = len(self.initial), angles["beta"].shape[-1]
        start = jax.tree.map(lambda x: jnp.broadcast_to(x[:, None], shape), self.mixer.start(self.initial))
        # Outside a loop, a grid over β shares the first layer's phases.
        if isinstance(depth, int) and depth == 1:
            return apply_layer(0, start)
        return repeat(depth, apply_layer, Split(start.real, 0 * start.real + start.imag))

    def slopes(self, depth: Depth, angles: Angles, pair: Pair) -> Angles:
        def undo_layer(undone: Any, carry: tuple[Pair, Angles]) -> tuple[Pair, Angles]:
            layer = take_each(angles, number := depth - 1 - undone)
            pair, of_beta = self.mixer.undo(self.initial, layer["beta"][0], carry[0])
            state, cotangent = materialize(pair)
            (of_gamma,) = jax.linear_transpose(self._angles, layer["gamma"])((state * cotangent.conj()).imag)
            own = {"gamma": of_gamma, "beta": of_beta[None]}
            slopes = {
                name: lax.dynamic_update_index_in_dim(carry[1][name], x, number, 0) for name, x in own.items()
            }
            state, cotangent = self._with_phases(-layer["gamma"], state, cotangent)
            return (state, cotangent), slopes

        return repeat(depth, undo_layer, (pair, jax.tree.map(jnp.zeros_like, angles)))[1]


@pytree
class ListedStateVector(StateKernel):
    # The cost's diagonal, or None where it is the phase's.
    diagonal: Table | None
    sums: LevelSums | None
    observed: Signs | None
    # For the state: each listed state's index among all, and its phase in `|Ω>`.
    places: tuple[Table, Table] | None
    qubit_count: int = static()
    quantity: str = static()

    def measure(self, state: Split, angles: Angles) -> jax.Array:
        if self.places is not None:
            blank = jnp.zeros((2**self.qubit_count, state.real.shape[1]), state.real.dtype)
            turned = state * Split(self.places[1].real[:, None], self.places[1].imag[:, None])
            return lax.complex(*(blank.at[self.places[0]].add(part) for part in (turned.real, turned.imag)))
        probabilities = jnp.asarray(state.real**2 + state.imag**2)
        if self.quantity == "expectation":
            costs = self.evolution.phase if self.diagonal is None else self.diagonal
            assert costs is not None
            return matmul(costs, probabilities)
        if self.observed is not None:
            return self.observed.means(probabilities)
        return probabilities if self.sums is None else self.sums(probabilities)
