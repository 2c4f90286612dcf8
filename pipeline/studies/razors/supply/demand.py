"""Expected demand of a population, with the same household types at every set of prices."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from pipeline.numerics.tasks import Mapper
from pipeline.studies.razors.demand.paths import push_forward
from pipeline.studies.razors.demand.solver import Solution, solve
from pipeline.studies.razors.model import Market, Starts, population_types
from pipeline.studies.razors.settings import Model

CHUNK = 4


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

    def at(self, draws: np.ndarray, multipliers: Iterable[np.ndarray]) -> Sales:
        """For each of `multipliers[format, (razor packs, refills)]` on the tied system's prices."""
        markets = [self.market.scaled(one) for one in multipliers]
        task = partial(_sales, markets, self.model, self.starts, self.discounts, self.tolerance)
        chunks = np.split(draws, range(CHUNK, len(draws), CHUNK))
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
        """`count` types with weights, and the sales of all the candidates at observed prices.

        Few households make most purchases, so candidates are kept with a chance that rises with
        their `importance`, and weighted by its inverse.
        """
        draws = population_types(self.market.names, values, candidates, seed)
        base = self.at(draws, [np.ones((len(self.market.formats), 2))])
        size = importance(base)
        size, count = size + 0.1 * size.mean() + 1e-12, min(count, candidates)
        chance = np.zeros(candidates)
        for _ in range(count):
            sure = chance >= 1
            chance[~sure] = np.minimum(size[~sure] * (count - sure.sum()) / size[~sure].sum(), 1)
            if (chance >= 1).sum() in (sure.sum(), candidates):
                break
        order = np.argsort(draws[:, self.market.names.index("price")])
        steps = np.floor(np.random.default_rng(seed).random() + np.cumsum(chance[order]))
        kept = order[np.diff(steps, prepend=0) > 0]
        return draws[kept], 1 / (candidates * chance[kept]), base


def expected_sales(
    solution: Solution, starts: Starts, discounts: np.ndarray
) -> tuple[np.ndarray, float]:
    """Packs and spending by [place, slot], and consumer surplus, after a week at home."""
    program, mass = solution.program, np.zeros_like(solution.value)
    mass[0] = np.bincount(solution.states(starts), starts.weight, mass.shape[1]) / len(
        starts.system
    )
    surplus = float(mass[0] @ solution.value[0]) / solution.household.price
    shelves = (program.factor, program.frequency, solution.market.prices, program.slots)
    sold = push_forward(*solution.tables, *shelves, program.visits, mass, discounts)
    return sold, surplus


def _sales(
    markets: list[Market],
    model: Model,
    starts: Starts,
    discounts: np.ndarray,
    tolerance: float,
    draws: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    sold = np.empty((len(draws), len(markets), 2, *markets[0].shelf.shape))
    surplus = np.empty(sold.shape[:2])
    for i, draw in enumerate(draws):
        guess = None
        for j, market in enumerate(markets):
            solution = solve(market, model, draw, tolerance, guess)
            guess = solution.value
            sold[i, j], surplus[i, j] = expected_sales(solution, starts, discounts)
    return sold, surplus
