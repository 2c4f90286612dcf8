from functools import partial

import numpy as np
import pytest

from pipeline.errors import ConvergenceError
from pipeline.numerics.box_games import best_responses, maximise_in_box

PLAYERS = [np.array([0]), np.array([1])]


def complements_profit(player, prices):
    """Cournot's complements: both sell 1 - p1 - p2, so each charges a third."""
    sold = 1 - prices.sum()
    return prices[player] * sold, np.eye(2)[player] * sold - prices[player]


def test_the_higher_of_two_peaks_is_chosen():
    def payoff(x):
        return float(0.1 * x[0] - (x[0] ** 2 - 1) ** 2), 0.1 - 4 * x * (x**2 - 1)

    box = np.array([-2.0]), np.array([0.9])
    found = maximise_in_box(payoff, [np.array([-1.5]), np.array([0.5])], *box)
    assert found.point == pytest.approx([0.9])


@pytest.mark.parametrize(("cap", "expected"), [(1.0, 1 / 3), (0.25, 0.25)])
def test_best_responses_find_cournots_equilibrium(cap, expected):
    payoffs = [partial(complements_profit, player) for player in range(2)]
    found = best_responses(payoffs, PLAYERS, np.zeros(2), np.zeros(2), np.full(2, cap))
    assert found.point == pytest.approx([expected, expected], abs=1e-5)


def test_a_game_without_an_equilibrium_is_an_error():
    def pennies(sign, x):
        return sign * x[0] * x[1], sign * x[::-1]

    payoffs = [partial(pennies, 1), partial(pennies, -1)]
    with pytest.raises(ConvergenceError, match="no equilibrium"):
        best_responses(payoffs, PLAYERS, np.ones(2), -np.ones(2), np.ones(2), max_rounds=5)
