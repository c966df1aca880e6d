"""Joins as operations on one buffer. A tensor's variable of the `i`th lowest bit has the stride `2^i`.

Where no tensor changes if all its variables flip, only the half with the last variable at 0 is kept. That
variable then flips every bit of an address, so strides combine by exclusive or.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.contraction.networks import Joins
from jaxqaoa._numerics.indexing import begins_run, offsets, stable_order


def addresses_of(strides: np.ndarray) -> np.ndarray:
    """Along the last axis, the address of each setting of some variables, the first one changing fastest."""
    addresses = np.zeros((*strides.shape[:-1], 1 << strides.shape[-1]), np.int32)
    for k in range(strides.shape[-1]):
        addresses[..., 1 << k : 2 << k] = addresses[..., : 1 << k] ^ strides[..., k, None]
    return addresses


class _Contractions(NamedTuple):
    """For each tensor: its scope, its two operands, the variables that it sums, its level and its network."""

    masks: np.ndarray
    operands: np.ndarray
    summed: np.ndarray
    levels: np.ndarray
    owners: np.ndarray


def _rounds(joins: Joins, parents: np.ndarray) -> Iterator[np.ndarray]:
    """The joins, each in the round after its children."""
    first = 1 + len(joins.networks.tensors)
    missing = np.bincount(parents[first:], minlength=len(parents))
    ready = first + np.flatnonzero(missing[first:] == 0)
    while len(ready):
        yield ready
        np.subtract.at(missing, above := np.sort(parents[ready]), 1)
        ready = above[begins_run(above) & (missing[above] == 0) & (above > 0)]


def _contractions(joins: Joins, is_symmetric: bool, has_slopes: bool) -> _Contractions:
    """With slopes, the derivative by tensor `t` is tensor `count - 1 + t`."""
    masks, operands, owners, count = joins.masks, joins.children, joins.owners, len(joins.masks)
    parents, siblings = np.zeros((2, count), np.int64)
    parents[operands], siblings[operands] = np.arange(count)[:, None], operands[:, ::-1]
    rounds, tops = list(_rounds(joins, parents)), count - 1 + joins.results
    if has_slopes:
        outside = np.column_stack([(count - 1 + parents) * (parents > 0), siblings])[1:]
        masks, owners = np.append(masks, masks[1:]), np.append(owners, owners[1:])
        operands = np.concatenate([operands, outside])
    summed, levels = (masks[operands[:, 0]] | masks[operands[:, 1]]) & ~masks, np.full(len(masks), -1)
    if has_slopes:
        # In a half, each entry of an input stands for two, so the reverse pass begins with 1 + 1.
        summed[tops] = is_symmetric
        below = (joins.children[ready].ravel() for ready in reversed(rounds))
        rounds += [tops, *(count - 1 + children[children > 0] for children in below)]
    lengths = np.maximum(np.bitwise_count(summed), 1)
    for ready in rounds:
        levels[ready] = np.maximum(*levels[operands.take(ready, axis=0).T]) + lengths[ready]
    return _Contractions(masks, operands.copy(), summed, levels, owners)


def _one_sum_each(contractions: _Contractions) -> _Contractions:
    """Splits a contraction of several variables, so that each contraction sums only one."""
    parts, count = [contractions], len(contractions.masks)
    while len(long := np.flatnonzero(np.bitwise_count(parts[-1].summed) > 1)):
        masks, operands, summed, levels, owners = parts[-1]
        last = summed[long] & -summed[long]
        parts.append(
            _Contractions(
                masks[long] | last, operands[long], summed[long] ^ last, levels[long] - 1, owners[long]
            )
        )
        operands[long, 0], operands[long, 1], summed[long] = count + np.arange(len(long)), 0, last
        count += len(long)
    return _Contractions(*(np.concatenate(x, dtype=np.int32) for x in zip(*parts)))


class Schedule:
    """Operations that sum at most one variable, each at the earliest level at which it can run.

    Tensor 0 is the number one. The inputs follow, and from `first` on there is one tensor per operation.
    """

    def __init__(self, joins: Joins, is_symmetric: bool, has_slopes: bool = False) -> None:
        self.joins, self.is_symmetric, self.first = joins, is_symmetric, 1 + len(joins.networks.tensors)
        contractions = _one_sum_each(_contractions(joins, is_symmetric, has_slopes))
        self.masks, self.operands, self.summed, self.levels, self.owners = contractions
        self.orders = np.maximum(np.bitwise_count(self.masks).astype(np.int32) - is_symmetric, 0)
        self.sizes, self.count = 1 << self.orders, len(joins.results)
        # The tensor that holds the derivative by each input.
        self.slopes = len(joins.masks) + np.arange(self.first - 1) if has_slopes else None
        # Where each input begins, and where each network's inputs do, if all lie in a row.
        self.input_starts = offsets(self.sizes[1 : self.first])
        self.network_inputs = self.input_starts[joins.networks.tensor_starts]

    @cached_property
    def entries(self) -> np.ndarray:
        """What each network writes."""
        return np.bincount(self.owners[self.first :], self.sizes[self.first :], self.count).astype(np.int64)

    @cached_property
    def by_network(self) -> tuple[np.ndarray, np.ndarray]:
        """The operations, and where each network's begin among them."""
        owners = self.owners[self.first :]
        return self.first + stable_order(owners), offsets(np.bincount(owners, minlength=self.count))

    def strides(self, masks: np.ndarray, bits: np.ndarray) -> np.ndarray:
        """Of one variable in each of some tensors, or 0 where it has none."""
        strides = np.int32(1) << np.bitwise_count(masks & (bits - 1))
        return (strides - (self.is_symmetric & (masks < 2 * bits))) * (masks & bits != 0)

    def input_addresses(self, strides: np.ndarray) -> np.ndarray:
        """For each entry of each input, its address in a tensor whose variables have these strides."""
        tensors, addresses = self.joins.networks.tensors, np.empty(self.input_starts[-1], np.int32)
        for members, variables in tensors.by_order():
            entries = tensors.starts[members, None] + np.argsort(self.joins.bits[variables], axis=1)
            own = addresses_of(strides[entries[:, : entries.shape[1] - self.is_symmetric]])
            addresses[self.input_starts[members, None] + np.arange(own.shape[1])] = own
        return addresses

    def addresses(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        """Where each tensor starts among its network's inputs or results, and the room for the results.

        A network has as many places of each size as it needs at once. A result takes the one freed first.
        """
        first, never = self.first, int(self.levels.max()) + 1
        last_read = np.zeros(len(self.masks), np.int32)
        for operand in self.operands.T:
            np.maximum.at(last_read, operand, self.levels)
        last_read[self.joins.results] = never
        if self.slopes is not None:
            last_read[self.slopes] = never
        orders = np.maximum(self.orders[first:], block.bit_length() - 1)
        pools = (32 * self.owners[first:].astype(np.int64) + orders) * (never + 1)
        taking, freeing = pools + self.levels[first:], pools + last_read[first:]
        taken, freed, turns = stable_order(taking), stable_order(freeing), np.arange(len(pools))
        begins = np.flatnonzero(begins_run(pools[taken]))
        counts = np.maximum.reduceat(turns + 1 - np.searchsorted(freeing[freed], taking[taken]), begins)
        lengths = np.diff(begins, append=len(pools))
        earlier = turns - np.repeat(counts, lengths)
        is_new, origins = earlier < np.repeat(begins, lengths), np.empty_like(turns)
        origins[taken] = np.where(is_new, taken, freed[earlier])
        while ((further := origins[origins]) != origins).any():
            origins = further
        new, places = taken[is_new], np.empty_like(turns)
        spans = np.int64(1) << orders[new]
        rooms = np.bincount(owners := self.owners[first + new], spans, self.count).astype(np.int64)
        places[new] = offsets(spans)[:-1] - offsets(rooms)[owners]
        inputs = self.input_starts[:-1] - self.network_inputs[self.owners[1:first]]
        return np.concatenate([[0], inputs, places[origins]], dtype=np.int32), rooms
