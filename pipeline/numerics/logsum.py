"""The expected maximum of logit alternatives, and their probabilities."""

import math

import numpy as np

from pipeline.numerics.machine_code import internal


def log_sum(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """ln sum exp(values): the expected maximum under mean-zero extreme-value shocks.

    An alternative of -inf is unavailable; if all are, the result is -inf.
    """
    top = np.max(values, axis=axis, keepdims=True)
    top = np.where(np.isfinite(top), top, 0.0)  # -inf less -inf would be NaN
    with np.errstate(divide="ignore"):
        return np.log(np.exp(values - top).sum(axis=axis)) + np.squeeze(top, axis)


def choice_probabilities(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """exp(values) / sum exp(values). At least one alternative must be available."""
    weights = np.exp(values - np.max(values, axis=axis, keepdims=True))
    return weights / weights.sum(axis=axis, keepdims=True)


def soft_plus(values: np.ndarray) -> np.ndarray:
    """ln(1 + exp(values)): what the option of one logit alternative adds to another worth zero."""
    return np.maximum(values, 0) + np.log1p(np.exp(-np.abs(values)))


@internal
def soft_plus_of(x: float) -> float:
    """`soft_plus` of one number, for compiled loops."""
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@internal
def logistic_of(x: float) -> float:
    """1 / (1 + exp(-x)), for compiled loops. Overflow gives exactly 0."""
    return 1 / (1 + math.exp(-x))
