"""Expected purchases: a mass of households pushed through the weeks.

A choice sends neighbouring states to neighbouring states, or all to one. So a week is a list of
strips, each of which moves the mass of several states at once. Mass moves in single precision,
which is within 1e-4 after ten years; the purchases of that mass are in double.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pipeline.numerics.lanes import LANES, any_of, load, splat, store, total, where
from pipeline.numerics.rolled import keep_loops_rolled
from pipeline.numerics.vector_math import at
from pipeline.studies.razors.demand.bellman import RAMP
from pipeline.studies.razors.demand.program import Program, kernel
from pipeline.studies.razors.demand.room import aligned
from pipeline.studies.razors.demand.solver import Solution
from pipeline.studies.razors.demand.tables import (
    STRIP,
    Tables,
    by_line,
    entries_of,
    tabulate,
    total_weight,
)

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
    """Cells run over places, and then entries. A source is counted from a strip before the first.

    Those of kind 0 go to as many cells as they come from, and those of kind 1 all to one.
    """

    made: np.ndarray  # [kind]: how many there are
    chance: np.ndarray  # [kind, strip, lane]
    source: np.ndarray  # [kind, strip]: the first cell
    target: np.ndarray  # [kind, strip]


def gathered(place: np.ndarray, state: np.ndarray, share: np.ndarray) -> Mass:
    """Households in one place and state are added up, and those with no share are left out."""
    states = int(state.max()) + 1
    summed = np.bincount(place.astype(np.int64) * states + state, share)
    cell = np.flatnonzero(summed)
    return Mass(cell // states, cell % states, summed[cell])


def push_forward(solution: Solution, mass: Mass, discounts: np.ndarray) -> np.ndarray:
    """Expected packs and spending, `[2, place, slot]`, summed over weeks with `discounts`."""
    program, tables, offers = (
        solution.program,
        tabulate(solution, mass.state),
        solution.market.offers,
    )
    places, lines, size = tables.weights.shape
    most = places * size * (lines + program.shelf.shape[1] // STRIP + 1)
    strips = Strips(
        np.zeros(2, np.int64),
        aligned(2, most, STRIP, kind=np.float32),
        *np.empty((2, 2, most), np.uint32),
    )
    inverse = np.empty((len(offers.frequency), size))
    _cut_strips(program, tables, inverse, np.empty(size), strips)
    cells = aligned(3, places * size + 2 * STRIP, kind=np.float32)
    cells[:] = 0
    cells[0, mass.place * size + entries_of(tables, mass.state, program.stocks)] = mass.share
    _pass_weeks(strips, program.visits.astype(np.float32), discounts, size, *cells)
    packs = np.zeros(offers.prices.shape)
    _count_packs(program, tables, inverse, cells[2].astype(float), packs)
    return np.add.reduceat([packs, packs * offers.prices], offers.first[:-1], axis=1)


@kernel
def _cut_strips(p: Program, t: Tables, inverse: np.ndarray, chance: np.ndarray, s: Strips) -> None:
    """Fill the strips, and `inverse[offer, entry]`: the offer's frequency over the total weight."""
    keep_loops_rolled()
    weights, size, strips = t.weights, t.weights.shape[2], s.chance
    for place in range(len(weights)):
        first, last, base = p.offers[place], p.offers[place + 1], place * size
        for block in range(len(t.bounds)):
            low, high, count = t.bounds[block, 0], t.bounds[block, 1], t.switch[block, place]
            relative, lines, filled = (
                t.relative[block, place],
                t.line[block, place],
                (high + STRIP - 1) & -STRIP,
            )
            for m in range(first, last):
                by_line(relative, lines, p.factor[m], count, chance)
                for e in range(low, filled, LANES):
                    mass = total_weight(weights, place, chance, count, e)
                    store(inverse, (m, e), p.frequency[m] / mass)
            for slot in range(len(lines)):
                line, most = lines[slot], splat(0.0)
                for e in range(low, filled if relative[slot] else 0, LANES):
                    share = splat(0.0)
                    for m in range(first, last):
                        share += p.factor[at(m), at(slot)] * load(inverse, (m, e))
                    share *= relative[slot] * load(weights, (place, line, e))
                    store(chance, e, where(share > NEVER, share, 0.0))
                    most = max(most, where(load(RAMP, 0) + e < high, share, 0.0))
                if not any_of(most > NEVER):
                    continue
                if line == count:
                    for e in range(low, high, STRIP):
                        n = s.made[1]
                        for lane in range(STRIP):
                            strips[1, at(n), at(lane)] = chance[at(e + lane)]
                        s.source[1, n] = STRIP + base + e
                        s.target[1, n] = base + t.lands[block, place, slot]
                        s.made[1] += any_of(load(strips, (1, n, 0)) > 0)
                    continue
                following, came, went, before, n = t.following[place, line], -1, -1, -1, 0
                for e in range(low, high):
                    if chance[at(e)] > 0:
                        to = int(following[at(e)])
                        kind = int(to == before or to == following[at(min(e + 1, high - 1))])
                        lane = (e if kind else to) & (STRIP - 1)
                        comes, goes, before = e - lane, 2 * to + 1 if kind else 2 * (to - lane), to
                        if comes != came or goes != went:
                            came, went, n = comes, goes, s.made[kind]
                            store(strips, (kind, n, 0), 0.0)
                            s.source[kind, n] = STRIP + base + comes
                            s.target[kind, n], s.made[kind] = base + (goes >> 1), n + 1
                        strips[at(kind), at(n), at(lane)] = chance[at(e)]


