"""A contraction path as operations on one buffer, with variable `i` of a scope at stride `2^i`."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.contraction.orders import Scope
from jaxqaoa._methods.contraction.paths import Path
from jaxqaoa._numerics.indexing import offsets, ranks_in_runs

# The buffer begins with the numbers zero and one, and then the inputs.
ZERO, ONE, FIRST_INPUT = 0, 1, 2


class Form(NamedTuple):
    """Strides of the two operands along the result's variables, and along the summed one if there is one."""

    strides: tuple[tuple[int, ...], tuple[int, ...]]
    summed: tuple[int, int] | None


class _Tensor(NamedTuple):
    number: int
    scope: Scope


_UNIT = _Tensor(0, ())


def _strides(scope: Scope, along: Scope) -> tuple[int, ...]:
    return tuple(1 << scope.index(variable) if variable in scope else 0 for variable in along)


class Schedule:
    """Operations that sum at most one variable, each at the earliest level it can run.

    The output is the network's value or, with `slopes`, its derivative by every entry of every input.
    """

    def __init__(self, path: Path, slopes: bool = False) -> None:
        inputs = path.scopes[: path.input_count]
        self.input_sizes = np.array([1] + [1 << len(scope) for scope in inputs])
        self.forms: dict[Form, list[int]] = defaultdict(list)
        self._operands: list[tuple[int, int]] = []
        self._sizes, self._levels = self.input_sizes.tolist(), [-1] * len(self.input_sizes)
        tensors = [_Tensor(number, scope) for number, scope in enumerate(inputs, 1)]
        for (left, right, _), kept in zip(path.steps, path.scopes[path.input_count :]):
            tensors.append(self._contract(tensors[left], tensors[right], kept))
        outputs = tensors[-1:]
        if slopes:
            outside = {len(tensors) - 1: _UNIT}
            for result, (left, right, _) in reversed(list(enumerate(path.steps, path.input_count))):
                outside[left] = self._contract(outside[result], tensors[right], tensors[left].scope)
                outside[right] = self._contract(outside[result], tensors[left], tensors[right].scope)
            outputs = [outside[index] for index in range(path.input_count)]
        self.outputs = np.array([tensor.number for tensor in outputs])
        self.operands = np.array(self._operands)
        self.sizes, self.levels = (np.array(x[len(self.input_sizes) :]) for x in (self._sizes, self._levels))

    def _contract(self, first: _Tensor, second: _Tensor, kept: Scope) -> _Tensor:
        summed = tuple(
            variable for variable in dict.fromkeys(first.scope + second.scope) if variable not in kept
        )
        for remaining in reversed(range(max(len(summed), 1))):
            scope, now = kept + summed[:remaining], summed[remaining : remaining + 1]
            steps = (_strides(first.scope, now)[0], _strides(second.scope, now)[0]) if summed else None
            form = Form((_strides(first.scope, scope), _strides(second.scope, scope)), steps)
            self.forms[form].append(len(self._operands))
            self._operands.append((first.number, second.number))
            self._sizes.append(1 << len(scope))
            self._levels.append(1 + max(self._levels[first.number], self._levels[second.number]))
            first, second = _Tensor(len(self._sizes) - 1, scope), _UNIT
        return first

    def blocks(self, block: int) -> np.ndarray:
        return -(-self.sizes // block)

    def addresses(self, block: int) -> tuple[np.ndarray, int]:
        """Where each tensor starts, and the buffer's size. A place is reused once its last reader has run."""
        inputs, spans = len(self.input_sizes), (self.blocks(block) * block).tolist()
        address = (ONE + offsets(self.input_sizes)).tolist()
        end = address.pop()
        address += [0] * len(spans)
        last_read = np.full(len(address), np.inf)
        last_read[self.operands] = -1
        np.maximum.at(last_read, self.operands, self.levels[:, None])
        # Within a level, all places are taken before any is released.
        times = np.concatenate([self.levels, last_read[inputs:] + 0.5])
        free: dict[int, list[int]] = defaultdict(list)
        for event in np.argsort(times, kind="stable").tolist():
            is_release, operation = divmod(event, len(spans))
            places = free[spans[operation]]
            if is_release:
                places.append(address[inputs + operation])
            elif places:
                address[inputs + operation] = places.pop()
            else:
                address[inputs + operation], end = end, end + spans[operation]
        return np.array(address), end

    def output_addresses(self, address: np.ndarray) -> np.ndarray:
        sizes = np.array(self._sizes)[self.outputs]
        return np.repeat(address[self.outputs], sizes) + ranks_in_runs(sizes)
