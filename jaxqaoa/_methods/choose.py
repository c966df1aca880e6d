"""The one place where a method is chosen."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from jaxqaoa._errors import TooLargeError
from jaxqaoa._methods import statevector
from jaxqaoa._methods.closed_form import plan as closed_form
from jaxqaoa._methods.grover import by_component, cycle_space, elimination, spectrum
from jaxqaoa._methods.light_cone import plan as light_cone
from jaxqaoa._methods.protocol import MAX_WORK, OutOfReach, Proposal, Request, Unsuitable
from jaxqaoa._numerics.memory import format_bytes

# Those that are quick to estimate come first, and their score bounds the planning of the rest.
_PROPOSERS: dict[str, Callable[[Request, float], Proposal]] = {
    "closed-form": closed_form.propose,
    "statevector": statevector.propose,
    "light-cone": light_cone.propose,
    "cycle-space": cycle_space.propose,
    "spectrum": spectrum.propose,
    "elimination": elimination.propose,
    "cycle-space+elimination": by_component.propose,
}


@dataclass(frozen=True)
class Plan:
    """The `method` chosen and the `reason`, with estimates for one point.

    `work` counts operations of about a nanosecond on one core, and `memory` is in bytes.
    `alternatives` says what became of the other methods.
    """

    method: str
    reason: str
    work: float
    memory: float
    alternatives: dict[str, str]

    def __repr__(self) -> str:
        lines = [
            f"method: {self.method}",
            f"  why: {self.reason}",
            f"  work: about {self.work:.1e} operations a point",
            f"  memory: about {format_bytes(self.memory)}",
        ]
        return "\n".join(lines + [f"  not {name}: {why}" for name, why in self.alternatives.items()])


def _offer(name: str, request: Request, budget: float) -> Proposal:
    proposal = _PROPOSERS[name](request, budget)
    if proposal.memory > request.memory_limit:
        needed, limit = format_bytes(proposal.memory), format_bytes(request.memory_limit)
        raise OutOfReach(f"needs {needed} ({proposal.summary}), and memory_limit is {limit}")
    # The closed form is polynomial, and a state vector's depth is the user's own choice.
    if proposal.work > MAX_WORK and name not in ("closed-form", "statevector"):
        raise OutOfReach(f"needs {proposal.work:.1e} operations a point ({proposal.summary})")
    return proposal


def choose(request: Request, method: str, among: Iterable[str] = _PROPOSERS) -> tuple[Plan, Proposal]:
    offers: dict[str, Proposal] = {}
    refusals: dict[str, Unsuitable] = {}
    for name in among if method == "auto" else [method]:
        try:
            offers[name] = _offer(
                name, request, min((offer.score for offer in offers.values()), default=math.inf)
            )
        except Unsuitable as refusal:
            refusals[name] = refusal
        if "closed-form" in offers:
            break
    too_large = {name: str(why) for name, why in refusals.items() if isinstance(why, OutOfReach)}
    relevant = {name: str(why) for name, why in refusals.items() if not why.args[0].endswith("mixer")}
    if not offers:
        if not too_large:
            raise ValueError(f"method {method!r} {refusals[method]}; method='auto' picks one that applies")
        listed = "".join(f"\n  {name}: {why}" for name, why in relevant.items())
        subject = "no method can" if method == "auto" else f"method {method!r} cannot"
        raise TooLargeError(
            f"{subject} compute the {request.quantity} of {request.ansatz} on this problem:{listed}"
        )
    name = min(offers, key=lambda name: offers[name].score)
    best = offers.pop(name)
    cause = "asked for" if method != "auto" else "lowest estimated cost"
    others = {
        other: f"{offer.work:.1e} operations a point, after {offer.setup_work:.1e} to set up"
        for other, offer in offers.items()
    }
    return Plan(
        name, f"{cause}; {best.summary}", float(best.work), float(best.memory), others | relevant
    ), best
