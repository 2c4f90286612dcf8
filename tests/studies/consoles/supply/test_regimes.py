from dataclasses import replace

import numpy as np
import pytest

from pipeline.studies.consoles.model import Rules
from pipeline.studies.consoles.paper import published
from pipeline.studies.consoles.supply import experiments, porting
from pipeline.studies.consoles.supply.baseline import fit_at
from pipeline.studies.consoles.supply.makers import Makers, implied_margins, nash_shifts


def test_a_scenario_that_changes_nothing_equals_the_baseline(fitted):
    same = fitted.base.with_games(*fitted.versions.offer(fitted.versions.observed))
    assert same.adoption.units == pytest.approx(fitted.base.adoption.units, rel=1e-8)
    assert same.game_units == pytest.approx(fitted.market.game_units, rel=1e-5)
    assert abs(fitted.welfare(same, 0.9)) < 10


def test_consoles_lost_by_single_homing_households_are_new_non_owners(world, paper, grids):
    single = fit_at(world[0], published(paper, "iii"), Rules(multihoming=False), grids)
    found, market = experiments.run_experiments(single, 0.9), world[0]
    for name in market.industry.consoles:
        sales = [found["lost_hit", name, "console_sales_percent", c] for c in ("ps2", "xbox", "gc")]
        owners = found["lost_hit", name, "owners", ""]
        assert owners < 0
        assert market.installed[-1] @ sales / 100 == pytest.approx(owners, rel=1e-4)


def test_static_welfare_loss_is_the_price_rise_times_units(world, paper, grids):
    rules = Rules(heterogeneous=False, multihoming=False, durable=False)
    static = fit_at(world[0], published(paper, "i"), rules, grids)
    dearer = static.base.with_appeal(np.full(3, 0.01 * static.values["hardware.price"]))
    assert static.welfare(dearer, 1.0) == pytest.approx(-0.01 * world[0].console_units.sum(), 1e-3)


def test_porting_bounds_hold_the_true_cost_and_no_title_gains_by_moving(fitted, paper, defaults):
    expected, observed = fitted.prospects(defaults.price), fitted.versions.observed
    revenue, true = expected.revenue(fitted.base), np.array(paper["porting"]["cost"]) * 8
    costs = porting.porting_costs(revenue, fitted.choices, observed, np.zeros(200), 10)
    assert ((costs["lower"] < true) & (true < costs["upper"]))[1:].all()
    assert costs["cost"][1:] == pytest.approx(true[1:], rel=0.3)
    start = observed & ~fitted.choices
    end = porting.solve_porting(
        fitted.base, fitted.versions, expected, costs["cost"], fitted.choices, start
    )
    assert (end.restless, end.largest_gain) == (0, pytest.approx(0, abs=1e-3))
    assert end.chosen.any(axis=1).all()
    assert porting._gain(revenue - costs["cost"], fitted.choices, start) > 0


def test_makers_return_to_observed_prices_and_raise_them_without_royalties(fitted):
    makers = Makers(fitted.base, fitted.values["hardware.price"], 0.99, 7.0, np.zeros(3))
    makers, limit = replace(makers, margin=implied_margins(makers)), np.full(3, 80.0)
    assert np.abs(nash_shifts(makers, limit, np.array([20.0, -20, 10]))[0]).max() < 0.05
    assert (nash_shifts(replace(makers, royalty=0.0), limit, np.zeros(3))[0] > 1).all()
