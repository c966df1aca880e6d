"""Where the starts begin."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxqaoa._ansatz.angles import batch_of, check_angles
from jaxqaoa._ansatz.ansatz import XQAOA, Shapes
from jaxqaoa._evaluation.evaluator import Evaluator
from jaxqaoa._progress import progress_bar
from jaxqaoa._results.result import Result
from jaxqaoa._training import scales
from jaxqaoa._training.scan import Peaks

Points = dict[str, np.ndarray]
_CANDIDATES_A_START, _FEWEST_CANDIDATES = 4, 64
# With shared angles, ramps nearly all end in one optimum, so further starts look elsewhere.
_RAMP_STARTS, _RAMP_SHARE = 8, 0.25
# Up to this work a point, times the depth, a wide search takes a few seconds.
_WIDE_STARTS, _CHEAP_WORK = 64, 3e5
_JITTER = 0.1


def default_count(evaluator: Evaluator) -> int:
    ansatz = evaluator.ansatz
    is_cheap = ansatz.depth * evaluator.plan.work <= _CHEAP_WORK
    return _WIDE_STARTS if is_cheap and ansatz.depth > 1 and not ansatz.multi_angle else _RAMP_STARTS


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


def _scattered(evaluator: Evaluator, count: int, rng: np.random.Generator) -> Points:
    """Layers that are independent of each other, out to a random reach in γ."""
    shape, widest = (count, evaluator.ansatz.depth), scales.widest_gamma(evaluator)
    reach = rng.uniform(scales.typical_gamma(evaluator), widest, (count, 1))
    betas = scales.landscape_ranges(evaluator)["beta"]
    return {"gamma": reach * rng.uniform(-1, 1, shape), "beta": rng.uniform(*betas, shape)}


def from_scratch(
    evaluator: Evaluator,
    count: int,
    score: Callable[[Points], np.ndarray],
    rng: np.random.Generator,
    progress: bool | None,
) -> Points:
    """The ramps, and then the scattered points, that score highest in a larger pool of each.

    XQAOA starts from uniformly random angles.
    """
    shapes, units = evaluator.angle_shapes, scales.angle_units(evaluator)
    if isinstance(evaluator.ansatz, XQAOA):
        points = {name: rng.uniform(-np.pi, np.pi, (count, *shape)) for name, shape in shapes.items()}
        return points | {"gamma": points["gamma"] * units["gamma"]}

    def in_full(layers: Points) -> Points:
        full = {name: np.zeros((count, *shape)) for name, shape in shapes.items()}
        return full | {
            name: full[name] + (x[..., None] if len(shapes[name]) > 1 else x) for name, x in layers.items()
        }

    def best_of(draw: Callable[..., Points], wanted: int) -> Points:
        # Blocks of one size compile once.
        size = count * -(-max(_CANDIDATES_A_START * wanted, _FEWEST_CANDIDATES) // count)
        pool, scores = draw(evaluator, size, rng), np.empty(size)
        with progress_bar(progress, size, 0, "choose starts", "point") as bar:
            for block in np.arange(size).reshape(-1, count):
                scores[block] = score(in_full({name: x[block] for name, x in pool.items()}))
                bar.update(count)
        best = np.argsort(-scores, kind="stable")[:wanted]
        return {name: x[best] for name, x in pool.items()}

    ramps = count if evaluator.ansatz.multi_angle else min(count, max(_RAMP_STARTS, int(_RAMP_SHARE * count)))
    parts = [best_of(_ramps, ramps)]
    if count > ramps:
        parts.append(best_of(_scattered, count - ramps))
    points = in_full({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    if "theta" in points:
        # With all axes alike, symmetry would hold them there.
        points["theta"] = _JITTER * rng.normal(size=points["theta"].shape)
    return points
