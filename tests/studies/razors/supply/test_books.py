from dataclasses import replace

import numpy as np
import pytest
from scipy.special import log_softmax, softmax

from pipeline.numerics.tasks import in_turn
from pipeline.pricing.plans import advise
from pipeline.studies.razors.demand.doubt import doubt_about
from pipeline.studies.razors.model import household, population_types
from pipeline.studies.razors.settings import Simulate
from pipeline.studies.razors.supply.books import open_books
from pipeline.studies.razors.supply.channel import Channel
from pipeline.studies.razors.supply.exact import ExactSales
from pipeline.studies.razors.supply.plan import Customers, plan_menu

WEEKS, TYPES = 20, 3
# Keen shavers, so that every system sells and each type resembles many households.
KEEN = {"mean.price": -1.0, "sd.price": 0.3, "mean.purchase": -2.0, "mean.utility.sensor": -0.3}


@pytest.fixture(scope="module")
def customers(world, defaults):
    values = world.truth | {n: 0.3 for n in world.truth if n.startswith("sd.utility")} | KEEN
    model = defaults.model.model_copy(update={"stock_cap": 8, "max_age": 3, "discount": 0.98})
    size, rng = Simulate(buyers=30, weeks=10), np.random.default_rng(0)
    panel = replace(world, truth=values).draw(model, size, rng)
    price = defaults.price.model_copy(update={"weeks": WEEKS, "candidates": TYPES})
    doubt = doubt_about(world.market.names, values, None, 2, 0)
    return Customers(world.market, model, panel, doubt, price, 0, in_turn)


@pytest.fixture(scope="module")
def menu(customers, defaults):
    return plan_menu(customers.market, customers.panel, defaults.plan, 0.05)


@pytest.fixture(scope="module")
def books(customers, menu):
    return open_books(customers.accounts(TYPES), menu)


def replay(problem, who, panel):
    """Each household's log likelihood, and its state after the last week."""
    starts = zip(panel.starts.owner, panel.starts.system, panel.starts.spares, strict=True)
    state = np.array([problem.index[owner, system, 0, spares] for owner, system, spares in starts])
    logs = np.zeros(len(state))
    for prices, place, slot in zip(panel.prices, panel.place.T, panel.slot.T, strict=True):
        values = problem.before_prices[place, :, state] - who.price * prices[place]
        logs += log_softmax(values, axis=1)[np.arange(len(state)), slot]
        state = problem.following[place, slot, state]
    return logs, state


def live(problem, who, market, state, place, rng):
    """Each household's discounted profit for the seller of Mach and Sensor, one week at a time."""
    profit, rows = np.zeros(len(state)), np.arange(len(state))
    for week in range(WEEKS):
        place = (who.visits[place].cumsum(axis=1) < rng.random((len(state), 1))).sum(axis=1)
        sale = (market.frequency[place].cumsum(axis=1) < rng.random((len(state), 1))).sum(axis=1)
        prices = market.prices[place, sale]
        values = problem.before_prices[place, :, state] - who.price * prices
        slot = (values + rng.gumbel(size=values.shape)).argmax(axis=1)
        pack = market.shelf[place, slot]
        system = np.where(slot > 0, market.system[pack], -1)
        cost = np.where(system == 0, 0.3, 0.2) * market.blades[pack] + 1.5 * market.razor[pack]
        profit += 0.98**week * np.isin(system, (0, 1)) * (prices[rows, slot] - cost)
        state = problem.following[place, slot, state]
    return profit


def test_the_books_agree_with_households_simulated_one_by_one(customers, menu, books, oracle):
    market, model, panel = customers.market, customers.model, customers.panel
    rng, razor, refill = np.random.default_rng(1), 0.93, 1.07
    by_pack = np.where(market.razor, razor, np.where(market.system == 0, refill, 1))
    changed = replace(market, prices=market.prices * by_pack[market.shelf][:, None])
    people = [household(market, draw, "auto") for draw in books.accounts.types.draws]
    logs, states = zip(*(replay(oracle(market, model, x), x, panel) for x in people), strict=True)
    profits = []
    for who, posterior, state in zip(people, softmax(logs, axis=0), states, strict=True):
        drawn = rng.choice(len(state), 8000, p=posterior / posterior.sum())
        problem = oracle(changed, model, who)
        profits.append(live(problem, who, changed, state[drawn], panel.place[drawn, -1], rng))
    error = np.sqrt(np.var(profits, axis=1).mean() / np.size(profits))
    booked = books.profit((menu.current * [razor, refill])[None, None]).mean()
    assert booked == pytest.approx(np.mean(profits), abs=3 * error)
    assert error < 0.01 * booked


def test_the_regimes_keep_the_same_books(customers, books):
    exact = ExactSales(books.accounts, Channel(customers.market, customers.settings))
    integrated = exact.profits(np.log([[1.1, 0.9] * 3]), np.zeros(2))[0, -1]
    assert integrated == pytest.approx(books.parts(np.array([[1.1, 0.9]])).sum(), rel=1e-3)


def test_the_plan_stays_near_the_regular_prices_and_is_the_best_there(books, menu):
    assert menu.products == ("mach razor", "mach refill")
    assert menu.current == pytest.approx(np.array([8.10, 8.20]) / 0.98)
    assert menu.upper == pytest.approx(1.1 * menu.current)
    plan = advise(books, menu, 0).steady
    assert plan.gain > 0
    assert plan.certificate.relative_deviation_gain < 1e-4
    assert plan.certificate.refined_gain < 0.05 * plan.gain


def test_doubt_gives_the_spread_of_a_total_over_parameters_and_over_types():
    """The mean of exp(x) is known, and so are its slopes in the mean and deviation of x."""
    values, total, rng = {"mean.x": 0.0, "sd.x": 0.5}, np.exp(0.125), np.random.default_rng(0)
    types = population_types(("x",), values, 4096, 0)
    doubt = doubt_about(("x",), values, np.diag([0.1, 0.2]) ** 2, 1000, 0)
    changes = doubt.changes(types, np.exp(types[:, 0]) / len(types))
    assert changes.std() == pytest.approx(total * np.hypot(0.1, 0.5 * 0.2), rel=0.1)
    few, known = rng.normal(0, 0.5, (400, 1)), doubt_about(("x",), values, None, 1000, 0)
    error = total * np.sqrt(np.expm1(0.25) / len(few))
    assert known.changes(few, np.exp(few[:, 0]) / len(few)).std() == pytest.approx(error, rel=0.15)
