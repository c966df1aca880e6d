"""A band-limited function of γ, known everywhere from a few of its values."""

from collections.abc import Callable

import numpy as np

from jaxqaoa._progress import Bar

# From γ `(points,)` to values `(points, columns)`.
Function = Callable[[np.ndarray], np.ndarray]
NODES = 64
# The phase that the highest frequency may gain over half a piece, for an error of 1e-12.
_PHASE_A_HALF_PIECE = 34
_NODE_ANGLES = np.pi * (np.arange(NODES) + 0.5) / NODES
_TO_CHEBYSHEV = (
    np.cos(np.outer(np.arange(NODES), _NODE_ANGLES)) * np.append(1, [2] * (NODES - 1))[:, None] / NODES
)


def in_blocks(function: Function, points: np.ndarray, size: int, title: str = "scan") -> np.ndarray:
    """The function's values, from calls of one size, which compile once."""
    blocks = np.resize(points, (-(-len(points) // size), size))
    values = []
    with Bar(title, "point", blocks.size) as bar:
        for block in blocks:
            values.append(function(block))
            bar.advance(size)
    return np.concatenate(values)[: len(points)]


def piece_count(low: float, high: float, bandwidth: float) -> int:
    # Rounding must not give a rescaled problem one more piece.
    return int(bandwidth * (high - low) / 2 / _PHASE_A_HALF_PIECE + 1.001)


def fourier(function: Function, period: float, degree: int, parities: np.ndarray | None) -> Function:
    """From `2 degree + 1` values, or half as many where each column's parity in γ is known."""
    gammas = period * np.arange(2 * degree + 1) / (2 * degree + 1)
    if parities is None:
        values = function(gammas)
    else:
        values = function(gammas[: degree + 1])
        values = np.concatenate([values, parities * values[:0:-1]])
    amplitudes = np.fft.rfft(values, axis=0) / len(gammas)
    amplitudes[1:] *= 2
    return lambda at: (np.exp(2j * np.pi / period * np.outer(at, np.arange(degree + 1))) @ amplitudes).real


def chebyshev(function: Function, low: float, high: float, pieces: int) -> Function:
    """From `NODES` values on each of some equal pieces."""
    width = (high - low) / pieces
    nodes = low + width * (np.arange(pieces)[:, None] + (1 + np.cos(_NODE_ANGLES)) / 2)
    coefficients = _TO_CHEBYSHEV @ function(nodes.ravel()).reshape(pieces, NODES, -1)

    def interpolated(at: np.ndarray) -> np.ndarray:
        piece = np.clip((at - low) // width, 0, pieces - 1).astype(int)
        within = np.clip(2 * ((at - low) / width - piece) - 1, -1, 1)
        return (np.polynomial.chebyshev.chebvander(within, NODES - 1)[:, None] @ coefficients[piece])[:, 0]

    return interpolated
