from dataclasses import replace

import numpy as np
import pytest
from numba import njit
from scipy.special import ndtri

from pipeline.numerics.lanes import LANES, in_lanes, largest
from pipeline.studies.rentals.demand.behaviour import Cohort, live
from pipeline.studies.rentals.demand.daily import running_cycles, solve_cycles, solve_values
from pipeline.studies.rentals.demand.mailing import count_states, mail_loop, service_loops
from pipeline.studies.rentals.demand.plans import solve_plans
from pipeline.studies.rentals.demand.shock import choose, slope_table
from pipeline.studies.rentals.demand.variants import VARIANTS
from pipeline.studies.rentals.model import MEAN, quadratic_viewers, weekday_of
from pipeline.studies.rentals.supply.accounts import settle, subscription
from pipeline.studies.rentals.supply.market import Demand
from pipeline.studies.rentals.supply.tariffs import Form, search_box

# Midpoints of the normal, weighted by its density: a quadrature that knows no thresholds.
NORMAL = np.linspace(-8, 10, 100_001)
SHOCKS, WEIGHTS = np.exp(NORMAL), np.exp(-(NORMAL**2) / 2) / np.exp(-(NORMAL**2) / 2).sum()


def test_table_c1_and_the_state_counts():
    loop = mail_loop((1, 2, 3), 5)
    following = loop.successor[loop.index[2, 0, 0, 0, 1, 0]]
    assert loop.states[following[:3]].tolist() == [
        [2, 0, 0, 1, 0, 0],
        [1, 0, 0, 1, 0, 1],
        [0, 0, 0, 1, 0, 2],
    ]
    assert following[3] == -1
    sizes = [len(mail_loop((1, 2, 3), days).states) for days in (5, 7)]
    assert sizes == [count_states((1, 2, 3), days) for days in (5, 7)] == [83, 164]
    assert sum(sizes) * 7 * 30 * 3 == 155_610


def test_a_change_of_plan_adds_discs_at_home_and_removes_the_furthest():
    loop = mail_loop((1, 2, 3), 3)
    assert loop.states[loop.resized(loop.index[0, 0, 1, 0], 3)].tolist() == [2, 0, 1, 0]
    assert loop.states[loop.resized(loop.index[1, 1, 0, 1], 2)].tolist() == [1, 1, 0, 0]


@njit
def choose_in_lanes(intercepts, slopes, chance):
    return largest(choose(intercepts, slopes, len(chance) - 1, chance))


def chances_of(loop, viewers, days, discount):
    """The first consumer's, as `[left, weekday, state, films]`."""
    chances = np.zeros((days + 1, 7, *loop.successor.shape))
    cells = np.argwhere(chances == 0)
    return solve_cycles(loop, viewers, days, discount, cells).probability[0].reshape(chances.shape)


def test_the_expected_maximum_agrees_with_quadrature_when_options_are_dominated():
    rng, dominated = np.random.default_rng(0), 0
    for _ in range(30):
        intercepts, slopes = rng.normal(0, 2, 5), np.sort(rng.normal(0, 1, 5))
        intercepts -= 3 * slopes
        lanes, lines = np.empty((5, LANES)), intercepts[:, None] + np.outer(slopes, SHOCKS)
        expected = choose_in_lanes(in_lanes(intercepts[None]), slope_table(slopes), lanes)
        chance = lanes[:, -1]
        assert expected == pytest.approx(lines.max(axis=0) @ WEIGHTS, abs=1e-6)
        assert chance == pytest.approx(np.bincount(lines.argmax(axis=0), WEIGHTS, 5), abs=1e-4)
        dominated += (chance[1:-1] == 0).sum()
    assert dominated > 20


def test_the_daily_values_satisfy_equation_4():
    loop, viewers = mail_loop((3,), 2), quadratic_viewers(np.array([-0.5]), np.array([0.7]), 0.3, 3)
    (values,) = solve_values(loop, viewers, 6, 0.95)
    for weekday, bonus in ((4, 0), (6, 0.3)):
        for state, held in enumerate(loop.inventory):
            c = np.arange(held + 1)
            later = 0.95 * values[5, (weekday + 1) % 7, loop.successor[state, c]]
            lines = ((bonus - 0.5) * c - c**2 + later)[:, None] + 0.7 * np.outer(c, SHOCKS)
            assert values[6, weekday, state] == pytest.approx(lines.max(axis=0) @ WEIGHTS, abs=1e-6)


def test_the_plan_values_satisfy_equation_6(world):
    firm, worth = world.environment, np.array([[5.0, 9, 11], [6, 10, 13], [7, 11, 15]])
    value = solve_plans(worth[None], firm.terms(-0.2, -3.0)).value[0]
    moves = np.diag(firm.stay) + np.diag(1 - firm.stay[:-1], 1)
    total = np.column_stack([np.zeros(3), worth]) + 0.999**30 * moves @ value
    for content, held in np.ndindex(3, 4):
        lines = total[content] - 3.0 * (np.arange(4) != held)
        lines = lines[:, None] - 0.2 * np.outer([0, *firm.prices], SHOCKS)
        assert value[content, held] == pytest.approx(lines.max(axis=0) @ WEIGHTS, abs=1e-5)


