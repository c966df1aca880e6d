"""Checks a user's angles against the shapes of an ansatz."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxqaoa import _checks
from jaxqaoa._errors import InputError, InputTypeError
from jaxqaoa._numerics.arrays import broadcast_shapes, is_key, is_traced
from jaxqaoa._runtime import programs

Shapes = dict[str, tuple[int, ...]]


def _is_finite(array: jax.Array) -> jax.Array:
    return jnp.isfinite(array).all()


def finite_array(name: str, value: Any) -> Any:
    """Real numbers, on the host or on their device. Traced ones cannot be checked."""
    if not is_traced(value):
        # Only one truth value is copied from the device, unless an error has to name the bad entry.
        is_real = isinstance(value, jax.Array) and not is_key(value) and value.dtype.kind in "biuf"
        if is_real and programs.call(_is_finite, value):
            return value
        array = _checks.numeric_array(name, value)
        _checks.require_finite(name, array)
        return array
    if jnp.iscomplexobj(traced := jnp.asarray(value)):
        raise InputTypeError(f"{name} must hold real numbers, got {traced.dtype}")
    return traced


def check_angles(angles: Any, shapes: Shapes, argument: str = "angles") -> dict[str, Any]:
    """Finite arrays of shape `(*batch, *shape)`, whose batch axes broadcast against each other."""
    _checks.instance(argument, angles, Mapping, f"a dict with the keys {list(shapes)}")
    for name in angles:
        if name not in shapes:
            hint = _checks.suggestion(name, shapes)
            raise InputError(f"{argument} has the unknown key {name!r}{hint}; expected {list(shapes)}")
    arrays, batches = {}, {}
    for name, shape in shapes.items():
        if name not in angles:
            raise InputError(
                f"{argument} lacks {name!r}; expected the keys {list(shapes)}, got {list(angles)}"
            )
        array = finite_array(f"{argument}[{name!r}]", angles[name])
        if array.ndim == 0 and shape == (1,):
            array = array.reshape(1)
        if array.shape[-len(shape) :] != shape:
            hint = ""
            if array.ndim == len(shape) and array.shape[1:] == shape[1:]:
                hint = f"; for {len(array)} layers, give the ansatz that depth (-p {len(array)})"
            hint += "; for a batch of numbers, add an axis with [..., None]" * (shape == (1,))
            raise InputError(
                f"{argument}[{name!r}] must have shape {shape} after any batch axes, got {array.shape}{hint}"
            )
        arrays[name], batches[name] = array, array.shape[: -len(shape)]
    try:
        broadcast_shapes(*batches.values())
    except ValueError:
        raise InputError(
            f"the batch axes of {argument} must broadcast against each other, got {batches}"
        ) from None
    return arrays


def batch_of(arrays: dict[str, Any], shapes: Shapes) -> tuple[int, ...]:
    return broadcast_shapes(*(arrays[name].shape[: -len(shape)] for name, shape in shapes.items()))


def check_point(angles: Any, shapes: Shapes, argument: str = "angles") -> dict[str, np.ndarray]:
    """As `check_angles`, for exactly one point, on the host."""
    arrays = check_angles(angles, shapes, argument)
    _checks.require_untraced(argument, arrays)
    if batch := batch_of(arrays, shapes):
        raise InputError(f"{argument} must be one point of shapes {shapes}, got the batch axes {batch}")
    return {name: np.asarray(array, np.float64) for name, array in arrays.items()}
