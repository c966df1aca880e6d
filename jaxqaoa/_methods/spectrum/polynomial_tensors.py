"""Tensors whose entries are polynomials in several variables.

They have one axis per bit, then one per degree.
"""

import math

import numpy as np

from jaxqaoa._methods.contraction.orders import Scope


def monomials(degrees: np.ndarray, values: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """One monomial per entry, from `degrees (entries, variables)`. Degrees past the `lengths` are cut."""
    shape, is_kept = np.minimum(degrees.max(axis=0) + 1, lengths), (degrees < lengths).all(axis=1)
    tensor = np.zeros((len(values), *shape), values.dtype)
    tensor[(np.flatnonzero(is_kept), *degrees[is_kept].T)] = values[is_kept]
    return tensor.reshape(*(2,) * (len(values).bit_length() - 1), *shape)


def degree_count(tensor: np.ndarray, scope: Scope) -> int:
    return math.prod(tensor.shape[len(scope) :])


def _arranged(tensor: np.ndarray, scope: Scope, lone: Scope, *groups: Scope) -> np.ndarray:
    """The tensor summed over `lone`, with one axis for each group of bits, and then the degrees."""
    axes = [scope.index(bit) for group in (lone, *groups) for bit in group]
    moved = tensor.transpose(*axes, *range(len(scope), tensor.ndim))
    moved = moved.reshape(*(2 ** len(group) for group in (lone, *groups)), *tensor.shape[len(scope) :])
    return moved.sum(axis=0) if lone else moved[0]


def multiply(
    first: np.ndarray,
    first_scope: Scope,
    second: np.ndarray,
    second_scope: Scope,
    kept: Scope,
    lengths: np.ndarray,
) -> np.ndarray:
    """Sums over the bits that are not `kept`, and cuts the degrees at `lengths`."""
    if degree_count(first, first_scope) > degree_count(second, second_scope):
        return multiply(second, second_scope, first, first_scope, kept, lengths)
    shared = tuple(bit for bit in first_scope if bit in second_scope)
    batch, summed = (tuple(bit for bit in shared if (bit in kept) == stays) for stays in (True, False))
    scopes = first_scope, second_scope
    own = [tuple(bit for bit in scope if bit in kept and bit not in shared) for scope in scopes]
    lone = [tuple(bit for bit in scope if bit not in kept and bit not in shared) for scope in scopes]
    left = _arranged(first, first_scope, lone[0], batch, own[0], summed)
    right = _arranged(second, second_scope, lone[1], batch, summed, own[1])
    shape = np.minimum(np.add(left.shape[3:], right.shape[3:]) - 1, lengths)
    product = np.zeros((*left.shape[:2], right.shape[2], *shape), np.result_type(left, right))
    flat = right.reshape(*right.shape[:2], -1)
    for degree in np.argwhere(left.any(axis=(0, 1, 2))):
        factor = left[(..., *degree)]
        part = (factor @ flat if summed else factor * flat).reshape(*product.shape[:3], *right.shape[3:])
        stops = np.minimum(degree + right.shape[3:], shape)
        leading = (slice(None),) * 3
        product[(*leading, *map(slice, degree, stops))] += part[(*leading, *map(slice, stops - degree))]
    scope = batch + own[0] + own[1]
    by_bit = product.reshape(*(2,) * len(scope), *shape)
    return by_bit.transpose(*map(scope.index, kept), *range(len(scope), by_bit.ndim))
