from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, wrightomega

from pipeline.studies.shop.data.export import draw_export
from pipeline.studies.shop.data.fitted import demand_table, read_demand
from pipeline.studies.shop.data.world import TrueBooks, draw_shop
from pipeline.studies.shop.demand.base import RATES, _spread_rates
from pipeline.studies.shop.demand.histories import build_histories
from pipeline.studies.shop.demand.owners import PRIORS, OwnerModel
from pipeline.studies.shop.demand.projection import project
from pipeline.studies.shop.demand.series import Block, Regression, Series
from pipeline.studies.shop.model import omega


@pytest.fixture(scope="module")
def owners(trial):
    log = trial.stored.log.until(9)
    model = OwnerModel(log, histories := build_histories(log))
    point = model.mean + 0.3 * np.random.default_rng(0).standard_normal(len(model.mean))
    return model, histories, point


def test_omega_is_wrights():
    x = np.linspace(-30, 500, 5000)
    assert omega(x) == pytest.approx(wrightomega(x), rel=3e-4)


def test_a_history_has_the_likelihood_and_chance_of_activity_that_enumeration_gives(owners):
    model, histories, point = owners
    found, effects = model.posterior(point), point[len(PRIORS) :]
    shape, rate, at_once, clock = model.leaving(point)
    mix, chance = np.exp(model._log_mix(point)), expit(model.levels[:, None] + effects)
    frailties = stats.gamma.ppf((np.arange(20_000) + 0.5) / 20_000, shape) / shape
    for owner in range(0, len(histories.cell), len(histories.cell) // 8):
        origin, start, cell = histories.origin[owner], histories.start[owner], histories.cell[owner]
        bought = np.isin(range(9), histories.refills.period[histories.refills.customer == owner])
        bought[: start + 1] = False
        lasting = [
            np.exp(-np.outer(rate[origin], frailties) * (clock[t] - clock[start])).mean(axis=1)
            * (1 - at_once[origin] * (t > start))
            for t in range(start, 9)
        ]
        ways = np.zeros(9)
        for last, (stays, outlasts) in enumerate(
            zip(lasting, [*lasting[1:], 0], strict=True), start
        ):
            path = np.where(bought, chance, 1 - chance)[:, start + 1 : last + 1].prod(axis=1)
            ways[last] = (
                mix[origin, start] @ ((stays - outlasts) * path) * ~bought[last + 1 :].any()
            )
        ours = found.log_likelihood[cell] + effects @ bought
        assert ours == pytest.approx(np.log(ways.sum()), abs=2e-3)
        alone = found.types * (np.arange(len(found.types)) == cell)[:, None]
        active = np.cumsum(ways[::-1])[::-1] / ways.sum()
        assert model.active(found, alone).sum(axis=(0, 1, 2))[start + 1 :] == pytest.approx(
            active[start + 1 :], abs=2e-3
        )
        assert model.still_active(found)[cell].sum() == pytest.approx(active[-1], abs=2e-3)


def test_the_owners_gradient_matches_finite_differences(owners):
    model, _, point = owners
    steps = 1e-5 * np.eye(len(point))
    slopes = [model.objective(point + h).value - model.objective(point - h).value for h in steps]
    assert model.objective(point).gradient == pytest.approx(np.array(slopes) / 2e-5, abs=1e-3)


def test_spread_rates_survive_as_the_gamma_does():
    weights, years = _spread_rates(0.7, np.array(2.0)), np.array([0.25, 1, 5])
    assert np.exp(-np.outer(years, RATES)) @ weights == pytest.approx((1 + years / 2) ** -0.7, 0.02)


def test_evidence_is_the_normal_density():
    rng = np.random.default_rng(0)
    columns, slopes, value = rng.normal(size=(8, 2)), rng.normal(size=(8, 1)), rng.normal(size=8)
    series = Series(np.arange(8), value, np.full(8, 0.1))
    regression = Regression(series, {"x": Block(columns, (0.1, 2.0))})
    dense = [
        stats.multivariate_normal.logpdf(
            value, cov=a**2 * columns @ columns.T + slopes @ slopes.T + (0.1 + b**2) * np.eye(8)
        )
        for a, b in regression.settings
    ]
    ours = regression.evidence(value[None], slopes[None])[:, 0]
    reached = np.isfinite(ours)
    assert reached[np.argmax(dense)]
    assert ours[reached] - 4 * np.log(2 * np.pi) == pytest.approx(np.array(dense)[reached])


def test_the_closed_form_books_equal_the_sum_over_periods(trial):
    books, prices = trial.priced.books, trial.menu.current * [0.85, 1.1]
    sold, discounts = (
        project(books.demand, [books.terms(prices)] * 1800),
        books.discount ** np.arange(1800),
    )
    profit = sum(
        margin * (sold[role] @ discounts) for role, margin in books.margins(prices).items()
    )
    assert books.accounts(prices).profit == pytest.approx(profit, rel=1e-5)


def test_households_one_by_one_earn_what_the_books_say(trial):
    """The first draw's market, closed and without second durables, at three times its size."""
    refills, adoption = trial.priced.books.demand.refills, trial.priced.books.demand.adoption
    refills = replace(refills, outside=0 * refills.outside, outside_starter=0.0)
    adoption = replace(
        adoption, arrivals=0 * adoption.arrivals, replacement=0 * adoption.replacement
    )
    demand = replace(
        trial.priced.books.demand, refills=refills, adoption=replace(adoption, guest_use=0.0)
    )
    books = type(trial.priced.books)(
        demand, trial.stored.log, trial.priced.books.assortments, 0.9, 1
    )
    prices, rng = trial.menu.current * [0.9, 1.05], np.random.default_rng(0)
    refill, durable = books.terms(prices)
    realised, beta = trial.stored.roles["realised"].to_numpy(), books.discount
    on_durable, margin = prices * realised * [durable.paid[0], refill.paid[0]] - trial.shop.costs

    def refills_from(first, rate, use):
        months = np.minimum(rng.geometric(1 - refill.survival[0][rate]) - 1, 2000)
        return (
            use * refill.units[0] * margin * beta**first * (1 - beta**months) / (1 - beta)
        ).sum()

    rates = np.arange(len(RATES))
    profit = refills_from(0, np.repeat(rates, rng.poisson(3 * refills.stock)), 1.0)
    kind = np.repeat(np.arange(adoption.waiting.shape[1]), rng.poisson(3 * adoption.waiting[0]))
    month = rng.geometric(np.maximum(durable.buying[0][kind], 1e-12)) - 1
    buys = month < rng.geometric(max(1 - adoption.staying[0], 1e-12), len(kind))
    month, use = month[buys], adoption.appeal.use[0][kind[buys]]
    at_once = adoption.units * adoption.guests * on_durable
    at_once += use * adoption.starter * refill.response[0] * refills.guests * margin
    joins = rng.random(len(use)) < refills.joining.sum()
    rate = rng.choice(rates, len(use), p=refills.joining / refills.joining.sum())
    profit += (beta**month * at_once).sum() + refills_from(month + 1, rate, use * joins)
    assert profit / 3 == pytest.approx(books.accounts(prices).profit[0], rel=0.02)


def test_the_true_books_expect_what_the_simulated_customers_buy():
    shop = draw_shop(11, 12)
    calm = replace(
        shop,
        earlier=0,
        regular=shop.regular[-12:] * 0 + shop.usual,
        cut=shop.cut[-12:],
        season=shop.season[-12:],
        shocks=np.ones((12, 2)),
    )
    sales = draw_export(calm, 40_000, np.random.default_rng(0)).sales.query(
        "`Unit price` > 0 and Quantity < 100"
    )
    units = sales.groupby("Product", observed=True)["Quantity"].sum()
    books = TrueBooks(calm, 40_000, np.full(512, 40_000 / 512), np.zeros(512), 0.9)
    expected = 40_000 * books.units(shop.usual[None, None], 12)[0, 0]
    drawn = [units["Machine X"], units["Refill"] + 3 * units["Refill 3-pack"]]
    assert drawn == pytest.approx(expected, rel=0.04)


def test_the_demand_survives_its_table(trial):
    again = type(trial.priced.books)(
        read_demand(demand_table(trial.priced.books.demand)),
        trial.stored.log,
        trial.priced.books.assortments,
        0.9,
        1,
    )
    prices = trial.menu.lower
    assert (again.accounts(prices).profit == trial.priced.books.accounts(prices).profit).all()
