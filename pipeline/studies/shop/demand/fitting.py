"""The estimator: from a log to draws of the whole demand, with the means to judge them."""

from dataclasses import replace

import numpy as np

from pipeline.errors import InputError
from pipeline.inference.parameters import check_names
from pipeline.inference.results import Fit
from pipeline.studies.shop.demand import adoption, owners, refills
from pipeline.studies.shop.demand.base import RATES, Base, describe_base, recent
from pipeline.studies.shop.demand.estimate import TREND, Choices, Estimate, Panel
from pipeline.studies.shop.demand.histories import (
    BOUGHT_HERE,
    FROM_ELSEWHERE,
    Histories,
    build_histories,
)
from pipeline.studies.shop.demand.pool import describe_pool
from pipeline.studies.shop.demand.sampling import Sample, sample_adoption
from pipeline.studies.shop.demand.series import WHOLE, background, log_series, paired_normals
from pipeline.studies.shop.demand.totals import fit_totals
from pipeline.studies.shop.model import CONSUMABLE, DURABLE, Adoption, Demand, Log, Product, Refills

PRIORS = refills.PRIORS | adoption.PRIORS | owners.CHURN
# The owners' likelihood takes the period effects as known and its form as right. These widen its
# errors: of the price's effect on leaving by a factor, and of the rate of leaving by a share.
CHURN_RESPONSE_DOUBT, CHURN_DOUBT = 1.5, 0.15
# Durables wear out and people move, however loyal the log makes some look. A yearly rate.
LEAST_CHURN = 0.06
REPLACEMENT_ELASTICITY = (1.0, 0.7)
FEWEST_REPEATS, FEWEST_PERIODS = 10, 3


def fit_demand(
    log: Log, choices: Choices, rng: np.random.Generator, earlier: Estimate | None = None
) -> Estimate:
    """`earlier`, a fit to fewer periods, only saves time."""
    check_names(choices.fixed, PRIORS, "estimate.fixed")
    if not log.followed:
        return fit_totals(log, choices, rng)
    histories = build_histories(log)
    _check_enough(log, histories)
    model = owners.OwnerModel(log, histories)
    start = earlier.panel.fit.estimate if earlier and earlier.panel else None
    fit = owners.fit_owners(model, choices.fixed, start)
    base = describe_base(model, fit.estimate, histories)
    owned, curve = _refills(log, histories, base, fit, choices, rng)
    draws = {"consumable.elasticity": curve.elasticity, "consumable.curvature": curve.curvature}
    for name, estimate, error in zip(owners.CHURN, fit.estimate, fit.std_error, strict=False):
        draws[name] = estimate + np.nan_to_num(error) * paired_normals(rng, choices.draws, 1)[:, 0]
    draws["churn.price"] = owned.churn_response
    end, consumable = log.seen, log.consumable
    opening = (
        consumable.sales.where(~log.bulk[consumable.sales.customer]).by_period(end) - base.units
    )
    repeat = curve.fitted[:, :end].mean(axis=0) * base.active_use * consumable.covered[:end]
    fitted, shocks = {CONSUMABLE: (repeat + opening) * owned.guests}, {CONSUMABLE: curve.shock}
    stretch, active = choices.stretch(rng), float(base.chance_active[histories.ordinary].sum())
    count, panel = len(histories.customer), Panel(histories, base, fit)
    if log.durable is None:
        return Estimate(Demand(stretch, owned, None), draws, fitted, shocks, count, active, panel)

    market = choices.waiting_at_first(count, (histories.origin == FROM_ELSEWHERE).sum())
    pool = describe_pool(log, histories)
    staying = owned.survival(1.0) * choices.discount ** (1 / log.per_year)
    lifetime = (staying / (1 - staying)) @ owned.joining * owned.lift[:, :end].mean(axis=1)
    buying = adoption.AdoptionModel(
        log,
        log.durable,
        pool,
        base.cohorts,
        float(lifetime.mean()),
        float(curve.elasticity.mean()),
        market,
        choices.fixed,
    )
    sample = sample_adoption(buying, choices.draws, rng)
    sold, again = _adoption(log, log.durable, histories, base, sample, rng)
    # Owners whose durable was sold to a guest look like outsiders, but follow the durable's price.
    followed = sold.guest_use * _lately(log, histories, base) / max(base.outside.sum(), 1e-300)
    owned = replace(owned, outside=base.outside * (1 - followed))
    draws |= dict(zip(adoption.PRIORS, sample.values.T, strict=True))
    first = np.median(sample.fitted, axis=0) * sold.units
    fitted[DURABLE] = (first + again) * log.durable.covered[:end] * sold.guests
    shocks[DURABLE] = sample.shock
    source = "settings" if market else "other products" if buying.recaptures else "assumed"
    demand = Demand(stretch, owned, sold)
    return Estimate(demand, draws, fitted, shocks, count, active, panel, sample, source)


