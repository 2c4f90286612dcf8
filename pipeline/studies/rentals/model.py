"""The firm's offer, and consumers' tastes in the baseline model (M3)."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
from scipy.special import ndtr, ndtri

MEAN = float(np.exp(0.5))  # of the LogNormal(0, 1) shocks


@dataclass(frozen=True)
class Viewers:
    """Several consumers' daily utilities: `utility[consumer, films]` and `slope[consumer]`."""

    utility: np.ndarray
    slope: np.ndarray
    weekend: float


@dataclass(frozen=True)
class PlanTerms:
    """`disutility` is -alpha_p times each price; `stay` the diagonal of Omega (eq. C.3)."""

    disutility: np.ndarray
    switching: float
    stay: np.ndarray
    discount: float


@dataclass(frozen=True)
class Environment:
    """Plans by rising quota, the service times, and each content state's titles and persistence."""

    quotas: tuple[int, ...]
    prices: np.ndarray
    service_times: tuple[int, ...]
    titles: np.ndarray
    stay: np.ndarray
    days: int
    discount: float

    def terms(self, price: float, switching: float) -> PlanTerms:
        return PlanTerms(-price * self.prices, switching, self.stay, self.discount**self.days)


@dataclass(frozen=True)
class Tastes:
    """(alpha_1, alpha_3) is normal with these moments, and cut off at alpha_3 = 0.

    The others are alpha_w, alpha_cs, alpha_p and alpha_sw.
    """

    linear: float
    stochastic: float
    linear_sd: float
    stochastic_sd: float
    correlation: float
    weekend: float
    content: float
    price: float
    switching: float

    @classmethod
    def named(cls, values: Mapping[str, float]) -> "Tastes":
        return cls(*(float(values[field.name]) for field in fields(cls)))

    @property
    def utils_per_dollar(self) -> float:
        """The marginal utility of money at the mean of the plan shock (Section 6)."""
        return -self.price * MEAN

    def consumers(self, uniforms: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """alpha_1 and alpha_3 for each row of two uniform numbers."""
        cut = ndtr(-self.stochastic / self.stochastic_sd)
        first, second = ndtri(cut + (1 - cut) * uniforms[:, 0]), ndtri(uniforms[:, 1])
        mixed = self.correlation * first + np.sqrt(1 - self.correlation**2) * second
        return self.linear + self.linear_sd * mixed, self.stochastic + self.stochastic_sd * first


def quadratic_viewers(level: np.ndarray, slope: np.ndarray, weekend: float, most: int) -> Viewers:
    """Eq. 1 with alpha_2 = -1. `level` is alpha_1 + alpha_cs ln(titles), less any price a film."""
    films = np.arange(most + 1)
    return Viewers(np.outer(level, films) - films**2, slope, weekend)


def persistence(days_in_state: np.ndarray, cycle_days: int) -> np.ndarray:
    """The diagonal of Omega: the share of a state's days that it outlasts by a cycle."""
    return np.append(np.maximum(1 - cycle_days / days_in_state[:-1], 0), 1.0)


def weekday_of(day: np.ndarray) -> np.ndarray:
    """Monday is 0. Days count from 1 January 1970, a Thursday."""
    return (day + 3) % 7
