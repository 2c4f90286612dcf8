"""The paper's market and households, from `parameters.toml`. No estimator imports this."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.studies.razors.demand.paths import by_week, draw_choices, shown_prices
from pipeline.studies.razors.demand.solver import solve
from pipeline.studies.razors.model import Market, Panel, Starts, population_draws
from pipeline.studies.razors.settings import Model, Simulate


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
        while buyers < size.buyers and count < len(place):
            draw = population_draws(market.names, self.truth, rng.normal(size=len(market.names)))
            solution, last = solve(market, model, draw, 1e-4), 0
            ladder = solution.household.visits.cumsum(axis=1)[:, :-1]
            for week, uniform in enumerate(rng.random(weeks)):
                place[count, week] = last = int(ladder[last].searchsorted(uniform))
            state, shocks = solution.states(starts.take(np.array([count]))), rng.random((1, weeks))
            visited = by_week(shelves, place[None, count], slot[None, count], True)
            slot[count] = draw_choices(solution, visited, state, shocks)[0]
            buyers, count = buyers + bool(slot[count].any()), count + 1
        return Panel(place, slot, starts, prices).take(np.arange(count))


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
