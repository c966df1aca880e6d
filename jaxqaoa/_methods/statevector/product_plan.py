"""Lays a product-mixer circuit out in blocks, and reads quantities off its final state."""

import dataclasses
import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods import rates
from jaxqaoa._methods.angles import (
    TermAngles,
    rotations_of,
)
from jaxqaoa._methods.padding.ladder import padded_size
from jaxqaoa._methods.protocol.kernel import Angles
from jaxqaoa._methods.protocol.proposal import Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.statevector.blocks import Matrix, Shards
from jaxqaoa._methods.statevector.diagonals import Diagonal, quadratic_shape, quadratic_table
from jaxqaoa._methods.statevector.kernel import StateKernel, depth_of, points_per_tile
from jaxqaoa._methods.statevector.product import ProductEvolution
from jaxqaoa._methods.statevector.rates import (
    COMPILING_A_PRODUCT_STATE,
    PHASE_AMPLITUDE,
    ROTATED_AMPLITUDE,
    TABULATED_AMPLITUDE,
    TABULATED_TERM,
    TERM_AMPLITUDE,
)
from jaxqaoa._methods.sums import LevelSums, drawn_outcomes, level_sums
from jaxqaoa._numerics.arrays import Table, matmul, pytree, static, take
from jaxqaoa._numerics.split import ZERO
from jaxqaoa._numerics.trig import cis
from jaxqaoa._problem import diagonal
from jaxqaoa._problem.feasibility import feasible_among
from jaxqaoa._problem.hypergraph import Hypergraph

_COLUMNS, _LEAST_AMPLITUDES_A_BLOCK = 16, 2**11
# With more amplitudes than this, a table would take too much memory, and a few terms are summed as quickly.
_MOST_TABULATED, _FEW_TERMS = 2**23, 128
# From here on, the shorter tables of quadratic costs and of small whole numbers are worth their own programs.
_LEAST_SHORTENED = 2**18


@pytree
class ProductStateVector(StateKernel):
    # It has only side 1. For `<C>` it is the cost, or None if that is the phase. For single terms it has
    # their signs.
    observable: Diagonal | None
    weights: Table | None
    # For a distribution.
    sums: LevelSums | None
    # For the state: the angles that take each qubit out of the mixer's frame.
    frame: Table | None
    quantity: str = static()

    def measure(self, state: Shards, angles: Angles) -> jax.Array:
        points = state[0].shape[-1]
        observable: Any = self.observable or self.evolution.diagonal
        if self.frame is not None:
            return self._amplitudes(jnp.concatenate(state), angles)
        probabilities = jnp.concatenate([shard[:, :, 0] ** 2 + shard[:, :, 1] ** 2 for shard in state])
        if self.sums is not None:
            return self.sums(probabilities.reshape(-1, points))
        if self.quantity == "sample":
            return probabilities.reshape(-1, points)
        if self.weights is None and self.quantity == "expectation":
            return observable.mean(probabilities)
        of_rows, of_columns = (x[-1] for x in observable.signs)
        by_column = jnp.einsum("re,brcp->becp", of_rows, probabilities, precision="highest")
        means = (by_column * of_columns[..., None]).sum(axis=(0, 2))
        return means if self.weights is None else matmul(self.weights, means)

    def _amplitudes(self, state: jax.Array, angles: Angles) -> jax.Array:
        assert self.observable is not None and self.frame is not None
        turns = jnp.broadcast_to(self.frame[:, None], (len(self.frame), state.shape[-1]))
        if (last := self.evolution.euler_angles(angles)[-1]) is not ZERO:
            turns = turns + take(last, depth_of(self.depth, angles) - 1)
        phases = cis(-jax.vmap(self.observable.of_terms, (None, 0, None))(0, np.arange(len(state)), turns))
        # The rows of side 1 hold the higher qubits in order.
        return (
            (jax.lax.complex(state[:, :, 0], state[:, :, 1]) * phases)
            .swapaxes(0, 1)
            .reshape(-1, state.shape[-1])
        )


