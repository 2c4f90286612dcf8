"""Evidence that prices are optimal. The payoff is written again here, apart from the kernel."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.interpolate import CubicHermiteSpline, CubicSpline
from scipy.special import expit

from pipeline.errors import ConvergenceError
from pipeline.numerics.deviation import Deviation, best_deviation
from pipeline.studies.ebooks.supply.equilibrium import Equilibrium, solve_equilibrium
from pipeline.studies.ebooks.supply.path import PathValue, held
from pipeline.studies.ebooks.supply.problem import PRODUCTS, Problem

LARGEST_GAIN = 1e-6
LARGEST_ERROR = 0.02
CHECKED_PERIODS = 6
STATES_OFF_PATH = 3


@dataclass(frozen=True)
class Certificate:
    """`deviation_gain` is the best found, per household, and `relative_gain` its share of payoff.

    The `refined` fields are the largest price changes in the data's periods on a grid half as fine
    again. `belief_error` is the largest gap there between ownership as the grid has it and as it is
    when households foresee the path exactly, and `value_error` the same for the seller's value.
    """

    residual: float
    deviation_gain: float
    relative_gain: float
    refined_device_change: float
    refined_ebook_change: float
    belief_error: float
    value_error: float
    binding_bounds: str
    note: str = ""

    @property
    def doubt(self) -> str:
        """Why these prices should not be trusted, if there is a reason."""
        if self.relative_gain > LARGEST_GAIN:
            return f"a deviation gains {self.relative_gain:.1e} of the payoff"
        if max(self.belief_error, self.value_error) > LARGEST_ERROR:
            return (
                f"the grid is too coarse: it errs by {self.belief_error:.1%} in ownership and "
                f"{self.value_error:.1%} in value"
            )
        return ""


def certify(problem: Problem, regime: str, equilibrium: Equilibrium) -> Certificate:
    """Search for a one-period deviation at states on the path and at a few off it."""
    periods, points = problem.periods, equilibrium.knots.shape[1]
    on_path = np.unique(np.linspace(0, periods - 1, CHECKED_PERIODS).round().astype(int))
    cases = [
        (t, np.minimum(equilibrium.owners[t], equilibrium.knots[:, -1]), equilibrium.prices[t])
        for t in on_path
    ]
    for i, j in np.random.default_rng(0).integers(points, size=(STATES_OFF_PATH, 2)):
        cases.append(
            (
                periods - 1,
                equilibrium.knots[[0, 1], [i, j]],
                equilibrium.policies[periods - 1][:, i, j],
            )
        )
    worst = max(
        (found for case in cases for found in deviations(problem, regime, equilibrium, *case)),
        key=lambda found: found.relative_gain,
    )
    change = np.full(2, np.nan)
    notes = (
        ["splines oscillated, so slopes are forward differences"]
        if equilibrium.forward_slopes
        else []
    )
    try:
        finer = solve_equilibrium(problem, regime, points + points // 2, periods)
        change = np.abs(finer.prices - equilibrium.prices[:periods]).max(axis=0)
    except ConvergenceError:
        notes.append("no equilibrium was found on the finer grid")
    exact = PathValue(problem)(equilibrium.prices)
    return Certificate(
        equilibrium.residual,
        worst.gain,
        worst.relative_gain,
        change[0],
        change[1],
        float(np.abs(exact.owners - equilibrium.owners)[: periods + 1].max()),
        abs(exact.value - equilibrium.value) / max(abs(exact.value), 1e-12),
        binding_bounds(problem, equilibrium.prices),
        "; ".join(notes),
    )


def certify_commitment(problem: Problem, prices: np.ndarray, residual: float) -> Certificate:
    """Search over the early prices and a common shift of all later ones. There is no grid."""
    value_of, early = PathValue(problem), min(problem.periods, CHECKED_PERIODS, len(prices) - 1)
    bounds = held(problem.terms.bounds, len(prices))

    def payoffs(moves: np.ndarray) -> np.ndarray:
        paths = (prices + held(move.reshape(-1, 2), len(prices)) for move in moves)
        return np.array(
            [value_of(np.clip(path, bounds[..., 0], bounds[..., 1])).value for path in paths]
        )

    reach = np.tile(np.ptp(bounds, axis=2).max(axis=0), early + 1)
    found = best_deviation(payoffs, np.zeros(len(reach)), -reach, reach, points=128)
    return Certificate(
        residual,
        found.gain,
        found.relative_gain,
        np.nan,
        np.nan,
        0.0,
        0.0,
        binding_bounds(problem, prices),
        "solved without a grid",
    )


def deviations(
    problem: Problem,
    regime: str,
    equilibrium: Equilibrium,
    period: int,
    state: np.ndarray,
    prices: np.ndarray,
) -> list[Deviation]:
    """The best deviation of both prices; under `device_only`, of each for its own objective."""
    game = PeriodGame(problem, equilibrium, period, state)
    outlook = (
        None if problem.terms.beliefs_follow_deviations else game.beliefs(prices[None])[1][:, 1:]
    )
    aims = {
        "joint": [((True, True), 1.0, 1.0)],
        "static": [((True, True), 1 / (1 - problem.readers.discount), 0.0)],
        "device_only": [((True, False), 1.0, 1.0), ((False, True), 1.0, 0.0)],
    }
    lowest, highest = problem.terms.bounds[period].T
    return [
        best_deviation(
            partial(
                game.payoffs, book_weight=book_weight, future_weight=future_weight, outlook=outlook
            ),
            prices,
            np.where(moving, lowest, prices),
            np.where(moving, highest, prices),
            rounds=10,
        )
        for moving, book_weight, future_weight in aims[regime]
    ]


class PeriodGame:
    """Eq. 9 at one state, for many pairs of prices at once."""

    def __init__(
        self, problem: Problem, equilibrium: Equilibrium, period: int, state: np.ndarray
    ) -> None:
        self.problem, self.period, self.state = problem, period, state
        self.ahead = equilibrium.ahead(period)
        self.weights = [
            CubicHermiteSpline(knots, np.eye(len(knots)), slopes)
            for knots, slopes in zip(equilibrium.knots, equilibrium.slopes, strict=True)
        ]
        self.flow, self.owner_profit = (
            CubicSpline(problem.readers.prices, problem.curves[name][:, period])
            for name in ("flow", "owner_profit")
        )

    def future(self, owners: np.ndarray) -> np.ndarray:
        """W and each type's U, one row a state."""
        avid, general = (weights(owners[:, kind]) for kind, weights in enumerate(self.weights))
        return ((avid @ self.ahead) * general).sum(axis=2).T

    def beliefs(
        self, prices: np.ndarray, outlook: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Next period's ownership (NaN if beliefs do not settle), and the values there."""
        readers = self.problem.readers
        now = self.flow(prices[:, 1]) - prices[:, :1] * readers.price_weight
        owners, pace = np.tile(self.state, (len(prices), 1)), np.ones((len(prices), 1))
        last = np.zeros_like(owners)
        for _ in range(500):
            future = self.future(owners)
            buys = expit(now + readers.discount * (future[:, 1:] if outlook is None else outlook))
            change = self.state + (1 - self.state) * buys - owners
            if np.abs(change).max() < 1e-11:
                break
            pace *= np.where(
                (change * last).sum(axis=1, keepdims=True)
                < -0.5 * (last**2).sum(axis=1, keepdims=True),
                0.5,
                1,
            )
            owners, last = owners + pace * change, change
        return np.where(np.abs(change) < 1e-9, owners, np.nan), future

    def payoffs(
        self,
        prices: np.ndarray,
        book_weight: float = 1.0,
        future_weight: float = 1.0,
        outlook: np.ndarray | None = None,
    ) -> np.ndarray:
        readers, terms = self.problem.readers, self.problem.terms
        owners, future = self.beliefs(prices, outlook)
        upgrades = terms.upgrade_revenue * self.state * expit(-prices[:, :1] * readers.price_weight)
        devices = (owners - self.state + upgrades) * (
            prices[:, :1] - terms.device_cost[self.period]
        )
        nonowner_profit = self.problem.curves["nonowner_profit"][0, self.period]
        reading = owners * self.owner_profit(prices[:, 1]) + (1 - owners) * nonowner_profit
        return (
            devices + book_weight * reading
        ) @ readers.mass + future_weight * readers.discount * future[:, 0]


def binding_bounds(problem: Problem, prices: np.ndarray) -> str:
    """The bounds that bind, in words. A price that a scenario imposes is not one."""
    bounds = held(problem.terms.bounds, len(prices))
    width = np.ptp(bounds, axis=2, keepdims=True)
    binds = (np.abs(prices[..., None] - bounds) < 1e-7 * width) & (width > 0)
    # Periods that discounting has all but erased are left out.
    binds = binds[: max(problem.periods, len(prices) // 3)]
    return "; ".join(
        f"{PRODUCTS[product]} {('floor', 'cap')[side]} of {bounds[periods[0], product, side]:.4g} "
        "in "
        + (
            f"period {periods[0] + 1}"
            if len(periods) == 1
            else f"{len(periods)} periods from period {periods[0] + 1}"
        )
        for product in range(2)
        for side in range(2)
        if len(periods := np.flatnonzero(binds[:, product, side]))
    )
