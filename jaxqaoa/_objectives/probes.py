"""A few numbers by which a resumed run recognises the user's own optimiser, objective and initial angles."""

import math

import numpy as np

from jaxqaoa._ansatz.circuit import Points
from jaxqaoa._evaluation.source import Source
from jaxqaoa._numerics.arrays import float_type
from jaxqaoa._objectives.objective import Objective
from jaxqaoa._records.record import Probe, as_probe


def uneven(shapes: dict[str, tuple[int, ...]]) -> Points:
    """Numbers between 1 and 2 that differ from entry to entry, so that a probe notices two being swapped."""
    found, first = {}, 1
    for name in sorted(shapes):
        count = math.prod(shapes[name])
        found[name] = (1 + np.arange(first, first + count) * math.sqrt(2) % 1).reshape(shapes[name])
        first += count
    return found


def of_objective(objective: Objective, source: Source) -> Probe:
    """Its value at one point, and its change from there to another, which a large offset cannot hide."""
    points = {
        name: (0.3 * np.stack([np.ones_like(x), x]) * source.scales.unit(name)).astype(float_type())
        for name, x in uneven(source.shapes).items()
    }
    first, second = np.asarray(objective.values(points), float)
    return as_probe([first, second - first])


def of_angles(points: Points) -> Probe:
    """For each angle, its distance from zero and from an uneven point of its size."""
    marks, distances = uneven({name: x.shape for name, x in points.items()}), []
    for name, mark in marks.items():
        x = points[name]
        distances += [np.linalg.norm(x), np.linalg.norm(x + 2 * np.abs(x).max(initial=0) * mark)]
    return as_probe(map(float, distances))