@functools.lru_cache
def _used_euler_angles(structure: Any, shapes: tuple, names: tuple[str, ...]) -> list[bool]:
    """Which Euler angles are not zero, for rotations of this structure.

    It is cached, because tracing takes longer than the rest of a small plan.
    """
    rotations = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes])
    mixing = dict.fromkeys(names, jax.ShapeDtypeStruct((1, 1), np.float32))
    return [part is not ZERO for part in jax.eval_shape(Rotations.euler_angles, rotations, mixing)]


def keeps_half(request: Request) -> bool:
    circuit = request.product
    is_even = not (circuit.terms.orders % 2).any() and request.quantity != "state"
    return circuit.is_flip_symmetric and is_even and request.qubit_count >= 2


def stage_layout(request: Request) -> tuple[bool, int]:
    """Whether the mixer turns any qubit about Z, and its stages per layer."""
    leaves, structure = jax.tree.flatten(rotations_of(request))
    is_used = _used_euler_angles(structure, tuple(map(np.shape, leaves)), tuple(request.circuit.layer_shapes))
    return any(is_used[::2]), len(is_used) // 2


def circuit_term_angles(request: Request) -> TermAngles:
    """The angles of all the circuit's terms, so that the evolution is the same for every quantity."""
    circuit = request.circuit
    rows = np.arange(len(circuit.terms), dtype=np.int32) if circuit.multi_angle else None
    return TermAngles(circuit.problem.phase_weights, rows)


def initial_factors(request: Request, matrix: Matrix) -> tuple[np.ndarray | None, np.ndarray]:
    """`ProductEvolution.initial`."""
    frame = np.exp(0.5j * np.outer(request.product.frame, [1, -1]))
    if (amplitudes := request.circuit.amplitudes) is not None:
        by_qubit = (amplitudes * diagonal.product_state(frame)).reshape([2] * matrix.qubits).T
        sides = np.array([by_qubit.transpose(matrix.qubits_in_memory(side)[::-1]) for side in (0, 1)])
        sides = sides.reshape(2, matrix.blocks, matrix.rows, matrix.columns)
        return None, np.stack([sides.real, sides.imag], axis=3)
    qubits, initial = request.states.amplitudes * frame, []
    for own in map(matrix.row_qubits, (0, 1)):
        columns = diagonal.product_state(np.delete(qubits, own, axis=0))[: matrix.blocks * matrix.columns]
        columns = columns.reshape(matrix.blocks, -1) * np.sqrt(1 + matrix.is_halved)
        rows, both = diagonal.product_state(qubits[own]), np.stack([columns, 1j * columns])
        initial.append((np.stack([rows.real, rows.imag]), np.stack([both.real, both.imag], axis=2)))
    rows, columns = map(np.stack, zip(*initial))
    return rows, columns


