"""Where the starts begin."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxqaoa._ansatz.angles import batch_of, check_angles
from jaxqaoa._ansatz.ansatz import XQAOA, Shapes
from jaxqaoa._evaluation.evaluator import Evaluator
from jaxqaoa._results.result import Result
from jaxqaoa._training import scales
from jaxqaoa._training.scan import Peaks

Points = dict[str, np.ndarray]
_RAMPS_A_START, _FEWEST_RAMPS = 4, 64
_JITTER = 0.1


def _stretched(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """One angle of a result, interpolated to another depth and spread over terms or qubits."""
    if values.ndim < len(shape):
        values = np.repeat(values[:, None], shape[1], axis=1)
    position = np.linspace(0, len(values) - 1, shape[0])
    below = position.astype(int)
    fraction = (position - below).reshape(-1, *(1,) * (values.ndim - 1))
    return (1 - fraction) * values[below] + fraction * values[np.minimum(below + 1, len(values) - 1)]


def given_points(initial: Any, shapes: Shapes) -> Points:
    """`initial` as `(starts, *shape)`."""
    if isinstance(initial, Result):
        initial = {
            name: _stretched(x, shapes[name]) if name in shapes else x for name, x in initial.angles.items()
        }
        if mismatched := [name for name in initial if name in shapes and initial[name].shape != shapes[name]]:
            name = mismatched[0]
            raise ValueError(
                f"initial has {name} of shape {initial[name].shape}, which does not fit {shapes[name]}"
            )
    angles = check_angles(initial, shapes, "initial")
    batch = batch_of(angles, shapes)
    if not math.prod(batch):
        raise ValueError(f"initial must hold at least one point, got the batch axes {batch}")
    return {
        name: np.broadcast_to(np.asarray(angles[name], float), batch + shape).reshape(
            math.prod(batch), *shape
        )
        for name, shape in shapes.items()
    }


def around(points: Points, count: int, units: Points, rng: np.random.Generator) -> Points:
    """The first `count` points; if there are fewer, they are followed by jittered copies."""
    given = len(points["gamma"])
    copies = {name: x[np.arange(count) % given] for name, x in points.items()}
    for name, x in copies.items():
        x[given:] += _JITTER * units[name] * rng.normal(size=x[given:].shape)
    return copies


def at_peaks(peaks: Peaks) -> Points:
    return {"gamma": peaks.gamma[:, None], "beta": peaks.beta[:, None]}


def _ramps(evaluator: Evaluator, count: int, rng: np.random.Generator) -> Points:
    """Straight schedules over the layers, with random ends of the right size."""
    depth = evaluator.ansatz.depth
    progress = (np.arange(depth) + 0.5) / depth

    def ramp(first: tuple[float, float], last: tuple[float, float]) -> np.ndarray:
        start, stop = (rng.uniform(*ends, (count, 1)) for ends in (first, last))
        return start + (stop - start) * progress

    if scales.is_grover(evaluator):
        size = np.exp(rng.uniform(np.log(0.5 / np.sqrt(depth)), np.log(1.5), (count, 1)))
        gamma, beta = size * ramp((0.6, 1.2), (0.6, 1.2)), ramp((1, np.pi), (0.3, np.pi))
    else:
        size = np.exp(rng.uniform(np.log(0.5), np.log(1.6), (count, 1)))
        gamma, beta = size * ramp((0.2, 0.8), (1.1, 1.8)), ramp((0.3, 0.9), (0.0, 0.25))
    # Which sign improves the cost depends on the sense, the phase and the mixer, so both are tried.
    signs = np.where(np.arange(count) % 2, 1.0, -1.0)[:, None]
    return {"gamma": scales.typical_gamma(evaluator) * gamma, "beta": signs * beta}


def from_scratch(
    evaluator: Evaluator, count: int, score: Callable[[Points], np.ndarray], rng: np.random.Generator
) -> Points:
    """The `count` ramps of a larger pool that score highest; for XQAOA, uniformly random angles."""
    shapes, units = evaluator.angle_shapes, scales.angle_units(evaluator)
    if isinstance(evaluator.ansatz, XQAOA):
        points = {name: rng.uniform(-np.pi, np.pi, (count, *shape)) for name, shape in shapes.items()}
        return points | {"gamma": points["gamma"] * units["gamma"]}

    def in_full(ramps: Points) -> Points:
        full = {name: np.zeros((count, *shape)) for name, shape in shapes.items()}
        return full | {
            name: full[name] + (x[..., None] if len(shapes[name]) > 1 else x) for name, x in ramps.items()
        }

    blocks = max(_RAMPS_A_START, -(-_FEWEST_RAMPS // count))
    pool = _ramps(evaluator, blocks * count, rng)
    scores = [
        score(in_full({name: x[block] for name, x in pool.items()}))
        for block in np.arange(blocks * count).reshape(blocks, count)
    ]
    best = np.argsort(-np.concatenate(scores), kind="stable")[:count]
    points = in_full({name: x[best] for name, x in pool.items()})
    if "theta" in points:
        # With all axes alike, symmetry would hold them there.
        points["theta"] = _JITTER * rng.normal(size=points["theta"].shape)
    return points
