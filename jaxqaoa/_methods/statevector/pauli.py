"""Sweeps of Pauli rotations. A gate mixes each state with one partner, in one pass over the state."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._ansatz.pauli import PauliCircuit, elements
from jaxqaoa._ansatz.xy import XYCircuit
from jaxqaoa._methods.statevector.listed import Mixer, Pair, total
from jaxqaoa._numerics.arrays import Table, materialize, pytree, static, take_each
from jaxqaoa._numerics.split import Split
from jaxqaoa._numerics.trig import sincos


@pytree
class Strings:
    """On all states, where a partner and its sign follow from the index. Arrays are `(gates,)`."""

    flips: Table
    signs: Table
    sizes: Table
    # `-i` times the string's own phase.
    turns: Split

    def by_state(self, count: int) -> "Tabulated":
        partners = jnp.arange(count, dtype=np.int32) ^ self.flips
        signs = (1 - 2 * (lax.population_count(partners & self.signs) & 1)).astype(self.sizes.dtype)
        return Tabulated(partners, self.sizes[None], Split(signs * self.turns.real, signs * self.turns.imag))


@pytree
class Tabulated:
    """On the feasible states, as `(gates, states)`. A gate's `-i <x|H|partner>` is size times turn."""

    partners: Table
    sizes: Table
    turns: Split

    def by_state(self, _: int) -> "Tabulated":
        return self

    def rotated(self, angle: jax.Array, state: Split) -> tuple[Split, Split]:
        """The state after one gate, and the contribution of each amplitude's partner."""
        sine, cosine = materialize(sincos(self.sizes[:, None] * angle))
        brought = jax.tree.map(lambda x: x[:, None], self.turns) * take_each(state, self.partners)
        return jax.tree.map(lambda own, other: cosine * own + sine * other, state, brought), brought


@pytree
class PauliSweeps(Mixer):
    gates: Strings | Tabulated
    # The phase of each amplitude in the initial state.
    phases: Split
    steps: int = static()

    def start(self, initial: Table) -> Split:
        return Split(initial * self.phases.real, initial * self.phases.imag)

    def _sweeps(self, step: Callable, carry: Any, reverse: bool) -> Any:
        def on_gate(carry: Any, gate: Any) -> tuple[Any, None]:
            return step(carry, gate.by_state(len(self.phases.real))), None

        def sweep(carry: Any, _: None) -> tuple[Any, None]:
            return lax.scan(on_gate, carry, self.gates, reverse=reverse)[0], None

        return lax.scan(sweep, carry, length=self.steps)[0]

    def apply(self, _: Table, beta: jax.Array, state: Split) -> Split:
        return self._sweeps(lambda state, gate: gate.rotated(beta / self.steps, state)[0], state, False)

    def undo(self, _: Table, beta: jax.Array, pair: Pair) -> tuple[Pair, jax.Array]:
        def step(carry: tuple, gate: Tabulated) -> tuple:
            (state, cotangent), slope = carry
            state, brought = gate.rotated(-beta / self.steps, state)
            slope += total(gate.sizes[:, None] * (brought * cotangent.conj()).real)
            return (state, gate.rotated(-beta / self.steps, cotangent)[0]), slope

        pair, slope = self._sweeps(step, (pair, jnp.zeros_like(beta)), True)
        return pair, slope / self.steps


def _split(values: np.ndarray) -> Split:
    return Split(values.real.copy(), values.imag.copy())


def _strings(circuit: PauliCircuit | XYCircuit) -> Strings:
    sizes, *sets = zip(*circuit.strings)
    flips, signs = (np.array([sum(1 << qubit for qubit in x) for x in each], np.int32) for each in sets)
    return Strings(flips, signs, np.array(sizes), _split(-1j * np.array([x.phase for x in circuit.strings])))


def _tabulated(circuit: PauliCircuit, bits: np.ndarray) -> Tabulated:
    """The states are in lexicographic order, and then comes a spare one."""

    def keys(rows: np.ndarray) -> np.ndarray:
        packed = np.ascontiguousarray(np.packbits(rows, axis=1))
        return packed.view(f"S{packed.shape[1]}").ravel()

    known, columns = keys(bits[:-1]), np.ascontiguousarray(bits.T)
    partners = np.tile(np.arange(len(bits), dtype=np.int32), (len(circuit.groups), 1))
    values = np.zeros(partners.shape, complex)
    for group, own, row in zip(circuit.groups, partners, values):
        row[:-1] = elements(group, columns)[:-1].conj()
        flips = np.isin(np.arange(circuit.qubit_count), list(group[0].flips))
        own[row != 0] = np.searchsorted(known, keys(bits[row != 0] ^ flips))
    return Tabulated(partners, np.abs(values), _split(-1j * np.exp(1j * np.angle(values))))


def sweeps_of(
    circuit: PauliCircuit | XYCircuit, amplitudes: np.ndarray, feasible_bits: np.ndarray | None
) -> PauliSweeps:
    gates = (
        _tabulated(circuit, feasible_bits)
        if isinstance(circuit, PauliCircuit) and feasible_bits is not None
        else _strings(circuit)
    )
    return PauliSweeps(gates, _split(np.exp(1j * np.angle(amplitudes))), circuit.steps)
