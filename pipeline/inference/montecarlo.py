"""Bias, RMSE and interval coverage over simulated samples."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.inference.results import Z_95, Fit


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
    interval: np.ndarray | None = None  # as in `Fit`

    @property
    def ends(self) -> np.ndarray:
        usual = self.estimate + np.outer([-Z_95, Z_95], self.std_error)
        return usual if self.interval is None else self.interval

    def columns(self) -> dict[str, Any]:
        plain = {
            name: getattr(self, name) for name in ("parameter", "truth", "estimate", "std_error")
        }
        return plain | {"lower": self.ends[0], "upper": self.ends[1]}


def compare(fit: Fit, truth: Mapping[str, float]) -> Replication:
    """The parameters of `fit` that have a true value."""
    known = np.array([name in truth for name in fit.names])
    names = tuple(name for name in fit.names if name in truth)
    true = np.array([truth[name] for name in names])
    return Replication(
        names, true, fit.estimate[known], fit.std_error[known], (), fit.ends[:, known]
    )


def summarise(replications: Sequence[Replication]) -> dict[str, Any]:
    """Columns by parameter. Coverage is over the `intervals` samples that gave an error."""
    truth = np.array([one.truth for one in replications])
    estimate = np.array([one.estimate for one in replications])
    std_error = np.ma.masked_invalid([one.std_error for one in replications])
    miss = estimate - truth
    lower, upper = np.stack([one.ends for one in replications], axis=1)
    held = (lower <= truth) & (truth <= upper)
    intervals = std_error.count(axis=0)
    return {
        "parameter": list(replications[0].parameter),
        "truth": truth.mean(axis=0),
        "mean": estimate.mean(axis=0),
        "bias": miss.mean(axis=0),
        "std_dev": estimate.std(axis=0, ddof=1),
        "rmse": np.sqrt((miss**2).mean(axis=0)),
        "median_std_error": np.ma.median(std_error, axis=0).filled(np.nan),
        "coverage": np.ma.array(held, mask=std_error.mask).mean(axis=0).filled(np.nan),
        "intervals": intervals,
        "samples": len(replications),
        "note": np.where(intervals == 0, "no sample gave a standard error", ""),
    }
