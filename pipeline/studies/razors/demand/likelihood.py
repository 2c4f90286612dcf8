"""Each household's likelihood at given coefficients: of its visits, and of its purchases."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.numerics.logsum import log_sum
from pipeline.studies.razors.demand.paths import (
    Weeks,
    by_week,
    draw_choices,
    follow_choices,
    score_choices,
    shown_prices,
)
from pipeline.studies.razors.demand.solver import Solution, solve_each
from pipeline.studies.razors.model import Market, Panel, block_of, visit_probabilities
from pipeline.studies.razors.settings import Model


@dataclass(frozen=True)
class Structural:
    """The paper's model of purchases. Its draws hold the tastes and then the visit coefficients."""

    market: Market
    model: Model
    panel: Panel
    tolerance: float

    @property
    def names(self) -> tuple[str, ...]:
        return self.market.taste_names

    def first_guess(self) -> dict[str, tuple[float, float]]:
        """Wide normals. A typical pack costs a few shocks, and buying is as rare as it is seen."""
        price, rate = self.market.typical_price, purchase_log_odds(self.panel)
        guess = dict.fromkeys(self.names, (0.0, 1.5))
        guess |= dict.fromkeys(("retention.nondisposable", "retention.disposable"), (-1.0, 2.0))
        return guess | {
            "price": (float(np.log(3 / price)), 1.5),
            "salvage": (-3.0, 2.0),
            "habit": (0.0, 0.7),
            "purchase": (rate, 0.7),
        }

    def log_likelihood(self, draws: np.ndarray) -> np.ndarray:
        """[draw, household]"""
        logs = np.empty((len(draws), len(self.panel.place)), np.float32)
        for row, (solution, states) in zip(logs, self._solved(draws), strict=True):
            row[:] = score_choices(solution, self._weeks, states)
        return logs

    def follow(self, draws: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each draw, by household: the log likelihood, and the state after the last week."""
        for solution, states in self._solved(draws):
            yield follow_choices(solution, self._weeks, states)

    def choices(self, draws: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """For each draw, the slots picked had every household that draw and its own visits."""
        for solution, states in self._solved(draws):
            yield draw_choices(solution, self._weeks, states, rng.random(self.panel.slot.shape))

    def _solved(self, draws: np.ndarray) -> Iterator[tuple[Solution, np.ndarray]]:
        starts = self.panel.starts
        blocks = block_of(self.market, starts.system, starts.owner)
        for solution in solve_each(self.market, self.model, draws, self.tolerance):
            yield solution, solution.states(starts, blocks)

    @cached_property
    def _weeks(self) -> Weeks:
        panel = self.panel
        shelves = shown_prices(self.market, panel.prices)
        return by_week(shelves, panel.place, panel.slot, panel.present)


def visit_counts(panel: Panel) -> np.ndarray:
    """[household, last place and place]. A week after none in the panel is taken as given."""
    places, households = panel.prices.shape[1], len(panel.place)
    moves = panel.place[:, :-1].astype(int) * places + panel.place[:, 1:]
    codes = moves + places**2 * np.arange(households)[:, None]
    codes = codes[panel.present[:, :-1] & panel.present[:, 1:]]
    return np.bincount(codes, minlength=households * places**2).reshape(households, -1)


def visit_log_likelihood(counts: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """[household, draw]"""
    return np.asarray(counts.astype(np.float32) @ log_moves(draws))


def log_moves(draws: np.ndarray) -> np.ndarray:
    """[last place and place, draw]"""
    return np.log(visit_probabilities(draws)).reshape(len(draws), -1).T.astype(np.float32)


def match_weights(counts: np.ndarray, draws: np.ndarray, power: float) -> np.ndarray:
    """[household, draw]: how well a draw's visit coefficients suit a household. Rows sum to 1."""
    logs = power * visit_log_likelihood(counts, draws)
    return np.exp(logs - log_sum(logs)[:, None])


def purchase_log_odds(panel: Panel) -> float:
    bought = (panel.slot > 0).sum()
    return float(np.log((bought + 1) / ((panel.place > 0).sum() - bought + 1)))
