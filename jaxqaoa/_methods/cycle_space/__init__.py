"""The Grover mixer, by the paper's sum over the even subhypergraphs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxqaoa._methods.grover import RecursionMethod

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


class CycleSpaceMethod(RecursionMethod):
    name = "cycle-space"

    def propose(self, request: Request, budget: float) -> Proposal:
        from jaxqaoa._methods.cycle_space.plan import propose

        return propose(request)
