"""The points of a sweep, cut into runs that take a fraction of a second each.

Points are counted as in the flattened `values`. All runs of a sweep have one shape, so they compile once.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from jaxqaoa._ansatz.angles import batch_of, check_angles
from jaxqaoa._errors import InputError
from jaxqaoa._evaluation.source import Source
from jaxqaoa._landscape.axes import Axis, Plane, Point
from jaxqaoa._landscape.harmonics import BetaHarmonics
from jaxqaoa._numerics import devices
from jaxqaoa._objectives.objective import Objective
from jaxqaoa._records.record import Json, digest
from jaxqaoa._runtime import sharing
from jaxqaoa._runtime.batch import source_rows

_WORK_A_PIECE = 1e9
_NUMBERS_A_PIECE = 2**22
_MOST_POINTS = 2**20


class Pieces(Protocol):
    shape: tuple[int, ...]
    settings: Json
    arrays: dict[str, np.ndarray]
    # The number of points per piece.
    size: int

    def evaluate(self, first: int) -> np.ndarray:
        """`size` values from point `first` on, without the offset. Those past the end are padding."""
        ...

    def point(self, index: tuple[int, ...]) -> Point: ...


def _piece_size(source: Source, objective: Objective, count: int, numbers_each: int = 0) -> int:
    """An even share of `count` evaluations, each of which yields `numbers_each` numbers."""
    planned = source.planned(objective.quantity)
    tiling, numbers = planned.own.on_host.tiling, numbers_each + sum(map(math.prod, source.shapes.values()))
    by_work = _WORK_A_PIECE / max(planned.plan.work, 1) / devices.target_named(None).operation_time
    most = min(max(by_work, tiling.points * tiling.workers), _MOST_POINTS, _NUMBERS_A_PIECE / numbers)
    return sharing.piece_size(count, max(1, int(most)))


def _on_piece(source: Source, objective: Objective, size: int) -> Callable[[Point], np.ndarray]:
    """A function for the values of a piece.

    It leaves out the offset, which would cause rounding in float32.
    """
    if not objective.is_own:
        computed = objective.computed_by(source, source.planned(objective.quantity).scheduled(size).runner)
        return lambda points: np.broadcast_to(computed.values(points), size)
    in_tiles = dataclasses.replace(objective, batch_size=min(source.smallest_tile, size))
    return lambda points: np.asarray(
        in_tiles.values(
            {name: np.broadcast_to(points[name], (size, *x)) for name, x in source.shapes.items()}
        )
    )


def _indices(first: int, size: int, total: int) -> np.ndarray:
    return np.minimum(first + np.arange(size), total - 1)


class PointList:
    def __init__(self, source: Source, objective: Objective, points: Any) -> None:
        shapes = source.shapes
        angles = {name: np.asarray(x) for name, x in check_angles(points, shapes, "points").items()}
        self.shape = batch_of(angles, shapes) or (1,)
        if not math.prod(self.shape):
            raise InputError(f"points must hold at least one point, got the batch axes {self.shape}")
        self.batches = {name: x.shape[: -len(shapes[name])] for name, x in angles.items()}
        self.flat = {
            name: x.reshape(math.prod(self.batches[name]), *shapes[name]) for name, x in angles.items()
        }
        self.settings: Json = {"points": digest(*angles.values())}
        self.arrays = angles
        self.size = _piece_size(source, objective, math.prod(self.shape))
        self.values = _on_piece(source, objective, self.size)

    def _at(self, points: Any) -> Point:
        return {name: x[source_rows(points, self.shape, self.batches[name])] for name, x in self.flat.items()}

    def evaluate(self, first: int) -> np.ndarray:
        return self.values(self._at(_indices(first, self.size, math.prod(self.shape))))

    def point(self, index: tuple[int, ...]) -> Point:
        return self._at(np.ravel_multi_index(index, self.shape))


class Grid:
    def __init__(self, source: Source, objective: Objective, axes: tuple[Axis, Axis], through: Any) -> None:
        self.plane = Plane.of(axes, through, source.shapes)
        self.x, self.y = (np.asarray(axis.values) for axis in axes)
        self.shape: tuple[int, ...] = (len(self.x), len(self.y))
        self.arrays = {"x": self.x, "y": self.y}
        self.settings: Json = {
            name: {"start": values[0], "stop": values[-1], "count": len(values), "values": digest(values)}
            for name, values in self.arrays.items()
        }
        self.settings["plane"] = digest(
            *(x for part in (self.plane.origin, *self.plane.directions) for x in part.values())
        )
        self.harmonics, is_one_layer = None, source.circuit.depth == 1 and source.circuit.layers is None
        is_harmonic = objective.is_expectation and is_one_layer and self.plane.y_is_beta
        degree = source.scales.beta_degree if is_harmonic else None
        if degree is not None and len(self.y) > 2 * degree + 1:
            runner = source.planned("expectation").scheduled(len(self.x), any_depth=False).runner
            self.harmonics = BetaHarmonics(source.scales, runner.without_offset())
        if self.harmonics is None:
            self.size = _piece_size(source, objective, math.prod(self.shape))
            self.values = _on_piece(source, objective, self.size)
        else:
            self.size = min(
                _piece_size(source, objective, len(self.x), len(self.y)) * len(self.y), _NUMBERS_A_PIECE
            )

    def evaluate(self, first: int) -> np.ndarray:
        if self.harmonics is None:
            rows, columns = np.divmod(_indices(first, self.size, math.prod(self.shape)), len(self.y))
            return self.values(self.plane.at(self.x[rows], self.y[columns]))
        (row, column), width = divmod(first, len(self.y)), len(self.y)
        # A piece is whole rows, or else shorter than a row and so within two.
        row_count = self.size // width or 2
        coefficients = self.harmonics.coefficients(
            self.plane.at(self.x[_indices(row, row_count, len(self.x))], 0.0)
        )
        coefficients = np.broadcast_to(coefficients, (row_count, self.harmonics.count))
        # The basis is not kept: for a very long row it would outgrow the piece.
        if self.size >= width:
            return (coefficients @ self.harmonics.basis(self.y)).ravel()
        parts = self.y[column : column + self.size], self.y[: max(0, column + self.size - width)]
        return np.concatenate(
            [each @ self.harmonics.basis(betas) for each, betas in zip(coefficients, parts)]
        )

    def point(self, index: tuple[int, ...]) -> Point:
        return self.plane.at(self.x[index[0]], self.y[index[1]])
