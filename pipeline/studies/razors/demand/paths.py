"""Households through the weeks of a panel, given a solution: scored, or simulated."""

from typing import NamedTuple

import numpy as np

from pipeline.numerics.lanes import LANES, store
from pipeline.numerics.rolled import keep_loops_rolled
from pipeline.numerics.vector_math import at
from pipeline.studies.razors.demand.program import kernel, price_factors
from pipeline.studies.razors.demand.solver import Solution
from pipeline.studies.razors.demand.tables import (
    Tables,
    by_line,
    entries_of,
    states_of,
    tabulate,
    total_weight,
)
from pipeline.studies.razors.model import Market

# No choice counts as less likely than this, which keeps running products in range.
LEAST_CHANCE = 1e-100
REMEMBERED = 8  # sets of prices at each place, whose total weights are kept for later weeks
NO_DRAWS = np.empty((0, 0))


class Shelves(NamedTuple):
    """`excess[shown[week, place]]` are that week's prices over the lowest that are expected."""

    shown: np.ndarray
    excess: np.ndarray


class Weeks(NamedTuple):
    """A panel's visits, weeks at home included: by week, then by place, and purchases last."""

    shelves: Shelves
    ends: np.ndarray  # [week, place]: the visit after its last
    who: np.ndarray  # [visit]
    slot: np.ndarray  # [visit]


def shown_prices(market: Market, prices: np.ndarray) -> Shelves:
    """From `prices[week, place, slot]`."""
    shown = np.empty(prices.shape[:2], np.int64)
    excess: list[np.ndarray] = []
    for place, lowest in enumerate(market.lowest_prices):
        distinct, number = np.unique(prices[:, place], axis=0, return_inverse=True)
        shown[:, place] = len(excess) + number.ravel()
        excess += list(distinct - lowest)
    return Shelves(shown, np.array(excess))


def by_week(
    shelves: Shelves, place: np.ndarray, slot: np.ndarray, present: np.ndarray | bool
) -> Weeks:
    """From arrays by `[household, week]`."""
    who, week = np.nonzero(np.full(place.shape, present))
    slot, cell = slot[who, week], week * shelves.shown.shape[1] + place[who, week]
    key = 2 * cell + (slot > 0)
    order = key.astype(np.min_scalar_type(2 * shelves.shown.size)).argsort(kind="stable")
    ends = np.bincount(cell, minlength=shelves.shown.size).cumsum().reshape(shelves.shown.shape)
    return Weeks(shelves, ends, who[order].astype(np.uint32), slot[order].astype(np.uint8))


def score_choices(
    solution: Solution, weeks: Weeks, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each household's log probability of its purchases given its visits (Eq. 15), and its end.

    `states` are those of the first week, and the end is the state after the last.
    """
    return _follow(solution, weeks, states, NO_DRAWS, np.empty((0, 0), np.uint8))


def draw_choices(
    solution: Solution, weeks: Weeks, states: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """The slots picked, by `[household, week]` like `uniform`."""
    drawn = np.zeros(uniform.shape, np.uint8)
    _follow(solution, weeks, states, uniform, drawn)
    return drawn


def _follow(
    solution: Solution, weeks: Weeks, states: np.ndarray, uniform: np.ndarray, drawn: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    tables, stocks = tabulate(solution), solution.program.stocks
    places, lines, size = tables.weights.shape
    entries = entries_of(tables, states, stocks).view(np.uint64)
    logs, product = np.zeros(len(states)), np.ones(len(states))
    factor = price_factors(solution.household.price, weeks.shelves.excess)
    held, inverse = np.full((places, REMEMBERED), -1), np.empty((places, REMEMBERED, size))
    room = held, inverse, np.empty(lines)
    _walk(tables, weeks, factor, uniform, drawn, entries, product, logs, *room)
    return logs + np.log(product), states_of(tables, entries.view(np.int64), stocks)


@kernel
def _walk(
    t: Tables,
    weeks: Weeks,
    factor: np.ndarray,
    uniform: np.ndarray,
    drawn: np.ndarray,
    entries: np.ndarray,
    product: np.ndarray,
    logs: np.ndarray,
    held: np.ndarray,
    inverses: np.ndarray,
    times: np.ndarray,
) -> None:
    """Move `entries` through the weeks, with the chance of each path in `product` and `logs`.

    With any `uniform`, the slots are `drawn` instead. `inverses` are one over the total weight at
    the prices `held`.
    """
    keep_loops_rolled()
    weights, drawing, first = t.weights, len(uniform) > 0, 0
    for week in range(len(weeks.ends)):
        for place in range(len(weights)):
            prices, end = weeks.shelves.shown[week, place], weeks.ends[week, place]
            inverse = inverses[place, prices % REMEMBERED]
            if first < end and held[place, prices % REMEMBERED] != prices:
                held[place, prices % REMEMBERED] = prices
                for block in range(len(t.bounds)):
                    count, line = t.switch[block, place], t.line[block, place]
                    by_line(t.relative[block, place], line, factor[prices], count, times)
                    for e in range(t.bounds[block, 0], t.bounds[block, 1], LANES):
                        store(inverse, e, 1 / total_weight(weights, place, times, count, e))
            nothing, idle = weights[place, 0], t.following[place, 0]
            for visit in range(first, end):
                i, slot = weeks.who[at(visit)], int(weeks.slot[at(visit)])
                entry = entries[i]
                chance, reached = nothing[entry] * inverse[entry], int(idle[entry])
                if uniform[i, week] >= chance if drawing else slot > 0:
                    block = 0
                    while int(entry) >= t.bounds[block, 1]:
                        block += 1
                    left = uniform[i, week] - chance if drawing else 0.0
                    for j in range(1 if drawing else slot, factor.shape[1]):
                        weight = weights[place, t.line[block, place, j], entry]
                        weight *= t.relative[block, place, j]
                        if weight > 0 or not drawing:
                            slot, chance = j, weight * factor[prices, j] * inverse[entry]
                            left -= chance
                            if left <= 0:
                                break
                        elif j == 1:
                            slot = 0
                    own = t.line[block, place, slot]
                    reached = t.lands[block, place, slot]
                    if own < t.switch[block, place]:
                        reached = int(t.following[place, own, entry])
                    if drawing:
                        drawn[i, week] = slot
                running = product[i] * max(chance, LEAST_CHANCE)
                if running < 1e-150:
                    logs[i], running = logs[i] + np.log(running), 1.0
                product[i], entries[i] = running, reached
            first = end
