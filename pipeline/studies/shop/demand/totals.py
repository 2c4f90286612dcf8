"""The estimator for totals by period, with no customers.

The installed base is then the past sales of the durable that survive. How fast owners leave, how
many there were when the log began, and how many got their durable elsewhere are unknown. Each has
a prior on a grid, and the draws average over the grid by how well its bases explain the refills.
"""

import itertools
from dataclasses import replace

import numpy as np

from pipeline.errors import InputError
from pipeline.studies.shop.demand import adoption, refills
from pipeline.studies.shop.demand.base import Cohorts
from pipeline.studies.shop.demand.estimate import TREND, Choices, Estimate
from pipeline.studies.shop.demand.pool import EXIT, Pool
from pipeline.studies.shop.demand.sampling import sample_adoption
from pipeline.studies.shop.demand.series import WHOLE, background, log_series
from pipeline.studies.shop.model import CONSUMABLE, DURABLE, Demand, Log, Product, Refills

# Values with their prior weights. Yearly rates of leaving, so an owner lasts about three years:
LEAVING = {0.1: 0.1, 0.18: 0.25, 0.3: 0.3, 0.5: 0.25, 0.9: 0.1}
# Owners at the start, in years of the durable's early sales:
EARLIER = dict.fromkeys((0.02, 0.1, 0.25, 0.5, 1.0, 2.0, 4.0), 1 / 7)
# A steady number who got their durable elsewhere, in years of its average sales:
ELSEWHERE = {0.0: 0.6, 1.0: 0.2, 4.0: 0.12, 16.0: 0.08}
RATE, FEWEST_PERIODS = "churn.log_rate.bought_here", 4


def fit_totals(log: Log, choices: Choices, rng: np.random.Generator) -> Estimate:
    product, end, count = log.consumable, log.seen, choices.draws
    for role, one in log.products.items():
        if ((one.covered[:end] >= WHOLE) & (one.guest_units > 0)).sum() < FEWEST_PERIODS:
            raise InputError(
                f"The {role} sold in fewer than {FEWEST_PERIODS} whole periods. Export a longer "
                "log, or use a shorter --period."
            )
    grid, prior, active, stock = _bases(log, choices)
    curve = refills.fit_curve(
        log_series(product.guest_units, np.ones(end), 1.0, product),
        product,
        background(log, product, TREND),
        count,
        rng,
        *refills.curve_priors(choices.fixed),
        exposures=(np.log(active), np.log(prior)),
    )
    rate, earlier, elsewhere = grid[curve.exposure].T
    churn = (rate / log.per_year)[:, None]
    # Totals cannot show whether the price makes owners leave, so that keeps its prior.
    response = np.full(count, choices.fixed.get("churn.price", 0.0))
    if log.durable is not None and "churn.price" not in choices.fixed:
        response = refills.churn_responses(0.0, 1e3, count, rng)
    owned = Refills(
        elasticity=curve.elasticity,
        curvature=curve.curvature,
        lift=curve.lift,
        churn=churn,
        churn_response=response,
        stock=stock[curve.exposure, None],
        joining=np.ones(1),
        outside=elsewhere[:, None] * np.expm1(churn),
        outside_starter=0.0,
        guests=1.0,
    )
    draws = {"consumable.elasticity": curve.elasticity, "consumable.curvature": curve.curvature}
    each = (curve.fitted[:, :end] * active[curve.exposure]).mean(axis=0)
    fitted, shocks = {CONSUMABLE: each * product.covered[:end]}, {CONSUMABLE: curve.shock}
    stretch = choices.stretch(rng)
    if log.durable is None:
        return Estimate(Demand(stretch, owned, None), draws, fitted, shocks, np.nan, np.nan)

    buyers, use = log.durable.guest_units, float(curve.lift[:, :end].mean())
    owners = float(buyers.sum() + np.median(earlier))
    market = choices.waiting_at_first(owners, float(np.median(earlier)))
    staying = owned.survival(1.0)[:, 0] * choices.discount ** (1 / log.per_year)
    nobody, everyone = np.empty(0), np.ones((1, end))
    pool = Pool(
        buyers, np.zeros(end + 1), 0.0, int(np.median(earlier)), EXIT, everyone[:0], nobody, nobody
    )
    model = adoption.AdoptionModel(
        log,
        log.durable,
        pool,
        Cohorts(everyone, np.ones(1), np.zeros(1), 1.0),
        float(np.mean(staying / (1 - staying) * curve.lift[:, :end].mean(axis=1))),
        float(curve.elasticity.mean()),
        market,
        choices.fixed,
    )
    sample = sample_adoption(model, count, rng)
    sold = replace(sample.first_purchases(log.per_year), starter=use / 2)
    draws |= {RATE: np.log(rate), "churn.price": response}
    draws |= dict(zip(adoption.PRIORS, sample.values.T, strict=True))
    fitted[DURABLE] = np.median(sample.fitted, axis=0) * log.durable.covered[:end]
    return Estimate(
        Demand(stretch, owned, sold),
        draws,
        fitted,
        shocks | {DURABLE: sample.shock},
        owners=owners + float(np.median(elsewhere)),
        active=float(np.median(owned.stock)),
        sample=sample,
        market_from="settings" if market else "assumed",
    )


def _bases(log: Log, choices: Choices) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """By point of the grid: its three values, its prior, active owners by period, and today's.

    A period's buyers are active for half of it. With no durable, the base is one that never goes.
    """
    if log.durable is None:
        return np.zeros((1, 3)), np.ones(1), np.ones((1, log.seen)), np.ones(1)
    sold = _with_gaps_filled(log.durable, log)
    leaving = {np.exp(choices.fixed[RATE]): 1.0} if RATE in choices.fixed else LEAVING
    points = list(itertools.product(leaving.items(), EARLIER.items(), ELSEWHERE.items()))
    values, weights = np.array(points).transpose(2, 0, 1)
    early = sold[sold.cumsum() > 0][: max(round(log.per_year / 2), 1)].mean()
    grid = values * [1, early * log.per_year, sold.mean() * log.per_year]
    survival, own = np.exp(-grid[:, 0] / log.per_year), grid[:, 1]
    active = np.empty((len(grid), log.seen))
    for t, buyers in enumerate(sold):
        active[:, t] = own * survival + buyers / 2 + grid[:, 2]
        own = own * survival + buyers
    return grid, weights.prod(axis=1), active, own + grid[:, 2] / survival


def _with_gaps_filled(durable: Product, log: Log) -> np.ndarray:
    """Durables sold while the log was silent count too. In a stock-out, none were."""
    sold, recorded = durable.guest_units, log.consumable.covered[: log.seen]
    whole = np.flatnonzero(recorded >= WHOLE)
    usual = np.interp(np.arange(log.seen), whole, sold[whole] / recorded[whole])
    return sold + usual * (1 - recorded) * (np.arange(log.seen) < log.seen - 1)
