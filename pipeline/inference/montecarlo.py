"""Bias, RMSE and interval coverage over simulated samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.inference.results import Fit

Z_95 = 1.959964


@dataclass(frozen=True)
class Replication:
    """One sample's estimates beside the truth. An error is NaN where the fit has none.

    `plans` has a row for each price plan made from the sample, valued at the truth.
    """

    parameter: tuple[str, ...]
    truth: np.ndarray
    estimate: np.ndarray
    std_error: np.ndarray
    plans: Sequence[Mapping[str, Any]] = ()

    def columns(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "plans"}


def compare(fit: Fit, truth: Mapping[str, float]) -> Replication:
    """The parameters of `fit` that have a true value."""
    known = np.array([name in truth for name in fit.names])
    names = tuple(name for name in fit.names if name in truth)
    true = np.array([truth[name] for name in names])
    return Replication(names, true, fit.estimate[known], fit.std_error[known])


def summarise(replications: Sequence[Replication]) -> dict[str, Any]:
    """Columns by parameter. Coverage is over the `intervals` samples that gave an error."""
    truth = np.array([one.truth for one in replications])
    estimate = np.array([one.estimate for one in replications])
    std_error = np.ma.masked_invalid([one.std_error for one in replications])
    miss = estimate - truth
    intervals = std_error.count(axis=0)
    return {
        "parameter": list(replications[0].parameter),
        "truth": truth.mean(axis=0),
        "mean": estimate.mean(axis=0),
        "bias": miss.mean(axis=0),
        "std_dev": estimate.std(axis=0, ddof=1),
        "rmse": np.sqrt((miss**2).mean(axis=0)),
        "median_std_error": np.ma.median(std_error, axis=0).filled(np.nan),
        "coverage": (np.abs(miss) <= Z_95 * std_error).mean(axis=0).filled(np.nan),
        "intervals": intervals,
        "samples": len(replications),
        "note": np.where(intervals == 0, "no sample gave a standard error", ""),
    }
