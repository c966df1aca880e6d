"""Product mixers in real arithmetic.

The circuit is a sequence of stages, each a diagonal and then `exp(-itY)` on every qubit, which is real. A
pass over the blocks finishes one stage on the row qubits, applies the next diagonal, and begins the next
stage on the same qubits. The other qubits follow in the next pass, so a stage takes one pass over memory.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._ansatz.rotations import Rotations
from jaxqaoa._methods.protocol import Angles, TermAngles
from jaxqaoa._methods.statevector import blocks
from jaxqaoa._methods.statevector.blocks import Side
from jaxqaoa._methods.statevector.passes import Diagonal, Pass, Shares, Stages, run_pass
from jaxqaoa._numerics import programs
from jaxqaoa._numerics.arrays import Table, entry, materialize, pytree, static
from jaxqaoa._numerics.split import ZERO

_MOST_UNROLLED = 4
# Below so many numbers, a third buffer matters less than a copy.
_LEAST_COPIED = 2**23


@pytree
class ProductEvolution:
    # The initial state in the mixer's frame, over the rows and over the blocks' columns of side 1.
    initial: tuple[Table, Table]
    rotations: Rotations
    diagonals: tuple[Diagonal, Diagonal]
    # The phase's terms, unless the diagonals have a table of them. A term for each qubit may follow.
    theta: TermAngles | None
    sides: tuple[Side, Side] = static()
    is_halved: bool = static()
    # More than one only outside any trace.
    shares: int = static()
    # Plans for a GPU rotate by matrix products, and unroll the passes.
    is_for_gpu: bool = static()

    @property
    def qubit_count(self) -> int:
        return self.sides[0].row_bits + self.sides[1].row_bits

    def stages(self, angles: Angles) -> tuple[Stages, Any]:
        """The stages, and the rotations about Z that follow the last."""
        count, (depth, _, lanes) = self.qubit_count, angles["gamma"].shape
        mixing = {name: x[:, :count] for name, x in angles.items() if name != "gamma"}
        euler = jax.vmap(self.rotations.euler_angles)(mixing)
        blank = jnp.zeros((depth, 1, lanes), angles["gamma"].dtype)

        def interleaved(parts: list[Any], like: jax.Array) -> jax.Array:
            stacked = jnp.stack(jnp.broadcast_arrays(*(like + part for part in parts)), axis=1)
            return stacked.reshape(depth * len(parts), *stacked.shape[2:])

        turns = interleaved(list(euler[1::2]), blank)
        gamma = interleaved([angles["gamma"], *[ZERO] * (len(euler) // 2 - 1)], blank)
        thetas = [] if self.theta is None else [jax.vmap(self.theta)(gamma)]
        if any(part is not ZERO for part in euler[::2]):
            earlier = ZERO if euler[-1] is ZERO else jnp.pad(euler[-1][:-1], ((1, 0), (0, 0), (0, 0)))
            thetas.append(interleaved([euler[0] + earlier, *euler[2:-1:2]], jnp.tile(blank, (1, count, 1))))
        theta = jnp.concatenate(thetas, axis=1) if thetas else None
        return Stages(gamma[:, 0] if self.theta is None else None, theta, turns), euler[-1][-1]

    def evolve(self, stages: Stages) -> Shares:
        """The final state, as the blocks of side 1."""
        return self._run(self._call(ProductEvolution.initial_state, stages), stages, False)[0]

    def slopes(self, stages: Stages, state: Shares, cotangent: Shares) -> Stages:
        """Runs the final state and its cotangent through the inverse circuit, whose stages end
        in a diagonal."""
        both = self._call(ProductEvolution.joined, state, cotangent)
        return self._call(ProductEvolution.by_stage, stages, self._run(both, stages, True)[1])

    def initial_state(self, stages: Stages) -> Shares:
        def share(columns: jax.Array) -> jax.Array:
            # Each part is a sum of two outer products.
            rows, parts = self.initial[0][:, None, None], jnp.stack([columns, 1j * columns])
            of_real, of_imaginary = materialize(jnp.stack([parts.real, parts.imag], axis=2))[:, :, None]
            block = materialize(rows.real) * of_real + materialize(rows.imag) * of_imaginary
            return jnp.broadcast_to(block[..., None], (*block.shape, stages.turns.shape[-1]))

        return tuple(map(share, jnp.split(jnp.asarray(self.initial[1]), self.shares)))

    def joined(self, state: Shares, cotangent: Shares) -> Shares:
        return tuple(jnp.concatenate(pair, axis=2) for pair in zip(state, cotangent))

    def spare(self, state: Shares) -> Shares:
        """Room for the blocks of side 0."""
        side, (_, _, parts, _, lanes) = self.sides[0], state[0].shape
        shape = (side.blocks // self.shares, side.rows, parts, side.columns, lanes)
        if self.is_for_gpu or state[0].size < _LEAST_COPIED:
            return tuple(jnp.zeros(shape, state[0].dtype) for _ in state)
        # A CPU makes zeros at the start of the program, and they would take their room all along.
        return tuple(materialize(share).reshape(shape) for share in state)

    def passes(self, stages: Stages, is_inverse: bool = False) -> tuple[Pass, ...]:
        """Those of each side, along a leading axis."""
        count, passes = len(stages.turns), []
        stages = jax.tree.map(lambda x: -x[::-1], stages) if is_inverse else stages
        for side in (0, 1):
            numbers = np.arange(side, 2 * (count // 2 + 1), 2)
            # Padded by one stage at each end, the stages of a side's passes are plain slices.
            padded = jax.tree.map(lambda x: jnp.pad(x, [(1, 2)] + [(0, 0)] * (x.ndim - 1)), stages)
            finished, begun = (entry(padded, slice(side + k, numbers[-1] + k + 1, 2)) for k in (0, 1))
            gates = blocks.gates_of(jnp.stack([finished.turns, begun.turns], axis=1), self.sides[side])
            flags, own = (
                ((numbers > 0) & (numbers <= count), numbers < count),
                (gates, finished if is_inverse else begun),
            )
            passes.append(
                Pass(
                    *flags,
                    *own,
                    self.diagonals[side],
                    self.sides[side],
                    self.qubit_count if self.is_halved else None,
                    self.is_for_gpu,
                    is_inverse,
                )
            )
        return tuple(passes)

    def inverse_passes(self, stages: Stages) -> tuple[Pass, ...]:
        return self.passes(stages, is_inverse=True)

    def by_stage(self, stages: Stages, sums: list[tuple]) -> Stages:
        """The slopes, from the sums of the inverse circuit's passes on each side."""
        count, (even, odd) = len(stages.turns), sums

        def by_pass(of_even: jax.Array, of_odd: jax.Array) -> jax.Array:
            return jnp.stack([of_even, of_odd], axis=1).reshape(2 * len(of_even), *of_even.shape[1:])

        # Side 0 begins the even stages and finishes the odd ones.
        low, high = by_pass(even[1], jnp.roll(even[0], -1, axis=0))[:count], by_pass(odd[0], odd[1])[:count]
        of_phases = jax.tree.map(lambda *x: by_pass(*x)[1 : count + 1], even[2], odd[2])
        of_turns = low + high if stages.turns.shape[1] == 1 else jnp.concatenate([low, high], axis=1)
        return jax.tree.map(lambda x: x[::-1], Stages(of_phases[0], of_phases[1], of_turns))

    def _call(self, method: Callable, *arguments: Any) -> Any:
        return method(self, *arguments) if self.shares == 1 else programs.call(method, self, *arguments)

    def _run(self, state: Shares, stages: Stages, is_inverse: bool) -> tuple[Shares, Any]:
        """Passes go in pairs, from one buffer to another and back.

        Returns the state, and each side's sums.
        """
        passes = self._call(
            ProductEvolution.inverse_passes if is_inverse else ProductEvolution.passes, stages
        )
        buffers, count = (self._call(ProductEvolution.spare, state), state), len(passes[0].begins)

        def pair(buffers: tuple[Shares, Shares], number: Any) -> tuple[tuple, tuple]:
            spare, first_sums = run_pass(passes[0], number, buffers[1], buffers[0])
            state, second_sums = run_pass(passes[1], number, spare, buffers[1])
            return (spare, state), (first_sums, second_sums)

        if self.shares == 1 and count > (_MOST_UNROLLED if self.is_for_gpu else 1):
            buffers, sums = lax.scan(jax.checkpoint(pair, prevent_cse=False), buffers, np.arange(count))
            return buffers[1], sums
        each = []
        for number in range(count):
            buffers, sums = pair(buffers, number)
            each.append(sums)
        return buffers[1], jax.tree.map(lambda *parts: (jnp if self.shares == 1 else np).stack(parts), *each)


def _evolve_and_keep(evolution: ProductEvolution, stages: Stages) -> tuple[Shares, tuple]:
    state = evolution.evolve(stages)
    return state, (evolution, stages, state)


evolve_reversibly = jax.custom_vjp(ProductEvolution.evolve)
evolve_reversibly.defvjp(
    _evolve_and_keep, lambda kept, cotangent: (None, kept[0].slopes(*kept[1:], cotangent))
)
