"""Polynomial interpolation of a smooth function on an interval."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev


@dataclass(frozen=True)
class Nodes:
    """`count` Chebyshev points from `low` to `high`, both included; one if they are equal."""

    low: float
    high: float
    count: int

    @cached_property
    def points(self) -> np.ndarray:
        if self.high <= self.low:
            return np.array([self.low])
        return self.low + (self.high - self.low) * (chebyshev.chebpts2(self.count) + 1) / 2

    def weights(self, at: np.ndarray) -> np.ndarray:
        """`[..., node]`: the function at `at` is these times its values at the points."""
        return self._basis(at) @ self._inverse

    @cached_property
    def _inverse(self) -> np.ndarray:
        return np.linalg.inv(self._basis(self.points))

    def _basis(self, at: np.ndarray) -> np.ndarray:
        unit = 2 * (at - self.low) / max(self.high - self.low, 1e-300) - 1
        return chebyshev.chebvander(unit, len(self.points) - 1)
