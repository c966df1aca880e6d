"""Lays a product-mixer circuit out in blocks, and reads quantities off its final state."""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods import diagonal
from jaxqaoa._methods.protocol import Angles, Proposal, Request, TermAngles
from jaxqaoa._methods.statevector import blocks
from jaxqaoa._methods.statevector.blocks import Side
from jaxqaoa._methods.statevector.passes import Diagonal, Shares
from jaxqaoa._methods.statevector.product import ProductEvolution, evolve_reversibly
from jaxqaoa._methods.sums import LevelSums, level_sums
from jaxqaoa._numerics.arrays import Table, pytree, static
from jaxqaoa._numerics.padding import pad, padded_size
from jaxqaoa._numerics.split import ZERO
from jaxqaoa._numerics.trig import cis
from jaxqaoa._problem.hypergraph import Hypergraph, bits_of

_COLUMNS = 16
_GATE_BITS = {"cpu": 3, "gpu": 6}
_LEAST_BLOCKS_A_CORE, _MOST_CORES = 8, 16
# Up to this many amplitudes, points fill the vector lanes.
_MOST_IN_LANES = 2**12
_LANES, _AMPLITUDES_A_SMALL_BLOCK = 16, 2**9
# With so few amplitudes, it takes more points to outweigh the cost of calling each small operation.
_TINY, _LANES_IF_TINY = 2**7, 64
# Past this many amplitudes a table would take too much memory, and few terms are as quickly summed.
_MOST_TABULATED, _FEW_TERMS = 2**23, 128
_MOST_LEVELS = 256
_SETUP_WORK = 1.5e9


