"""Owners' beliefs about a game's mean utility, and the value of waiting for it, appendix (5)."""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.numerics.lane_math import exp_lanes, log_lanes
from pipeline.numerics.lanes import LANES, aligned, any_of, largest, load, splat, store, where
from pipeline.numerics.machine_code import lean
from pipeline.numerics.quadrature import normal_nodes
from pipeline.studies.consoles.model import Catalogue, Demand, Industry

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
SHOCK_NODES, MIN_TRANSITIONS = 9, 24
# Sweeps after the accelerated ones are plain, so that convergence is certain.
MAX_SWEEPS, ACCELERATED_SWEEPS, MEMORY = 5000, 100, 12
# Gamma adds up hundreds of small values, so errors count relative to the value plus SMALL_VALUE.
# One below EXACT always passes.
SMALL_VALUE, EXACT = 1e-3, 1e-12
ROWS = tuple(range(2 * MEMORY, 2 * MEMORY + 5))  # of the work space, after the memory


@dataclass(frozen=True)
class Waiting:
    """C[console, season, grid point, type]: the discounted value of not buying this month.

    The last type is repeated to fill the lanes. `residual` is the Bellman equation's, relative.
    """

    table: np.ndarray
    low: np.ndarray
    step: np.ndarray
    residual: float


def fit_beliefs(
    industry: Industry, catalogue: Catalogue, zeta: np.ndarray, fallback: np.ndarray | None = None
) -> np.ndarray:
    """For each console, OLS of next month's zeta on this month's and the month of the year.

    Both are measured from their centre. A console with too few titles keeps `fallback`.
    """
    beliefs, pivot = np.zeros(len(industry.launch), BELIEF), zeta.mean() if len(zeta) else 0.0
    sums = np.zeros((len(beliefs), 12, 6))
    _add_moments(
        catalogue.console, industry.season(catalogue.first), catalogue.length, zeta - pivot, sums
    )
    count, now, then = sums.transpose(2, 0, 1)[:3]
    rows, _, _, squares, products, next_squares = sums.sum(axis=1).T
    mean_now, mean_then = now / np.maximum(count, 1), then / np.maximum(count, 1)
    size = np.maximum(rows, 1)
    centre = now.sum(axis=1) / size
    varied, crossed = squares - (now * mean_now).sum(1), products - (now * mean_then).sum(1)
    slope = crossed / np.where(varied > 1e-12 * squares, varied, np.inf)
    left = next_squares - (then * mean_then).sum(axis=1) - slope * crossed
    intercept = mean_then - centre[:, None] - slope[:, None] * (mean_now - centre[:, None])
    beliefs["intercept"], beliefs["slope"] = intercept * (count > 0), slope
    beliefs["shock"], beliefs["centre"] = np.sqrt(np.maximum(left, 0) / size), pivot + centre
    beliefs["spread"] = np.sqrt(np.maximum(squares / size - centre**2, 0))
    if fallback is not None:
        beliefs[rows < MIN_TRANSITIONS] = fallback[rows < MIN_TRANSITIONS]
    return beliefs


def solve_waiting(
    demand: Demand, beliefs: np.ndarray, guess: Waiting | None = None, tolerance: float = 0.0
) -> Waiting:
    """C_i = beta E ln(exp(zeta' + a_i) + exp C_i'), on a grid that follows the mean utilities."""
    points, types = demand.grid_points, len(demand.mix)
    half = GRID_SPAN * np.maximum(beliefs["spread"], 0.1)
    low, step = beliefs["centre"] - half, 2 * half / (points - 1)
    taste = demand.taste[np.minimum(np.arange(types + -types % LANES), types - 1)]
    shape = (len(beliefs), 12, points, len(taste))
    if demand.patience == 0:
        return Waiting(np.zeros(shape), low, step, 0.0)
    table, (nodes, weights) = aligned(*shape), normal_nodes(SHOCK_NODES)
    table[:, 0] = guess.table[:, 0] if guess is not None and guess.table.shape == shape else 0.0
    work, residual = aligned(2 * MEMORY + 5, points, LANES), 0.0
    cells, parts = (
        np.empty((12, points, SHOCK_NODES), np.uint32),
        np.empty((12, points, 2, SHOCK_NODES)),
    )
    for j, belief in enumerate(beliefs):
        # In cells, next month's zeta is at `ahead[season, node] + slope x this month's point`.
        ahead = belief["intercept"][:, None] + belief["shock"] * nodes
        ahead = (ahead + (1 - belief["slope"]) * half[j]) / step[j]
        _interpolate(ahead, belief["slope"], demand.patience * weights, cells, parts)
        left = _iterate(table[j], low[j], step[j], taste, cells, parts, tolerance, work)
        if left == np.inf:
            raise ConvergenceError(
                "The value of waiting for a game did not converge. Fix a lower discount factor."
            )
        residual = max(residual, left)
    return Waiting(table, low, step, residual)


