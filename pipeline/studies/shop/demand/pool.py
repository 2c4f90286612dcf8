"""What other products' sales show about the customers who have not bought the durable."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from pipeline.studies.shop.demand.base import recent
from pipeline.studies.shop.demand.histories import BOUGHT_HERE, Histories
from pipeline.studies.shop.model import Log

GROUPS = 6
# The yearly rate at which waiting customers go, as (mean, standard deviation), before any data.
EXIT = (0.05, 0.15)
# Fewer known non-owners than this, for each buyer of the durable, say nothing about the market.
FEW = 0.5


@dataclass(frozen=True)
class Pool:
    """`known[t]` counts those seen before t who were still waiting, net of those likely gone.

    If the known buy as readily as the unseen, their share of the durable's buyers is their share of
    the market, as in a capture and recapture. `share` has it for each group of periods in `member`.
    `newcomers` is how many have lately been seen for the first time, a period.
    """

    buyers: np.ndarray
    known: np.ndarray
    newcomers: float
    earlier_owners: int
    exit: tuple[float, float]
    member: np.ndarray
    share: np.ndarray
    error: np.ndarray

    @property
    def informative(self) -> bool:
        return len(self.share) > 0


def describe_pool(log: Log, histories: Histories) -> Pool:
    end = log.seen
    owned = np.full(log.customers, end)
    owned[histories.customer] = histories.start
    visits = log.visits.where(
        (log.visits.period < owned[log.visits.customer]) & ~log.bulk[log.visits.customer]
    )
    first = visits.first_periods(log.customers, end)
    buyer = np.zeros(log.customers, bool)
    buyer[histories.customer] = histories.ordinary & (histories.origin == BOUGHT_HERE)
    buyers = np.bincount(owned[buyer], minlength=end).astype(float)
    # Someone whose first refill came without a durable was an owner all along.
    met = (first < end) & (buyer | (owned == end))
    left = np.bincount(first[met] * (end + 1) + owned[met], minlength=end * (end + 1))
    waiting = np.cumsum(left.reshape(end, end + 1)[:, ::-1], axis=1)[:, ::-1]
    again = visits.where(met[visits.customer])
    returns = np.bincount(first[again.customer] * end + again.period, minlength=end**2)
    age = (np.arange(end) - np.arange(end)[:, None]) / log.per_year
    covered = log.consumable.covered[:end]
    at_risk = np.triu(waiting[:, 1:], 1) * covered
    exit = _exit_rate(np.triu(returns.reshape(end, end), 1) * (covered > 0), at_risk, age, log)
    since = np.maximum(np.arange(end + 1) - np.arange(end)[:, None], 0) / log.per_year
    known = np.triu(waiting * np.exp(-exit[0] * since), 1).sum(axis=0)

    usable = buyers * (known[:-1] > 0)
    groups = int(np.clip(usable.sum() // 50, 1, GROUPS))
    group = (np.cumsum(usable) - usable / 2) * groups // max(usable.sum(), 1)
    labels = np.unique(group[(usable > 0) & (met.sum() > FEW * buyers.sum())])
    member = np.array([(group == label) * usable for label in labels]).reshape(-1, end)
    recaptured = (member > 0) @ np.bincount(owned[buyer & met], minlength=end)
    total = member.sum(axis=1)
    if recaptured.sum() < 0.02 * total.sum():
        # Buyers of the durable are never seen beforehand, so the known are other people.
        member, recaptured, total = member[:0], recaptured[:0], total[:0]
    share = (recaptured + 0.5) / (total + 0.5)
    window = recent(end)
    new = (np.where(met, first, np.where(buyer, owned, -1)) >= end - window).sum()
    earlier = int(((histories.origin != BOUGHT_HERE) & (histories.start < log.per_year)).sum())
    return Pool(
        buyers,
        known,
        new / max(covered[-window:].sum(), 0.5),
        earlier,
        exit,
        member,
        share,
        np.sqrt((1 - share) / (recaptured + 0.5)),
    )


def _exit_rate(
    returns: np.ndarray, at_risk: np.ndarray, age: np.ndarray, log: Log
) -> tuple[float, float]:
    """How fast visits fall off in each cohort of first sight, by a Poisson fit with seasons."""
    mean, spread = EXIT
    by_cohort, by_month = returns.sum(axis=1), returns.sum(axis=0) @ log.months[: log.seen]
    if by_cohort.sum() < 50:
        return EXIT
    age = np.maximum(age, 0)

    def misfit(rate: float) -> float:
        season = np.ones(log.seen)
        base = at_risk * np.exp(-rate * age)
        for _ in range(8 if log.seen > 1.5 * log.per_year else 0):
            fitted = (by_cohort / (base @ season + 1e-12)) @ base
            season = log.months[: log.seen] @ (by_month / (fitted @ log.months[: log.seen] + 1e-12))
        expected = base * season * (by_cohort / (base @ season + 1e-12))[:, None]
        return float(-(returns * np.log(expected + 1e-300)).sum())

    rate = float(minimize_scalar(misfit, bounds=(-1, 3), method="bounded").x)
    curvature = (misfit(rate + 0.02) - 2 * misfit(rate) + misfit(rate - 0.02)) / 0.02**2
    # A trend in the shop's trade looks the same, hence the floor on the error.
    variance = 2 / max(curvature, 1e-6) + 0.02**2 + (0.3 * rate) ** 2
    weight = spread**2 / (spread**2 + 2 / max(curvature, 1e-6))
    return max(mean + weight * (rate - mean), 0.0), float(np.sqrt(min(variance, 1.0) * weight))
