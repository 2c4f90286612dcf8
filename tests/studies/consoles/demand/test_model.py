from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks.kernels import consoles as kernels
from pipeline.numerics.logsum import log_sum
from pipeline.studies.consoles.demand import foresight, hardware
from pipeline.studies.consoles.demand.equilibrium import invert, sell, value_games
from pipeline.studies.consoles.demand.examples import identification_examples
from pipeline.studies.consoles.demand.waiting import solve_waiting
from pipeline.studies.consoles.model import Catalogue, Rules, purchases


def test_mean_utilities_come_back_from_sales(world):
    market, truth = world
    found = invert(market, truth.demand).outcome
    assert np.abs(found.delta - truth.delta)[market.industry.live].max() < 1e-7
    assert np.abs(found.library.zeta - truth.library.zeta).max() < 1e-7


@pytest.mark.parametrize(
    "rules",
    [
        Rules(multihoming=False),
        Rules(timing=False),
        Rules(shared_markets=True),
        Rules(heterogeneous=False, multihoming=False, durable=False),
    ],
)
def test_inverted_utilities_give_the_sales_under_other_rules(world, rules):
    market, truth = world
    found = invert(market, replace(truth.demand, rules=rules, discount=0.8)).outcome
    again = found.with_games(market.catalogue, found.library.zeta)
    assert again.adoption.units == pytest.approx(market.console_units, rel=1e-6)
    assert again.game_units == pytest.approx(market.game_units, rel=1e-6)


@pytest.mark.parametrize("growing", [True, False])
def test_households_are_conserved(world, growing):
    _, truth = world
    households = truth.industry.households[:: 1 if growing else -1]
    industry = replace(truth.industry, households=households)
    adoption = sell(industry, truth.demand, truth.library, truth.appeal).adoption
    assert adoption.heads.min() >= 0
    assert adoption.heads.sum(axis=(1, 2)) == pytest.approx(households, rel=1e-12)
    owns = np.arange(8)[:, None] >> np.arange(3) & 1
    assert adoption.heads.sum(axis=2) @ owns == pytest.approx(adoption.units.cumsum(axis=0))


def test_newton_agrees_with_the_contraction(world):
    _, truth = world
    assert np.abs(kernels.newton(truth) - kernels.contraction(truth)).max() < 1e-7


def test_an_inversion_survives_a_misleading_start(world):
    market, truth = world
    right = invert(market, truth.demand)
    found = invert(market, truth.demand, near=replace(right, state=right.state + 1e5))
    assert found.outcome.delta == pytest.approx(right.outcome.delta, abs=1e-7)


def test_share_inversion_agrees_with_pyblp():
    assert kernels.against_pyblp(markets=5)["difference"] < 1e-9


def test_the_value_of_waiting_equals_the_payoff_of_simulated_buyers(world):
    _, truth = world
    demand, belief = replace(truth.demand, grid_points=401), truth.library.beliefs[0]
    waiting = solve_waiting(demand, belief[None])
    rng, kind, start = np.random.default_rng(0), 9, 300
    grid = waiting.low[0] + waiting.step[0] * np.arange(401)
    zeta, value, open_ = np.full(20_000, grid[start]), np.zeros(20_000), np.ones(20_000, bool)
    for month in range(1, 90):
        zeta = belief["centre"] + belief["slope"] * (zeta - belief["centre"])
        zeta += belief["intercept"][(month - 1) % 12]
        zeta += belief["shock"] * rng.normal(size=len(zeta))
        buy, wait = rng.gumbel(-np.euler_gamma, size=(2, len(zeta)))
        buy += zeta + demand.taste[kind]
        buys = buy > wait + np.interp(zeta, grid, waiting.table[0, month % 12, :, kind])
        value += open_ * demand.discount**month * np.where(buys, buy, wait)
        open_ &= ~buys
    expected = waiting.table[0, 0, start, kind]
    assert expected > 0.5
    assert value.mean() == pytest.approx(expected, abs=4 * value.std() / len(value) ** 0.5)


def test_console_continuation_values_equal_a_plain_recursion(world):
    _, truth = world
    industry, demand = truth.industry, replace(truth.demand, path_pairs=0)
    extra = hardware.premium(industry, demand, truth.library.gamma)
    utility = hardware.type_utilities(industry, demand, truth.delta, extra)
    beliefs, now, kind = foresight.fit_beliefs(industry, demand, utility), 9, 7
    pairs = list(zip(*purchases(3, True), strict=True))

    @cache
    def path(t, v, j):
        p = pairs.index((v, j))
        if t == now or t <= industry.launch[j]:
            return utility[t, p, kind]
        lagged = [beliefs.slope[p, k, kind] * path(t - 1, v, k) for w, k in pairs if w == v]
        return beliefs.intercept[industry.season(t - 1), p, kind] + sum(lagged)

    @cache
    def ahead(t, v):
        if t + 1 == 63:
            return 0.0
        options = [j for w, j in pairs if w == v and industry.launch[j] <= t + 1]
        buys = [path(t + 1, v, j) + ahead(t + 1, v | 1 << j) for j in options]
        return demand.discount * float(log_sum(np.array([ahead(t + 1, v), *buys])))

    ours = foresight.continuation(industry, demand, utility)[now, :, kind]
    assert ours == pytest.approx([ahead(now, v) for v in range(8)], rel=1e-9)


def test_software_utility_counts_only_titles_not_already_at_hand(world):
    _, truth = world
    industry, demand = truth.industry, replace(truth.demand, rules=Rules(timing=False))
    # Title 0 is on consoles 0 and 1 in month 20; title 1 is on console 1 in month 22.
    catalogue = Catalogue(*np.array([[0, 0, 1], [0, 1, 1], [20, 20, 22], [1, 1, 1]]))
    library = value_games(industry, demand, catalogue, np.array([0.0, 1, 2]), truth.library)
    pairs = list(zip(*purchases(3, True), strict=True))
    shared, coming = np.logaddexp(0, 1), demand.discount**2 * np.logaddexp(0, 2)
    gamma = library.gamma[20, :, demand.mean_type]
    assert gamma[pairs.index((0, 1))] == pytest.approx(shared + coming)
    assert gamma[pairs.index((1, 1))] == pytest.approx(coming)
    assert gamma[pairs.index((0, 2))] == 0


def test_the_examples_of_section_a13_recover_their_parameters():
    rows = identification_examples()
    assert [r["recovered"] for r in rows] == pytest.approx(
        [r["true_value"] for r in rows], abs=1e-5
    )