@kernel
def _pass_weeks(
    s: Strips,
    visits: np.ndarray,
    discounts: np.ndarray,
    size: int,
    mass: np.ndarray,
    here: np.ndarray,
    time: np.ndarray,
) -> None:
    """Add up the discounted weeks spent in each cell, in `time`."""
    keep_loops_rolled()
    (shifts, sums), chance, source, target = s
    places, zero = len(visits), splat(np.float32(0))
    for discount in discounts:
        for i in range(0, size, STRIP):
            for place in range(places):  # the week's visit (Eq. 10)
                come, cell = zero, place * size + i
                for last in range(places):
                    come += visits[at(last), at(place)] * load(mass, last * size + i)
                come = where(come > NOBODY, come, 0.0)
                store(here, STRIP + cell, come)
                store(time, cell, load(time, cell) + discount * come)
            for place in range(places):
                store(mass, place * size + i, zero)
        for n in range(shifts):  # the purchase and the replacement (Eq. 6-9)
            moved = load(here, source[0, at(n)]) * load(chance, (0, n, 0))
            store(mass, target[0, at(n)], load(mass, target[0, at(n)]) + moved)
        moved = zero
        for n in range(sums):
            moved += load(here, source[1, at(n)]) * load(chance, (1, n, 0))
            if n + 1 == sums or target[1, at(n + 1)] != target[1, at(n)]:
                mass[target[1, at(n)]] += total(moved)
                moved = zero


@kernel
def _count_packs(
    p: Program, t: Tables, inverse: np.ndarray, time: np.ndarray, packs: np.ndarray
) -> None:
    """Into `packs[offer, slot]`, from the `time` spent in each cell."""
    keep_loops_rolled()
    weights, size = t.weights, t.weights.shape[2]
    for place in range(len(weights)):
        for block in range(len(t.bounds)):
            for m in range(p.offers[place], p.offers[place + 1]):
                for line in range(t.switch[block, place] + 1):
                    bought = splat(0.0)
                    for e in range(t.bounds[block, 0], t.bounds[block, 1], LANES):
                        chance = load(weights, (place, line, e)) * load(inverse, (m, e))
                        bought += load(time, place * size + e) * chance
                    for slot in range(packs.shape[1]):
                        if t.line[block, place, slot] == line:
                            times = t.relative[block, place, slot] * p.factor[m, slot]
                            packs[m, slot] += times * total(bought)
