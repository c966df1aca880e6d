"""Product mixers at any depth and size.

Branches of the light cones are messages, and cores are contracted.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxqaoa._methods.protocol.method import Method

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.method import Padding
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


class LightConeMethod(Method):
    name = "light-cone"
    mixers = ("product",)
    accepts = ("depth", "multi-angle", "initial state", "axes", "clauses", "noise")
    gives = ("expectation", "correlations", "magnetizations")

    def propose(self, request: Request, budget: float) -> Proposal:
        from jaxqaoa._methods.light_cone.plan import propose

        return propose(request, budget)

    def padded(self, request: Request, proposal: Proposal, kernel: Any) -> Proposal | None:
        from jaxqaoa._methods.light_cone.padding import Room, padded

        return padded(request, proposal, kernel, Room())

    def padding_for(self, kernels: Sequence[Any]) -> Padding:
        from jaxqaoa._methods.light_cone.padding import Room, padded

        return functools.partial(padded, room=Room.for_all(kernels))