@pytree
class ProductStateVector:
    evolution: ProductEvolution
    # Of side 1. For `<C>` the cost, or None where that is the phase; for terms one by one, their signs.
    observable: Diagonal | None
    weights: Table | None
    # For a distribution.
    sums: LevelSums | None
    # For the state: the angles that take each qubit out of the mixer's frame.
    frame: Table | None
    quantity: str = static()

    @property
    def costs(self) -> Table:
        assert self.sums is not None
        return self.sums.costs

    def __call__(self, angles: Angles) -> jax.Array:
        return self._run(ProductEvolution.evolve, angles)

    def reversibly(self, angles: Angles) -> jax.Array:
        return self._run(evolve_reversibly, angles)

    def on_cores(self, cores: int) -> "ProductStateVector | None":
        """This kernel for a single point outside any trace, if that is large enough to share among cores."""
        side = self.evolution.sides[0]
        shares = min(2 ** int(math.log2(cores)), side.blocks // _LEAST_BLOCKS_A_CORE, _MOST_CORES)
        if shares < 2 or self.evolution.is_for_gpu:
            return None
        return dataclasses.replace(self, evolution=dataclasses.replace(self.evolution, shares=shares))

    def _run(self, evolve: Callable, angles: Angles) -> jax.Array:
        stages, last_turns = _stages(self.evolution, angles)
        return _measure(self, evolve(self.evolution, stages), last_turns)

    def _mean(self, share: jax.Array, first: int) -> jax.Array:
        observable = self.observable or self.evolution.diagonals[1]

        @functools.partial(jax.checkpoint, prevent_cse=False)
        def of_block(operands: tuple) -> jax.Array:
            index, block = operands
            if self.weights is None:
                costs = observable.tabulated(index)[:, :, None]
            else:
                costs = observable.of_terms(index, self.weights[:, None])
            return blocks.total(costs * (block[:, 0] ** 2 + block[:, 1] ** 2))

        return lax.map(of_block, (first + np.arange(len(share), dtype=np.int32), share)).sum(axis=0)

    def measure(self, state: Shares, last_turns: jax.Array) -> jax.Array:
        if self.quantity == "expectation":
            return jnp.stack([self._mean(share, k * len(share)) for k, share in enumerate(state)]).sum(axis=0)
        lanes, observable = state[0].shape[-1], self.observable or self.evolution.diagonals[1]
        probabilities = jnp.concatenate([share[:, :, 0] ** 2 + share[:, :, 1] ** 2 for share in state])
        if self.sums is not None:
            return self.sums(probabilities.reshape(-1, lanes))
        if self.quantity == "sample":
            return probabilities.reshape(-1, lanes)
        assert observable.signs is not None
        if self.frame is None:
            of_rows, of_columns = observable.signs
            by_column = jnp.einsum("re,brcl->becl", of_rows, probabilities, precision="highest")
            return (by_column * of_columns[..., None]).sum(axis=(0, 2))
        whole, turns = (
            jnp.concatenate(state),
            jnp.zeros((len(self.frame), lanes), state[0].dtype) + last_turns,
        )
        angles = jax.vmap(observable.of_terms, (0, None))(np.arange(len(whole)), turns + self.frame[:, None])
        return (
            (jax.lax.complex(whole[:, :, 0], whole[:, :, 1]) * cis(-angles)).swapaxes(0, 1).reshape(-1, lanes)
        )


_stages, _measure = jax.jit(ProductEvolution.stages), jax.jit(ProductStateVector.measure)


@functools.lru_cache
def _used_euler_angles(structure: Any, shapes: tuple, names: tuple[str, ...]) -> list[bool]:
    """Which are not zero, for rotations of this structure.

    Tracing takes longer than the rest of a small plan.
    """
    rotations = jax.tree.unflatten(structure, [jax.ShapeDtypeStruct(shape, np.float32) for shape in shapes])
    mixing = dict.fromkeys(names, jax.ShapeDtypeStruct((1, 1), np.float32))
    return [part is not ZERO for part in jax.eval_shape(Rotations.euler_angles, rotations, mixing)]


class _Layout:
    def __init__(self, request: Request, is_padded: bool) -> None:
        self.request, self.is_padded, circuit = request, is_padded, request.product
        count, self.is_for_gpu = request.qubit_count, request.target.is_gpu
        is_even = not (request.terms.orders % 2).any() and request.quantity != "state"
        self.is_halved = circuit.is_flip_symmetric and is_even and count >= 2
        self.amplitudes = 2 ** (count - self.is_halved)
        self.is_small = self.amplitudes <= _MOST_IN_LANES
        self.sides = self._side(0, count // 2), self._side(count // 2, count - count // 2)
        self.term_count = self._size(len(request.terms))
        self.is_tabulated = self.amplitudes <= _MOST_TABULATED or len(request.terms) > _FEW_TERMS
        self.by_terms = circuit.multi_angle or not self.is_tabulated
        leaves, structure = jax.tree.flatten(request.rotations())
        is_used = _used_euler_angles(structure, tuple(map(np.shape, leaves)), tuple(circuit.shapes))
        self.turns_about_z, self.stages = any(is_used[::2]), circuit.depth * (len(is_used) // 2)

    def _size(self, count: int) -> int:
        return padded_size(count) if self.is_padded else count

    def _side(self, first: int, bits: int) -> Side:
        kept = self.amplitudes >> bits
        wanted = max(_AMPLITUDES_A_SMALL_BLOCK >> bits, 1) if self.is_small else _COLUMNS
        columns = kept if self.is_for_gpu else min(kept, wanted)
        gates = -(-bits // _GATE_BITS[self.request.target.name])
        return Side(first, bits, kept // columns, columns, tuple((bits + k) // gates for k in range(gates)))

    def states(self, side: Side) -> tuple[np.ndarray, np.ndarray]:
        """What the rows, and the columns of the blocks, add to a state's index."""
        columns = np.arange(side.blocks * side.columns) << (0 if side is self.sides[1] else side.row_bits)
        return np.arange(side.rows) << side.first, columns.reshape(side.blocks, side.columns)

    def signs(self, side: Side, terms: Hypergraph, size: int = 0) -> tuple[np.ndarray, np.ndarray]:
        masks = pad(diagonal.masks_of(terms), max(size, len(terms)))
        rows, columns = self.states(side)
        return diagonal.signs_of(rows[:, None], masks), diagonal.signs_of(columns[:, None], masks[:, None])

    def values(self, side: Side, weights: np.ndarray) -> np.ndarray:
        of_rows, of_columns = self.signs(side, self.request.terms)
        return (of_rows * weights) @ of_columns

    def table(self, side: Side, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        scale = diagonal.Scale.of(weights)
        if not _has_few_levels(scale):
            return self.values(side, weights), None
        reach = np.abs(scale.multiples).sum()
        levels = scale.unit * (2 * np.arange(reach + 1) - reach)
        table = ((self.values(side, scale.multiples) + reach) / 2).astype(np.uint8)
        return table, pad(levels, padded_size(len(levels), 32))

    def phase(self, side: Side) -> Diagonal:
        request, count = self.request, self.request.qubit_count
        signs = [self.signs(side, request.terms, self.term_count)] if self.by_terms else []
        signs += [self.signs(side, Hypergraph.singletons(count))] if self.turns_about_z else []
        joined = (np.hstack([x[0] for x in signs]), np.hstack([x[1] for x in signs])) if signs else None
        table, levels = (None, None) if self.by_terms else self.table(side, request.phase_weights)
        return Diagonal(table, levels, joined)

    def evolution(self) -> ProductEvolution:
        request, side = self.request, self.sides[1]
        frame = np.exp(0.5j * np.outer(request.product.frame, [1, -1]))
        high, low = diagonal.product_halves(request.states.amplitudes * frame)
        low = np.sqrt(1 + self.is_halved) * low[: side.blocks * side.columns].reshape(side.blocks, -1)
        theta: TermAngles | None = request.term_angles().padded(self.term_count) if self.by_terms else None
        diagonals = self.phase(self.sides[0]), self.phase(side)
        return ProductEvolution(
            (high, low),
            request.rotations(),
            diagonals,
            theta,
            self.sides,
            self.is_halved,
            1,
            self.is_for_gpu,
        )

    def kernel(self) -> ProductStateVector:
        request, side, quantity = self.request, self.sides[1], self.request.quantity
        observable = weights = sums = frame = None
        if quantity == "expectation" and not self.is_tabulated:
            observable = Diagonal(None, None, self.signs(side, request.terms, self.term_count))
            weights = pad(request.weights, self.term_count)
        elif quantity == "expectation" and (
            self.by_terms or (request.weights != request.phase_weights).any()
        ):
            observable = Diagonal(*self.table(side, request.weights), None)
        elif quantity == "distribution":
            scale = diagonal.Scale.of(request.weights)
            multiples, level = scale.levels(self.values(side, scale.multiples).ravel())
            sums = level_sums(multiples * scale.unit, level, self.is_padded, self.is_for_gpu)
        elif quantity == "state":
            observable = Diagonal(None, None, self.signs(side, Hypergraph.singletons(request.qubit_count)))
            frame = request.product.frame / 2
        elif quantity in ("correlations", "magnetizations"):
            observed = request.terms.select(request.observed)
            observable = Diagonal(None, None, self.signs(side, observed, self._size(len(observed))))
        return ProductStateVector(self.evolution(), observable, weights, sums, frame, quantity)

    def to_bits(self, drawn: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        side = self.sides[1]
        (rows, columns), (block, row, column) = (
            self.states(side),
            np.unravel_index(drawn, (side.blocks, side.rows, side.columns)),
        )
        bits = bits_of(rows[row] + columns[block, column], self.request.qubit_count)
        return bits ^ rng.integers(2, size=(len(bits), 1), dtype=np.int8) if self.is_halved else bits


def _has_few_levels(scale: diagonal.Scale) -> bool:
    return not scale.tolerance and np.abs(scale.multiples).sum() < _MOST_LEVELS


def propose(request: Request, is_padded: bool = False) -> Proposal:
    layout, count, quantity = _Layout(request, is_padded), request.qubit_count, request.quantity
    amplitudes, terms = layout.amplitudes, layout.term_count
    summed = terms * layout.by_terms + count * layout.turns_about_z
    # Out of the cache, a block takes twice as long.
    stage_work = (5 + 0.45 * count + summed / 12) * (1 if count <= 22 else 2)
    block_bytes = 16 * max(side.rows * side.columns for side in layout.sides)
    tables = 0 if layout.by_terms else 2 if _has_few_levels(diagonal.Scale.of(request.phase_weights)) else 16
    has_own_table = layout.is_tabulated and (
        layout.by_terms or (request.weights != request.phase_weights).any()
    )
    tables += {"expectation": 8 * has_own_table, "distribution": 16}.get(quantity, 0)
    measuring = {"expectation": 0, "state": 64, "distribution": 32}.get(quantity, 16) * amplitudes
    if quantity in ("correlations", "magnetizations"):
        measuring += 16 * padded_size(len(request.observed)) * amplitudes / layout.sides[1].rows
    gates = sum(4**bits for side in layout.sides for bits in side.gate_bits)
    angle_bytes = (
        layout.stages * (48 * gates + 64 * (summed + count)) + 16 * summed * layout.sides[0].columns * 4
    )
    spare_blocks = 2 if layout.is_for_gpu else 8
    point_bytes = 32 * amplitudes + spare_blocks * block_bytes + measuring + angle_bytes + 4096
    is_scalar = quantity in ("expectation", "distribution")
    return Proposal(
        layout.kernel,
        f"2^{count} amplitudes" + ", of which symmetry saves half" * layout.is_halved,
        work=(layout.stages + 1) * (amplitudes * stage_work + 200),
        point_bytes=point_bytes,
        gradient_bytes=(2 if is_scalar else layout.stages + count) * point_bytes + 3 * block_bytes,
        table_bytes=tables * amplitudes
        + 3 * diagonal.sign_table_bytes(request.terms) * terms / max(len(request.terms), 1),
        build_bytes=amplitudes * (48 if quantity == "distribution" else 24 * layout.is_tabulated),
        setup_work=_SETUP_WORK + amplitudes * layout.is_tabulated * (10 + len(request.terms) / 5),
        launches=layout.stages * 4 * (len(layout.sides[1].gate_bits) + 8),
        cpu_lanes=_LANES_IF_TINY if amplitudes <= _TINY else _LANES if layout.is_small else 1,
        cpu_tile=None if layout.is_small else 1,
        to_bits=layout.to_bits,
        padded=None if is_padded else functools.partial(propose, request, True),
        angle_entries=(padded_size(len(request.circuit.terms)), count) if is_padded else None,
    )
