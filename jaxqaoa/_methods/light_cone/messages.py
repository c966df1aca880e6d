"""Plans the messages over spin histories, which stand for the tree-like branches of all cones at once.

A history of radius `r` is a qubit's spin in the first `r` layers of the ket and of the bra, and then one last
spin that both share, because the remaining gates cancel. Layer `l` has the variables `2l` and `2l + 1`.

A message is a sum over the histories of a factor's other qubits, at one radius less. Those qubits' tensors
are their own gates times the messages from their other factors. Equal tensors are computed once.

Where flipping all spins changes nothing, as in MaxCut, only the half with variable 0 at 0 is computed.
"""

import functools
from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.light_cone.factors import Factors
from jaxqaoa._methods.light_cone.table import ONE, TablePlanner, Tensors
from jaxqaoa._methods.products import plan_products
from jaxqaoa._methods.protocol.proposal import OutOfReach
from jaxqaoa._numerics.indexing import classify

_LAST = -1
# This marks a message, or a product of messages, that does not exist.
_NO_MESSAGE = -1


def qubit_entries(depth: int, is_noisy: bool) -> int:
    """Its amplitudes, and for each layer a gate, or under noise a superoperator."""
    return 2 + (16 if is_noisy else 4) * depth


class Queries:
    """The tensors of one radius that are needed. Each is that of a qubit, without some factors' messages."""

    def __init__(self) -> None:
        self.numbers: dict[tuple[int, tuple[int, ...]], int] = {}

    def add(self, qubit: int, without: tuple[int, ...]) -> int:
        return self.numbers.setdefault((qubit, without), len(self.numbers))


class _Needed(NamedTuple):
    """The messages of one radius: factor and receiver, table of phases, and the senders' queries."""

    links: list[tuple[int, int]]
    tables: list[int]
    senders: list[list[int]]


def _needed(factors: Factors, radius: int, queries: Queries, earlier: Queries) -> _Needed:
    asked: dict[int, int] = defaultdict(int)
    left_out: dict[tuple[int, int], int] = defaultdict(int)
    for qubit, without in queries.numbers:
        asked[qubit] += 1
        for factor in without:
            left_out[factor, qubit] += 1
    needed = _Needed([], [], [])
    for qubit, count in asked.items():
        for factor in factors.at[qubit]:
            if left_out.get((factor, qubit), 0) == count:
                continue
            others = [other for other in factors.scopes[factor] if other != qubit]
            if not factors.has_message(factor, radius):
                raise OutOfReach(f"nested terms on {len(others) + 1} variables are too wide for a message")
            needed.links.append((factor, qubit))
            needed.tables.append(factors.table(factor, (qubit, *others)))
            needed.senders.append([earlier.add(other, (factor,) if radius > 1 else ()) for other in others])
    return needed


def _layers(radius: int) -> tuple[int, ...]:
    """The variables of a message, the last layer's changing fastest."""
    return tuple(reversed(range(2 * radius)))


def _ket_and_bra(starts: np.ndarray, radius: int) -> tuple[Tensors, Tensors]:
    ket, bra = (Tensors.over(starts[side::2], [*range(side, 2 * radius, 2), _LAST]) for side in (0, 1))
    return ket, bra


