"""Chooses a method. A method is refused here for anything that it does not declare."""

import math
from typing import NamedTuple

from jaxqaoa._errors import InputError, TooLargeError
from jaxqaoa._evaluation.plan import Plan
from jaxqaoa._garbage import collector_paused
from jaxqaoa._methods.protocol.method import Method
from jaxqaoa._methods.protocol.proposal import TRUSTED_ERROR, OutOfReach, Proposal, Unsuitable
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.registry import METHODS
from jaxqaoa._numerics.memory import format_bytes

_MIXERS = {
    "product": "a product mixer",
    "grover": "the Grover mixer",
    "xy": "the XY mixer",
    "pauli": "a Pauli mixer",
}
_QUANTITIES = {"sample": "shots", "feasibility": "the feasible probability", "state": "the amplitudes"}


class Choice(NamedTuple):
    method: Method
    proposal: Proposal
    plan: Plan


def _undeclared(method: Method, request: Request) -> str | None:
    """The refusal, if the request has anything that the method does not declare."""
    if request.circuit.family not in method.mixers:
        return f"needs {' or '.join(_MIXERS[family] for family in method.mixers)}"
    if request.quantity not in method.gives:
        return f"does not give {_QUANTITIES.get(request.quantity, f'the {request.quantity}')}"
    return next((refusal for name, refusal in request.features.items() if name not in method.accepts), None)


def _offer(method: Method, request: Request, budget: float) -> Proposal:
    if refusal := _undeclared(method, request):
        raise Unsuitable(refusal)
    with collector_paused():
        proposal = method.propose(request, budget)
    if proposal.memory > request.memory_limit:
        needed, limit = format_bytes(proposal.memory), format_bytes(request.memory_limit)
        needed += " on each device" * (proposal.devices > 1)
        remedy = f"; {proposal.remedy}" if proposal.remedy else ""
        raise OutOfReach(f"needs {needed} ({proposal.summary}), and memory_limit is {limit}{remedy}")
    if proposal.build_bytes > request.host_limit:
        needed, limit = format_bytes(proposal.build_bytes), format_bytes(request.host_limit)
        raise OutOfReach(f"planning needs {needed} of the host's memory, and the limit is {limit}")
    if proposal.work > method.most_work:
        raise OutOfReach(f"needs {proposal.work:.1e} operations per point ({proposal.summary})")
    return proposal


def _approximations(request: Request) -> list[str]:
    """Lines that name the approximations that are likely to be good, or else say why none is."""
    able = [method for method in METHODS if method.is_approximate and not _undeclared(method, request)]
    lines = [f"method={x.name!r} (--method {x.name}) {advice}" for x in able if (advice := x.advice(request))]
    if able and not lines and request.circuit.short_cycle_weight > TRUSTED_ERROR:
        return ["no approximation is likely to be good, because of the many short cycles; lower the depth"]
    return lines


def _refusal(request: Request, asked: Method | None, refusals: dict[str, Unsuitable]) -> Exception:
    circuit, lines = request.circuit, [f"{name}: {why}" for name, why in refusals.items()]
    if asked and not isinstance(why := refusals[asked.name], OutOfReach):
        able = [x.name for x in METHODS if not (x.is_approximate or _undeclared(x, request))]
        among = f", among {', '.join(able)}" if circuit.noise and able else ""
        return InputError(f"method {asked.name!r} {why}; method='auto' picks one that applies{among}")
    if circuit.noise and request.quantity == "state":
        return InputError(
            "a noisy state has no amplitudes; it gives the distribution, correlations and shots"
        )
    if not (asked and asked.is_approximate):
        lines += _approximations(request)
    subject = f"method {asked.name!r} cannot" if asked else "no method can"
    on = circuit.stands_for.name if circuit.stands_for else "this problem"
    on += " under noise" * bool(circuit.noise)
    return TooLargeError(
        "\n  ".join([f"{subject} compute the {request.quantity} of {circuit.ansatz} on {on}:", *lines])
    )


def _plan_of(
    method: Method, cause: str, proposal: Proposal, request: Request, others: dict[str, str]
) -> Plan:
    with_gradient = float(proposal.table_bytes + max(proposal.gradient_bytes, proposal.point_bytes))
    is_exact = not method.is_approximate or proposal.is_exact
    return Plan(
        method.name,
        f"{cause}; {proposal.summary}",
        float(proposal.work),
        with_gradient
        if with_gradient <= min(request.memory_limit, proposal.room)
        else float(proposal.memory),
        others,
        exact=is_exact,
        cyclic_share=proposal.cyclic_share,
        plan_for=request.target.name,
        launches=float(proposal.launches),
        gradient_memory=with_gradient,
        caveat=None if is_exact else proposal.caveat or f"method {method.name!r} approximates",
        bond_dimension=method.options.get("bond_dimension"),
        warning=proposal.warning,
        options=method.options,
        devices=proposal.devices,
        remedy=proposal.remedy,
    )


def choose(request: Request, asked: Method | None) -> Choice:
    """The method asked for, or else the cheapest exact one."""
    exact = (x for x in METHODS if not x.is_approximate and request.circuit.family in x.mixers)
    exact = (x for x in exact if x.is_only_for is None or x.is_only_for in request.features)
    offers: dict[Method, Proposal] = {}
    refusals: dict[str, Unsuitable] = {}
    for method in [asked] if asked else exact:
        try:
            budget = min(map(request.score, offers.values()), default=math.inf)
            offers[method] = _offer(method, request, budget)
        except Unsuitable as refusal:
            refusals[method.name] = refusal
        if method in offers and method.is_always_cheapest:
            break
    if not offers:
        raise _refusal(request, asked, refusals)
    method = min(offers, key=lambda method: request.score(offers[method]))
    best = offers.pop(method)
    others = {
        other.name: f"{offer.work:.1e} operations per point, after {offer.setup_work:.1e} to set up"
        for other, offer in offers.items()
    }
    others |= {name: str(why) for name, why in refusals.items()}
    cause = method.reason if asked else "lowest estimated cost"
    return Choice(method, best, _plan_of(method, cause, best, request, others))
