"""The Grover mixer with a shared γ, on the levels of the phase."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jaxqaoa._methods.protocol.method import Method

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


class SpectrumMethod(Method):
    name = "spectrum"
    mixers = ("grover",)
    accepts = ("depth", "initial state", "clauses", "constraints", "threshold")
    gives = ("expectation", "distribution", "sample", "levels")

    def propose(self, request: Request, budget: float) -> Proposal:
        from jaxqaoa._methods.spectrum.plan import propose

        return propose(request, budget)

    def padded(self, request: Request, proposal: Proposal, kernel: Any) -> Proposal | None:
        from jaxqaoa._methods.spectrum.padding import padded

        return padded(request, proposal, kernel)
