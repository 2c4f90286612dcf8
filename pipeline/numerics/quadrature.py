"""Nodes and weights for integrals, and evenly spread draws."""

from functools import cache

import numpy as np


@cache
def normal_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Hermite nodes and weights for the expectation over a standard normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


@cache
def unit_nodes(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre nodes and weights for an integral over [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def sobol_uniform(count: int, dimensions: int, seed: int) -> np.ndarray:
    """Scrambled Sobol points inside the unit cube, best balanced when `count` is a power of two."""
    from scipy.stats import qmc

    points = qmc.Sobol(dimensions, rng=seed).random_base2((count - 1).bit_length())[:count]
    return np.clip(points, 1e-12, 1 - 1e-12)


def sobol_normal(count: int, dimensions: int, seed: int) -> np.ndarray:
    """Standard normal draws from scrambled Sobol points."""
    from scipy.special import ndtri

    return ndtri(sobol_uniform(count, dimensions, seed))
