"""`T` with the components that have few cycles enumerated, and the others summed out."""

import numpy as np

from jaxqaoa._methods.grover import cycle_space, elimination
from jaxqaoa._methods.grover.basis import term_components
from jaxqaoa._methods.grover.recursion import Factor, propose_recursion, require_recursion
from jaxqaoa._methods.protocol import Proposal, Request, Unsuitable, require_within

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
    require_recursion(request)
    require_within(budget, _WORTH_SPLITTING)
    return propose_recursion(request, plan_factors(request))