@lean
def _add_moments(
    console: np.ndarray, opening: np.ndarray, length: np.ndarray, zeta: np.ndarray, sums: np.ndarray
) -> None:
    """By console and season, sums of 1, x, y, xx, xy and yy for a month's x and the next's y."""
    start = 0
    for version in range(len(length)):
        j, season = np.uint64(console[version]), np.uint64(opening[version])
        for row in range(start, start + length[version] - 1):
            x, y = zeta[np.uint64(row)], zeta[np.uint64(row + 1)]
            sums[j, season, 0] += 1.0
            sums[j, season, 1] += x
            sums[j, season, 2] += y
            sums[j, season, 3] += x * x
            sums[j, season, 4] += x * y
            sums[j, season, 5] += y * y
            season = np.uint64(0) if season == 11 else season + np.uint64(1)
        start += length[version]


@lean
def _interpolate(
    ahead: np.ndarray, slope: float, weights: np.ndarray, cells: np.ndarray, parts: np.ndarray
) -> None:
    """Each shock's cell, and the weights on its two ends. C is flat beyond the grid."""
    points = cells.shape[1]
    for season in range(12):
        for point in range(points):
            for node in range(SHOCK_NODES):
                position = ahead[season, node] + slope * point
                position = position if position > 0 else 0.0
                position = position if position < points - 1 else points - 1.0
                cell = np.int32(position if position < points - 2 else points - 2.0)
                cells[season, point, node] = cell
                parts[season, point, 0, node] = weights[node] * (cell + 1 - position)
                parts[season, point, 1, node] = weights[node] * (position - cell)


@lean
def _iterate(
    table: np.ndarray,
    low: float,
    step: float,
    taste: np.ndarray,
    cells: np.ndarray,
    parts: np.ndarray,
    tolerance: float,
    work: np.ndarray,
) -> float:
    """Solve from the guess in `table[0]`, a type in each lane, and return the residual or infinity.

    A sweep back through the calendar maps January's values to January's, and shrinks the error by
    only beta^12. So each type gets Anderson's acceleration: changes in its residual are kept
    orthogonal in work[2k], beside the changes in its image that go with them in work[2k + 1].
    """
    points, worst = table.shape[1], splat(0.0)
    guess, best, odds, last_gap, last_image = ROWS
    for lane in range(0, len(taste), LANES):
        for point in range(points):
            store(work, (guess, point, 0), load(table, (0, point, lane)))
        kept, before = -1, splat(np.inf)
        for sweep in range(MAX_SWEEPS):
            for season in range(11, -1, -1):
                for point in range(points):
                    buy = load(taste, lane) + (low + step * point)
                    wait = (
                        load(work, (guess, point, 0))
                        if season == 11
                        else load(table, (season + 1, point, lane))
                    )
                    store(work, (best, point, 0), max(buy, wait))
                    store(work, (odds, point, 0), exp_lanes(-abs(buy - wait)))
                for point in range(points):
                    choice = log_lanes(1.0 + load(work, (odds, point, 0)))
                    store(work, (best, point, 0), load(work, (best, point, 0)) + choice)
                for point in range(points):
                    below = above = splat(0.0)
                    for node in range(SHOCK_NODES):
                        cell = cells[season, point, node]
                        below += parts[season, point, 0, node] * load(work, (best, cell, 0))
                        above += parts[season, point, 1, node] * load(work, (best, cell + 1, 0))
                    store(table, (season, point, lane), below + above)
            top = excess = size = splat(0.0)
            new = 2 * kept if 0 <= kept < MEMORY else 0
            for point in range(points):
                image = load(table, (0, point, lane))
                gap = image - load(work, (guess, point, 0))
                relative = abs(gap) / (abs(image) + SMALL_VALUE)
                top, size = max(relative, top), size + gap * gap
                excess = max(where(abs(gap) > EXACT, relative, 0.0), excess)
                store(work, (new, point, 0), gap - load(work, (last_gap, point, 0)))
                store(work, (new + 1, point, 0), image - load(work, (last_image, point, 0)))
                store(work, (last_gap, point, 0), gap)
                store(work, (last_image, point, 0), image)
                store(work, (guess, point, 0), image)
            if any_of(~(size < np.inf)):
                return np.inf
            if not any_of(excess > tolerance):
                worst = max(top, worst)
                break
            rose = any_of((size > before) & (excess > tolerance))
            plain = kept < 0 or rose or sweep >= ACCELERATED_SWEEPS
            kept, before = 0 if plain else new // 2 + 1, size
            for old in range(0, 2 * kept, 2):
                norm = shared = along = splat(0.0)
                for point in range(points):
                    change = load(work, (old, point, 0))
                    norm += change * change
                    shared += change * load(work, (new, point, 0))
                    along += change * load(work, (last_gap, point, 0))
                inverse = where(norm > 1e-28, 1.0 / norm, 0.0)  # less is rounding error
                shared, along = shared * inverse if old < new else splat(0.0), along * inverse
                for point in range(points):
                    change, moved = load(work, (old, point, 0)), load(work, (old + 1, point, 0))
                    store(work, (new, point, 0), load(work, (new, point, 0)) - shared * change)
                    image = load(work, (new + 1, point, 0))
                    store(work, (new + 1, point, 0), image - shared * moved)
                    store(work, (guess, point, 0), load(work, (guess, point, 0)) - along * moved)
        else:
            return np.inf
    return largest(worst)
