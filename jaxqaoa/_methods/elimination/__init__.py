"""The Grover mixer, by summing out spins along a contraction order."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxqaoa._methods.grover import RecursionMethod

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


class EliminationMethod(RecursionMethod):
    name = "elimination"

    def propose(self, request: Request, budget: float) -> Proposal:
        from jaxqaoa._methods.elimination.plan import propose

        return propose(request, budget)
