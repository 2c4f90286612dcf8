"""Each compiled route beside a plain one, on shapes that do not fill the lanes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, logsumexp, softmax

from pipeline.errors import ConvergenceError
from pipeline.numerics.quadrature import normal_nodes
from pipeline.studies.consoles.demand import foresight, hardware, software, waiting
from pipeline.studies.consoles.model import Catalogue, Demand, Industry, Rules, purchases

MONTHS = 30
SINGLE = Rules(heterogeneous=False, multihoming=False)
CASES = {
    "two consoles": ([2, 0], Demand(0.9, 1.0, 0.3, 0.2, Rules(), 3, 21, 0, 0)),
    "four consoles": ([0, 3, 5, 3], Demand(0.99, 2.5, 0.3, -1, Rules(), 9, 30, 2, 3)),
    "shared": ([0, 4, 4], Demand(0.8, 6.0, 0.3, 0, Rules(shared_markets=True), 21, 21, 1, 2)),
    "one type": ([0, 4, 4], Demand(0.95, 0.0, 0.3, 0, SINGLE, 11, 41, 5, 2)),
    "static": ([0, 1], Demand(0.0, 0.0, 0.3, 0, replace(SINGLE, durable=False), 11, 21, 1, 2)),
}


@pytest.fixture(params=list(CASES))
def case(request):
    launch, demand = CASES[request.param]
    households = np.linspace(1e6, 1.2e6, MONTHS)
    return Industry(tuple("abcd"[: len(launch)]), np.array(launch), households, 7), demand


def games(industry, titles=70):
    """Runs of any length from zero, and a few mean utilities beyond the grid."""
    rng, consoles = np.random.default_rng(0), len(industry.launch)
    title, console = np.nonzero(rng.random((titles, consoles)) < 0.7)
    first = rng.integers(0, MONTHS, len(title))
    catalogue = Catalogue(title, console, first, rng.integers(0, MONTHS - first + 1))
    zeta = rng.normal(-7, 1, len(title))[catalogue.version] - 0.1 * catalogue.age
    zeta += rng.normal(0, 0.4, len(zeta))
    beliefs = waiting.fit_beliefs(industry, catalogue, zeta)
    zeta[::97], beliefs["spread"][0] = -25.0, 0.3
    return catalogue, zeta, beliefs


def plain_games(industry, demand, catalogue, zeta, solved, heads):
    owned, bought = purchases(len(industry.launch), demand.rules.multihoming)
    grid, types = np.arange(demand.grid_points), range(len(demand.mix))
    units, gamma = np.zeros(len(zeta)), np.zeros((MONTHS, len(owned), len(types)))
    for row, (k, j, t) in enumerate(
        zip(catalogue.version, catalogue.row_console, catalogue.month, strict=True)
    ):
        table, on = solved.table[j, industry.season(t)], int(catalogue.platforms[k])
        at = (zeta[row] - solved.low[j]) / solved.step[j]
        wait = np.array([np.interp(at, grid, table[:, i]) for i in types])
        value, adds = (
            np.logaddexp(zeta[row] + demand.taste, wait),
            (bought == j) & (owned & on == 0),
        )
        gamma[t, adds] += value
        if catalogue.age[row] == 0:
            gamma[:t, adds] += (demand.discount ** np.arange(t, 0, -1))[:, None, None] * value
            gone = 0.0
        base = sum(
            owners / ((v & on).bit_count() if demand.rules.shared_markets else 1)
            for v, owners in enumerate(heads[min(t, len(heads) - 1)])
            if v >> j & 1
        )
        buyers = np.maximum(base - gone, 0) * expit(zeta[row] + demand.taste - wait)
        units[row], gone = buyers.sum(), gone + buyers * demand.rules.durable
    return units, gamma


def test_game_sales_their_inverse_and_gamma_equal_a_loop_over_rows(case):
    industry, demand = case
    catalogue, zeta, beliefs = games(industry)
    solved = waiting.solve_waiting(demand, beliefs)
    growth = np.random.default_rng(1).uniform(1e3, 1e4, (MONTHS - 4, 2 ** len(industry.launch), 1))
    heads = growth.cumsum(axis=0) * demand.mix
    units, gamma = plain_games(industry, demand, catalogue, zeta, solved, heads)
    market = industry, demand, catalogue
    assert software.game_sales(*market, zeta, solved, heads) == pytest.approx(units, rel=1e-9)
    assert software.software_utility(*market, zeta, solved) == pytest.approx(gamma, 1e-10, 1e-11)
    found = software.match_sales(*market, np.full(len(zeta), -3.0), solved, heads, units)
    assert found.zeta == pytest.approx(zeta, abs=1e-5)
    assert found.gamma == pytest.approx(gamma, 1e-6, 1e-10)
    assert found.error <= 1e-12
    for impossible in (1e9, np.nan):
        units[5] = impossible
        assert software.match_sales(*market, zeta, solved, heads, units) is None


@pytest.mark.parametrize("titles", [0, 20_000])
def test_gamma_of_no_titles_and_of_more_than_a_product_can_hold(titles):
    industry = Industry(("a", "b"), np.array([0, 0]), np.ones(MONTHS), 0)
    demand, zeros = CASES["static"][1], np.zeros(titles, dtype=int)
    solved = waiting.solve_waiting(demand, np.zeros(2, waiting.BELIEF))
    catalogue = Catalogue(np.arange(titles), zeros, zeros, zeros + 1)
    gamma = software.software_utility(industry, demand, catalogue, np.zeros(titles), solved)
    assert gamma[0, :, 0] == pytest.approx([titles * np.log(2), 0])


def test_beliefs_about_games_equal_least_squares(case):
    industry, _ = case
    catalogue, zeta, fallback = games(industry)
    for j, belief in enumerate(waiting.fit_beliefs(industry, catalogue, zeta)):
        rows = np.flatnonzero((catalogue.age > 0) & (catalogue.row_console == j))
        centre, season = zeta[rows - 1].mean(), industry.season(catalogue.month[rows - 1])
        x = np.column_stack([np.eye(12)[season], zeta[rows - 1] - centre])
        found = np.linalg.lstsq(x, zeta[rows] - centre)[0]
        expected = [*found, (zeta[rows] - centre - x @ found).std(), centre, zeta[rows - 1].std()]
        assert np.hstack(belief.item()) == pytest.approx(expected, abs=1e-10)
    keep = catalogue.console > 0
    left = waiting.fit_beliefs(
        industry, catalogue.subset(keep), zeta[keep[catalogue.version]], fallback
    )
    assert left[0] == fallback[0] and left[1] != fallback[1]


def test_the_value_of_waiting_solves_its_bellman_equation_from_any_guess(case):
    industry, demand = case
    beliefs, types = games(industry)[2], len(demand.mix)
    solved, (nodes, weights) = waiting.solve_waiting(demand, beliefs), normal_nodes(9)
    for j, belief in enumerate(beliefs):
        grid = solved.low[j] + solved.step[j] * np.arange(demand.grid_points)
        for season, table in enumerate(solved.table[j, ..., :types]):
            mean = belief["intercept"][season] + belief["slope"] * (grid - belief["centre"])
            ahead = (belief["centre"] + mean)[:, None] + belief["shock"] * nodes
            later = solved.table[j, (season + 1) % 12, :, :types]
            value = np.logaddexp(grid[:, None] + demand.taste, later)
            expected = np.array([np.interp(ahead, grid, one) @ weights for one in value.T])
            assert np.abs(table - demand.patience * expected.T).max() < 2e-12
    again = waiting.solve_waiting(demand, beliefs, replace(solved, table=solved.table + 50))
    assert np.abs(again.table - solved.table).max() < 1e-10
    rough = waiting.solve_waiting(demand, beliefs, tolerance=1e-5)
    assert rough.residual <= 1e-5
    assert np.allclose(rough.table, solved.table, 1e-3, 1e-6)


def test_beliefs_that_are_not_finite_are_an_error():
    beliefs = np.zeros(1, waiting.BELIEF)
    beliefs["centre"] = np.nan
    with pytest.raises(ConvergenceError, match="value of waiting"):
        waiting.solve_waiting(CASES["one type"][1], beliefs)


def utilities(industry, demand):
    rng, consoles = np.random.default_rng(2), len(industry.launch)
    count = len(purchases(consoles, demand.rules.multihoming)[0])
    extra = rng.normal(0, 0.3, (MONTHS, count, len(demand.mix))) + np.exp(demand.taste / 8)
    return rng.normal(-6, 0.5, (MONTHS, consoles)), extra


def test_beliefs_about_consoles_equal_least_squares(case):
    industry, demand = case
    utility = hardware.type_utilities(industry, demand, *utilities(industry, demand))
    found = foresight.fit_beliefs(industry, demand, utility)
    owned, bought = purchases(len(industry.launch), demand.rules.multihoming)
    for p, launch in enumerate(industry.launch[bought]):
        t, rivals = np.arange(launch, MONTHS - 1), owned == owned[p]
        x = np.column_stack([np.eye(12)[industry.season(t)], utility[t, :, -1][:, rivals]])
        expected = np.linalg.lstsq(x, utility[t + 1, p, -1])[0]
        ours = [*found.intercept[:, p, -1], *found.slope[p, bought[rivals], -1]]
        assert ours == pytest.approx(expected, 1e-6, 1e-6)
        errors = np.append(np.zeros(launch + 1), utility[t + 1, p, -1] - x @ expected)
        assert found.error[:, p, -1] == pytest.approx(errors, abs=1e-7)


@pytest.mark.parametrize("now", [0, 11, MONTHS - 1])
def test_continuation_values_equal_the_mean_over_paths_taken_one_by_one(case, now):
    industry, demand = case
    utility = hardware.type_utilities(industry, demand, *utilities(industry, demand))
    beliefs, horizon = (
        foresight.fit_beliefs(industry, demand, utility),
        MONTHS + demand.extra_months,
    )
    owned, bought = purchases(len(industry.launch), demand.rules.multihoming)
    launch, rng = industry.launch[bought], np.random.default_rng(foresight.PATH_SEED)
    errors = beliefs.error[rng.integers(launch.max() + 1, MONTHS, (demand.path_pairs, horizon))]
    slope, values = beliefs.slope[:, bought] * (owned[:, None] == owned)[..., None], []
    for shocks in [*errors, *-errors] or [np.zeros(horizon)]:
        path, value = {now: utility[now]}, np.zeros((2 ** len(industry.launch), len(demand.mix)))
        for t in range(now + 1, horizon):
            path[t] = beliefs.intercept[industry.season(t - 1)] + (slope * path[t - 1]).sum(axis=1)
            path[t] = np.where(
                (t <= launch)[:, None], utility[min(t, MONTHS - 1)], path[t] + shocks[t]
            )
        for t in range(horizon - 1, now, -1):
            buy = (path[t] + value[owned | 1 << bought])[t >= launch]
            np.logaddexp.at(value, owned[t >= launch], buy)
            value *= demand.patience
        values.append(value)
    ours = foresight.continuation(industry, demand, utility)[now]
    assert ours == pytest.approx(np.mean(values, axis=0), 1e-10, 1e-11)


def test_adoption_and_surplus_equal_a_loop_over_inventories(case):
    industry, demand = case
    delta, extra = utilities(industry, demand)
    found = hardware.adopt(industry, demand, delta, extra)
    utility = hardware.type_utilities(industry, demand, delta, extra)
    future, heads = foresight.continuation(industry, demand, utility), 0 * found.heads[0]
    owned, bought = purchases(len(industry.launch), demand.rules.multihoming)
    for t, growth in enumerate(np.diff(industry.households, prepend=0)):
        heads[0] += growth * demand.mix
        before, units, surplus = heads.copy(), np.zeros(len(industry.launch)), 0.0
        for v in np.unique(owned):
            p = np.flatnonzero((owned == v) & industry.live[t, bought])
            later = future[t, [v, *(v | 1 << bought[p])]]
            value = later + np.vstack([np.zeros(len(demand.mix)), utility[t, p]])
            chance = softmax(value, axis=0)
            surplus += before[v] @ (logsumexp(value, axis=0) - (chance * later).sum(axis=0))
            units[bought[p]] += chance[1:] @ before[v]
            heads[v | 1 << bought[p]] += chance[1:] * before[v]
            heads[v] -= chance[1:].sum(axis=0) * before[v] * demand.rules.durable
        assert found.units[t] == pytest.approx(units, rel=1e-9)
        assert found.heads[t] == pytest.approx(heads, 1e-9, 1e-6)
        assert found.surplus[t] == pytest.approx(surplus, rel=1e-8)
    too_many = hardware.adopt(industry, demand, delta, extra, 1e9 * industry.live)
    assert np.isnan(too_many.units).all()