def _check_enough(log: Log, histories: Histories) -> None:
    repeats = histories.later(histories.refills)
    whole = log.consumable.covered[repeats.period] >= WHOLE
    if whole.sum() < FEWEST_REPEATS or len(np.unique(repeats.period[whole])) < FEWEST_PERIODS:
        raise InputError(
            f"Customers came back for the consumable in a later period only {whole.sum()} times; "
            f"{FEWEST_REPEATS}, in {FEWEST_PERIODS} periods, are needed. Check that the customer "
            "column names people and not orders, and that --consumable names all the refills; or "
            "export a longer log."
        )
    if log.durable is not None:
        first = histories.opening(histories.durables, BOUGHT_HERE).period
        if len(np.unique(first[log.durable.covered[first] >= WHOLE])) < FEWEST_PERIODS:
            raise InputError(
                f"New customers bought the durable in fewer than {FEWEST_PERIODS} periods. Check "
                "that --durable and --consumable are not swapped, or leave out --durable."
            )


def _guests(log: Log, product: Product) -> float:
    """All units over those with an id, in the later half of the log."""
    known = product.sales.where(~log.bulk[product.sales.customer]).by_period(log.seen)
    later = np.cumsum(known) >= known.sum() / 2
    return float(1 + product.guest_units[later].sum() / known[later].sum())


def _lately(log: Log, histories: Histories, base: Base) -> float:
    """The use that the durable's known buyers have lately added each period."""
    first, window = histories.opening(histories.durables, BOUGHT_HERE), recent(log.seen)
    return float((first.period >= log.seen - window).sum() / window * base.cohorts.mean_use)


def _refills(
    log: Log, histories: Histories, base: Base, fit: Fit, choices: Choices, rng: np.random.Generator
) -> tuple[Refills, refills.Curve]:
    product, count, fixed = log.consumable, choices.draws, choices.fixed
    curve = refills.fit_curve(
        log_series(base.units, base.active_use, base.dispersion, product),
        product,
        background(log, product, TREND),
        count,
        rng,
        *refills.curve_priors(fixed),
    )
    errors = dict(zip(fit.names, np.nan_to_num(fit.std_error), strict=True))
    response = np.full(count, fixed.get("churn.price", 0.0))
    if product.moved and errors["churn.price"]:
        error = CHURN_RESPONSE_DOUBT * errors["churn.price"]
        response = refills.churn_responses(fit.values["churn.price"], error, count, rng)
    doubt = np.hypot(min(errors[f"churn.log_rate.{o}"] for o in owners.ORIGINS), CHURN_DOUBT)
    window = recent(log.seen)
    entering = histories.opening(histories.refills, FROM_ELSEWHERE).by_period(log.seen)[-window:]
    found = Refills(
        elasticity=curve.elasticity,
        curvature=curve.curvature,
        lift=curve.lift,
        churn=np.maximum(RATES, LEAST_CHURN)
        / log.per_year
        * np.exp(doubt * paired_normals(rng, count, 1)),
        churn_response=response,
        stock=base.stock,
        joining=base.joining,
        outside=base.outside,
        outside_starter=float(
            entering.sum() / curve.fitted[:, : log.seen][:, -window:].mean(axis=0).sum()
        ),
        guests=_guests(log, product),
    )
    return found, curve


def _adoption(
    log: Log,
    durable: Product,
    histories: Histories,
    base: Base,
    sample: Sample,
    rng: np.random.Generator,
) -> tuple[Adoption, np.ndarray]:
    """With the second durables that the model gives each period."""
    end, count = log.seen, len(sample.exit)
    first = histories.opening(histories.durables, BOUGHT_HERE)
    starters = histories.opening(histories.refills, BOUGHT_HERE)
    again = histories.later(histories.durables).by_period(end)
    rate, elasticity, fitted = np.zeros(count), np.zeros(count), np.zeros(end)
    if again.any():
        series = log_series(again, base.active_use, 1.0, durable)
        drift = {"drift": background(log, durable, TREND)["drift"]}
        curve = refills.fit_curve(
            series, durable, drift, count, rng, REPLACEMENT_ELASTICITY, (0.0,)
        )
        rate, elasticity = curve.lift[:, end - 1], curve.elasticity
        fitted = curve.fitted[:, :end].mean(axis=0) * base.active_use
    guests = _guests(log, durable)
    found = replace(
        sample.first_purchases(log.per_year),
        replacement=rate,
        replacement_elasticity=elasticity,
        units=float(first.units.mean()),
        starter=float(starters.units.sum() / len(first.units) / base.cohorts.mean_use),
        guests=guests,
        guest_use=float(
            min(guests - 1, base.outside.sum() / max(_lately(log, histories, base), 1e-12))
        ),
        mean_use=base.cohorts.mean_use,
    )
    return found, fitted
