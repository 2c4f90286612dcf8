"""Who buys the durable and when: a pool of waiting customers, whom each period's sales deplete.

Types differ in keenness, and the keen may be heavier users. They buy first, so the pool that is
left is less valuable, and a sale today is partly a sale lost later. Given the parameters,
the observed sales fix how the pool evolved. What the model leaves unexplained in each period goes
to a `Regression`, beside two further facts: later buyers' use, and the share of buyers who were
already known. All parameters are standardised by their priors, and every function takes many
vectors at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from pipeline.numerics.logsum import soft_plus
from pipeline.studies.shop.demand.base import Cohorts
from pipeline.studies.shop.demand.pool import Pool
from pipeline.studies.shop.demand.series import Series, log_series
from pipeline.studies.shop.model import Appeal, Log, Product

# Normal priors, as (mean, standard deviation), free of units. Rates are per year.
PRIORS = {
    "durable.log_rate": (0.0, 1.5),  # of a typical buyer, over sales / market
    "durable.log_elasticity": (np.log(1.8), 0.9),  # of that rate, to a lasting price
    "durable.curvature": (0.8, 0.5),
    "durable.log_foresight": (np.log(0.35), 1.0),  # the weight on future refills; 1 if rational
    "durable.log_impatience": (np.log(0.4), 1.3),
    "keenness.log_taste": (np.log(0.5), 0.9),  # the rise in log rate across one standard deviation
    "keenness.log_surplus": (np.log(0.6), 0.4),  # likewise in the log of the surplus from refills
    "keenness.log_selection": (0.0, 0.7),  # that surplus, over what the demand curve implies
    "keenness.typical": (0.5, 0.8),  # where the typical buyer stands, in standard deviations
    "keenness.use": (0.3, 0.3),  # the rise in log use across one standard deviation
    "keenness.log_use": (0.0, 0.5),  # of the typical buyer, over the mean of past buyers
    "market.log_size": (0.0, 1.0),  # of the pool at the start, over a first guess
    "market.arrivals": (-0.05, 0.2),  # a year, over that guess; none if negative
    "market.log_age": (np.log(0.5), 1.2),  # years for which the first pool had been waiting
}
# With nothing else to go on, the market is this many times the durable's buyers in the log.
ASSUMED_MARKET = 5.0
# What the side facts may be off by, in logs, beyond their sampling error.
USE_SLACK, SHARE_SLACK = 0.04, 0.08

KEENNESS = np.linspace(-2.2, 3.6, 24)
SHARES = np.exp(-(KEENNESS**2) / 2) / np.exp(-(KEENNESS**2) / 2).sum()


@dataclass(frozen=True)
class Path:
    """`unexplained[vector, row]` for the regression; `facts` are standardised misses."""

    appeal: Appeal
    unexplained: np.ndarray
    facts: np.ndarray
    expected: np.ndarray
    waiting: np.ndarray
    arrivals: np.ndarray


class AdoptionModel:
    """`lifetime` is the discounted refills that a unit of use buys, at the reference price."""

    def __init__(
        self,
        log: Log,
        durable: Product,
        pool: Pool,
        cohorts: Cohorts,
        lifetime: float,
        refill_elasticity: float,
        market: float | None,
        fixed: Mapping[str, float],
    ) -> None:
        self.log, self.durable, self.pool, self.cohorts = log, durable, pool, cohorts
        self.series: Series = log_series(pool.buyers, np.ones(log.seen), 1.0, durable)
        self.refill_elasticity = refill_elasticity
        # A unit of use's lifetime outlay on refills, in durables.
        self.outlay = lifetime * log.consumable.reference / durable.reference
        sold, priors = pool.buyers.sum(), dict(PRIORS)
        self.recaptures = pool.informative and market is None
        self.guess = ASSUMED_MARKET * sold
        if market is not None:
            self.guess = market
            priors |= {"market.log_size": (0.0, 0.0), "market.arrivals": (0.0, 0.0)}
        elif self.recaptures:
            self.guess = float(
                (pool.member @ pool.known[:-1] / pool.member.sum(axis=1) / pool.share).mean()
            )
            self.guess += sold / 2
            # Those seen for the first time are arrivals, or were there all along.
            seen = (pool.newcomers + 1) * log.per_year / self.guess
            priors["market.arrivals"] = (0.0, 0.6 * seen)
        # If keenness decides, buyers are the top of the market. Earlier owners took time to win.
        priors["keenness.typical"] = (-0.8 * ndtri(min(sold / self.guess, 1) / 2), 0.8)
        years = pool.earlier_owners / (sold * log.per_year / log.seen)
        priors["market.log_age"] = (np.log(np.clip(years, 0.1, 3)), 1.0)
        priors |= {name: (value, 0.0) for name, value in fixed.items() if name in priors}
        self.mean, self.spread = np.array(list(priors.values())).T
        self.rate = np.exp(self.series.value).mean() / self.guess
        self.exit = pool.exit if market is None or pool.informative else (0.0, 0.0)

    def values(self, standard: np.ndarray) -> np.ndarray:
        return self.mean + self.spread * np.clip(standard, -5, 5)

    def path(self, standard: np.ndarray, exit: np.ndarray) -> Path:
        log, durable, pool = self.log, self.durable, self.pool
        values = self.values(standard)
        size, arriving, age = values[:, -3:].T
        appeal, staying = self._appeal(values), np.exp(-exit / log.per_year)[:, None]
        # A smooth positive part, so that a closed market is an interior point.
        softness = self.spread[-2] / 20 + 1e-12
        arriving = softness * soft_plus(arriving / softness)
        arrivals = (arriving * self.guess / log.per_year)[:, None] * SHARES
        prices = np.column_stack([durable.relative, log.consumable.relative])
        prices = np.exp(np.round(np.log(prices), 3))
        rush = appeal.promotion(durable.relative[: log.seen], durable.depth[: log.seen])
        expected, share, use = np.zeros((3, len(values), log.seen))
        waiting, known = np.zeros((2, *arrivals.shape))
        for t in range(log.seen):
            if t == 0 or (prices[t] != prices[t - 1]).any():
                hazard = appeal.hazard(*prices[t])
            if t == 0:
                waited = hazard * (np.exp(age) * log.per_year)[:, None] + 1e-9
                waiting = SHARES * -np.expm1(-waited) / waited
                waiting *= (self.guess * np.exp(size) / waiting.sum(axis=1))[:, None]
            buying = hazard * rush[:, t, None]
            buying *= waiting / (1 + buying)
            expected[:, t] = buying.sum(axis=1) + 1e-9
            buying /= expected[:, t, None]
            use[:, t] = np.einsum("dk,dk->d", buying, appeal.use)
            if self.recaptures:
                # Scaled to the known who were counted, so that too small a market shows.
                counted = pool.known[t] / (np.einsum("dk,dk->d", waiting, known) + 1e-9)
                share[:, t] = np.einsum("dk,dk->d", buying, known) * counted
            # Where the log has a gap, the sales that it missed are taken as expected.
            missed = 1 - durable.covered[t] if log.consumable.covered[t] < 1 else 0.0
            sold = pool.buyers[t] + missed * expected[:, t] * (t < log.seen - 1)
            waiting = np.maximum(waiting - buying * sold[:, None], 0.05 * waiting)
            waiting *= staying
            if self.recaptures:
                # `known` is the share of each type that has been seen. Arrivals dilute it.
                held = np.einsum("dk,dk->d", waiting, known)
                unseen = waiting.sum(axis=1) - held + 1e-9
                found = np.clip((pool.known[t + 1] - held) / unseen, 0, 1)
                known += (1 - known) * found[:, None]
                known *= waiting / (waiting + arrivals + 1e-300)
            waiting += arrivals
        return Path(
            appeal=appeal,
            unexplained=self.series.value - np.log(expected[:, self.series.rows]),
            facts=self._facts(share + 1e-12, use + 1e-12),
            expected=expected,
            waiting=waiting,
            arrivals=arrivals,
        )

    def _appeal(self, values: np.ndarray) -> Appeal:
        rate, elasticity, curvature, foresight, impatience = values[:, :5].T
        taste, by_surplus, selection, typical, by_use, use = values[:, 5:11].T[..., None]
        rate, impatience = self.rate * np.exp(rate), np.exp(impatience) / self.log.per_year
        # The option to wait damps the rate's response to anything that lasts by this factor.
        damping = 1 + rate / impatience
        price_weight = np.exp(elasticity) * damping
        # Who minds the price of refills also values them, which is what sorts buyers by use.
        minding = (np.exp(foresight) * price_weight * self.outlay * self.cohorts.mean_use)[:, None]
        stake = np.exp(np.exp(by_surplus) * (KEENNESS - typical))
        surplus = np.exp(selection) * minding / max(self.refill_elasticity, 1.0) * (stake - 1)
        liking = damping[:, None] * np.exp(taste) * (KEENNESS - typical)
        return Appeal(
            index=liking + surplus + (np.log(rate) + rate / impatience)[:, None],
            use=self.cohorts.mean_use * np.exp(use + by_use * (KEENNESS - typical)),
            price_weight=price_weight,
            curvature=curvature,
            refill_weight=minding * stake,
            refill_elasticity=self.refill_elasticity,
            impatience=impatience,
        )

    def _facts(self, share: np.ndarray, use: np.ndarray) -> np.ndarray:
        cohorts, pool = self.cohorts, self.pool
        weights = cohorts.member * pool.buyers
        by_cohort = np.log(use @ weights.T / weights.sum(axis=1) / cohorts.use)
        facts = [by_cohort / np.hypot(cohorts.error, USE_SLACK)]
        if self.recaptures:
            share = share @ pool.member.T / pool.member.sum(axis=1)
            facts.append(np.log(share / pool.share) / np.hypot(pool.error, SHARE_SLACK))
        return np.hstack(facts)
