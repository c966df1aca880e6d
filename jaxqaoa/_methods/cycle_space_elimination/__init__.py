"""The Grover mixer, with the cheaper of the two ways for each component."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxqaoa._methods.grover import RecursionMethod

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


class ByComponentMethod(RecursionMethod):
    name = "cycle-space+elimination"

    def propose(self, request: Request, budget: float) -> Proposal:
        from jaxqaoa._methods.cycle_space_elimination.plan import propose

        return propose(request, budget)
