"""The regimes brought from the interpolant of sales to households that are solved exactly."""

import numpy as np

from pipeline.numerics.quadrature import sobol_uniform
from pipeline.studies.razors.supply.books import Accounts
from pipeline.studies.razors.supply.channel import Channel, Interpolant
from pipeline.studies.razors.supply.regimes import Game, Outcome


class ExactSales:
    """The channel's totals from solved households, remembered by point."""

    def __init__(self, accounts: Accounts, channel: Channel) -> None:
        self.accounts, self.channel = accounts, channel
        self.known: dict[tuple[float, ...], np.ndarray] = {}

    def totals(self, points: np.ndarray) -> np.ndarray:
        keys = [tuple(point) for point in points.round(4)]
        if new := [key for key in dict.fromkeys(keys) if key not in self.known]:
            sales = self.accounts.sales(np.exp(new).reshape(len(new), -1, 2))
            totals = self.channel.totals(np.array(new), sales, self.accounts.types.weights)
            self.known |= dict(zip(new, totals, strict=True))
        return np.array([self.known[key] for key in keys])

    def profits(self, points: np.ndarray, wholesale: np.ndarray) -> np.ndarray:
        return self.channel.profits(points, wholesale, self.totals(points))

    def game(self) -> Game:
        points, totals = np.array(list(self.known)), np.array(list(self.known.values()))
        return Game(self.channel, Interpolant(points, totals))


def settle(exact: ExactSales, seed: int) -> dict[str, Outcome]:
    """Solve on prices spread over the bounds, and again as points near each solution are added."""
    settings, size = exact.channel.settings, exact.channel.size
    low, high = np.log([settings.floor, settings.cap])
    corners = np.tile([[0, 1], [1, 0], [1, 1]], size // 2)
    design = np.vstack([corners, sobol_uniform(settings.design_points, size, seed)])
    exact.totals(low + (high - low) * design)
    outcomes = exact.game().solve()
    for refinement in range(settings.refinements):
        step = settings.deviation_step * (-1) ** refinement
        exact.totals(
            np.vstack([_around(name, o.point, step, low, high) for name, o in outcomes.items()])
        )
        outcomes = exact.game().solve()
    return outcomes


def _around(regime: str, point: np.ndarray, step: float, low: float, high: float) -> np.ndarray:
    """The point, and a step along each price that the regime chooses, away from any bound."""
    axes = np.tile(np.eye(2), len(point) // 2) if regime == "integrated" else np.eye(len(point))
    inward = np.where((point + step < low) | (point + step > high), -step, step)
    return np.vstack([point, np.clip(point + axes * inward, low, high)])
