"""The light cones, each treated as if it were a tree."""

from __future__ import annotations

from typing import TYPE_CHECKING

from jaxqaoa._methods.light_cone import LightConeMethod
from jaxqaoa._methods.protocol.method import Model

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


class TreeMethod(LightConeMethod):
    name = "tree"
    is_approximate = True
    keeps_beta_harmonics = True

    def propose(self, request: Request, budget: float) -> Proposal:
        from jaxqaoa._methods.tree.plan import propose

        return propose(request, budget)

    def advice(self, request: Request) -> str | None:
        from jaxqaoa._methods.tree.plan import advice

        return advice(request)

    def as_model(self) -> Model:
        return Model(self, samples_terms=True)
