"""Demand for games: each version is its own stopping problem, appendix (5)."""

from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.special import expit

from pipeline.errors import ConvergenceError
from pipeline.numerics.machine_code import cached_njit
from pipeline.numerics.quadrature import normal_nodes
from pipeline.numerics.vector_math import LANES, add_row, exp_negative, log_positive
from pipeline.studies.consoles.model import Catalogue, Demand, Industry, purchases

# A console's beliefs: zeta' - centre = intercept[season] + slope (zeta - centre) + shock N(0, 1).
# `spread` is the standard deviation of zeta itself.
BELIEF = np.dtype(
    [
        ("intercept", float, 12),
        ("slope", float),
        ("shock", float),
        ("centre", float),
        ("spread", float),
    ]
)
GRID_SPAN = 6.5  # standard deviations of zeta on either side of its mean
SHOCK_NODES, MAX_SWEEPS, MAX_STEPS, MIN_TRANSITIONS = 9, 5000, 200, 24
compiled = cached_njit(fastmath=True, error_model="numpy")


@dataclass(frozen=True)
class Waiting:
    """C[console, season, grid point, type]: the discounted value of not buying this month."""

    table: np.ndarray
    low: np.ndarray
    step: np.ndarray


def fit_beliefs(
    industry: Industry, catalogue: Catalogue, zeta: np.ndarray, fallback: np.ndarray | None = None
) -> np.ndarray:
    """For each console, OLS of next month's zeta on this month's and the month of the year.

    Both are measured from their centre. A console with too few titles keeps `fallback`.
    """
    beliefs = np.zeros(len(industry.launch), BELIEF)
    for console, belief in enumerate(beliefs):
        rows = np.flatnonzero((catalogue.age > 0) & (catalogue.row_console == console))
        if len(rows) < MIN_TRANSITIONS and fallback is not None:
            beliefs[console] = fallback[console]
            continue
        season, now = industry.season(catalogue.month[rows - 1]), zeta[rows - 1]
        belief["centre"], belief["spread"] = now.mean(), now.std()
        now, then = now - belief["centre"], zeta[rows] - belief["centre"]
        count = np.maximum(np.bincount(season, minlength=12), 1)
        mean_now, mean_then = (np.bincount(season, x, 12) / count for x in (now, then))
        now, then = now - mean_now[season], then - mean_then[season]
        belief["slope"] = now @ then / max(now @ now, 1e-300)
        belief["intercept"] = mean_then - belief["slope"] * mean_now
        belief["shock"] = (then - belief["slope"] * now).std()
    return beliefs


def solve_waiting(
    demand: Demand, beliefs: np.ndarray, tolerance: float, guess: Waiting | None = None
) -> Waiting:
    """C_i = beta E ln(exp(zeta' + a_i) + exp C_i'), on a grid that follows the mean utilities."""
    half = GRID_SPAN * np.maximum(beliefs["spread"], 0.1)
    shape = (len(beliefs), 12, demand.grid_points, len(demand.mix))
    warm = guess is not None and guess.table.shape == shape and demand.patience > 0
    table = guess.table.copy() if guess is not None and warm else np.zeros(shape)
    waiting = Waiting(table, beliefs["centre"] - half, 2 * half / (demand.grid_points - 1))
    nodes, weights = normal_nodes(SHOCK_NODES)
    padded = np.pad(demand.taste, (0, -len(demand.mix) % LANES))  # the width add_row needs
    for j, belief in enumerate(beliefs if demand.patience > 0 else []):
        offset = np.linspace(-half[j], half[j], demand.grid_points)
        ahead = (
            belief["intercept"][:, None, None]
            + belief["slope"] * offset[:, None]
            + belief["shock"] * nodes
        )
        position = (ahead + half[j]) / waiting.step[j]
        utility = belief["centre"] + offset[:, None] + padded
        if _sweep(table[j], utility, position, demand.patience * weights, tolerance) > tolerance:
            raise ConvergenceError(
                "The value of waiting for a game did not converge. Fix a lower discount factor."
            )
    return waiting


