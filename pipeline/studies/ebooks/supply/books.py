"""The seller's full books: every group, segment and vintage, with every device and book sold.

Unlike the paper's game (Eq. 9), which averages households into two types and books no upgrade,
this is the estimated demand itself. Households know the announced prices.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.numerics.chebyshev import Nodes
from pipeline.numerics.lanes import LANES, aligned, in_lanes
from pipeline.pricing.books import Books, held
from pipeline.studies.ebooks.supply.lifetimes import look_ahead

SEARCH_DRAWS = 12
CELLS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Households:
    """Arrays start `[draw, type]`, where a type is a demographic group and a segment.

    `holdings` is the share of all households with nothing, and with each version of the device.
    `flow` (utility over a non-owner's), `owner_profit` and `ebooks` go on `[period, version, node]`
    for the e-book prices `nodes`; `nonowner_profit` on `[period]`. Only the last period is there
    unless the books start earlier.
    """

    holdings: np.ndarray
    price_weight: np.ndarray
    flow: np.ndarray
    owner_profit: np.ndarray
    ebooks: np.ndarray
    nonowner_profit: np.ndarray

    @cached_property
    def lanes(self) -> tuple[np.ndarray, ...]:
        """What `look_ahead` needs, with draws and types together as the last axis."""
        by_version = np.broadcast_to(self.owner_profit, self.flow.shape)
        tables = (self.flow, by_version, self.nonowner_profit, self.price_weight)
        return tuple(in_lanes(table.reshape(-1, *table.shape[2:])) for table in tables)


@dataclass(frozen=True)
class SellerBooks(Books):
    """Discounted profit a household. `device_cost` is by period from the start; the last stays."""

    households: Households
    nodes: Nodes
    device_cost: np.ndarray
    discount: float

    def profit(self, schedules: np.ndarray) -> np.ndarray:
        holdings = self.households.holdings
        batches = np.array_split(schedules, -(-len(schedules) * holdings.size // CELLS_AT_ONCE))
        worth = [
            (self._solve(some)[0] * holdings).sum(axis=(2, 3)) for some in batches if len(some)
        ]
        return np.concatenate(worth)

    def units(self, schedules: np.ndarray, periods: int) -> np.ndarray:
        return self._follow(schedules, periods)[1].sum(axis=2)

    def dispersion(self, periods: int) -> np.ndarray:
        """A device is bought once or so; e-books are Poisson around each owner's rate."""
        owners = self.households.holdings[..., 1:]
        rate = periods * self.households.ebooks[:, :, -1].mean(axis=-1)
        return np.array([1.0, 1 + (owners * rate**2).sum() / max((owners * rate).sum(), 1e-300)])

    def rough(self) -> "SellerBooks":
        return self._leading(SEARCH_DRAWS)

    def finer(self) -> "SellerBooks":
        return self._leading(4 * SEARCH_DRAWS)

    def after(self, schedule: np.ndarray, periods: int) -> "SellerBooks":
        holdings = self._follow(schedule[None], periods)[0][0]
        cost = self.device_cost[min(periods, len(self.device_cost) - 1) :]
        return replace(
            self, households=replace(self.households, holdings=holdings), device_cost=cost
        )

    def _leading(self, count: int) -> "SellerBooks":
        some = {f.name: getattr(self.households, f.name)[:count] for f in fields(Households)}
        return replace(self, households=Households(**some))

    def _solve(self, schedules: np.ndarray, keep: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """By `[schedule, draw, type, holding]`: a household's worth to the seller at the start, and
        its chance of buying the device in each of the first `keep` periods.
        """
        people, (draws, types, holdings) = self.households, self.households.holdings.shape
        length = max(schedules.shape[1], people.flow.shape[2], len(self.device_cost), keep)
        prices, periods = held(schedules, length), range(length)
        found = aligned(1 + keep, len(schedules), holdings, len(people.lanes[-1]))
        look_ahead(
            *people.lanes,
            np.array(prices[..., 0], dtype=float, order="C"),
            np.ascontiguousarray(self.nodes.weights(prices[..., 1])),
            np.array([self.device_cost[min(t, len(self.device_cost) - 1)] for t in periods], float),
            np.array([self._newest(period) for period in periods]),
            float(self.discount),
            found,
            aligned(4, holdings, LANES),
        )
        if np.isnan(found[0]).any():
            raise ConvergenceError(
                "The value of waiting did not settle. Check the fixed parameters."
            )
        found = (
            found[..., : draws * types].swapaxes(2, 3).reshape(1 + keep, -1, draws, types, holdings)
        )
        return found[0], found[1:]

    def _follow(self, schedules: np.ndarray, periods: int) -> tuple[np.ndarray, np.ndarray]:
        """The holdings after `periods`, and units as `[schedule, draw, type, product]`."""
        holdings, prices = self.households.holdings, held(schedules, periods)
        units = np.zeros((len(schedules), *holdings.shape[:2], 2))
        for period, buys in enumerate(self._solve(schedules, periods)[1]):
            sold, holdings = (holdings * buys).sum(axis=-1), holdings * (1 - buys)
            holdings[..., self._newest(period)] += sold
            ebooks = self._at(self.households.ebooks, period, prices[:, period, 1])
            units += np.stack([sold, (holdings[..., 1:] * ebooks).sum(axis=-1)], axis=-1)
        return holdings, units

    def _newest(self, period: int) -> int:
        """The holding of the version on sale. No new one comes after the data end."""
        known, versions = self.households.flow.shape[2:4]
        return min(versions - known + 1 + period, versions)

    def _at(self, table: np.ndarray, period: int, ebook_price: np.ndarray) -> np.ndarray:
        now = table[:, :, min(period, table.shape[2] - 1)]
        return np.tensordot(self.nodes.weights(ebook_price), now, (1, 3))
