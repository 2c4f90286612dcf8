"""The shop's books: discounted profit from today on, at lasting regular prices.

Prices that last make every stock a geometric series, so the whole future is summed in closed form.
Promotions go on as before, at the same depth in percent.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.pricing.books import Books
from pipeline.studies.shop.demand.projection import Terms, project, terms
from pipeline.studies.shop.model import CONSUMABLE, DURABLE, Demand, Log


@dataclass(frozen=True)
class Accounts:
    """By draw. The first three sum to the profit; `owner_value` is the refill margin of a buyer."""

    durables: np.ndarray
    present_owners: np.ndarray
    future_owners: np.ndarray
    owner_value: np.ndarray

    @property
    def profit(self) -> np.ndarray:
        return self.durables + self.present_owners + self.future_owners


class ShopBooks(Books):
    """Products are in the order of `log.products`. `owners` counts those who are active today."""

    def __init__(
        self, demand: Demand, log: Log, costs: Mapping[str, float], discount: float, owners: float
    ) -> None:
        self.demand, self.log, self.costs, self.owners = demand, log, costs, owners
        self.discount = discount ** (1 / log.per_year)
        self._last: tuple[dict[str, float], Terms] | None = None

    def terms(self, prices: np.ndarray) -> Terms:
        """The last are kept, since the accounts and the sales are often wanted together."""
        by_role = dict(zip(self.log.products, prices, strict=True))
        if self._last is None or self._last[0] != by_role:
            self._last = by_role, terms(self.demand, self.log, by_role)
        return self._last[1]

    def profit(self, schedules: np.ndarray) -> np.ndarray:
        return np.array([self.accounts(schedule[-1]).profit for schedule in schedules])

    def lifetimes(self, survival: np.ndarray) -> np.ndarray:
        """[draw, rate]: the discounted periods for which a unit of today's stock stays active."""
        return survival / (1 - self.discount * survival)

    def accounts(self, prices: np.ndarray) -> Accounts:
        refills, adoption, beta = self.demand.refills, self.demand.adoption, self.discount
        refill, durable = self.terms(prices)
        margin, lasts = refill.price - self.costs[CONSUMABLE], self.lifetimes(refill.survival)
        present, outside = lasts @ refills.stock, beta * lasts @ refills.outside / (1 - beta)
        entering = refills.outside_starter / (1 - beta)
        each, nothing = margin * refill.units, np.zeros(len(margin))
        if adoption is None or durable is None:
            return Accounts(nothing, each * present, each * (outside + entering), nothing)
        pool = adoption.waiting + beta * adoption.arrivals / (1 - beta)
        buyers = (
            durable.buying * pool / (1 - beta * adoption.staying[:, None] * (1 - durable.buying))
        )
        use = (buyers * adoption.appeal.use).sum(axis=1)
        joined = beta * lasts @ refills.joining
        active = present + outside + joined * use * (1 + adoption.guest_use)
        active /= 1 - np.minimum(joined * durable.retained, 0.5)
        starter = margin * adoption.starter * refill.response * refills.guests
        sold = (buyers.sum(axis=1) * adoption.units + durable.replaced * active) * adoption.guests
        now = adoption.waiting * durable.buying + 1e-300
        next_use = (now * adoption.appeal.use).sum(axis=1) / now.sum(axis=1)
        per_use = (each * joined * (1 + adoption.guest_use) + starter) / adoption.guests
        return Accounts(
            durables=sold * (durable.price - self.costs[DURABLE]),
            present_owners=each * present,
            future_owners=each * (active - present + entering) + starter * use,
            owner_value=per_use * next_use,
        )

    def sales(self, prices: np.ndarray, periods: int) -> np.ndarray:
        """[draw, product]: the units sold in the first `periods`."""
        sold = project(self.demand, [self.terms(prices)] * periods)
        return np.column_stack([sold[role].sum(axis=1) for role in self.log.products])

    def audiences(self) -> np.ndarray:
        """A durable is offered to those who are waiting, and the consumable to active owners."""
        adoption = self.demand.adoption
        waiting = [] if adoption is None else [np.median(adoption.waiting.sum(axis=1))]
        return np.maximum([*waiting, self.owners], 1)

    def units(self, schedules: np.ndarray, periods: int) -> np.ndarray:
        sold = np.array([self.sales(schedule[-1], periods) for schedule in schedules])
        return sold / self.audiences()

    def dispersion(self, periods: int) -> np.ndarray:
        found = []
        for product in self.log.products.values():
            sales = product.sales
            late = sales.where(
                (sales.period >= sales.period.max() - periods + 1) & ~self.log.bulk[sales.customer]
            )
            totals = np.bincount(late.customer, late.units)
            found.append(totals @ totals / totals.sum() if totals.any() else 1.0)
        return np.array(found)
