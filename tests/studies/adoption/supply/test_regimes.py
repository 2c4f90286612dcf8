from dataclasses import replace

import numpy as np
import pytest

from pipeline.numerics.derivatives import jacobian
from pipeline.studies.adoption.demand.drift_grid import DriftGrid, Resolution
from pipeline.studies.adoption.model import adopters, expected_moves, move_probabilities
from pipeline.studies.adoption.stages.price import deviation_gain
from pipeline.studies.adoption.supply.sellers import Sellers

EVERYTHING = np.ones(3, bool)


@pytest.fixture(scope="module")
def sellers(world):
    steps, environment = np.arange(25)[:, None], world.environment
    return Sellers(
        replace(environment, log_price=environment.log_price[0] + steps * environment.drift),
        world.specification.tastes(world.theta),
        np.repeat([528, 261, 450], 2) / 2,
        np.array([2000, 600, 300]) * 0.9**steps,
        cost_share=0.7,
        discount=0.9,
        years=4,
    )


def test_sales_at_baseline_prices_are_those_of_the_model_without_price_shocks(sellers):
    certain = replace(sellers.environment, volatility=np.zeros(3))
    grid = DriftGrid(certain, Resolution((1, 1, 1), 60))
    moves = expected_moves(move_probabilities(certain, sellers.tastes, grid), sellers.households)
    expected = adopters(certain.levels, moves.sum(axis=0))
    # The sellers' households see no purchases past the horizon, so it is put far away.
    path = certain.log_price[0] + np.arange(80)[:, None] * certain.drift
    longer = replace(sellers, environment=replace(certain, log_price=path), baseline=np.exp(path))
    assert longer.sales(np.ones((1, 4, 3)))[0, :25] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("in_logs", [True, False])
def test_the_profit_gradient_equals_finite_differences(sellers, in_logs):
    sellers = replace(sellers, environment=replace(sellers.environment, in_logs=in_logs))
    plan, sold = np.random.default_rng(0).uniform(0.6, 1.6, 12), np.array([1.0, 0.0, 1.0])
    profit, gradient = sellers.profit_and_gradient(plan.reshape(4, 3), sold)
    assert profit == pytest.approx(sellers.profits(plan.reshape(1, 4, 3))[0] @ sold)
    numeric = jacobian(lambda at: sellers.profits(at.reshape(1, 4, 3))[0] @ sold, plan)
    assert gradient.ravel() == pytest.approx(numeric, rel=1e-5, abs=1e-2)


def test_with_elastic_demand_the_optima_are_interior_and_certified(sellers, defaults):
    tastes = replace(sellers.tastes, sensitivity=np.full((6, 3), 3.0))
    flat = replace(sellers.environment, log_price=np.ones((25, 3)) * 2)
    sellers = replace(sellers, tastes=tastes, environment=flat)
    settings = defaults.price.model_copy(update={"cap": 30.0, "deviation_points": 32})
    start = np.full((4, 3), 1.5)
    joint = sellers.joint_plan(0.5, 30.0, [start]).point
    separate = sellers.separate_plan(0.5, 30.0, start).point
    assert max(joint.max(), separate.max()) < 30
    assert deviation_gain(sellers, joint, EVERYTHING, settings, 0) < 1e-8
    for sold in np.eye(3, dtype=bool):
        assert deviation_gain(sellers, separate, sold, settings, 0) < 1e-8
    # The certificate can fail: separate sellers' prices are no optimum for a single one.
    assert deviation_gain(sellers, separate, EVERYTHING, settings, 0) > 1e-3


def test_inelastic_demand_sends_separate_sellers_to_the_cap(sellers):
    assert (np.diag(sellers.elasticities()) > -0.3).all()
    assert sellers.separate_plan(0.5, 2.0, np.ones((4, 3))).point == pytest.approx(2.0)
    assert sellers.joint_plan(0.5, 2.0, [np.ones((4, 3))]).point[0, 1] < sellers.cost_share
