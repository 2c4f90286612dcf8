"""The Markov-perfect equilibrium between the seller and households (Appendix 8.4)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from pipeline.errors import ConvergenceError, NumericalError
from pipeline.numerics.fixed_point import anderson
from pipeline.numerics.size import check_size
from pipeline.numerics.splines import fit_surfaces, forward_slope_matrix, slope_matrix
from pipeline.studies.ebooks.supply.packing import pack
from pipeline.studies.ebooks.supply.path import held
from pipeline.studies.ebooks.supply.problem import Problem
from pipeline.studies.ebooks.supply.responses import PLAY, best_responses

TOLERANCE = 1e-7
# With no non-owner left the device's price means nothing. So the grid stops just short for the
# type that adopts last, and fuller markets are priced as at its edge.
FULLEST = 0.999
SEARCH_EVERY = 10
# Once ownership moves by less than this in a period, the rest of the path repeats it.
AT_REST = 1e-12
# Each round's interpolation and damping. Where adoption nearly stalls, a state's price depends on
# the slope at that very state, and a spline's centred slopes oscillate where forward ones do not.
ROUNDS = [(False, 1), (False, 1), (False, 0.5), (False, 0.5)] + [
    (True, d) for d in (1, 1, 0.5, 0.5, 0.25, 0.25)
]
MAX_STORED_VALUES = 200_000_000
# Steps on beliefs for each state before a search is given up. A clock would make results vary.
MAX_WORK, FEWEST_STATES = 100_000, 100


@dataclass(frozen=True)
class Equilibrium:
    """`values[t]` holds W and each type's U on the grid, and `policies[t]` both prices.

    `knots` are by type. Values and policies run to the first stationary period, or to the horizon.
    `prices` and `owners` follow the path: `owners[t]` is each type's share before period t's sales.
    `residual` is the largest change in the values under one more sweep, W in units of its scale.
    """

    knots: np.ndarray
    slopes: np.ndarray
    forward_slopes: bool
    values: np.ndarray
    policies: np.ndarray
    prices: np.ndarray
    owners: np.ndarray
    value: float
    residual: float

    def ahead(self, period: int) -> np.ndarray:
        return self.values[min(period + 1, len(self.values) - 1)]


def solve_equilibrium(
    problem: Problem, regime: str, points: int, length: int | None = None
) -> Equilibrium:
    """Solve on a square grid of `points`, and follow the path for `length` periods or for life."""
    finite = problem.terms.horizon is not None
    last = problem.lifetime if finite else problem.periods - 1
    check_size(
        "The number of stored values",
        5 * last * points**2,
        MAX_STORED_VALUES,
        "Lower price.grid or price.horizon.",
    )
    game = _Game(problem, regime, _knots(problem, points))
    final, residual = (np.zeros((3, points, points)), 0.0) if finite else _stationary(game)
    values, policies = [final], [game.policy()]
    for period in reversed(range(last)):
        values.append(game.sweep(period, values[-1], search=True, strict=True))
        policies.append(game.policy())
    values.reverse()

    owners, prices, worth = [np.full(2, problem.readers.initial_owners)], [], []
    play = game.plays[:1].copy()
    length = length or problem.lifetime
    for period in range(length):
        if period <= last:
            surfaces = fit_surfaces(values[min(period + 1, last)], *game.slopes)
        if game.respond(
            period, surfaces, np.minimum(owners[-1], game.knots[:, -1])[None], play, True
        ):
            raise game.failure("the best prices were not found along the path")
        owners.append(owners[-1] + (1 - owners[-1]) * expit(play["gap"][0]))
        prices.append(play["price"][0].copy())
        worth.append(play["values"][0, 0])
        if period > last and np.abs(owners[-1] - owners[-2]).max() < AT_REST:
            break
    return Equilibrium(
        game.knots,
        game.slopes,
        game.forward_slopes,
        np.array(values),
        np.array(policies[::-1]),
        held(np.array(prices), length),
        held(np.array(owners), length + 1),
        worth[0],
        residual,
    )


def _knots(problem: Problem, points: int) -> np.ndarray:
    """By type. They crowd where a few owners, or the last non-owners, decide the prices."""
    knots = np.tile(np.sin(np.pi / 2 * np.linspace(0, 1, points) ** 1.5) ** 2, (2, 1))
    keenness = problem.curves["flow"][:, -1].mean(axis=0)
    knots[np.argmin(np.where(problem.readers.mass > 0, keenness, np.inf))] *= FULLEST
    return knots


class _Game:
    """The grid and its latest prices, from which each sweep starts."""

    def __init__(self, problem: Problem, regime: str, knots: np.ndarray) -> None:
        self.problem, self.regime, self.knots = problem, regime, knots
        self.interpolate(forward=False)
        self.terms, self.pieces = pack(problem, regime)
        self.states = np.stack(np.meshgrid(*knots, indexing="ij"), axis=-1).reshape(-1, 2)
        self.plays = np.zeros(len(self.states), PLAY)
        self.work = np.zeros(1, dtype=np.int64)
        self.plays["price"] = problem.readers.typical_prices

    def interpolate(self, forward: bool) -> None:
        rule = forward_slope_matrix if forward else slope_matrix
        self.forward_slopes, self.slopes = forward, np.array([rule(axis) for axis in self.knots])

    def respond(
        self, period: int, surfaces: np.ndarray, states: np.ndarray, plays: np.ndarray, search: bool
    ) -> int:
        period = min(period, self.problem.periods - 1)
        if self.work[0] > MAX_WORK * max(len(self.states), FEWEST_STATES):
            raise self.failure("the search reached its limit")
        terms, pieces = self.terms[period : period + 1], self.pieces[period]
        return best_responses(terms, pieces, self.knots, surfaces, self.work, states, plays, search)

    def sweep(
        self, period: int, ahead: np.ndarray, search: bool, strict: bool = False
    ) -> np.ndarray:
        """This period's values, given the next period's."""
        failures = self.respond(
            period, fit_surfaces(ahead, *self.slopes), self.states, self.plays, search
        )
        if failures and strict:
            raise self.failure(f"the best prices were not found at {failures} states")
        return self.plays["values"].T.reshape(ahead.shape).copy()

    def policy(self) -> np.ndarray:
        return self.plays["price"].T.reshape(2, self.knots.shape[1], -1).copy()

    def failure(self, cause: str) -> ConvergenceError:
        return ConvergenceError(
            f"No equilibrium of {self.regime} pricing: {cause}. Best prices that jump with the "
            "state can do this. Narrow price.device_bounds, change price.grid, or solve a finite "
            "game with price.horizon."
        )


def _stationary(game: _Game) -> tuple[np.ndarray, float]:
    """The values once costs stop changing, as the limit of ever longer finite games.

    Rounds of plain sweeps pick that limit out. After each, Anderson steps try to finish, and their
    answer stands only if a sweep that searches all prices leaves it unchanged.
    """
    last, readers = game.problem.periods - 1, game.problem.readers
    scale = np.array([readers.typical_prices[0], 1, 1])[:, None, None]
    values = np.zeros((3, game.knots.shape[1], game.knots.shape[1]))
    patience = max(3 * SEARCH_EVERY, 0.9 / (1 - readers.discount))
    for forward, damping in ROUNDS:
        game.interpolate(forward)
        for sweep in range(round(patience / damping)):
            values += damping * (game.sweep(last, values, sweep % SEARCH_EVERY == 0) - values)
        plays = game.plays.copy()
        try:
            found = values
            for _ in range(3):
                found = (
                    scale
                    * anderson(
                        lambda x: game.sweep(last, scale * x, False) / scale,
                        found / scale,
                        "The equilibrium",
                        TOLERANCE / 2,
                        max_iterations=200,
                        memory=20,
                    ).value
                )
                residual = float(
                    np.abs((game.sweep(last, found, True, strict=True) - found) / scale).max()
                )
                if residual < TOLERANCE:
                    return found, residual
        except NumericalError:
            pass
        game.plays = plays
    residual = float(np.abs((game.sweep(last, values, True) - values) / scale).max())
    raise game.failure(f"the values still change by {residual:.2g} a period")
