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
from pipeline.inference.covariance import delta_errors
from pipeline.inference.optimise import Evaluation, Objective, from_residuals
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.results import AT_BOUND, BY_PRIOR, UNIDENTIFIED, WEAK_PRIORS, Fit

# A prior decides a parameter if it gives this share of its precision, or moves it by one error.
DECISIVE_SHARE = 1 / 3
# A price coefficient is in doubt if its standard error is above this share of it.
VAGUE = 0.5
# The likelihood is flat in a parameter whose standard error is this many of its scales.
FLAT = 10.0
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

    def admit(self, point: np.ndarray) -> np.ndarray:
        """A start: a parameter that its prior all but rules out goes to that prior's centre."""
        values = self.space.named(point)
        for term, gap in zip(self.terms, self.residuals(point)[0], strict=True):
            if len(term.weights) == 1 and abs(gap) > 3:
                values |= {name: term.centre / weight for name, weight in term.weights.items()}
        return self.space.admit(self.space.vector(values))

    def on(self, objective: Objective) -> Objective:
        """`objective` with the log prior added."""
        return _Penalised(objective, self)

    def in_sandwich(
        self, score_covariance: Callable[[np.ndarray], np.ndarray]
    ) -> Callable[[np.ndarray], np.ndarray]:
        """The middle of a sandwich, so that what a prior decides keeps the prior's spread."""
        return lambda point: score_covariance(point) + self(point).information

    def attribute(self, fit: Fit) -> Fit:
        """`fit`, whose covariance includes these priors, with a note on each that they decided.

        Its criterion becomes that of the data alone.
        """
        here, variance = self(fit.estimate), np.diag(fit.covariance)
        from_prior = np.diag(fit.covariance @ here.information @ fit.covariance)
        pull = fit.covariance @ here.gradient
        decided = (from_prior > DECISIVE_SHARE * variance) | (pull**2 > variance)
        notes = list(fit.notes)
        for index in np.flatnonzero(decided & self.space.free):
            name = fit.names[index]
            meanings = dict.fromkeys(t.meaning for t in self.terms if t.weights.get(name))
            if meanings:
                bound = f"{notes[index]}; " * (AT_BOUND in notes[index])
                notes[index] = f"{bound}{BY_PRIOR}: {'; '.join(meanings)}"
        return replace(
            fit,
            notes=tuple(notes),
            value=fit.value - here.value,
            start_values=tuple(value - here.value for value in fit.start_values),
            errors_from=f"{fit.errors_from}, with {WEAK_PRIORS}",
        )


@dataclass(frozen=True)
class _Penalised:
    objective: Objective
    priors: Priors

    def __call__(self, point: np.ndarray) -> Evaluation:
        return self.objective(point) + self.priors(point)


def is_thin(
    fit: Fit,
    space: ParameterSpace,
    prices: Sequence[Mapping[str, float]],
    may_rest: tuple[str, ...] = (),
) -> bool:
    """Whether the likelihood is flat, runs to a bound, or says little of a price coefficient.

    Each of `prices` is a weighted sum of parameters. A share or a variance at zero is an answer, so
    parameters whose names start with one of `may_rest` may be at a bound.
    """
    free = [name for name in space.names if name not in space.fixed]
    errors, scales = dict(zip(fit.names, fit.std_error, strict=True)), space.named(space.scale)
    flat = {name for name in free if errors[name] > FLAT * scales[name]}
    stuck = {name for name in fit.noted(AT_BOUND) if not name.startswith(may_rest)}
    if (flat | stuck | set(fit.noted(UNIDENTIFIED))) & set(free):
        return True
    weights = np.array([[price.get(name, 0.0) for name in fit.names] for price in prices])
    weights = weights.reshape(len(prices), len(fit.names))
    return bool((delta_errors(weights, fit.covariance) > VAGUE * abs(weights @ fit.estimate)).any())


def fall_back(
    plain: Callable[[], Fit], thin: Callable[[Fit], bool], with_priors: Callable[[], Fit]
) -> Fit:
    """The `plain` fit, unless it fails or is `thin`. What it cannot identify is still so named."""
    try:
        first = plain()
    except NumericalError:
        return with_priors()
    if not thin(first):
        return first
    fit, flat = with_priors(), first.noted(UNIDENTIFIED)
    notes = (
        note if name not in flat or UNIDENTIFIED in note else f"{UNIDENTIFIED}, so {_decided(note)}"
        for name, note in zip(fit.names, fit.notes, strict=True)
    )
    return replace(fit, notes=tuple(notes))


def _decided(note: str) -> str:
    return note if BY_PRIOR in note else BY_PRIOR


def _log(ratio: float) -> tuple[float, float]:
    safe = max(ratio, SMALLEST)
    return float(np.log(safe)) + (ratio - safe) / safe, 1 / safe
