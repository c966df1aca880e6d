"""The passes of `ProductEvolution` in place, with one exchange among the devices per pass.

Device `d` owns the `d`-th part of the blocks on both sides. A block's rows are cut into tiles, one for each
block of the other side. A new block is made of one tile from every old block, which an all-to-all brings.
Its own tiles then take the places of those that its device has just sent. So the blocks of side 1 lie in
memory in their order, and those of side 0 lie across them.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.protocol.kernel import Angles
from jaxqaoa._methods.statevector import blocks
from jaxqaoa._methods.statevector.kernel import Depth, repeat
from jaxqaoa._methods.statevector.passes import Pass, Stages
from jaxqaoa._methods.statevector.product import ProductEvolution
from jaxqaoa._numerics.arrays import materialize, materialize_on_cpu, pytree, static, take
from jaxqaoa._runtime.group import Group


@pytree
class SplitEvolution:
    """Its methods run on each device. A state is that device's `(tiles, rows, parts, columns, 1)`.

    It keeps that shape throughout, because XLA would copy it at any reshape between two loops.
    """

    circuit: ProductEvolution
    group: Group = static()

    @property
    def own_blocks(self) -> int:
        return self.circuit.matrix.blocks // self.group.size

    def block_index(self, place: Any) -> jax.Array:
        """The index of this device's block at `place`, among the blocks of all devices."""
        return jnp.asarray(self.group.position() * self.own_blocks + place, np.int32)

    @property
    def _tiles_of_a_block(self) -> tuple[int, int, int]:
        """Whether they are in the mirrored half, the device that needs them next, and its block."""
        return 1 + self.circuit.matrix.is_halved, self.group.size, self.own_blocks

    @property
    def tiles_per_block(self) -> int:
        return math.prod(self._tiles_of_a_block)

    def _address(self, side: Any, place: Any, half: Any, device: Any, other: Any) -> jax.Array:
        """Where a device keeps one tile of the block at `place`."""
        halves, devices, count = self._tiles_of_a_block
        across = [jnp.where(half, count - 1 - x, x) for x in (other, place)]
        first, last = jnp.where(side, place, across[0]), jnp.where(side, other, across[1])
        return ((first * halves + half) * devices + device) * count + last

    def _written(self, side: Any, place: Any) -> jax.Array:
        """The addresses of a block's tiles, in the order of its rows."""
        return self._address(side, place, *np.indices(self._tiles_of_a_block, np.int32)).ravel()

    def _sent(self, side: Any, place: Any) -> jax.Array:
        """The same addresses, in the order of the devices that make a block of `side` from them."""
        _, devices, count = self._tiles_of_a_block
        half, device, source = np.indices(self._tiles_of_a_block, np.int32).swapaxes(1, 2)
        wanted = np.where(half, devices - 1 - device, device), jnp.where(half, count - 1 - place, place)
        return self._address(1 - side, source, half, *wanted).ravel()

    def _exchanged(self, index: Any, tiles: jax.Array) -> jax.Array:
        matrix, (halves, devices, _) = self.circuit.matrix, self._tiles_of_a_block
        received = self.group.exchange(tiles.reshape(devices, -1)).reshape(devices, halves, -1)
        shape = matrix.blocks, -1, *tiles.shape[2:]
        strips = [[materialize_on_cpu(received[:, half].reshape(shape))] for half in range(halves)]
        return blocks.transposed(strips, index, matrix)

    def _passes(
        self, depth: Depth, stages: Stages, states: tuple[jax.Array, ...], slopes: Stages | None
    ) -> tuple[tuple[jax.Array, ...], Any]:
        """With `slopes` to add to, they are those of the inverse circuit, on a state and its cotangent."""
        circuit, matrix, is_inverse = self.circuit, self.circuit.matrix, slopes is not None
        count = depth * circuit.stages_a_layer

        def on_block(one: Pass, place: Any, carry: tuple) -> tuple:
            index, written, is_first = (
                self.block_index(place),
                self._written(one.side, place),
                one.number == 0,
            )
            read = materialize(jnp.where(is_first, written, self._sent(one.side, place)))
            tiles = jnp.concatenate([materialize_on_cpu(take(x, read)) for x in carry[0]], axis=2)

            def first(tiles: jax.Array) -> jax.Array:
                return tiles if is_inverse else circuit.initial_block(one.side, index)

            def flattened(function: Callable) -> Callable:
                # Axes of length one would make XLA copy the block from one layout to another.
                return lambda flat: function(flat.reshape(tiles.shape)).ravel()

            exchanged = functools.partial(self._exchanged, index)
            block = lax.cond(is_first, flattened(first), flattened(exchanged), tiles.ravel())
            block, sums = one.on_block(index, block.reshape(matrix.rows, *tiles.shape[2:]), carry[1])
            parts = jnp.split(block.reshape(tiles.shape), len(states), axis=2)
            put = {"unique_indices": True, "mode": "promise_in_bounds", "wrap_negative_indices": False}
            return tuple(
                x.at[materialize(written)].set(part, **put) for x, part in zip(carry[0], parts)
            ), sums

        def step(number: Any, carry: tuple) -> tuple:
            one = Pass(matrix, circuit.diagonal, stages, count, number, is_inverse, undoes_from=1)
            start = carry[0], one.no_sums(states[0])
            tiles, sums = lax.fori_loop(
                np.int32(0), np.int32(self.own_blocks), functools.partial(on_block, one), start
            )
            return tiles, sums and one.added(carry[1], sums)

        return repeat(count + 1, step, (states, slopes))

    def evolve(self, depth: Depth, angles: Angles) -> jax.Array:
        matrix, tiles = self.circuit.matrix, self.tiles_per_block
        shape = self.own_blocks * tiles, matrix.rows // tiles, 2, matrix.columns, 1
        blank = jnp.zeros(shape, angles["gamma"].dtype)
        return self._passes(depth, self.circuit.stages(angles), (blank,), None)[0][0]

    def slopes(self, depth: Depth, angles: Angles, state: jax.Array, cotangent: jax.Array) -> Angles:
        """This device's part of the gradient."""
        stages, pull_back = jax.vjp(self.circuit.stages, angles)
        return pull_back(
            self._passes(depth, stages, (state, cotangent), jax.tree.map(jnp.zeros_like, stages))[1]
        )[0]

    def block(self, state: jax.Array, place: Any) -> jax.Array:
        """One block of a final state, as `(rows, parts, columns, 1)`."""
        count = self.tiles_per_block
        tiles = lax.dynamic_slice_in_dim(state, place * count, count, allow_negative_indices=False)
        return tiles.reshape(-1, *state.shape[2:])

    def with_block(self, state: jax.Array, place: Any, block: jax.Array) -> jax.Array:
        tiles = block.reshape(-1, *state.shape[1:])
        return lax.dynamic_update_slice_in_dim(
            state, tiles, place * len(tiles), 0, allow_negative_indices=False
        )

    def _reduce(self, function: Callable, state: jax.Array | None, combine: Callable, start: Any) -> Any:
        def step(place: Any, found: Any) -> Any:
            odds = None if state is None else probabilities(self.block(state, place))
            return combine(found, function(self.block_index(place), odds))

        return repeat(self.own_blocks, step, start)

    def sum(self, function: Callable, state: jax.Array | None) -> jax.Array:
        """The sum of `function(index, probabilities)` over all devices' blocks. The state may be None."""
        odds = None if state is None else probabilities(self.block(state, 0))
        like = jax.eval_shape(function, np.int32(0), odds)
        return self.group.sum(self._reduce(function, state, jnp.add, jnp.zeros(like.shape, like.dtype)))

    def max(self, function: Callable, state: jax.Array | None) -> jax.Array:
        """The largest entry of any block's `function(index, probabilities)`. It has no derivative."""

        def largest(index: Any, odds: Any) -> jax.Array:
            return lax.stop_gradient(function(index, odds)).max()

        lowest = np.array(-np.inf, self.circuit.initial[1].dtype)
        return self.group.max(self._reduce(largest, state, jnp.maximum, lowest))


def probabilities(block: jax.Array) -> jax.Array:
    """`(rows, columns, 1)`."""
    return block[:, 0] ** 2 + block[:, 1] ** 2
