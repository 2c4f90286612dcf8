from dataclasses import asdict, replace

import numpy as np
import pytest
from scipy.special import expit

from pipeline.errors import ConvergenceError
from pipeline.numerics.derivatives import jacobian
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.supply import equilibrium as solver
from pipeline.studies.ebooks.supply import two_period
from pipeline.studies.ebooks.supply.accounts import account_for, five_effects
from pipeline.studies.ebooks.supply.certificate import certify
from pipeline.studies.ebooks.supply.equilibrium import solve_equilibrium
from pipeline.studies.ebooks.supply.path import PathValue
from pipeline.studies.ebooks.supply.problem import REGIMES, Problem, Terms, pose
from pipeline.studies.ebooks.supply.scenarios import Task, solve_scenario


@pytest.fixture(scope="module")
def problem(published):
    bounds = np.tile([[-700.0, 1400], [-10, 45]], (5, 1, 1))
    return pose(published, Terms(np.array([236.0, 185, 144, 113, 89]), 15, 12, 10, bounds))


def changed(problem, **terms):
    return Problem(problem.readers, replace(problem.terms, **terms))


def test_the_two_types_add_up_to_the_demand_model(published, problem):
    price, readers = published.model.market.ebook_price[0].mean(), problem.readers
    ours = [
        np.interp(price, readers.prices, readers.curves["ebooks"][:, 0, kind]) for kind in (0, 1)
    ]
    by_segment = published.expected(books.OWNER_EBOOKS)[:, :, 0, :, 0, 0].sum(axis=2).mean(axis=0)
    assert readers.mass @ ours == pytest.approx(
        published.segment_share[:, 0] @ by_segment, rel=1e-3
    )


def test_a_two_period_game_agrees_with_exhaustive_search(problem):
    """Every first pair of prices, each followed by the best second pair, with beliefs that hold."""
    readers = replace(problem.readers, mass=np.array([0.3, 0.7]))
    small = Problem(
        readers,
        replace(
            problem.terms,
            device_cost=np.array([150.0, 100]),
            bounds=problem.terms.bounds[:2],
            horizon=2,
        ),
    )
    found = solve_equilibrium(small, "joint", 20)
    device, ebook = (
        a.ravel() for a in np.meshgrid(np.arange(100.0, 400, 7.5), np.arange(12.0, 32, 0.5))
    )
    paying = device[:, None] * readers.price_weight

    def curve(name, period):
        return np.column_stack(
            [
                np.interp(ebook, readers.prices, small.curves[name][:, period, kind])
                for kind in (0, 1)
            ]
        )

    def profit(before, after, period):
        reading = (
            after * curve("owner_profit", period)
            + (1 - after) * small.curves["nonowner_profit"][0, period]
        )
        return (
            (after - before) * (device[:, None] - small.terms.device_cost[period]) + reading
        ) @ readers.mass

    gap = curve("flow", 1) - paying
    owning = curve("flow", 1) + np.logaddexp(0, -paying) - np.logaddexp(0, gap)
    # Second-period profit is linear in ownership: one column a candidate pair of prices.
    corners = [
        profit(state, state + (1 - state) * expit(gap), 1)
        for state in np.array([[0, 0], [1, 0], [0, 1.0]])
    ]
    later = np.array([corners[0], corners[1] - corners[0], corners[2] - corners[0]])
    owners = np.zeros_like(paying)
    for _ in range(8):
        second = np.column_stack([np.ones(len(owners)), owners]) @ later
        owners = expit(curve("flow", 0) - paying + readers.discount * owning[second.argmax(axis=1)])
    total = profit(0, owners, 0) + readers.discount * second.max(axis=1)
    best = total.argmax()
    assert found.value == pytest.approx(total[best], rel=5e-3)
    assert found.prices[0, 0] == pytest.approx(device[best], abs=15)
    assert found.prices[0, 1] == pytest.approx(ebook[best], abs=1.5)


@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("follows", [True, False])
def test_no_deviation_pays_and_beliefs_hold(problem, regime, follows):
    problem = changed(problem, beliefs_follow_deviations=follows)
    certificate = certify(problem, regime, solve_equilibrium(problem, regime, 12))
    assert certificate.relative_gain < 1e-7
    assert certificate.residual < 1e-7
    assert max(certificate.belief_error, certificate.value_error) < 5e-3
    assert certificate.doubt == certificate.binding_bounds == ""


