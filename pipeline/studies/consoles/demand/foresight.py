"""Households' beliefs about consoles' utilities, and the value of each inventory under them."""

from dataclasses import dataclass
from functools import cache, lru_cache

import numpy as np

from pipeline.numerics.lane_math import exp_lanes, log_lanes
from pipeline.numerics.lanes import LANES, aligned, gather, load, store, where
from pipeline.numerics.machine_code import lean
from pipeline.studies.consoles.model import Demand, Industry, purchases

PATH_SEED = 0  # part of the model: simulation and estimation share the households' paths
VALUE, TOP, TOTAL = range(3)  # the kernel's work space, for each inventory


@dataclass(frozen=True)
class Beliefs:
    """delta'[p] = intercept[season, p] + slope[p, j] delta[p's inventory, j] + error, by type."""

    intercept: np.ndarray
    slope: np.ndarray
    error: np.ndarray


def fit_beliefs(industry: Industry, demand: Demand, utility: np.ndarray) -> Beliefs:
    """For each type and purchase, OLS on the consoles not owned and the month of the year."""
    consoles, (months, count, types) = len(industry.launch), utility.shape
    owned, bought = purchases(consoles, demand.rules.multihoming)
    rivals = _purchase_index(consoles, demand.rules.multihoming)[owned]
    season = industry.season(np.arange(months - 1))
    counted = industry.live[:-1].T[:, None] & (season == np.arange(12)[:, None])
    average = counted / np.maximum(counted.sum(axis=2, keepdims=True), 1)
    # [purchase, type, (each rival this month, itself next month), month]
    series = np.ascontiguousarray(utility.transpose(1, 2, 0))
    columns = np.empty((count, types, consoles + 1, months - 1))
    columns[:, :, :-1] = series[rivals, :, :-1].swapaxes(1, 2)
    columns[:, :, -1] = series[..., 1:]
    columns.swapaxes(1, 2)[:, :-1][rivals < 0] = 0.0
    flat = columns.reshape(count, -1, months - 1)
    means = flat @ average[bought].swapaxes(1, 2)
    flat -= means @ counted.astype(float)[bought]
    flat *= industry.live[:-1].T[bought, None].astype(float)
    products = columns[:, :, :-1] @ columns.swapaxes(2, 3)
    gram = products[..., :-1]
    # The ridge only settles the zero columns of owned consoles and exact collinearity.
    found = np.linalg.solve(gram + np.eye(consoles) * (1e-10 * gram + 1e-12), products[..., -1:])
    weights = np.concatenate([-found.swapaxes(2, 3), np.ones((count, types, 1, 1))], axis=3)
    error = np.zeros_like(utility)
    error[1:] = (weights @ columns)[:, :, 0].transpose(2, 0, 1)
    intercept = (weights @ means.reshape(count, types, -1, 12))[:, :, 0].transpose(2, 0, 1)
    return Beliefs(intercept.copy(), found[..., 0].swapaxes(1, 2).copy(), error)


def continuation(industry: Industry, demand: Demand, utility: np.ndarray) -> np.ndarray:
    """beta E EV[t + 1, v, i]: backward induction along paths drawn from the beliefs, averaged."""
    consoles, (months, count, types) = len(industry.launch), utility.shape
    if demand.patience == 0:
        return np.zeros((months, 2**consoles, types))
    beliefs, horizon = fit_beliefs(industry, demand, utility), months + demand.extra_months
    owned, bought = purchases(consoles, demand.rules.multihoming)
    earliest = int(industry.launch.max()) + 1
    kind, sign, drawn, mean = _paths(earliest, months, horizon, demand.path_pairs, types)
    # The purchases from one inventory are neighbours.
    rivals = [np.searchsorted(owned, owned, side) for side in ("left", "right")]
    plan = np.column_stack([owned, owned | 1 << bought, industry.launch[bought], bought, *rivals])
    values = np.zeros((months, 2**consoles, len(kind)))
    _induct(
        np.ascontiguousarray(utility),
        beliefs.intercept[industry.season(np.arange(horizon) - 1)],
        np.ascontiguousarray(beliefs.slope[:, bought]),
        beliefs.error,
        kind,
        sign,
        drawn * (count * types) + kind,
        plan.astype(np.uint32),
        demand.patience,
        values,
        aligned(2, horizon, count, LANES),
        aligned(count, count, LANES),
        aligned(3, 2**consoles, LANES),
    )
    return (values.reshape(-1, len(kind)) @ mean).reshape(months, -1, types)


