"""The paper's market and households, from `parameters.toml`. No estimator imports this."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.studies.razors.demand.paths import by_week, draw_choices, shown_prices
from pipeline.studies.razors.demand.solver import Solution, solve_each
from pipeline.studies.razors.model import (
    Market,
    Panel,
    Starts,
    population_draws,
    visit_probabilities,
)
from pipeline.studies.razors.settings import Model, Simulate

BATCH = 64  # households whose coefficients and visits are drawn together


@dataclass(frozen=True)
class World:
    market: Market
    truth: dict[str, float]
    start_shares: np.ndarray
    lapsed_owners: float
    most_spares: int

    def starts(self, count: int, rng: np.random.Generator) -> Starts:
        """Starting states, independent of tastes."""
        system = rng.choice(len(self.start_shares), count, p=self.start_shares)
        owner = (system == self.market.tied) | (rng.random(count) < self.lapsed_owners)
        spares = rng.integers(self.most_spares + 1, size=count)
        return Starts(system, owner, spares, np.zeros(count, int))

    def draw(self, model: Model, size: Simulate, rng: np.random.Generator) -> Panel:
        """Households are added until `size.buyers` of them have bought something."""
        market, weeks = self.market, size.weeks
        combination = [rng.choice(len(row), weeks, p=row) for row in market.frequency]
        prices = market.prices[np.arange(len(combination)), np.transpose(combination)]
        starts = self.starts(10 * size.buyers, rng)
        place, slot = np.zeros((2, len(starts.system), weeks), np.uint8)
        shelves = shown_prices(market, prices)
        buyers = count = 0
        people = self._people(model, weeks, rng)
        while buyers < size.buyers and count < len(place):
            solution, place[count], shocks = next(people)
            state = solution.states(starts.take(np.array([count])))
            visited = by_week(shelves, place[None, count], slot[None, count], True)
            slot[count] = draw_choices(solution, visited, state, shocks[None])[0]
            buyers, count = buyers + bool(slot[count].any()), count + 1
        return Panel(place, slot, starts, prices).take(np.arange(count))

    def _people(
        self, model: Model, weeks: int, rng: np.random.Generator
    ) -> Iterator[tuple[Solution, np.ndarray, np.ndarray]]:
        """Without end: a solved household, its weekly places, and uniforms for its choices."""
        market, rows = self.market, np.arange(BATCH)
        while True:
            drawn = [(rng.normal(size=len(market.names)), *rng.random((2, weeks))) for _ in rows]
            normals, trips, shocks = map(np.array, zip(*drawn, strict=True))
            draws = population_draws(market.names, self.truth, normals)
            visits = visit_probabilities(draws[:, len(market.taste_names) :])
            ladder, place = visits.cumsum(axis=2)[..., :-1], np.zeros((BATCH, weeks), int)
            for week in range(weeks):  # the week before the first is column -1, still at home
                place[:, week] = (ladder[rows, place[:, week - 1]] < trips[:, week, None]).sum(1)
            yield from zip(solve_each(market, model, draws, 1e-4), place, shocks, strict=True)


def paper_world(paper: Mapping[str, Any]) -> World:
    truth = {f"corr.{pair}": float(value) for pair, value in paper["correlations"].items()}
    for name, (mean, sd) in paper["estimates"].items():
        truth |= {f"mean.{name}": mean, f"sd.{name}": sd}
    market, start = paper_market(paper), paper["start"]
    shares = np.array([start["shares"][name] for name in market.systems])
    return World(market, truth, shares, start["lapsed_owners"], start["most_spares"])


def paper_market(paper: Mapping[str, Any]) -> Market:
    """Table 2. At a format with promotions, at most one good is on sale in a week."""
    systems, formats, packs = tuple(paper["systems"]), tuple(paper["formats"]), paper["packs"]
    system = np.array([systems.index(pack["system"]) for pack in packs])
    razor = np.array([pack.get("razor", False) for pack in packs])
    good, sale = np.where(razor, 0, system + 1), paper["promotions"]
    stocked = [[j for j, pack in enumerate(packs) if name in pack] for name in formats]
    shelf = np.full((len(formats) + 1, 1 + max(map(len, stocked))), -1)
    prices = np.zeros((len(shelf), len(systems) + 2, shelf.shape[1]))
    frequency = np.zeros(prices.shape[:2])
    for k, (name, mine) in enumerate(zip(formats, stocked, strict=True), 1):
        slots = np.s_[1 : len(mine) + 1]
        shelf[k, slots], prices[k, :, slots] = mine, [packs[j][name] for j in mine]
        if name in sale["formats"]:
            on_sale = good[mine] == np.arange(-1, len(systems) + 1)[:, None]
            prices[k, :, slots] *= (1 - sale["depth"] * on_sale) / (
                1 - sale["depth"] * sale["rate"]
            )
            frequency[k, 1:] = sale["rate"]
    frequency[:, 0] = 1 - frequency.sum(axis=1)
    blades = np.array([pack["blades"] for pack in packs])
    disposable = np.array([name == paper["disposable"] for name in systems])
    tied = int(system[razor][0])
    return Market(
        systems, disposable, tied, formats, system, blades, razor, shelf, prices, frequency
    )
