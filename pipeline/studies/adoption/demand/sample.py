"""Households' histories: observed, drawn from a model, or all that are possible."""

from dataclasses import dataclass, replace

import numpy as np

from pipeline.numerics.size import check_size
from pipeline.studies.adoption.demand.specification import Specification
from pipeline.studies.adoption.model import Levels

MAX_CELLS = 2_000_000


@dataclass(frozen=True)
class Sample:
    """`history[row, period]` is the position of the level after that period's purchases.

    `high` is 1 for a high technology preference, and `count` the households that a row stands for.
    In a weighted sample, `count` sums their weights and `squares` the squares of those.
    """

    history: np.ndarray
    high: np.ndarray
    demographics: np.ndarray
    count: np.ndarray
    squares: np.ndarray | None = None

    @property
    def before(self) -> np.ndarray:
        """The level at the start of each period. Everyone enters with nothing."""
        return np.pad(self.history[:, :-1], ((0, 0), (1, 0)))

    @property
    def households(self) -> int:
        return round(float(self.count.sum()))

    def take(self, rows: np.ndarray) -> "Sample":
        return replace(self, **{k: v[rows] for k, v in vars(self).items() if v is not None})

    def collapsed(self) -> "Sample":
        """One row for all households that the likelihood cannot tell apart."""
        keys = np.column_stack([self.history, self.high, self.demographics])
        _, first, cell = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        squares = None if self.squares is None else np.bincount(cell, self.squares)
        return replace(self.take(first), count=np.bincount(cell, self.count), squares=squares)

    def moves(self, levels: Levels) -> np.ndarray:
        """Households making each move [period, from, to]."""
        periods = np.arange(self.history.shape[1])
        counts = np.zeros((len(periods), len(levels), len(levels)))
        np.add.at(counts, (periods, self.before, self.history), self.count[:, None])
        return counts


def draw_sample(
    specification: Specification,
    theta: np.ndarray,
    probability: np.ndarray,
    high: np.ndarray,
    demographics: np.ndarray,
    rng: np.random.Generator,
) -> Sample:
    """Draw each household's segment, then its moves from `probability[type, period, from, to]`."""

    def draw(shares: np.ndarray) -> np.ndarray:
        return (shares.cumsum(axis=1)[:, :-1] < rng.random((len(shares), 1))).sum(axis=1)

    segment = draw(np.exp(specification.log_prior(theta, demographics)))
    kind = segment * specification.groups + high * specification.technology
    history = [np.zeros(len(high), int)]
    for period in range(probability.shape[1]):
        history.append(draw(probability[kind, period, history[-1]]))
    return Sample(np.column_stack(history[1:]), high, demographics, np.ones(len(high)))


def expected_sample(
    specification: Specification, theta: np.ndarray, probability: np.ndarray, like: Sample
) -> Sample:
    """Every possible history, at its expected count among households such as those of `like`."""
    people = replace(like, history=like.history[:, :0]).collapsed()
    history, chance = np.zeros((1, 1), int), np.ones((len(probability), 1))
    for period in range(probability.shape[1]):
        row, level = np.nonzero(specification.levels.reachable[history[:, -1]])
        check_size(
            "The number of possible histories, times kinds of household,",
            len(row) * len(people.count),
            MAX_CELLS,
            "Use fewer periods or demographic variables.",
        )
        chance = chance[:, row] * probability[:, period, history[row, -1], level]
        history = np.column_stack([history[row], level])
    by_group = chance.reshape(specification.segments, specification.groups, -1)
    prior = np.exp(specification.log_prior(theta, people.demographics))
    shares = np.einsum("ir,rih->ih", prior, by_group[:, people.high * specification.technology])
    person, row = np.indices(shares.shape).reshape(2, -1)
    count = (people.count[:, None] * shares).ravel()
    return Sample(history[row, 1:], people.high[person], people.demographics[person], count)
