"""Where the starts begin."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxqaoa._ansatz.angles import batch_of, check_angles
from jaxqaoa._ansatz.circuit import JITTER, Points
from jaxqaoa._ansatz.scales import Scales
from jaxqaoa._ansatz.stored import angles_for
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.source import Source
from jaxqaoa._numerics.arrays import entry, float_type, pad_to
from jaxqaoa._numerics.indexing import offsets
from jaxqaoa._training.interpolation import in_blocks

Score = Callable[[Points], np.ndarray]
POOL_PER_POINT, _SMALLEST_POOL = 4, 64
# With shared angles, nearly all ramps end in one optimum, so further starts look elsewhere.
RAMP_STARTS = 8
# A wide search takes a few seconds if the work per point, times the depth, is at most this.
_WIDE_STARTS, _CHEAP_WORK = 32, 3e5
# Candidates for the starts of a wide search. Local optima multiply with the depth.
_CANDIDATES_AT_DEPTH_2, _CANDIDATES_DEEPER = 128, 512
# A revival is a γ at which every phase is ±1 again. These are the share of the scattered points whose γ lie
# near one, and their deviation in units of the typical γ.
_REVIVAL_SHARE, _REVIVAL_WIDTH = 0.75, 0.8
# With more work per point than this, each start takes minutes. The fixed angles are then tried with γ scaled
# by these factors.
_FEW_STARTS, COSTLY_WORK, _KNOWN_SIZES = 2, 1e8, (1.0, 0.8, 1.2, 0.6)
_NEIGHBOURS = 8


def _is_cheap_and_deep(source: Source) -> bool:
    circuit = source.circuit
    return not circuit.multi_angle and circuit.depth > 1 and circuit.depth * source.plan.work <= _CHEAP_WORK


def default_count(source: Source) -> int:
    if _is_cheap_and_deep(source):
        return _WIDE_STARTS
    is_costly = not source.circuit.multi_angle and source.circuit.depth > 1 and source.plan.work > COSTLY_WORK
    return _FEW_STARTS if is_costly else RAMP_STARTS


def candidate_count(source: Source, count: int) -> int:
    """The points among which a trial chooses `count` starts; `count` itself if there is no trial."""
    if count <= RAMP_STARTS or not _is_cheap_and_deep(source):
        return count
    return max(count, _CANDIDATES_AT_DEPTH_2 if source.circuit.depth == 2 else _CANDIDATES_DEEPER)


def given_points(initial: Any, source: Source) -> Points:
    """`initial` as `(starts, *shape)`."""
    shapes = source.shapes
    if (stored := angles_for(source.circuit, initial, "initial", as_start=True)) is not initial:
        initial = stored
        if mismatched := [name for name in initial if name in shapes and initial[name].shape != shapes[name]]:
            name = mismatched[0]
            raise InputError(
                f"initial has {name} of shape {initial[name].shape}, which does not fit {shapes[name]}"
            )
    angles = check_angles(initial, shapes, "initial")
    batch = batch_of(angles, shapes)
    if not math.prod(batch):
        raise InputError(f"initial must hold at least one point, got the batch axes {batch}")
    return {
        name: np.broadcast_to(np.asarray(angles[name], float), batch + shape).reshape(
            math.prod(batch), *shape
        )
        for name, shape in shapes.items()
    }


def deepened(previous: Any, source: Source) -> Points:
    """Two starts from the previous depth.

    One is interpolated, and one has idle layers and so cannot be worse.
    """
    points = given_points(previous, source)
    if source.circuit.layers or source.plan.work > COSTLY_WORK:
        return points
    idle = {name: pad_to(x, source.shapes[name])[None] for name, x in previous.angles.items()}
    return {name: np.concatenate([x, idle[name]]) for name, x in points.items()}


def around(points: Points, count: int, scales: Scales, rng: np.random.Generator) -> Points:
    """The first `count` points; if there are fewer, they are followed by jittered copies."""
    given = len(points["gamma"])
    copies = {name: x[np.arange(count) % given] for name, x in points.items()}
    for name, x in copies.items():
        x[given:] += JITTER * scales.unit(name) * rng.normal(size=x[given:].shape)
    return copies


def with_optima(points: Points, optima: list[Points], score: Score, kept: int, most: int) -> Points:
    """The best distinct `optima` take the places of the last points, but not of the first `kept`."""
    pool, count = {name: np.concatenate([x[name] for x in optima]) for name in points}, len(points["gamma"])
    scores = np.nan_to_num(score(pool), nan=-np.inf, neginf=-np.inf)
    best = np.unique(-scores.round(4), return_index=True)[1][: min(most, count - kept)]
    # If there is only one start, it is replaced only by a better one.
    if count == 1 and len(best) and score(points)[0] > scores[best[0]]:
        return points
    return {name: np.concatenate([x[: count - len(best)], pool[name][best]]) for name, x in points.items()}


def leave_stationary(points: Points, source: Source, score: Score, rng: np.random.Generator) -> int:
    """Moves the points that have no slope but better neighbours, in place. Returns how many there were."""
    step = float(np.finfo(float_type()).eps ** (1 / 3))

    def near(size: float) -> list[Points]:
        shifts = {
            name: size * source.scales.unit(name) * rng.normal(size=x.shape) for name, x in points.items()
        }
        return [{name: x + sign * shifts[name] for name, x in points.items()} for sign in (1, -1)]

    ahead, behind = map(score, near(step))
    best = here = score(points)
    is_level = np.abs(ahead - behind) <= 1000 * step**3 * np.maximum(1, np.abs(here))
    moved = {name: x.copy() for name, x in points.items()}
    for size in [JITTER] * _NEIGHBOURS if is_level.any() else ():
        for neighbour in near(size):
            found = score(neighbour)
            is_better = is_level & (found > best + step**2)
            best = np.where(is_better, found, best)
            for name, x in moved.items():
                x[is_better] = neighbour[name][is_better]
    points.update(moved)
    return int((best > here).sum())


def _ramps(source: Source, count: int, rng: np.random.Generator) -> Points:
    gamma, beta = source.circuit.ramps(count, rng)
    # Which sign improves the cost depends on the sense, the phase and the mixer, so both are tried.
    signs = np.where(np.arange(count) % 2, 1.0, -1.0)[:, None]
    return {"gamma": source.scales.typical_gamma * gamma, "beta": signs * beta}


def _scattered(source: Source, count: int, rng: np.random.Generator) -> Points:
    """Layers or parameters that are independent of each other, out to a random size of γ or near revivals."""
    shape, scales = (count, *source.shapes["gamma"]), source.scales
    widest = rng.uniform(scales.typical_gamma, scales.widest_gamma, (count, 1))
    gamma = widest * rng.uniform(-1, 1, shape)
    if scales.gamma_period:
        # At half a period every phase is ±1, so the landscape is as steep there as it is near zero.
        revivals = scales.gamma_period / 2 * rng.integers(2, size=shape)
        near = revivals + _REVIVAL_WIDTH * scales.typical_gamma * rng.normal(size=shape)
        gamma = np.where(rng.random((count, 1)) < _REVIVAL_SHARE, near, gamma)
    return {"gamma": gamma, "beta": rng.uniform(*scales.ranges["beta"], shape)}


def from_scratch(
    source: Source, count: int, score: Score, rng: np.random.Generator, work: float, block: int
) -> Points:
    """The ramps, and then the scattered points, that score highest in a larger pool of each."""
    circuit, shapes = source.circuit, source.shapes
    if not circuit.starts_from_ramps:
        return circuit.random_points(count, rng)

    def in_full(layers: Points) -> Points:
        full = {name: np.zeros((len(layers["gamma"]), *shape)) for name, shape in shapes.items()}
        return full | {
            name: full[name] + (x[..., None] if len(shapes[name]) > 1 else x) for name, x in layers.items()
        }

    def pool_size(wanted: int) -> int:
        return max(POOL_PER_POINT * wanted, _SMALLEST_POOL // (4 if work > COSTLY_WORK else 1))

    ramps = count if circuit.multi_angle else min(count, RAMP_STARTS)
    pools: list[tuple[Points, int]] = []
    if (known := source.circuit.known_angles()) is not None:
        sizes = np.array(_KNOWN_SIZES)[:, None]
        scaled = {"gamma": sizes * known["gamma"], "beta": np.ones_like(sizes) * known["beta"]}
        pools.append((scaled, min(ramps, _FEW_STARTS if work > COSTLY_WORK else 1)))
    if wanted := ramps - sum(taken for _, taken in pools):
        pools.append((_ramps(source, pool_size(wanted), rng), wanted))
    if circuit.layers:
        pools = [(circuit.layers.fitted(pool), wanted) for pool, wanted in pools]
    if wanted := count - ramps:
        pools.append((_scattered(source, pool_size(wanted), rng), wanted))
    joined = {name: np.concatenate([pool[name] for pool, _ in pools]) for name in ("gamma", "beta")}
    firsts = offsets(np.array([len(pool["gamma"]) for pool, _ in pools]))
    block = max(count, min(block, firsts[-1]))
    scores = in_blocks(
        lambda x: score(in_full(entry(joined, x))), np.arange(firsts[-1]), block, "choose starts"
    )
    best = [
        first + np.argsort(-scores[first:stop], kind="stable")[:wanted]
        for (_, wanted), first, stop in zip(pools, firsts, firsts[1:])
    ]
    return circuit.break_symmetry(in_full(entry(joined, np.concatenate(best))), rng)
