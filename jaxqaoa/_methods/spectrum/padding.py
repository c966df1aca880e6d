"""Pads the levels of a spectrum."""

import dataclasses

import numpy as np

from jaxqaoa._methods.padding.ladder import pad_each, padded_size
from jaxqaoa._methods.protocol.proposal import Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.spectrum.plan import proposal_of
from jaxqaoa._methods.statevector.listed import ListedStateVector
from jaxqaoa._methods.statevector.padding import with_levels
from jaxqaoa._methods.sums import level_sums
from jaxqaoa._numerics.indexing import pad


def padded(request: Request, proposal: Proposal, kernel: ListedStateVector) -> Proposal:
    count = len(kernel.evolution.initial)
    size = padded_size(count)
    if kernel.costs is not None and kernel.sums is None:
        sums = level_sums(np.asarray(kernel.costs), np.arange(count), request.target.is_gpu)
        kernel = dataclasses.replace(kernel, sums=sums)
    lattice = kernel.evolution.lattice
    lattice = lattice and (pad(lattice[0], size // len(lattice[1])), lattice[1])
    evolution = pad_each(dataclasses.replace(kernel.evolution, lattice=None), size)
    larger = dataclasses.replace(
        with_levels(kernel, size),
        evolution=dataclasses.replace(evolution, lattice=lattice),
        diagonal=pad_each(kernel.diagonal, size),
    )
    old, new = (proposal_of(request, lambda: larger, levels) for levels in (count, size))
    # The plan's own work rests on a bound for the levels, and the two must stay comparable.
    return dataclasses.replace(new, work=proposal.work + new.work - old.work)
