"""What the graph's cycles add to `<C>`, which is the derivative of `ln <exp(λC)>` at `λ = 0`.

With `exp(λ w s t)` on each edge, messages are kept apart by the sender's spin and settled again. A cycle,
with messages on its other bonds, is a product `M` of transfer matrices. It adds `ln(Tr M / μ)`, where `μ` is
the eigenvalue that belongs to the messages. All of this runs once, for one point, in NumPy.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.belief_propagation.cuts import SPINS
from jaxqaoa._methods.belief_propagation.network import Network, State, absorbed, trace, with_legs_last
from jaxqaoa._numerics.indexing import offsets, ranks_in_runs

_MOST_SWEEPS, _SETTLED = 60, 1e-10
# The step in λ, times the largest weight.
_STEP = 1e-3
# The cycles of one length are taken either all or not at all. These limit their qubits, and the paths in the
# search.
_MOST_VISITS, _VISITS_A_QUBIT, _MOST_PATHS = 2500, 12, 10**6


class Settled(NamedTuple):
    """Outgoing messages of trace 1, the traces that they had, and how far the last sweep moved them."""

    outgoing: np.ndarray
    traces: np.ndarray
    change: float


class Tilted:
    """The network of `<exp(λC)>`."""

    def __init__(self, network: Network, state: State, weights: np.ndarray) -> None:
        """`weights` are those of the moments, times λ."""
        self.network, edges = network, network.legs.shape[1]
        self.couplings = np.exp(weights[network.places % max(edges, 1), None, None] * np.outer(SPINS, SPINS))
        halves = network.by_qubit(np.exp(weights[edges:, None] * SPINS / 2))
        self.tensors = [
            x * half.reshape(-1, 2, *(1,) * (x.ndim - 2)) for x, half in zip(state.tensors, halves)
        ]

    def incoming(self, outgoing: np.ndarray) -> np.ndarray:
        others = self.network.from_other_end(outgoing)
        return sum(self.couplings[:, :, spin, None, None] * others[:, None, spin] for spin in (0, 1))

    def settle(self, outgoing: np.ndarray, sweeps: int = _MOST_SWEEPS) -> Settled:
        for _ in range(sweeps):
            before, outgoing = outgoing, self.network.outgoing(self.tensors, self.incoming(outgoing))
            traces = trace(outgoing)
            outgoing /= traces[:, None, None, None]
            if (change := float(np.abs(outgoing - before).max(initial=0))) < _SETTLED:
                break
        return Settled(outgoing, traces, change)


def settled(network: Network, state: State) -> Settled:
    plain = Tilted(network, state, np.zeros(network.legs.shape[1] + len(network.amplitudes)))
    return plain.settle(network.outgoing(state.tensors, network.on_both_legs(state.bonds)))


class Cycles:
    """A cycle is the legs by which it leaves each of its qubits in turn."""

    def __init__(self, network: Network) -> None:
        self.network = network
        rows = [
            (batch, leg, row)
            for batch, (degree, count) in enumerate(network.batches)
            for leg in range(degree)
            for row in range(count)
        ]
        self.batch, self.place, self.row = np.array(rows, int).reshape(-1, 3).T
        self.qubit = network.qubit_of_leg()
        self.opposite = network.from_other_end(np.arange(len(rows)))
        # Whether the last search left none out.
        self.is_complete = True

    def by_length(self, longest: int) -> Iterator[np.ndarray]:
        """`(cycles, length)` for each length that has any. Each begins at its lowest qubit."""
        by_qubit, degrees = np.argsort(self.qubit, kind="stable"), np.bincount(self.qubit)
        firsts, beyond = offsets(degrees), self.qubit[self.opposite]
        paths = np.flatnonzero(beyond > self.qubit)[:, None]
        room = _MOST_VISITS + _VISITS_A_QUBIT * len(degrees)
        while len(paths) and paths.shape[1] < longest:
            last = beyond[paths[:, -1]]
            legs = by_qubit[np.repeat(firsts[last], degrees[last]) + ranks_in_runs(degrees[last])]
            paths = np.column_stack([np.repeat(paths, degrees[last], axis=0), legs])
            visited, reached = self.qubit[paths], beyond[legs]
            # Each cycle is found in both directions. The one whose second qubit is the lower is kept.
            cycles = paths[(reached == visited[:, 0]) & (visited[:, 1] < visited[:, -1])]
            paths = paths[(reached > visited[:, 0]) & (visited != reached[:, None]).all(axis=1)]
            if (room := room - cycles.size) >= 0 and len(cycles):
                yield cycles
            if room < 0 or len(paths) > _MOST_PATHS:
                self.is_complete = False
                return

    def _ratio(self, cycle: np.ndarray, tilted: Tilted, found: Settled, incoming: list) -> float:
        """`Tr M / μ`."""
        size, product = len(self.network.kept), None
        for entry, leg in zip(np.roll(self.opposite[cycle], 1), cycle):
            batch, row, legs = (
                self.batch[leg],
                np.s_[self.row[leg], None],
                (self.place[entry], self.place[leg]),
            )
            tensor = tilted.tensors[batch][row]
            ket = absorbed(tensor, [x[row] for x in incoming[batch]], legs)
            transfer = with_legs_last(ket, *legs)[0].mT @ with_legs_last(tensor.conj(), *legs)[0]
            transfer = (
                transfer.reshape(2, *(size,) * 4).swapaxes(2, 3).reshape(2, size**2, -1) / found.traces[leg]
            )
            if product is None:
                # By the present spin; its rows begin with the first qubit's.
                product = (np.eye(2)[:, :, None, None] * transfer[:, None]).reshape(2, 2 * size**2, -1)
            else:
                product = np.tensordot(tilted.couplings[entry], product, 1) @ transfer
        assert product is not None
        closed = np.trace(product.reshape(2, 2, size**2, -1), axis1=2, axis2=3)
        return float((closed * tilted.couplings[cycle[-1]]).sum().real)

    def corrections(
        self, state: State, weights: np.ndarray, start: Settled, longest: int
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each length: what each cycle adds to `<C>`, and its `Tr M / μ`."""
        step = _STEP / (np.abs(weights).max() or 1)
        sides: list[tuple] = []
        for cycles in self.by_length(longest):
            for sign in (1, -1)[len(sides) :]:
                tilted = Tilted(self.network, state, sign * step * weights)
                found = tilted.settle(start.outgoing)
                sides.append((tilted, found, list(self.network.by_batch(tilted.incoming(found.outgoing)))))
            above, below = np.array([[self._ratio(cycle, *side) for cycle in cycles] for side in sides])
            yield (above - below) / (above + below) / step, (above + below) / 2
