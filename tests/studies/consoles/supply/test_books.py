from dataclasses import replace

import numpy as np
import pytest

from pipeline.pricing.plans import find_plans
from pipeline.studies.consoles import STUDY
from pipeline.studies.consoles.demand import software
from pipeline.studies.consoles.supply import plan
from pipeline.workflow.settings import load_settings

SETTINGS = load_settings(STUDY.settings, STUDY.specs)


@pytest.fixture(scope="module")
def longer(fitted):
    """Consoles stay on sale for five more months."""
    demand = replace(fitted.base.demand, extra_months=5)
    return replace(fitted, base=replace(fitted.base, demand=demand))


def test_the_books_agree_with_households_simulated_one_by_one(longer):
    market, base, rng, size = longer.market, longer.base, np.random.default_rng(0), 400_000
    outlook = plan.outlook(longer, SETTINGS.price)
    books = plan.plan_books(market, [outlook], {0: 100.0, 2: 60.0}, SETTINGS.price)
    prices = market.console_price[-1, [0, 2]] * np.array([[0.7, 1.1]] * 2 + [[0.9, 0.6]] * 3)

    paid = np.insert(prices, 1, market.console_price[-1, 1], axis=1)
    utility = (
        outlook.utility[0]
        + longer.values["hardware.price"] * (paid - market.console_price[-1])[:, None, None]
    )
    value, options = np.zeros(base.adoption.heads[-1].shape), {}
    for t in reversed(range(5)):
        ahead = np.array([[value[v | 1 << j] for j in range(3)] + [value[v]] for v in range(8)])
        options[t] = np.pad(utility[t], [(0, 0), (0, 0), (0, 1)]) + ahead.swapaxes(1, 2)
        value = longer.values["discount"] * np.logaddexp.reduce(options[t], axis=2)
    heads = base.adoption.heads[-1]
    owned, kind = np.divmod(
        rng.choice(heads.size, size, p=heads.ravel() / heads.sum()), heads.shape[1]
    )
    margins, bought = (
        np.zeros(size),
        [np.bincount(owned * heads.shape[1] + kind, minlength=heads.size)],
    )
    for t in range(5):
        choice = (options[t][owned, kind] + rng.gumbel(size=(size, 4))).argmax(axis=1)
        margins += 0.99**t * np.array([paid[t, 0] - 100, 0, paid[t, 2] - 60, 0])[choice]
        owned = owned | (choice < 3) << choice
        bought.append(np.bincount(owned * heads.shape[1] + kind, minlength=heads.size))
    # Games come from the estimator's own routine, given the simulated owners.
    future = np.reshape(bought, (6, *heads.shape)) * heads.sum() / size
    catalogue, zeta = plan.continued(longer, SETTINGS.price.sales_months)
    future = heads + future[1:] - future[0]
    games = software.game_sales(
        market.industry,
        base.demand,
        catalogue,
        zeta,
        base.library.waiting,
        np.concatenate([base.adoption.heads, future]),
    )
    month = catalogue.month - market.industry.months
    royalties = 7 * (games * 0.99**month)[(month >= 0) & (catalogue.row_console != 1)].sum()
    simulated = margins.mean() * heads.sum() + royalties
    fixed = 7 * outlook.owners_games[0, [0, 2]].sum()
    assert books.profit(prices[None])[0, 0] - fixed == pytest.approx(simulated - fixed, rel=0.03)


def test_inferred_costs_make_todays_prices_the_best_and_real_ones_move_them(longer):
    market, outlook = longer.market, plan.outlook(longer, SETTINGS.price)
    inferred, found = plan.implied_costs(market, outlook, SETTINGS.price)[1], []
    for cost in (inferred, inferred + 30):
        books = plan.plan_books(market, [outlook], {1: cost}, SETTINGS.price)
        found.append(find_plans(books, plan.plan_menu(market, books.ours, 5, SETTINGS.plan)).steady)
    today = market.console_price[-1, 1]
    assert found[0].best.levels[0, 0] == pytest.approx(today, abs=0.2)
    assert found[1].best.levels[0, 0] > today + 20 and found[1].advice == "change"
