"""The seller's full books: every group, segment and vintage, with every device and book sold.

Unlike the paper's game (Eq. 9), which averages households into two types and books no upgrade,
this is the estimated demand itself. Households know the announced prices.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from pipeline.numerics.chebyshev import Nodes
from pipeline.numerics.logsum import soft_plus
from pipeline.numerics.stopping import waiting_advantage
from pipeline.pricing.books import Books, held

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
        some = {name: values[:count] for name, values in vars(self.households).items()}
        return replace(self, households=Households(**some))

    def _solve(self, schedules: np.ndarray, keep: int = 0) -> tuple[np.ndarray, list[np.ndarray]]:
        """By `[schedule, draw, type, holding]`: a household's worth to the seller at the start, and
        its chance of buying the device in each of the first `keep` periods.

        One pass backwards carries the household's value (Eqs. 6 and 7) and the seller's together.
        """
        known, beta = self.households.flow.shape[2], self.discount
        length = max(schedules.shape[1], known, len(self.device_cost), keep)
        prices = held(schedules, length)
        chances: list[np.ndarray] = []
        for period in reversed(range(length)):
            flow, earned = self._flows(period, prices[:, period, 1])
            new = self._newest(period)
            device = prices[:, period, 0, None, None, None]
            paid = device * self.households.price_weight[..., None]
            margin = device - self.device_cost[min(period, len(self.device_cost) - 1)]
            if period == length - 1:
                buys, value, worth = _for_ever(flow, earned, paid, margin, beta)
            else:
                keeping, kept = flow + beta * value, earned + beta * worth
                gap = keeping[..., new : new + 1] - paid - keeping
                buys, value = expit(gap), keeping + soft_plus(gap)
                worth = kept + buys * (margin + kept[..., new : new + 1] - kept)
            if period < keep:
                chances.insert(0, buys)
        return worth, chances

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

    def _flows(self, period: int, ebook_price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A period's utility and book profit, by `[schedule, draw, type, holding]`."""
        people = self.households
        shape = (len(ebook_price), *people.holdings.shape)
        flow, earned = np.zeros(shape), np.empty(shape)
        flow[..., 1:] = self._at(people.flow, period, ebook_price)
        earned[..., 1:] = self._at(people.owner_profit, period, ebook_price)
        earned[..., 0] = people.nonowner_profit[:, :, min(period, people.flow.shape[2] - 1)]
        return flow, earned

    def _at(self, table: np.ndarray, period: int, ebook_price: np.ndarray) -> np.ndarray:
        now = table[:, :, min(period, table.shape[2] - 1)]
        return np.tensordot(self.nodes.weights(ebook_price), now, (1, 3))


def _for_ever(
    flow: np.ndarray, earned: np.ndarray, paid: np.ndarray, margin: np.ndarray, beta: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The chance of buying, the household's value and the seller's, once nothing changes."""
    newest_value = (flow[..., -1:] + soft_plus(-paid)) / (1 - beta)
    prize = flow[..., -1:] + beta * newest_value - paid
    advantage = waiting_advantage(flow, prize, beta)
    buys = expit(-advantage)
    newest_worth = (earned[..., -1:] + buys[..., -1:] * margin) / (1 - beta)
    sale = margin + earned[..., -1:] + beta * newest_worth
    worth = (buys * sale + (1 - buys) * earned) / (1 - beta * (1 - buys))
    return buys, prize + soft_plus(advantage), worth
