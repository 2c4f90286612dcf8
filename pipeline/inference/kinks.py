"""Standard errors for a likelihood with kinks.

Slopes at the estimate describe only the smooth piece that it lies on, or a spike where a
probability meets its floor. What an error needs is the curvature over the range that it covers, so
that is measured from the likelihood's values, about two errors to either side.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np

from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.results import Fit
from pipeline.numerics.tasks import Mapper, in_turn

REACH = 2.0
# In no direction does the error grow beyond three times that from the slopes.
LEAST_CURVATURE = 1 / 9


def errors_across_kinks(
    fit: Fit, space: ParameterSpace, height: Callable[[np.ndarray], float], mapper: Mapper = in_turn
) -> Fit:
    """`fit` with the covariance of the parabola through `height` around its estimate."""
    measured = np.isfinite(fit.std_error)
    if not measured.any():
        return fit
    block = np.ix_(measured, measured)
    root = np.linalg.cholesky(fit.covariance[block])
    axes = np.eye(len(root))
    pairs = list(combinations(range(len(root)), 2))
    directions = np.array([*axes, *((axes[a] + axes[b]) / np.sqrt(2) for a, b in pairs)])
    steps = np.zeros((len(directions), len(measured)))
    steps[:, measured] = directions @ root.T
    room = np.minimum(fit.estimate - space.lower, space.upper - fit.estimate)[measured]
    lengths = np.minimum(REACH, (room / np.maximum(np.abs(steps[:, measured]), 1e-300)).min(axis=1))
    points = fit.estimate + np.multiply.outer([1, -1], steps * lengths[:, None])
    sides = mapper(partial(_heights, height), points, "standard errors")
    # Each side implies a spread. Averaging those, a cliff on one side cannot hide the other.
    falls = 2 * (height(fit.estimate) - np.array(sides)) / lengths**2
    bends = np.mean(np.maximum(falls, LEAST_CURVATURE) ** -0.5, axis=0) ** -2
    curvature = np.diag(bends[: len(root)])
    for (a, b), bend in zip(pairs, bends[len(root) :], strict=True):
        curvature[a, b] = curvature[b, a] = bend - (bends[a] + bends[b]) / 2
    values, vectors = np.linalg.eigh(curvature)
    turned = root @ vectors
    covariance = fit.covariance.copy()
    covariance[block] = turned / np.maximum(values, LEAST_CURVATURE) @ turned.T
    return replace(
        fit,
        covariance=covariance,
        std_error=np.where(measured, np.sqrt(np.diag(covariance)), np.nan),
        errors_from="the likelihood's curvature over two errors to either side",
    )


def _heights(height: Callable[[np.ndarray], float], points: np.ndarray) -> np.ndarray:
    return np.array([height(point) for point in points])
