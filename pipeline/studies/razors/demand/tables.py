"""A solved household's choices, tabulated at the states that it can come to."""

from typing import Any, NamedTuple

import numpy as np

from pipeline.numerics.lane_math import exp_lanes
from pipeline.numerics.lanes import LANES, aligned_empty, at, load, store, where
from pipeline.numerics.machine_code import inlined, lean
from pipeline.numerics.rolled import keep_loops_rolled
from pipeline.studies.razors.demand.bellman import RAMP, Choices, next_week
from pipeline.studies.razors.demand.program import Program
from pipeline.studies.razors.demand.solver import Solution
from pipeline.studies.razors.model import Lines


class Tables(NamedTuple):
    """An entry is a tabulated state. A row's lowest stocks have the entries from `start[row]`.

    At the lowest prices, a slot's weight is that of its line times its `relative` weight.
    """

    start: np.ndarray  # [row]
    bounds: np.ndarray  # [block, 2]: its first entry, at whole lanes, and the one after its last
    weights: np.ndarray  # [place, line, entry]
    relative: np.ndarray  # [block, place, slot]
    following: np.ndarray  # [place, line, entry]: next week's entry, but for a switch
    lands: np.ndarray  # [block, place, slot]: next week's entry after a switch
    line: np.ndarray  # [block, place, slot]
    switch: np.ndarray  # [block, place]: the line of the switches, which is the last


def tabulate(solution: Solution, also: np.ndarray | None = None) -> Tables:
    """New blades, the states that some choice leads to, and the states `also`.

    That is about a third of them, since a blade with spares behind it is not let grow old.
    """
    program, lines, choices = solution.program, solution.market.lines, solution.choices
    extent, blocks = choices.extent, len(program.salvage)
    if also is not None:
        row, extent = also // program.stocks, extent.copy()
        np.maximum.at(extent, row, also - row * program.stocks + 1)
    size = (int(extent.sum()) // LANES + blocks + 2) * LANES
    weights, following = aligned_empty(2, len(program.shelf), lines.slot.shape[2] + 1, size)
    tables = Tables(
        np.empty(len(extent), np.int64),
        np.empty((blocks, 2), np.int64),
        weights,
        choices.relative.copy(),
        following,
        np.empty(lines.line.shape, np.int64),
        lines.line,
        lines.switch,
    )
    _fill(program, lines, solution.cells, choices._replace(extent=extent), tables)
    return tables


def entries_of(tables: Tables, states: np.ndarray, stocks: int) -> np.ndarray:
    row = states // stocks
    return np.asarray(tables.start[row] + states - row * stocks)


def states_of(tables: Tables, entries: np.ndarray, stocks: int) -> np.ndarray:
    row = tables.start.searchsorted(entries, "right") - 1
    return np.asarray(row * stocks + entries - tables.start[row])


@inlined
def block_at(bounds: np.ndarray, entry: int) -> int:
    block = 0
    while entry >= bounds[at(block), 1]:
        block += 1
    return block


@inlined
def by_line(
    relative: np.ndarray,
    line: np.ndarray,
    block: int,
    place: int,
    factor: np.ndarray,
    prices: int,
    switch: int,
    out: np.ndarray,
) -> None:
    """What the prices behind `factor[prices]` multiply the weight of each line by."""
    out[switch] = 0.0
    for slot in range(factor.shape[1]):
        before = out[switch] if line[block, place, slot] == switch else 0.0
        out[line[block, place, slot]] = before + relative[block, place, slot] * factor[prices, slot]


@inlined
def total_weight(weights: np.ndarray, place: int, times: np.ndarray, count: int, entry: int) -> Any:
    """Of all the choices from `entry` onward, with `times` from `by_line`."""
    mass = load(weights, (place, 0, entry))
    for line in range(1, count + 1):
        mass += times[at(line)] * load(weights, (place, line, entry))
    return mass


@lean
def _fill(p: Program, lines: Lines, value: np.ndarray, choices: Choices, t: Tables) -> None:
    """Eq. 2-4 and 6-9. Lanes that spill past the end of a row are overwritten by the next."""
    keep_loops_rolled()
    start, weights, following, extent = t.start, t.weights, t.following, choices.extent
    stocks, beta, ramp, entry = p.stocks, p.discount, load(RAMP, 0), 0
    tie = 0.0 if beta else 1.0  # a myopic household always takes a new blade
    for block in range(len(t.bounds)):
        t.bounds[block, 0] = entry = -(-entry // LANES) * LANES
        for row in range(p.first[block], p.first[block + 1]):
            start[row], entry = entry, entry + extent[row]
        t.bounds[block, 1] = entry
    for block in range(len(t.bounds)):
        new, end = p.first[block], p.first[block + 1]
        for place in range(len(weights)):
            count = lines.switch[block, place]
            for slot in range(p.shelf.shape[1]):
                pack = p.shelf[place, slot]
                # A barred choice has no weight, but a panel may hold one.
                used = p.first[max(p.target[block, pack], 0)] + 1
                t.lands[block, place, slot] = start[used] + min(p.blades[pack], extent[used]) - 1
                if t.line[block, place, slot] < count:
                    t.relative[block, place, slot] = 1.0
            for row in range(new, end):
                older, flow = min(row + 1, end - 1), p.flow[block, row - new]
                for b in range(0, extent[row], LANES):
                    entry = start[row] + b
                    peak = choices.best[block, place] + p.salvage[block] * (ramp + b)
                    store(weights, (place, count, entry), peak)
                    for j in range(count):
                        bought = b + lines.blades[block, place, j]
                        keep, fresh = next_week(value, new, older, place, bought, stocks)
                        now = flow - p.cost[place, lines.slot[block, place, j]]
                        choice = now + (p.habit if j else 0.0) + beta * max(keep, fresh)
                        reached = where(
                            fresh + tie > keep,
                            min(ramp + bought, stocks) + (start[new] - 1),
                            min(ramp + bought, stocks - 1) + start[older],
                        )
                        store(weights, (place, j, entry), choice)
                        store(following, (place, j, entry), reached)
                        peak = max(peak, choice)
                    for j in range(count + 1):
                        choice = load(weights, (place, j, entry))
                        store(weights, (place, j, entry), exp_lanes(choice - peak))
            for j in range(count + 1):  # these only fill the block's last lanes
                store(weights, (place, j, t.bounds[block, 1]), 1.0)
