"""`T` with the components that have few cycles enumerated, and the others summed out."""

import numpy as np

from jaxqaoa._methods.cycle_space import plan as cycle_space
from jaxqaoa._methods.elimination import plan as elimination
from jaxqaoa._methods.grover.recursion import Factor, propose_recursion
from jaxqaoa._methods.protocol.proposal import Proposal, Unsuitable, require_within
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._problem.even_basis import term_components

_FEW_CYCLES = 8
# Below this much work a second plan cannot pay for itself.
_WORTH_SPLITTING = 1e10


def plan_factors(request: Request) -> list[tuple[Factor, np.ndarray]]:
    component, dimensions = term_components(cycle_space.with_biased_spins(request)[0])
    has_few = dimensions[component[: len(request.terms)]] <= _FEW_CYCLES
    if has_few.all() or not has_few.any():
        raise Unsuitable("needs components with few cycles beside components with many")
    shares = ((cycle_space, np.flatnonzero(has_few)), (elimination, np.flatnonzero(~has_few)))
    return [(method.plan_factor(request.restricted_to(terms)), terms) for method, terms in shares]


def propose(request: Request, budget: float) -> Proposal:
    require_within(budget, _WORTH_SPLITTING)
    return propose_recursion(request, plan_factors(request))
