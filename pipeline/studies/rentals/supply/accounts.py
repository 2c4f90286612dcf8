"""A month's revenue, films and consumer surplus under any tariff (eq. 7 to 9).

A tariff is a row: each plan's fee, the price a film, and the multiplier of slow consumers' fees.
With `random` the plan shock multiplies fees, as in eq. 5. Without, it is fixed at its mean, and
each consumer takes the plan with the best valuation less its fee.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.numerics.machine_code import cached_njit
from pipeline.studies.rentals.demand.shock import choose
from pipeline.studies.rentals.model import MEAN
from pipeline.studies.rentals.supply.market import Market

SHOCKS = ("random", "mean")


@dataclass(frozen=True)
class Accounts:
    """Per potential consumer, by tariff. `shares[..., 0]` is that of no subscription."""

    revenue: np.ndarray
    films: np.ndarray
    surplus: np.ndarray
    shares: np.ndarray

    def profit(self, cost: float) -> np.ndarray:
        return self.revenue - cost * self.films


def subscription(fees: np.ndarray) -> np.ndarray:
    """The tariff with these fees for all, and free films."""
    return np.append(fees, [0.0, 1.0])


def settle(market: Market, tariffs: np.ndarray, random: bool) -> Accounts:
    return _accounts(market, tariffs, random, False)


def settle_each(market: Market, tariff: np.ndarray, random: bool) -> Accounts:
    """The accounts of one tariff, by consumer."""
    return _accounts(market, tariff[None], random, True)


def _accounts(market: Market, tariffs: np.ndarray, random: bool, each: bool) -> Accounts:
    tariffs = np.array(np.atleast_2d(tariffs), dtype=float, order="C")
    knots, weight = market.film_prices, np.ones_like(market.weight) if each else market.weight
    position = np.interp(tariffs[:, -2], knots, np.arange(len(knots)))
    totals = np.zeros((len(weight) if each else len(tariffs), market.value.shape[2] + 4))
    _add(market.value, market.films, weight, market.slow, tariffs, position, random, each, totals)
    return Accounts(totals[:, 0], totals[:, 1], totals[:, 2], totals[:, 3:])


@cached_njit(error_model="numpy")
def _add(
    value: np.ndarray,
    films: np.ndarray,
    weight: np.ndarray,
    slow: np.ndarray,
    tariffs: np.ndarray,
    position: np.ndarray,
    random: bool,
    each: bool,
    totals: np.ndarray,
) -> None:
    plans = value.shape[2]
    lines, slopes, chance = np.zeros(plans + 1), np.zeros(plans + 1), np.zeros(plans + 1)
    for t in range(len(tariffs)):
        low = int(position[t])
        high, part = min(low + 1, len(value) - 1), position[t] - low
        for i in range(len(weight)):
            row, factor = i if each else t, tariffs[t, plans + 1] if slow[i] else 1.0
            surplus, best = 0.0, -1
            for q in range(plans):
                worth = value[low, i, q] + part * (value[high, i, q] - value[low, i, q])
                fee = factor * tariffs[t, q]
                if random:
                    # Dearest first; the sliver keeps equal fees from giving parallel lines.
                    lines[plans - 1 - q] = worth
                    slopes[plans - 1 - q] = -fee / MEAN * (1 + 1e-12 * q) - 1e-100 * (q + 1)
                elif worth - fee > surplus:
                    surplus, best = worth - fee, q
            first, stop = max(best, 0), best + 1
            if random:
                surplus, first, stop = choose(lines, slopes, plans, chance), 0, plans
            totals[row, 2] += weight[i] * surplus
            outside = weight[i]
            for q in range(first, stop):
                share = weight[i] * (chance[plans - 1 - q] if random else 1.0)
                seen = films[low, i, q] + part * (films[high, i, q] - films[low, i, q])
                totals[row, 0] += share * (factor * tariffs[t, q] + tariffs[t, plans] * seen)
                totals[row, 1] += share * seen
                totals[row, 4 + q] += share
                outside -= share
            totals[row, 3] += outside
