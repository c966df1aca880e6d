"""`sweep`."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Mapping
from typing import Any, cast

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.stored import angles_for
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.evaluator import Evaluator, centred_expectation, source_of
from jaxqaoa._evaluation.recording import left_open, record_feasibility, record_for
from jaxqaoa._landscape.axes import Axis, axis_name, axis_values
from jaxqaoa._landscape.pieces import Grid, Pieces, PointList
from jaxqaoa._landscape.storage import InMemory, OnDisk
from jaxqaoa._numerics.arrays import float_type, require_host
from jaxqaoa._numerics.failures import explaining_lack_of_memory
from jaxqaoa._objectives import probes
from jaxqaoa._objectives.named import CVaR, Gibbs, OptimumProbability, name_of
from jaxqaoa._objectives.objective import Objective
from jaxqaoa._progress import Bar, showing
from jaxqaoa._records.record import as_lists, as_title
from jaxqaoa._results.folder import Folder
from jaxqaoa._results.landscape import Landscape
from jaxqaoa._results.load import load
from jaxqaoa._results.result import Result, store
from jaxqaoa._results.resuming import Wanted
from jaxqaoa._runtime import sharing
from jaxqaoa._runtime.hosts import require_same_plan
from jaxqaoa._runtime.termination import stopping_on_sigterm


def _axes(gamma: Any, beta: Any, x: Any, y: Any) -> tuple[Axis, Axis]:
    axes = []
    for name, values, own, axis in (("gamma", gamma, "x", x), ("beta", beta, "y", y)):
        if (values is None) == (axis is None):
            raise InputError(
                f"a grid needs exactly one of {name} and {own}; for a list of points pass points"
            )
        if axis is not None:
            _checks.instance(own, axis, Axis, "a jq.Axis")
        axes.append(axis or Axis(name, axis_values(name, values)))
    return axes[0], axes[1]


def _fill(pieces: Pieces, folder: Folder, objective: Objective) -> tuple[np.ndarray, int]:
    """All the values, and the flat index of the best."""
    total, dtype = math.prod(pieces.shape), float_type()
    sign, offset = objective.direction, float(objective.offset)
    state = {"done": np.array(0), "best_index": np.array(0), "best": np.array(-np.inf)}
    require_same_plan((pieces.shape, pieces.size, dtype))
    storage: InMemory | OnDisk
    if folder.path is None:
        storage = InMemory(pieces.shape, dtype)
    else:
        storage = OnDisk(folder, pieces.shape, dtype, int(folder.saved.get("done", 0)))
        state = folder.saved if storage.is_intact else state
    # Points are compared without the offset. A checkpoint may have only the best value with it.
    state.setdefault("best_centred", state["best"] - sign * offset)
    folder.checkpoint(lambda: state, now=True)

    firsts = range(int(state["done"]) // pieces.size * pieces.size, total, pieces.size)
    with Bar("sweep", "point", total, firsts.start) as bar:
        for first, padded in zip(firsts, sharing.each(pieces.evaluate, firsts, like=0)):
            values = padded[: total - first]
            # Both `argmax` and `argmin` find a NaN if there is one.
            best = int(values.argmax() if sign > 0 else values.argmin())
            if not np.isfinite(values[best]):
                point = pieces.point(tuple(map(int, np.unravel_index(first + best, pieces.shape))))
                cause = "make the objective not finite" if objective.is_own else "are too large to resolve"
                raise InputError(f"the angles {_checks.brief(as_lists(point))} {cause} in {dtype}")
            storage.write(first, (values + offset).astype(dtype, copy=False))
            if (gain := np.array(sign * values[best], float)) > state["best_centred"]:
                state.update(best_index=np.array(first + best), best_centred=gain, best=gain + sign * offset)
            state["done"] = np.array(first + len(values))
            bar.advance(len(values))
            folder.checkpoint(lambda: state, now=bool(state["done"] == total))
    return storage.finish(), int(state["best_index"])


@explaining_lack_of_memory
def sweep(
    evaluator: Evaluator,
    *,
    gamma: ArrayLike | None = None,
    beta: ArrayLike | None = None,
    x: Axis | None = None,
    y: Axis | None = None,
    through: Mapping[str, ArrayLike] | Result | None = None,
    points: Mapping[str, ArrayLike] | Result | None = None,
    objective: CVaR | Gibbs | OptimumProbability | str | Callable[..., jax.Array] | None = None,
    title: str | None = None,
    out: str | os.PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Landscape:
    """Evaluates `<C>` or another objective over a grid or a batch of points.

    With `out`, the values are written to disk as they are computed.

    Args:
        evaluator: The result of `compile` or `regular_tree`.
        gamma: The values of γ along the first axis, or one number. All entries of γ take the same value.
        beta: The values of β along the second axis, or one number.
        x: Any other first axis, instead of `gamma`.
        y: Any other second axis, instead of `beta`.
        through: A point or a result. It supplies the angles that the axes do not set.
        points: A batch of angles to evaluate, instead of a grid.
        objective: As in `train`. The values and the best point are then those of this objective.
        title: The name of the result in summaries and pictures.
        out: A folder in which to store checkpoints, the result and its pictures.
        resume: Whether to continue the run in `out`.
        overwrite: Whether to replace the run in `out`.
        progress: Whether to show progress bars. By default they are shown on a terminal.

    Returns:
        A `Landscape` with the values and the best point.

    >>> qaoa = jq.compile(jq.maxcut(nx.cycle_graph(8)), jq.ProductMixer())
    >>> landscape = jq.sweep(qaoa, gamma=np.linspace(0, np.pi / 2, 101), beta=np.linspace(0, np.pi / 4, 51))
    >>> landscape.values.shape, landscape.best_index
    ((101, 51), (50, 25))
    """
    require_host("sweep", (through, points))
    source, asked = source_of(evaluator), Objective.of(objective, evaluator)
    pieces: Pieces
    if points is None:
        axes = _axes(gamma, beta, x, y)
        pieces = Grid(source, asked, axes, angles_for(source.circuit, through, "through"))
        names = [axis_name(axis, f"along direction {number}") for number, axis in enumerate(axes, 1)]
    elif any(value is not None for value in (gamma, beta, x, y, through)):
        raise InputError("points cannot go with gamma, beta, x, y or through")
    else:
        pieces, names = PointList(source, asked, angles_for(source.circuit, points, "points")), []
    record = record_for("sweep", source, pieces.settings)
    record.title, record.axes = as_title(title), names
    if isinstance(pieces, Grid):
        record.directions = list(map(as_lists, pieces.plane.directions))
    if not asked.is_expectation:
        record.settings.objective = name_of(objective)
    if asked.is_own and out is not None:
        record.settings.objective_probe = probes.of_objective(asked, source)
    folder = Folder(out, resume=resume, overwrite=overwrite)
    with showing(progress), stopping_on_sigterm(), folder.claimed(Wanted(record, left_open(source))):
        if folder.path and folder.is_complete:
            return cast(Landscape, load(folder.path))
        with sharing.undivided(source.is_split):
            values, best = _fill(pieces, folder, asked)
        index = tuple(map(int, np.unravel_index(best, pieces.shape)))
        record.expectation, record.angles = float(values[index]), as_lists(pieces.point(index))
        if not asked.is_expectation:
            centred = float(centred_expectation(evaluator, pieces.point(index)))
            record.objective, record.expectation = float(values[index]), evaluator.problem.offset + centred
        record.best_index = list(index)
        record_feasibility(record, source, pieces.point(index))
        landscape = Landscape(record.json, pieces.arrays | {"values": values})
        store(landscape, folder, written=("values",))
    return landscape
