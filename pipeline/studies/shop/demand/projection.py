"""Demand in a period at given regular prices, and sales period by period from today's state."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from pipeline.studies.shop.demand.series import WHOLE
from pipeline.studies.shop.model import CONSUMABLE, DURABLE, Demand, Log, Product


@dataclass(frozen=True)
class RefillTerms:
    """By draw. A unit of use buys `units`, guests' purchases included.

    `paid` is the mean price over the regular one, and `response` the part of `units` that is due to
    the price.
    """

    units: np.ndarray
    paid: np.ndarray
    response: np.ndarray
    survival: np.ndarray


@dataclass(frozen=True)
class DurableTerms:
    """By draw. `buying[draw, type]` is the chance of buying; `replaced` is for a unit of use.

    An owner who is put off replacing a durable stops refilling, so a unit of use gains `retained`.
    """

    buying: np.ndarray
    paid: np.ndarray
    replaced: np.ndarray
    retained: np.ndarray


Terms = tuple[RefillTerms, DurableTerms | None]


def usual_periods(log: Log, product: Product) -> np.ndarray:
    """The periods whose seasons and promotions go on: the last whole years, up to three."""
    years = min(int(log.seen / log.per_year + 0.02), 3)
    first = max(log.seen - round(years * log.per_year), 0) if years else 0
    recorded = np.flatnonzero(product.covered[: log.seen] >= WHOLE)
    return recorded[recorded >= min(first, recorded[-1])]


def terms(
    demand: Demand, log: Log, changes: Mapping[str, np.ndarray | float], like: int | None = None
) -> Terms:
    """In a period like the log's period `like`, or an average one.

    `changes` has each role's regular price over today's, which may be by draw.
    """

    def setting(role: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        product = log.products[role]
        periods = usual_periods(log, product) if like is None else np.array([like])
        stretch = demand.stretch[:, int(role == CONSUMABLE)] ** (like is None)
        relative = product.relative_today * changes[role] ** stretch
        return relative, periods, np.exp(-product.depth[periods])

    refills, adoption = demand.refills, demand.adoption
    relative, periods, paid = setting(CONSUMABLE)
    response = refills.response(np.outer(relative, paid))
    units = refills.lift[:, periods] * response
    refill = RefillTerms(
        units=units.mean(axis=1) * refills.guests,
        paid=_mean(paid, units),
        response=response.mean(axis=1),
        survival=refills.survival(relative),
    )
    if adoption is None or log.durable is None:
        return refill, None
    own, periods, paid = setting(DURABLE)
    rush = adoption.appeal.promotion(own[:, None], -np.log(paid))
    lift = adoption.lift[:, periods]
    odds = adoption.appeal.hazard(own, relative) * _mean(rush, lift)[:, None]
    elasticity = adoption.replacement_elasticity
    replaced = adoption.replacement * (np.outer(own, paid) ** -elasticity[:, None]).mean(axis=1)
    return refill, DurableTerms(
        buying=np.minimum(lift.mean(axis=1, keepdims=True) * odds / (1 + odds), 0.95),
        paid=_mean(paid, lift * rush),
        replaced=replaced,
        retained=replaced * adoption.mean_use * (1 - own**elasticity),
    )


def buyer_elasticity(demand: Demand, log: Log, role: str) -> np.ndarray:
    """The percent fall in next period's first-time buyers, for a lasting 1% rise in a price."""

    def buyers(change: float) -> np.ndarray:
        _, durable = terms(demand, log, dict.fromkeys(log.products, 1.0) | {role: np.exp(change)})
        assert durable is not None and demand.adoption is not None
        return np.log((demand.adoption.waiting * durable.buying).sum(axis=1) + 1e-300)

    return (buyers(-0.05) - buyers(0.05)) / 0.1


def project(demand: Demand, steps: Iterable[Terms]) -> dict[str, np.ndarray]:
    """By role, the units sold in each of the periods `steps`, as [draw, period]."""
    refills, adoption = demand.refills, demand.adoption
    stock, waiting = refills.stock, adoption.waiting if adoption else np.empty(0)
    sold: dict[str, list[np.ndarray]] = {}
    for refill, durable in steps:
        stock = stock * refill.survival
        active = stock.sum(axis=1)
        units = (active + refills.outside_starter) * refill.units
        stock = stock + refills.outside
        if adoption is not None and durable is not None:
            buyers = waiting * durable.buying
            use = (buyers * adoption.appeal.use).sum(axis=1)
            units = units + use * adoption.starter * refill.response * refills.guests
            use = use * (1 + adoption.guest_use)
            stock = stock + (use + durable.retained * active)[:, None] * refills.joining
            waiting = (waiting - buyers) * adoption.staying[:, None] + adoption.arrivals
            durables = buyers.sum(axis=1) * adoption.units + durable.replaced * active
            sold.setdefault(DURABLE, []).append(durables * adoption.guests)
        sold.setdefault(CONSUMABLE, []).append(units)
    return {role: np.column_stack(columns) for role, columns in sold.items()}


def _mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    weights = weights + 1e-300
    return (values * weights).sum(axis=1) / weights.sum(axis=1)
