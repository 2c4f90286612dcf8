"""Choice among options whose utilities are lines in one LogNormal(0, 1) shock (Appendix B).

Option k is worth `intercepts[k] + slopes[k] * shock`, with rising slopes. The best option is
above k exactly when the shock exceeds a threshold, read off the upper envelope of the lines, so a
dominated option has two equal thresholds and no probability. Each lane makes its own choice.
"""

from typing import Any

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import ndtr

from pipeline.numerics.lanes import floor, gather_rows, load, splat, store, where
from pipeline.numerics.machine_code import inlined
from pipeline.studies.rentals.model import MEAN

PIECES = 1024


def _tabulate() -> np.ndarray:
    """Cubic pieces of E(shock - t)+ and P(shock > t), even in t / (t + 2), which spans all t."""
    share = np.arange(1, PIECES) / PIECES
    t, stretch = 2 * share / (1 - share), 2 / (1 - share) ** 2 / PIECES
    tail = ndtr(-np.log(t))
    density = np.exp(-0.5 * np.log(t) ** 2) / (t * np.sqrt(2 * np.pi))
    values = [(MEAN, 1), *zip(MEAN * ndtr(1 - np.log(t)) - t * tail, tail, strict=True), (0, 0)]
    slopes = [(-2 / PIECES, 0), *zip(-tail * stretch, -density * stretch, strict=True), (0, 0)]
    pieces = CubicHermiteSpline(np.arange(PIECES + 1), values, slopes).c
    return np.ascontiguousarray(pieces.transpose(1, 2, 0)).reshape(PIECES, 8)


_TABLE = _tabulate()


@inlined
def beyond(t: Any) -> tuple[Any, Any]:
    """E(shock - t)+ and P(shock > t)."""
    near = t < 1e9
    inside = where(near, max(t, 0.0), 0.0)
    position = PIECES * inside / (inside + 2)
    h, c = position - floor(position), gather_rows(_TABLE, position)
    excess = ((c[0] * h + c[1]) * h + c[2]) * h + c[3] - min(t, 0.0)
    return where(near, excess, 0.0), where(near, ((c[4] * h + c[5]) * h + c[6]) * h + c[7], 0.0)


def slope_table(slopes: np.ndarray) -> np.ndarray:
    """For `choose`: `[..., k, k]` is a slope, and `[..., low, high]` one over a gap between two."""
    options = np.arange(slopes.shape[-1])
    gaps = slopes[..., None, :] - slopes[..., None]
    table = 1 / np.maximum(gaps, 1e-100 * np.maximum(options - options[:, None], 1))
    table[..., options, options] = slopes
    return table


@inlined
def choose(intercepts: np.ndarray, slopes: np.ndarray, last: int, chance: np.ndarray) -> Any:
    """The expected maximum of options 0 to `last`. Their probabilities are put in `chance`.

    Both arrays are `[option, lane]`, and `slopes` is a `slope_table`. The best option is above k
    once some higher one has overtaken all those up to k.
    """
    expected, reached = load(intercepts, (0, 0)) + slopes[0, 0] * MEAN, splat(1.0)
    for k in range(last):
        own, threshold = load(intercepts, (k, 0)), splat(np.inf)
        for high in range(k + 1, last + 1):  # meanwhile, chance[high] is where it overtakes
            overtakes = (own - load(intercepts, (high, 0))) * slopes[k, high]
            if k:
                overtakes = max(overtakes, load(chance, (high, 0)))
            store(chance, (high, 0), overtakes)
            threshold = min(threshold, overtakes)
        excess, tail = beyond(threshold)
        expected += max(slopes[k + 1, k + 1] - slopes[k, k], 1e-100) * excess
        store(chance, (k, 0), max(reached - tail, 0.0))
        reached = tail
    store(chance, (last, 0), reached)
    return expected