class _Planner:
    """The evolution depends on the circuit alone, so that all quantities share its programs."""

    def __init__(self, request: Request) -> None:
        self.request, circuit, count = request, request.product, request.qubit_count
        is_halved = keeps_half(request)
        self.amplitudes, rows = 2 ** (count - is_halved), 2 ** (count - count // 2)
        self.points = points_per_tile(self.amplitudes)
        columns = self.amplitudes // rows
        if not request.target.is_gpu:
            columns = min(
                columns, max(_COLUMNS // self.points, _LEAST_AMPLITUDES_A_BLOCK // (rows * self.points), 1)
            )
        self.matrix = Matrix(count, is_halved, columns, request.target.is_gpu)
        self.is_quadratic = self.amplitudes >= _LEAST_SHORTENED and (circuit.terms.orders <= 2).all()
        self.is_tabulated = (
            self.is_quadratic or self.amplitudes <= _MOST_TABULATED or len(circuit.terms) > _FEW_TERMS
        )
        self.by_terms = circuit.multi_angle or not self.is_tabulated
        self.has_own_table = self.by_terms or (request.weights != request.phase_weights).any()
        self.turns_about_z, self.stages_a_layer = stage_layout(request)

    def signs(self, sides: tuple[int, ...], masks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = map(np.stack, zip(*map(self.matrix.states, sides)))
        return diagonal.signs_of(rows[..., None], masks), diagonal.signs_of(
            columns[:, :, None], masks[:, None]
        )

    def values(self, sides: tuple[int, ...], weights: np.ndarray) -> np.ndarray:
        matrix = self.matrix
        values = np.empty((len(sides), self.amplitudes))
        for own, side in zip(values, sides):
            own[:] = diagonal.diagonal(self.request.terms, weights, matrix.qubits_in_memory(side))
        return values.reshape(len(sides), matrix.blocks, matrix.rows, matrix.columns)

    def is_packed(self, scale: diagonal.Scale) -> bool:
        return (
            self.amplitudes >= _LEAST_SHORTENED
            and not scale.tolerance
            and np.abs(scale.multiples).sum() < 2**15
        )

    def table(self, sides: tuple[int, ...], weights: np.ndarray) -> Diagonal:
        if self.is_quadratic:
            masks = diagonal.masks_of(self.request.terms)
            tables = [quadratic_table(self.matrix, side, masks, weights) for side in sides]
            return Diagonal(np.stack(tables), np.ones(()), None, quadratic_shape(self.matrix))
        if not self.is_packed(scale := diagonal.Scale.of(weights)):
            return Diagonal(self.values(sides, weights), np.ones(()), None)
        tables = [self.values((side,), scale.multiples).astype(np.int16) for side in sides]
        return Diagonal(np.concatenate(tables), np.array(scale.unit), None)

    def table_bytes(self, weights: np.ndarray) -> float:
        """The bytes per amplitude of one side's table."""
        if self.is_quadratic:
            return sum(8 / size for size in quadratic_shape(self.matrix))
        return 2 if self.is_packed(diagonal.Scale.of(weights)) else 8

    def evolution(self) -> ProductEvolution:
        request, circuit, theta = self.request, self.request.product, None
        masks = [np.zeros(0, np.int64)]
        if self.by_terms:
            theta = circuit_term_angles(request)
            masks.append(diagonal.masks_of(circuit.terms))
        if self.turns_about_z:
            masks.append(1 << np.arange(request.qubit_count))
        signs = self.signs((0, 1), np.concatenate(masks)) if len(masks) > 1 else None
        phase = Diagonal(None, None, None) if self.by_terms else self.table((0, 1), request.phase_weights)
        phase = dataclasses.replace(phase, signs=signs)
        return ProductEvolution(
            initial_factors(request, self.matrix),
            rotations_of(request),
            phase,
            theta,
            self.matrix,
            self.stages_a_layer,
        )

    def feasible_shares(self) -> np.ndarray:
        """On side 1. Where half is kept, an amplitude also stands for the state with all bits flipped."""
        (rows, columns), problem = self.matrix.states(1), self.request.circuit.problem
        rows, columns = rows[:, None], columns[:, None]
        shares = feasible_among(problem, rows, columns).astype(float)
        if not self.matrix.is_halved:
            return shares
        others = 2**self.matrix.qubits - 1 - rows.max()
        return (shares + feasible_among(problem, rows ^ rows.max(), columns ^ others)) / 2

    def kernel(self) -> ProductStateVector:
        request, quantity = self.request, self.request.quantity
        observable = weights = sums = frame = None

        def of_terms(terms: Hypergraph) -> Diagonal:
            of_rows, of_columns = self.signs((1,), diagonal.masks_of(terms))
            # An odd term has the mean zero in a state that flipping all spins leaves as it is.
            is_seen = ~(self.matrix.is_halved & (terms.orders % 2 == 1))
            return Diagonal(None, None, (of_rows * is_seen, of_columns))

        if quantity == "expectation" and not self.is_tabulated:
            observable, weights = of_terms(request.terms), request.weights
        elif quantity == "expectation" and self.has_own_table:
            observable = self.table((1,), request.weights)
        elif quantity == "feasibility":
            observable, quantity = Diagonal(self.feasible_shares()[None], np.ones(()), None), "expectation"
        elif quantity == "distribution":
            scale = diagonal.Scale.of(request.weights)
            multiples, level = scale.levels(self.values((1,), scale.multiples).ravel())
            sums = level_sums(multiples * scale.unit, level, request.target.is_gpu)
        elif quantity == "state":
            observable = Diagonal(None, None, self.signs((1,), 1 << np.arange(request.qubit_count)))
            frame = request.product.frame / 2
        elif quantity in ("correlations", "magnetizations"):
            observable = of_terms(request.terms.select(request.observed))
        return ProductStateVector(
            self.evolution(), sums.costs if sums else None, observable, weights, sums, frame, quantity
        )

    def draw(self, probabilities: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
        matrix, drawn = self.matrix, drawn_outcomes(probabilities, shots, rng)
        return matrix.bits_at(np.unravel_index(drawn, (matrix.blocks, matrix.rows, matrix.columns)), rng)

    def proposal(self) -> Proposal:
        request, matrix, amplitudes = self.request, self.matrix, self.amplitudes
        count, quantity, stages = (
            request.qubit_count,
            request.quantity,
            request.circuit.depth * self.stages_a_layer,
        )
        terms = len(request.circuit.terms)
        summed = terms * self.by_terms + count * self.turns_about_z
        # Out of the cache, a block takes twice as long.
        stage_work = (PHASE_AMPLITUDE + ROTATED_AMPLITUDE * count + summed * TERM_AMPLITUDE) * (
            1 if count <= 22 else 2
        )
        block_bytes = 16 * matrix.rows * matrix.columns
        tables = 0 if self.by_terms else 2 * self.table_bytes(request.phase_weights)
        tables += {
            "expectation": self.table_bytes(request.weights) * (self.is_tabulated and self.has_own_table),
            "feasibility": 8,
            "distribution": 16,
        }.get(quantity, 0)
        has_own_state = request.circuit.amplitudes is not None
        tables += 32 * has_own_state
        measuring = {"expectation": 0, "state": 64, "distribution": 32}.get(quantity, 16) * amplitudes
        if quantity in ("correlations", "magnetizations"):
            measuring += 16 * padded_size(len(request.observed)) * amplitudes / matrix.rows
        gates = sum(4**bits for bits in matrix.gate_bits)
        # The estimate of memory leaves room for padding.
        summed += (padded_size(terms) - terms) * self.by_terms
        angle_bytes = 96 * gates + 64 * (stages * (summed + count) + summed * matrix.columns)
        signs = padded_size(terms) if self.by_terms or quantity == "correlations" else padded_size(count)
        point_bytes = (
            32 * amplitudes + (2 if matrix.is_for_gpu else 8) * block_bytes + measuring + angle_bytes + 4096
        )
        is_listed = self.is_tabulated and not self.is_quadratic
        return Proposal(
            self.kernel,
            f"2^{count} amplitudes" + ", of which symmetry saves half" * matrix.is_halved,
            work=(stages + 1) * (amplitudes * stage_work + rates.SMALL_STEP),
            point_bytes=point_bytes,
            gradient_bytes=(2 if request.is_scalar else stages + count) * point_bytes + 3 * block_bytes,
            table_bytes=tables * amplitudes + 96 * signs * 2 ** (count / 2),
            build_bytes=amplitudes
            * (48 if quantity == "distribution" else 24 * (is_listed or quantity == "feasibility"))
            + 2 * tables * amplitudes * self.is_quadratic
            + 48 * amplitudes * has_own_state,
            setup_work=COMPILING_A_PRODUCT_STATE
            + amplitudes
            * is_listed
            * (TABULATED_AMPLITUDE + diagonal.terms_per_state(request.terms) * TABULATED_TERM),
            launches=stages * 4 * (len(matrix.gate_bits) + 8),
            least_tile=self.points,
            most_tile=np.inf if matrix.is_for_gpu else self.points,
            draw=self.draw,
        )


def propose(request: Request) -> Proposal:
    return _Planner(request).proposal()
