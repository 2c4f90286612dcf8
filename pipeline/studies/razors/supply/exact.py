"""The regimes brought from the interpolant of sales to households that are solved exactly."""

from dataclasses import replace
from itertools import product

import numpy as np

from pipeline.numerics.quadrature import sobol_uniform
from pipeline.studies.razors.supply.books import Accounts
from pipeline.studies.razors.supply.channel import Channel, Interpolant
from pipeline.studies.razors.supply.regimes import Game, Outcome

LEAST_METRIC, GRID = 0.3, 25
# The formats' prices are probed by these multiples of the certificate's step in turn, until none
# gains more than the share SETTLED of its profit.
PROBES, SETTLED = (1.5, 0.6, 1.2), 1.5e-3
WORTHWHILE = 0.005  # a gain, as a share of profit, for which a regime is solved again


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
        # A price matters by what is spent at it, so points that differ in a minor one are close.
        sold = np.median(totals[:, : self.channel.size], axis=0).reshape(-1, 2).sum(axis=0)
        metric = np.maximum(np.sqrt(sold / max(sold.max(), 1e-300)), LEAST_METRIC)
        return Game(self.channel, Interpolant(points, totals, np.resize(metric, points.shape[1])))


def settle(exact: ExactSales, seed: int) -> dict[str, Outcome]:
    """Solve on prices spread over the bounds, and again as points near each solution are added."""
    settings, size = exact.channel.settings, exact.channel.size
    low, high = np.log([settings.floor, settings.cap])
    corners = np.tile([[0, 1], [1, 0], [1, 1]], size // 2)
    design = np.vstack([corners, sobol_uniform(settings.design_points, size, seed)])
    exact.totals(low + (high - low) * design)
    outcomes = exact.game().solve()
    for refinement in range(settings.refinements):
        step = 2 * settings.deviation_step * (-0.5) ** refinement
        exact.totals(
            np.vstack([_around(name, o.point, step, low, high) for name, o in outcomes.items()])
        )
        outcomes = exact.game().solve()
    outcomes |= {
        name: _polished(exact, outcomes[name], low, high) for name in ("nash", "wholesale")
    }
    for _ in range(2 * settings.refinements):
        if not (better := _second_thoughts(exact, outcomes, low, high)):
            break
        outcomes |= better
    return outcomes


def _second_thoughts(
    exact: ExactSales, outcomes: dict[str, Outcome], low: float, high: float
) -> dict[str, Outcome]:
    """The regimes that are not yet right, now that polishing has added points to the interpolant.

    Each comes with the better of its old and new outcomes, as judged on exact demand.
    """
    again, step, found = exact.game().solve(), exact.channel.settings.deviation_step, {}
    for name, old in outcomes.items():
        new = again[name]
        if (old.residual if name == "nash" else _gain(exact, name, old, new)) <= WORTHWHILE:
            continue
        exact.totals(_around(name, new.point, step, low, high))
        if name in ("nash", "wholesale"):
            new = _polished(exact, new, low, high)
        if name == "nash":
            old = replace(old, residual=_gap(exact.game(), old.point, old.wholesale))
            found[name] = min(old, new, key=lambda outcome: outcome.residual)
        else:
            found[name] = new if _gain(exact, name, old, new) > 0 else old
    return found


def _gain(exact: ExactSales, regime: str, old: Outcome, new: Outcome) -> float:
    """For whoever leads in the regime, as a share of the old profit."""
    leader = {"integrated": np.s_[-1:], "wholesale": np.s_[-2:-1], "collusion": np.s_[:-2]}[regime]
    before, after = (exact.profits(o.point[None], o.wholesale)[0, leader].sum() for o in (old, new))
    return float((after - before) / (abs(before) + 1e-12))


def _polished(exact: ExactSales, nash: Outcome, low: float, high: float) -> Outcome:
    """Probe each format's prices on exact demand, and solve again with those points added.

    Of the points probed, the one that a format has least reason to leave is kept.
    """
    settings, size, point = exact.channel.settings, exact.channel.size, nash.point
    wholesale, tried = nash.wholesale, []
    for number in range(3 * settings.refinements):
        step = settings.deviation_step * PROBES[number % len(PROBES)]
        moves = step * np.vstack([np.eye(size)[1::2], -np.eye(size)[1::2]])
        profits = exact.profits(np.clip(np.vstack([point, point + moves]), low, high), wholesale)
        own = np.arange(size) % (size // 2)
        gains = (profits[1 + np.arange(size), own] - profits[0, own]) / (
            abs(profits[0, own]) + 1e-12
        )
        tried.append(point)
        if gains.max() < SETTLED and _gap(exact.game(), point, wholesale) < SETTLED:
            break
        point = exact.game().retail_nash(wholesale[None], point)[0][0]
    game = exact.game()
    found = [Outcome(point, wholesale, _gap(game, point, wholesale)) for point in tried]
    return min(found, key=lambda outcome: outcome.residual, default=nash)


def _gap(game: Game, point: np.ndarray, wholesale: np.ndarray) -> float:
    """The most that a format gains by a move on a grid of its prices, as a share of its profit."""
    axis, gaps = np.linspace(*game.bounds, GRID), []
    here = game.profits(point[None], wholesale)[0]
    for k in range(len(point) // 2):
        points = np.tile(point, (GRID**2, 1))
        points[:, 2 * k : 2 * k + 2] = list(product(axis, axis))
        gaps.append(
            (game.profits(points, wholesale)[:, k].max() - here[k]) / (abs(here[k]) + 1e-12)
        )
    return float(max(*gaps, 0))


def _around(regime: str, point: np.ndarray, step: float, low: float, high: float) -> np.ndarray:
    """The point, and a step in the razor's prices and in each refill's, away from any bound."""
    axes = np.tile(np.eye(2), len(point) // 2)
    if regime != "integrated":
        axes = np.vstack([axes[0], np.eye(len(point))[1::2]])
    inward = np.where((point + step < low) | (point + step > high), -step, step)
    return np.vstack([point, np.clip(point + axes * inward, low, high)])
