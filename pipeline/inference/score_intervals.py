"""GMM intervals by inverting a score test.

Where the moments bend, the sandwich at the estimate says little about the one at the truth, and
1.96 errors either way misses too often. The test of a value uses the sandwich at that value: its
statistic is the Gauss-Newton step back from it, over that step's standard error. The step's other
coordinates absorb any small error in the other parameters (Neyman's C(alpha)).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pipeline.errors import NumericalError
from pipeline.inference.covariance import identify, inverse_curvature, sandwich
from pipeline.inference.gmm import Optimum
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.results import Z_95, Fit

# An end is interpolated once the statistic is this near the critical value.
CLOSE, MAX_TRIALS, LONGEST_STRIDE = 0.35, 5, 2.5


def interval_end(
    moments_at: Callable[[np.ndarray], Optimum],
    space: ParameterSpace,
    best: Optimum,
    index: int,
    side: int,
) -> np.ndarray:
    """The parameters at which the test rejects `index` on the `side` -1 or 1 of its estimate.

    The others follow their best fit. Where nothing is rejected up to a bound, or up to where the
    model has no solution, the end is at the bound.
    """
    centre = best.estimate[index]
    limit = abs((space.upper if side > 0 else space.lower)[index] - centre)
    here, (step, bread, error) = best, _scoring(best, space)
    tried, distance = [(0.0, 0.0)], min(Z_95 * error[index], limit)

    def moved(distance: float) -> np.ndarray:
        change = centre + side * distance - here.estimate[index] - step[index]
        return space.admit(here.estimate + step + bread[index] / bread[index, index] * change)

    for _ in range(MAX_TRIALS if limit > 0 else 0):
        try:
            here = moments_at(moved(distance))
        except NumericalError:
            break
        step, bread, error = _scoring(here, space)
        statistic = -side * step[index] / max(error[index], 1e-300)
        tried.append((distance, statistic))
        if distance >= limit and statistic < Z_95:
            break
        distance = min(_crossing(tried), limit)
        if abs(statistic - Z_95) < CLOSE:
            return moved(distance)
    rejected = any(statistic > Z_95 for _, statistic in tried)
    end = moved(distance)
    if not rejected and np.isfinite(limit):
        end[index] = centre + side * limit
    return end


def with_ends(fit: Fit, ends: list[np.ndarray], tested: np.ndarray) -> Fit:
    """`fit` with intervals that reach all `ends`; untested parameters keep at least their own."""
    own = np.where(tested, fit.estimate, fit.ends)
    points = np.vstack([own, *ends])
    return replace(fit, interval=np.array([points.min(axis=0), points.max(axis=0)]))


def _scoring(at: Optimum, space: ParameterSpace) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Gauss-Newton step, the inverse curvature, and the step's standard errors."""
    slopes = at.slopes * space.free
    information = slopes.T @ slopes
    bread = inverse_curvature(information, identify(information, space.scale).basis)
    covariance = sandwich(bread, slopes.T @ at.moment_covariance @ slopes)
    return -bread @ slopes.T @ at.moments, bread, np.sqrt(np.maximum(np.diag(covariance), 0))


def _crossing(tried: list[tuple[float, float]]) -> float:
    """The distance at which the statistic should reach the critical value, by secants."""
    outside = min((pair for pair in tried if pair[1] > Z_95), default=None)
    inside = sorted(pair for pair in tried if pair[1] <= Z_95 and (not outside or pair < outside))
    (near, low), (far, high) = (inside[-1], outside) if outside else inside[-2:]
    guess = far + (Z_95 - high) * (far - near) / (high - low) if high > low else np.inf
    return min(guess, LONGEST_STRIDE * far)
