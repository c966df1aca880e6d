"""Angles for standard QAOA that need no evaluation: those of the regular tree that a problem resembles."""

from __future__ import annotations

import functools
import json
import warnings
from importlib import resources

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.scales import per_qubit_sums, root_mean_square
from jaxqaoa._errors import InputError
from jaxqaoa._problem.cost import direction, hypergraph_of
from jaxqaoa._problem.problem import Problem, require_problem
from jaxqaoa._problem.short_cycles import short_cycle_weight

DEEPEST = 10
# Above these limits, fixed angles may lose over a tenth of the gain. `python -m benchmarks fixed` prints the
# losses.
_MOST_CYCLE_WEIGHT, _MOST_UNEVENNESS, _MOST_IN_FIELDS = 0.5, 0.8, 0.5


@functools.cache
def _table() -> dict[str, dict[str, list]]:
    """By order and degree, `(γ √degree, β)` for each depth. scripts/tree_angles.py computes it."""
    return json.loads(resources.files(__package__).joinpath("tree_angles.json").read_text())["angles"]


def tree_angles(degree: float, order: float, depth: int) -> np.ndarray:
    """`(γ √degree, β)`, interpolated in `1 / degree` and in the order."""

    def of_order(by_degree: dict[str, list]) -> np.ndarray:
        inverses, rows = zip(*sorted((1 / float(name), each[depth - 1]) for name, each in by_degree.items()))
        return np.apply_along_axis(lambda column: np.interp(1 / degree, inverses, column), 0, np.array(rows))

    orders = np.array(list(map(int, _table())))
    angles = np.array(list(map(of_order, _table().values())))
    gamma, beta = np.apply_along_axis(lambda column: np.interp(order, orders, column), 0, angles)
    # Outside the table, β keeps falling with the order as it does inside.
    return np.array([gamma, beta * (np.clip(order, orders[0], orders[-1]) / order) ** 0.8])


def scaled_tree_angles(problem: Problem, depth: int) -> dict[str, np.ndarray]:
    terms, unit = hypergraph_of(problem), root_mean_square(problem.phase_weights)
    squares = (problem.phase_weights / unit) ** 2
    if not squares.any():
        return {"gamma": np.zeros(depth), "beta": np.zeros(depth)}
    degrees, fields = per_qubit_sums(terms, np.sign(squares)), per_qubit_sums(terms, squares)
    gamma, beta = tree_angles(degrees[degrees > 0].mean(), np.average(terms.orders, weights=squares), depth)
    sign = direction(problem.sense) * (1 if problem.weights @ (problem.phase_weights / unit) >= 0 else -1)
    return {"gamma": gamma / (2 * unit * np.sqrt(fields[degrees > 0].mean())), "beta": sign * beta}


def _why_unlike_a_regular_tree(problem: Problem, depth: int) -> str | None:
    if short_cycle_weight(problem, depth) > _MOST_CYCLE_WEIGHT:
        return "it has many short cycles whose weights add up"
    terms, squares = (
        hypergraph_of(problem),
        (problem.phase_weights / root_mean_square(problem.phase_weights)) ** 2,
    )
    degrees = per_qubit_sums(terms, np.sign(squares) * (terms.orders > 1))
    # The angles of a ring are large, and overshoot more with each layer at a variable of a higher degree.
    if (degrees := degrees[degrees > 0]).max(initial=0) > 2:
        unevenness = degrees.std() / degrees.mean() / max(degrees.mean() - 1, 0.5) ** 1.5
        if unevenness * (depth - 0.5) > _MOST_UNEVENNESS:
            return f"its degrees are too uneven for depth {depth}"
    if (
        depth > 1
        and terms.max_order <= 2
        and squares[terms.orders == 1].sum() > _MOST_IN_FIELDS * squares.sum()
    ):
        return "its fields outweigh its couplings"
    return None


def misfit(problem: Problem, depth: int) -> str | None:
    """A warning if the fixed angles may lose more than a tenth of the gain."""
    if cause := _why_unlike_a_regular_tree(problem, depth):
        return (
            f"fixed angles are those of a regular tree, and may be poor for this problem, because {cause}. "
            "Find angles with train (jaxqaoa train), on this problem or on a smaller one of its kind"
        )
    return None


def fixed_angles(problem: Problem, depth: int) -> dict[str, np.ndarray]:
    """Gives good angles for `ProductMixer(depth)` without evaluating the problem.

    They are the best angles for the regular tree that has the problem's mean degree and order, scaled to the
    problem's weights. If the problem is unlike such a tree, a warning says what to do instead.

    Args:
        problem: Any problem.
        depth: The number of layers, at most 10.

    Returns:
        A dict in which `gamma` and `beta` have the shape `(depth,)`.

    >>> np.round(jq.fixed_angles(jq.maxcut(nx.petersen_graph()), 1)["gamma"], 3).tolist()
    [0.615]
    """
    require_problem(problem)
    if _checks.integer("depth", depth) > DEEPEST:
        raise InputError(f"depth must be at most {DEEPEST} for fixed angles, got {depth}")
    if warning := misfit(problem, depth):
        warnings.warn(warning, stacklevel=2)
    return scaled_tree_angles(problem, depth)