@cache
def _purchase_index(consoles: int, multihoming: bool) -> np.ndarray:
    """The purchase of console j from inventory v, or -1 where there is none."""
    owned, bought = purchases(consoles, multihoming)
    index = np.full((2**consoles, consoles), -1)
    index[owned, bought] = np.arange(len(owned))
    return index


@lru_cache(maxsize=32)
def _paths(
    earliest: int, months: int, horizon: int, pairs: int, types: int
) -> tuple[np.ndarray, ...]:
    """Each lane's type, its errors' sign and months, and its weight in each type's mean."""
    paths = max(2 * pairs, 1)
    path, kind = np.divmod(np.arange(paths * types + -paths * types % LANES), types)
    mean = (kind[:, None] == np.arange(types)) * (path < paths)[:, None] / paths
    drawn, sign = np.zeros((horizon, len(path))), np.zeros(len(path))
    if pairs:
        rng = np.random.default_rng(PATH_SEED)
        drawn[:] = rng.integers(earliest, months, (pairs, horizon))[path % pairs].T
        sign = np.where(path < pairs, 1.0, -1.0)
    return kind.astype(float), sign, drawn, mean


@lean
def _induct(
    utility: np.ndarray,
    intercept: np.ndarray,
    slope: np.ndarray,
    error: np.ndarray,
    kinds: np.ndarray,
    sign: np.ndarray,
    drawn: np.ndarray,
    plan: np.ndarray,
    discount: float,
    values: np.ndarray,
    series: np.ndarray,
    weight: np.ndarray,
    work: np.ndarray,
) -> None:
    """Each lane is one type on one path. A purchase's row of `plan` has the inventories before and
    after it, its console's launch and number, and the range of purchases from the same inventory.
    """
    months, count, horizon = len(utility), len(plan), len(intercept)
    choosers, drift, path = plan[count - 1, 0] + 1, 0, 1
    for lane in range(0, len(kinds), LANES):
        kind = load(kinds, lane)
        for p in range(count):
            for rival in range(plan[p, 4], plan[p, 5]):
                store(weight, (p, rival, 0), gather(slope, (p, rival, 0), kind))
            for t in range(horizon):
                if t <= plan[p, 2]:
                    known = gather(utility, (t, p, 0), kind)
                else:
                    shock = load(sign, lane) * gather(error, (0, p, 0), load(drawn, (t, lane)))
                    known = gather(intercept, (t, p, 0), kind) + shock
                store(series, (drift, t, p, 0), known)
        for now in range(months):
            for p in range(count):
                store(series, (path, now, p, 0), gather(utility, (now, p, 0), kind))
            for t in range(now + 1, horizon):
                for p in range(count):
                    ahead = load(series, (drift, t, p, 0))
                    if t > plan[p, 2]:
                        for rival in range(plan[p, 4], plan[p, 5]):
                            last = load(series, (path, t - 1, rival, 0))
                            ahead += load(weight, (p, rival, 0)) * last
                    store(series, (path, t, p, 0), ahead)
            for v in range(work.shape[1]):
                store(work, (VALUE, v, 0), 0.0)
                store(work, (TOP, v, 0), 0.0)
                store(work, (TOTAL, v, 0), 1.0)
            for t in range(horizon - 1, now, -1):
                for p in range(count):
                    if t >= plan[p, 2]:
                        v = plan[p, 0]
                        buy = load(series, (path, t, p, 0)) + load(work, (VALUE, plan[p, 1], 0))
                        top, held = load(work, (TOP, v, 0)), load(work, (TOTAL, v, 0))
                        odds = exp_lanes(-abs(buy - top))
                        store(work, (TOTAL, v, 0), where(buy > top, held * odds + 1.0, held + odds))
                        store(work, (TOP, v, 0), max(buy, top))
                for v in range(choosers):
                    best = load(work, (TOP, v, 0)) + log_lanes(load(work, (TOTAL, v, 0)))
                    store(work, (VALUE, v, 0), discount * best)
                    store(work, (TOP, v, 0), discount * best)
                    store(work, (TOTAL, v, 0), 1.0)
            for v in range(choosers):
                store(values, (now, v, lane), load(work, (VALUE, v, 0)))
