"""Messages over spin histories, which stand for the tree-like branches of all cones at once.

A history of radius `r` is a qubit's spin in the first `r` layers of the ket and of the bra, and then one last
spin that both share, because the remaining gates cancel. Its bits are those in this order, the first highest.

A round gives the messages of one radius: each is a sum over the histories of a factor's other qubits, at one
radius less. Those qubits' tensors are their own gates times the messages from their other factors.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._numerics.arrays import Table, entry, materialize, pytree, take_each
from jaxqaoa._numerics.indexing import equal_blocks
from jaxqaoa._numerics.products import ProductTree, multiply_rows, product
from jaxqaoa._numerics.split import Split
from jaxqaoa._numerics.transforms import walsh_hadamard

# Entries of the messages that are computed at once.
_ENTRIES_A_CHUNK, _LEAST_ROWS_A_CHUNK = {False: 2**15, True: 2**24}, 16


def reshaped(values: Split, *shape: int) -> Split:
    return jax.tree.map(lambda x: x.reshape(shape), values)


def joined(parts: list[Split], axis: int = 0) -> Split:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays, axis), *parts)


def _sum_highest(values: Split, matrix: Split) -> Split:
    """Sums the highest digit of `(entries, columns)` against `(new, old, columns)`.

    The new digit is lowest.
    """
    _, size, columns = matrix.real.shape
    digits = reshaped(values, size, -1, 1, columns)
    terms = [entry(digits, old) * entry(matrix, (slice(None), old)) for old in range(size)]
    return reshaped(materialize(sum(terms[1:], terms[0])), -1, columns)


def _spectrum(kets: Split) -> Split:
    """Layers of parity phases `(layers, 2, 2, columns)` are diagonal between Walsh-Hadamard transforms."""
    same, other = entry(kets, np.s_[:, 0, :1]), entry(kets, np.s_[:, 0, 1:])
    halves = materialize(jax.tree.map(lambda a, b: jnp.concatenate([a + b, a - b], 1) / 2, same, other))
    layers, _, columns = halves.real.shape
    both = materialize(
        reshaped(entry(halves, np.s_[:, :, None]) * entry(halves, np.s_[:, None]).conj(), layers, 4, columns)
    )
    spectrum = entry(both, 0)
    for layer in range(1, layers):
        spectrum = materialize(reshaped(entry(spectrum, np.s_[:, None]) * entry(both, layer), -1, columns))
    return spectrum


def _in_chunks(count: int, size: int, points: int, is_for_gpu: bool) -> np.ndarray:
    """`(chunks, rows a chunk)`; the last row repeats to fill them."""
    most = max(_ENTRIES_A_CHUNK[is_for_gpu] // (size * points), _LEAST_ROWS_A_CHUNK // points, 1)
    return equal_blocks(count, most)


def _joint(senders: list[Split]) -> Split:
    """The outer product, with the senders' bits for each spin side by side, the first sender's lowest."""
    entries = len(senders[0].real)
    bits, count = entries.bit_length() - 1, len(senders)
    places = np.arange(entries**count)
    own = [sum((places >> (bit * count + k) & 1) << bit for bit in range(bits)) for k in range(count)]
    return product(take_each(sender, np.asarray(rows, np.int32)) for sender, rows in zip(senders, own))


@pytree
class Messages:
    """Those of one radius from factors of one kind."""

    # `(messages, senders)`: rows of the tensors of one radius less.
    senders: Table
    # `(messages, 2, settings)`: the factor's phase by the receiver's spin, and by the senders' or their
    # parity.
    phases: Table

    def __call__(self, tensors: Split, phases: Split, radius: int, is_for_gpu: bool) -> Split:
        """`(messages, 4^radius, points)`, from tensors `(rows, histories, points)` and phases
        `(depth, entries, points)`."""
        count, points = len(self.senders), tensors.real.shape[-1]
        size = max(4**radius, self.phases.shape[2] ** (2 * radius - 1))
        rows = _in_chunks(count, size, points, is_for_gpu)
        senders, places = take_each((self.senders, self.phases), rows)
        # Gathering inside the loop would give every chunk a cotangent of the size of the whole table.
        inputs = (
            take_each(tensors, senders),
            jax.vmap(take_each, (0, None), 1)(entry(phases, slice(radius)), places),
        )
        on_chunk = jax.checkpoint(functools.partial(_on_chunk, radius), prevent_cse=False)
        found = on_chunk(entry(inputs, 0)) if len(rows) == 1 else lax.map(on_chunk, inputs)
        return entry(reshaped(found, rows.size, 4**radius, points), slice(count))


def _on_chunk(radius: int, inputs: tuple[Split, Split]) -> Split:
    rows, count, histories, points = inputs[0].real.shape
    tensors = materialize(
        jax.tree.map(lambda x: x.transpose(1, 2, 0, 3).reshape(count, histories, -1), inputs[0])
    )
    phases = materialize(
        jax.tree.map(lambda x: x.transpose(0, 2, 3, 1, 4).reshape(radius, 2, -1, rows * points), inputs[1])
    )
    senders, settings = [entry(tensors, k) for k in range(count)], phases.real.shape[2]
    if count == 1 or settings > 2:
        values = senders[0] if count == 1 else materialize(_joint(senders))
    else:
        # One term sees only the product of its senders' histories.
        values = jax.tree.map(lambda x: x / histories, walsh_hadamard(product(map(walsh_hadamard, senders))))

    if settings == 2 and radius > 2:
        spectrum = entry(_spectrum(entry(phases, slice(radius - 1))), np.s_[:, None])
        values = walsh_hadamard(spectrum * walsh_hadamard(reshaped(values, histories // 2, 2, -1)))
        values = jax.tree.map(lambda x: x.swapaxes(0, 1).reshape(histories, -1), values)
    else:
        for layer in range(radius - 1):
            ket = entry(phases, layer)
            values = _sum_highest(_sum_highest(values, ket), ket.conj())
    ket = entry(phases, radius - 1)
    both = materialize(reshaped(entry(ket, np.s_[:, None]) * ket.conj(), 4, settings, -1))
    return jax.tree.map(lambda x: x.reshape(-1, rows, points).swapaxes(0, 1), _sum_highest(values, both))


@pytree
class Edges:
    """Cores that are one edge. Like a message, they are summed by transforms, with no table of addresses."""

    # `(edges, 2)`: rows of the tensors of full radius.
    ends: Table
    # `(edges, 2, 2)`, by the spins of the ends: the place of the phase, and the observable.
    phases: Table
    observables: Table

    def total(self, tensors: Split, phases: Split, is_for_gpu: bool) -> jax.Array:
        count, (_, histories, points) = len(self.ends), tensors.real.shape
        rows = _in_chunks(count, histories, points, is_for_gpu)
        is_new = (np.arange(rows.size) < count).reshape(rows.shape)
        ends, places, observables = take_each((self.ends, self.phases, self.observables), rows)
        observables = jnp.broadcast_to(
            (is_new[..., None, None] * observables)[..., None], (*places.shape, points)
        )

        def on_chunk(inputs: tuple) -> jax.Array:
            # The edges join the points.
            both, kets, observable = materialize(
                jax.tree.map(lambda x: jnp.moveaxis(x, 0, -2).reshape(*x.shape[1:-1], -1), inputs)
            )
            u, v = (walsh_hadamard(reshaped(entry(both, end), histories // 2, 2, -1)) for end in (0, 1))
            observed = jax.tree.map(lambda x: x[:, :1] * observable[:, 0] + x[:, 1:] * observable[:, 1], v)
            terms = u * observed * entry(_spectrum(kets), np.s_[:, None])
            return terms.real.reshape(-1, points).sum(axis=0)

        inputs = take_each(tensors, ends), jax.vmap(take_each, (0, None), 2)(phases, places), observables
        return lax.map(jax.checkpoint(on_chunk, prevent_cse=False), inputs).sum(axis=0)


@pytree
class Round:
    """The messages of one radius, and the distinct tensors that are made of them."""

    messages: tuple[Messages, ...]
    tree: ProductTree
    # For each tensor, its messages in the tree's table, and its qubit class.
    lookups: Table
    qubits: Table

    def __call__(self, earlier: Any, gates: Split, phases: Split, radius: int, is_for_gpu: bool) -> Split:
        """`(tensors, histories, points)`. `gates` holds each qubit class's own, in the same shape."""
        own, points = take_each(gates, self.qubits), gates.real.shape[-1]
        if not self.messages:
            return materialize(own)
        ones = jnp.ones((1, 4**radius, points), gates.real.dtype)
        found = [each(earlier, phases, radius, is_for_gpu) for each in self.messages]
        table = self.tree.tabulate(
            materialize(reshaped(joined([Split(ones, 0 * ones), *found]), -1, ones.size))
        )
        incoming = reshaped(materialize(multiply_rows(table, self.lookups)), -1, 4**radius, 1, points)
        return reshaped(
            materialize(reshaped(own, -1, 4**radius, 2, points) * incoming), -1, 2 * 4**radius, points
        )


def own_gates(amplitudes: Split, layers: Split) -> list[Split]:
    """For each radius, `(classes, histories, points)`: a qubit's own gates along the ket, times the bra's.

    `amplitudes` is `(classes, 2, points)`, and `layers` is `(depth, classes, old spin, new spin, points)`.
    """
    count, _, points = amplitudes.real.shape
    # Over the history so far, and the present spins of the ket and of the bra.
    weights = entry(amplitudes, np.s_[:, None, :, None]) * entry(amplitudes, np.s_[:, None, None]).conj()
    found = [reshaped(entry(weights, np.s_[:, :, [0, 1], [0, 1]]), count, 2, points)]
    for layer in range(len(layers.real)):
        ket, bra = (
            entry(layers, np.s_[layer, :, None, :, None]),
            entry(layers, np.s_[layer, :, None, None]).conj(),
        )
        weights = entry(materialize(weights), np.s_[:, :, :, :, None])
        found.append(reshaped(materialize(weights * materialize(ket * bra)), count, -1, points))
        step = entry(ket, np.s_[..., None, :]) * entry(bra, np.s_[..., None, :, :])
        weights = reshaped(entry(weights, np.s_[..., None, :]) * materialize(step), count, -1, 2, 2, points)
    return found
