"""The installed base: each owner's use, who is still active, and how fast they will leave."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammainc

from pipeline.studies.shop.demand.histories import BOUGHT_HERE, FROM_ELSEWHERE, Histories
from pipeline.studies.shop.demand.owners import OwnerModel
from pipeline.studies.shop.model import Sales

# Yearly rates of leaving. A gamma distribution of rates is spread over these, which makes the
# future of any group of owners a sum of geometric series.
RATES = np.concatenate([[0.0], np.geomspace(0.02, 60, 19)])
COHORTS = 6


@dataclass(frozen=True)
class Cohorts:
    """The durable's buyers in groups by date: `member[group, t]`, and each group's mean use."""

    member: np.ndarray
    use: np.ndarray
    error: np.ndarray
    mean_use: float


@dataclass(frozen=True)
class Base:
    """`active_use[t]` is what owners would buy in an average period; `units[t]` what they did.

    The variance of `units` is `dispersion` times its mean. `stock`, `joining` and `outside` are by
    rate of leaving, as in `Refills`; `own_stock` splits `stock` by owner, bulk buyers included.
    """

    units: np.ndarray
    active_use: np.ndarray
    dispersion: float
    stock: np.ndarray
    joining: np.ndarray
    outside: np.ndarray
    chance_active: np.ndarray
    own_stock: np.ndarray
    cohorts: Cohorts


def describe_base(model: OwnerModel, point: np.ndarray, histories: Histories) -> Base:
    cells, end, ordinary = model.cells, model.end, histories.ordinary
    found = model.posterior(point)
    size, hints = _order_sizes(histories, found.types, end)
    chance = expit(model.levels)
    weights = np.bincount(histories.cell, size * ordinary)[:, None] * found.types * chance
    active_use = model.active(found, weights).sum(axis=(0, 1, 2))
    repeats = histories.later(histories.refills)
    units = repeats.by_period(end)

    shape, rate, at_once, clock = model.leaving(point)
    # Among those who have lasted, rates are gamma of the same shape and a lower mean.
    mix = _spread_rates(shape, shape / rate[..., None] + clock[-1] - clock)
    mix[:, :, -1] *= 1 - at_once[:, None, None]
    active = model.still_active(found)
    total = (active @ chance)[histories.cell] * size @ ordinary
    # Frequent buyers also order more, so a silence after large orders says more.
    active = (
        active[histories.cell] * hints / (found.types[histories.cell] * hints).sum(axis=1)[:, None]
    )
    own_stock = np.empty((len(active), len(RATES)))
    group = histories.origin * end + histories.start
    order = np.argsort(group, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(group[order])) + 1):
        origin, start = divmod(group[rows[0]], end)
        own_stock[rows] = active[rows] * chance @ mix[origin, :, start] * size[rows, None]
    own_stock *= total / ((active @ chance) * size @ ordinary)

    here = weights[cells.origin == BOUGHT_HERE].sum(axis=0) + 1e-12 * chance
    joining = here @ mix[BOUGHT_HERE, :, -1] / here.sum()
    window = recent(end)
    lately = (cells.origin == FROM_ELSEWHERE) & (cells.start >= end - window)
    outside = weights[lately].sum(axis=0) @ mix[FROM_ELSEWHERE, :, -1] / window

    use = (found.types @ chance)[histories.cell] * size
    squares = (found.types @ chance**2)[histories.cell] * size**2
    lumps = (repeats.units @ repeats.units + 1e-9) / (units.sum() + 1e-9)
    # Those who buy in most periods vary less than a compound Poisson count would.
    regular = (squares / use)[repeats.customer].sum() / max(len(repeats.units), 1)
    lasting = np.exp(-np.maximum(clock - clock[:, None], 0)[..., None] * RATES) @ joining
    exposure = np.triu(lasting, 1) @ (units / np.maximum(active_use, 1e-12))
    return Base(
        units=units,
        active_use=active_use,
        dispersion=float(max(lumps - regular, lumps / 4)),
        stock=own_stock[ordinary].sum(axis=0),
        joining=joining,
        outside=outside,
        chance_active=active.sum(axis=1),
        own_stock=own_stock,
        cohorts=_cohorts(histories, repeats, exposure, use),
    )


def recent(periods: int) -> int:
    """How many of the last periods stand for the present."""
    return max(periods // 6, 1)


def _order_sizes(
    histories: Histories, types: np.ndarray, end: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each owner's units in a period with a purchase, and how likely that is for each type.

    An owner's own mean, net of period effects, is shrunk towards that of owners who buy as often,
    by Bühlmann's weight.
    """
    sales, cell = histories.refills, histories.cell
    # An owner's first period is only part of one, and may hold a starter kit: each origin's gets
    # an effect of its own.
    opening = sales.period == histories.start[sales.customer]
    period = np.where(opening, end + histories.origin[sales.customer], sales.period)
    sales, end = Sales(sales.customer, period, sales.units), end + 2
    owner, owners, ordinary = sales.customer, len(cell), histories.ordinary
    fitted = sales.where(ordinary[owner])
    total, times = np.bincount(owner, sales.units, owners), np.bincount(owner, minlength=owners)
    overall, by_period = fitted.units.mean(), fitted.by_period(end)
    effect, weight, exposure = np.ones(end), 2.0, times.astype(float)
    for sweep in range(6):
        sums = [types.T @ np.bincount(cell, v * ordinary) for v in (total, exposure)]
        usual = (types @ ((sums[0] + 10 * overall) / (sums[1] + 10)))[cell]
        if sweep == 1:
            weight = _credibility(fitted, effect, usual)
        # A large total is the sum of many orders, so an owner who often has one is better known.
        surer = np.clip(total / np.maximum(exposure * usual, 1e-12), 1, np.maximum(times - 1, 1))
        size = (total + weight / surer * usual) / (exposure + weight / surer)
        expected = np.bincount(fitted.period, size[fitted.customer], end)
        effect = (by_period + 10 * overall) / (expected + 10 * overall)
        effect /= np.average(effect[:-2], weights=expected[:-2])
        exposure = np.bincount(owner, effect[sales.period], owners)
    counted = times > 0
    logs = np.log(np.where(counted, total / np.maximum(exposure, 1e-12), 1))
    sums = [types.T @ np.bincount(cell, v * times * ordinary) for v in (logs, 1.0)]
    by_type = (sums[0] + 10 * np.log(overall)) / (sums[1] + 10)
    scatter = np.var(np.log(fitted.units / usual[fitted.customer])) + 0.01
    precision = times * (1 + weight) / (times + weight) / scatter
    misses = precision[:, None] * (logs[:, None] - by_type) ** 2 / 2
    return size, np.exp(misses.min(axis=1, keepdims=True) - misses) + 1e-6


