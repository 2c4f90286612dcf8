"""Demand for consoles: when to buy which, given what is owned, appendix (1), (2) and (4)."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from pipeline.numerics.machine_code import cached_njit
from pipeline.numerics.vector_math import exp_negative, log_positive
from pipeline.studies.consoles.model import Demand, Industry, purchases

PATH_SEED = 0  # part of the model: simulation and estimation share the households' paths
ABSENT = -1e30  # the utility of a console that cannot be bought
MAX_STEPS = 500
compiled = cached_njit(fastmath=True, error_model="numpy")


@dataclass(frozen=True)
class Adoption:
    """heads[t, v, i] include the month's buyers. `surplus` is the month's total, in utility."""

    units: np.ndarray
    heads: np.ndarray
    surplus: np.ndarray

    @property
    def owners(self) -> np.ndarray:
        return self.heads[:, 1:].sum(axis=(1, 2))


@dataclass(frozen=True)
class Beliefs:
    """delta'[p] = intercept[season, p] + slope[p, j] delta[p's inventory, j] + error, by type."""

    intercept: np.ndarray
    slope: np.ndarray
    error: np.ndarray


def premium(industry: Industry, demand: Demand, gamma: np.ndarray) -> np.ndarray:
    """delta_ijt(v) - delta_jt = alpha^Gamma (Gamma_ijt(v) - Gamma_0jt(nothing)) + D 1{v}."""
    owned, bought = purchases(len(industry.launch), demand.rules.multihoming)
    extra = gamma - gamma[:, bought, demand.mean_type, None]
    return demand.software_weight * extra + demand.complementarity * (owned > 0)[:, None]


def type_utilities(
    industry: Industry, demand: Demand, delta: np.ndarray, extra: np.ndarray
) -> np.ndarray:
    """delta[t, p, i]. Before its launch a console has its launch value, which households know."""
    bought = purchases(len(industry.launch), demand.rules.multihoming)[1]
    month = np.maximum(np.arange(industry.months)[:, None], industry.launch[bought])
    return (delta[:, bought, None] + extra)[month, np.arange(len(bought))]


def fit_beliefs(industry: Industry, demand: Demand, utility: np.ndarray) -> Beliefs:
    """For each type and purchase, OLS on the consoles not owned and the month of the year."""
    consoles, (months, count, types) = len(industry.launch), utility.shape
    owned, bought = purchases(consoles, demand.rules.multihoming)
    intercept, slope = np.zeros((12, count, types)), np.zeros((count, consoles, types))
    error = np.zeros_like(utility)
    index = _purchase_index(consoles, demand.rules.multihoming)
    for console, launch in enumerate(industry.launch):
        mine = np.flatnonzero(bought == console)
        rivals = index[owned[mine]]
        season = industry.season(np.arange(launch, months - 1))
        average = np.eye(12)[season].T / np.bincount(season)[:, None]
        x = (utility[launch:-1, rivals] * (rivals >= 0)[..., None]).transpose(1, 3, 0, 2)
        y = utility[launch + 1 :, mine].transpose(1, 2, 0)[..., None]
        mean_x, mean_y = average @ x, average @ y
        x, y = x - mean_x[:, :, season], y - mean_y[:, :, season]
        gram = x.swapaxes(2, 3) @ x
        # The ridge only settles the zero columns of owned consoles and exact collinearity.
        gram += np.eye(consoles) * (1e-10 * gram + 1e-12)
        found = np.linalg.solve(gram, x.swapaxes(2, 3) @ y)
        slope[mine] = found[..., 0].swapaxes(1, 2)
        intercept[:, mine] = (mean_y - mean_x @ found)[..., 0].transpose(2, 0, 1)
        error[launch + 1 :, mine] = (y - x @ found)[..., 0].transpose(2, 0, 1)
    return Beliefs(intercept, slope, error)


def continuation(industry: Industry, demand: Demand, utility: np.ndarray) -> np.ndarray:
    """beta E EV[t + 1, v, i]: backward induction along paths drawn from the beliefs, averaged."""
    consoles, (months, _, types) = len(industry.launch), utility.shape
    if demand.patience == 0:
        return np.zeros((months, 2**consoles, types))
    beliefs = fit_beliefs(industry, demand, utility)
    horizon = months + demand.extra_months
    drift = beliefs.intercept[industry.season(np.arange(horizon) - 1)][:, :, None]
    if demand.path_pairs:
        rng = np.random.default_rng(PATH_SEED)
        drawn = rng.integers(industry.launch.max() + 1, months, (demand.path_pairs, horizon))
        shocks = beliefs.error[drawn].transpose(1, 2, 0, 3)
        drift = drift + np.concatenate([shocks, -shocks], axis=2)
    paths = drift.shape[2]
    values = _induct(
        np.ascontiguousarray(np.tile(utility, paths)),
        np.ascontiguousarray(drift).reshape(horizon, -1, paths * types),
        np.tile(beliefs.slope, paths),
        _purchase_index(consoles, demand.rules.multihoming),
        industry.launch,
        demand.patience,
    )
    return values.reshape(months, -1, paths, types).mean(axis=2)


def adopt(
    industry: Industry,
    demand: Demand,
    delta: np.ndarray,
    extra: np.ndarray,
    observed: np.ndarray | None = None,
) -> Adoption:
    """Carry households forward. With `observed`, `delta` is moved month by month to match them.

    Continuation values stay those of the `delta` given. Units that cannot be matched are NaN.
    """
    consoles, (months, _, types) = len(industry.launch), extra.shape
    future = continuation(industry, demand, type_utilities(industry, demand, delta, extra))
    index = _purchase_index(consoles, demand.rules.multihoming)
    sets = np.arange(2**consoles)
    option = future[:, sets[:, None] | 2 ** np.arange(consoles)] - future[:, :, None]
    possible = (index >= 0) & industry.live[:, None]
    flow = np.ascontiguousarray(extra[:, index].swapaxes(2, 3))
    offset = np.where(possible[:, :, None], flow + option.swapaxes(2, 3), ABSENT)
    units = np.zeros((months, consoles)) if observed is None else observed.copy()
    heads, surplus = np.zeros((months, len(sets), types)), np.zeros(months)
    shape = (months, -1, consoles)
    matched = _carry(
        np.ascontiguousarray(offset).reshape(shape),
        flow.reshape(shape),
        np.diff(industry.households, prepend=0.0),
        demand.mix,
        delta,
        units,
        heads.reshape(months, -1),
        surplus,
        observed is not None,
        demand.rules.durable,
    )
    return Adoption(units if matched else units * np.nan, heads, surplus)


@cache
def _purchase_index(consoles: int, multihoming: bool) -> np.ndarray:
    """The purchase of console j from inventory v, or -1 where there is none."""
    owned, bought = purchases(consoles, multihoming)
    index = np.full((2**consoles, consoles), -1)
    index[owned, bought] = np.arange(len(owned))
    return index


@compiled
def _induct(
    utility: np.ndarray,
    drift: np.ndarray,
    slope: np.ndarray,
    index: np.ndarray,
    launch: np.ndarray,
    discount: float,
) -> np.ndarray:
    """The last axis runs over paths and types together, so that each inner loop vectorises."""
    months, count, lanes = utility.shape
    sets, consoles = index.shape
    path, values = np.empty(drift.shape), np.zeros((months, sets, lanes))
    top, total = np.empty(lanes), np.empty(lanes)
    for now in range(months):
        for p in range(count):
            for k in range(lanes):
                path[now, p, k] = utility[now, p, k]
        for t in range(now + 1, len(drift)):
            for v in range(sets):
                for j in range(consoles):
                    p = index[v, j]
                    if p < 0:
                        continue
                    source, out = utility[t, p] if t <= launch[j] else drift[t, p], path[t, p]
                    for k in range(lanes):
                        out[k] = source[k]
                    for other in range(consoles if t > launch[j] else 0):
                        if index[v, other] >= 0:
                            weight, last = slope[p, other], path[t - 1, index[v, other]]
                            for k in range(lanes):
                                out[k] += weight[k] * last[k]
        value = values[now]
        for t in range(len(drift) - 1, now, -1):
            for v in range(sets):  # a larger inventory still holds next month's value
                stay, options = value[v], 0
                for j in range(consoles):
                    if index[v, j] >= 0 and t >= launch[j]:
                        buy, then = path[t, index[v, j]], value[v | 1 << j]
                        for k in range(lanes):
                            rival, held = (top[k], total[k]) if options else (stay[k], 1.0)
                            gap = buy[k] + then[k] - rival
                            odds = exp_negative(-abs(gap))
                            total[k] = held * odds + 1 if gap > 0 else held + odds
                            top[k] = rival + max(gap, 0.0)
                        options += 1
                for k in range(lanes):
                    best = top[k] + log_positive(total[k]) if options else stay[k]
                    stay[k] = discount * best
    return values


@compiled
def _choose(delta: np.ndarray, offset: np.ndarray, chance: np.ndarray) -> None:
    """Logit probabilities against an outside option of zero, which takes the last column."""
    products = len(delta)
    for n in range(len(offset)):
        top = 0.0
        for j in range(products):
            top = max(top, delta[j] + offset[n, j])
        total = chance[n, products] = exp_negative(-top)
        for j in range(products):
            chance[n, j] = exp_negative(delta[j] + offset[n, j] - top)
            total += chance[n, j]
        for j in range(products + 1):
            chance[n, j] /= total


@compiled
def invert_shares(
    delta: np.ndarray, offset: np.ndarray, heads: np.ndarray, units: np.ndarray, tolerance: float
) -> bool:
    """Move `delta` until sum_n heads[n] logit(delta + offset[n]) equals each positive `units`.

    Newton's method on log units, in place of the contraction (3). Steps are capped, and the cap
    halves when a step turns back.
    """
    products = len(delta)
    chance, system = np.empty((len(heads), products + 1)), np.empty((products, products + 1))
    last, cap = np.zeros(products), 1.0
    for _ in range(MAX_STEPS):
        _choose(delta, offset, chance)
        system[:] = 0.0
        worst = 0.0
        for j in range(products):
            sold = 1e-300
            for n in range(len(heads)):
                sold += heads[n] * chance[n, j]
                for k in range(products):
                    system[j, k] -= heads[n] * chance[n, j] * chance[n, k]
            for k in range(products):
                system[j, k] /= sold
            system[j, j] += 1 + 1e-10
            system[j, products] = log_positive(units[j] / sold) if units[j] > 0 else 0.0
            worst = max(worst, abs(system[j, products]))
        if worst <= tolerance:
            return True
        for j in range(products):  # the matrix is diagonally dominant, so it needs no pivoting
            for other in range(products):
                factor = system[other, j] / system[j, j] if other != j else 0.0
                for k in range(products + 1):
                    system[other, k] -= factor * system[j, k]
        size, turn = 0.0, 0.0
        for j in range(products):
            move = system[j, products] / system[j, j]
            size, turn, last[j] = max(size, abs(move)), turn + move * last[j], move
        cap *= 0.5 if turn < 0 else 1.2
        for j in range(products):
            delta[j] += last[j] * min(1.0, cap / size)
    return False


@compiled
def _carry(
    offset: np.ndarray,
    flow: np.ndarray,
    growth: np.ndarray,
    mix: np.ndarray,
    delta: np.ndarray,
    units: np.ndarray,
    heads: np.ndarray,
    surplus: np.ndarray,
    invert: bool,
    durable: bool,
) -> bool:
    months, cells, consoles = offset.shape
    types, before, chance = len(mix), np.zeros(cells), np.empty((cells, consoles + 1))
    for t in range(months):
        without = 1e-300
        for i in range(types):
            without += before[i]
        for i in range(types):  # households that disappear are non-owners
            before[i] += growth[t] * (mix[i] if growth[t] > 0 else before[i] / without)
        if invert and not invert_shares(delta[t], offset[t], before, units[t], 1e-11):
            return False
        _choose(delta[t], offset[t], chance)
        for n in range(cells):
            stay = chance[n, consoles]
            heads[t, n] += before[n] * (stay if durable else 1.0)
            surplus[t] -= before[n] * stay * log_positive(max(stay, 1e-300))
            for j in range(consoles):
                buyers = before[n] * chance[n, j]
                heads[t, (n // types | 1 << j) * types + n % types] += buyers
                shock = -log_positive(max(chance[n, j], 1e-300))
                surplus[t] += buyers * (delta[t, j] + flow[t, n, j] + shock)
                units[t, j] += 0.0 if invert else buyers
        for n in range(cells):
            before[n] = heads[t, n]
    return True
