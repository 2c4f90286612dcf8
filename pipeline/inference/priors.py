"""Weak priors, for samples too thin to place every parameter.

A fit is first tried without them. Only if it fails, or leaves the likelihood flat or at a bound
where that matters, is it repeated with them; it then names each parameter that they decided. A
study states its priors in unit-free terms, such as an elasticity or a share, and takes their units
from the data. None comes from a paper's values.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from pipeline.errors import NumericalError
from pipeline.inference.optimise import Evaluation, Objective, from_residuals
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.results import AT_BOUND, BY_PRIOR, UNIDENTIFIED, Fit

# A prior decides a parameter if it gives this share of its precision, or moves it by one error.
DECISIVE_SHARE = 1 / 3
# A price coefficient is in doubt if its standard error is above this share of it.
VAGUE = 0.5
# Below this share of its centre, the log is continued as a line, so that any start is allowed.
SMALLEST = 1e-4


@dataclass(frozen=True)
class Prior:
    """A normal belief about a weighted sum of parameters, or about its log or its logit.

    `centre` is in the sum's own units, and `spread` in those of the `link`. With "log", the sum has
    the sign of `centre`. `meaning` says the belief in words, for the report.
    """

    weights: Mapping[str, float]
    centre: float
    spread: float
    meaning: str
    link: Literal["plain", "log", "logit"] = "plain"

    def residual(self, value: float) -> tuple[float, float]:
        """The distance from the centre in spreads, and its slope."""
        if self.link == "plain":
            return (value - self.centre) / self.spread, 1 / self.spread
        gap, slope = _log(value / self.centre)
        slope /= self.centre
        if self.link == "logit":
            other, other_slope = _log((1 - value) / (1 - self.centre))
            gap, slope = gap - other, slope + other_slope / (1 - self.centre)
        return gap / self.spread, slope / self.spread


def near(name: str, centre: float, spread: float, meaning: str) -> Prior:
    return Prior({name: 1.0}, centre, spread, meaning)


def times(name: str, centre: float, meaning: str, spread: float = 1.0) -> Prior:
    """Of one sign. At the default spread, within a factor of five of `centre` 9 times in 10."""
    return Prior({name: 1.0}, centre, spread, meaning, "log")


def share(name: str, centre: float, meaning: str, spread: float = 1.5) -> Prior:
    return Prior({name: 1.0}, centre, spread, meaning, "logit")


@dataclass(frozen=True)
class Priors:
    """The priors of one model, as a penalty. Those on fixed parameters alone are passed over."""

    space: ParameterSpace
    terms: Sequence[Prior]

    def residuals(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each prior's standardised distance, and its slopes in the parameters."""
        names = self.space.names
        weights = np.array([[term.weights.get(name, 0.0) for name in names] for term in self.terms])
        found = [term.residual(at) for term, at in zip(self.terms, weights @ point, strict=True)]
        gap, slope = np.transpose(found) * (weights * self.space.free).any(axis=1)
        return gap, slope[:, None] * weights

    def __call__(self, point: np.ndarray) -> Evaluation:
        return from_residuals(*self.residuals(point))

    def on(self, objective: Objective) -> Objective:
        """`objective` with the log prior added."""
        return _Penalised(objective, self)

    def attribute(self, fit: Fit) -> Fit:
        """`fit`, whose covariance includes these priors, with a note on each that they decided."""
        here, variance = self(fit.estimate), np.diag(fit.covariance)
        from_prior = np.diag(fit.covariance @ here.information @ fit.covariance)
        pull = fit.covariance @ here.gradient
        decided = (from_prior > DECISIVE_SHARE * variance) | (pull**2 > variance)
        notes = list(fit.notes)
        for index in np.flatnonzero(decided & self.space.free):
            name = fit.names[index]
            meanings = dict.fromkeys(t.meaning for t in self.terms if t.weights.get(name))
            if meanings:
                notes[index] = f"{BY_PRIOR}: {'; '.join(meanings)}"
        return replace(fit, notes=tuple(notes), errors_from=f"{fit.errors_from}, with weak priors")


@dataclass(frozen=True)
class _Penalised:
    objective: Objective
    priors: Priors

    def __call__(self, point: np.ndarray) -> Evaluation:
        return self.objective(point) + self.priors(point)


def is_thin(fit: Fit, space: ParameterSpace, prices: Sequence[str]) -> bool:
    """Whether the likelihood is flat in a free parameter, or says little of one of `prices`.

    A share or a variance at zero is an answer, so other parameters may rest at a bound.
    """
    for name, value, error, note in zip(
        fit.names, fit.estimate, fit.std_error, fit.notes, strict=True
    ):
        if name in space.fixed:
            continue
        vague = name in prices and (note.startswith(AT_BOUND) or error > VAGUE * abs(value))
        if vague or note.startswith(UNIDENTIFIED):
            return True
    return False


def fall_back(
    plain: Callable[[], Fit], thin: Callable[[Fit], bool], with_priors: Callable[[], Fit]
) -> Fit:
    """The `plain` fit, unless it fails or is `thin`."""
    try:
        fit = plain()
    except NumericalError:
        return with_priors()
    return with_priors() if thin(fit) else fit


def _log(ratio: float) -> tuple[float, float]:
    safe = max(ratio, SMALLEST)
    return float(np.log(safe)) + (ratio - safe) / safe, 1 / safe
