"""A month's revenue, films and consumer surplus under any tariff (eq. 7 to 9).

A tariff is a row: each plan's fee, the price a film, and the multiplier of slow consumers' fees.
With `random` the plan shock multiplies fees, as in eq. 5. Without, it is fixed at its mean, and
each consumer takes the plan with the best valuation less its fee.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.numerics.lanes import LANES, aligned, load, splat, store, where
from pipeline.numerics.machine_code import inlined, lean
from pipeline.studies.rentals.demand.shock import choose, slope_table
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
    (value, films, weight, slow), knots = market.lanes, market.film_prices
    plans, position = value.shape[1], np.interp(tariffs[:, -2], knots, np.arange(len(knots)))
    slopes = np.empty((0, 0, 0))
    if random:  # dearest first; the sliver keeps equal fees from giving parallel lines
        rising = np.zeros((len(tariffs), plans + 1))
        rising[:, :-1] = (-tariffs[:, :plans] / MEAN * (1 + 1e-12 * np.arange(plans)))[:, ::-1]
        slopes = slope_table(rising)
    totals = aligned(len(tariffs), plans + 4, len(weight) if each else LANES)
    people = (value, films, np.ones_like(weight) if each else weight, slow)
    _add(*people, tariffs, position, slopes, *aligned(2, plans + 1, LANES), totals)
    totals = totals[0, :, : len(market.weight)].T if each else totals.sum(axis=2)
    return Accounts(totals[:, 0], totals[:, 1], totals[:, 2], totals[:, 3:])


@inlined
def _between(table: np.ndarray, low: int, part: float, plan: int, i: int) -> Any:
    below = load(table, (low, plan, i))
    return below + part * (load(table, (low + 1, plan, i)) - below) if part else below


@inlined
def _book(totals: np.ndarray, tariff: int, line: int, column: int, amount: Any) -> None:
    store(totals, (tariff, line, column), load(totals, (tariff, line, column)) + amount)


@lean
def _add(
    value: np.ndarray,
    films: np.ndarray,
    weight: np.ndarray,
    slow: np.ndarray,
    tariffs: np.ndarray,
    position: np.ndarray,
    slopes: np.ndarray,
    lines: np.ndarray,
    chance: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Without `slopes`, the shock is at its mean. `totals` are by consumer if they have room."""
    plans, each = value.shape[1], totals.shape[2] > LANES
    for t in range(len(tariffs)):
        low = int(position[t])
        part = position[t] - low
        for i in range(0, len(weight), LANES):
            factor = where(load(slow, i) > 0, tariffs[t, plans + 1], 1.0)
            surplus, best, mass, column = splat(0.0), splat(-1.0), load(weight, i), i * each
            if len(slopes):
                for q in range(plans):
                    store(lines, (plans - 1 - q, 0), _between(value, low, part, q, i) / factor)
                surplus = factor * choose(lines, slopes[t], plans, chance)
            else:
                for q in range(plans):
                    left = _between(value, low, part, q, i) - factor * tariffs[t, q]
                    surplus, best = max(surplus, left), where(left > surplus, q, best)
            fees, watched, outside = splat(0.0), splat(0.0), mass
            for q in range(plans):
                if len(slopes):
                    share = mass * load(chance, (plans - 1 - q, 0))
                else:
                    share = where(best == q, mass, 0.0)
                fees, outside = fees + share * tariffs[t, q], outside - share
                watched += share * _between(films, low, part, q, i)
                _book(totals, t, 4 + q, column, share)
            _book(totals, t, 0, column, factor * fees + tariffs[t, plans] * watched)
            _book(totals, t, 1, column, watched)
            _book(totals, t, 2, column, mass * surplus)
            _book(totals, t, 3, column, outside)
