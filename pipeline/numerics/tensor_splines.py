"""Cubic splines on rectangular grids, as linear maps and as surfaces with several outputs."""

from itertools import chain, combinations

import numpy as np
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline


def cardinal(knots: np.ndarray) -> BSpline:
    """`cardinal(knots)(x) @ values` interpolates `values` at `x`. Three knots give a parabola."""
    return make_interp_spline(knots, np.eye(len(knots)), k=min(3, len(knots) - 1))


class BandedSpline:
    """The cubic spline of `cardinal`, in work that is linear in the number of knots.

    Values at the knots become coefficients when, for each of `steps` in turn, row `steps[n, 0]`
    gains `factors[n]` times row `steps[n, 1]`. The collocation matrix is totally positive, so this
    elimination needs no pivoting.
    """

    def __init__(self, knots: np.ndarray) -> None:
        self._breaks = make_interp_spline(knots, knots).t
        matrix = BSpline.design_matrix(knots, self._breaks, 3).toarray()
        rising = range(len(knots))
        steps, factors = [], []
        for pivot, row in chain(combinations(rising, 2), combinations(rising[::-1], 2)):
            if matrix[row, pivot]:
                steps.append((row, pivot))
                factors.append(-matrix[row, pivot] / matrix[pivot, pivot])
                matrix[row] += factors[-1] * matrix[pivot]
                matrix[row, pivot] = 0.0
        self.steps, self.factors, self._scale = np.array(steps), np.array(factors), np.diag(matrix)

    def weights(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For points between the end knots: the first of four coefficients, and their weights."""
        design = BSpline.design_matrix(points.ravel(), self._breaks, 3)
        columns = design.indices.astype(np.int64).reshape(*points.shape, 4)
        return columns[..., 0].copy(), design.data.reshape(columns.shape) / self._scale[columns]


def surface(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> NdBSpline:
    """The bicubic spline through `values[row, column, ...]`. It takes points as `[..., 2]`."""
    down = make_interp_spline(rows, values)
    across = make_interp_spline(columns, down.c, axis=1)
    return NdBSpline((down.t, across.t), np.ascontiguousarray(across.c.swapaxes(0, 1)), 3)
