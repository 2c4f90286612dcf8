"""Cubic splines on rectangular grids, as linear maps and as surfaces with several outputs."""

import numpy as np
from scipy.interpolate import BSpline, NdBSpline, make_interp_spline


def cardinal(knots: np.ndarray) -> BSpline:
    """`cardinal(knots)(x) @ values` interpolates `values` at `x`. Three knots give a parabola."""
    return make_interp_spline(knots, np.eye(len(knots)), k=min(3, len(knots) - 1))


def surface(rows: np.ndarray, columns: np.ndarray, values: np.ndarray) -> NdBSpline:
    """The bicubic spline through `values[row, column, ...]`. It takes points as `[..., 2]`."""
    down = make_interp_spline(rows, values)
    across = make_interp_spline(columns, down.c, axis=1)
    return NdBSpline((down.t, across.t), np.ascontiguousarray(across.c.swapaxes(0, 1)), 3)
