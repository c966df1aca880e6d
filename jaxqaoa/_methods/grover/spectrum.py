"""With a shared γ, all states of one phase level keep one amplitude, so a layer costs `O(levels)`."""

import dataclasses
import functools
import math
from collections.abc import Callable

import numpy as np

from jaxqaoa._errors import TooLargeError
from jaxqaoa._methods import rates
from jaxqaoa._methods.grover.levels import Enumeration, FeasibleEnumeration, Finder, Levels, mean_of
from jaxqaoa._methods.grover.polynomials import PolynomialElimination
from jaxqaoa._methods.protocol import Kernel, ListingProposal, OutOfReach, Proposal, Request, Unsuitable
from jaxqaoa._methods.statevector.listed import ListedEvolution, ListedStateVector, Reflection
from jaxqaoa._methods.sums import level_sums
from jaxqaoa._numerics.memory import format_bytes
from jaxqaoa._problem.cost import direction

_ENTRIES_A_TILE = 2**14
# Enumeration this quick is not worth a search for a contraction order.
_QUICK_WORK = 3e8


def _finder(request: Request, budget: float) -> Finder:
    kinds: list[Callable[[Request], Finder]] = [
        Enumeration,
        functools.partial(PolynomialElimination, budget=budget),
    ]
    finders, refusals = [], []
    for kind in kinds + [FeasibleEnumeration] * bool(request.circuit.problem.constraints):
        try:
            finder = kind(request)
        except OutOfReach as refusal:
            refusals.append(str(refusal))
            continue
        if finder.memory > request.host_limit:
            refusals.append(f"{finder.summary} need {format_bytes(finder.memory)}")
        elif finder.work < _QUICK_WORK:
            return finder
        else:
            finders.append(finder)
    if not finders:
        raise OutOfReach(", and ".join(refusals))
    return min(finders, key=lambda finder: finder.work)


def _of_costs(request: Request) -> Request:
    """A threshold looks at the costs, whatever the problem's phase is."""
    return dataclasses.replace(request, phase_weights=request.weights)


def best_threshold(request: Request) -> float:
    """The one under which `<C>` can rise furthest.

    With a share `sin² a` of the states marked, `p` layers can raise it to `sin² (2p + 1) a`, or to 1.
    """
    problem, sign = request.circuit.problem, direction(request.circuit.problem.sense)
    try:
        _, shares, costs = _finder(_of_costs(request), math.inf).levels()
    except OutOfReach as refusal:
        raise TooLargeError(f"choosing a threshold needs the spectrum, but {refusal}") from None
    shares, gains = shares[::-sign], sign * costs[::-sign]
    marked, total = np.cumsum(shares)[:-1], np.cumsum(shares * gains)[:-1]
    rest, remainder = np.cumsum(shares[::-1])[-2::-1], np.cumsum((shares * gains)[::-1])[-2::-1]
    angle = (2 * request.circuit.depth + 1) * np.arcsin(np.sqrt(np.minimum(marked, 1)))
    raised = np.sin(np.minimum(angle, np.pi / 2)) ** 2
    means = raised * mean_of(total, marked) + (1 - raised) * mean_of(remainder, rest)
    return problem.offset + sign * float(gains[1 + means.argmax()] if len(means) else gains[0])


def _kernel(request: Request, levels: Levels, is_joint: bool) -> ListedStateVector:
    phases, shares, costs = levels
    if request.circuit.threshold is not None:
        phases = request.circuit.marked(costs)
        if request.quantity == "expectation":
            totals, shares = (np.bincount(phases.astype(int), x, 2) for x in (shares * costs, shares))
            phases, costs = np.arange(2.0), mean_of(totals, shares)
    distinct = means = sums = None
    if request.quantity == "distribution":
        distinct, level = np.unique(costs, return_inverse=True)
        sums = level_sums(distinct, level, request.target.is_gpu) if is_joint else None
    elif request.quantity == "expectation":
        means = costs
    # Each level is one state, whose amplitude is that of all its states together.
    evolution = ListedEvolution(np.sqrt(shares), Reflection(), phases, None, None)
    return ListedStateVector(evolution, distinct, means, sums, None, None, 0, request.quantity)


def proposal_of(request: Request, build: Callable[[], Kernel], levels: float) -> Proposal:
    return Proposal(
        build,
        "",
        work=rates.LEVEL * request.circuit.depth * (levels + 4),
        point_bytes=64 * levels + 256,
        gradient_bytes=160 * levels + 512,
        table_bytes=32 * levels,
        launches=12 * request.circuit.depth,
        # Each layer takes a few small operations, whose cost only many points outweigh.
        least_tile=max(16, int(_ENTRIES_A_TILE / levels)),
    )


def propose(request: Request, budget: float) -> Proposal:
    request.require("grover", whole_distribution=True)
    if request.circuit.multi_angle:
        raise Unsuitable("needs one γ for all terms")
    if request.quantity in ("correlations", "magnetizations"):
        raise Unsuitable("knows levels, not single terms")
    has_threshold = request.circuit.threshold is not None
    finder = _finder(_of_costs(request) if has_threshold else request, budget)
    levels, shares = functools.cache(finder.levels), request.states.probabilities
    # Until the levels are found, only a bound on their number is known.
    count = 2 if has_threshold and request.quantity == "expectation" else finder.most_levels
    proposal = dataclasses.replace(
        proposal_of(request, lambda: _kernel(request, levels(), finder.is_joint), count),
        summary=f"at most {finder.most_levels:,.0f} {finder.summary}",
        build_bytes=finder.memory,
        setup_work=finder.work,
    )
    return ListingProposal(
        **vars(proposal),
        to_bits=lambda drawn, rng: finder.draw(levels().phases[drawn], rng),
        levels=levels,
        smallest_share=float(np.where(shares > 0, shares, 1).min(axis=1).prod()),
    )
