"""The objects of the model: an industry, its titles, the data, and households' tastes.

Arrays run over month t, console j, type i, inventory v (a bit for each console owned) and
purchase p (a pair of an inventory and a console outside it). A version is a title on a console.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pipeline.numerics.lanes import LANES
from pipeline.numerics.quadrature import normal_nodes

NONLINEAR = ("discount", "taste_sd", "software_weight", "complementarity")


@dataclass(frozen=True)
class Industry:
    """`origin` is month 0, counted from January of year 0; `launch` is counted from month 0."""

    consoles: tuple[str, ...]
    launch: np.ndarray
    households: np.ndarray
    origin: int

    @property
    def months(self) -> int:
        return len(self.households)

    @cached_property
    def age(self) -> np.ndarray:
        return np.arange(self.months)[:, None] - self.launch

    @cached_property
    def live(self) -> np.ndarray:
        return self.age >= 0

    def season(self, month: np.ndarray) -> np.ndarray:
        """The month of the year, January being 0."""
        return (self.origin + month) % 12


@dataclass(frozen=True)
class Catalogue:
    """Versions, each on sale for `length` months from `first`. Rows go by version, then month."""

    title: np.ndarray
    console: np.ndarray
    first: np.ndarray
    length: np.ndarray

    @cached_property
    def start(self) -> np.ndarray:
        return np.cumsum(self.length) - self.length

    @cached_property
    def version(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.length)), self.length)

    @cached_property
    def age(self) -> np.ndarray:
        return np.arange(len(self.version)) - self.start[self.version]

    @cached_property
    def month(self) -> np.ndarray:
        return self.first[self.version] + self.age

    @cached_property
    def row_console(self) -> np.ndarray:
        return self.console[self.version]

    @cached_property
    def platforms(self) -> np.ndarray:
        """For each version, the set of consoles that carry its title, coded as an inventory."""
        return np.bincount(self.title, 2**self.console).astype(np.int64)[self.title]

    @cached_property
    def batches(self) -> tuple[np.ndarray, np.ndarray]:
        """Versions of one console and set of platforms, on sale at about the same time, in lanes.

        A batch's span is its console, platforms, first month, last release and end. Its runs are
        each version's first month, end, and first row less first month; spare lanes never start.
        """
        end, group = self.first + self.length, self.console << 16 | self.platforms
        order = np.argsort(group << 32 | self.first << 16 | self.length, kind="stable")
        order = order[self.length[order] > 0]
        lane = (np.arange(len(order)) - np.searchsorted(group[order], group[order])) % LANES
        opening, batch = np.flatnonzero(lane == 0), np.cumsum(lane == 0) - 1
        runs = np.zeros((len(opening), 3, LANES))
        runs[batch, :, lane] = np.column_stack([self.first, end, self.start - self.first])[order]
        firsts = (column[order[opening]] for column in (self.console, self.platforms, self.first))
        return np.column_stack([*firsts, runs[:, :2].max(axis=2).astype(np.int64)]), runs

    def totals(self, rows: np.ndarray) -> np.ndarray:
        return np.bincount(self.version, rows, len(self.length))

    def running(self, rows: np.ndarray) -> np.ndarray:
        """The sum over each version's rows up to and including this one."""
        total = np.cumsum(rows)
        return total - (total - rows)[self.start][self.version]

    def subset(self, keep: np.ndarray) -> "Catalogue":
        return Catalogue(self.title[keep], self.console[keep], self.first[keep], self.length[keep])


@dataclass(frozen=True)
class Titles:
    """`tied` is the console that a title is bound to, or -1 if its developer is free."""

    name: np.ndarray
    genre: np.ndarray
    release: np.ndarray
    tied: np.ndarray
    first_party: np.ndarray


@dataclass(frozen=True)
class Market:
    """The data. Console arrays are zero before launch; `owners` is NaN if it was not given."""

    industry: Industry
    titles: Titles
    catalogue: Catalogue
    console_units: np.ndarray
    console_price: np.ndarray
    game_units: np.ndarray
    game_price: np.ndarray
    exchange_rate: np.ndarray
    owners: float
    owners_month: int

    @cached_property
    def installed(self) -> np.ndarray:
        return self.console_units.cumsum(axis=0)


@dataclass(frozen=True)
class Rules:
    """What a specification assumes. The defaults are the full model, (iv)."""

    heterogeneous: bool = True
    multihoming: bool = True
    durable: bool = True  # buyers leave the market
    timing: bool = True  # buyers weigh the option of waiting
    shared_markets: bool = False  # an owner of several consoles is split between a title's versions


@dataclass(frozen=True)
class Demand:
    """All that the fixed point depends on: beta, sigma, alpha^Gamma, D, the rules and the grids."""

    discount: float
    taste_sd: float
    software_weight: float
    complementarity: float
    rules: Rules
    types: int
    grid_points: int
    path_pairs: int
    extra_months: int

    @property
    def patience(self) -> float:
        """The discount factor in the choice of when to buy."""
        return self.discount if self.rules.timing else 0.0

    @property
    def taste(self) -> np.ndarray:
        return self.taste_sd * self._nodes[0]

    @property
    def mix(self) -> np.ndarray:
        return self._nodes[1]

    @property
    def mean_type(self) -> int:
        return len(self.mix) // 2

    @property
    def _nodes(self) -> tuple[np.ndarray, np.ndarray]:
        # An odd count puts a node at zero, the mean type that defines delta.
        return normal_nodes(self.types | 1 if self.rules.heterogeneous else 1)


def demand_at(values: Mapping[str, float], rules: Rules, grids: Mapping[str, int]) -> Demand:
    discount, taste_sd, weight, complementarity = (float(values[name]) for name in NONLINEAR)
    return Demand(discount, taste_sd, weight, complementarity, rules, **grids)


@cache
def purchases(consoles: int, multihoming: bool) -> tuple[np.ndarray, np.ndarray]:
    """The inventory and the console of each possible purchase; the first are from nothing."""
    inventories = range(2**consoles if multihoming else 1)
    pairs = np.array([(v, j) for v in inventories for j in range(consoles) if not v >> j & 1])
    return pairs[:, 0].copy(), pairs[:, 1].copy()


def characteristics(
    price: np.ndarray, age: np.ndarray, season: np.ndarray
) -> dict[str, np.ndarray]:
    """The regressors of mean utility on either side. January is the base month."""
    months = {f"month.{m + 1:02d}": (season == m).astype(float) for m in range(1, 12)}
    return {"price": price, "age": age.astype(float), "age_squared": age**2.0, **months}


def explained(
    values: Mapping[str, float], side: str, price: np.ndarray, age: np.ndarray, season: np.ndarray
) -> np.ndarray:
    """The part of mean utility that `characteristics` account for."""
    months = np.array([0.0, *(values[f"{side}.month.{m:02d}"] for m in range(2, 13))])
    ageing = values[f"{side}.age"] * age + values[f"{side}.age_squared"] * age**2
    return values[f"{side}.price"] * price + ageing + months[season]
