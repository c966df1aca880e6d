"""The axes of a sweep."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from jaxqaoa import _checks
from jaxqaoa._ansatz.angles import check_point
from jaxqaoa._ansatz.circuit import Shapes
from jaxqaoa._errors import InputError, InputTypeError

Point = dict[str, np.ndarray]


def axis_values(name: str, values: Any) -> np.ndarray:
    array = np.atleast_1d(_checks.real_array(name, values))
    if array.ndim != 1 or not len(array):
        raise InputError(f"{name} must be a number or a non-empty list of numbers, got shape {array.shape}")
    return array


@dataclass(frozen=True, eq=False)
class Axis:
    """One axis of a sweep.

    Args:
        along: The name of an angle, which then takes each of `values`. It may instead be a direction, given
            as a dict of arrays. Each of `values` times that direction is then added to the point.
        values: The positions along the axis.
        index: The one entry of the angle that changes. By default all of its entries change together.
        label: The name of the axis in pictures.

    >>> second_layer = jq.Axis("gamma", np.linspace(0, 1, 50), index=1)
    >>> direction = jq.Axis({"gamma": [1.0, -1.0]}, np.linspace(-0.1, 0.1, 50))
    """

    along: str | Mapping[str, ArrayLike]
    values: ArrayLike
    index: int | tuple[int, ...] | None = None
    label: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.along, str | Mapping):
            raise InputTypeError(
                f"along must be the name of an angle or a dict of arrays, got {_checks.brief(self.along)}"
            )
        if self.index is not None and not isinstance(self.along, str):
            raise InputError("index goes with the name of an angle, not with a direction")
        object.__setattr__(self, "values", axis_values("values", self.values))


def axis_name(axis: Axis, default: str) -> str:
    if axis.label is not None or not isinstance(axis.along, str):
        return str(axis.label or default)
    return axis.along if axis.index is None else f"{axis.along}{np.atleast_1d(axis.index).tolist()}"


def _direction(axis: Axis, shapes: Shapes) -> Point:
    direction = {name: np.zeros(shape) for name, shape in shapes.items()}
    if not isinstance(axis.along, str):
        return check_point(direction | dict(axis.along), shapes, "along")
    name = _checks.choice("the angle of an axis", axis.along, shapes)
    try:
        direction[name][... if axis.index is None else axis.index] = 1
    except IndexError:
        raise InputError(f"index {axis.index!r} is outside {name}, whose shape is {shapes[name]}") from None
    return direction


@dataclass(frozen=True)
class Plane:
    """The points `origin + x × directions[0] + y × directions[1]`."""

    origin: Point
    directions: tuple[Point, Point]

    @classmethod
    def of(cls, axes: tuple[Axis, Axis], through: Any, shapes: Shapes) -> Plane:
        first, second = (_direction(axis, shapes) for axis in axes)
        # How many axes set each entry outright.
        taken = {name: np.zeros(shape) for name, shape in shapes.items()}
        for axis, direction in zip(axes, (first, second)):
            if isinstance(axis.along, str):
                taken[axis.along] += direction[axis.along]
        if twice := [name for name, count in taken.items() if (count > 1).any()]:
            raise InputError(f"the two axes must not set the same entry of {twice[0]}")
        _checks.instance(
            "through", through := {} if through is None else through, Mapping, "a dict of angles"
        )
        swept = {name: 0 * count for name, count in taken.items() if count.all()}
        if missing := [name for name in shapes if name not in swept and name not in through]:
            raise InputError(f"through (--through) must give the angles that the axes leave open: {missing}")
        point = check_point(swept | dict(through), shapes, "through")
        return cls({name: point[name] * (1 - taken[name]) for name in shapes}, (first, second))

    def at(self, x: Any, y: Any) -> Point:
        """Angles whose batch axes are those of `x` and `y`. One that does not move gets none."""
        angles = dict(self.origin)
        for position, direction in zip((x, y), self.directions):
            for name, slope in direction.items():
                if slope.any():
                    angles[name] = angles[name] + np.multiply.outer(position, slope)
        return angles

    @property
    def y_is_beta(self) -> bool:
        """Whether y is the one value of all β, and moves nothing else."""
        along_x, along_y = self.directions
        if "beta" not in self.origin or self.origin["beta"].any() or along_x["beta"].any():
            return False
        return all((slope == (name == "beta")).all() for name, slope in along_y.items())
