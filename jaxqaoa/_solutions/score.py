"""`score`."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa._ansatz.noise import Noise, checked_noise
from jaxqaoa._errors import InputError
from jaxqaoa._methods.protocol.readouts import check_alpha
from jaxqaoa._numerics.failures import explaining_lack_of_memory
from jaxqaoa._problem.cost import direction, hypergraph_of
from jaxqaoa._problem.feasibility import meets_constraints, penalty_layers
from jaxqaoa._problem.problem import Problem, require_problem
from jaxqaoa._solutions.counts import checked_shots
from jaxqaoa._solutions.solution import Solution, best_of, solution_of

if TYPE_CHECKING:
    from qiskit.primitives import BitArray

_SIGNS_PER_BLOCK = 2**20


class Score:
    """What the shots of a device achieved, which `score` returns.

    Attributes:
        shots: The number of shots.
        expectation: The mean cost of the shots.
        standard_error: The standard error of that mean. It is infinite for a single shot.
        correlations: The mean of `Z_e`, for each of `problem.terms`.
        is_corrected: Whether the three quantities above are corrected for readout errors. The others never
            are.
        feasible_share: The share of the shots that meet all constraints, including those that became
            penalties.
        best: The best feasible shot, or the best of all if none is feasible.

    >>> found = jq.score(jq.maxcut(nx.path_graph(3)), {"010": 3, "000": 1})
    >>> found.shots, found.standard_error, found.cvar(0.5), found.best.cost
    (4, 0.5, 2.0, 2.0)
    """

    def __init__(
        self, _problem: Problem, _bits: np.ndarray, _repeats: np.ndarray, _contrasts: np.ndarray
    ) -> None:
        self.shots, self.is_corrected = int(_repeats.sum()), bool((_contrasts != 1).any())
        costs, sums = _costs_and_sums(_problem, _bits, _repeats, _contrasts)
        mean = float(_repeats @ costs[1]) / self.shots
        variance = _repeats @ (costs[1] - mean) ** 2 / (self.shots - 1) if self.shots > 1 else math.inf
        self.expectation, self.standard_error = _problem.offset + mean, math.sqrt(variance / self.shots)
        self.correlations: np.ndarray = sums / self.shots / _contrasts

        is_feasible, order = (
            meets_constraints(_problem, _bits),
            np.argsort(-direction(_problem.sense) * costs[0]),
        )
        self.feasible_share = float(_repeats @ is_feasible) / self.shots
        # A shot's cost may be spoilt by its slack bits alone, which `best_of` puts right.
        rows = order[is_feasible[order]] if is_feasible.any() else order
        best = best_of(_problem, _bits[rows if penalty_layers(_problem) else rows[:1]])
        self.best: Solution = solution_of(_problem, best, None, found_by=f"the best of {self.shots:,} shots")
        self._offset, self._ranked_costs, self._ranked_repeats = (
            _problem.offset,
            costs[0, order],
            _repeats[order],
        )

    def cvar(self, alpha: float) -> float:
        """Computes the mean cost of the best shots, as they were measured.

        Args:
            alpha: The share of the outcomes that count as the best, with `0 < alpha <= 1`.

        Returns:
            That mean. If the share is not a whole number of shots, the last one counts in part.
        """
        wanted = check_alpha(alpha) * self.shots
        taken = np.diff(np.minimum(np.cumsum(self._ranked_repeats), wanted), prepend=0)
        return self._offset + float(taken @ self._ranked_costs) / wanted

    def __repr__(self) -> str:
        remark = ", corrected for readout" * self.is_corrected
        return (
            f"Score({self.shots:,} shots, <C> = {self.expectation:.8g} ± {self.standard_error:.2g}{remark}, "
            f"best cost {self.best.cost:.10g}, feasible share {self.feasible_share:.6g})"
        )


def _costs_and_sums(
    problem: Problem, bits: np.ndarray, repeats: np.ndarray, contrasts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's cost without the offset, as measured and corrected; and each term's sum over the shots."""
    incidence, weights = (
        hypergraph_of(problem).incidence().astype(np.int8),
        np.stack([problem.weights, problem.weights / contrasts]),
    )
    costs, sums = np.empty((2, len(bits))), np.zeros(len(contrasts))
    block = max(_SIGNS_PER_BLOCK // max(len(contrasts), 1), 1)
    for rows in (slice(first, first + block) for first in range(0, len(bits), block)):
        # An overflow leaves the parity as it is.
        signs = (1 - 2 * (incidence @ np.ascontiguousarray(bits[rows].T) & 1)).astype(float)
        costs[:, rows] = weights @ signs
        sums += signs @ repeats[rows]
    return costs, sums


@explaining_lack_of_memory
def score(
    problem: Problem, counts: Mapping[str, int] | BitArray | ArrayLike, *, readout: ArrayLike = 0
) -> Score:
    """Computes the mean cost, the correlations and the best assignment of shots from a device.

    Args:
        problem: The problem that gives each shot its cost.
        counts: A mapping from bit strings to counts. As in Qiskit, variable 0 is the last character, and
            spaces between registers are skipped. It may also be a Qiskit `BitArray`, or bits of shape
            `(shots, n)` as `sample` gives them.
        readout: The probability that a measured bit flips, as one number or one per variable. The
            expectation, its error and the correlations are corrected for it.

    Returns:
        A `Score`.

    >>> jq.score(jq.maxcut(nx.path_graph(3)), {"0 10": 3, "0 00": 1})
    Score(4 shots, <C> = 1.5 ± 0.5, best cost 2, feasible share 1)
    """
    require_problem(problem)
    count = len(problem.variables)
    checked_noise(noise := Noise(readout=readout), count)
    contrasts = hypergraph_of(problem).products(np.broadcast_to(1 - 2 * np.asarray(noise.readout), count))
    if not contrasts.all():
        raise InputError("a readout error of 0.5 leaves nothing of its bit, so it cannot be corrected")
    return Score(problem, *checked_shots(counts, count), contrasts)
