"""How the variables in which a problem was stated are held in bits."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

# The bits of a wider integer would differ in weight by more than a product of two can hold.
WIDEST_INTEGER = 2**32


class Encoded(NamedTuple):
    """A variable of the value `base + Σ multiples × bits`. One that is fixed has no bits."""

    label: Hashable
    base: int
    qubits: Sequence[int] = ()
    multiples: Sequence[int] = ()
    # Whether it has a value only where exactly one of its bits is set.
    is_one_hot: bool = False

    def value(self, bits: Sequence[int]) -> int | None:
        chosen = [multiple for qubit, multiple in zip(self.qubits, self.multiples) if bits[qubit]]
        return None if self.is_one_hot and len(chosen) != 1 else self.base + sum(chosen)


def spin(qubit: int, label: Hashable) -> Encoded:
    return Encoded(label, 1, (qubit,), (-2,))


class Assignment(dict[Any, Any]):
    """The stated variables. The label of any other qubit, such as a slack bit, still looks up its bit."""

    def __init__(self, values: Any, by_qubit: Mapping[Hashable, int] | None = None) -> None:
        super().__init__(values)
        self._by_qubit = by_qubit or {}

    def __missing__(self, label: Hashable) -> int:
        return self._by_qubit[label]


def capped_powers(room: int) -> list[int]:
    """Numbers whose subsets add up to each of 0 to `room`, and to nothing else."""
    powers = [1 << bit for bit in range(room.bit_length() - 1)]
    return [*powers, room - sum(powers)] if room else []


class IntegerBits:
    """Lays bounded integers out on qubits. A bit keeps its label, and an integer's bits are `(label, k)`."""

    def __init__(self) -> None:
        self.labels: list[Hashable] = []
        self.variables: list[Encoded] = []

    def add(self, label: Hashable, low: int, high: int) -> Encoded:
        multiples, first = capped_powers(high - low), len(self.labels)
        self.labels += [label] if (low, high) == (0, 1) else [(label, k) for k in range(len(multiples))]
        self.variables.append(Encoded(label, low, range(first, len(self.labels)), multiples))
        return self.variables[-1]

    def add_spin(self, label: Hashable) -> Encoded:
        self.variables.append(spin(len(self.labels), label))
        self.labels.append(label)
        return self.variables[-1]

    @property
    def encoding(self) -> tuple[Encoded, ...] | None:
        """The encoding, or None if all variables are plain bits."""
        is_plain = all((each.base, each.multiples) == (0, [1]) for each in self.variables)
        return None if is_plain else tuple(self.variables)

    @property
    def notes(self) -> list[str]:
        wide = [len(each.qubits) for each in self.variables if len(each.qubits) > 1]
        return [f"{len(wide):,} integer(s) became {sum(wide):,} bits"] if wide else []
