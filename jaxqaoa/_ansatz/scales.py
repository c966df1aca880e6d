"""The natural sizes and symmetries of a circuit's landscape. Training works in these units."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from jaxqaoa._problem.boolean import monomial_weights
from jaxqaoa._problem.hypergraph import Hypergraph
from jaxqaoa._problem.units import common_unit


@dataclass(frozen=True)
class Scales:
    # About where the first optimum of a shared γ lies.
    typical_gamma: float
    # Past this, all terms of an aperiodic phase have lost step with each other.
    widest_gamma: float
    # One unit of the optimiser's variable: as one number, or one per term.
    gamma_unit: np.ndarray
    # About how much `<C>` changes when one variable moves by one unit.
    cost_unit: float
    # At depth 1, the highest frequency of `<C>` in γ that has any weight to speak of.
    bandwidth: float
    gamma_period: float | None
    # Whether negating both γ and β conjugates the state, which leaves `<C>` as it is.
    is_even: bool
    beta_period: float
    # At depth 1, `<C>` is a Fourier sum of this degree in a common β; None if it is not.
    beta_degree: int | None

    @classmethod
    def of_mean(cls, each: list["Scales"]) -> "Scales":
        """For the mean of several landscapes."""
        rules: dict[str, Callable] = {"gamma_period": common_period, "is_even": all}
        rules |= dict.fromkeys(("widest_gamma", "bandwidth", "beta_period", "beta_degree"), max)

        def combined(name: str) -> Any:
            values = [getattr(scales, name) for scales in each]
            if any(value is None for value in values):
                return None
            return rules[name](values) if name in rules else np.mean(values, axis=0)

        return cls(*(combined(field.name) for field in fields(cls)))

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """Ranges of γ and β that show the first optimum."""
        half = self.beta_period / 2
        return {"gamma": (0.0, 4 * self.typical_gamma), "beta": (-half, half)}

    def unit(self, angle: str) -> np.ndarray:
        return self.gamma_unit if angle == "gamma" else np.ones(())


def common_period(periods: list[float]) -> float | None:
    multiples = max(periods) / np.array(periods)
    return max(periods) if np.allclose(multiples, np.rint(multiples), rtol=1e-12) else None


def root_mean_square(values: np.ndarray) -> float:
    """Over the values that are not zero; 1 if there are none."""
    largest = np.abs(values).max(initial=0)
    return float(largest * np.sqrt(np.mean((values[values != 0] / largest) ** 2))) if largest else 1.0


def per_qubit_sums(terms: Hypergraph, values: np.ndarray) -> np.ndarray:
    return np.bincount(terms.qubits, values[terms.owners], terms.qubit_count)


def period_of(terms: Hypergraph, weights: np.ndarray) -> float | None:
    """A period in γ of `exp(-iγ Σ w Z_e)`, up to a global phase."""
    unit = common_unit(weights)
    if unit and 2 < terms.max_order <= 6 and len(terms) <= 20_000:
        # A clause spreads its weight thinly over its terms, yet its value moves in whole steps.
        step = common_unit(monomial_weights(terms, np.rint(weights / unit))) or 2
        return 2 * np.pi / (unit * step)
    return unit and np.pi / unit
