"""The prices that a plan may choose from, and the books on which it is made."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.numerics.logsum import choice_probabilities
from pipeline.pricing.bounds import Menu, by_product
from pipeline.studies.adoption.demand.likelihood import Likelihood
from pipeline.studies.adoption.model import Tastes
from pipeline.studies.adoption.settings import Price
from pipeline.studies.adoption.supply.books import SellerBooks
from pipeline.studies.adoption.supply.sellers import Sellers
from pipeline.workflow.plans import menu_from
from pipeline.workflow.settings import PathPlanSettings


@dataclass(frozen=True)
class Shelf:
    """The observed `prices[period, category]` in money, not adjusted for quality."""

    categories: tuple[str, ...]
    prices: np.ndarray
    per_year: int

    @property
    def drift(self) -> np.ndarray:
        return np.diff(np.log(self.prices), axis=0).mean(axis=0)

    def on_trend(self, periods: int) -> np.ndarray:
        """The status quo: the last prices, going on by their mean change."""
        return self.prices[-1] * np.exp(np.arange(1, periods + 1)[:, None] * self.drift)

    def cost_share(self, settings: Price) -> np.ndarray:
        """Unit costs keep to the prices' trend, so each is a fixed share of the price on it."""
        shares = np.full(len(self.categories), settings.cost_share)
        for index, cost in by_product(self.categories, settings.costs, "price.costs").items():
            shares[index] = cost / self.prices[-1, index]
        return shares

    def menu(self, settings: PathPlanSettings) -> Menu:
        """Each observed price is carried along the trend to the plan's first period."""
        seen = self.prices * np.exp(np.arange(len(self.prices), 0, -1)[:, None] * self.drift)
        named = dict(zip(self.categories, seen.T, strict=True))
        menu = menu_from(settings, named, seen[-1], self.per_year, settings.steps)
        return replace(menu, trend=self.drift)


def plan_books(
    likelihood: Likelihood, draws: np.ndarray, shelf: Shelf, settings: Price
) -> SellerBooks:
    """At each draw, a household is in each segment by the odds that its own history gives."""
    specification, sample = likelihood.specification, likelihood.sample
    environment, periods = likelihood.environment, settings.horizon * shelf.per_year
    at_level = np.eye(len(environment.levels))[sample.history[:, -1]]
    at_level *= (sample.count / sample.count.sum())[:, None]
    holdings = []
    for draw in draws:
        shares = choice_probabilities(likelihood.log_joint(draw))
        holdings.append(
            [specification.type_counts(shares * at[:, None], sample.high) for at in at_level.T]
        )
    tastes = [specification.tastes(draw) for draw in draws]
    ahead = environment.log_price[-1] + np.arange(1, periods + 1)[:, None] * environment.drift
    sellers = Sellers(
        replace(environment, log_price=ahead),
        Tastes(np.vstack([t.flow for t in tastes]), np.vstack([t.sensitivity for t in tastes])),
        np.hstack(holdings),
        shelf.on_trend(periods),
        shelf.cost_share(settings),
        settings.discount ** (1 / shelf.per_year),
        periods,
    )
    return SellerBooks(sellers, len(draws))
