"""The paths of a training's starts, on the plane of a landscape."""

from typing import Any, NamedTuple

import numpy as np

from jaxqaoa._ansatz.angles import batch_of, check_angles
from jaxqaoa._errors import InputError
from jaxqaoa._records.record import Record, record_of
from jaxqaoa._results.training import TrainResult

_MOST_PATHS = 64


class Paths(NamedTuple):
    # `(steps, starts, 2)`.
    positions: np.ndarray
    best_start: int | None
    # Whether the angles leave the plane, so that the landscape does not show their values.
    is_projected: bool


def _directions(sweep: Record, shapes: dict[str, tuple[int, ...]]) -> list[dict[str, Any]]:
    if sweep.directions:
        return sweep.directions
    if not shapes.keys() >= set(sweep.axes):
        raise InputError("this landscape was stored without the directions of its axes; sweep it again")
    return [{name: np.full(shape, name == axis) for name, shape in shapes.items()} for axis in sweep.axes]


def on_plane(given: Any, sweep: Record, best: tuple[float, float]) -> Paths:
    """The plane passes through the sweep's angles, at the position `best`."""
    best_start = None
    if isinstance(given, TrainResult):
        if given.trajectory is None:
            raise InputError("this result has no trajectory; train with trajectory=True (--trajectory)")
        given, best_start = given.trajectory, record_of(given).best_start
    shapes = {name: np.shape(x) for name, x in sweep.angles.items()}
    angles = check_angles(given, shapes, "trajectory")
    if len(batch := batch_of(angles, shapes)) not in (1, 2) or 0 in batch:
        raise InputError(f"trajectory must have the batch axes (steps,) or (steps, starts), got {batch}")

    def flat(point: dict[str, Any], leading: tuple[int, ...] = ()) -> np.ndarray:
        return np.concatenate(
            [
                np.broadcast_to(point[name], leading + shape).reshape(*leading, -1)
                for name, shape in shapes.items()
            ],
            axis=-1,
            dtype=float,
        )

    basis = np.array(list(map(flat, _directions(sweep, shapes))))
    shifts = (flat(angles, batch) - flat(sweep.angles)).reshape(batch[0], -1, basis.shape[1])
    along = shifts @ np.linalg.pinv(basis)
    return Paths(best + along, best_start, not np.allclose(along @ basis, shifts, atol=1e-5))


def draw_trajectories(ax: Any, paths: Paths) -> None:
    from matplotlib.patheffects import withStroke

    limits, (x, y) = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}, np.moveaxis(paths.positions, -1, 0)
    shown, remark = np.s_[:, :_MOST_PATHS], ", projected" * paths.is_projected
    outlined = {"color": "white", "path_effects": [withStroke(linewidth=1.8, foreground="0.2")]}
    ax.plot(x[shown], y[shown], linewidth=0.8, **outlined)[0].set_label(f"trajectories{remark}")
    ax.plot(x[shown][0], y[shown][0], "o", markersize=4, label="starts", **outlined)
    if (best := paths.best_start) is not None:
        ax.plot(x[:, best], y[:, best], ".-", color="red", linewidth=1.4, label=f"best start{remark}")
    ax.set(**limits)
    # Inside the axes, the legend would hide the paths.
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.12), ncols=2)
