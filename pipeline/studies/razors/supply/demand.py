"""Expected demand of a population, with the same household types at every set of prices."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pipeline.numerics.tasks import Mapper
from pipeline.studies.razors.demand.flows import Mass, gathered, push_forward
from pipeline.studies.razors.demand.solver import Solution, solve_again, solve_each
from pipeline.studies.razors.model import Market, Starts, population_types
from pipeline.studies.razors.settings import Model

CHUNK = 64  # solves in a task
SCREENING = 1e-3  # the Bellman residual that is enough to tell big buyers from small


@dataclass(frozen=True)
class Sales:
    """By [prices, type], and then [format, good]. `surplus` is the starting value over alpha."""

    packs: np.ndarray
    blades: np.ndarray
    revenue: np.ndarray
    surplus: np.ndarray

    @property
    def units(self) -> np.ndarray:
        """Razor packs in packs, and the rest in blades, as in Table 5."""
        return np.concatenate([self.packs[..., :1], self.blades[..., 1:]], axis=-1)


@dataclass(frozen=True)
class Demand:
    """Sales are summed over weeks with the weights `discounts`."""

    market: Market
    model: Model
    starts: Starts
    discounts: np.ndarray
    tolerance: float
    spread: Mapper

    def at(
        self,
        draws: np.ndarray,
        multipliers: Iterable[np.ndarray],
        masses: Sequence[Mass] | None = None,
    ) -> Sales:
        """For each of `multipliers[format, (razor packs, refills)]` on the tied system's prices.

        Each type begins from its own of `masses`, or else from `starts`.
        """
        markets = [self.market.scaled(one) for one in multipliers]
        task = partial(_sales, markets, self.model, self.discounts, self.tolerance)
        types = [(draw, masses[t] if masses else self.starts) for t, draw in enumerate(draws)]
        size = max(CHUNK // len(markets), 1)
        chunks = [types[first : first + size] for first in range(0, len(types), size)]
        parts = self.spread(task, chunks, "household types")
        sold, surplus = (np.concatenate(part).swapaxes(0, 1) for part in zip(*parts, strict=True))
        market, packs = self.market, sold[:, :, 0]
        blades = market.by_good(packs * market.by_slot(market.blades))
        return Sales(market.by_good(packs), blades, market.by_good(sold[:, :, 1]), surplus)

    def representatives(
        self,
        values: Mapping[str, float],
        candidates: int,
        count: int,
        seed: int,
        importance: Callable[[Sales], np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray, Sales]:
        """`count` types with weights, and the sales of all the candidates at observed prices."""
        draws = population_types(self.market.names, values, candidates, seed)
        loose = replace(self, tolerance=max(self.tolerance, SCREENING))
        base = loose.at(draws, [np.ones((len(self.market.formats), 2))])
        kept, weights = keep_types(self.market, draws, importance(base), count, seed)
        return draws[kept], weights, base


def keep_types(
    market: Market, draws: np.ndarray, importance: np.ndarray, count: int, seed: int
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of `count` of the `draws`, and weights with which they stand for all.

    Few households make most purchases, so draws are kept with a chance that rises with their
    `importance`, and weighted by its inverse.
    """
    size, count = importance + 0.1 * importance.mean() + 1e-12, min(count, len(draws))
    chance = np.zeros(len(draws))
    for _ in range(count):
        sure = chance >= 1
        chance[~sure] = np.minimum(size[~sure] * (count - sure.sum()) / size[~sure].sum(), 1)
        if (chance >= 1).sum() in (sure.sum(), len(draws)):
            break
    order = np.argsort(draws[:, market.names.index("price")])
    steps = np.floor(np.random.default_rng(seed).random() + np.cumsum(chance[order]))
    kept = order[np.diff(steps, prepend=0) > 0]
    return kept, 1 / (len(draws) * chance[kept])


def expected_sales(
    solution: Solution, mass: Mass, discounts: np.ndarray
) -> tuple[np.ndarray, float]:
    """Packs and spending by [place, slot], and consumer surplus."""
    row, stock = np.divmod(mass.state, solution.program.stocks)
    value = float(mass.share @ solution.cells[row, mass.place, stock + 1])
    return push_forward(solution, mass, discounts), value / solution.household.price


def first_mass(solution: Solution, starts: Starts) -> Mass:
    """Households that spent last week at home."""
    state = solution.states(starts)
    weight = np.ones(len(state)) if starts.weight is None else starts.weight
    return gathered(np.zeros_like(state), state, weight / len(state))


def _sales(
    markets: list[Market],
    model: Model,
    discounts: np.ndarray,
    tolerance: float,
    types: list[tuple[np.ndarray, Starts | Mass]],
) -> tuple[np.ndarray, np.ndarray]:
    sold = np.empty((len(types), len(markets), 2, *markets[0].shelf.shape))
    surplus = np.empty(sold.shape[:2])
    firsts = solve_each(markets[0], model, np.array([draw for draw, _ in types]), tolerance)
    for i, (solution, (_, start)) in enumerate(zip(firsts, types, strict=True)):
        mass = start if isinstance(start, Mass) else first_mass(solution, start)
        for j, market in enumerate(markets):
            if j:
                solution = solve_again(solution, market, model, tolerance)
            sold[i, j], surplus[i, j] = expected_sales(solution, mass, discounts)
    return sold, surplus
