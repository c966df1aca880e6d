"""All `2^n` amplitudes, for any ansatz. Gradients run the circuit backwards instead of storing it."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from jaxqaoa._ansatz.rotations import Layer, Rotations
from jaxqaoa._methods import diagonal
from jaxqaoa._methods.protocol import Angles, OutOfReach, Proposal, Request, TermAngles
from jaxqaoa._numerics.arrays import Table, matmul, pytree, static
from jaxqaoa._numerics.trig import cis

# Indices are 32-bit.
MAX_QUBITS = 30
# Qubits that one matrix product rotates: fewer take more passes over memory, and more take more arithmetic.
_QUBITS_A_GATE = 4

Step = Callable[[Any, jax.Array], jax.Array]
# The state, and the cotangent that travels back with it.
Pair = tuple[jax.Array, jax.Array]


def _apply_gate(gate: jax.Array, state: jax.Array) -> jax.Array:
    """Acts on the lowest qubits and moves them to the top, so that a layer's gates all look alike."""
    return matmul(gate, state.reshape(-1, len(gate)).T).ravel()


def _undo_gate(gate: jax.Array, state: jax.Array) -> jax.Array:
    return matmul(state.reshape(len(gate), -1).T, gate.conj()).ravel()


def _back_through(step: Step, inverse: Step, pair: Pair, parameters: Any) -> tuple[Pair, Any]:
    before = inverse(parameters, pair[0])
    gradient, cotangent = jax.vjp(step, parameters, before)[1](pair[1])
    return (before, cotangent), gradient


def _back_through_exponential(step: Step, pair: Pair, angle: jax.Array) -> tuple[Pair, jax.Array]:
    return _back_through(step, lambda angle, state: step(-angle, state), pair, angle)


@pytree
class Circuit:
    """Acts on one point. States are flat, or `(high half, low half)` of the qubits."""

    initial: tuple[Table, Table]
    # None for the Grover mixer.
    rotations: Rotations | None
    # The phase's diagonal for a shared γ; else the terms' angles and sign tables.
    phase: Table
    theta: TermAngles | None
    signs: tuple[Table, Table] | None
    qubit_count: int = static()

    def apply_phase(self, gamma: jax.Array, state: jax.Array) -> jax.Array:
        if self.theta is None or self.signs is None:
            return state * cis(-gamma[0] * self.phase)
        return state * cis(-matmul(self.signs[0] * self.theta(gamma[:, None])[:, 0], self.signs[1]).ravel())

    def reflect(self, beta: jax.Array, state: jax.Array) -> jax.Array:
        high, low = self.initial
        overlap = matmul(matmul(high.conj(), state.reshape(len(high), len(low))), low.conj())
        return state + jnp.outer((cis(-beta[0]) - 1) * overlap * high, low).ravel()

    def gates(self, layer: Layer) -> list[jax.Array]:
        """The mixer as stacks of equal gates: the full ones, then one for the qubits left over."""
        assert self.rotations is not None
        count = self.qubit_count
        matrices = self.rotations.matrices({name: x[:, None] for name, x in layer.items()}, count)[..., 0]
        full, rest = divmod(count, _QUBITS_A_GATE)
        groups = [
            matrices[: count - rest].reshape(full, _QUBITS_A_GATE, 2, 2),
            matrices[None, count - rest :],
        ]
        kron = jax.vmap(lambda factors: functools.reduce(jnp.kron, factors[::-1]))
        return [kron(group) for group in groups if group.size]

    def evolve(self, angles: Layer) -> jax.Array:
        def apply_layer(state: jax.Array, layer: Layer) -> tuple[jax.Array, None]:
            state = self.apply_phase(layer["gamma"], state)
            if self.rotations is None:
                return self.reflect(layer["beta"], state), None
            for stack in self.gates(layer):
                state = lax.scan(lambda state, gate: (_apply_gate(gate, state), None), state, stack)[0]
            return state, None

        return lax.scan(
            jax.checkpoint(apply_layer, prevent_cse=False), jnp.outer(*self.initial).ravel(), angles
        )[0]

    def back_through_layer(self, pair: Pair, layer: Layer) -> tuple[Pair, Layer]:
        if self.rotations is None:
            pair, of_beta = _back_through_exponential(self.reflect, pair, layer["beta"])
            gradient = {"beta": of_beta}
        else:
            stacks, to_angles = jax.vjp(self.gates, layer)
            of_stacks: list[jax.Array] = []
            for stack in reversed(stacks):
                pair, of_stack = lax.scan(
                    functools.partial(_back_through, _apply_gate, _undo_gate), pair, stack, reverse=True
                )
                of_stacks.insert(0, of_stack)
            (gradient,) = to_angles(of_stacks)
        pair, of_gamma = _back_through_exponential(self.apply_phase, pair, layer["gamma"])
        return pair, gradient | {"gamma": of_gamma}


