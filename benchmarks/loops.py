"""The baselines: the published formulas as compiled loops on one core."""

import cmath
import math

import numba
import numpy as np


@numba.njit(fastmath=True, inline="always")
def _around(thirds, near, far, other, gamma, with_triangles):
    """Products of cosines at one end: over all neighbours, over its own ones, and over the common ones."""
    every = private = added = subtracted = 1.0
    for third in thirds:
        if third == other:
            continue
        factor = math.cos(gamma * near[third])
        every *= factor
        if far[third] == 0:
            private *= factor
        elif with_triangles:
            added *= math.cos(gamma * (near[third] + far[third]))
            subtracted *= math.cos(gamma * (near[third] - far[third]))
    return every, private, added - subtracted


@numba.njit(fastmath=True)
def depth_one_cuts(first, adjacent, matrix, angles):
    cuts = np.zeros(len(angles))
    for index, (gamma, beta) in enumerate(angles):
        sin_2b, sin_4b = math.sin(2 * beta), math.sin(4 * beta)
        for u in range(len(matrix)):
            at_u = adjacent[first[u] : first[u + 1]]
            for v in at_u:
                if u < v:
                    at_v, w = adjacent[first[v] : first[v + 1]], matrix[u, v]
                    every_u, own_u, common = _around(at_u, matrix[u], matrix[v], v, gamma, True)
                    every_v, own_v, _ = _around(at_v, matrix[v], matrix[u], u, gamma, False)
                    first_order = sin_4b * math.sin(gamma * w) * (every_u + every_v)
                    cuts[index] += w * (2 + first_order + sin_2b**2 * own_u * own_v * common) / 4
    return cuts


@numba.njit(fastmath=True)
def grover_means(levels, probabilities, gammas, betas):
    means, gains = np.zeros(len(gammas)), np.empty(len(levels), np.complex128)
    for index in range(len(gammas)):
        gains.fill(1)
        for gamma, beta in zip(gammas[index], betas[index]):
            mean_gain = 0j
            for k, level in enumerate(levels):
                gains[k] *= cmath.rect(1.0, -gamma * level)
                mean_gain += probabilities[k] * gains[k]
            gains += (cmath.rect(1.0, -beta) - 1) * mean_gain
        for k, level in enumerate(levels):
            means[index] += level * probabilities[k] * (gains[k].real ** 2 + gains[k].imag ** 2)
    return means


@numba.njit(fastmath=True)
def statevector_means(costs, gammas, betas):
    means = np.zeros(len(gammas))
    for point in range(len(gammas)):
        state = np.full(len(costs), len(costs) ** -0.5 + 0j)
        for gamma, beta in zip(gammas[point], betas[point]):
            state *= np.exp(-1j * gamma * costs)
            stay, flip, distance = np.cos(beta), -1j * np.sin(beta), 1
            while distance < len(state):
                for first in range(0, len(state), 2 * distance):
                    for low in range(first, first + distance):
                        a, b = state[low], state[low + distance]
                        state[low], state[low + distance] = stay * a + flip * b, flip * a + stay * b
                distance *= 2
        means[point] = (costs * (state.real**2 + state.imag**2)).sum()
    return means
