"""Finite differences."""

from collections.abc import Callable
from typing import Any

import numpy as np


def jacobian(
    function: Callable[[np.ndarray], Any],
    point: np.ndarray,
    step: np.ndarray | float = 1e-6,
    lower: np.ndarray | float = -np.inf,
    upper: np.ndarray | float = np.inf,
) -> np.ndarray:
    """Central differences, one-sided at a bound. The last axis runs over `point`."""
    high, low = np.minimum(point + step, upper), np.maximum(point - step, lower)
    columns = []
    for index in range(len(point)):
        ahead, behind = point.astype(float), point.astype(float)
        ahead[index], behind[index] = high[index], low[index]
        change = np.asarray(function(ahead)) - np.asarray(function(behind))
        columns.append(change / (high[index] - low[index]))
    return np.stack(columns, axis=-1)
