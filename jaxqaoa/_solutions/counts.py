"""Shots from a device, in the forms that Qiskit gives, as rows of bits and how often each came."""

import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxqaoa import _checks
from jaxqaoa._errors import InputError, InputTypeError

# Sums of counts stay exact in float64.
_MOST_SHOTS = 2**53


def _word(key: Any, count: int) -> str:
    """A key as bits without spaces. Qiskit's saved results have hexadecimal ones, without leading zeros."""
    if not isinstance(key, str):
        raise InputTypeError(f"counts must have bit strings as keys, got {_checks.brief(key)}")
    word = key.replace(" ", "")
    if word.startswith("0x") and word[2:] and not word[2:].strip("0123456789abcdefABCDEF"):
        word = f"{int(word, 16):0{count}b}"
    if word.strip("01"):
        raise InputError(f"the keys of counts must hold only 0, 1 and spaces, got {_checks.brief(key)}")
    if len(word) != count:
        raise InputError(
            f"the problem has {count} variables, and {_checks.brief(key)} in counts has {len(word)} bits; "
            "every variable must be measured once, and no other register may be included"
        )
    return word


def _repeats(counts: Mapping) -> np.ndarray:
    for key, value in counts.items():
        if type(value) is int and 0 <= value < _MOST_SHOTS:
            continue
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputTypeError(
                f"counts must be numbers, got {_checks.brief(value)} for {_checks.brief(key)}"
            )
        if value < 0 or not value < _MOST_SHOTS or value % 1:
            cause = "cannot be negative" if value < 0 else "must be whole numbers of shots, below 2^53"
            raise InputError(f"counts {cause}, got {_checks.brief(value)} for {_checks.brief(key)}")
    return np.fromiter(counts.values(), float, len(counts))


def _of_mapping(counts: Mapping, count: int) -> tuple[np.ndarray, np.ndarray]:
    text = "".join([_word(key, count) for key in counts]).encode()
    # Qiskit writes qubit 0 last.
    bits = np.frombuffer(text, np.int8).reshape(len(counts), count)[:, ::-1] - np.int8(ord("0"))
    repeats = _repeats(counts)
    return (bits, repeats) if repeats.all() else (bits[repeats > 0], repeats[repeats > 0])


def _of_bit_array(shots: Any, count: int) -> np.ndarray:
    if shots.size != 1:
        raise InputError(f"counts holds the shots of several circuits, in the shape {shots.shape}; index one")
    if shots.num_bits != count:
        raise InputError(f"the problem has {count} variables, and counts has {shots.num_bits} bits per shot")
    return np.unpackbits(shots.array.reshape(shots.num_shots, -1), axis=1)[:, ::-1][:, :count]


def checked_shots(counts: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Bits `(rows, count)` in the order of the variables, and each row's number of shots."""
    if isinstance(counts, Mapping):
        bits, repeats = _of_mapping(counts, count)
    else:
        is_bit_array = hasattr(counts, "num_bits") and hasattr(counts, "num_shots")
        bits = _of_bit_array(counts, count) if is_bit_array else _checks.numeric_array("counts", counts)
        if bits.ndim != 2 or bits.shape[1] != count:
            raise InputError(
                f"counts must be a mapping, a BitArray or bits of shape (shots, {count}), got {bits.shape}"
            )
        if not (is_bit := (bits == 0) | (bits == 1)).all():
            raise InputError(f"counts must hold only the bits 0 and 1, got {bits[~is_bit][0]}")
        repeats = np.ones(len(bits))
    if not len(bits):
        raise InputError("counts must hold at least one shot, got none")
    return bits.astype(np.int8, copy=False), repeats
