"""Choice among options whose utilities are lines in one LogNormal(0, 1) shock (Appendix B).

Option k is worth `intercepts[k] + slopes[k] * shock`, with rising slopes. The best option is
above k exactly when the shock exceeds a threshold, read off the upper envelope of the lines, so a
dominated option has two equal thresholds and no probability.
"""

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import ndtr

from pipeline.numerics.machine_code import cached_njit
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
    return np.ascontiguousarray(pieces.transpose(1, 2, 0))


_TABLE = _tabulate()


@cached_njit(error_model="numpy")
def beyond(t: float) -> tuple[float, float]:
    """E(shock - t)+ and P(shock > t)."""
    if t <= 0:
        return MEAN - t, 1.0
    if not t < 1e9:
        return 0.0, 0.0
    position = PIECES * t / (t + 2)
    i = np.uint64(position)
    h = position - i
    return (
        ((_TABLE[i, 0, 0] * h + _TABLE[i, 0, 1]) * h + _TABLE[i, 0, 2]) * h + _TABLE[i, 0, 3],
        ((_TABLE[i, 1, 0] * h + _TABLE[i, 1, 1]) * h + _TABLE[i, 1, 2]) * h + _TABLE[i, 1, 3],
    )


@cached_njit(inline="always")
def choose(intercepts: np.ndarray, slopes: np.ndarray, last: int, chance: np.ndarray) -> float:
    """The expected maximum of options 0 to `last`. Their probabilities are put in `chance`."""
    expected, option, reached = intercepts[0] + slopes[0] * MEAN, 0, 1.0
    while option < last:
        # The next line on the envelope is the first to overtake this one.
        following = option + 1
        loss, gain = intercepts[option] - intercepts[following], slopes[following] - slopes[option]
        for other in range(option + 2, last + 1):
            more_loss = intercepts[option] - intercepts[other]
            more_gain = slopes[other] - slopes[option]
            if more_loss * gain <= loss * more_gain:
                following, loss, gain = other, more_loss, more_gain
        excess, tail = beyond(loss / gain)
        expected += gain * excess
        chance[option] = max(reached - tail, 0.0)
        for skipped in range(option + 1, following):
            chance[skipped] = 0.0
        option, reached = following, tail
    chance[last] = reached
    return expected
