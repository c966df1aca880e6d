"""Says how far the light cones are from trees."""

import dataclasses

from jaxqaoa._methods.light_cone import plan as light_cone
from jaxqaoa._methods.protocol.proposal import TRUSTED_ERROR, Proposal
from jaxqaoa._methods.protocol.request import Request

_DEEPEST_ADVISED = 9
_UNRELIABLE = (
    "UNRELIABLE: method='tree' leaves out the problem's short cycles, and they weigh so much that its error "
    f"may be far over {TRUSTED_ERROR:.0%} of the gain. Use an exact method, at a lower depth if need be"
)


def propose(request: Request, budget: float) -> Proposal:
    proposal = light_cone.propose(request, budget, as_trees=True)
    if not (share := proposal.cyclic_share):
        return dataclasses.replace(proposal, is_exact=True)
    return dataclasses.replace(
        proposal,
        caveat=f"{100 * share:.3g}% of the light cones have a cycle",
        warning=_UNRELIABLE if request.circuit.short_cycle_weight > TRUSTED_ERROR else None,
    )


def advice(request: Request) -> str | None:
    circuit = request.circuit
    is_good = circuit.depth <= _DEEPEST_ADVISED and circuit.short_cycle_weight <= TRUSTED_ERROR
    return "approximates it, by treating every light cone as a tree" if is_good else None
