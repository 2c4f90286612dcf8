"""The expected maximum of logit alternatives, and their probabilities."""

import numpy as np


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
