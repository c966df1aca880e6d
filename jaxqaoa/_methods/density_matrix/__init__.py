"""Any mixer under noise, by evolving the density matrix of a few qubits."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from jaxqaoa._methods.protocol.method import Method

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


class DensityMatrixMethod(Method):
    name = "density-matrix"
    mixers = ("product", "grover", "xy", "pauli")
    accepts = (
        "depth",
        "multi-angle",
        "initial state",
        "axes",
        "clauses",
        "constraints",
        "threshold",
        "noise",
    )
    gives = ("expectation", "correlations", "magnetizations", "feasibility", "distribution", "sample")
    # Memory bounds the matrix, and the depth is the user's own choice.
    most_work = math.inf
    is_only_for = "noise"

    def propose(self, request: Request, budget: float) -> Proposal:
        from jaxqaoa._methods.density_matrix.plan import propose

        return propose(request)

    def padded(self, request: Request, proposal: Proposal, kernel: Any) -> Proposal | None:
        from jaxqaoa._methods.density_matrix.plan import padded

        return padded(proposal, kernel)
