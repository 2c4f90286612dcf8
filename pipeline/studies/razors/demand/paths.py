"""Households through the weeks of a panel, given a solution: scored, or simulated."""

import math
from typing import NamedTuple

import numpy as np

from pipeline.numerics.lanes import LANES, at, store
from pipeline.numerics.machine_code import inlined, lean
from pipeline.numerics.rolled import keep_loops_rolled
from pipeline.studies.razors.demand.program import price_factors
from pipeline.studies.razors.demand.solver import Solution
from pipeline.studies.razors.demand.tables import (
    Tables,
    block_at,
    by_line,
    entries_of,
    states_of,
    tabulate,
    total_weight,
)
from pipeline.studies.razors.model import Market

# No choice counts as less likely than this, which keeps running products in range.
LEAST_CHANCE, RESCALE = 1e-100, 1e150
REMEMBERED = 8  # sets of prices at each place, whose total weights are kept for later weeks
NO_DRAWS, NOT_DRAWN = np.empty((0, 0)), np.empty((0, 0), np.uint8)


class Shelves(NamedTuple):
    """`excess[shown[week, place]]` are that week's prices over the lowest that are expected."""

    shown: np.ndarray
    excess: np.ndarray


class Weeks(NamedTuple):
    """A panel's visits, weeks at home included: by week, then by place, and purchases last."""

    shelves: Shelves
    ends: np.ndarray  # [week, place, 2]: the visit after its last without a purchase, and with one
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
    slot, shape = slot[who, week], (*shelves.shown.shape, 2)
    group = 2 * (week * shape[1] + place[who, week]) + (slot > 0)
    order = group.astype(np.min_scalar_type(math.prod(shape))).argsort(kind="stable")
    ends = np.bincount(group, minlength=math.prod(shape)).cumsum().reshape(shape)
    return Weeks(shelves, ends, who[order].astype(np.uint32), slot[order].astype(np.uint8))


def score_choices(solution: Solution, weeks: Weeks, states: np.ndarray) -> np.ndarray:
    """Each household's log probability of its purchases given its visits (Eq. 15)."""
    return _follow(solution, weeks, states, NO_DRAWS, NOT_DRAWN)[0]


def follow_choices(
    solution: Solution, weeks: Weeks, states: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """That, and each household's state after the last week, from its `states` in the first."""
    logs, tables, entries = _follow(solution, weeks, states, NO_DRAWS, NOT_DRAWN)
    return logs, states_of(tables, entries, solution.program.stocks)


def draw_choices(
    solution: Solution, weeks: Weeks, states: np.ndarray, uniform: np.ndarray
) -> np.ndarray:
    """The slots picked, by `[household, week]` like `uniform`."""
    drawn = np.zeros(uniform.shape, np.uint8)
    _follow(solution, weeks, states, uniform, drawn)
    return drawn


def _follow(
    solution: Solution, weeks: Weeks, states: np.ndarray, uniform: np.ndarray, drawn: np.ndarray
) -> tuple[np.ndarray, Tables, np.ndarray]:
    tables = tabulate(solution)
    places, lines, size = tables.weights.shape
    entries = entries_of(tables, states, solution.program.stocks)
    factor = price_factors(solution.household.price, weeks.shelves.excess)
    held, chances = np.full((places, REMEMBERED), -1), np.zeros((2, len(states)))
    chances[0] = 1
    room = held, np.empty((places, REMEMBERED, size)), np.empty(lines)
    panel = weeks.shelves.shown, weeks.ends, weeks.who, weeks.slot
    _walk(tables, *panel, factor, uniform, drawn, entries, *chances, *room)
    return np.log(chances[0]) - chances[1] * math.log(RESCALE), tables, entries


@inlined
def _record(product: np.ndarray, rescaled: np.ndarray, i: int, chance: float) -> None:
    product[i] *= max(chance, LEAST_CHANCE)
    if product[i] < 1 / RESCALE:
        product[i] *= RESCALE
        rescaled[i] += 1


@lean
def _walk(
    t: Tables,
    shown: np.ndarray,
    ends: np.ndarray,
    who: np.ndarray,
    slots: np.ndarray,
    factor: np.ndarray,
    uniform: np.ndarray,
    drawn: np.ndarray,
    entries: np.ndarray,
    product: np.ndarray,
    rescaled: np.ndarray,
    held: np.ndarray,
    inverses: np.ndarray,
    times: np.ndarray,
) -> None:
    """Move `entries` through the weeks, and multiply each path's chances into `product`.

    With any `uniform`, the slots are `drawn` instead. `inverses` are one over the total weight at
    the prices `held`.
    """
    keep_loops_rolled()
    weights, following, drawing, first = t.weights, t.following, len(uniform) > 0, 0
    for week in range(len(ends)):
        for place in range(len(weights)):
            prices, end, k = shown[week, place], ends[week, place, 1], at(place)
            memory = at(prices % REMEMBERED)
            if first < end and held[k, memory] != prices:
                held[k, memory] = prices
                for block in range(len(t.bounds)):
                    switch = t.switch[block, k]
                    by_line(t.relative, t.line, block, place, factor, prices, switch, times)
                    for e in range(t.bounds[block, 0], t.bounds[block, 1], LANES):
                        mass = total_weight(weights, place, times, switch, e)
                        store(inverses, (k, memory, e), 1 / mass)
            buying = first if drawing else ends[week, place, 0]
            for visit in range(first, buying):
                i = who[at(visit)]
                entry = at(entries[i])
                entries[i] = int(following[k, 0, entry])
                _record(product, rescaled, i, weights[k, 0, entry] * inverses[k, memory, entry])
            for visit in range(buying, end):
                i, slot, chance = who[at(visit)], int(slots[at(visit)]), 0.0
                entry, block = at(entries[i]), block_at(t.bounds, entries[i])
                left = uniform[i, week] if drawing else 0.0
                for j in range(0 if drawing else slot, factor.shape[1]):
                    weight = weights[k, t.line[block, k, j], entry] * t.relative[block, k, j]
                    if weight > 0 or not drawing:
                        slot, chance = j, weight * factor[prices, j] * inverses[k, memory, entry]
                        left -= chance
                        if left <= 0:
                            break
                line, entries[i] = t.line[block, k, slot], t.lands[block, k, slot]
                if line < t.switch[block, k]:
                    entries[i] = int(following[k, line, entry])
                if drawing:
                    drawn[i, week] = slot
                _record(product, rescaled, i, chance)
            first = end
