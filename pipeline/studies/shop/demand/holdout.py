"""The check in every run: fit without the last periods, and forecast them from their prices."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.errors import DynpriceError
from pipeline.studies.shop.demand.estimate import Choices, Estimate
from pipeline.studies.shop.demand.fitting import fit_demand
from pipeline.studies.shop.demand.projection import project, terms
from pipeline.studies.shop.demand.series import WHOLE
from pipeline.studies.shop.model import Log, Product

DRAWS = 40


@dataclass(frozen=True)
class Forecast:
    """One role's units in the held-out `periods`. `naive` repeats the same period a year before."""

    periods: np.ndarray
    actual: np.ndarray
    model: np.ndarray
    low: np.ndarray
    high: np.ndarray
    naive: np.ndarray


def fit_and_validate(
    log: Log, choices: Choices, held_out: float, rng: np.random.Generator
) -> tuple[Estimate, dict[str, Forecast]]:
    """The fit to the whole log, and the forecasts by role: none if the rest is too thin to fit."""
    end = log.seen - max(round(held_out * log.seen), 1)
    try:
        early = fit_demand(log.until(end), replace(choices, draws=DRAWS), rng)
    except DynpriceError:
        # A fault of the whole log, or of the settings, is raised again here.
        return fit_demand(log, choices, rng), {}
    products = log.products.items()
    steps = (
        terms(
            early.demand, log, {role: p.relative[t] / p.relative_today for role, p in products}, t
        )
        for t in range(end, log.seen)
    )
    forecasts = {
        role: _forecast(log, log.products[role], end, units, early.shocks[role], rng)
        for role, units in project(early.demand, steps).items()
    }
    return fit_demand(log, choices, rng, early), forecasts


def _forecast(
    log: Log, product: Product, end: int, units: np.ndarray, shock: float, rng: np.random.Generator
) -> Forecast:
    retail = product.sales.where(~log.bulk[product.sales.customer])
    sold = retail.by_period(log.seen) + product.guest_units
    whole = np.flatnonzero(product.covered >= WHOLE)
    periods, known = whole[whole >= end], whole[whole < end]
    # Where the year before is missing, the last known period stands in.
    before = periods - round(log.per_year) * np.ceil((periods - end + 1) / round(log.per_year))
    before = np.where(np.isin(before, known), before, known[-1]).astype(int)
    expected = units[:, periods - end] * product.covered[periods]
    lumps = retail.units @ retail.units / retail.units.sum() if log.followed else 1.0
    noise = np.sqrt(shock**2 + lumps / np.maximum(expected, lumps))
    likely = expected * np.exp(noise * rng.standard_normal((25, *expected.shape)))
    low, high = np.quantile(likely, [0.05, 0.95], axis=(0, 1)) if len(periods) else np.empty((2, 0))
    naive = sold[before] / product.covered[before] * product.covered[periods]
    return Forecast(periods, sold[periods], np.median(expected, axis=0), low, high, naive)
