"""One household's dynamic program, as the arrays that the compiled code reads.

A block is a razor ownership and a blade type. It has a row for each blade age, and a row has a
state for each stock of spare blades. An offer is a place with one combination of its prices.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pipeline.studies.razors.model import Household, Market, stationary
from pipeline.studies.razors.settings import Model

DULL = 1e-3
# A price cut counts for at most this much utility, so that its exponential stays in range.
MAX_SAVING = 600.0
BARRED = -1e300  # the value of what cannot be chosen


class Program(NamedTuple):
    """Pack -1, the last of `blades` and `target`, is no purchase."""

    discount: float
    stocks: int
    first: np.ndarray  # each block's first row, and then the number of rows
    flow: np.ndarray  # [block, age]: gamma z
    salvage: np.ndarray  # [block]: lambda gamma
    habit: float
    blades: np.ndarray  # [pack]
    target: np.ndarray  # [block, pack]: the block that buying it leads to, or -1 if barred
    shelf: np.ndarray  # [place, slot]
    cost: np.ndarray  # [place, slot]: alpha p - kappa, at the lowest price
    offers: np.ndarray  # each place's first offer, and then the number of offers
    factor: np.ndarray  # [offer, slot]: exp(-alpha (p - lowest price))
    frequency: np.ndarray  # [offer]
    visits: np.ndarray  # [last place, place]
    share: np.ndarray  # [place]: stationary


def set_up(market: Market, model: Model, people: Sequence[Household]) -> list[Program]:
    """All at once, since numpy takes no longer over many households than over one."""
    utility, retention, salvage, visits, price, purchase = (
        np.array([getattr(who, name) for who in people], float)
        for name in ("utility", "retention", "salvage", "visits", "price", "purchase")
    )
    blocks, offers, ages = market.blocks, market.offers, np.arange(model.max_age + 1)
    utility = utility.take(blocks.system, axis=1)
    wear = np.log(np.clip(retention.take(blocks.system, axis=1), 1e-12, 1 - 1e-12))
    dull = np.fmin(np.fmax(np.ceil(np.log(DULL) / wear), 2), model.max_age)  # a NaN gives 2
    first = np.zeros((len(people), len(blocks.system) + 1), np.int64)
    first[:, 1:] = (dull + 1).cumsum(axis=1)
    flow = utility[..., None] * np.exp(wear[..., None] * ages) * (ages < dull[..., None])
    cost, factor = _outlays(market, price[:, None, None], purchase[:, None, None])
    salvage, share = salvage[:, None] * utility, stationary(visits)
    return [
        Program(
            float(model.discount),
            model.stock_cap + 1,
            first[i],
            flow[i],
            salvage[i],
            who.habit,
            blocks.blades,
            blocks.target,
            market.shelf,
            cost[i],
            offers.first,
            factor[i],
            offers.frequency,
            visits[i],
            share[i],
        )
        for i, who in enumerate(people)
    ]


def at_prices(program: Program, market: Market, who: Household) -> Program:
    """The same household in a `market` that differs only in its prices."""
    cost, factor = _outlays(market, who.price, who.purchase)
    return program._replace(cost=cost, factor=factor)


def price_factors(coefficient: float | np.ndarray, excess: np.ndarray) -> np.ndarray:
    """What prices above the lowest by `excess` multiply the choice weights by."""
    return np.exp(np.minimum(np.maximum(-coefficient * excess, -MAX_SAVING), MAX_SAVING))


def _outlays(
    market: Market, price: float | np.ndarray, purchase: float | np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    cost = (price * market.lowest_prices - purchase) * (market.shelf >= 0)
    return cost, price_factors(price, market.offers.excess)
