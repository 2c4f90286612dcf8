"""The daily problem within a billing cycle (eq. 1 and 4), by backward induction.

Watching c films is worth `utility[c] + c * (slope * shock + weekend * [Saturday or Sunday])`.
Weekdays count from Monday as 0, and `left` is the number of decisions left in the cycle.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pipeline.numerics.lanes import LANES, aligned, in_lanes, load, splat, store
from pipeline.numerics.machine_code import lean
from pipeline.studies.rentals.demand.mailing import Loop
from pipeline.studies.rentals.demand.shock import choose, slope_table
from pipeline.studies.rentals.model import Viewers

SATURDAY = 5
NO_CELLS = np.empty((0, 4), dtype=np.int64)


@dataclass(frozen=True)
class Cycles:
    """By consumer and plan: V0 and the expected films, from a full inventory on an average weekday.

    `probability[consumer, cell]` is that of each (left, weekday, state, films) asked for.
    """

    value: np.ndarray
    films: np.ndarray
    probability: np.ndarray


def solve_cycles(
    loop: Loop,
    viewers: Viewers,
    days: int,
    discount: float,
    cells: np.ndarray = NO_CELLS,
    count_films: bool = False,
) -> Cycles:
    """Each consumer's cycle. `films` is zero unless `count_films`. No two `cells` are alike."""
    size = len(viewers.slope)
    value, films = np.empty((2, size, len(loop.full)))
    probability = np.empty((len(cells), size))
    for who, values, counts, chances in _blocks(loop, viewers, days, discount, cells, count_films):
        value[who], films[who] = (_from_full(loop, x[days % 2]) for x in (values, counts))
        probability[:, who] = chances
    return Cycles(value, films, probability.T)


def solve_values(loop: Loop, viewers: Viewers, days: int, discount: float) -> Iterator[np.ndarray]:
    """Each consumer's `value[left, weekday, state]` in turn."""
    for _, values, _, _ in _blocks(loop, viewers, days, discount, NO_CELLS, False, days + 1):
        yield from np.moveaxis(values, -1, 0).copy()


def running_cycles(loop: Loop, viewers: Viewers, days: int, discount: float) -> np.ndarray:
    """`[consumer, (V0, films, first films), plan]`, on an average weekday.

    V0 and the first films are from a full inventory. Films are those of the cycle after, which
    begins with whatever the first left in the post; later ones differ little from it.
    """
    found = np.empty((len(viewers.slope), 3, len(loop.full)))
    blocks = _blocks(loop, viewers, days, discount, NO_CELLS, True, days + 1, twice=True)
    for who, values, counts, _ in blocks:
        parts = values[days], counts[days], counts[0]
        found[who, 0], found[who, 1], found[who, 2] = (_from_full(loop, x) for x in parts)
    return found


def _from_full(loop: Loop, table: np.ndarray) -> np.ndarray:
    return np.asarray(table[:, loop.full].sum(axis=0).T / 7)


def _blocks(
    loop: Loop,
    viewers: Viewers,
    days: int,
    discount: float,
    cells: np.ndarray,
    count_films: bool,
    kept: int = 2,
    twice: bool = False,
) -> Iterator[tuple[slice, np.ndarray, np.ndarray, np.ndarray]]:
    """A few consumers at a time, who are the last axis of their values, films and cells' chances.

    Values and films are at `[left % kept]`. With `twice`, films are those of the following cycle,
    and `films[0]` those of this one.
    """
    size, (states, options) = len(viewers.slope), loop.successor.shape
    values, counts = (aligned(n, 7, states, LANES) for n in (kept, kept if count_films else 2))
    # Chances that no cell asks for go to a spare row.
    rows = np.full((days + 1, 7, states, options), len(cells), np.uint32)
    rows[tuple(cells.T)] = np.arange(len(cells))
    chances, (lines, chance) = aligned(len(cells) + 1, LANES), aligned(2, options, LANES)
    # In units of a consumer's slope, the lines of all have the same slopes.
    slope, slopes = np.maximum(viewers.slope, 1e-100), slope_table(np.arange(float(options)))
    utility = viewers.utility[:, :options, None] + np.outer(range(options), [0, viewers.weekend])
    tastes = in_lanes(utility / slope[:, None, None]), in_lanes(slope)
    problem = (loop.inventory, loop.successor, slopes, float(discount), *tastes)
    for first in range(0, size, LANES):
        room = (lines, chance, rows, values, counts, chances)
        _induct(*problem, first, count_films, count_films, *room)
        if twice:
            counts[0] = counts[days]
            _induct(*problem, first, True, False, *room)
        used = np.s_[..., : size - first]
        yield np.s_[first : first + LANES], values[used], counts[used], chances[:-1][used]
        values[0] = counts[0] = 0


@lean
def _induct(
    inventory: np.ndarray,
    successor: np.ndarray,
    slopes: np.ndarray,
    discount: float,
    utility: np.ndarray,
    scale: np.ndarray,
    first: int,
    carry_counts: bool,
    count_films: bool,
    lines: np.ndarray,
    chance: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    counts: np.ndarray,
    chances: np.ndarray,
) -> None:
    """The consumers from `first`, with `utility[films, weekend, consumer]` in their `scale`."""
    unit = load(scale, first)
    patience = discount / unit
    for left in range(1, len(rows)):
        now, then = left % len(values), (left - 1) % len(values)
        for weekday in range(7):
            tomorrow, weekend = (weekday + 1) % 7, int(weekday >= SATURDAY)
            for state in range(len(inventory)):
                held, films = inventory[state], splat(0.0)
                for c in range(held + 1):
                    later = load(values, (then, tomorrow, successor[state, c], 0))
                    store(lines, (c, 0), load(utility, (c, weekend, first)) + patience * later)
                store(values, (now, weekday, state, 0), unit * choose(lines, slopes, held, chance))
                for c in range(held + 1):
                    share = load(chance, (c, 0))
                    store(chances, (rows[left, weekday, state, c], 0), share)
                    if carry_counts:
                        later = load(counts, (then, tomorrow, successor[state, c], 0))
                        films += share * (later + c * count_films)
                if carry_counts:
                    store(counts, (now, weekday, state, 0), films)
