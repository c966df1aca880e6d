"""Product mixers at any depth, as a tensor network whose bonds are cut with the help of messages."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING

from jaxqaoa._methods.protocol.method import Method, Model, option

if TYPE_CHECKING:
    from jaxqaoa._methods.protocol.proposal import Proposal
    from jaxqaoa._methods.protocol.request import Request


@dataclasses.dataclass(frozen=True)
class BeliefPropagationMethod(Method):
    name = "belief-propagation"
    is_approximate = True
    mixers = ("product",)
    accepts = ("depth", "multi-angle", "initial state", "axes")
    gives = ("expectation", "correlations", "magnetizations", "error")
    keeps_beta_harmonics = True

    bond_dimension: int = option(8, "The largest size of a bond")

    def propose(self, request: Request, budget: float) -> Proposal:
        from jaxqaoa._methods.belief_propagation.plan import propose

        return propose(request, self.bond_dimension)

    def advice(self, request: Request) -> str | None:
        from jaxqaoa._methods.belief_propagation.plan import advice

        return advice(request, self.bond_dimension)

    def as_model(self) -> Model:
        return Model(dataclasses.replace(self, bond_dimension=4))
