"""Pads the terms of a state vector, and its levels of cost."""

import dataclasses
from typing import Any

import numpy as np

from jaxqaoa._methods.padding.ladder import pad_each, pad_parts, padded_size
from jaxqaoa._methods.protocol.proposal import Entries, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.statevector.diagonals import Diagonal
from jaxqaoa._methods.statevector.kernel import StateKernel
from jaxqaoa._methods.statevector.listed import ListedStateVector, Signs
from jaxqaoa._methods.statevector.product_plan import ProductStateVector
from jaxqaoa._methods.sums import LevelSums
from jaxqaoa._numerics.indexing import pad

# The rest of a layer takes as long as the phases of this many terms.
_TERMS_A_LAYER = 100


def with_levels(kernel: Any, states: int | None = None) -> Any:
    """Empty levels follow the first, so that both ends stay at the ends. Empty states join the last level."""
    if (sums := kernel.sums) is None:
        return kernel
    spare, states = padded_size(len(sums.costs)) - len(sums.costs), states or len(sums.level)
    spare *= len(sums.costs) > 1
    costs = np.concatenate([np.repeat(sums.costs[:1], spare), sums.costs])
    level = pad((sums.level + spare * (sums.level > 0)).astype(np.int32), states, value=len(costs) - 1)
    order = sums.order
    if order is not None:
        order = np.append(order, np.arange(len(order), states, dtype=np.int32))
    return dataclasses.replace(kernel, costs=costs, sums=LevelSums(costs, level, order))


def _diagonal(diagonal: Diagonal, terms: int) -> Diagonal:
    """Pads the signs of the first `terms` terms. The signs of single qubits may follow them."""
    assert diagonal.signs is not None
    rest = diagonal.signs[0].shape[2] - terms
    rows, columns = (pad_parts(x, (terms, rest), (padded_size(terms), rest), 2) for x in diagonal.signs)
    return dataclasses.replace(diagonal, signs=(rows, columns))


def _product(kernel: ProductStateVector) -> ProductStateVector:
    evolution, observable, weights = kernel.evolution, kernel.observable, kernel.weights
    if evolution.theta is not None:
        terms = len(evolution.theta.weights)
        theta, diagonal = pad_each(evolution.theta, padded_size(terms)), _diagonal(evolution.diagonal, terms)
        evolution = dataclasses.replace(evolution, theta=theta, diagonal=diagonal)
    if observable is not None and observable.signs is not None and kernel.frame is None:
        terms = observable.signs[0].shape[2]
        observable, weights = _diagonal(observable, terms), pad_each(weights, padded_size(terms))
    return dataclasses.replace(kernel, evolution=evolution, observable=observable, weights=weights)


def _signs(signs: Signs | None) -> Signs | None:
    size = signs and padded_size(signs.high.shape[1])
    return Signs(pad(signs.high, size, 1), pad_each(signs.low, size)) if signs and size else None


def _listed(kernel: ListedStateVector) -> ListedStateVector:
    signs = _signs(kernel.evolution.signs)
    theta = signs and pad_each(kernel.evolution.theta, signs.high.shape[1])
    evolution = dataclasses.replace(kernel.evolution, theta=theta, signs=signs)
    return dataclasses.replace(kernel, evolution=evolution, observed=_signs(kernel.observed))


def padded(request: Request, proposal: Proposal, kernel: Any) -> Proposal | None:
    """The method's estimates of memory have room for the terms that are added."""
    if not isinstance(kernel, StateKernel):
        # A state that fills a device takes far longer to evolve than to compile.
        return None
    pads: dict[type, Any] = {ProductStateVector: _product, ListedStateVector: _listed}
    larger, work = with_levels(pads[type(kernel)](kernel)), proposal.work
    if (theta := kernel.evolution.theta) is not None:
        work *= (_TERMS_A_LAYER + len(larger.evolution.theta.weights)) / (_TERMS_A_LAYER + len(theta.weights))
    entries = Entries(padded_size(len(request.circuit.terms)), request.qubit_count)
    return dataclasses.replace(proposal, build=lambda: larger, work=work, entries=entries)