def _credibility(sales: Sales, effect: np.ndarray, usual: np.ndarray) -> float:
    """The variance of order sizes within owners over that between them."""
    ratio = sales.units / effect[sales.period] / usual[sales.customer] - 1
    times, sums = np.bincount(sales.customer), np.bincount(sales.customer, ratio)
    # Pairs of one owner's orders share only the variance between owners. Each owner weighs as many
    # orders as they made, not pairs, or a few heavy buyers would decide it.
    pairs = (sums**2 - np.bincount(sales.customer, ratio**2)) / np.maximum(times - 1, 1)
    between = pairs.sum() / max(times[times > 1].sum(), 1)
    return float(np.clip(np.mean(ratio**2) / max(between, 1e-9) - 1, 0.3, 30))


def _spread_rates(shape: float, inverse_scale: np.ndarray) -> np.ndarray:
    """Weights on `RATES` for each gamma distribution, by linear interpolation of its mass."""
    edges = inverse_scale[..., None] * RATES
    below = gammainc(shape, edges)
    mass = np.diff(below)
    moment = np.diff(gammainc(shape + 1, edges)) * shape / inverse_scale[..., None]
    upper = np.clip((moment - mass * RATES[:-1]) / np.diff(RATES), 0, mass)
    weights = np.zeros(edges.shape)
    weights[..., :-1] = mass - upper
    weights[..., 1:] += upper
    weights[..., -1] += 1 - below[..., -1]
    return weights


def _cohorts(
    histories: Histories, repeats: Sales, exposure: np.ndarray, use: np.ndarray
) -> Cohorts:
    """Mean use is a group's refills over what a unit of use would have bought since."""
    buyers = histories.ordinary & (histories.origin == BOUGHT_HERE)
    chosen = buyers if buyers.any() else histories.ordinary
    mean_use = float(use[chosen].mean())
    start = histories.start[buyers]
    bought = np.bincount(repeats.customer, repeats.units, len(use))[buyers]
    counts = np.bincount(start, minlength=len(exposure)) * (exposure > 0)
    groups = int(np.clip(counts.sum() // 100, 1, COHORTS))
    group = ((np.cumsum(counts) - counts / 2) * groups // max(counts.sum(), 1)).astype(int)
    member = np.array(
        [(group == g) * (counts > 0) * exposure for g in np.unique(group[counts > 0])]
    )
    member = member.reshape(-1, len(exposure))
    inside = (member > 0)[:, start]
    # One more owner of average use, give or take as much again, keeps a thin group finite.
    spare = member.max(axis=1, initial=0) * mean_use
    units = inside @ bought + spare
    level = units / (member @ counts + spare / mean_use)
    misses = inside * (bought - level[:, None] * exposure[start])
    error = np.sqrt((misses**2).sum(axis=1) + spare**2) / units
    return Cohorts(member, level, error, mean_use)
