"""Depth 1 with a product mixer on a graph: Theorems 1 and 4, from any product state."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from jaxqaoa._methods.protocol.method import Method

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


class ClosedFormMethod(Method):
    name = "closed-form"
    mixers = ("product",)
    accepts = ("multi-angle", "initial state", "axes", "noise")
    gives = ("expectation", "correlations", "magnetizations")
    # Its work is polynomial.
    most_work = math.inf
    is_always_cheapest = True

    def propose(self, request: Request, budget: float) -> Proposal:
        from jaxqaoa._methods.closed_form.plan import propose

        return propose(request)

    def padded(self, request: Request, proposal: Proposal, kernel: Any) -> Proposal | None:
        from jaxqaoa._methods.closed_form.padding import padded

        return padded(request, kernel)
