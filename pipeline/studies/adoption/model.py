"""The restricted model (Sections 2.3 and 3.1): what households face, and how they choose.

The value of staying at level l with log quality-adjusted prices x is (Eqs. 8a and 17)

    S_l(x) = u_l + discount * E ln sum_m exp(S_m(x') - cost of moving from l to m at x'),

with mean-zero shocks. `drift_grid` and `multigrid` solve it.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Protocol

import numpy as np

from pipeline.numerics.logsum import log_sum


@dataclass(frozen=True)
class Levels:
    """The sets of categories that a household can own, and the moves of Table 1.

    Arrays run over the feasible levels, from owning nothing to owning everything.
    `prerequisites` holds pairs (category, what it needs).
    """

    categories: tuple[str, ...]
    prerequisites: tuple[tuple[str, str], ...] = ()

    def __len__(self) -> int:
        return len(self.bundles)

    @cached_property
    def bundles(self) -> dict[int, tuple[str, ...]]:
        """What is owned at each feasible level, by the paper's number, which skips the others."""
        sizes = range(len(self.categories) + 1)
        every = [bundle for size in sizes for bundle in combinations(self.categories, size)]
        return {
            number: bundle
            for number, bundle in enumerate(every)
            if all(needed in bundle for name, needed in self.prerequisites if name in bundle)
        }

    @cached_property
    def numbers(self) -> np.ndarray:
        return np.array(list(self.bundles))

    @cached_property
    def labels(self) -> dict[int, str]:
        return {number: " + ".join(bundle) or "nothing" for number, bundle in self.bundles.items()}

    @cached_property
    def owned(self) -> np.ndarray:
        """[level, category]."""
        return np.array([[name in b for name in self.categories] for b in self.bundles.values()])

    @cached_property
    def reachable(self) -> np.ndarray:
        """[from, to]: nothing is ever given up, and staying counts as a move."""
        return np.asarray((self.owned[:, None] <= self.owned[None]).all(axis=2))

    @cached_property
    def adds(self) -> np.ndarray:
        """[from, to, category]: 1 where the move buys the category."""
        return (self.owned[None] & ~self.owned[:, None] & self.reachable[..., None]).astype(float)

    @cached_property
    def pairs(self) -> dict[tuple[str, str], np.ndarray]:
        """The levels that hold each pair whose complementarity is identified.

        A category that is never owned without the other has its intercept absorb the term.
        """
        columns = dict(zip(self.categories, self.owned.T, strict=True))
        return {
            (a, b): columns[a] & columns[b]
            for a, b in combinations(sorted(self.categories), 2)
            if (columns[a] > columns[b]).any() and (columns[b] > columns[a]).any()
        }

    def index(self, owns: np.ndarray) -> np.ndarray:
        """The position of the level for each `owns[..., category]`; -1 if it is not feasible."""
        bits = 1 << np.arange(len(self.categories))
        positions = np.full(2 ** len(bits), -1)
        positions[self.owned @ bits] = np.arange(len(self))
        return positions[owns @ bits]


@dataclass(frozen=True)
class Environment:
    """The path `log_price[period, category]`, and the random walk that households expect."""

    levels: Levels
    log_price: np.ndarray
    drift: np.ndarray
    volatility: np.ndarray
    discount: float
    in_logs: bool = True

    def price_term(self, log_price: np.ndarray) -> np.ndarray:
        """What the price sensitivity multiplies."""
        return log_price if self.in_logs else np.exp(log_price)


@dataclass(frozen=True)
class Tastes:
    """`flow[type, level]` each period, and `sensitivity[type, category]`, the paper's beta."""

    flow: np.ndarray
    sensitivity: np.ndarray


class StayValues(Protocol):
    """A solver of the dynamic program in one environment."""

    def __call__(self, tastes: Tastes, slopes: bool) -> np.ndarray:
        """S[type, period, level, slot] along the path, with the value in slot 0.

        With `slopes`, slot l holds the slope in the flow of level l, and the last slots those in
        each sensitivity. Level 0 has no flow, so its slot is free for the value.
        """

    def along(self, environment: Environment) -> "StayValues":
        """A solver of the same size for another price path."""


def price_process(log_price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation of the changes in log price (Table 4)."""
    changes = np.diff(log_price, axis=0)
    return changes.mean(axis=0), changes.std(axis=0, ddof=1)


def log_probabilities(environment: Environment, tastes: Tastes, stay: np.ndarray) -> np.ndarray:
    """ln h[type, period, from, to] of Eq. 14, given the values `stay[type, period, level]`."""
    levels = environment.levels
    outlay = tastes.sensitivity[:, None] * environment.price_term(environment.log_price)
    # Paying again for what is owned shifts all of a level's alternatives alike.
    net = stay - outlay @ levels.owned.T
    values = np.where(levels.reachable, net[:, :, None, :], -np.inf)
    return values - log_sum(values)[..., None]


def move_probabilities(environment: Environment, tastes: Tastes, solver: StayValues) -> np.ndarray:
    """h[type, period, from, to]."""
    return np.exp(log_probabilities(environment, tastes, solver(tastes, False)[..., 0]))


def expected_moves(probability: np.ndarray, households: np.ndarray) -> np.ndarray:
    """Households making each move [type, period, from, to], when all start with nothing."""
    moves = np.empty_like(probability)
    at_level = np.zeros((len(households), probability.shape[-1]))
    at_level[:, 0] = households
    for period in range(probability.shape[1]):
        moves[:, period] = at_level[..., None] * probability[:, period]
        at_level = moves[:, period].sum(axis=1)
    return moves


def adopters(levels: Levels, moves: np.ndarray) -> np.ndarray:
    """First purchases [..., category] among `moves[..., from, to]`."""
    return np.tensordot(moves, levels.adds, 2)
