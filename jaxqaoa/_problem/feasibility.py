"""What a penalised problem remembers of its constraints, so that optima can go by the feasible states."""

import dataclasses
import warnings

import numpy as np

from jaxqaoa._errors import WeakPenaltyWarning
from jaxqaoa._problem.constraints import Row
from jaxqaoa._problem.cost import AnyCost, Cost, Penalties, changed, direction, penalties_of, without_offset
from jaxqaoa._problem.encoding import capped_powers
from jaxqaoa._problem.hypergraph import bits_of

# Up to this many states times terms, enumeration tells whether a penalty is too weak.
_MOST_SIGNS_TO_ENUMERATE = 2**26


def penalty_layers(problem: Cost) -> list[Penalties]:
    """The latest first: a penalised problem may get more constraints, and be penalised again."""
    penalties = penalties_of(problem)
    return [] if penalties is None else [penalties, *penalty_layers(penalties.before)]


def penalized_rows(problem: Cost) -> list[Row]:
    """The constraints that have become penalties."""
    return [row for layer in penalty_layers(problem) for row in layer.rows.rows()]


def stated_cost(problem: AnyCost) -> AnyCost:
    """The problem without penalties and slack bits."""
    return layers[-1].before if (layers := penalty_layers(problem)) else problem


def keeps_optimum(problem: Cost) -> bool:
    return all(layer.keeps_optimum for layer in penalty_layers(problem))


def meets_constraints(problem: Cost, bits: np.ndarray) -> np.ndarray:
    """`is_feasible` for bits `(states, n)`, also under the constraints that have become penalties."""
    met = problem.is_feasible(bits)
    for layer in penalty_layers(problem):
        met &= layer.rows.are_met(bits)
    return met


def feasible_among(problem: Cost, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Which of the states of the indices `first + second` meet the constraints that have become penalties.

    The two hold different bits, and broadcast against each other.
    """
    met = np.ones(np.broadcast_shapes(first.shape, second.shape), bool)
    for row in penalized_rows(problem):
        parts = [(x[..., None] >> row.qubits & 1) @ row.multiples for x in (first, second)]
        met &= (parts[0] >= row.low - parts[1]) & (parts[0] <= row.high - parts[1])
    return met


def true_costs(problem: Cost, bits: np.ndarray) -> np.ndarray:
    """For bits `(states, n)`, without the offset of the stated cost. A feasible state pays no penalty."""
    stated = stated_cost(problem)
    if stated is problem:
        return without_offset(problem).cost(bits)
    own = without_offset(stated).cost(bits[:, : len(stated.variables)])
    return np.where(meets_constraints(problem, bits), own, problem.cost(bits) - stated.offset)


def with_best_slack(problem: Cost, bits: np.ndarray) -> np.ndarray:
    """Bits `(states, n)` with the slack that leaves the least penalty. They need not have any slack yet."""
    bits = np.pad(bits, ((0, 0), (0, len(problem.variables) - bits.shape[1])))
    for layer in reversed(penalty_layers(problem)):
        for row, first in layer.slack:
            *powers, last = capped_powers(room := row.high - row.low)
            rest = np.clip(row.high - bits[:, row.qubits] @ row.multiples, 0, room)
            bits[:, first + len(powers)] = takes_last = rest > sum(powers)
            bits[:, first : first + len(powers)] = bits_of(rest - last * takes_last, len(powers))
    return bits


def remembering(whole: AnyCost, penalties: Penalties, weight: float, enough: float) -> AnyCost:
    """The problem with its `penalties`, and a note if they are too weak. Any weight above `enough` is not."""
    whole, count = changed(whole, _penalties=penalties), len(penalties.before.variables)
    if weight > enough:
        return whole
    keeps, effect = weight == enough, "may be too weak to keep the optima"
    if count < 32 and 2**count * (len(whole.weights) + len(whole.variables)) <= _MOST_SIGNS_TO_ENUMERATE:
        bits = with_best_slack(whole, bits_of(np.arange(2**count), count))
        bits = bits[whole.is_feasible(bits)]
        gains = direction(whole.sense) * without_offset(whole).cost(bits)
        is_met, noise = penalties.rows.are_met(bits), 64 * np.finfo(float).eps * np.abs(whole.weights).sum()
        lead = gains[~is_met].max(initial=-np.inf) - gains[is_met].max(initial=-np.inf)
        if lead < -noise:
            return whole
        keeps = lead <= noise
        effect = (
            f"is too weak to keep the optima: an infeasible state {'ties with' if keeps else 'beats'} them"
        )
    warning = f"the penalty {weight:.6g} {effect}; any above {enough:.6g} is strong enough"
    judged = dataclasses.replace(penalties, keeps_optimum=bool(keeps), warning=warning)
    return changed(whole, _penalties=judged, notes=(*whole.notes, warning))


def warned(problem: AnyCost) -> AnyCost:
    """Warns the caller of a public function if the latest penalty may move the optimum."""
    if (penalties := penalties_of(problem)) and penalties.warning and penalties.is_weak:
        warnings.warn(penalties.warning, WeakPenaltyWarning, stacklevel=3)
    return problem
