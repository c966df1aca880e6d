"""What the methods for the Grover mixer's recursion share: Theorems 2, 3, 5, 6 and 7."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from jaxqaoa._methods.protocol.method import Method

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


class RecursionMethod(Method):
    """Each subclass has its own way to compute the structural factor `T`."""

    mixers = ("grover",)
    accepts = ("depth", "multi-angle", "initial state", "clauses")
    gives = ("expectation", "correlations", "magnetizations", "structure")

    def padded(self, request: Request, proposal: Proposal, kernel: Any) -> Proposal | None:
        from jaxqaoa._methods.grover.padding import padded

        return padded(request, proposal, kernel)
