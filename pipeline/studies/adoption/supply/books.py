"""The books of one seller of every category, from the ownership at the end of the sample.

They are those of `Sellers`, with the types of all draws side by side. Prices are announced, so
households expect no shocks to them.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.pricing.books import Books, held
from pipeline.studies.adoption.model import Tastes
from pipeline.studies.adoption.supply.sellers import Sellers

SEARCH_DRAWS = 12
MOVES_AT_ONCE = 400_000


@dataclass(frozen=True)
class SellerBooks(Books):
    """Discounted profit a household. `sellers` has a row of its plans for every period."""

    sellers: Sellers
    draws: int

    def profit(self, schedules: np.ndarray) -> np.ndarray:
        multiples = self._multiples(schedules)
        return np.einsum("pdtc,ptc->pd", self._sales(multiples), self.sellers.margins(multiples))

    def units(self, schedules: np.ndarray, periods: int) -> np.ndarray:
        return self._sales(self._multiples(schedules))[:, :, :periods].sum(axis=2)

    def rough(self) -> "SellerBooks":
        return self._leading(SEARCH_DRAWS)

    def finer(self) -> "SellerBooks":
        return self._leading(4 * SEARCH_DRAWS)

    def after(self, schedule: np.ndarray, periods: int) -> "SellerBooks":
        sellers, environment = self.sellers, self.sellers.environment
        later = replace(
            sellers,
            environment=replace(environment, log_price=environment.log_price[periods:]),
            households=sellers.holdings_after(self._multiples(schedule), periods),
            baseline=sellers.baseline[periods:],
        )
        return replace(self, sellers=later)

    def _multiples(self, schedules: np.ndarray) -> np.ndarray:
        """Of the prices on their trend. The last is held, and a free product costs a trifle."""
        baseline = self.sellers.baseline
        count = min(schedules.shape[-2], len(baseline))
        return held(np.maximum(schedules[..., :count, :] / baseline[:count], 1e-6), len(baseline))

    def _sales(self, multiples: np.ndarray) -> np.ndarray:
        """[schedule, draw, period, category]"""
        households = self.sellers.households
        size = len(self.sellers.baseline) * households.size * len(households)
        step = max(MOVES_AT_ONCE // size, 1)
        batches = np.split(multiples, range(step, len(multiples), step))
        sold = np.concatenate([self.sellers.sales_by_type(batch) for batch in batches])
        return sold.reshape(len(sold), self.draws, -1, *sold.shape[2:]).sum(axis=2)

    def _leading(self, count: int) -> "SellerBooks":
        count, sellers = min(count, self.draws), self.sellers
        types = count * sellers.households.shape[1] // self.draws
        tastes = Tastes(sellers.tastes.flow[:types], sellers.tastes.sensitivity[:types])
        some = replace(sellers, tastes=tastes, households=sellers.households[:, :types])
        return SellerBooks(some, count)
