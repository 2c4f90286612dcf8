"""Household types as they stand after the last week of the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from pipeline.numerics.logsum import log_sum
from pipeline.numerics.tasks import Mapper
from pipeline.studies.razors.demand.flows import Mass, gathered
from pipeline.studies.razors.demand.likelihood import Structural
from pipeline.studies.razors.model import population_types
from pipeline.studies.razors.supply.demand import keep_types

CHUNK = 32
# Beside a type's spending on the seller's goods, that on rivals' counts this much: it may switch.
RIVALS = 0.15


@dataclass(frozen=True)
class Types:
    """Coefficients, weights that give a household's average, and where each stands."""

    draws: np.ndarray
    weights: np.ndarray
    masses: list[Mass]

    def take(self, rows: np.ndarray) -> "Types":
        return Types(self.draws[rows], self.weights[rows], [self.masses[row] for row in rows])


@dataclass(frozen=True)
class Candidates:
    """Types from the population, with the `spending` of the households that each resembles.

    `marginal` is each household's log likelihood over all of them.
    """

    history: Structural
    draws: np.ndarray
    marginal: np.ndarray
    spending: np.ndarray

    def types(self, count: int, seed: int, spread: Mapper) -> Types:
        """`count` of them, big spenders more often."""
        market = self.history.market
        kept, weights = keep_types(market, self.draws, self.spending, count, seed)
        chunks = np.split(self.draws[kept], range(CHUNK, len(kept), CHUNK))
        parts = spread(partial(_masses, self.history, self.marginal), chunks, "today's states")
        return Types(self.draws[kept], weights, [mass for part in parts for mass in part])


def candidates(
    history: Structural,
    values: Mapping[str, float],
    own: np.ndarray,
    count: int,
    seed: int,
    spread: Mapper,
) -> Candidates:
    """`own[place, slot]` marks the seller's packs."""
    panel = history.panel
    draws = population_types(history.market.names, values, count, seed)
    chunks = np.split(draws, range(CHUNK, count, CHUNK))
    logs = np.concatenate(spread(history.log_likelihood, chunks, "candidate types"))
    marginal = log_sum(logs, 0)
    paid = panel.prices[np.arange(panel.place.shape[1]), panel.place, panel.slot]
    spent = (paid * np.where(own[panel.place, panel.slot], 1, RIVALS)).sum(axis=1)
    spending = np.array([_resembled(row, marginal, panel.weights) @ spent for row in logs])
    return Candidates(history, draws, marginal, spending)


def _resembled(logs: np.ndarray, marginal: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """By Bayes' rule, the chance that a household of this type has each history in the panel."""
    gap = np.where(weights > 0, logs.astype(float) - marginal, -np.inf)
    chance = weights * np.exp(gap - gap.max())
    return np.asarray(chance / chance.sum())


def _masses(history: Structural, marginal: np.ndarray, draws: np.ndarray) -> list[Mass]:
    """Each history leaves a type with a razor or none, a system, a stock and a blade's age."""
    panel = history.panel
    last = panel.present.shape[1] - 1 - panel.present[:, ::-1].argmax(axis=1)
    place = panel.place[np.arange(len(last)), last]
    return [
        gathered(place, states, _resembled(logs, marginal, panel.weights))
        for logs, states in history.follow(draws)
    ]
