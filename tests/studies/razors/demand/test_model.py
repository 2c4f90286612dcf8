from itertools import product

import numpy as np
import pytest

from pipeline.errors import InputError
from pipeline.numerics.tasks import in_turn
from pipeline.studies.razors.demand.likelihood import Structural
from pipeline.studies.razors.demand.solver import check_states, solve
from pipeline.studies.razors.demand.tables import entries_of, tabulate
from pipeline.studies.razors.model import Panel, Starts, block_of, population_types
from pipeline.studies.razors.supply.demand import Demand, expected_sales, first_mass

# Table 3's means, but a keener and less price-sensitive shaver, who switches and sticks to stores.
KEEN = np.array([0.8, 0.5, 0.2, 0.1, -0.7, -0.5, -1.5, -1.5, 0.3, -2.0, 1.0, 0.5, -0.5, 1.5])


def chances(solution):
    """[state, place, slot], at the lowest prices."""
    states = np.arange(solution.first[-1])
    tables, block = tabulate(solution, states), solution.first.searchsorted(states, "right") - 1
    entry = entries_of(tables, states, solution.program.stocks)[:, None, None]
    place = np.arange(len(tables.weights))[:, None]
    weights = tables.weights[place, tables.line[block], entry] * tables.relative[block]
    return weights / weights.sum(axis=2, keepdims=True)


@pytest.mark.parametrize("which", range(3))
def test_the_solver_agrees_with_sparse_policy_iteration(world, defaults, oracle, which):
    model = defaults.model.model_copy(update={"stock_cap": 11, "max_age": 4})
    draw = [KEEN, *population_types(world.market.names, world.truth, 2, 5)][which]
    ours = solve(world.market, model, draw, 1e-9)
    assert ours.value == pytest.approx(oracle(world.market, model, ours.household).value, 1e-6)


def test_the_default_tolerance_leaves_choice_probabilities_alone(world, defaults):
    """The error in the values is nearly the same in every state, so it cancels in a choice."""
    for draw in population_types(world.market.names, world.truth, 8, 0):
        loose, tight = (
            solve(world.market, defaults.model, draw, tolerance)
            for tolerance in (defaults.estimate.tolerance, 1e-9)
        )
        assert np.abs(chances(loose) - chances(tight)).max() < 0.01


def test_extreme_households_are_solved(world, defaults):
    wide = {k: 2.5 * v if k.startswith("sd") else v for k, v in world.truth.items()}
    market = world.market.scaled(np.full((3, 2), 4.0))
    for draw in population_types(market.names, wide, 32, 0):
        solution = solve(market, defaults.model, draw, 1e-4)
        assert solution.residual <= 1e-4
        assert np.isfinite(chances(solution)).all()


def test_pushed_demand_agrees_with_simulated_households(world, defaults):
    market, rng, count, weeks = world.market, np.random.default_rng(0), 40, 30
    solution, starts = solve(market, defaults.model, KEEN, 1e-6), world.starts(count, rng)
    pushed, _ = expected_sales(solution, first_mass(solution, starts), np.ones(weeks))
    ladder, totals = solution.household.visits.cumsum(axis=1), np.zeros((300, *pushed.shape))
    for total in totals:
        place = np.zeros((count, weeks), np.uint8)
        for week in range(weeks):  # the week before the first is column -1, still at home
            place[:, week] = (ladder[place[:, week - 1]] < rng.random((count, 1))).sum(axis=1)
        drawn = [rng.choice(len(row), weeks, p=row) for row in market.frequency]
        prices = market.prices[np.arange(4), np.transpose(drawn)]
        panel = Panel(place, np.zeros_like(place), starts, prices)
        (slot,) = Structural(market, defaults.model, panel, 1e-3).choices(KEEN[None], rng)
        np.add.at(total[0], (place, slot), 1 / count)
        np.add.at(total[1], (place, slot), prices[np.arange(weeks), place, slot] / count)
    error = totals.std(axis=0) / len(totals) ** 0.5
    assert (np.abs(totals.mean(axis=0) - pushed) <= 4 * error + 2e-3).all()
    assert pushed[0, :, 1:].sum() > 3


def test_the_probabilities_of_all_histories_sum_to_one(world, defaults):
    market, place = world.market, (1, 0, 3, 2)
    slots = [range(1 + (market.shelf[k] >= 0).sum()) for k in place]
    slot = np.array(list(product(*slots)), np.uint8)
    starts = Starts(*(np.full(len(slot), x) for x in (3, False, -1, 2)))
    prices = market.prices[:, :4].swapaxes(0, 1) * 0.9
    panel = Panel(np.tile(np.uint8(place), (len(slot), 1)), slot, starts, prices)
    logs = Structural(market, defaults.model, panel, 1e-6).log_likelihood(KEEN[None])[0]
    assert np.exp(logs).sum() == pytest.approx(1, abs=1e-5)
    refill_first = market.good[1, slot[:, 0]] == market.tied + 1
    assert logs[refill_first].max() < -200


def test_the_paper_s_rule_gives_the_first_stock(world, defaults):
    solution = solve(world.market, defaults.model, KEEN, 1e-3)
    starts = Starts(np.array([3, 3]), np.array([False, False]), np.array([-1, 5]), np.full(2, 20))
    first = solution.first[block_of(world.market, starts.system, starts.owner)]
    assert (solution.states(starts) - first).tolist() == [16, 5]  # 20 x (1 - 0.18)


def test_unchanged_prices_give_the_baseline_and_kept_types_stand_for_all(world, defaults):
    model = defaults.model.model_copy(update={"stock_cap": 30, "max_age": 6})
    starts = world.starts(50, np.random.default_rng(0))
    demand = Demand(world.market, model, starts, np.ones(20), 1e-8, in_turn)
    draws, weights, base = demand.representatives(
        world.truth, 64, 12, 0, lambda sales: sales.revenue[0].sum(axis=(1, 2))
    )
    sales = demand.at(draws, [np.ones((3, 2)), np.full((3, 2), 2.0), np.ones((3, 2))])
    assert sales.units[2] == pytest.approx(sales.units[0], abs=1e-5)
    assert (sales.surplus[1] <= sales.surplus[0] + 1e-4).all()
    revenue = weights @ sales.revenue[0].sum(axis=(1, 2))
    assert revenue == pytest.approx(base.revenue.sum() / 64, rel=0.15)


def test_a_huge_state_space_is_refused(world, defaults):
    with pytest.raises(InputError, match=r"model\.stock_cap"):
        check_states(
            world.market, defaults.model.model_copy(update={"stock_cap": 1000, "max_age": 200})
        )
