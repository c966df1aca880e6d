"""Product mixers in real arithmetic.

The circuit is a sequence of stages, each a diagonal and then `exp(-itY)` on every qubit, which is real. A
pass over the blocks finishes one stage on the row qubits, applies the next diagonal, and begins the next
stage on the same qubits. The other qubits follow in the next pass, so a stage takes one pass over memory.

Small states take all their passes in one program. Large ones take one call per pass and shard, so that cores
can share a point and a GPU never waits for the host.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.angles import (
    TermAngles,
)
from jaxqaoa._methods.protocol.kernel import Angles
from jaxqaoa._methods.statevector.blocks import Matrix, Shards
from jaxqaoa._methods.statevector.diagonals import Diagonal
from jaxqaoa._methods.statevector.kernel import Depth, Evolution, repeat
from jaxqaoa._methods.statevector.passes import Pass, Stages
from jaxqaoa._numerics import devices, memory
from jaxqaoa._numerics.arrays import Table, is_traced, materialize, pytree, static, take, take_each
from jaxqaoa._numerics.split import ZERO
from jaxqaoa._runtime.stages import Run

_MOST_UNROLLED = 8
_LEAST_BLOCKS_A_CORE, _MOST_CORES = 16, 16


@pytree
class ProductEvolution(Evolution):
    # The initial state in the mixer's frame is a sum of two outer products. For each side: the real and the
    # imaginary part over the rows, `(2, rows)`, and their factors, `(2, blocks, parts, columns)`.
    # Any other state than a product has None, and then all its `(blocks, rows, parts, columns)`.
    initial: tuple[Table | None, Table]
    rotations: Rotations
    diagonal: Diagonal
    # The phase's terms, unless the diagonal has a table of them. A term for each qubit may follow.
    theta: TermAngles | None
    matrix: Matrix = static()
    stages_a_layer: int = static()

    @property
    def state_bytes(self) -> int:
        return 16 * 2 ** (self.matrix.qubits - self.matrix.is_halved)

    def euler_angles(self, angles: Angles) -> Any:
        mixing = {name: x[:, : self.matrix.qubits] for name, x in angles.items() if name != "gamma"}
        return jax.vmap(self.rotations.euler_angles)(mixing)

    def stages(self, angles: Angles) -> Stages:
        """Rotations about Z join the next diagonal. Those after the last stage change no probability."""
        euler, (depth, _, points) = self.euler_angles(angles), angles["gamma"].shape
        blank = jnp.zeros((depth, 1, points), angles["gamma"].dtype)

        def interleaved(parts: list[Any], like: jax.Array) -> jax.Array:
            stacked = jnp.stack(jnp.broadcast_arrays(*(like + part for part in parts)), axis=1)
            return stacked.reshape(depth * len(parts), *stacked.shape[2:])

        gamma = interleaved([angles["gamma"], *[ZERO] * (self.stages_a_layer - 1)], blank)
        thetas = [] if self.theta is None else [jax.vmap(self.theta)(gamma)]
        if any(part is not ZERO for part in euler[::2]):
            earlier = ZERO if euler[-1] is ZERO else jnp.pad(euler[-1][:-1], ((1, 0), (0, 0), (0, 0)))
            like = jnp.tile(blank, (1, self.matrix.qubits, 1))
            thetas.append(interleaved([euler[0] + earlier, *euler[2:-1:2]], like))
        theta = jnp.concatenate(thetas, axis=1) if thetas else None
        return Stages(
            gamma[:, 0] if self.theta is None else None, theta, interleaved(list(euler[1::2]), blank)
        )

    def initial_shards(self, depth: Depth, angles: Angles, shards: list) -> Shards:
        """The initial state, cut into as many shards as `shards` has entries."""
        rows, columns = take_each(self.initial, depth * self.stages_a_layer % 2)
        columns = jnp.broadcast_to(columns[..., None], (*columns.shape, angles["gamma"].shape[-1]))
        if rows is None:
            return tuple(jnp.split(columns, len(shards)))
        return tuple(_outer_products(rows, own) for own in jnp.split(columns, len(shards), axis=1))

    def initial_block(self, side: Any, index: Any) -> jax.Array:
        """One block of an initial product state, for one point."""
        rows, columns = take_each(self.initial, side)
        return _outer_products(rows, take(columns, np.s_[:, index, None, :, :, None]))[0]

    def _passes(
        self, depth: Depth, stages: Stages, state: jax.Array, slopes: Stages | None
    ) -> tuple[jax.Array, Any]:
        count, is_inverse, blocks = depth * self.stages_a_layer, slopes is not None, len(state)
        # A loop that holds both sides saves one copy per pass, but takes more memory.
        holds_both = 1 < blocks < 2 * _LEAST_BLOCKS_A_CORE

        def step(number: Any, carry: tuple) -> tuple:
            one = Pass(self.matrix, self.diagonal, stages, count, number, is_inverse)
            return (
                one(None, 0, *carry) if holds_both else one(carry[:1], 0, jnp.zeros_like(carry[0]), carry[1])
            )

        carry = materialize(jnp.tile(state, (2, 1, 1, 1, 1)) if holds_both else state), slopes
        if self.matrix.is_for_gpu and isinstance(count, int) and count <= _MOST_UNROLLED:
            carry = functools.reduce(lambda carry, number: step(number, carry), range(count + 1), carry)
        else:
            carry = repeat(count + 1, step, carry)
        return carry[0][-blocks:], carry[1]

    def evolve(self, depth: Depth, angles: Angles) -> Shards:
        """The final state, as the blocks of side 1."""
        return self._passes(depth, self.stages(angles), self.initial_shards(depth, angles, [()])[0], None)[:1]

    def pair(self, state: Shards, cotangent: Shards) -> Shards:
        return tuple(jnp.concatenate(both, axis=2) for both in zip(state, cotangent))

    def slopes(self, depth: Depth, angles: Angles, pair: Shards) -> Angles:
        stages, pull_back = jax.vjp(self.stages, angles)
        return pull_back(self._passes(depth, stages, pair[0], jax.tree.map(jnp.zeros_like, stages))[1])[0]

    def _shards(self, depth: Table | None, angles: Angles) -> int:
        """The number of shards if the state takes one call per pass, and otherwise 0."""
        if depth is None or is_traced((self, angles)):
            return 0
        most = min(self.matrix.blocks // _LEAST_BLOCKS_A_CORE, _MOST_CORES)
        return (
            1 if self.matrix.is_for_gpu else memory.round_down(min(most, devices.worker_count())) * (most > 1)
        )

    def forwards(self, run: Run, depth: Table | None, angles: Angles) -> Shards:
        if not (shards := self._shards(depth, angles)):
            return super().forwards(run, depth, angles)
        call = ProductEvolution.initial_shards, self, depth, angles, [()] * shards
        return self._call_passes(run, depth, angles, run(*call, quickly=run.is_brief and self.quickly), None)[
            0
        ]

    def backwards(self, run: Run, depth: Table | None, angles: Angles, pair: Shards) -> Angles:
        if not self._shards(depth, angles):
            return super().backwards(run, depth, angles, pair)
        zeros = {name: np.zeros(x.shape, x.dtype) for name, x in angles.items()}
        slopes = self._call_passes(run, depth, angles, pair, zeros)[1]
        return slopes[0] if len(slopes) == 1 else jax.tree.map(lambda *x: sum(x), *jax.device_get(slopes))

    def _call_passes(
        self, run: Run, depth: Any, angles: Angles, state: Shards, zeros: Any
    ) -> tuple[Shards, Any]:
        """Runs the passes, alternating between two buffers. Each shard adds up its own slopes."""
        spare, slopes = run(_zeros_like, state, quickly=run.is_brief and self.quickly), (zeros,) * len(state)
        call = functools.partial(
            run, ProductEvolution.one_pass, self, donate_last=True, quickly=run.is_brief and self.quickly
        )
        count, angles = int(depth) * self.stages_a_layer, jax.device_put(angles)
        for number in range(count + 1):
            calls = [
                (angles, np.array([count, number, k], np.int32), state, *own)
                for k, own in enumerate(zip(slopes, spare))
            ]
            # The next pass overwrites what this one reads.
            found = jax.block_until_ready(run.each(lambda each: call(*each), calls))
            spare, (state, slopes) = state, zip(*found)
        return state, slopes

    def one_pass(
        self, angles: Angles, numbers: Table, source: Shards, slopes: Any, target: jax.Array
    ) -> tuple:
        """One shard of one pass; of the inverse circuit if there are `slopes` to add to."""
        count, number, first = numbers[0], numbers[1], numbers[2] * len(target)
        if slopes is None:
            return Pass(self.matrix, self.diagonal, self.stages(angles), count, number, False)(
                source, first, target, None
            )
        stages, pull_back = jax.vjp(self.stages, angles)
        inverse = Pass(self.matrix, self.diagonal, stages, count, number, True)
        target, own = inverse(source, first, target, jax.tree.map(jnp.zeros_like, stages))
        return target, jax.tree.map(jnp.add, slopes, pull_back(own)[0])


def _outer_products(rows: jax.Array, columns: jax.Array) -> jax.Array:
    rows = rows[..., None, None, None]
    return rows[0] * columns[0, :, None] + rows[1] * columns[1, :, None]


def _zeros_like(state: Shards) -> Shards:
    return jax.tree.map(jnp.zeros_like, state)
