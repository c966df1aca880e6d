"""Any mixer at any depth, by evolving the amplitudes of all states or of the feasible ones."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from jaxqaoa._methods.protocol.method import Method

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


class StateVectorMethod(Method):
    name = "statevector"
    mixers = ("product", "grover", "xy", "pauli")
    accepts = (
        "depth",
        "multi-angle",
        "initial state",
        "axes",
        "clauses",
        "constraints",
        "threshold",
        "amplitudes",
    )
    gives = (
        "expectation",
        "correlations",
        "magnetizations",
        "feasibility",
        "distribution",
        "sample",
        "state",
    )
    # Memory bounds the state, and the depth is the user's own choice.
    most_work = math.inf

    def propose(self, request: Request, budget: float) -> Proposal:
        from jaxqaoa._methods.statevector.plan import propose

        return propose(request)

    def padded(self, request: Request, proposal: Proposal, kernel: Any) -> Proposal | None:
        from jaxqaoa._methods.statevector.padding import padded

        return padded(request, proposal, kernel)
