"""The Bellman operator of Eq. 11-14, compiled, on several stocks at a time.

`value[row, last place, 1 + stock]` is taken before the week's place, prices and shocks. Cell 0 is
`BARRED`, and the cells past the cap repeat the value at the cap, so one load reads the values that
a purchase leads to from neighbouring stocks.
"""

from typing import Any, NamedTuple

import numpy as np

from pipeline.numerics.lane_math import exp_lanes, log_lanes
from pipeline.numerics.lanes import LANES, at, largest, load, splat, store, total, where
from pipeline.numerics.machine_code import inlined, lean
from pipeline.numerics.rolled import keep_loops_rolled
from pipeline.studies.razors.demand.program import BARRED, Program
from pipeline.studies.razors.model import Lines

RAMP = np.arange(float(LANES))
# Rarer moves are left out of the Jacobian, which keeps slow subnormal numbers out of its products.
TINY = 1e-30


class Moves(NamedTuple):
    """What a sweep leaves for a Newton step. Rows are counted from the first that was swept.

    Chances are discounted, and averaged over places by their stationary shares. An option is no
    purchase (0) or a refill of the block's own system.
    """

    updated: np.ndarray  # [row, last place, stock]: the value after one Bellman step
    stays: np.ndarray  # [row, option, keeps its blade or takes a new one, stock]
    # [row, offer, stock]: the chance of a switch. There is none at home, so offer 0 holds the
    # Bellman residual, averaged over last week's place.
    leaves: np.ndarray
    towards: np.ndarray  # [block, offer, pack]: the shares of those switches
    away: np.ndarray  # [block, offer]: the weight of them all, over that of the best


class Choices(NamedTuple):
    """What a sweep finds out about the choices at the values that it was given."""

    extent: np.ndarray  # [row]: no choice leads to this stock or a higher one
    best: np.ndarray  # [block, place]: the value of the best switch, before salvage
    relative: np.ndarray  # [block, place, slot]: a switch's weight over that of the best


class Scratch(NamedTuple):
    """Room for one row. A weight is relative to `peak`, the best choice that is no switch."""

    peak: np.ndarray  # [place, stock]
    weight: np.ndarray  # [place, line, keeps its blade or takes a new one, stock]
    own: np.ndarray  # [offer, stock]: the weight of all choices but switches
    scale: np.ndarray  # [2, stock]: from `peak` and from the best switch to the better of the two
    unit: (
        np.ndarray
    )  # [offer, stock]: the chance of a choice of weight 1, over offers that are alike
    expected: np.ndarray  # [place, stock]


@inlined
def next_week(
    value: np.ndarray, new: int, older: int, place: int, stock: int, stocks: int
) -> tuple[Any, Any]:
    """From `stock` spares upward: the values of keeping the blade and of taking a new one."""
    return (
        load(value, (older, place, min(stock + 1, stocks))),
        load(value, (new, place, min(stock, stocks))),
    )


@lean
def weigh_switches(
    p: Program, low: int, high: int, value: np.ndarray, choices: Choices, moves: Moves
) -> None:
    """Eq. 2 and 11. The stock adds the same to every switch, so they can be weighed as one."""
    keep_loops_rolled()
    best, relative, slots = choices.best, choices.relative, p.shelf.shape[1]
    for block in range(low, high):
        for place in range(len(p.shelf)):
            top = BARRED
            for slot in range(slots):
                pack, now = p.shelf[place, slot], BARRED
                target = p.target[block, pack]
                if target >= 0 and target != block:
                    later = value[p.first[target] + 1, place, min(p.blades[pack], p.stocks)]
                    now = p.flow[target, 0] - p.cost[place, slot] + p.discount * later
                relative[block, place, slot], top = now, max(top, now)
            best[block, place] = top
            for slot in range(slots):
                now = relative[block, place, slot]
                relative[block, place, slot] = np.exp(now - top) if now > BARRED else 0.0
            for m in range(p.offers[place], p.offers[place + 1] if place else 0):
                away = 0.0
                for slot in range(slots):
                    away += relative[block, place, slot] * p.factor[m, slot]
                moves.away[block, m] = away
                for slot in range(slots):
                    part = relative[block, place, slot] * p.factor[m, slot]
                    part = part / away if part > TINY * away else 0.0
                    moves.towards[block, m, p.shelf[place, slot]] = part


