"""The common unit of weights or coefficients, on which periods and counting rest."""

from fractions import Fraction

import numpy as np


def decimal_unit(values: np.ndarray, largest_multiple: int) -> float | None:
    """A common unit of numbers with up to six decimal places, such as prices."""
    for places in range(7):
        scaled = np.abs(values) * 10**places
        if scaled.max() <= largest_multiple and (np.abs(scaled - np.rint(scaled)) <= 1e-15 * scaled).all():
            return float(np.gcd.reduce(np.rint(scaled).astype(np.int64))) / 10**places
    return None


def common_unit(values: np.ndarray, largest_multiple: int = 2**31) -> float | None:
    """The largest number of which all values are whole multiples, up to rounding; None if there is none."""
    magnitudes = np.unique(np.abs(values[values != 0]))
    if not len(magnitudes):
        return 1.0
    if (magnitudes == np.rint(magnitudes * 1024) / 1024).all() and magnitudes[-1] < 2**52 / 1024:
        unit = float(np.gcd.reduce((magnitudes * 1024).astype(np.int64))) / 1024
        return unit if magnitudes[-1] / unit <= largest_multiple else None
    # Among larger multiples, some fraction fits any number to rounding by chance.
    largest_multiple = min(largest_multiple, 2**20)
    ratios, denominator = magnitudes / magnitudes[-1], 1
    while denominator <= largest_multiple:
        scaled = ratios * denominator
        off = np.abs(scaled - np.rint(scaled)) > 2e-15 * scaled
        if not off.any():
            return float(magnitudes[-1] / denominator)
        step = Fraction(float(scaled[off][0])).limit_denominator(largest_multiple // denominator).denominator
        if step == 1:
            break
        denominator *= step
    return None
