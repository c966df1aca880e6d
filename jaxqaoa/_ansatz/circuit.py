"""An ansatz laid out on one problem: the interface that methods, training, sweeps and exports use."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np

from jaxqaoa._ansatz.amplitudes import State, normalized, preparation
from jaxqaoa._ansatz.angles import Shapes as Shapes
from jaxqaoa._ansatz.ansatz import Ansatz, require_ansatz
from jaxqaoa._ansatz.channels import rates_by_qubit
from jaxqaoa._ansatz.noise import Noise, checked_noise
from jaxqaoa._ansatz.scales import Scales, per_qubit_sums
from jaxqaoa._ansatz.schedules import Layers, LinearRamp
from jaxqaoa._ansatz.state import ProductState, QubitStates
from jaxqaoa._ansatz.symmetries import Symmetries
from jaxqaoa._errors import InputError
from jaxqaoa._problem.cost import direction, hypergraph_of
from jaxqaoa._problem.feasibility import penalty_layers
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.problem import Problem, require_problem
from jaxqaoa._problem.short_cycles import short_cycle_weight
from jaxqaoa._problem.units import common_unit

# Angles on the host, with or without a leading batch axis.
Points = dict[str, np.ndarray]
# A Qiskit `QuantumCircuit`, and the numbers or parameters of one of its layers.
Gates = Any
Layer = Mapping[str, Any]
Family = Literal["product", "grover", "xy", "pauli"]
JITTER = 0.1


@dataclass(frozen=True)
class StandIn:
    """What a circuit really computes when its problem is a placeholder, as for a mean of problems."""

    name: str
    fingerprint: str
    # The explanation of why `<C>` is the only quantity.
    limits: str


@dataclass(frozen=True, eq=False)
class Circuit:
    """Derive one from another with `dataclasses.replace`, which keeps every other field.

    Each ansatz has a subclass. It adds no field, and derives what it needs in `__post_init__`.
    """

    problem: Problem
    ansatz: Ansatz
    stands_for: StandIn | None = None
    # Whether weights and phase weights come with each call. The problem's own are then 1, or 0 for a term
    # that is never in the phase.
    takes_weights: bool = False
    # It has been checked, and is None unless some rate is above zero.
    noise: Noise | None = None

    family: ClassVar[Family]
    # Whether starts are chosen as the best of a pool of ramps, or else are `random_points` as they come.
    starts_from_ramps: ClassVar[bool] = True
    keeps_constraints: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.problem.constraints and not self.keeps_constraints:
            raise InputError(
                f"{type(self.ansatz).__name__} would leave the feasible states of a problem with "
                "constraints; pass problem.penalized() (--penalized), or use GroverMixer "
                "(--ansatz grover), or for exactly constraints alone XYMixer (--ansatz xy)"
            )
        # This refuses an initial state that does not fit the problem.
        if self.amplitudes is None:
            _ = self.states
        elif self.noise:
            raise InputError("noise needs a product state to start from, and initial_state is a State")

    def __str__(self) -> str:
        return f"{self.problem}, {self.ansatz}" + f", {self.noise}" * bool(self.noise)

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def depth(self) -> int:
        return self.ansatz.depth

    @property
    def multi_angle(self) -> bool:
        """Whether a kernel gets one γ per term."""
        return self.ansatz.multi_angle or self.takes_weights

    @cached_property
    def qubit_count(self) -> int:
        return len(self.problem.variables)

    @cached_property
    def terms(self) -> Hypergraph:
        return hypergraph_of(self.problem)

    @cached_property
    def states(self) -> QubitStates:
        """The initial product state. A circuit that has `amplitudes` has none."""
        state = self._initial_state()
        assert not isinstance(state, State)
        return QubitStates.of(state, self.qubit_count)

    @cached_property
    def amplitudes(self) -> np.ndarray | None:
        """The amplitudes of an initial `State`, or None for a product state."""
        state = self._initial_state()
        return normalized(state, self.qubit_count) if isinstance(state, State) else None

    @property
    def _starts_real(self) -> bool:
        return not (self.states.lam if self.amplitudes is None else self.amplitudes.imag).any()

    @cached_property
    def noise_rates(self) -> np.ndarray:
        """As `rates_by_qubit`; without noise, it has no rows."""
        return rates_by_qubit(self.noise, self.qubit_count) if self.noise else np.zeros((0, self.qubit_count))

    @property
    def state_bits(self) -> int:
        """The bits of an index into the state vector, or under noise into the density matrix."""
        return self.qubit_count * (2 if self.noise else 1)

    @property
    def has_damping(self) -> bool:
        return self.noise is not None and bool(np.any(self.noise.damping))

    @property
    def leaks(self) -> bool:
        """Whether noise takes the state out of the constraints that the mixer keeps."""
        return bool(self.noise and self.problem.constraints)

    @property
    def may_be_infeasible(self) -> bool:
        return self.leaks or bool(penalty_layers(self.problem))

    def _initial_state(self) -> ProductState | State | None:
        return getattr(self.ansatz, "initial_state", None)

    @cached_property
    def layers(self) -> Layers | None:
        schedule = self.ansatz.schedule
        # A ramp of one layer is that layer.
        is_plain = schedule is None or (schedule, self.depth) == (LinearRamp(), 1)
        return Layers(schedule, self.depth) if schedule and not is_plain else None

    @property
    def threshold(self) -> float | None:
        """If it is set, the phase is 1 on the states whose cost is strictly better, and 0 elsewhere."""
        return None

    @property
    def chooses_threshold(self) -> bool:
        return False

    def with_best_threshold(self, shares: np.ndarray, costs: np.ndarray) -> "Circuit":
        """Chooses the threshold from the ascending costs and their probabilities in the initial state."""
        raise NotImplementedError

    @property
    def features(self) -> dict[str, str]:
        """The features that a method must accept, each with the message for a method that does not."""
        return {name: refusal for name, is_used, refusal in self._features() if is_used}

    def _features(self) -> Iterator[tuple[str, object, str]]:
        yield "amplitudes", self.amplitudes is not None, "needs a product state to start from"
        yield "depth", self.depth > 1, "needs depth 1"
        yield "multi-angle", self.multi_angle, "needs one γ for all terms"
        yield "initial state", not self._starts_uniform, "needs the uniform initial state"
        yield "constraints", self.problem.constraints, "takes no constraints"
        yield "threshold", self.threshold is not None or self.chooses_threshold, "takes no threshold"
        yield "noise", self.noise, "takes no noise"
        yield "stand-in", self.stands_for, "needs a single problem"

    @property
    def _starts_uniform(self) -> bool:
        return self.amplitudes is None and bool(
            ((self.states.omega == np.pi / 2) & (self.states.lam == 0)).all()
        )

    @property
    def layer_shapes(self) -> Shapes:
        """γ is shared or has one entry per term. Any other angle is shared or has one entry per qubit."""
        gamma = (self.depth, len(self.terms)) if self.ansatz.multi_angle else (self.depth,)
        return {"gamma": gamma, "beta": (self.depth,)}

    @cached_property
    def angle_shapes(self) -> Shapes:
        """The shapes of the angles that users give. Under a schedule, those are its parameters."""
        return self.layer_shapes | (self.layers.shapes if self.layers else {})

    @cached_property
    def scales(self) -> Scales:
        return self._scales()

    def scales_given(self, levels: Callable[[], tuple[np.ndarray, np.ndarray, np.ndarray]] | None) -> Scales:
        """The scales, given a function for the phases, probabilities and costs in the initial state."""
        return self.scales

    def _scales(self) -> Scales:
        raise NotImplementedError

    def symmetries(self, is_exact: bool = True) -> Symmetries:
        """The symmetries of the exact state, or those that an approximation keeps."""
        own = self._symmetries
        if is_exact or self.terms.max_order <= 2:
            return own
        # The period of a clause rests on cycles among its terms, which an approximation may drop.
        return Symmetries(own.negated, own.periods | {"gamma": 0 * own.periods["gamma"]})

    @cached_property
    def _symmetries(self) -> Symmetries:
        gamma, mirrors = self._gamma_period()
        return Symmetries(self._negated_angles(), {"gamma": gamma, **self._mixer_periods()}, mirrors)

    def _negated_angles(self) -> tuple[str, ...]:
        return ("gamma", "beta") if self.scales.is_even else ()

    def _mixer_periods(self) -> dict[str, float]:
        raise NotImplementedError

    @property
    def _anticommutes_with_z(self) -> bool:
        """Whether Z on every qubit negates the mixer's Hamiltonian."""
        return False

    def _gamma_period(self) -> tuple[np.ndarray | float, bool]:
        """The period, and whether it negates β."""
        weights, period = self.problem.phase_weights, self.scales.gamma_period
        if self.multi_angle:
            return np.pi / np.where(weights, np.abs(weights), np.inf), False
        if period is None or self.threshold is not None:
            return period or 0.0, False
        unit = common_unit(weights)
        assert unit is not None
        # At `half`, the phase is Z on the qubits whose weights add up to an odd multiple of the unit.
        half, is_odd = np.pi / (2 * unit), per_qubit_sums(self.terms, np.rint(weights / unit) % 2) % 2 == 1
        if period < 1.5 * half or not is_odd.any():
            return min(period, half), False
        mirrors = self._anticommutes_with_z and bool(is_odd[self.terms.qubits].all())
        return (half if mirrors else period), mirrors

    @property
    def is_flip_symmetric(self) -> bool:
        """Whether flipping all spins leaves the state as it is, at any angles."""
        return False

    def _starts_flip_symmetric(self) -> bool:
        has_odd_terms = (self.terms.orders % 2)[self.problem.phase_weights != 0].any()
        is_plain = not (has_odd_terms or self.problem.constraints or self.threshold is not None)
        return self._starts_uniform and is_plain and not self.has_damping

    def marked(self, costs: np.ndarray) -> np.ndarray:
        """The phase under a threshold, for costs without the offset. Rounding does not make a cost better."""
        problem, threshold = self.problem, self.threshold or 0
        noise = (
            16 * np.finfo(float).eps * (np.abs(problem.weights).sum() + abs(problem.offset) + abs(threshold))
        )
        return (direction(problem.sense) * (problem.offset + costs - threshold) > noise).astype(float)

    def ramps(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Straight schedules `(count, p)` with random ends: γ in units of its typical size, and β."""
        sizes = np.exp(rng.uniform(np.log(0.3), np.log(1.6), (2, count, 1)))
        gamma = sizes[0] * self._ramp((0.2, 0.8), (1.1, 1.8), count, rng)
        beta = self._ramp((0.6, 1.4), (0.0, 0.4), count, rng)
        return gamma, sizes[1] * self.scales.beta_period / (2 * np.pi) * beta

    def _ramp(
        self, first: tuple[float, float], last: tuple[float, float], count: int, rng: np.random.Generator
    ) -> np.ndarray:
        start, stop = (rng.uniform(*ends, (count, 1)) for ends in (first, last))
        return start + (stop - start) * (np.arange(self.depth) + 0.5) / self.depth

    def random_points(self, count: int, rng: np.random.Generator) -> Points:
        points = {
            name: rng.uniform(-np.pi, np.pi, (count, *shape)) for name, shape in self.angle_shapes.items()
        }
        return points | {"gamma": points["gamma"] * self.scales.gamma_unit}

    @cached_property
    def short_cycle_weight(self) -> float:
        """The likely error of treating the light cones as trees, as a share of the gain."""
        return short_cycle_weight(self.problem, self.depth, has_free_signs=self.multi_angle)

    def known_angles(self) -> Points | None:
        """Good angles of the layers that need no evaluation, if there are any."""
        return None

    def break_symmetry(self, points: Points, rng: np.random.Generator) -> Points:
        """Moves starts off a symmetry that training would otherwise never leave."""
        return points

    def prepare(self, gates: Gates) -> None:
        """Appends the gates that make the initial state."""
        if isinstance(state := self._initial_state(), State):
            gates.compose(preparation(state), inplace=True)
            return
        for qubit, (omega, lam) in enumerate(zip(self.states.omega, self.states.lam)):
            if omega == np.pi / 2 and lam == 0:
                gates.h(qubit)
            else:
                gates.u(omega, lam, 0, qubit)

    def mix(self, gates: Gates, layer: Layer) -> None:
        """Appends one layer's mixer."""
        raise NotImplementedError


def circuit_of(problem: Problem, ansatz: Ansatz, noise: Noise | None = None) -> Circuit:
    """Lays an ansatz out on a problem. It refuses settings that do not fit the problem."""
    require_problem(problem)
    require_ansatz(ansatz)
    circuit, noise = ansatz._on(problem), checked_noise(noise, len(problem.variables))  # noqa: SLF001
    return replace(circuit, noise=noise) if noise else circuit
