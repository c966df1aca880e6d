"""A contraction path as operations on one buffer, with variable `i` of a scope at stride `2^i`.

Where no tensor changes if all its variables flip, only the half with the last variable at 0 is kept. That
variable then flips every bit of an address, so strides combine by exclusive or.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.contraction.paths import Path
from jaxqaoa._numerics.indexing import offsets


class Operand(NamedTuple):
    """How an operation reads a tensor: its strides along the result's variables, and along the summed one."""

    strides: tuple[int, ...]
    summed: int


class Operands(dict[Operand, int]):
    """Numbers the ways of reading, which many operations of many networks share."""

    def __init__(self, is_symmetric: bool) -> None:
        self.is_symmetric = is_symmetric
        self._operations: dict[tuple[int, ...], list[tuple[int, int, int, int]]] = {}

    def stored(self, scope: Scope) -> Scope:
        """The variables that a tensor's entries range over."""
        return scope[:-1] if self.is_symmetric else scope

    def _number(self, scope: Scope, along: Scope, summed: Scope) -> int:
        stride = {variable: 1 << place for place, variable in enumerate(scope)}
        if self.is_symmetric and scope:
            stride[scope[-1]] -= 1
        along = self.stored(along)
        step = stride.get(summed[0], 0) if summed else 0
        return self.setdefault(
            Operand(tuple([stride.get(variable, 0) for variable in along]), step), len(self)
        )

    def operations(self, first: Scope, second: Scope, kept: Scope) -> list[tuple[int, int, int, int]]:
        """The two operands, the number of sums and the size of each operation in a contraction.

        Later operations read the one before, and the number one.
        """
        # Up to the names of their variables, few contractions differ.
        key = (len(first), len(second), *map((first + second + kept).index, second + kept))
        if key not in self._operations:
            summed, found = tuple([x for x in dict.fromkeys(first + second) if x not in kept]), []
            for remaining in reversed(range(max(len(summed), 1))):
                scope, now = kept + summed[:remaining], summed[remaining : remaining + 1]
                found.append(
                    (
                        self._number(first, scope, now),
                        self._number(second, scope, now),
                        len(now),
                        1 << len(self.stored(scope)),
                    )
                )
                first, second = scope, ()
            self._operations[key] = found
        return self._operations[key]


class Schedule:
    """Operations that sum at most one variable, each at the earliest level it can run.

    Tensor 0 is the number one. The inputs follow, and then one tensor an operation. The first output is the
    network's value. With slopes, its derivative by each input follows.
    """

    def __init__(
        self, input_sizes: np.ndarray, operations: np.ndarray, outputs: np.ndarray, value_operations: int
    ) -> None:
        self.input_sizes, self.outputs, self._value_operations = input_sizes, outputs, value_operations
        self._operations = operations
        self.tensors, self.operands = operations[:, 0:2], operations[:, 2:4]
        self.sums, self.sizes, self.levels = operations[:, 4:].T
        self._addresses: dict[int, tuple[np.ndarray, int]] = {}

    @classmethod
    def of(cls, path: Path, operands: Operands, slopes: bool = False) -> "Schedule":
        scopes = [(), *path.scopes[: path.input_count]]
        levels, rows = [-1] * len(scopes), []

        def contract(first: int, second: int, kept: Scope) -> int:
            for operation in operands.operations(scopes[first], scopes[second], kept):
                levels.append(1 + max(levels[first], levels[second]))
                rows.append((first, second, *operation, levels[-1]))
                first, second = len(scopes), 0
                scopes.append(kept)
            return first

        tensors = list(range(1, len(scopes)))
        for (left, right, _), kept in zip(path.steps, path.scopes[path.input_count :]):
            tensors.append(contract(tensors[left], tensors[right], kept))
        outputs, value_operations = tensors[-1:], len(rows)
        if slopes:
            outside = {len(tensors) - 1: 0}
            if operands.is_symmetric:
                # Each entry of an input stands for two, so the reverse pass begins with 1 + 1.
                outside[len(tensors) - 1], constant = len(scopes), operands.operations((), (), ())[0][0]
                rows.append((0, 0, constant, constant, 1, 1, 0))
                levels.append(0)
                scopes.append(())
            for result, (left, right, _) in reversed(list(enumerate(path.steps, path.input_count))):
                outside[left] = contract(outside[result], tensors[right], path.scopes[left])
                outside[right] = contract(outside[result], tensors[left], path.scopes[right])
            outputs += [outside[index] for index in range(path.input_count)]
        sizes = np.array([1 << len(operands.stored(scope)) for scope in path.scopes[: path.input_count]])
        return cls(sizes, np.array(rows, np.int32), np.array(outputs), value_operations)

    def without_slopes(self) -> "Schedule":
        count = self._value_operations
        return Schedule(self.input_sizes, self._operations[:count], self.outputs[:1], count)

    def addresses(self, block: int) -> tuple[np.ndarray, int]:
        """Where each operation's result starts, and the room they take.

        Places are reused once they are read.
        """
        if block not in self._addresses:
            first, spans = len(self.input_sizes) + 1, np.maximum(self.sizes, block).tolist()
            last_read = np.full(first + len(spans), -1.0)
            np.maximum.at(last_read, self.tensors, self.levels[:, None])
            last_read[self.outputs] = np.inf
            # Within a level, all places are taken before any is released.
            times = np.concatenate([self.levels, last_read[first:] + 0.5])
            free: dict[int, list[int]] = defaultdict(list)
            address, end, count = [0] * len(spans), 0, len(spans)
            for event in np.argsort(times, kind="stable").tolist():
                if event >= count:
                    free[spans[event - count]].append(address[event - count])
                elif places := free[spans[event]]:
                    address[event] = places.pop()
                else:
                    address[event], end = end, end + spans[event]
            self._addresses[block] = np.array(address), end
        return self._addresses[block]

    def starts(self, block: int, one: int, inputs: int, results: int) -> np.ndarray:
        """Where each tensor starts, given where the number one, the inputs and the results do."""
        return np.concatenate(
            [[one], inputs + offsets(self.input_sizes)[:-1], results + self.addresses(block)[0]]
        )
