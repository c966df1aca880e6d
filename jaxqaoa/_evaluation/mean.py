"""The mean of an objective over an ensemble, as an evaluator. Its first problem stands in for all."""

import dataclasses
import math

from jaxqaoa._ansatz.circuit import StandIn
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.ensemble import Ensemble, host_of
from jaxqaoa._evaluation.evaluator import Evaluator
from jaxqaoa._evaluation.members import Members, fingerprint_of
from jaxqaoa._evaluation.source import Source
from jaxqaoa._evaluation.stack import Mean, Stacks
from jaxqaoa._methods.protocol.method import Method
from jaxqaoa._methods.protocol.proposal import Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._problem.cost import changed


class _MeanMethod(Method):
    """The problems' own methods, each of which has accepted its circuit."""

    is_approximate = True
    gives = ("expectation", "distribution")
    most_work = math.inf
    reason = "the mean"

    def __init__(self, members: Members) -> None:
        self.members, self.sources = members, members.sources
        self.name = "+".join(sorted({source.plan.method for source in self.sources}))
        self.mixers = (self.sources[0].circuit.family,)
        self.accepts = ("stand-in", "noise", *self.sources[0].method.accepts)

    @property
    def options(self) -> dict[str, float]:
        return self.sources[0].method.options

    def propose(self, request: Request, budget: float) -> Proposal:
        forms = self.members.forms(request.quantity)
        plans, proposals = (
            [x.planned(request.quantity).plan for x in self.sources],
            [x.proposal for x in forms],
        )
        stacks = Stacks.of([form.on_host.without_offset() for form in forms])
        caveats = [plan.caveat for plan in plans if not plan.exact]
        return Proposal(
            lambda: Mean(stacks),
            f"{len(plans):,} problems in {len(stacks.runners)} shapes",
            work=sum(proposal.work for proposal in proposals),
            point_bytes=max(proposal.point_bytes for proposal in proposals),
            gradient_bytes=max(proposal.gradient_bytes for proposal in proposals),
            least_tile=max(proposal.least_tile for proposal in proposals),
            most_tile=min(proposal.most_tile for proposal in proposals),
            devices=max(proposal.devices for proposal in proposals),
            is_exact=not caveats,
            caveat=f"for {len(caveats):,} of the problems; for the first, {caveats[0]}" if caveats else None,
            warning=next((plan.warning for plan in plans if plan.warning), None),
            cyclic_share=math.fsum(plan.cyclic_share or 0 for plan in plans) / len(plans) or None,
        )


def mean_of(ensemble: Ensemble) -> Evaluator:
    sources = (method := _MeanMethod(host_of(ensemble))).sources
    # This refuses problems that cannot share angles.
    _ = ensemble.angle_shapes
    problems = [source.circuit.problem for source in sources]
    if len({problem.sense for problem in problems}) > 1:
        raise InputError("shared=True needs problems of one sense, got both max and min")
    name, fingerprint = f"the mean of {len(sources):,} problems", fingerprint_of(method.members.each)
    circuit = dataclasses.replace(
        sources[0].circuit,
        problem=changed(
            problems[0], offset=math.fsum(problem.offset for problem in problems) / len(problems)
        ),
        stands_for=StandIn(name, fingerprint, "a mean has only <C> and the statistics of the cost"),
    )
    return Evaluator(Source(dataclasses.replace(sources[0].spec, circuit=circuit, method=method), sources))
