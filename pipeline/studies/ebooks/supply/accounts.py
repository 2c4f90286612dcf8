"""Profit, surplus and publishers' revenue along a price path, and the five profit effects."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import entr, expit

from pipeline.numerics.logsum import soft_plus
from pipeline.studies.ebooks.supply.path import PathValue, held
from pipeline.studies.ebooks.supply.problem import Problem

MECHANISMS = {
    "device price": "sorting",
    "device quantity": "incentive mixing",
    "owner quantity": "incentive mixing",
    "book price": "sorting",
    "retailer competition": "neither",
}


@dataclass(frozen=True)
class Accounts:
    """Undiscounted flows by period and type, per household of that type.

    `consumer_surplus` is what the device adds to utility, shocks included, over the device's price
    coefficient. `unbooked_upgrades` are those that owners enjoy and Eq. 9 leaves out of profit.
    `curves` holds `Problem.curves` on the path.
    """

    prices: np.ndarray
    markup: np.ndarray
    weights: np.ndarray
    mass: np.ndarray
    owners: np.ndarray
    sales: np.ndarray
    unbooked_upgrades: np.ndarray
    consumer_surplus: np.ndarray
    curves: dict[str, np.ndarray]

    @property
    def device_profit(self) -> np.ndarray:
        return self.sales * self.markup[:, None]

    def per_household(self, name: str) -> np.ndarray:
        """Book `profit`, `surplus` or `publishers`' revenue, over owners and non-owners."""
        return (
            self.owners * self.curves[f"owner_{name}"]
            + (1 - self.owners) * self.curves[f"nonowner_{name}"]
        )

    def present_value(self, flow: np.ndarray, periods: int | None = None) -> float:
        """Per household of the whole market, over the first `periods` or for life."""
        return float(self.weights[:periods] @ flow[:periods] @ self.mass)

    def profit(self, periods: int | None = None) -> float:
        return self.present_value(self.device_profit + self.per_household("profit"), periods)


def account_for(problem: Problem, prices: np.ndarray) -> Accounts:
    readers, terms, length = problem.readers, problem.terms, len(prices)
    path = PathValue(problem)(prices)
    before, after, buys = path.owners[:-1], path.owners[1:], expit(path.gap)
    curves = _along(problem, prices[:, 1])
    paying = prices[:, :1] * readers.price_weight
    upgrade = curves["upgrade"] + (terms.upgrades == "option") * soft_plus(-paying)
    utility = (
        after * curves["flow"]
        + before * upgrade
        + (1 - before) * (entr(buys) + entr(1 - buys) - buys * paying)
    )
    upgrades = before * expit(-paying)
    return Accounts(
        prices=prices,
        markup=prices[:, 0] - held(terms.device_cost, length),
        weights=readers.discount ** np.arange(length),
        mass=readers.mass,
        owners=after,
        sales=after - before + terms.upgrade_revenue * upgrades,
        unbooked_upgrades=(terms.upgrades == "option" and not terms.upgrade_revenue) * upgrades,
        consumer_surplus=utility / readers.price_weight,
        curves=curves,
    )


def five_effects(new: Accounts, old: Accounts) -> dict[str, np.ndarray]:
    """The profit gain of `new` over `old` by period and type, split as in Section 7.3.

    Price effects are at the old quantities and quantity effects at the new prices, so the five sum
    to the gain exactly. The paper does not say where it puts the cross terms.
    """
    more_owners = new.owners - old.owners
    owner, unswayed = new.curves["owner_profit"], new.curves["unswayed_profit"]
    return {
        "device price": old.sales * (new.markup - old.markup)[:, None],
        "device quantity": (new.sales - old.sales) * new.markup[:, None],
        "owner quantity": more_owners * (unswayed - new.curves["nonowner_profit"]),
        "book price": old.owners * (owner - old.curves["owner_profit"]),
        "retailer competition": more_owners * (owner - unswayed),
    }


def _along(problem: Problem, ebook_prices: np.ndarray) -> dict[str, np.ndarray]:
    table, last = np.stack(list(problem.curves.values())), problem.periods - 1
    found = np.empty((len(table), len(ebook_prices), 2))
    for period in range(min(problem.periods, len(ebook_prices))):
        span = slice(period, None if period == last else period + 1)
        found[:, span] = CubicSpline(problem.readers.prices, table[:, :, period], axis=1)(
            ebook_prices[span]
        )
    return dict(zip(problem.curves, found, strict=True))
