"""A finished fit: estimates, errors, and what a reader needs to judge them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

UNIDENTIFIED = "not identified by these data"
WEAK = "weakly identified"
AT_BOUND = "at a bound, where a standard error does not apply"
BY_PRIOR = "decided by a weak prior"
WEAK_PRIORS = "weak priors"
SAME_OPTIMUM = 0.01
Z_95 = 1.959964


@dataclass(frozen=True)
class Fit:
    """`std_error` is NaN exactly where `notes` gives the reason.

    `eigenvalues` are those of minus the Hessian with each parameter in units of its scale, so one
    below 1 is a weak direction. `start_values` holds the criterion that each converged start
    reached, and `start_spread` the largest distance between those at the top, in scales.
    """

    names: tuple[str, ...]
    estimate: np.ndarray
    std_error: np.ndarray
    covariance: np.ndarray
    notes: tuple[str, ...]
    value: float
    observations: int
    free_parameters: int
    gradient_norm: float
    residual: float
    eigenvalues: np.ndarray
    weak_directions: tuple[tuple[str, ...], ...]
    start_values: tuple[float, ...]
    start_spread: float
    failed_starts: int
    errors_from: str
    constraint_cost: float = 0.0  # what imposing constraints took off the criterion
    interval: np.ndarray | None = None  # 95% ends, where they are not 1.96 errors either way

    @property
    def values(self) -> dict[str, float]:
        return dict(zip(self.names, map(float, self.estimate), strict=True))

    @property
    def ends(self) -> np.ndarray:
        """The 95% intervals, as `[(lower, upper), parameter]`. NaN where there is no error."""
        ends = self.interval
        if ends is None:
            ends = self.estimate + np.outer([-Z_95, Z_95], self.std_error)
        return np.where(np.isnan(self.std_error), np.nan, ends)

    @property
    def used_priors(self) -> bool:
        return WEAK_PRIORS in self.errors_from

    @property
    def bic(self) -> float:
        return bic(self.value, self.free_parameters, self.observations)

    def noted(self, note: str) -> list[str]:
        return [name for name, text in zip(self.names, self.notes, strict=True) if note in text]

    def columns(self) -> dict[str, Any]:
        """The columns of `estimates.parquet`."""
        return {
            "parameter": list(self.names),
            "estimate": self.estimate,
            "std_error": self.std_error,
            "note": list(self.notes),
            "lower": self.ends[0],
            "upper": self.ends[1],
        }

    def warnings(self) -> list[str]:
        kinds = {
            BY_PRIOR: "The data are thin, so a weak prior decided",
            UNIDENTIFIED: "Not identified by these data",
            WEAK: "Weakly identified",
            AT_BOUND: "At a bound",
        }
        return [
            f"{label}: {', '.join(self.noted(note))}."
            for note, label in kinds.items()
            if self.noted(note)
        ]

    def diagnostics(self) -> dict[str, Any]:
        return {
            "criterion": self.value,
            "observations": self.observations,
            "gradient_norm": self.gradient_norm,
            "residual": self.residual,
            "hessian_eigenvalues": self.eigenvalues,
            "unidentified": self.noted(UNIDENTIFIED),
            "decided_by_prior": self.noted(BY_PRIOR),
            "weak_directions": self.weak_directions,
            "start_values": self.start_values,
            "start_spread": self.start_spread,
            "failed_starts": self.failed_starts,
        }

    def describe(self) -> list[tuple[str, str]]:
        """The diagnostics in words, as (check, result)."""
        at_best = sum(value > self.value - SAME_OPTIMUM for value in self.start_values)
        eigenvalues = ", ".join(f"{value:.3g}" for value in self.eigenvalues[:4])
        largest = self.eigenvalues.max(initial=0)
        return [
            ("Criterion at the estimate", f"{self.value:,.3f}"),
            ("Observations; free parameters", f"{self.observations:,}; {self.free_parameters}"),
            ("Gradient norm, in scales", f"{self.gradient_norm:.2g}"),
            ("Gain promised by another step", f"{self.residual:.2g}"),
            (
                "Hessian eigenvalues, in scales",
                f"smallest {eigenvalues or 'none'}; largest {largest:.3g}",
            ),
            ("Standard errors from", self.errors_from),
            ("Not identified", ", ".join(self.noted(UNIDENTIFIED)) or "none"),
            ("Decided by a weak prior", ", ".join(self.noted(BY_PRIOR)) or "none"),
            *(
                (f"Weak direction {number}", ", ".join(names))
                for number, names in enumerate(self.weak_directions, 1)
            ),
            (
                "Starts",
                f"{at_best} of {len(self.start_values) + self.failed_starts} reached the best "
                f"optimum, within {self.start_spread:.2g} scales of each other; the worst ended "
                f"{max(self.value - min(self.start_values), 0):.3g} lower; "
                f"{self.failed_starts} failed",
            ),
        ]


def bic(log_likelihood: float, parameters: int, observations: int) -> float:
    """Schwarz's criterion; lower is better."""
    return -2 * log_likelihood + parameters * float(np.log(observations))
