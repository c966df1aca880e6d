"""The mean of `<C>` over an ensemble, as an evaluator. Its first problem stands in for all."""

import dataclasses
import math

from jaxqaoa._ansatz.circuit import StandIn
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.ensemble import Ensemble, fingerprint_of, forms_of, members_of, stacked
from jaxqaoa._evaluation.evaluator import Evaluator, source_of
from jaxqaoa._evaluation.source import Source
from jaxqaoa._evaluation.stack import Mean, Stack
from jaxqaoa._methods.protocol.method import Method
from jaxqaoa._methods.protocol.proposal import Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._problem.cost import changed


class _MeanMethod(Method):
    """The problems' own methods, each of which has accepted its circuit."""

    is_approximate = True
    most_work = math.inf
    reason = "the mean"

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble, self.sources = ensemble, list(map(source_of, ensemble))
        self.name = "+".join(sorted({source.plan.method for source in self.sources}))
        self.mixers = (self.sources[0].circuit.family,)
        self.accepts = ("stand-in", *self.sources[0].method.accepts)

    @property
    def options(self) -> dict[str, float]:
        return self.sources[0].method.options

    def propose(self, request: Request, budget: float) -> Proposal:
        forms, plans = forms_of(self.ensemble), [source.plan for source in self.sources]
        stacks, proposals = stacked(forms)[0], [form.proposal for form in forms]
        caveats = [plan.caveat for plan in plans if not plan.exact]
        return Proposal(
            lambda: Mean([Stack(stack.runners.without_offset()) for stack in stacks]),
            f"{len(plans):,} problems in {len(stacks)} shapes",
            work=sum(proposal.work for proposal in proposals),
            point_bytes=max(proposal.point_bytes for proposal in proposals),
            gradient_bytes=max(proposal.gradient_bytes for proposal in proposals),
            least_tile=max(proposal.least_tile for proposal in proposals),
            is_exact=not caveats,
            caveat=f"for {len(caveats):,} of the problems; for the first, {caveats[0]}" if caveats else None,
            warning=next((plan.warning for plan in plans if plan.warning), None),
            cyclic_share=math.fsum(plan.cyclic_share or 0 for plan in plans) / len(plans) or None,
        )


def mean_of(ensemble: Ensemble) -> Evaluator:
    sources = (method := _MeanMethod(ensemble)).sources
    problems = [source.circuit.problem for source in sources]
    if len({problem.sense for problem in problems}) > 1:
        raise InputError("shared=True needs problems of one sense, got both max and min")
    name, fingerprint = f"the mean of {len(sources):,} problems", fingerprint_of(members_of(ensemble))
    circuit = dataclasses.replace(
        sources[0].circuit,
        problem=changed(
            problems[0], offset=math.fsum(problem.offset for problem in problems) / len(problems)
        ),
        stands_for=StandIn(name, fingerprint, "shared=True trains the mean of <C>, and no other objective"),
    )
    return Evaluator(Source(dataclasses.replace(sources[0].spec, circuit=circuit, method=method), sources))
