"""Draws of the parameters that carry an estimate's doubt into whatever is computed from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import expit, logit

from pipeline.inference.covariance import draw_parameters
from pipeline.inference.results import Z_95

# Within this many standard errors of a bound, a parameter is drawn on a log or logit scale.
NEAR = 3.0
WIDEST = 1.5
BAND = (0.05, 0.95)


def draw_within(
    estimate: np.ndarray,
    covariance: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws inside the bounds, one a row: `normal_pairs`, then `bend_within`."""
    draws = normal_pairs(estimate, covariance, count, rng)
    return bend_within(draws, estimate, np.diag(covariance), lower, upper)


def normal_pairs(
    estimate: np.ndarray, covariance: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Normal draws in opposite pairs, so that even the first few are balanced."""
    half = draw_parameters(0 * estimate, covariance, -(-count // 2), rng)
    return estimate + np.stack([half, -half], axis=1).reshape(-1, len(estimate))[:count]


def bend_within(
    draws: np.ndarray,
    estimate: np.ndarray,
    variance: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
) -> np.ndarray:
    """Normal draws, kept inside the bounds.

    Near a bound, clipping would pile draws on it. So the log of the distance to it (or the logit,
    between two) is normal instead, with the same slope at the estimate and a standard deviation of
    at most `WIDEST`.
    """
    draws, shifts, error = draws.copy(), draws - estimate, np.sqrt(np.maximum(variance, 0))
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


def spread_out(chains: np.ndarray, count: int) -> np.ndarray:
    """`count` rows of `chains[chain, step]`, ordered so that even the first few span them all."""
    pooled = chains.reshape(-1, chains.shape[-1])
    golden = (np.sqrt(5) - 1) / 2
    return pooled[(((0.3 + golden * np.arange(count)) % 1) * len(pooled)).astype(int)]


def band(outcomes: Sequence[Any]) -> dict[str, Any]:
    """The columns `low`, `median` and `high`: a 90% band over an outcome for each draw, flattened.

    With fewer than two draws, as at a paper's parameters, there is none.
    """
    if len(outcomes) < 2:
        return dict.fromkeys(("low", "median", "high"), np.nan)
    low, high = np.quantile(outcomes, BAND, axis=0, method="weibull")  # holds with few draws
    return {"low": low.ravel(), "median": np.median(outcomes, axis=0).ravel(), "high": high.ravel()}


def around(value: float, changes: np.ndarray, name: str) -> dict[str, float]:
    """`<name>_low` and `<name>_high`: the `band` of `value` plus one change for each draw."""
    ends = band(list(value + changes))
    return {f"{name}_{end}": float(np.ravel(ends[end])[0]) for end in ("low", "high")}


def draw_between(
    estimate: np.ndarray,
    covariance: np.ndarray,
    ends: np.ndarray,
    count: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draws with the estimates' correlations, stretched on each side to the 95% interval `ends`."""
    shifts = normal_pairs(0 * estimate, covariance, count, rng)
    error = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    stretch = np.nan_to_num(np.abs(ends - estimate) / (Z_95 * error), nan=1.0)
    return estimate + shifts * np.where(shifts < 0, *stretch)