def software_utility(
    industry: Industry, demand: Demand, catalogue: Catalogue, zeta: np.ndarray, waiting: Waiting
) -> np.ndarray:
    """Gamma[t, p, i]: the value of the present and coming titles that a purchase adds."""
    consoles = len(industry.launch)
    sets = 2**consoles
    on_sale, released = np.zeros((2, industry.months, consoles * sets, len(demand.mix)))
    group = catalogue.console * sets + catalogue.platforms
    layout = _layout(industry, demand, catalogue, waiting)
    _add_values(*layout, group, zeta, on_sale, released)
    coming = np.zeros(on_sale.shape[1:])
    for month in range(industry.months - 1, 0, -1):
        coming = demand.discount * (coming + released[month])
        on_sale[month - 1] += coming
    owned, bought = purchases(consoles, demand.rules.multihoming)
    console, platforms = np.divmod(np.arange(consoles * sets), sets)
    adds = (console == bought[:, None]) & (platforms & owned[:, None] == 0)
    return np.maximum(adds.astype(float) @ on_sale, 0)


def game_sales(
    industry: Industry,
    demand: Demand,
    catalogue: Catalogue,
    zeta: np.ndarray,
    waiting: Waiting,
    heads: np.ndarray,
    observed: np.ndarray | None = None,
) -> np.ndarray:
    """Units by row, given heads[t, v, i]. With `observed`, `zeta` is first moved to match them.

    Months after the sample have its last installed bases. Units that cannot be matched are NaN.
    """
    consoles = len(industry.launch)
    sets = np.arange(2**consoles)
    counted = (sets >> np.arange(consoles)[:, None] & 1).astype(float)
    group = catalogue.console
    if demand.rules.shared_markets:
        copies = np.maximum(counted.sum(axis=0)[sets[:, None] & sets], 1)
        counted = (counted[:, None] / copies).reshape(-1, len(sets))
        group = group * len(sets) + catalogue.platforms
    units = np.zeros(len(zeta)) if observed is None else observed.copy()
    layout = _layout(industry, demand, catalogue, waiting)
    base = counted @ heads
    matched = _sell(*layout, group, zeta, base, units, observed is not None, demand.rules.durable)
    return units if matched else units * np.nan


def purchase_chances(
    demand: Demand, waiting: Waiting, console: np.ndarray, season: np.ndarray, zeta: np.ndarray
) -> np.ndarray:
    """By `[row, type]`, the chance that an owner without the game buys it this month."""
    position = (zeta - waiting.low[console]) / waiting.step[console]
    cell = np.clip(position.astype(int), 0, demand.grid_points - 2)
    part = np.clip(position - cell, 0, 1)[:, None]
    below, above = (waiting.table[console, season, cell + k] for k in (0, 1))
    return expit(zeta[:, None] + demand.taste - below - part * (above - below))


