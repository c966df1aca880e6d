"""The changes of angles that leave the distribution of the cost as it is, and the domain that they define."""

from dataclasses import dataclass

import numpy as np

from jaxqaoa._ansatz.scales import common_period
from jaxqaoa._ansatz.schedules import SCHEDULED, Layers

Points = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Symmetries:
    # The angles that may be negated all at once, which conjugates the state.
    negated: tuple[str, ...]
    # The period of each layer's angles, as one number or one per entry. Zero means that there is none.
    periods: dict[str, np.ndarray | float]
    # Whether a period of γ leaves Z on every qubit, and so negates β in its layer and in all later ones.
    mirrors_beta: bool = False

    @classmethod
    def common_to(cls, each: list["Symmetries"]) -> "Symmetries":
        first = each[0]
        mirrors = all(x.mirrors_beta and x.periods["gamma"] == first.periods["gamma"] for x in each)

        def period(name: str) -> np.ndarray | float:
            is_doubled = name == "gamma" and not mirrors
            periods = np.array([x.periods[name] * (1 + (is_doubled and x.mirrors_beta)) for x in each])
            if periods.ndim > 1:
                return periods[0] * (periods == periods[0]).all(axis=0)
            return (periods.all() and common_period(periods.tolist())) or 0.0

        negated = first.negated if all(x.negated == first.negated for x in each) else ()
        return cls(negated, {name: period(name) for name in first.periods}, mirrors)

    def in_domain(self, points: Points, layers: Layers | None) -> Points:
        """The copies of `(steps, batch, *shape)` whose last step is nearest to zero, its first γ positive.

        The earlier steps move with the last, so a path stays whole.
        """
        # A schedule's parameters have no periods.
        points = self._shifted(points, False, SCHEDULED if layers else ())
        gamma = (layers(points) if layers else points)["gamma"][-1].reshape(points["gamma"].shape[1], -1)
        is_negative = (gamma * (np.cumsum(gamma != 0, axis=1) == 1)).sum(axis=1) < 0
        for name in self.negated:
            points[name][:, is_negative] *= -1
        return points

    def unwrapped(self, point: Points) -> Points:
        """The copy of one point in which each layer is nearest to the one before, to interpolate."""
        entries = tuple(name for name, x in point.items() if x.ndim > 1 or np.ndim(self.periods.get(name, 0)))
        shifted = self._shifted({name: x[None, None] for name, x in point.items()}, True, entries)
        return {name: x[0, 0] for name, x in shifted.items()}

    def _shifted(self, points: Points, follows: bool, skipped: tuple[str, ...]) -> Points:
        points = {name: np.array(x) for name, x in points.items()}
        # γ comes first, since it may negate β.
        for name in sorted((points.keys() & self.periods.keys()) - set(skipped), key="gamma".__ne__):
            values, period = points[name], self.periods[name]
            for layer in range(follows, values.shape[2]):
                distance = values[-1, :, layer] - (values[-1, :, layer - 1] if follows else 0)
                turns = np.rint(np.nan_to_num(distance) / np.where(period, period, np.inf))
                values[:, :, layer] -= turns * period
                if name == "gamma" and self.mirrors_beta:
                    points["beta"][:, turns % 2 == 1, layer:] *= -1
        return points