def _evolve_and_keep(circuit: Circuit, angles: Layer) -> tuple[jax.Array, tuple]:
    state = circuit.evolve(angles)
    return state, (circuit, angles, state)


def _run_backwards(kept: tuple, cotangent: jax.Array) -> tuple[None, Layer]:
    circuit, angles, state = kept
    return None, lax.scan(
        lambda pair, layer: circuit.back_through_layer(pair, layer), (state, cotangent), angles, reverse=True
    )[1]


_evolve_reversibly = jax.custom_vjp(Circuit.evolve)
_evolve_reversibly.defvjp(_evolve_and_keep, _run_backwards)


@pytree
class StateVector:
    circuit: Circuit
    # The cost's diagonal, or None where it is the phase's. For a distribution, the distinct costs.
    costs: Table | None
    cost_index: Table | None
    observed_signs: tuple[Table, Table] | None
    quantity: str = static()

    def __call__(self, angles: Angles) -> jax.Array:
        return self._run(Circuit.evolve, angles)

    def reversibly(self, angles: Angles) -> jax.Array:
        return self._run(_evolve_reversibly, angles)

    def _run(self, evolve: Callable, angles: Angles) -> jax.Array:
        def one_point(angles: Layer) -> jax.Array:
            state = evolve(self.circuit, angles)
            return self._measure(state.real**2 + state.imag**2)

        if angles["gamma"].shape[-1] == 1:
            return one_point({name: x[..., 0] for name, x in angles.items()})[..., None]
        return jax.vmap(one_point, in_axes=-1, out_axes=-1)(angles)

    def _measure(self, probabilities: jax.Array) -> jax.Array:
        if self.quantity == "expectation":
            return matmul(self.circuit.phase if self.costs is None else self.costs, probabilities)
        if self.observed_signs is not None:
            high, low = self.observed_signs
            return (high * matmul(probabilities.reshape(len(high), -1), low.T)).sum(axis=0)
        if self.cost_index is not None and self.costs is not None:
            return jax.ops.segment_sum(probabilities, self.cost_index, len(self.costs))
        return probabilities


def _build(request: Request) -> StateVector:
    terms, ansatz, count = request.terms, request.ansatz, request.qubit_count
    initial = diagonal.product_halves(request.states.amplitudes)
    rotations = None if request.is_grover else Rotations.of(ansatz._rotate(), ansatz._axes(count))
    if ansatz.multi_angle:
        circuit = Circuit(initial, rotations, None, request.term_angles(), diagonal.sign_tables(terms), count)
    else:
        circuit = Circuit(
            initial, rotations, diagonal.diagonal(terms, request.phase_weights), None, None, count
        )
    costs = cost_index = observed_signs = None
    if request.quantity == "expectation":
        if ansatz.multi_angle or (request.weights != request.phase_weights).any():
            costs = diagonal.diagonal(terms, request.weights)
    elif request.quantity == "distribution":
        scale = diagonal.Scale.of(request.weights)
        multiples, cost_index = scale.levels(diagonal.diagonal(terms, scale.multiples))
        costs = multiples * scale.unit
    elif request.quantity != "sample":
        observed_signs = diagonal.sign_tables(terms.select(request.observed))
    return StateVector(circuit, costs, cost_index, observed_signs, request.quantity)


def propose(request: Request, budget: float) -> Proposal:
    count = request.qubit_count
    if count > MAX_QUBITS:
        raise OutOfReach(f"needs 2^{count} amplitudes, and the limit is 2^{MAX_QUBITS}")
    states, depth, term_count = 2.0**count, request.ansatz.depth, len(request.terms)
    layer_work = (12 if request.is_grover else 8 + 3 * count) + request.ansatz.multi_angle * term_count / 10
    is_scalar = request.quantity in ("expectation", "distribution")
    return Proposal(
        functools.partial(_build, request),
        f"2^{count} amplitudes",
        work=depth * (states * layer_work + 1000),
        point_bytes=48 * states + 8192,
        gradient_bytes=(96 if is_scalar else 16 * (depth + count)) * states + 32768,
        table_bytes=16 * states + diagonal.sign_table_bytes(request.terms),
        setup_work=states * (5 + term_count / 10),
        cpu_lanes=1,
        to_bits=lambda drawn, _: diagonal.bits_of(drawn, count),
    )