def _layout(
    industry: Industry, demand: Demand, catalogue: Catalogue, waiting: Waiting
) -> tuple[np.ndarray, int, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    runs = np.column_stack([catalogue.console, catalogue.first, catalogue.length])
    return runs, industry.origin, waiting.table, waiting.low, waiting.step, demand.taste


@njit(fastmath=True, error_model="numpy", forceinline=True)
def _either(buy: float, wait: float) -> float:
    return max(buy, wait) + log_positive(1 + exp_negative(-abs(buy - wait)))


@njit(fastmath=True, error_model="numpy", forceinline=True)
def _locate(position: float, points: int) -> tuple[int, float]:
    """The cell and the place within it; C is flat beyond the grid."""
    cell = min(max(int(position), 0), points - 2)
    return cell, min(max(position - cell, 0.0), 1.0)


@compiled
def _sweep(
    table: np.ndarray, utility: np.ndarray, position: np.ndarray, weights: np.ndarray, tol: float
) -> float:
    """Going backwards through the calendar, a sweep shrinks the error by beta^12."""
    points, types = table.shape[1:]
    value, expected, change = np.empty(utility.shape), np.zeros(utility.shape), 0.0
    buy, best, wait = utility.reshape(-1), value.reshape(-1), expected.reshape(-1)
    for point in range(points):
        for i in range(types):
            expected[point, i] = table[0, point, i]
    for _ in range(MAX_SWEEPS):
        change = 0.0
        for season in range(11, -1, -1):
            for k in range(len(buy)):
                best[k] = _either(buy[k], wait[k])
            wait[:] = 0.0
            for node in range(SHOCK_NODES):
                for point in range(points):
                    cell, part = _locate(position[season, point, node], points)
                    add_row(expected, point, weights[node] * (1 - part), value, cell)
                    add_row(expected, point, weights[node] * part, value, cell + 1)
            for point in range(points):
                for i in range(types):
                    change = max(change, abs(expected[point, i] - table[season, point, i]))
                    table[season, point, i] = expected[point, i]
        if change <= tol:
            break
    return change


@compiled
def _add_values(
    runs: np.ndarray,
    origin: int,
    table: np.ndarray,
    low: np.ndarray,
    step: np.ndarray,
    taste: np.ndarray,
    group: np.ndarray,
    zeta: np.ndarray,
    on_sale: np.ndarray,
    released: np.ndarray,
) -> None:
    types, row = len(taste), 0
    buy, wait = np.empty(len(on_sale) * types), np.empty(len(on_sale) * types)
    for version in range(len(runs)):
        j, first, length = runs[version, 0], runs[version, 1], runs[version, 2]
        for age in range(length):
            season = (origin + first + age) % 12
            cell, part = _locate((zeta[row] - low[j]) / step[j], table.shape[2])
            for i in range(types):
                below = table[j, season, cell, i]
                wait[age * types + i] = below + part * (table[j, season, cell + 1, i] - below)
                buy[age * types + i] = zeta[row] + taste[i]
            row += 1
        for k in range(length * types):
            buy[k] = _either(buy[k], wait[k])
        for i in range(types):
            released[first, group[version], i] += buy[i]
            for age in range(length):
                on_sale[first + age, group[version], i] += buy[age * types + i]


@compiled
def _sell(
    runs: np.ndarray,
    origin: int,
    table: np.ndarray,
    low: np.ndarray,
    step: np.ndarray,
    taste: np.ndarray,
    group: np.ndarray,
    zeta: np.ndarray,
    base: np.ndarray,
    units: np.ndarray,
    invert: bool,
    durable: bool,
) -> bool:
    """Newton's method on log units, within a bracket, takes the place of the contraction."""
    types, row = len(taste), 0
    bought, buyers, slopes = np.empty(types), np.empty(types), np.empty(types)
    for version in range(len(runs)):
        j, first = runs[version, 0], runs[version, 1]
        bought[:] = 0.0
        for month in range(first, first + runs[version, 2]):
            season, t, g = (origin + month) % 12, min(month, len(base) - 1), group[version]
            z, floor, ceiling, done = zeta[row], -1e6, 1e6, False
            for _ in range(MAX_STEPS):
                position = (z - low[j]) / step[j]
                cell, part = _locate(position, table.shape[2])
                inside = 1 / step[j] if 0 < position < table.shape[2] - 1 else 0.0
                total, slope = 1e-300, 1e-300
                for i in range(types):
                    below = table[j, season, cell, i]
                    rise = table[j, season, cell + 1, i] - below
                    gain = z + taste[i] - below - part * rise
                    odds = exp_negative(-abs(gain))
                    share = (1.0 if gain > 0 else odds) / (1 + odds)
                    buyers[i] = max(base[t, g, i] - bought[i], 0.0) * share
                    slopes[i] = buyers[i] * (1 - share) * max(1 - rise * inside, 1e-3)
                    total += buyers[i]
                    slope += slopes[i]
                if not invert:
                    units[row], done = total, True
                    break
                move = log_positive(units[row] / total) * total / slope
                if abs(move) < 1e-6:  # the step's own error is of the order of its square
                    for i in range(types):
                        buyers[i] += slopes[i] * move
                    zeta[row], done = z + move, True
                    break
                floor, ceiling = (z, ceiling) if move > 0 else (floor, z)
                z += min(max(move, -2.0), 2.0)
                if not floor < z < ceiling:
                    z = (floor + ceiling) / 2
            if not done:
                return False
            for i in range(types if durable else 0):
                bought[i] += buyers[i]
            row += 1
    return True
