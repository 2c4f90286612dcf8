"""Draws of the parameters that carry an estimate's doubt into whatever is computed from it."""

import numpy as np
from scipy.special import expit, logit

from pipeline.inference.covariance import draw_parameters

# Within this many standard errors of a bound, a parameter is drawn on a log or logit scale.
NEAR = 3.0
WIDEST = 1.5


def draw_within(
    estimate: np.ndarray,
    covariance: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws inside the bounds, one a row, in opposite pairs so that the first few are balanced.

    They are normal, except near a bound: there clipping would pile draws on it, so the log of the
    distance to it (or the logit, between two) is normal instead, with the same slope at the
    estimate and a standard deviation of at most `WIDEST`.
    """
    half = draw_parameters(0 * estimate, covariance, -(-count // 2), rng)
    shifts = np.stack([half, -half], axis=1).reshape(-1, len(estimate))[:count]
    draws, error = estimate + shifts, np.sqrt(np.maximum(np.diag(covariance), 0))
    below, above = estimate - lower, upper - estimate
    room = np.minimum(below, above)
    for k in np.flatnonzero((room > 0) & (room < NEAR * error)):
        both = np.isfinite(below[k] + above[k])
        slope = 1 / below[k] + 1 / above[k]
        moved = shifts[:, k] * min(slope, WIDEST / error[k])
        if both:
            width = upper[k] - lower[k]
            draws[:, k] = lower[k] + width * expit(logit(below[k] / width) + moved)
        elif below[k] < above[k]:
            draws[:, k] = lower[k] + below[k] * np.exp(moved)
        else:
            draws[:, k] = upper[k] - above[k] * np.exp(-moved)
    return np.clip(draws, np.minimum(lower, estimate), np.maximum(upper, estimate))
