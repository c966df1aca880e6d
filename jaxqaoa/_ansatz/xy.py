"""QAOA with an XY mixer, which keeps the number of ones."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._ansatz.ansatz import Ansatz
from jaxqaoa._ansatz.circuit import Circuit, Gates, Layer
from jaxqaoa._ansatz.dicke import cardinality_groups, prepare_dicke
from jaxqaoa._ansatz.pauli import String
from jaxqaoa._ansatz.scales import Scales, period_of, root_mean_square
from jaxqaoa._ansatz.schedules import Schedule
from jaxqaoa._errors import InputError
from jaxqaoa._problem.problem import Problem


@dataclass(frozen=True, eq=False, repr=False)
class XYMixer(Ansatz):
    """The XY mixer, which keeps `exactly` constraints on disjoint groups of variables.

    Each group starts in its Dicke state. A sweep applies `exp(-i (β/steps)(XX + YY)/2)` to each of `pairs`,
    and a layer has `steps` sweeps. The angles `gamma` and `beta` have the shape `(p,)`.

    Args:
        depth: The number of layers `p`.
        pairs: `"ring"` or `"complete"` for the pairs within each group, or a list of pairs of labels.
        steps: The number of sweeps per layer.
        schedule: A `LinearRamp` or `Fourier` schedule. `gamma` and `beta` are then its parameters.

    >>> problem = jq.maxcut(nx.cycle_graph(6)).subject_to(jq.exactly(3, range(6)))
    >>> round(float(jq.compile(problem, jq.XYMixer()).expectation({"gamma": 0, "beta": 0})), 9)
    3.6
    """

    depth: int = 1
    pairs: str | Sequence[tuple[Hashable, Hashable]] = "ring"
    steps: int = 1
    multi_angle: bool = field(default=False, init=False)
    schedule: Schedule | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("steps", _checks.integer("steps", self.steps))
        if isinstance(self.pairs, str):
            _checks.choice("pairs", self.pairs, ("ring", "complete"))
            return
        _checks.instance("pairs", self.pairs, Iterable, "'ring', 'complete' or a list of pairs of labels")
        pairs = list(self.pairs)
        for pair in pairs:
            if not (isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2 and pair[0] != pair[1]):
                raise InputError(f"pairs must hold two different labels each, got {_checks.brief(pair)}")
        self._set("pairs", tuple(map(tuple, pairs)))

    def _on(self, problem: Problem) -> Circuit:
        return XYCircuit(problem, self)


def _ring(qubits: list[int]) -> list[tuple[int, int]]:
    """Even links, odd links, and the one that closes the ring."""
    links = list(itertools.pairwise(qubits))
    return links[::2] + links[1::2] + [(qubits[0], qubits[-1])] * (len(qubits) > 2)


class XYCircuit(Circuit):
    family = "xy"
    keeps_constraints = True
    ansatz: XYMixer

    def __post_init__(self) -> None:
        super().__post_init__()
        problem, ansatz = self.problem, self.ansatz
        groups = cardinality_groups(problem)
        if not groups:
            raise InputError(
                "XYMixer needs constraints jq.exactly(k, variables) on disjoint variables (--exactly K); "
                "GroverMixer takes any constraints, and every ansatz takes problem.penalized()"
            )
        self.groups, self.steps = groups, ansatz.steps
        self.group = np.full(self.qubit_count, -1)
        for index, row in enumerate(groups):
            self.group[row.qubits] = index
        if (self.group < 0).any():
            free = problem.variables[int(np.argmin(self.group))]
            raise InputError(
                f"XYMixer would never mix the variable {free!r}, which is in no exactly constraint; "
                "use GroverMixer or problem.penalized()"
            )
        if isinstance(ansatz.pairs, str):
            within = _ring if ansatz.pairs == "ring" else lambda qubits: itertools.combinations(qubits, 2)
            self.pairs = [pair for row in groups for pair in within(row.qubits.tolist())]
        else:
            self.pairs = [self._qubits_of(pair) for pair in ansatz.pairs]

    def _qubits_of(self, pair: tuple[Hashable, Hashable]) -> tuple[int, int]:
        variables = self.problem.variables
        if foreign := [label for label in pair if label not in variables]:
            raise InputError(f"pairs must use the problem's variables, but it has {foreign[0]!r}")
        u, v = map(variables.index, pair)
        if self.group[u] != self.group[v]:
            raise InputError(
                f"the pair {pair} joins two constraints and would leave the feasible states; see "
                "problem.penalized()"
            )
        return u, v

    @property
    def strings(self) -> list[String]:
        """One sweep as Pauli rotations, which act on the infeasible states too."""
        pairs = list(map(frozenset, self.pairs))
        return [String(0.5, pair, signs) for pair in pairs for signs in (frozenset(), pair)] or [
            String(0.0, frozenset(), frozenset())
        ]

    @property
    def swapped_share(self) -> float:
        """The largest share of the states that one gate changes."""
        sizes, ones = np.array([(len(row.qubits), row.low) for row in self.groups]).T
        return float((2 * ones * (sizes - ones) / np.maximum(sizes * (sizes - 1), 1)).max())

    def _mixer_periods(self) -> dict[str, float]:
        return {"beta": 2 * np.pi * self.steps}

    def _swap_sizes(self, weights: np.ndarray) -> np.ndarray:
        """How much each of some random swaps changes `Σ w Z_e`."""
        rng, changes = np.random.default_rng(0), []
        for u, v in (
            [self.pairs[index] for index in rng.integers(len(self.pairs), size=128)] if self.pairs else ()
        ):
            spins = np.ones(self.qubit_count)
            for row in self.groups:
                free = rng.permutation([qubit for qubit in row.qubits if qubit not in (u, v)]).astype(int)
                spins[free[: max(row.low - (u in row.qubits), 0)]] = -1
            spins[u] = -1
            before = self.terms.products(spins)
            spins[[u, v]] *= -1
            changes.append(weights @ (self.terms.products(spins) - before))
        return np.array(changes)

    def _scales(self) -> Scales:
        # The constraints cancel much of the weights, so sizes are those of swaps.
        changes = self._swap_sizes(self.problem.phase_weights)
        typical = 1 / root_mean_square(changes)
        degree = 2 * len(self.pairs) / max(self.qubit_count, 1)
        movers = sum(min(row.low, len(row.qubits) - row.low) for row in self.groups)
        return Scales(
            typical_gamma=typical,
            widest_gamma=6 * typical,
            gamma_unit=np.array(typical),
            cost_unit=root_mean_square(self._swap_sizes(self.problem.weights)) * max(movers, 1),
            bandwidth=3 * float(np.abs(changes).max(initial=0)),
            gamma_period=period_of(self.terms, self.problem.phase_weights),
            is_even=True,
            beta_period=3 * np.pi / max(degree, 1.5),
            beta_degree=None,
        )

    def prepare(self, gates: Gates) -> None:
        prepare_dicke(gates, self.groups)

    def mix(self, gates: Gates, layer: Layer) -> None:
        for pair in self.pairs * self.steps:
            gates.rxx(layer["beta"] / self.steps, *pair)
            gates.ryy(layer["beta"] / self.steps, *pair)
