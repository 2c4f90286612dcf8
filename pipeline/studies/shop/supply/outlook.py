"""What follows from the books: other prices, each price's effects, and each owner's future."""

import itertools

import numpy as np

from pipeline.pricing.plans import BAND
from pipeline.studies.shop.demand.projection import terms, usual_periods
from pipeline.studies.shop.model import CONSUMABLE
from pipeline.studies.shop.supply.books import ShopBooks

STOPS, RISE = 19, 0.05


def slider(lower: float, upper: float, *marked: float) -> np.ndarray:
    """Evenly spaced prices, with the nearest of them moved onto each of `marked`."""
    even = np.linspace(lower, upper, STOPS)
    nearest = [np.abs(even - price).argmin() for price in marked]
    return np.unique([*np.delete(even, nearest), *marked])


def what_if(books: ShopBooks, plan: np.ndarray, axes: list[np.ndarray]) -> list[dict[str, float]]:
    """A row for each combination of the references' prices: profit, the gain and a year's sales."""
    roles, year = list(books.log.products), round(books.log.per_year)
    before, rows = books.accounts(books.current).profit, []
    for references in map(np.array, itertools.product(*axes)):
        prices = books.following(references, plan)
        profit = books.accounts(prices).profit
        sales = books.sales(prices, year).mean(axis=0)
        rows.append(
            {
                **{f"{role}_price": price for role, price in zip(roles, references, strict=True)},
                "profit": profit.mean(),
                **_with_band("gain", profit - before),
                "chance_of_gain": (profit > before).mean(),
                **{f"{role}_units": units for role, units in zip(roles, sales, strict=True)},
            }
        )
    return rows


def price_effects(books: ShopBooks) -> list[dict[str, object]]:
    """How a lasting rise in each price changes a year's sales of each product, and the profit."""
    roles, year = list(books.log.products), round(books.log.per_year)

    def outcomes(prices: np.ndarray) -> np.ndarray:
        return np.column_stack([books.sales(prices, year), books.accounts(prices).profit])

    before, rows = outcomes(books.current), []
    for role in roles:
        raised = books.current * (1 + RISE * (np.array(books.roles) == role))
        changes = (outcomes(raised) - before) / np.abs(before)
        rows += [
            {"price": role, "rise": RISE, "outcome": outcome, **_with_band("change", change)}
            for outcome, change in zip([*roles, "profit"], changes.T, strict=True)
        ]
    return rows


def accounts_at(books: ShopBooks, prices: np.ndarray) -> dict[str, float]:
    """The parts of the profit, what a new owner is worth, and the margin on one durable."""
    found: dict[str, float] = {}
    for name, values in vars(books.accounts(prices)).items():
        found |= _with_band(name, values)
    return found


def owner_weights(books: ShopBooks, periods: int) -> tuple[np.ndarray, ...]:
    """By rate of leaving, what a unit of use buys in `periods`, and its discounted margin for life.

    Each coming period is taken to be like the same period of the last year, where the log has it.
    """
    log, refills = books.log, books.demand.refills
    today, year = dict.fromkeys(log.products, 1.0), round(log.per_year)
    usual = books.terms(books.current)[0]
    recorded = usual_periods(log, log.consumable) if log.seen >= year else ()
    like = {
        t: terms(books.demand, log, today, t)[0]
        for t in range(log.seen - year, log.seen)
        if t in recorded
    }
    units = np.zeros(len(refills.stock))
    for step in range(periods):
        each = like.get(log.seen - year + step % year, usual).units
        units += (each[:, None] * usual.survival ** (step + 1)).mean(axis=0)
    margin = usual.units * books.margins(books.current)[CONSUMABLE]
    value = (margin[:, None] * books.lifetimes(usual.survival)).mean(axis=0)
    return units / refills.guests, value / refills.guests


def _with_band(name: str, draws: np.ndarray) -> dict[str, float]:
    low, high = np.quantile(draws, BAND)
    return {name: float(draws.mean()), f"{name}_low": float(low), f"{name}_high": float(high)}
