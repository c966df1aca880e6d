"""The baselines: the published formulas as compiled loops on one core."""

import cmath
import math

import numba
import numpy as np


@numba.njit(fastmath=True)
def _cut_of_edge(first, adjacent, matrix, u, v, gamma, sin_2b, sin_4b):
    own = np.ones(2)
    private = added = subtracted = 1.0
    for side in range(2):
        end, other = (u, v) if side == 0 else (v, u)
        for slot in range(first[end], first[end + 1]):
            third = adjacent[slot]
            if third == other:
                continue
            near, far = matrix[end, third], matrix[other, third]
            factor = math.cos(gamma * near)
            own[side] *= factor
            if far == 0:
                private *= factor
            elif side == 0:
                added *= math.cos(gamma * (near + far))
                subtracted *= math.cos(gamma * (near - far))
    w = matrix[u, v]
    return (
        w
        * (2 + sin_4b * math.sin(gamma * w) * (own[0] + own[1]) + sin_2b**2 * private * (added - subtracted))
        / 4
    )


@numba.njit(fastmath=True)
def depth_one_cuts(first, adjacent, matrix, angles):
    cuts = np.zeros(len(angles))
    for index, (gamma, beta) in enumerate(angles):
        sin_2b, sin_4b = math.sin(2 * beta), math.sin(4 * beta)
        for u in range(len(matrix)):
            for v in adjacent[first[u] : first[u + 1]]:
                if u < v:
                    cuts[index] += _cut_of_edge(first, adjacent, matrix, u, v, gamma, sin_2b, sin_4b)
    return cuts


@numba.njit(fastmath=True)
def grover_means(levels, probabilities, gammas, betas):
    means, gains = np.zeros(len(gammas)), np.empty(len(levels), np.complex128)
    for index in range(len(gammas)):
        gains.fill(1)
        for gamma, beta in zip(gammas[index], betas[index]):
            mean_gain = 0j
            for k, level in enumerate(levels):
                gains[k] *= cmath.rect(1, -gamma * level)
                mean_gain += probabilities[k] * gains[k]
            gains += (cmath.rect(1, -beta) - 1) * mean_gain
        for k, level in enumerate(levels):
            means[index] += level * probabilities[k] * (gains[k].real ** 2 + gains[k].imag ** 2)
    return means