def test_simulated_consumers_follow_the_solved_probabilities(world):
    firm = replace(world.environment, service_times=(3,), titles=np.array([650.0]), stay=np.ones(1))
    tastes = replace(world.tastes, linear_sd=1e-9, stochastic_sd=1e-9, weekend=0.5, switching=-1.0)
    size, rng = 1500, np.random.default_rng(1)
    entry = np.arange(size) % 7
    panel = live(firm, tastes, Cohort(0 * entry, entry, 0 * entry + 2, 0, np.zeros(67, int)), rng)
    level = tastes.linear + tastes.content * np.log(firm.titles)
    viewers = quadratic_viewers(level, np.array([tastes.stochastic]), 0.5, 3)
    days, months, loop = panel.days, panel.months, service_loops(firm)[0]
    chance = chances_of(loop, viewers, 30, 0.999)[days.left, weekday_of(days.day), days.state]
    for part in (days.left == 1, weekday_of(days.day) >= 5, days.left > 1):
        expected = chance[part].sum(axis=0)
        assert (
            abs(np.bincount(days.films[part], minlength=4) - expected) < 4 * expected**0.5
        ).all()
    cycles = solve_cycles(loop, viewers, 30, 0.999, count_films=True)
    first = days.day < entry[days.consumer] + 30
    assert days.films[first].sum() / size == pytest.approx(cycles.films[0, 1], rel=0.03)
    policy = solve_plans(cycles.value[None], firm.terms(tastes.price, -1.0))
    chosen = months.plan[months.previous == 2]
    shares = np.bincount(chosen, minlength=4) / len(chosen)
    assert shares == pytest.approx(policy.probability[0, 0, 2], abs=0.035)


def test_m4_nests_the_quadratic_model():
    """Dividing eq. 1 by alpha_3 gives M4 with no third difference."""
    loop, one = mail_loop((1, 3), 2), np.ones(1)
    m3 = VARIANTS["M3"].viewers(-0.6 * one, 0.5 * one, np.array([0.1]), 3)
    m4 = VARIANTS["M4"].viewers(-3.2 * one, -4 * one, np.array([0.2, 0]), 3)
    assert chances_of(loop, m4, 9, 0.99) == pytest.approx(chances_of(loop, m3, 9, 0.99))


def test_a_consumer_is_solved_alike_in_any_company(world):
    """Eleven fill one set of lanes and part of the next."""
    loop, terms = mail_loop((1, 3), 2), world.environment.terms(-0.2, -3.0)
    linear, slope = np.linspace(-3, 1, 11), np.geomspace(2, 0.05, 11)
    worth = np.random.default_rng(0).uniform(0, 9, (37, 3, 3)).cumsum(axis=2)
    together = running_cycles(loop, quadratic_viewers(linear, slope, 0.3, 3), 6, 0.95)
    plans = solve_plans(worth, terms, row=5).probability
    for i in (0, 7, 10):
        alone = running_cycles(loop, quadratic_viewers(linear[[i]], slope[[i]], 0.3, 3), 6, 0.95)
        assert together[i] == pytest.approx(alone[0], rel=1e-12)
        own = solve_plans(worth[[3 * i]], terms).probability[0]
        assert plans[3 * i] == pytest.approx(own, abs=1e-7)


def test_the_second_cycle_starts_from_what_the_first_left_in_the_post():
    loop, viewers = mail_loop((2,), 3), quadratic_viewers(np.array([-0.5]), np.array([0.7]), 0.3, 2)
    chances, mass, films = chances_of(loop, viewers, 5, 0.95), np.zeros((7, len(loop.states))), []
    mass[:, loop.full] = 1 / 7
    for left in [*range(5, 0, -1)] * 2:
        moved, mass = mass[..., None] * chances[left], np.zeros_like(mass)
        films.append((moved * np.arange(3)).sum())
        np.add.at(mass, ((np.arange(7)[:, None, None] + 1) % 7, loop.successor), moved)
    found = running_cycles(loop, viewers, 5, 0.95)[0, 1:, 0]
    assert found == pytest.approx([sum(films[5:]), sum(films[:5])], rel=1e-10)


@pytest.fixture(scope="module")
def demand(world):
    return Demand(world.environment, world.tastes, np.array([0.3, 0.7]))


@pytest.fixture(scope="module")
def market(demand):
    return demand.market(demand.loops(3), 64, 24, np.array([0, 3.0]))


def test_the_market_agrees_with_exact_solutions(demand, market):
    from pipeline.numerics.quadrature import sobol_uniform

    linear, slope = demand.tastes.consumers(sobol_uniform(64, 2, 0))
    exact = demand.solve(demand.loops(3)[1], linear - 3 * demand.tastes.utils_per_dollar, slope)
    assert market.value[1, 1::2] == pytest.approx(exact[:, 0], abs=0.05)
    assert market.films[1, 1::2] == pytest.approx(exact[:, 1], abs=0.05)


@pytest.mark.parametrize("random", [True, False])
def test_the_accounts_agree_with_enumerating_shocks(market, random):
    shocks = np.exp(ndtri((np.arange(4000) + 0.5) / 4000)) / MEAN if random else np.ones(1)
    fees = np.outer(np.where(market.slow, 0.8, 1), [0, 12, 25, 30])
    value, films = (np.pad(x[1], ((0, 0), (1, 0))) for x in (market.value, market.films))
    net = value[..., None] - fees[..., None] * shocks
    paid = np.take_along_axis(fees + 3 * films, net.argmax(axis=1), 1).mean(axis=1)
    ours = settle(market, np.array([12, 25, 30, 3, 0.8]), random)
    assert ours.revenue[0] == pytest.approx(market.weight @ paid, rel=1e-3)
    assert ours.surplus[0] == pytest.approx(market.weight @ net.max(axis=1).mean(axis=1), rel=1e-3)


def test_no_menu_on_a_grid_beats_the_optimiser(market):
    search = search_box(market, Form("optimal", 2.0), True)
    found = search.profits(market, search.best(market, 1000)[None])[0]
    steps = np.linspace(1, 120, 20)
    menus = [subscription(np.cumsum(steps[list(at)])) for at in np.ndindex(20, 20, 20)]
    assert found >= settle(market, np.array(menus), True).profit(2.0).max() > 0.99 * found
