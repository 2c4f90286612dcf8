"""The shop's books: discounted profit from today on, at lasting regular prices.

Prices that last make every stock a geometric series, so the whole future is summed in closed form.
Promotions go on as before, at the same depth in percent.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.pricing.books import Books
from pipeline.studies.shop.demand.projection import Terms, buyer_elasticity, project, terms
from pipeline.studies.shop.model import CONSUMABLE, DURABLE, Demand, Log
from pipeline.studies.shop.supply.assortment import Assortment, Mix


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
    """Its products are the price groups of `assortments`, in the order of the log's roles.

    `owners` counts those who are active today.
    """

    def __init__(
        self,
        demand: Demand,
        log: Log,
        assortments: Mapping[str, Assortment],
        discount: float,
        owners: float,
    ) -> None:
        self.demand, self.log, self.assortments, self.owners = demand, log, assortments, owners
        self.discount = discount ** (1 / log.per_year)
        self.names = tuple(name for one in assortments.values() for name in one.names)
        self.roles = [role for role, one in assortments.items() for _ in one.names]
        self.references = [self.roles.index(role) for role in assortments]
        self.current = np.concatenate([one.current for one in assortments.values()])
        bend = log.consumable.relative_today**demand.refills.curvature
        # Each role's elasticity at today's price, and its curvature.
        self._curves = {CONSUMABLE: (demand.refills.elasticity * bend, demand.refills.curvature)}
        if demand.adoption is not None:
            elasticity = buyer_elasticity(demand, log, DURABLE)
            self._curves[DURABLE] = elasticity, demand.adoption.appeal.curvature
        self._last: tuple[list[float], dict[str, Mix], Terms] | None = None

    def by_role(self, prices: np.ndarray) -> dict[str, np.ndarray]:
        return dict(zip(self.assortments, np.split(prices, self.references[1:]), strict=True))

    def mixes(self, prices: np.ndarray) -> dict[str, Mix]:
        return self._at(prices)[0]

    def following(self, references: np.ndarray, plan: np.ndarray) -> np.ndarray:
        """Every group's price, from each role's reference: see `Assortment.following`."""
        parts = zip(self.assortments.values(), references, self.by_role(plan).values(), strict=True)
        return np.concatenate([one.following(price, planned) for one, price, planned in parts])

    def terms(self, prices: np.ndarray) -> Terms:
        return self._at(prices)[1]

    def _at(self, prices: np.ndarray) -> tuple[dict[str, Mix], Terms]:
        """The last are kept, since the accounts and the sales are often wanted together."""
        if self._last is None or self._last[0] != list(prices):
            mixes = {
                role: self.assortments[role].mix(own, *self._curves[role])
                for role, own in self.by_role(prices).items()
            }
            changes = {role: mix.index for role, mix in mixes.items()}
            self._last = list(prices), mixes, terms(self.demand, self.log, changes)
        return self._last[1:]

    def margins(self, prices: np.ndarray) -> dict[str, np.ndarray]:
        """By role and draw, what the average unit earns, with promotions."""
        sold = dict(zip((CONSUMABLE, DURABLE), self.terms(prices), strict=True))
        mixes = self.mixes(prices).items()
        return {
            role: mix.revenue * own.paid - mix.cost for role, mix in mixes if (own := sold[role])
        }

    def profit(self, schedules: np.ndarray) -> np.ndarray:
        return np.array([self.accounts(schedule[-1]).profit for schedule in schedules])

    def lifetimes(self, survival: np.ndarray) -> np.ndarray:
        """[draw, rate]: the discounted periods for which a unit of today's stock stays active."""
        return survival / (1 - self.discount * survival)

    def accounts(self, prices: np.ndarray) -> Accounts:
        refills, adoption, beta = self.demand.refills, self.demand.adoption, self.discount
        (refill, durable), margins = self.terms(prices), self.margins(prices)
        margin, lasts = margins[CONSUMABLE], self.lifetimes(refill.survival)
        present = (lasts * refills.stock).sum(axis=1)
        outside = beta * (lasts * refills.outside).sum(axis=1) / (1 - beta)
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
            durables=sold * margins[DURABLE],
            present_owners=each * present,
            future_owners=each * (active - present + entering) + starter * use,
            owner_value=per_use * next_use,
        )

    def sales(self, prices: np.ndarray, periods: int) -> np.ndarray:
        """[draw, role]: the units sold in the first `periods`."""
        sold = project(self.demand, [self.terms(prices)] * periods)
        return np.column_stack([sold[role].sum(axis=1) for role in self.log.products])

    def audiences(self) -> np.ndarray:
        """A durable is offered to those who are waiting, and the consumable to active owners."""
        adoption = self.demand.adoption
        waiting = [] if adoption is None else [np.median(adoption.waiting.sum(axis=1))]
        return np.maximum([*waiting, self.owners], 1)[self._role_numbers]

    @property
    def _role_numbers(self) -> list[int]:
        return [list(self.assortments).index(role) for role in self.roles]

    def units(self, schedules: np.ndarray, periods: int) -> np.ndarray:
        sold = [
            self.sales(prices, periods)[:, self._role_numbers]
            * np.hstack([mix.shares for mix in self.mixes(prices).values()])
            for prices in schedules[:, -1]
        ]
        return np.array(sold) / self.audiences()

    def dispersion(self, periods: int) -> np.ndarray:
        found = []
        for product in self.log.products.values():
            sales = product.sales
            late = sales.where(
                (sales.period >= sales.period.max() - periods + 1) & ~self.log.bulk[sales.customer]
            )
            totals = np.bincount(late.customer, late.units)
            found.append(totals @ totals / totals.sum() if totals.any() else 1.0)
        return np.array(found)[self._role_numbers]
