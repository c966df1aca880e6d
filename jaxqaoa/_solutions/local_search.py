"""Raises `Σ w_e z_e + Σ h_u z_u` by flipping spins."""

import numpy as np

from jaxqaoa._problem.hypergraph import Hypergraph

_NOISE = 1e-12


def _gains(
    terms: Hypergraph, weights: np.ndarray, fields: np.ndarray | float, spins: np.ndarray
) -> np.ndarray:
    through = np.bincount(terms.qubits, (weights * terms.products(spins))[terms.owners], len(spins))
    return -2 * (through + fields * spins)


def _apart(terms: Hypergraph, priority: np.ndarray) -> np.ndarray:
    """The spins of highest priority in all their terms. They share no term, and so can flip together."""
    ranks = np.argsort(np.argsort(priority, kind="stable"))[terms.qubits]
    is_outranked = np.maximum.reduceat(ranks, terms.starts[:-1])[terms.owners] > ranks
    return np.bincount(terms.qubits, is_outranked, len(priority)) == 0


def climb(
    terms: Hypergraph, weights: np.ndarray, bits: np.ndarray, fields: np.ndarray | float = 0
) -> np.ndarray:
    """Flips bits while that gains."""
    spins, noise = (
        1.0 - 2 * bits,
        _NOISE * np.abs(weights).max(initial=0) + _NOISE * np.max(np.abs(fields), initial=0),
    )
    while len(terms):
        gains = _gains(terms, weights, fields, spins)
        if not (flips := (gains > 1000 * noise) & _apart(terms, gains)).any():
            break
        spins[flips] *= -1
    return (spins < 0).astype(np.int8)


def anneal(
    terms: Hypergraph, weights: np.ndarray, bits: np.ndarray, rounds: int, rng: np.random.Generator
) -> np.ndarray:
    """Simulated annealing from the given bits, and then `climb`."""
    spins = 1.0 - 2 * bits
    for temperature in np.abs(_gains(terms, weights, 0, spins)).mean() * np.geomspace(0.4, 0.02, rounds):
        is_willing = _gains(terms, weights, 0, spins) > -temperature * rng.exponential(size=len(spins))
        spins[is_willing & _apart(terms, is_willing + rng.random(len(spins)))] *= -1
    return climb(terms, weights, spins < 0)
