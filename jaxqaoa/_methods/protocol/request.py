"""What a method is asked."""

import dataclasses
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from jaxqaoa._ansatz.circuit import Circuit
from jaxqaoa._ansatz.product import ProductCircuit
from jaxqaoa._ansatz.state import QubitStates
from jaxqaoa._methods.protocol.proposal import Proposal
from jaxqaoa._numerics.devices import Target
from jaxqaoa._numerics.memory import host_memory
from jaxqaoa._problem.hypergraph import Hypergraph

# `Kernel` describes the others. "levels" are `Proposal.levels`, found without listing any state.
Quantity = Literal[
    "expectation", "feasibility", "correlations", "magnetizations", "distribution", "sample", "state",
    "structure", "levels",
]  # fmt: skip
# A typical run, by which methods are compared: this many points, in this many calls.
TYPICAL_POINTS, _TYPICAL_CALLS = 1000, 100


@dataclass(frozen=True, eq=False)
class Request:
    """One quantity of one circuit. `terms` holds those in the phase and those that are `observed`."""

    quantity: Quantity
    circuit: Circuit
    terms: Hypergraph
    weights: np.ndarray
    phase_weights: np.ndarray
    gamma_rows: np.ndarray
    observed: np.ndarray
    memory_limit: int
    target: Target
    # Planning that several methods share.
    cache: dict[str, Any] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, circuit: Circuit, quantity: Quantity, memory_limit: int, target: Target) -> "Request":
        terms, weights, phase = circuit.terms, circuit.problem.weights, circuit.problem.phase_weights
        rows = np.arange(len(terms))
        if quantity == "magnetizations":
            terms = Hypergraph.joined(terms, Hypergraph.singletons(terms.qubit_count))
            labels, first = terms.classes()
            terms, observed = terms.select(first), labels[len(rows) :]
            weights, phase, rows = (np.pad(x, (0, len(first) - len(x))) for x in (weights, phase, rows))
        else:
            observed = rows if quantity in ("correlations", "structure") else np.flatnonzero(weights)
        whole = cls(quantity, circuit, terms, weights, phase, rows, observed, memory_limit, target)
        # Under a threshold, the cost decides the phase.
        is_needed = (phase != 0) | ((weights != 0) & (circuit.threshold is not None))
        is_needed[observed] = True
        return whole if is_needed.all() else whole.restricted_to(np.flatnonzero(is_needed))

    def restricted_to(self, kept: np.ndarray) -> "Request":
        """The request on some of its terms, given in ascending order."""
        return dataclasses.replace(
            self,
            terms=self.terms.select(kept),
            weights=self.weights[kept],
            phase_weights=self.phase_weights[kept],
            gamma_rows=self.gamma_rows[kept],
            observed=np.searchsorted(kept, self.observed[np.isin(self.observed, kept)]),
        )

    @property
    def qubit_count(self) -> int:
        return self.terms.qubit_count

    @property
    def states(self) -> QubitStates:
        return self.circuit.states

    @property
    def contrasts(self) -> np.ndarray | float:
        """The factor by which readout errors shrink each `<Z_e>`."""
        return self.terms.products(1 - 2 * self.circuit.noise_rates[-1]) if self.circuit.noise else 1.0

    @property
    def is_trivial(self) -> bool:
        """Whether there is nothing to observe."""
        is_of_terms = self.quantity in ("expectation", "correlations", "magnetizations")
        return is_of_terms and not len(self.observed) and self.circuit.stands_for is None

    @property
    def is_scalar(self) -> bool:
        """Whether one number per point is read from the result, whose gradient takes one reverse pass."""
        return self.quantity in ("expectation", "feasibility", "distribution") or self.circuit.takes_weights

    @property
    def features(self) -> dict[str, str]:
        """The features of the circuit, and of the terms that this quantity needs."""
        order = self.terms.max_order
        clauses = {"clauses": f"needs terms of at most two variables, and one has {order}"}
        return self.circuit.features | (clauses if order > 2 else {})

    @property
    def host_limit(self) -> int:
        """Memory for planning. A GPU's `memory_limit` says nothing about it."""
        return host_memory() // 2 if self.target.is_gpu else self.memory_limit

    @property
    def product(self) -> ProductCircuit:
        assert isinstance(self.circuit, ProductCircuit)
        return self.circuit

    def run_time(self, work: float, launches: float = 0) -> float:
        """The nanoseconds of a typical run on the target, for this much work per point."""
        target = self.target
        return TYPICAL_POINTS * work * target.operation_time + _TYPICAL_CALLS * launches * target.launch_time

    def score(self, proposal: Proposal) -> float:
        """The number by which methods are compared.

        A method may stop planning once it cannot beat its `budget`.
        """
        return proposal.setup_work + self.run_time(proposal.work, proposal.launches)
