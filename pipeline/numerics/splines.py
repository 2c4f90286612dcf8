"""Cubic splines in one and two dimensions, fitted with SciPy and evaluated in compiled loops."""

import numpy as np
from scipy.interpolate import CubicSpline

from pipeline.numerics.machine_code import internal


def curve_pieces(knots: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Coefficients `[piece, curve, power]`, highest power first, for `values[knot, curve]`."""
    return np.ascontiguousarray(CubicSpline(knots, values).c.transpose(1, 2, 0))


@internal
def curve_at(
    pieces: np.ndarray, first: float, step: float, curve: int, x: float
) -> tuple[float, float]:
    """The value and slope of a curve with even knots. Beyond them, the end pieces go on."""
    piece = min(max(int((x - first) / step), 0), len(pieces) - 1)
    h = x - first - piece * step
    a, b, c = pieces[piece, curve, 0], pieces[piece, curve, 1], pieces[piece, curve, 2]
    return ((a * h + b) * h + c) * h + pieces[piece, curve, 3], (3 * a * h + 2 * b) * h + c


def slope_matrix(knots: np.ndarray) -> np.ndarray:
    """The linear map from values at the knots to the spline's slopes there."""
    return CubicSpline(knots, np.eye(len(knots)))(knots, 1)


def forward_slope_matrix(knots: np.ndarray) -> np.ndarray:
    """Slopes by forward differences: less accurate, but stable for a state that only rises."""
    slopes = np.diff(np.eye(len(knots)), axis=0) / np.diff(knots)[:, None]
    return np.vstack([slopes, slopes[-1]])


def fit_surfaces(
    values: np.ndarray, row_slopes: np.ndarray, column_slopes: np.ndarray
) -> np.ndarray:
    """Bicubic splines through `values[surface, i, j]`, given each `slope_matrix`."""
    across = row_slopes @ values
    return np.stack([values, across, values @ column_slopes.T, across @ column_slopes.T], axis=-1)


@internal
def locate(knots: np.ndarray, axis: int, x: float) -> tuple:
    """The cell of `x` among `knots[axis]`, and its Hermite weights for a value and a slope."""
    cell, last = 0, knots.shape[1] - 2
    while cell < last:
        middle = (cell + last + 1) // 2
        if knots[axis, middle] <= x:
            cell = middle
        else:
            last = middle - 1
    width = knots[axis, cell + 1] - knots[axis, cell]
    u = (x - knots[axis, cell]) / width
    rise, tilt = u * u * (3 - 2 * u), 6 * u * (1 - u) / width
    value = (1 - rise, rise, width * u * (1 - u) ** 2, width * u * u * (u - 1))
    return cell, value, (-tilt, tilt, (1 - u) * (1 - 3 * u), u * (3 * u - 2))


@internal
def surface_at(
    surfaces: np.ndarray, surface: int, row: tuple, column: tuple
) -> tuple[float, float, float]:
    """The value and both slopes at a point whose coordinates went through `locate`."""
    i, x_value, x_slope = row
    j, y_value, y_slope = column
    value = by_x = by_y = 0.0
    for a in range(4):
        at, part = i + (a & 1), a >> 1
        f0, f1 = surfaces[surface, at, j, part], surfaces[surface, at, j + 1, part]
        f2, f3 = surfaces[surface, at, j, part + 2], surfaces[surface, at, j + 1, part + 2]
        along = f0 * y_value[0] + f1 * y_value[1] + f2 * y_value[2] + f3 * y_value[3]
        value += x_value[a] * along
        by_x += x_slope[a] * along
        by_y += x_value[a] * (f0 * y_slope[0] + f1 * y_slope[1] + f2 * y_slope[2] + f3 * y_slope[3])
    return value, by_x, by_y
