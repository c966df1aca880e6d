"""With a shared γ, all states of one phase level keep one amplitude, so a layer costs `O(levels)`."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from jaxqaoa._methods import rates
from jaxqaoa._methods.protocol.kernel import Kernel
from jaxqaoa._methods.protocol.proposal import OutOfReach, Proposal
from jaxqaoa._methods.protocol.request import Request
from jaxqaoa._methods.spectrum.lattice import on_lattice
from jaxqaoa._methods.spectrum.levels import Enumeration, FeasibleEnumeration, Finder, Levels
from jaxqaoa._methods.spectrum.polynomials import PolynomialElimination
from jaxqaoa._methods.statevector.listed import ListedEvolution, ListedStateVector, Reflection
from jaxqaoa._methods.sums import drawn_outcomes, level_sums
from jaxqaoa._numerics.memory import format_bytes
from jaxqaoa._problem.diagonal import mean_of

# The work of one level in one layer.
_LEVEL = 3
_ENTRIES_A_TILE = 2**13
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


def _laid_out(request: Request, levels: Levels) -> tuple[Levels, tuple[np.ndarray, np.ndarray] | None]:
    # A GPU computes a sine sooner than it reads a table.
    return (levels, None) if request.target.is_gpu or "threshold" in request.features else on_lattice(levels)


def _kernel(request: Request, levels: Levels, is_joint: bool) -> ListedStateVector:
    (phases, shares, costs), lattice = _laid_out(request, levels)
    if request.circuit.threshold is not None:
        phases = request.circuit.marked(costs)
        if request.quantity == "expectation":
            totals, shares = (np.bincount(phases.astype(int), x, 2) for x in (shares * costs, shares))
            phases, costs = np.arange(2.0), mean_of(totals, shares)
    distinct = means = sums = None
    if request.quantity == "distribution":
        distinct, level = np.unique(costs, return_inverse=True)
        sums = level_sums(distinct, level, request.target.is_gpu) if is_joint or lattice else None
    elif request.quantity == "expectation":
        means = costs
    # Each level is one state, whose amplitude is that of all its states together.
    evolution = ListedEvolution(np.sqrt(shares), Reflection(), phases, None, None, lattice)
    return ListedStateVector(evolution, distinct, means, sums, None, None, 0, request.quantity)


def proposal_of(request: Request, build: Callable[[], Kernel], levels: float) -> Proposal:
    return Proposal(
        build,
        "",
        work=_LEVEL * request.circuit.depth * (levels + 4),
        point_bytes=64 * levels + 256,
        gradient_bytes=160 * levels + 512,
        table_bytes=32 * levels,
        launches=12 * request.circuit.depth,
        # Each layer takes a few small operations, whose cost only many points outweigh.
        least_tile=max(16, int(_ENTRIES_A_TILE / levels)),
        tile_work=rates.SMALL_STEP * request.circuit.depth,
    )


def propose(request: Request, budget: float) -> Proposal:
    has_threshold = "threshold" in request.features
    finder = _finder(_of_costs(request) if has_threshold else request, budget)
    levels, shares = functools.cache(finder.levels), request.states.probabilities
    # Until the levels are found, only a bound on their number is known.
    count = 2 if has_threshold and request.quantity in ("expectation", "levels") else finder.most_levels

    def draw(odds: np.ndarray, shots: int, rng: np.random.Generator) -> np.ndarray:
        return finder.draw(_laid_out(request, levels())[0].phases[drawn_outcomes(odds, shots, rng)], rng)

    return dataclasses.replace(
        proposal_of(request, lambda: _kernel(request, levels(), finder.is_joint), count),
        summary=f"at most {finder.most_levels:,.0f} {finder.summary}",
        build_bytes=finder.memory,
        setup_work=finder.work,
        draw=draw,
        levels=levels,
        smallest_share=float(np.where(shares > 0, shares, 1).min(axis=1).prod()),
    )