def test_the_certificate_rejects_wrong_prices_and_reports_bounds(problem):
    found = solve_equilibrium(problem, "joint", 8)
    assert (
        "deviation gains"
        in certify(problem, "joint", replace(found, prices=found.prices + np.array([20, 0]))).doubt
    )
    floored = changed(problem, bounds=np.tile([[150.0, 1400], [-10, 45]], (5, 1, 1)))
    assert (
        "device floor of 150"
        in solve_scenario(Task(floored, "joint", 8)).certificate.binding_bounds
    )


def test_a_market_that_barely_adopts_is_solved_with_forward_slopes(problem):
    stalled = changed(problem, bounds=np.tile([[200.0, 1400], [-10, 45]], (5, 1, 1)))
    found = solve_scenario(Task(stalled, "joint", 10))
    assert "forward differences" in found.certificate.note
    assert found.certificate.relative_gain < 1e-6


def test_the_stationary_equilibrium_is_the_limit_of_long_games(problem):
    endless, finite = (
        solve_equilibrium(changed(problem, horizon=h), "joint", 8, 5) for h in (None, 400)
    )
    assert endless.prices == pytest.approx(finite.prices, abs=1e-3)


def test_values_that_never_settle_are_an_error(problem, monkeypatch):
    monkeypatch.setattr(solver, "TOLERANCE", 0.0)
    with pytest.raises(ConvergenceError, match=r"price\.horizon"):
        solve_equilibrium(problem, "joint", 5)


@pytest.mark.parametrize(
    "terms",
    [{}, {"upgrade_revenue": True}, {"upgrades": "uplift", "myopic": True, "commission": 0.3}],
)
def test_a_paths_gradient_and_accounts_agree_with_its_value(problem, terms):
    problem = changed(problem, **terms)
    prices, value_of = (
        np.random.default_rng(0).uniform([-50, 5], [200, 20], (12, 2)),
        PathValue(problem),
    )
    numeric = jacobian(lambda flat: value_of(flat.reshape(-1, 2)).value, prices.ravel(), 1e-4)
    assert value_of(prices).gradient.ravel() == pytest.approx(numeric, rel=1e-5, abs=1e-8)
    assert account_for(problem, prices).profit() == pytest.approx(value_of(prices).value)


def test_consumer_surplus_is_the_value_of_the_option_to_buy(problem):
    prices = np.tile([60.0, 11.0], (40, 1))
    accounts = account_for(problem, prices)
    options = (
        accounts.weights
        @ np.logaddexp(0, PathValue(problem)(prices).gap)
        / problem.readers.price_weight
    )
    assert accounts.weights @ accounts.consumer_surplus == pytest.approx(options)


@pytest.mark.parametrize("terms", [{}, {"spillover": 0.0}, {"upgrades": "fixed"}])
def test_commitment_never_earns_less_even_from_a_start_that_knows_no_equilibrium(problem, terms):
    problem = changed(problem, **terms)
    markov = PathValue(problem)(solve_equilibrium(problem, "joint", 10).prices).value
    found = solve_scenario(
        Task(problem, "commitment", 10, (np.tile([50.0, 15.0], (problem.lifetime, 1)),))
    )
    assert PathValue(problem)(found.prices).value > markov
    assert found.certificate.doubt == ""


def test_figure_7_effects_sum_to_the_gain(problem):
    joint, single = (
        account_for(problem, solve_equilibrium(problem, r, 8).prices)
        for r in ("joint", "device_only")
    )
    effects = [joint.present_value(effect, 5) for effect in five_effects(joint, single).values()]
    assert sum(effects) == pytest.approx(joint.profit(5) - single.profit(5), abs=1e-10)
    assert min(map(abs, effects)) > 1e-4


@pytest.mark.parametrize(("usage", "discount"), [(2.0, 0.9), (0.5, 0.6)])
def test_appendix_8_3_agrees_with_brute_force_and_not_with_its_printed_solution(usage, discount):
    derived = two_period.derived_solution(usage, discount)
    assert asdict(two_period.brute_force(usage, discount)) == pytest.approx(asdict(derived))
    coase = asdict(two_period.device_only_solution(usage, discount))
    assert asdict(two_period.brute_force(usage, discount, sell_books=False)) == pytest.approx(
        coase, abs=0.03
    )
    printed = two_period.printed_solution(usage, discount)
    assert printed.marginal_buyer > 1
    assert printed.profit < derived.profit
