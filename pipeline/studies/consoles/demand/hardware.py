"""Demand for consoles: when to buy which, given what is owned, appendix (1), (2) and (4)."""

import math
from dataclasses import dataclass

import numpy as np

from pipeline.numerics.lane_math import exp_lanes, log_lanes
from pipeline.numerics.lanes import LANES, aligned, load, splat, store, total
from pipeline.numerics.machine_code import lean
from pipeline.studies.consoles.demand.foresight import continuation
from pipeline.studies.consoles.model import Demand, Industry, purchases

ABSENT = -1e30  # the utility of a console that cannot be bought
MAX_STEPS = 500


@dataclass(frozen=True)
class Adoption:
    """heads[t, v, i] include the month's buyers. `surplus` is the month's total, in utility."""

    units: np.ndarray
    heads: np.ndarray
    surplus: np.ndarray

    @property
    def owners(self) -> np.ndarray:
        return self.heads[:, 1:].sum(axis=(1, 2))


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
    owned, bought = purchases(consoles, demand.rules.multihoming)
    # A cell is an inventory and a type. Inventories are padded so that cells fill the lanes.
    sets = max(2**consoles, LANES)
    option, offset = np.zeros((2, months, consoles, sets, types))
    option[:, bought, owned] = ahead = future[:, owned | 1 << bought] - future[:, owned]
    offset[:] = ABSENT
    offset[:, bought, owned] = np.where(industry.live[:, bought, None], extra + ahead, ABSENT)
    units = np.zeros((months, consoles)) if observed is None else observed.copy()
    heads, surplus = np.zeros((months, sets, types)), np.zeros(months)
    cells = np.arange(sets * types)
    matched = _carry(
        offset.reshape(months, consoles, -1),
        option.reshape(months, consoles, -1),
        ((cells // types | 1 << np.arange(consoles)[:, None]) * types + cells % types),
        np.diff(industry.households, prepend=0.0),
        demand.mix,
        delta,
        units,
        heads.reshape(months, -1),
        surplus,
        observed is None,
        demand.rules.durable,
        aligned(len(cells)),
        *work_space(consoles, len(cells)),
    )
    return Adoption(units if matched else units * np.nan, heads[:, : 2**consoles], surplus)


def work_space(products: int, cells: int) -> tuple[np.ndarray, np.ndarray]:
    """The last two arguments of `invert_shares`."""
    return aligned(products + 2, cells), np.zeros((products, products + 2))


@lean
def invert_shares(
    delta: np.ndarray,
    offset: np.ndarray,
    heads: np.ndarray,
    units: np.ndarray,
    tolerance: float,
    chance: np.ndarray,
    system: np.ndarray,
) -> bool:
    """Move `delta` until sum_n heads[n] logit(delta + offset[:, n]) equals each positive `units`.

    Newton's method on log units, in place of the contraction (3). Steps are capped, and the cap
    halves when a step turns back. The cells n must fill whole lanes. `chance` is left with a row
    for each product, one for the outside option and one with the log-sum.
    """
    products, cap = len(delta), 1.0
    gap, last = products, products + 1  # columns of `system`
    for step in range(MAX_STEPS):
        for n in range(0, len(heads), LANES):
            top = splat(0.0)
            for j in range(products):
                top = max(delta[j] + load(offset, (j, n)), top)
            odds = exp_lanes(-top)
            store(chance, (products, n), odds)
            for j in range(products):
                own = exp_lanes(delta[j] + load(offset, (j, n)) - top)
                store(chance, (j, n), own)
                odds += own
            store(chance, (products + 1, n), top + log_lanes(odds))
            share = 1.0 / odds
            for j in range(products + 1):
                store(chance, (j, n), load(chance, (j, n)) * share)
        matched = True
        for j in range(products):
            sold = 1e-300
            for k in range(products + 1):
                both = splat(0.0)
                for n in range(0, len(heads), LANES):
                    both += load(heads, n) * load(chance, (j, n)) * load(chance, (k, n))
                system[j, k] = -total(both)
                sold -= system[j, k]
            # A row is left multiplied by its sales, which spares dividing it.
            miss = math.log(units[j] / sold) if units[j] > 0 else 0.0
            system[j, j] += sold * (1 + 1e-10)
            system[j, gap] = sold * miss
            matched &= -tolerance <= miss <= tolerance
        if matched:
            return True
        for j in range(products):  # the matrix is diagonally dominant, so it needs no pivoting
            for other in range(products):
                factor = system[other, j] / system[j, j] if other != j else 0.0
                k = j
                while k <= gap:
                    system[other, k] -= factor * system[j, k]
                    k += 1
        size, turn = 0.0, 0.0
        for j in range(products):
            move = system[j, gap] / system[j, j]
            turn += move * system[j, last] if step else 0.0
            size, system[j, last] = abs(move) if abs(move) > size else size, move
        cap *= 0.5 if turn < 0 else 1.2
        for j in range(products):
            delta[j] += system[j, last] * (cap / size if size > cap else 1.0)
    return False


@lean
def _carry(
    offset: np.ndarray,
    option: np.ndarray,
    target: np.ndarray,
    growth: np.ndarray,
    mix: np.ndarray,
    delta: np.ndarray,
    units: np.ndarray,
    heads: np.ndarray,
    surplus: np.ndarray,
    predict: bool,
    durable: bool,
    before: np.ndarray,
    chance: np.ndarray,
    system: np.ndarray,
) -> bool:
    """A month's surplus is the log-sum less the part of it, `option`, that is enjoyed later."""
    months, consoles, cells = offset.shape
    for t in range(months):
        without = 1e-300
        for i in range(len(mix)):
            without += before[i]
        for i in range(len(mix)):  # households that disappear are non-owners
            before[i] += growth[t] * (mix[i] if growth[t] > 0 else before[i] / without)
        if not invert_shares(delta[t], offset[t], before, units[t], 1e-11, chance, system):
            return False
        for n in range(0, cells, LANES):
            here, gain = load(before, n), load(chance, (consoles + 1, n))
            store(heads, (t, n), here * load(chance, (consoles, n)) if durable else here)
            for j in range(consoles):
                gain -= load(chance, (j, n)) * load(option, (t, j, n))
                store(chance, (j, n), here * load(chance, (j, n)))
                units[t, j] += total(load(chance, (j, n))) if predict else 0.0
            surplus[t] += total(here * gain)
        for j in range(consoles):
            for n in range(cells):
                heads[t, target[j, n]] += chance[j, n]
        for n in range(0, cells, LANES):
            store(before, n, load(heads, (t, n)))
    return True
