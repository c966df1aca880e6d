"""Many tensor networks in one set of arrays, and the pairwise joins that reduce each to a number.

A scope is a mask. Variables that ever meet in a join have different bits, and all others may share them, so
27 bits serve a network of any size.
"""

from typing import NamedTuple

import numpy as np

from jaxqaoa._methods.contraction.paths import Path
from jaxqaoa._numerics.indexing import owners_of, run_starts, stable_order
from jaxqaoa._problem.hypergraph import Hypergraph


class Networks(NamedTuple):
    """Tensors and variables are numbered network by network."""

    tensors: Hypergraph
    tensor_starts: np.ndarray
    variable_starts: np.ndarray


class Elimination(NamedTuple):
    """The result of summing out the variables in some order. Each array has one entry per variable."""

    # The variable's place in the order, counted on from its network's first variable.
    places: np.ndarray
    bits: np.ndarray
    # The scope that is left once it is summed out, and the first place among that scope's variables, or -1.
    kept: np.ndarray
    successors: np.ndarray


class Joins(NamedTuple):
    """Tensor 0 is the number one. The networks' own tensors follow, and then one tensor per join."""

    networks: Networks
    # The bit of each variable.
    bits: np.ndarray
    # For each tensor, these hold its scope, the two tensors that it is joined from, and its network.
    masks: np.ndarray
    children: np.ndarray
    owners: np.ndarray
    # Each network's last tensor.
    results: np.ndarray

    @classmethod
    def of_path(cls, path: Path) -> "Joins":
        bits: dict[int, int] = {}
        for step, kept in zip(reversed(path.steps), reversed(path.scopes)):
            taken = sum(map(bits.__getitem__, kept))
            for variable in step.summed:
                bits[variable] = ~taken & (taken + 1)
                taken |= bits[variable]
        masks = np.array([0, *(sum(map(bits.__getitem__, scope)) for scope in path.scopes)])
        children = np.zeros((len(masks), 2), np.int64)
        children[1 + path.input_count :] = 1 + np.array([step[:2] for step in path.steps])
        count = max(bits, default=-1) + 1
        tensors = Hypergraph.from_lists(count, path.scopes[: path.input_count])
        networks = Networks(tensors, np.array([0, len(tensors)]), np.array([0, count]))
        by_variable = np.array([bits.get(variable, 0) for variable in range(count)], np.int64)
        return cls(networks, by_variable, masks, children, 0 * masks, np.array([len(masks) - 1]))

    @classmethod
    def of_elimination(cls, networks: Networks, elimination: Elimination) -> "Joins":
        """A tensor goes to the bucket of its first variable. Each network has a last bucket, for numbers."""
        tensors, (places, bits, *_), count = networks.tensors, elimination, len(networks.tensor_starts) - 1
        bucket_owners = np.append(owners_of(np.diff(networks.variable_starts)), np.arange(count))
        kept, parents = np.zeros(len(bucket_owners), np.int64), np.empty_like(places)
        kept[places], parents[places] = elimination.kept, elimination.successors
        parents = np.where(parents < 0, len(places) + bucket_owners[: len(places)], parents)
        of_inputs = np.minimum.reduceat(places[tensors.qubits], tensors.starts[:-1])
        sizes = np.bincount(np.append(of_inputs, parents), minlength=len(kept))

        # A bucket that holds only another's result is summed in that one's last join.
        lowest, only_children = np.arange(len(kept)), np.flatnonzero(sizes[parents] == 1)
        lowest[parents[only_children]] = only_children
        has_join = lowest == np.arange(len(kept))
        while ((lower := lowest[lowest]) != lowest).any():
            lowest = lower
        results = (len(tensors) + np.cumsum(has_join))[lowest]
        passed = np.flatnonzero(has_join[parents])

        total = 1 + len(tensors) + np.maximum(sizes[has_join] - 1, 1).sum()
        masks, owners = np.zeros((2, total), np.int64)
        inputs = 1 + np.arange(len(tensors))
        masks[inputs] = np.add.reduceat(bits[tensors.qubits], tensors.starts[:-1])
        masks[results[passed]] = kept[passed]
        owners[inputs], owners[results] = bucket_owners[of_inputs], bucket_owners
        joins = cls(networks, bits, masks, np.zeros((total, 2), np.int64), owners, results[len(places) :])
        _join_buckets(
            joins, np.append(results[of_inputs], results[parents[passed]]), np.append(inputs, results[passed])
        )
        return joins


def _join_buckets(joins: Joins, buckets: np.ndarray, tensors: np.ndarray) -> None:
    """Joins the smallest tensors first, and equal ones as a balanced tree.

    A bucket has its result's number.
    """
    masks, children, unused = joins.masks, joins.children, buckets.max() + 1
    while len(buckets):
        order = stable_order(32 * buckets + np.bitwise_count(masks[tensors]))
        buckets, tensors = buckets[order], tensors[order]
        firsts = run_starts(buckets)
        ranks, sizes = np.arange(len(buckets)) - firsts, np.bitwise_count(masks[tensors])
        is_left = np.bincount(firsts)[firsts] > 2
        children[buckets[~is_left], ranks[~is_left]] = tensors[~is_left]
        seconds = np.flatnonzero(is_left & (ranks % 2 == 1) & ((ranks == 1) | (sizes == sizes[firsts])))
        new, left, right = unused + np.arange(len(seconds)), tensors[seconds - 1], tensors[seconds]
        children[new], masks[new] = np.column_stack([left, right]), masks[left] | masks[right]
        joins.owners[new], tensors[seconds], is_left[seconds - 1] = joins.owners[left], new, False
        buckets, tensors, unused = buckets[is_left], tensors[is_left], unused + len(new)
