"""Demand for games: each version is its own stopping problem, appendix (5)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pipeline.numerics.lane_math import exp_lanes, log_lanes
from pipeline.numerics.lanes import (
    LANES,
    aligned,
    any_of,
    floor,
    gather,
    largest,
    load,
    splat,
    store,
    total,
    where,
)
from pipeline.numerics.machine_code import lean
from pipeline.studies.consoles.demand.waiting import Waiting
from pipeline.studies.consoles.model import Catalogue, Demand, Industry, purchases

MAX_STEPS = 200
MOST_FACTORS = 1000  # a product of this many numbers up to two cannot overflow
BOUGHT, BUYERS, SLOPE, BETTER, FACTOR, RISE = range(6)  # the kernel's work space, for each type


@dataclass(frozen=True)
class Matched:
    """Mean utilities that give the observed sales, their Gamma, and the order of their error."""

    zeta: np.ndarray
    gamma: np.ndarray
    error: float


def software_utility(
    industry: Industry, demand: Demand, catalogue: Catalogue, zeta: np.ndarray, waiting: Waiting
) -> np.ndarray:
    """Gamma[t, p, i]: the value of the present and coming titles that a purchase adds."""
    values, nobody = _no_values(industry, demand), np.zeros((1, 2 ** len(industry.launch), 1))
    _run(industry, demand, catalogue, waiting, nobody, zeta, np.empty(0), values)
    return _gamma(industry, demand, values)


def game_sales(
    industry: Industry,
    demand: Demand,
    catalogue: Catalogue,
    zeta: np.ndarray,
    waiting: Waiting,
    heads: np.ndarray,
) -> np.ndarray:
    """Units by row, given heads[t, v, i]. Months after the sample have its last installed bases."""
    units = np.zeros(len(zeta))
    _run(industry, demand, catalogue, waiting, heads, zeta, units, np.empty((0, 0, 0, 0)))
    return units


def match_sales(
    industry: Industry,
    demand: Demand,
    catalogue: Catalogue,
    start: np.ndarray,
    waiting: Waiting,
    heads: np.ndarray,
    observed: np.ndarray,
    tolerance: float = 1e-12,
) -> Matched | None:
    """Invert `game_sales`, or return None where the owners cannot have bought so many.

    Newton's method on log units, within a bracket, takes the place of the contraction. Its last
    step is taken unchecked, with an error of the order of its square.
    """
    zeta, values = start.copy(), _no_values(industry, demand)
    step = _run(industry, demand, catalogue, waiting, heads, zeta, observed, values, tolerance**0.5)
    return Matched(zeta, _gamma(industry, demand, values), step**2) if step < np.inf else None


def purchase_chances(
    demand: Demand, waiting: Waiting, console: np.ndarray, season: np.ndarray, zeta: np.ndarray
) -> np.ndarray:
    """By `[row, type]`, the chance that an owner without the game buys it this month."""
    position = (zeta - waiting.low[console]) / waiting.step[console]
    cell = np.clip(position.astype(int), 0, demand.grid_points - 2)
    part = np.clip(position - cell, 0, 1)[:, None]
    below, above = (waiting.table[console, season, cell + k, : len(demand.mix)] for k in (0, 1))
    return expit(zeta[:, None] + demand.taste - below - part * (above - below))


def _no_values(industry: Industry, demand: Demand) -> np.ndarray:
    """[(on sale, just released), month, group, type], with the groups of `Catalogue.batches`."""
    consoles = len(industry.launch)
    return np.zeros((2, industry.months, consoles * 2**consoles, len(demand.mix)))


def _gamma(industry: Industry, demand: Demand, values: np.ndarray) -> np.ndarray:
    consoles, months = len(industry.launch), np.arange(industry.months)
    later = np.triu((demand.discount**months)[months - months[:, None]], 1)
    worth = values[0] + np.tensordot(later, values[1], 1)
    owned, bought = purchases(consoles, demand.rules.multihoming)
    console, platforms = np.divmod(np.arange(consoles * 2**consoles), 2**consoles)
    adds = (console == bought[:, None]) & (platforms & owned[:, None] == 0)
    return np.maximum(adds.astype(float) @ worth, 0)


def _run(
    industry: Industry,
    demand: Demand,
    catalogue: Catalogue,
    waiting: Waiting,
    heads: np.ndarray,
    zeta: np.ndarray,
    units: np.ndarray,
    values: np.ndarray,
    last_step: float = 0.0,
) -> float:
    consoles, types = len(industry.launch), len(demand.mix)
    sets = np.arange(2**consoles)
    counted = (sets >> np.arange(consoles)[:, None] & 1).astype(float)
    copies = np.maximum(counted.sum(axis=0)[sets[:, None] & sets], 1)
    counted = counted[:, None] / (copies if demand.rules.shared_markets else np.ones_like(copies))
    base = counted.reshape(-1, len(sets)) @ heads * np.ones(types)
    (spans, runs), sums = catalogue.batches, aligned(2, values.shape[1], types, 2, LANES)
    sums[:, :, :, 1] = 1.0
    return _sell(
        spans,
        runs,
        spans[:, 0] * len(sets) + spans[:, 1],
        industry.origin,
        waiting.table,
        waiting.low,
        waiting.step,
        demand.taste,
        base,
        float(demand.rules.durable),
        last_step,
        zeta,
        units,
        values,
        aligned(types + 1, 6, LANES),
        sums,
    )


@lean
def _sell(
    spans: np.ndarray,
    runs: np.ndarray,
    groups: np.ndarray,
    origin: int,
    table: np.ndarray,
    low: np.ndarray,
    step: np.ndarray,
    taste: np.ndarray,
    base: np.ndarray,
    durable: float,
    last_step: float,
    zeta: np.ndarray,
    units: np.ndarray,
    values: np.ndarray,
    work: np.ndarray,
    sums: np.ndarray,
) -> float:
    """Fill `units` and `values`, where they are not empty, with a version in each lane.

    If `last_step` is positive, move `zeta` to match `units` instead, until Newton's steps are that
    small. Return the longest of the last steps, or infinity on failure.

    A version's value is the better of buying and waiting plus ln(1 + the odds of the other). `sums`
    adds the first and multiplies the second, so that a month needs one logarithm for each type.
    """
    types, points, width = len(taste), table.shape[2], table.shape[3]
    longest, factors = splat(0.0), 0
    for batch in range(len(spans)):
        j, group, newest = spans[batch, 0], groups[batch], spans[batch, 3]
        first, stop = load(runs, (batch, 0, 0)), load(runs, (batch, 1, 0))
        cells = 1 / step[j]
        for i in range(types):
            store(work, (i, BOUGHT, 0), 0.0)
        for month in range(spans[batch, 2], spans[batch, 4]):
            season, t = (origin + month) % 12, month if month < len(base) else len(base) - 1
            live = (first <= month) & (stop > month)
            row = where(live, load(runs, (batch, 2, 0)) + month, 0.0)
            z, move, sold = gather(zeta, 0, row), splat(0.0), splat(0.0)
            gone = where(live, durable, 0.0)
            under, over = splat(-1e6), splat(1e6)
            for _ in range(MAX_STEPS):
                position = min(splat(points - 1.0), max(splat(0.0), (z - low[j]) * cells))
                cell = min(floor(position), points - 2.0)
                inside = where((position > 0) & (position < points - 1), cells, 0.0)
                part, place = position - cell, cell * width
                sold = slope = splat(1e-300)
                for i in range(types):
                    below = gather(table, (j, season, 0, i), place)
                    rise = gather(table, (j, season, 1, i), place) - below
                    buy, wait = z + taste[i], below + part * rise
                    odds = exp_lanes(-abs(buy - wait))
                    if len(values):
                        store(work, (i, BETTER, 0), max(buy, wait))
                        store(work, (i, FACTOR, 0), 1.0 + odds)
                    if len(units):
                        share = where(buy > wait, 1.0, odds) / (1.0 + odds)
                        bought = load(work, (i, BOUGHT, 0))
                        buyers = max(base[t, group, i] - bought, 0.0) * share
                        sold += buyers
                        if last_step == 0:
                            store(work, (i, BOUGHT, 0), bought + gone * buyers)
                            continue
                        rest = 1.0 - rise * inside
                        more = buyers * (1.0 - share) * max(rest, 1e-3)
                        store(work, (i, BUYERS, 0), buyers)
                        store(work, (i, SLOPE, 0), more)
                        store(work, (i, RISE, 0), 1.0 - (1.0 - share) * rest)
                        slope += more
                if last_step == 0:
                    break
                ratio = min(max(gather(units, 0, row) / sold, 1e-300), 1e300)
                move = where(live, log_lanes(ratio) * sold / slope, 0.0)
                far = ~((abs(move) < last_step) & (sold < np.inf))
                if not any_of(far & live):
                    break
                under, over = where(move > 0, z, under), where(move < 0, z, over)
                z += min(max(move, -2.0), 2.0)
                z = where(far & live & ~((under < z) & (z < over)), (under + over) * 0.5, z)
            else:
                return np.inf
            longest = max(longest, abs(move))
            for i in range(types if last_step else 0):
                buyers = load(work, (i, BUYERS, 0)) + load(work, (i, SLOPE, 0)) * move
                store(work, (i, BOUGHT, 0), load(work, (i, BOUGHT, 0)) + gone * buyers)
            for kind in range(len(values) if month <= newest else len(values) // 2):
                counts = live & (first == month) if kind else live
                for i in range(types):
                    better = load(work, (i, BETTER, 0)) + load(work, (i, RISE, 0)) * move
                    added = load(sums, (kind, month, i, 0, 0)) + where(counts, better, 0.0)
                    store(sums, (kind, month, i, 0, 0), added)
                    factor = where(counts, load(work, (i, FACTOR, 0)), 1.0)
                    store(sums, (kind, month, i, 1, 0), load(sums, (kind, month, i, 1, 0)) * factor)
            store(work, (types, 0, 0), where(live, row, -1.0))
            store(work, (types, 1, 0), z + move if last_step else sold)
            out = zeta if last_step else units
            for lane in range(LANES if len(units) else 0):
                if work[types, 0, lane] >= 0:
                    out[np.uint64(np.int64(work[types, 0, lane]))] = work[types, 1, lane]
        factors += 1
        if batch + 1 == len(spans) or groups[batch + 1] != group or factors == MOST_FACTORS:
            factors = 0
            for kind in range(len(values)):
                for month in range(values.shape[1]):
                    for i in range(types):
                        logs = log_lanes(load(sums, (kind, month, i, 1, 0)))
                        added = total(load(sums, (kind, month, i, 0, 0)) + logs)
                        values[kind, month, group, i] += added
                        store(sums, (kind, month, i, 0, 0), 0.0)
                        store(sums, (kind, month, i, 1, 0), 1.0)
    return largest(longest)
