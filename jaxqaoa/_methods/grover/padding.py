"""Pads the Grover recursion. Each part of `T` pads its own tables."""

import dataclasses

from jaxqaoa._methods.grover.recursion import Recursion, StructuralFactor, proposal_of
from jaxqaoa._methods.padding.ladder import pad_each, padded_size
from jaxqaoa._methods.protocol.proposal import Entries, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.rates import MOST_PADDED_WORK

_FEWEST_TERMS = 128


def padded(request: Request, proposal: Proposal, kernel: Recursion) -> Proposal | None:
    if proposal.work > MOST_PADDED_WORK or request.quantity == "structure":
        return None
    size, factor = padded_size(len(request.terms), _FEWEST_TERMS), kernel.factor
    parts = [part.padded(len(terms), size) for part, terms in zip(factor.parts, factor.part_terms)]
    by_term = {name: getattr(kernel, name) for name in ("theta", "weights", "means", "observed")}
    larger = dataclasses.replace(
        kernel,
        factor=StructuralFactor(tuple(parts), pad_each(factor.part_terms, size)),
        **pad_each(by_term, size),
    )
    entries = Entries(padded_size(len(request.circuit.terms), size), request.qubit_count)
    found = dataclasses.replace(proposal_of(request, larger), entries=entries)
    # Many small components beside a large one would all be padded to its size.
    return found if found.work <= 4 * MOST_PADDED_WORK else None
