"""Argument checks whose errors name the argument, what came and what is expected."""

import difflib
import math
import numbers
import re
import reprlib
import sys
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from jaxqaoa._errors import InputError, InputTypeError

# The advice for each argument that may have been traced. The last entry is for all other arguments.
_WAYS_TO_TRACE = {
    "angles|initial|through|points|gamma|beta": (
        "Make this call outside the transformation. The value methods of an evaluator take traced angles"
    ),
    "theta|omega|lam|axes|x|epsilon": (
        "An ansatz is fixed once it is built, so build one for each value outside the transformation. To "
        "differentiate in each qubit's mixer, use jq.FreeAxis or jq.XQAOA, which have it among their angles"
    ),
    "alpha|eta": "The methods cvar and gibbs of an evaluator take a traced one",
    ".*": (
        "Problems and settings are fixed once they are built. To vary or differentiate a problem's weights, "
        "compile it once with plain numbers, and pass weights= or phase_weights= to expectation"
    ),
}


def brief(value: object) -> str:
    """`repr`, cut to a length that suits an error message."""
    return reprlib.repr(value)


def _holds_tracer(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return any(map(_holds_tracer, value.values() if isinstance(value, Mapping) else value))
    # Nothing is traced unless JAX is loaded, and reading a file does without it.
    return "jax" in sys.modules and isinstance(value, sys.modules["jax"].core.Tracer)


def require_untraced(name: str, value: Any) -> None:
    """JAX's own error would not name the way that works."""
    if _holds_tracer(value):
        way = next(way for names, way in _WAYS_TO_TRACE.items() if re.match(rf"(?:{names})(?!\w)", name))
        raise InputTypeError(f"{name} cannot be traced by jit, grad or vmap. {way}") from None


def integer(name: str, value: Any, minimum: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        require_untraced(name, value)
        raise InputTypeError(f"{name} must be an integer, got {brief(value)}")
    if int(value) < minimum:
        raise InputError(f"{name} must be at least {minimum}, got {value}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputTypeError(f"{name} must be True or False, got {brief(value)}")
    return bool(value)


def real(name: str, value: Any) -> float:
    try:
        if isinstance(value, str | bytes | complex | np.complexfloating):
            raise TypeError
        number = float(value)
    except TypeError:
        require_untraced(name, value)
        raise InputTypeError(f"{name} must be a real number, got {brief(value)}") from None
    except OverflowError:
        number = math.inf
    if not math.isfinite(number):
        raise InputError(f"{name} must be finite, got {brief(value)}")
    return number


def numeric_array(name: str, value: Any) -> np.ndarray:
    """`value` as an array of real numbers, not copied where it already is one."""
    try:
        array = np.asarray(value)
    except TypeError:
        require_untraced(name, value)
        raise
    except ValueError:
        require_untraced(name, value)
        raise InputError(f"{name} must be a rectangular array, got {brief(value)}") from None
    if array.dtype.kind not in "biuf":
        raise InputTypeError(f"{name} must hold real numbers, got {brief(value)}")
    return array


def require_finite(name: str, array: np.ndarray) -> None:
    finite = np.isfinite(array)
    if not finite.all():
        index = tuple(int(i) for i in np.unravel_index(np.argmin(finite), array.shape))
        raise InputError(f"{name} must be finite, got {array[index]}" + (f" at {index}" if index else ""))


def real_array(name: str, value: Any) -> np.ndarray:
    """A finite, read-only float64 copy of `value`."""
    array = numeric_array(name, value).astype(np.float64)
    require_finite(name, array)
    array.flags.writeable = False
    return array


def suggestion(word: object, known: Collection[str]) -> str:
    close = difflib.get_close_matches(str(word).lower(), list(known), n=1, cutoff=0.5)
    return f" (did you mean {close[0]!r}?)" if close else ""


def choice(name: str, value: Any, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        listed = ", ".join(map(repr, known))
        raise InputError(f"{name} must be one of {listed}, got {brief(value)}{suggestion(value, known)}")
    return value


def instance(name: str, value: object, kind: Any, expected: str) -> None:
    if not isinstance(value, kind):
        raise InputTypeError(f"{name} must be {expected}, got {type(value).__name__} {brief(value)}")
