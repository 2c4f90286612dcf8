"""A maker's full books, from the consoles that households own at the end of the sample.

It earns a margin on each console and a royalty on each game sold for it. Rivals hold their prices,
and households know everyone's. Axes are as in `model`, after any of schedule and draw.
"""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.numerics.logsum import choice_probabilities, log_sum
from pipeline.pricing.books import Books, held


@dataclass(frozen=True)
class Outlook:
    """Each array starts with the draw. Months are those in which consoles can still be bought.

    `utility[month, v, i, j]` is that of buying at the last observed prices, and -inf for a console
    already owned. `games[month, i, j]` are the copies that a buyer goes on to buy, discounted to
    her month, and `owners_games[j]` those that today's owners buy whatever consoles cost.
    """

    heads: np.ndarray
    utility: np.ndarray
    games: np.ndarray
    owners_games: np.ndarray
    price_coefficient: np.ndarray
    patience: np.ndarray


@dataclass(frozen=True)
class MakerBooks(Books):
    """Discounted profit in all. `prices` and `costs` are those of the maker's consoles, `ours`."""

    outlook: Outlook
    ours: np.ndarray
    prices: np.ndarray
    costs: np.ndarray
    royalty: float
    discount: float

    def profit(self, schedules: np.ndarray) -> np.ndarray:
        outlook, months = self.outlook, self.outlook.utility.shape[1]
        buyers = self._follow(schedules)[0][..., self.ours]
        margin = (held(schedules, months) - self.costs)[:, None, :, None]
        earned = buyers * (margin + self.royalty * outlook.games[..., self.ours])
        owners = self.royalty * outlook.owners_games[:, self.ours].sum(axis=1)
        return earned.sum(axis=(3, 4)) @ self.discount ** np.arange(months) + owners

    def units(self, schedules: np.ndarray, periods: int) -> np.ndarray:
        sold = self._follow(schedules)[0][:, :, :periods].sum(axis=(2, 3))[..., self.ours]
        return sold / self.outlook.heads[0].sum()

    def after(self, schedule: np.ndarray, periods: int) -> "MakerBooks":
        outlook, heads = self.outlook, self._follow(schedule[None])[1]
        later = replace(
            outlook,
            heads=heads[min(periods, len(heads) - 1)][0],
            utility=outlook.utility[:, periods:],
            games=outlook.games[:, periods:],
        )
        return replace(self, outlook=later)

    def _follow(self, schedules: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Buyers `[schedule, draw, month, i, j]`, and heads before each month and at the end."""
        outlook = self.outlook
        draws, months, sets, types, consoles = outlook.utility.shape
        dearer = np.zeros((len(schedules), 1, months, 1, 1, consoles))
        dearer[:, 0, :, 0, 0][..., self.ours] = held(schedules, months) - self.prices
        utility = outlook.utility + outlook.price_coefficient[:, None, None, None, None] * dearer
        grown = np.arange(sets)[:, None] | 2 ** np.arange(consoles)
        value = np.zeros((len(schedules), draws, sets, types))
        chances: list[np.ndarray] = []
        for month in reversed(range(months)):
            buying = utility[:, :, month] + value[:, :, grown].swapaxes(3, 4)
            options = np.concatenate([buying, value[..., None]], axis=-1)
            value = outlook.patience[:, None, None] * log_sum(options)
            chances.insert(0, choice_probabilities(options))
        heads = [np.broadcast_to(outlook.heads, value.shape)]
        buyers = np.empty((len(schedules), draws, months, types, consoles))
        for month, chance in enumerate(chances):
            moves = heads[-1][..., None] * chance
            buyers[:, :, month] = moves[..., :-1].sum(axis=2)
            arrivals = np.einsum("sdvij,vjw->sdwi", moves[..., :-1], np.eye(sets)[grown])
            heads.append(moves[..., -1] + arrivals)
        return buyers, heads
