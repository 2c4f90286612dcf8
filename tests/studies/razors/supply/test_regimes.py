"""The regimes on demand of constant elasticity, whose prices are known in closed form."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest

from pipeline.numerics.derivatives import jacobian
from pipeline.numerics.quadrature import sobol_uniform
from pipeline.studies.razors.supply import regimes
from pipeline.studies.razors.supply.certificate import trials
from pipeline.studies.razors.supply.channel import Channel, Interpolant
from pipeline.studies.razors.supply.exact import ExactSales, settle
from pipeline.studies.razors.supply.regimes import Game

OWN, CROSS, COST = 4.0, 0.5, 0.75
POINTS = 2 * sobol_uniform(32, 6, 0) - 0.7


@pytest.fixture(scope="module")
def game(world, defaults):
    """Each good loses OWN to its price and gains CROSS from its price at each other format."""
    slopes = np.kron(CROSS * (1 - np.eye(3)) - OWN * np.eye(3), np.eye(2))
    sales = Interpolant(POINTS, np.ones((32, 12)))
    sales.radial[:], sales.floor[:], sales.level[:] = 0, 0, np.repeat([0, -50], 6)
    sales.trend = np.hstack([slopes, np.zeros((6, 6))])
    return Game(Channel(world.market, defaults.price), sales)


def test_prices_follow_the_inverse_elasticity_rules(game):
    found, joint = game.solve(), OWN - 2 * CROSS
    assert np.exp(found["nash"].point) == pytest.approx(COST * OWN / (OWN - 1), rel=1e-4)
    assert np.exp(found["collusion"].point) == pytest.approx(COST * joint / (joint - 1), rel=2e-3)
    # Blades cost nothing to make here, so the maker goes to the floor, and retailers mark it up.
    assert np.exp(found["integrated"].point) == pytest.approx(0.5)
    assert np.exp(found["wholesale"].wholesale) == pytest.approx(0.5)


def test_the_certificate_finds_a_gain_only_away_from_the_equilibrium(game):
    def gain(outcome):
        here = game.profits(outcome.point[None], outcome.wholesale)[0]
        return max(
            ((game.profits(trial.points, trial.wholesale) - here) @ trial.earns).max()
            for trial in trials(game, "nash", outcome, 0.15, 0)
        )

    nash = game.solve()["nash"]
    assert gain(nash) <= 0 < gain(replace(nash, point=nash.point + 0.3))


def test_a_game_that_has_not_settled_says_so_in_its_residual(game, monkeypatch):
    monkeypatch.setattr(Game, "_climb", lambda self, points, wholesale: points + 1)
    monkeypatch.setattr(regimes, "JUMPS", 1)
    found = game.solve()
    assert found["nash"].residual > regimes.UNSETTLED
    assert np.isfinite(found["wholesale"].residual)


def test_regimes_that_a_poor_interpolant_misled_are_solved_again(game, monkeypatch):
    class Known(ExactSales):
        def totals(self, points):
            return game.sales.totals(points)

        def game(self):
            return game

    right, solve, calls = game.solve(), Game.solve, count()
    wrong = {
        name: replace(one, point=one.point + 0.6, wholesale=one.wholesale + (name == "wholesale"))
        for name, one in right.items()
    }
    rough = game.channel.settings.refinements
    monkeypatch.setattr(Game, "solve", lambda self: wrong if next(calls) <= rough else solve(self))
    for name, found in settle(Known(None, game.channel), 0).items():
        assert found.point == pytest.approx(right[name].point, abs=1e-3)
        assert found.wholesale == pytest.approx(right[name].wholesale, abs=1e-3)


def test_the_interpolant_passes_near_its_points_with_the_right_slopes():
    totals = np.exp(np.sin(POINTS[:, :3] + POINTS[:, 3:]))
    sales, point = Interpolant(POINTS, totals), np.full(6, 0.1)
    assert sales.totals(POINTS) == pytest.approx(totals, rel=1e-2)
    slopes = jacobian(lambda x: sales.totals(x[None])[0], point)
    assert sales.with_slopes(point[None])[1][0] == pytest.approx(slopes.T, abs=1e-6)
