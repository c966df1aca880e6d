"""QAOA with the Grover mixer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.amplitudes import State
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.circuit import Circuit, Gates, Layer, Points
from jaxqaoa._ansatz.dicke import cardinality_groups, prepare_dicke
from jaxqaoa._ansatz.scales import Scales, period_of, root_mean_square
from jaxqaoa._ansatz.schedules import Schedule
from jaxqaoa._ansatz.state import ProductState
from jaxqaoa._errors import InputError
from jaxqaoa._problem.cost import direction
from jaxqaoa._problem.diagonal import mean_of
from jaxqaoa._problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class GroverMixer(Ansatz):
    """The mixer `exp(-i β |Ω><Ω|)`, where `|Ω>` is also the initial state.

    The angles `gamma` and `beta` have the shape `(p,)`. Under constraints, `|Ω>` is restricted to the
    feasible states.

    Args:
        depth: The number of layers `p`.
        multi_angle: Whether each of the `m` terms has its own γ. `gamma` then has the shape `(p, m)`.
        initial_state: `|Ω>` as a `ProductState` or a `State`. The default is the uniform superposition.
        threshold: With a threshold, the phase is 1 on the states whose cost is strictly better than it, and 0
            on the others. `"auto"` chooses the threshold under which training reaches the best `<C>`.
        schedule: A `LinearRamp` or `Fourier` schedule. `gamma` and `beta` are then its parameters.

    >>> problem = jq.maxcut(nx.cycle_graph(8))
    >>> jq.compile(problem, jq.GroverMixer(2, multi_angle=True)).angle_shapes
    {'gamma': (2, 8), 'beta': (2,)}
    """

    depth: int = 1
    multi_angle: bool = False
    initial_state: ProductState | State | None = None
    threshold: float | Literal["auto"] | None = None
    schedule: Schedule | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.threshold, str):
            _checks.choice("threshold, unless it is a number,", self.threshold, ("auto",))
        elif self.threshold is not None:
            self._set("threshold", _checks.real("threshold", self.threshold))
        if self.threshold is not None and self.multi_angle:
            raise InputError("threshold cannot go with multi_angle: its phase has no terms")

    def _on(self, problem: Problem) -> Circuit:
        return GroverCircuit(problem, self)


class GroverCircuit(Circuit):
    family = "grover"
    keeps_constraints = True
    ansatz: GroverMixer

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.noise and self.chooses_threshold:
            raise InputError(
                "threshold='auto' takes no noise, since it finds the best one for the pure state; compile "
                "without noise, and pass that evaluator's ansatz"
            )
        if self.amplitudes is not None and self.chooses_threshold:
            raise InputError(
                "threshold='auto' needs a product state to start from; with a State, give a number"
            )

    @property
    def threshold(self) -> float | None:
        return None if isinstance(threshold := self.ansatz.threshold, str) else threshold

    @property
    def chooses_threshold(self) -> bool:
        return self.ansatz.threshold == "auto"

    def with_best_threshold(self, shares: np.ndarray, costs: np.ndarray) -> Circuit:
        """The one under which `<C>` can rise furthest.

        With a share `sin² a` of the states marked, `p` layers can raise it to `sin² (2p + 1) a`, or to 1.
        """
        sign = direction(self.problem.sense)
        shares, gains = shares[::-sign], sign * costs[::-sign]
        marked, total = np.cumsum(shares)[:-1], np.cumsum(shares * gains)[:-1]
        rest, remainder = np.cumsum(shares[::-1])[-2::-1], np.cumsum((shares * gains)[::-1])[-2::-1]
        angle = (2 * self.depth + 1) * np.arcsin(np.sqrt(np.minimum(marked, 1)))
        raised = np.sin(np.minimum(angle, np.pi / 2)) ** 2
        means = raised * mean_of(total, marked) + (1 - raised) * mean_of(remainder, rest)
        threshold = self.problem.offset + sign * float(gains[1 + means.argmax()] if len(means) else gains[0])
        return replace(self, ansatz=replace(self.ansatz, threshold=threshold))

    @property
    def is_flip_symmetric(self) -> bool:
        return self._starts_flip_symmetric()

    def _mixer_periods(self) -> dict[str, float]:
        return {"beta": 2 * np.pi}

    def _spread(self, weights: np.ndarray) -> float:
        """The standard deviation of `Σ w Z_e` in the initial state. For a biased state it is an estimate."""
        terms, bias, unit = self.terms, self.states.bias, root_mean_square(weights)
        weights, means = weights / unit, terms.products(bias)
        variance = float(weights**2 @ (1 - means**2))
        if bias.any():
            # Terms that share a biased qubit move together.
            slopes = (weights * means)[terms.owners] / np.where(bias == 0, 1, bias)[terms.qubits]
            variance = max(variance, float(np.bincount(terms.qubits, slopes, len(bias)) ** 2 @ (1 - bias**2)))
        return unit * (float(np.sqrt(variance)) if variance > 1e-12 else 1.0)

    def _scales(self) -> Scales:
        weights = self.problem.phase_weights
        if self.amplitudes is not None:
            spread, cost_spread = (float(np.linalg.norm(x)) or 1.0 for x in (weights, self.problem.weights))
            return self._scales_of(spread, cost_spread, 2 * np.abs(weights).sum())
        spread, mean = self._spread(weights), abs(weights @ self.terms.products(self.states.bias))
        bandwidth = min(2 * np.abs(weights).sum(), 2 * mean + 40 * spread)
        return self._scales_of(spread, self._spread(self.problem.weights), bandwidth)

    def scales_given(self, levels: Callable[[], tuple[np.ndarray, np.ndarray, np.ndarray]] | None) -> Scales:
        if levels is None or (self.amplitudes is None and not self.problem.constraints):
            return self.scales
        # Constraints, and correlations in the state, may cancel much of the weights.
        phases, shares, costs = levels()
        spread, cost_spread = (float(np.sqrt(shares @ (x - shares @ x) ** 2)) for x in (phases, costs))
        if min(spread, cost_spread) <= 1e-12 * np.abs(self.problem.weights).sum():
            return self.scales
        return self._scales_of(spread, cost_spread, float(np.ptp(phases[shares > 1e-16 * shares.max()])))

    def _scales_of(self, spread: float, cost_spread: float, bandwidth: float) -> Scales:
        typical, period = 0.7 / spread, period_of(self.terms, self.problem.phase_weights)
        if self.threshold is not None:
            typical, period, bandwidth = 1.0, 2 * np.pi, 1.0
        return Scales(
            typical_gamma=typical,
            widest_gamma=10 * typical,
            gamma_unit=np.array(typical),
            cost_unit=cost_spread,
            bandwidth=bandwidth,
            gamma_period=period,
            is_even=self._starts_real,
            beta_period=2 * np.pi,
            beta_degree=1,
        )

    def known_angles(self) -> Points | None:
        """Under a threshold, these are the angles of Grover's search."""
        return (
            None
            if self.threshold is None
            else {name: np.full(self.depth, np.pi) for name in self.layer_shapes}
        )

    def ramps(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        if self.threshold is not None:
            # Equal angles below π mark the states with certainty where Grover's search would overshoot.
            angles = np.repeat(rng.uniform(0, np.pi, (count, 1)), self.depth, axis=1)
            return angles, angles
        size = np.exp(rng.uniform(np.log(0.5 / np.sqrt(self.depth)), np.log(1.5), (count, 1)))
        gamma = size * self._ramp((0.6, 1.2), (0.6, 1.2), count, rng)
        return gamma, self._ramp((1, np.pi), (0.3, np.pi), count, rng)

    def prepare(self, gates: Gates) -> None:
        if self.threshold is not None or self.chooses_threshold:
            raise InputError(
                "a threshold has no circuit here: its phase needs an oracle that adds up the cost"
            )
        groups = cardinality_groups(self.problem)
        if groups is None or (groups and not self._starts_uniform):
            raise InputError(
                "the feasible states have a circuit only as Dicke states: for exactly constraints on "
                "disjoint variables, without an initial_state; problem.penalized() always has one"
            )
        if groups:
            prepare_dicke(gates, groups)
        else:
            super().prepare(gates)

    def mix(self, gates: Gates, layer: Layer) -> None:
        preparation = gates.copy_empty_like()
        self.prepare(preparation)
        *controls, target = qubits = list(range(self.qubit_count))
        gates.compose(preparation.inverse(), inplace=True)
        gates.x(qubits)
        if controls:
            gates.mcp(-layer["beta"], controls, target)
        else:
            gates.p(-layer["beta"], target)
        gates.x(qubits)
        gates.compose(preparation, inplace=True)