@lean
def sweep(
    p: Program,
    lines: Lines,
    low: int,
    high: int,
    value: np.ndarray,
    choices: Choices,
    moves: Moves,
    s: Scratch,
) -> float:
    """After `weigh_switches`, one Bellman step for blocks `low` to `high`, into `moves`.

    Returns the largest change, or NaN. Where every blade is replaced, what follows a choice is the
    same at every age, so the weights of the row before are used again.
    """
    keep_loops_rolled()
    updated, stays, leaves, extent = moves.updated, moves.stays, moves.leaves, choices.extent
    peak, weight, own, scale, unit, expected = s
    stocks, beta, offers, factor, like = p.stocks, p.discount, p.offers, p.factor, lines.like
    places, width, base = len(peak), peak.shape[1], p.first[low]
    ramp, residual, check = load(RAMP, 0), splat(0.0), splat(0.0)
    for block in range(low, high):
        new, end, kept = p.first[block], p.first[block + 1], width
        extent[new] = stocks
        for row in range(new, end):
            older, flow, here = min(row + 1, end - 1), p.flow[block, row - new], row - base
            held, home = splat(0.0), beta * p.share[0]
            for b in range(0, width, LANES):
                for place in range(places - 1, -1, -1):
                    keep, fresh = next_week(value, new, older, place, b, stocks)
                    swaps = fresh > keep
                    held = max(held, where(swaps, 0.0, ramp + b))
                store(expected, (0, b), flow + beta * max(keep, fresh))
                store(stays, (here, 0, 0, b), where(swaps, 0.0, home))
                store(stays, (here, 0, 1, b), where(swaps, home, 0.0))
                for option in range(1, lines.options[block]):
                    store(stays, (here, option, 0, b), 0.0)
                    store(stays, (here, option, 1, b), 0.0)
            extent[older] = min(int(largest(held)) + 1, stocks)
            changed, kept = max(kept, extent[older]), extent[older]
            for place in range(1, places):
                count, first, last = lines.switch[block, place], offers[place], offers[place + 1]
                slots, blades = lines.slot[block, place], lines.blades[block, place]
                for b in range(0, changed, LANES):  # Eq. 3, 4 and 14
                    top = splat(BARRED)
                    for j in range(count):
                        keep, fresh = next_week(value, new, older, place, b + blades[j], stocks)
                        now = (p.habit if j else 0.0) - p.cost[place, at(slots[j])]
                        choice = now + beta * max(keep, fresh)
                        store(weight, (place, j, 0, b), choice)
                        store(weight, (place, j, 1, b), where(fresh > keep, 1.0, 0.0))
                        top = max(top, choice)
                    store(peak, (place, b), top)
                for j in range(count):
                    for b in range(0, changed, LANES):
                        both = exp_lanes(load(weight, (place, j, 0, b)) - load(peak, (place, b)))
                        swapped = both * load(weight, (place, j, 1, b))
                        store(weight, (place, j, 0, b), both - swapped)
                        store(weight, (place, j, 1, b), swapped)
                for m in range(first, last):
                    for b in range(0, changed if like[block, m] == m else 0, LANES):
                        mass = splat(0.0)
                        for j in range(count):
                            both = load(weight, (place, j, 0, b)) + load(weight, (place, j, 1, b))
                            mass += factor[at(m), at(slots[j])] * both
                        store(own, (m, b), mass)
                best, salvage = choices.best[block, place], p.salvage[block]
                for b in range(0, width, LANES):
                    staying, switching = flow + load(peak, (place, b)), best + salvage * (ramp + b)
                    lesser = exp_lanes(-abs(switching - staying))
                    store(scale, (0, b), where(switching > staying, lesser, 1.0))
                    store(scale, (1, b), where(switching > staying, 1.0, lesser))
                    store(expected, (place, b), max(staying, switching))
                for m in range(first, last):
                    frequency, away, twin = p.frequency[m], moves.away[block, m], like[block, m]
                    often = beta * p.share[place] * frequency
                    for b in range(0, width, LANES):
                        gone, stay = away * load(scale, (1, b)), load(scale, (0, b))
                        mass = gone + stay * load(own, (twin, b))
                        inclusive = load(expected, (place, b)) + frequency * log_lanes(mass)
                        store(expected, (place, b), inclusive)
                        inverse = often / mass
                        before = splat(0.0) if twin == m else load(unit, (twin, b))
                        store(unit, (twin, b), before + stay * inverse)
                        gone *= inverse
                        store(leaves, (here, m, b), where(gone > TINY, gone, 0.0))
                for m in range(first, last):
                    for j in range(count if like[block, m] == m else 0):
                        option, times = lines.option[block, place, j], factor[at(m), at(slots[j])]
                        for kind in range(2):
                            for b in range(0, width if kind else kept, LANES):
                                chance = load(weight, (place, j, kind, b)) * times
                                before = load(stays, (here, option, kind, b))
                                chance = before + chance * load(unit, (m, b))
                                store(stays, (here, option, kind, b), chance)
            for b in range(0, width, LANES):
                gap, real = splat(0.0), ramp + b < stocks
                for last in range(places):  # Eq. 10
                    mean = splat(0.0)
                    for place in range(places):
                        mean += p.visits[at(last), at(place)] * load(expected, (place, b))
                    store(updated, (here, last, b), mean)
                    change = where(real, mean - load(value, (row, last, b + 1)), 0.0)
                    residual = max(residual, abs(change))
                    gap += p.share[at(last)] * change
                store(leaves, (here, 0, b), gap)
                check += 0.0 * gap
        extent[new + 1] = max(extent[new + 1], min(lines.largest[block], stocks))
        for row in range(end - 2, new, -1):
            extent[row] = max(extent[row], extent[row + 1])
    return largest(residual) + total(check)
