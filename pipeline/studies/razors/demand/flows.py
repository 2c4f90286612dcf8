"""Expected purchases: a mass of households pushed through the weeks.

A choice sends neighbouring states to neighbouring states, or all to one. So a week is a list of
strips, each of which moves the mass of several states at once. Mass moves in single precision,
which is within 1e-4 after ten years; the purchases of that mass are in double.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.numerics.lanes import LANES, aligned_empty, at, load, splat, store, total, where
from pipeline.numerics.machine_code import lean
from pipeline.numerics.rolled import keep_loops_rolled
from pipeline.studies.razors.demand.room import whole
from pipeline.studies.razors.demand.solver import Solution
from pipeline.studies.razors.demand.tables import (
    Tables,
    block_at,
    by_line,
    entries_of,
    tabulate,
    total_weight,
)

STRIP = 2 * LANES
# Mass is not moved along choices this rare, though what they buy is counted.
NEVER = 1e-13
# Subnormal numbers are slow, so no mass is left to dwindle below this.
NOBODY = 1e-20


@dataclass(frozen=True)
class Mass:
    """The `share` of households that is in `state` after a week at `place`."""

    place: np.ndarray
    state: np.ndarray
    share: np.ndarray


class Strips(NamedTuple):
    """Cells run over places, and then over the entries that the mass can reach.

    A strip of kind 0 goes to as many cells as it comes from, and one of kind 1 to a single cell.
    """

    made: np.ndarray  # [kind]: how many there are
    chance: np.ndarray  # [kind, strip, lane]
    source: np.ndarray  # [kind, strip]: the first cell, counted from a strip before cell 0
    target: np.ndarray  # [kind, strip]


def gathered(place: np.ndarray, state: np.ndarray, share: np.ndarray) -> Mass:
    """Households in one place and state are added up, and those with no share are left out."""
    states = int(state.max()) + 1
    summed = np.bincount(place.astype(np.int64) * states + state, share)
    cell = np.flatnonzero(summed)
    return Mass(cell // states, cell % states, summed[cell])


def push_forward(solution: Solution, mass: Mass, discounts: np.ndarray) -> np.ndarray:
    """Expected packs and spending, `[2, place, slot]`, summed over weeks with `discounts`."""
    program, offers = solution.program, solution.market.offers
    tables = tabulate(solution, mass.state)
    (places, lines, size), slots = tables.weights.shape, program.shelf.shape[1]
    inverse, chance = np.empty((len(offers.frequency), size)), np.empty((places, slots, size))
    shelves = offers.first, program.factor, offers.frequency
    _chances(tables, *shelves, np.empty(lines), inverse, chance)

    entries, seen = entries_of(tables, mass.state, program.stocks), np.zeros(size, bool)
    seen[entries] = True
    _reach(tables, chance, seen, np.empty(size, np.int64))
    kept, number = seen.nonzero()[0].view(np.uint64), seen.cumsum() - 1
    width = whole(len(kept), STRIP)
    most = places * (lines * width + slots * (width // STRIP + len(tables.bounds)))
    strips = Strips(
        np.zeros(2, np.int64),
        aligned_empty(2, most, STRIP, dtype=np.float32),
        np.empty((2, most), np.uint32),
        np.empty((2, most), np.uint32),
    )
    _cut_strips(tables, chance, kept, number, width, strips)

    cells = aligned_empty(3, places * width + 2 * STRIP, dtype=np.float32)
    cells.fill(0)
    cells[0, mass.place * width + number[entries]] = mass.share
    _pass_weeks(strips, program.visits.astype(np.float32), discounts, width, *cells)
    time, packs = np.zeros((places, size)), np.zeros(offers.prices.shape)
    time[:, kept] = cells[2, : places * width].reshape(places, width)[:, : len(kept)]
    _count_packs(tables, *shelves[:2], inverse, time, packs)
    return np.add.reduceat([packs, packs * offers.prices], offers.first[:-1], axis=1)


@lean
def _chances(
    t: Tables,
    offers: np.ndarray,
    factor: np.ndarray,
    frequency: np.ndarray,
    times: np.ndarray,
    inverse: np.ndarray,
    chance: np.ndarray,
) -> None:
    """Fill `chance[place, slot, entry]` for the slots that are open.

    `inverse[offer, entry]` becomes the offer's frequency over the total weight.
    """
    keep_loops_rolled()
    for place in range(len(chance)):
        first, last = offers[place], offers[place + 1]
        for block in range(len(t.bounds)):
            low, high, switch = t.bounds[block, 0], t.bounds[block, 1], t.switch[block, place]
            for m in range(first, last):
                by_line(t.relative, t.line, block, place, factor, m, switch, times)
                for e in range(low, high, LANES):
                    mass = total_weight(t.weights, place, times, switch, e)
                    store(inverse, (m, e), frequency[m] / mass)
            for slot in range(factor.shape[1]):
                line, relative = t.line[block, place, slot], t.relative[block, place, slot]
                for e in range(low, high if relative else 0, LANES):
                    share = splat(0.0)
                    for m in range(first, last):
                        share += factor[at(m), at(slot)] * load(inverse, (m, e))
                    weight = relative * load(t.weights, (place, line, e))
                    store(chance, (place, slot, e), share * weight)


@lean
def _reach(t: Tables, chance: np.ndarray, seen: np.ndarray, queue: np.ndarray) -> None:
    """Mark as `seen` every entry that those already marked can lead to."""
    keep_loops_rolled()
    count = done = 0
    for entry in range(len(seen)):
        if seen[entry]:
            queue[count], count = entry, count + 1
    while done < count:
        e, done, block = at(queue[done]), done + 1, at(block_at(t.bounds, queue[done]))
        for place in range(chance.shape[0]):
            for slot in range(chance.shape[1]):
                k, j = at(place), at(slot)
                if t.relative[block, k, j] and chance[k, j, e] > NEVER:
                    reached, line = t.lands[block, k, j], t.line[block, k, j]
                    if line < t.switch[block, k]:
                        reached = int(t.following[k, at(line), e])
                    if not seen[at(reached)]:
                        queue[count], seen[reached], count = reached, True, count + 1


@lean
def _cut_strips(
    t: Tables, chance: np.ndarray, kept: np.ndarray, number: np.ndarray, width: int, s: Strips
) -> None:
    """Of the `kept` entries, whose `number` is their cell at the first place."""
    keep_loops_rolled()
    for place in range(chance.shape[0]):
        for slot in range(chance.shape[1]):
            came, went, before, n, end = -1, -1, -1, 0, 0
            for block in range(len(t.bounds)):
                first, end = end, number[t.bounds[block, 1] - 1] + 1
                line, lands = t.line[block, place, slot], t.lands[block, place, slot]
                switches = line == t.switch[block, place]
                for i in range(first, end if t.relative[block, place, slot] else 0):
                    share = chance[at(place), at(slot), kept[at(i)]]
                    if share > NEVER:
                        reached, kind = lands, 1
                        if not switches:
                            reached = int(t.following[at(place), at(line), kept[at(i)]])
                            after = t.following[at(place), at(line), kept[at(min(i + 1, end - 1))]]
                            kind = int((reached == before) | (reached == after))
                        to, before = number[at(reached)], reached
                        lane = (i if kind else to) & (STRIP - 1)
                        comes, goes = i - lane, 2 * to + 1 if kind else 2 * (to - lane)
                        if comes != came or goes != went:
                            came, went, n = comes, goes, s.made[kind]
                            store(s.chance, (kind, n, 0), 0.0)
                            s.source[kind, n] = STRIP + place * width + comes
                            s.target[kind, n], s.made[kind] = place * width + (goes >> 1), n + 1
                        s.chance[at(kind), at(n), at(lane)] = share


@lean
def _pass_weeks(
    s: Strips,
    visits: np.ndarray,
    discounts: np.ndarray,
    width: int,
    mass: np.ndarray,
    here: np.ndarray,
    time: np.ndarray,
) -> None:
    """Add up the discounted weeks spent in each cell, in `time`."""
    keep_loops_rolled()
    (shifts, sums), chance, source, target = s
    places, zero = len(visits), splat(np.float32(0))
    for discount in discounts:
        for i in range(0, width, STRIP):
            for place in range(places):  # the week's visit (Eq. 10)
                come, cell = zero, place * width + i
                for last in range(places):
                    come += visits[at(last), at(place)] * load(mass, last * width + i)
                come = where(come > NOBODY, come, 0.0)
                store(here, STRIP + cell, come)
                store(time, cell, load(time, cell) + discount * come)
            for place in range(places):
                store(mass, place * width + i, zero)
        for n in range(shifts):  # the purchase and the replacement (Eq. 6-9)
            moved = load(here, source[0, at(n)]) * load(chance, (0, n, 0))
            store(mass, target[0, at(n)], load(mass, target[0, at(n)]) + moved)
        moved = zero
        for n in range(sums):
            moved += load(here, source[1, at(n)]) * load(chance, (1, n, 0))
            if n + 1 == sums or target[1, at(n + 1)] != target[1, at(n)]:
                mass[target[1, at(n)]] += total(moved)
                moved = zero


@lean
def _count_packs(
    t: Tables,
    offers: np.ndarray,
    factor: np.ndarray,
    inverse: np.ndarray,
    time: np.ndarray,
    packs: np.ndarray,
) -> None:
    """Into `packs[offer, slot]`, from the `time[place, entry]` spent."""
    keep_loops_rolled()
    for place in range(len(time)):
        for block in range(len(t.bounds)):
            for m in range(offers[place], offers[place + 1]):
                for line in range(t.switch[block, place] + 1):
                    bought = splat(0.0)
                    for e in range(t.bounds[block, 0], t.bounds[block, 1], LANES):
                        chance = load(t.weights, (place, line, e)) * load(inverse, (m, e))
                        bought += load(time, (place, e)) * chance
                    for slot in range(packs.shape[1]):
                        if t.line[block, place, slot] == line:
                            times = t.relative[block, place, slot] * factor[m, slot]
                            packs[m, slot] += times * total(bought)
