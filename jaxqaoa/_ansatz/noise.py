"""A model of noise on single qubits."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.state import per_qubit
from jaxqaoa._errors import InputError
from jaxqaoa._problem.cost import hypergraph_of
from jaxqaoa._problem.problem import Problem, require_problem


def probabilities(name: str, value: Any) -> np.ndarray:
    """Checks one probability, or one per variable."""
    rates = per_qubit(name, value)
    if (is_outside := (rates < 0) | (rates > 1)).any():
        raise InputError(f"{name} must be a probability from 0 to 1, got {rates[is_outside].flat[0]}")
    return rates


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Noise:
    """A model of noise that acts on single qubits.

    After each phase layer and before its mixer, every qubit is depolarised, dephased and damped, in this
    order. Each argument is a probability. Give one number for all qubits, or one for each of
    `problem.variables`.

    Args:
        depolarizing: The `p` of `ρ → (1 - p) ρ + p I/2`.
        dephasing: The `q` of `ρ → (1 - q) ρ + q ZρZ`.
        damping: The probability that `|1>` decays to `|0>`.
        readout: The probability that a measured bit flips.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer(), noise=jq.Noise(depolarizing=0.1))
    >>> round(float(qaoa.expectation({"gamma": np.pi / 4, "beta": np.pi / 8})), 9)
    5.62
    """

    depolarizing: ArrayLike = 0
    dephasing: ArrayLike = 0
    damping: ArrayLike = 0
    readout: ArrayLike = 0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            rates = probabilities(name, value)
            object.__setattr__(self, name, rates if rates.ndim else float(rates))

    @classmethod
    def from_gate_error(cls, problem: Problem, error: float, *, readout: ArrayLike = 0) -> Noise:
        """Approximates a device that depolarises both qubits after each two-qubit gate.

        Args:
            problem: The problem. Each term of two or more variables counts as one gate on each of its qubits.
            error: The probability of that depolarisation, as Aer's `depolarizing_error(error, 2)` takes it.
                It is 4/3 of the average gate error that devices report.
            readout: As in `Noise`.

        Returns:
            The noise with `1 - depolarizing = (1 - error)^d`, for a qubit in `d` such terms.
        """
        require_problem(problem)
        terms, error = hypergraph_of(problem), float(probabilities("error", _checks.real("error", error)))
        gates = np.bincount(terms.qubits[terms.orders[terms.owners] > 1], minlength=terms.qubit_count)
        return cls(depolarizing=1 - (1 - error) ** gates, readout=readout)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Noise) and described(self) == described(other)

    def __hash__(self) -> int:
        return hash(str(described(self)))

    def __repr__(self) -> str:
        rates = (f"{name}={'…' if isinstance(x, list) else x}" for name, x in described(self).items())
        return f"Noise({', '.join(rates)})"


def described(noise: Noise | None) -> dict[str, Any]:
    """The rates that are not zero, as JSON. `Noise` takes them as keywords."""
    return {name: np.asarray(x).tolist() for name, x in (vars(noise) if noise else {}).items() if np.any(x)}


def checked_noise(noise: Any, count: int) -> Noise | None:
    """Checks the noise for `count` variables. Returns None if all rates are zero."""
    if noise is None:
        return None
    _checks.instance("noise", noise, Noise, "a jq.Noise, such as jq.Noise(depolarizing=0.01), or None")
    for name, rates in vars(noise).items():
        if np.shape(rates) not in ((), (count,)):
            raise InputError(
                f"the noise's {name} must be one number, or one for each of the {count} variables, "
                f"got {len(rates)}"
            )
    return noise if described(noise) else None