class Messages:
    """Plans the tensors that the queries ask for. `starts[radius][query]` is where each begins."""

    def __init__(
        self,
        factors: Factors,
        queries: list[Queries],
        qubit_class: np.ndarray,
        fields: np.ndarray,
        is_symmetric: bool,
        is_noisy: bool,
    ) -> None:
        """`fields` is each qubit class's table of phases. Only terms of two qubits may be symmetric."""
        self._factors, self._qubit_class, self._depth = factors, qubit_class, len(queries) - 1
        needs = [_Needed([], [], [])] * len(queries)
        for radius in range(self._depth, 0, -1):
            needs[radius] = _needed(factors, radius, queries[radius], queries[radius - 1])
        self.count, self._is_symmetric = 0, is_symmetric
        self.phase_starts = factors.table_starts(self._depth)
        # As `LightCone` lays them out, for the ket and then the bra of each class.
        width = qubit_entries(self._depth, is_noisy)
        qubits = self.phase_starts[-1] + width * np.arange(2 * len(fields))
        self.table = TablePlanner(int(qubits[-1] + width))
        self._halves = (self._plan_noisy_chains if is_noisy else self._plan_chains)(qubits, fields)
        self._spectra = self._plan_spectra(needs)
        self.starts: list[np.ndarray] = []
        for radius, (asked, needed) in enumerate(zip(queries, needs)):
            self.starts.append(self._plan_tensors(radius, asked, needed))

    def _stored(self, scope: tuple[int, ...]) -> tuple[int, ...]:
        return tuple(x for x in scope if x or not self._is_symmetric)

    def _phases(self, tables: np.ndarray, order: int, variable: int) -> np.ndarray:
        """Where their phases start, for one layer of the ket or of the bra."""
        return self.phase_starts[tables] + 2**order * (variable % 2 * self._depth + variable // 2)

    def _plan_chains(self, qubits: np.ndarray, fields: np.ndarray) -> list[tuple[Tensors, Tensors]]:
        """For each radius, the product of each class's own gates along the ket, and along the bra."""
        layers = np.arange(self._depth)
        gates = Tensors.over((qubits[:, None] + 2 + 4 * layers).ravel(), ("new", "old"))
        if fields.any():
            phases = self.phase_starts[fields, None] + 2 * np.arange(2 * self._depth)
            gates = self.table.product(gates, Tensors.over(phases.ravel(), ["old"]), ("new", "old"))
        chains = [Tensors.over(qubits, [0])]
        for layer in range(self._depth):
            gate = Tensors.over(gates.starts[layer :: self._depth], (layer + 1, layer))
            chains.append(self.table.product(chains[-1], gate, range(layer + 2)))
        return [_ket_and_bra(chain.starts, radius) for radius, chain in enumerate(chains)]

    def _plan_noisy_chains(self, qubits: np.ndarray, fields: np.ndarray) -> list[tuple[Tensors, Tensors]]:
        """Noise ties ket and bra together, so the two factors are the last layer and all before it."""
        layers, scope = np.arange(self._depth), ("new bra", "new ket", "old bra", "old ket")
        gates = Tensors.over((qubits[::2, None] + 2 + 16 * layers).ravel(), scope)
        for side, spin in enumerate(("old ket", "old bra") if fields.any() else ()):
            phases = self.phase_starts[fields, None] + 2 * (side * self._depth + layers)
            gates = self.table.product(gates, Tensors.over(phases.ravel(), [spin]), scope)
        halves = [_ket_and_bra(qubits, 0)]
        factors = Tensors.over(qubits[::2], [0]), Tensors.over(qubits[1::2], [1])
        for layer in range(self._depth):
            state = self.table.product(*factors, self._stored(_layers(layer + 1)))
            starts = gates.starts[layer :: self._depth]
            old: dict[Hashable, int] = {2 * layer + 1: 4, 2 * layer: 8}
            halves.append((state, Tensors(starts, old | {_LAST: 3})))
            factors = state, Tensors(starts, old | {2 * layer + 3: 1, 2 * layer + 2: 2})
        return halves

    def _plan_spectra(self, needs: list[_Needed]) -> list[Tensors]:
        """For each radius from 1 and each angle class, the transform of a term's phases over those layers."""
        count = len(self._factors.theta.weights)
        used = np.unique([table for needed in needs for table in needed.tables if table < count]).astype(int)
        spectra: list[Tensors] = []
        for layer in range(self._depth):
            own = 2 * layer + 1, 2 * layer
            bra, ket = (Tensors.over(self._phases(used, 1, x), [x]) for x in own)
            spectrum = self.table.product(ket, bra, own, bits=2)
            spectra.append(
                self.table.product(spectrum, spectra[-1], _layers(layer + 1)) if layer else spectrum
            )
        rows = np.searchsorted(used, np.arange(count)).clip(max=len(used) - 1)
        return [spectrum.at(rows) for spectrum in spectra] if len(used) else []

    def _of_terms(self, radius: int, tables: np.ndarray, senders: np.ndarray) -> Tensors:
        """The messages of single terms.

        A term sees only the parity of the spins, so these are convolutions.
        """
        scope, result = self._stored((_LAST, *_layers(radius - 1))), self._stored(_layers(radius))
        if self._is_symmetric and radius == 1:
            # Variable 0 is then the sender's last spin.
            scope = ()
        distinct, rows = np.unique(senders, return_inverse=True)
        spectra = self.table.product(Tensors.over(distinct, scope), ONE, scope, bits=len(scope))
        each = map(spectra.at, rows.reshape(senders.shape).T)
        joint = functools.reduce(lambda a, b: self.table.product(a, b, scope), each)
        # The last spin occurs in both the ket and the bra.
        strides = dict(joint.strides) | {x: joint.strides.get(_LAST, 0) for x in _layers(radius)[:2]}
        phases = self._spectra[radius - 1].at(tables)
        if self._is_symmetric:
            # Only even sets of variables count, so variable 0 is the parity of the others.
            phases = Tensors(phases.starts, {x: phases.strides[x] ^ phases.strides[0] for x in result})
        return self.table.product(Tensors(joint.starts, strides), phases, result, len(result), inverse=True)

    def _of_nested(self, radius: int, tables: np.ndarray, senders: np.ndarray) -> Tensors:
        count, scope = senders.shape[1], (_LAST, *_layers(radius - 1))
        tensors = [Tensors.over(own, [(k, x) for x in scope]) for k, own in enumerate(senders.T)]
        phases = [
            Tensors.over(
                self._phases(tables, count + 1, x),
                [x, *((k, x if x in scope else _LAST) for k in range(count))],
            )
            for x in range(2 * radius)
        ]
        # With half of the phases taken in first, only one product has the size of the joint history.
        half = min(radius, 2 * radius - 2)
        return self.table.contract(
            [tensors[0], *phases[:half], *tensors[1:], *phases[half:]], _layers(radius)
        )

    def _plan_messages(self, radius: int, needed: _Needed) -> np.ndarray:
        """Plans the messages, and returns where each of them starts."""
        kinds = defaultdict(list)
        for index, (factor, _) in enumerate(needed.links):
            kinds[len(self._factors.scopes[factor]), self._factors.is_nested[factor]].append(index)
        starts = np.zeros(len(needed.links), np.int64)
        for (_, is_nested), members in sorted(kinds.items()):
            senders = self.starts[-1][np.array([needed.senders[index] for index in members])]
            senders, tables = senders if is_nested else np.sort(senders), np.array(needed.tables)[members]
            labels, first = classify(tables, *senders.T)
            plan = self._of_nested if is_nested else self._of_terms
            starts[members] = plan(radius, tables[first], senders[first]).starts[labels]
            self.count += len(first)
        return starts

    def _multiply(self, radius: int, starts: np.ndarray) -> np.ndarray:
        """The product of each column of messages."""
        if len(starts) == 1:
            return starts[0]
        left, right = (self._multiply(radius, half) for half in np.array_split(starts, 2))
        results, has_both = np.maximum(left, right), np.minimum(left, right) != _NO_MESSAGE
        labels, first = classify(left[has_both], right[has_both])
        scope = self._stored(_layers(radius))
        pair = [Tensors.over(x[has_both][first], scope) for x in (left, right)]
        results[has_both] = self.table.product(pair[0], pair[1], scope).starts[labels]
        return results

    def _incoming(self, radius: int, asked: Queries, needed: _Needed, qubits: np.ndarray) -> np.ndarray:
        """For each query, the product of the messages that it does not leave out."""
        distinct, numbers = np.unique(self._plan_messages(radius, needed), return_inverse=True)
        place = {link: index for index, link in enumerate(needed.links)}
        omitted = [
            (query, place[factor, qubit])
            for query, (qubit, without) in enumerate(asked.numbers)
            for factor in without
            if (factor, qubit) in place
        ]
        query, item = np.array(omitted, np.int64).reshape(-1, 2).T
        tree, lookups = plan_products(
            np.array([qubit for _, qubit in needed.links], np.int64),
            1 + numbers,
            group_count=len(self._qubit_class),
            factor_count=1 + len(distinct),
            query_group=qubits,
            omitted=(query, item),
        )
        levels = [np.append(_NO_MESSAGE, distinct)]
        for level in tree.levels:
            levels.append(self._multiply(radius, levels[-1][level]))
        return self._multiply(radius, np.concatenate(levels[tree.first_read :])[lookups])

    def _plan_tensors(self, radius: int, asked: Queries, needed: _Needed) -> np.ndarray:
        qubits = np.array([qubit for qubit, _ in asked.numbers], np.int32)
        scope = self._stored((_LAST, *_layers(radius)))
        classes, rows = np.unique(self._qubit_class[qubits], return_inverse=True)
        first_half, second_half = (half.at(classes) for half in self._halves[radius])
        own = self.table.product(first_half, second_half, scope).at(rows)
        incoming = Tensors.over(self._incoming(radius, asked, needed, qubits), _layers(radius))
        starts, some = own.starts.copy(), np.flatnonzero(incoming.starts != _NO_MESSAGE)
        labels, first = classify(own.starts[some], incoming.starts[some])
        starts[some] = self.table.product(own.at(some[first]), incoming.at(some[first]), scope).starts[labels]
        return starts
