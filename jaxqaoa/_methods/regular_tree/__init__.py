"""One term of the infinite regular tree."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from jaxqaoa._methods.protocol.method import Method

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


class RegularTreeMethod(Method):
    name = "tree"
    mixers = ("product",)
    accepts = ("depth", "clauses", "stand-in", "noise")
    most_work = math.inf
    reason = "the graph is a tree"

    def propose(self, request: Request, budget: float) -> Proposal:
        from jaxqaoa._methods.regular_tree.plan import propose

        return propose(request)
