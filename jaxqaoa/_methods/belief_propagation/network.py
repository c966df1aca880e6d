"""The state at one point: a tensor per qubit, with its spin and a bond for each of its edges.

The qubits are dealt into parts of one shape, which the cores can share. In a part, those of one degree are a
batch, `(qubits, 2, χ, …, χ)`, which is filled up with copies that nothing reads. A leg is one end of an edge;
legs are counted by batch, then by their place in the tensor, then by qubit. A message `[a, a']` stands for
all that lies behind a leg, in the ket and in the bra. Passing messages takes NumPy's arrays or JAX's.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxqaoa._methods.belief_propagation.cuts import SPINS, Cuts
from jaxqaoa._methods.belief_propagation.factorizations import product
from jaxqaoa._numerics.arrays import Table, library_of, pad_to, pytree, static, take


class State(NamedTuple):
    """The first two have an entry for each part: its batches, and the messages that they send."""

    tensors: Sequence[Any]
    outgoing: Sequence[Any]
    # `(edges, χ)`: the singular values of each bond's last cut, which are both of its messages.
    bonds: Any
    # `(edges,)`: the shares that the cuts have dropped, summed over the layers.
    discarded: Any
    # Like `bonds`, where `cuts.py` can use them.
    parities: Any = None


class Update(NamedTuple):
    """What a layer does to some qubits: the cuts by leg, and then the `gates (qubits, new, old)`."""

    projectors: jax.Array
    bonds: jax.Array
    parities: jax.Array | None
    gates: jax.Array


def permuted(table: Any, rows: Table, inverse: Table) -> Any:
    """`table[rows]`. Its reverse pass gathers by `inverse`, which skips copies; a scatter would be slow."""
    if library_of((table, rows)) is np:
        return table[rows]
    size = max(len(rows), len(inverse))

    def by(order: Table) -> Callable:
        return lambda *arguments: take(arguments[-1], pad_to(order, (size,)))

    # A linear solve is JAX's way to give a linear map a transpose of its own, and keep forward mode.
    square = pad_to(table, (size, *table.shape[1:]))
    return lax.custom_linear_solve(by(inverse), square, by(rows), by(inverse))[: len(rows)]


def split(tree: Any, parts: int) -> list[Any]:
    leaves, structure = jax.tree.flatten(tree)
    return [jax.tree.unflatten(structure, x) for x in zip(*(jnp.array_split(x, parts) for x in leaves))]


def joined(parts: Sequence[Any]) -> Any:
    return jax.tree.map(lambda *arrays: jnp.concatenate(arrays), *parts)


def with_legs_last(tensor: Any, *legs: int) -> Any:
    """`(qubits, spins, the other legs, these legs)`."""
    moved = library_of(tensor).moveaxis(tensor, [2 + leg for leg in legs], range(-len(legs), 0))
    return moved.reshape(*tensor.shape[:2], -1, tensor.shape[-1] ** len(legs))


def absorbed(tensor: Any, matrices: Sequence[Any], without: Sequence[int] = ()) -> Any:
    """With a matrix `(qubits, 1 or 2, old, new)` on each leg, or its diagonal `(qubits, χ)`."""
    for leg, matrix in enumerate(matrices):
        if leg in without:
            continue
        if matrix.ndim == 2:
            tensor = tensor * matrix.reshape(
                len(matrix), *(1,) * (1 + leg), -1, *(1,) * (tensor.ndim - 3 - leg)
            )
        else:
            moved = product(with_legs_last(tensor, leg), matrix)
            tensor = library_of(moved).moveaxis(moved.reshape(tensor.shape), -1, 2 + leg)
    return tensor


def trace(matrices: Any) -> Any:
    """The trace over both spins.

    Dividing a message by it also removes a phase, which sweeps would amplify.
    """
    return (matrices * np.eye(matrices.shape[-1])).sum(axis=(1, 2, 3))


@pytree
class Qubits:
    """The operations on a group of qubits that need no other qubits."""

    # The degree of each batch, and its qubits.
    batches: tuple[tuple[int, int], ...] = static()
    is_flip_symmetric: bool = static()

    def by_batch(self, by_leg: Any) -> Iterator[list[Any]]:
        """For each batch, its rows for each place of a leg."""
        first = 0
        for degree, count in self.batches:
            yield [by_leg[first + leg * count :][:count] for leg in range(degree)]
            first += degree * count

    def by_qubit(self, values: Any) -> list[Any]:
        return library_of(values).split(values, np.cumsum([count for _, count in self.batches])[:-1])

    def outgoing(self, tensors: Sequence[Any], incoming: Any) -> Any:
        """`(legs, spins, χ, χ)`: each leg's message by its qubit's spin, from those on the other legs."""
        library, size = library_of(incoming), incoming.shape[-1]
        found = [library.zeros((0, tensors[0].shape[1], size, size), tensors[0].dtype)]
        for tensor, messages in zip(tensors, self.by_batch(incoming)):
            for leg in range(len(messages)):
                ket = with_legs_last(absorbed(tensor, messages, [leg]), leg)
                found.append(product(ket.mT, with_legs_last(tensor.conj(), leg)))
        return library.concatenate(found)

    def _computed_spins(self, tensors: Sequence[jax.Array]) -> list[jax.Array]:
        return [tensor[:, : 1 if self.is_flip_symmetric else 2] for tensor in tensors]

    def send(self, tensors: Sequence[jax.Array], incoming: jax.Array) -> jax.Array:
        """`outgoing` for the spins that are computed."""
        return self.outgoing(self._computed_spins(tensors), incoming)

    def updated(self, tensors: Sequence[jax.Array], update: Update) -> tuple[list[jax.Array], jax.Array]:
        """The new tensors, and their messages."""
        projectors = self.by_batch(update.projectors)
        spins = [[absorbed(x, own)] for x, own in zip(self._computed_spins(tensors), projectors)]
        if self.is_flip_symmetric:
            spins = [[x, absorbed(x, own)] for (x,), own in zip(spins, self.by_batch(update.parities))]
        after = []
        for tensor, parts, gate in zip(tensors, spins, self.by_qubit(update.gates)):
            flat = jnp.concatenate(parts, axis=1).reshape(len(tensor), 2, -1)
            flat = sum(gate[:, :, old, None] * flat[:, None, old] for old in (0, 1))
            # Only ratios matter, and sizes would drift with the depth.
            norm = lax.stop_gradient((flat.real**2 + flat.imag**2).sum(axis=(1, 2), keepdims=True))
            after.append((flat * lax.rsqrt(norm)).reshape(tensor.shape))
        return after, self.send(after, update.bonds)


@pytree
class Network(Qubits):
    # The initial state, by qubit in the order of the batches.
    amplitudes: Table
    # The two legs of each edge, as `(2, edges)`, and each leg's place in that table.
    legs: Table
    places: Table
    # `(χ,)`: 1 for the singular values that a cut keeps, and else 0.
    kept: Table
    parts: int = static()

    @property
    def part(self) -> Qubits:
        return Qubits(self.batches[: len(self.batches) // self.parts], self.is_flip_symmetric)

    def qubit_of_leg(self) -> np.ndarray:
        qubits = self.by_qubit(np.arange(len(self.amplitudes)))
        return np.concatenate([np.tile(own, degree) for (degree, _), own in zip(self.batches, qubits)])

    def from_other_end(self, by_leg: Any) -> Any:
        others = self.legs[::-1].reshape(-1)[self.places]
        return permuted(by_leg, others, others)

    def on_both_legs(self, by_edge: Any) -> Any:
        return permuted(library_of(by_edge).concatenate([by_edge] * 2), self.places, self.legs.reshape(-1))

    def start(self) -> State:
        first, tensors = jnp.zeros(len(self.kept)).at[0].set(1), []
        for part in split(self.amplitudes, self.parts):
            tensors.append(self.part.by_qubit(part))
            for batch, (degree, _) in enumerate(self.part.batches):
                for _ in range(degree):
                    tensors[-1][batch] = tensors[-1][batch][..., None] * first
        spins = take(self.amplitudes, self.qubit_of_leg())[:, : 1 if self.is_flip_symmetric else 2]
        outgoing = (spins * spins.conj())[..., None, None] * jnp.outer(first, first)
        bonds = jnp.tile(first, (self.legs.shape[1], 1))
        parities = jnp.ones_like(bonds) if self.is_flip_symmetric else None
        return State(tensors, split(outgoing, self.parts), bonds, jnp.zeros(len(bonds)), parities)

    def _legs_by_edge(self) -> tuple[Table, Table]:
        """Both legs of each edge in turn, and each leg's place among those."""
        end, edge = jnp.divmod(self.places, max(self.legs.shape[1], 1))
        return self.legs.T.reshape(-1), 2 * edge + end

    def by_edge(self, outgoing: jax.Array) -> jax.Array:
        """`(edges, 2, spins, χ, χ)`: what each end of an edge sends, by its spin."""
        return permuted(outgoing, *self._legs_by_edge()).reshape(-1, 2, *outgoing.shape[1:])

    def update(self, cuts: Cuts, gates: jax.Array) -> Update:
        by_end = cuts.projectors.reshape(-1, *cuts.projectors.shape[2:])
        bonds, parities = jax.tree.map(self.on_both_legs, (cuts.bonds, cuts.parities))
        return Update(permuted(by_end, *self._legs_by_edge()[::-1]), bonds, parities, gates)

    def normalized(self, outgoing: jax.Array, parities: jax.Array | None) -> jax.Array:
        """The messages of both spins, with a trace of 1."""
        if parities is not None:
            signs = self.on_both_legs(parities)[:, None, None]
            outgoing = jnp.concatenate([outgoing, outgoing * signs * signs.mT], axis=1)
        return outgoing / lax.stop_gradient(trace(outgoing))[:, None, None, None]

    def moments_of(self, tensors: Sequence[Any], outgoing: Any) -> Any:
        """`<Z_u Z_v>` of each edge, and then `<Z_u>` in the order of the batches.

        Only the tensors of qubits without edges are read.
        """
        library = library_of(outgoing)
        joint = (outgoing[:, :, None] * self.from_other_end(outgoing)[:, None]).real.sum(axis=(3, 4))
        joint = joint / joint.sum(axis=(1, 2), keepdims=True)
        by_leg = (joint * np.outer(SPINS, SPINS)).sum(axis=(1, 2))
        moments = [permuted(by_leg, self.legs.reshape(-1), self.places)[: self.legs.shape[1]]]
        for tensor, own in zip(tensors, self.by_batch(joint.sum(axis=2))):
            shares = own[0] if own else tensor.real**2 + tensor.imag**2
            moments.append((shares[:, 0] - shares[:, 1]) / shares.sum(axis=1))
        return library.concatenate(moments)
