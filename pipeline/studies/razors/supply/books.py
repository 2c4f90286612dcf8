"""The full books of the seller that makes and retails the tied system, from today's state.

Its two prices are those of one razor pack and one refill pack. Every other pack and format, and
every promotion, moves in proportion. Rivals' prices and those of its sister systems stay.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np

from pipeline.numerics.chebyshev import Nodes
from pipeline.pricing.books import Books
from pipeline.pricing.bounds import Menu
from pipeline.studies.razors.demand.doubt import Doubt
from pipeline.studies.razors.model import Market
from pipeline.studies.razors.settings import Price
from pipeline.studies.razors.supply.demand import Demand, Sales
from pipeline.studies.razors.supply.today import Types

# Demand is solved at prices at most this far apart, as a share of today's, and at most this many.
NODE_GAP, MOST_NODES = 0.15, 7
# Refills earn most of the profit and carry most of its error, so the razor's price is varied for
# no more than this many types, or a third of them. The finer books check the last number.
RAZOR_TYPES, CHECKED = 64, 8


def own_goods(market: Market, settings: Price) -> dict[int, float]:
    """The seller's goods, each with the cost of a blade."""
    sisters = {
        r + 1: settings.sister_costs[name]
        for r, name in enumerate(market.systems)
        if name in settings.sister_costs
    }
    return sisters | dict.fromkeys((0, market.tied + 1), settings.blade_cost)


def seller_profit(market: Market, settings: Price, sales: Sales) -> np.ndarray:
    """`[prices, type]`: takings at the till, less the cost of every blade and handle sold."""
    costs = own_goods(market, settings)
    goods = list(costs)
    margin = sales.revenue[..., goods] - sales.blades[..., goods] * list(costs.values())
    return np.asarray(margin.sum((2, 3)) - settings.handle_cost * sales.packs[..., 0].sum(-1))


@dataclass(frozen=True)
class Accounts:
    """Profit on solved households, at any multipliers on the tied system's prices."""

    demand: Demand
    settings: Price
    types: Types
    doubt: Doubt

    def sales(self, multipliers: np.ndarray) -> Sales:
        """At `multipliers[prices, format, (razor packs, refills)]`; one format stands for all."""
        shape = (len(multipliers), len(self.demand.market.formats), 2)
        return self.demand.at(
            self.types.draws, np.broadcast_to(multipliers, shape), self.types.masses
        )

    def parts(self, sales: Sales) -> np.ndarray:
        """`[prices, type]`: what each type adds to the profit on the average household."""
        return seller_profit(self.demand.market, self.settings, sales) * self.types.weights

    def by_draw(self, parts: np.ndarray) -> np.ndarray:
        """From `[..., type]` to their sum at each draw of the parameters and of the types."""
        return parts.sum(axis=-1, keepdims=True) + self.doubt.changes(self.types.draws, parts)

    def on_grid(self, axes: tuple[Nodes, Nodes], rows: np.ndarray) -> np.ndarray:
        """`parts` of the types in `rows`, as `[razor node, refill node, type]`."""
        shape = (*(len(axis.points) for axis in axes), len(rows))
        if not len(rows):
            return np.empty(shape)
        some = replace(self, types=self.types.take(rows))
        points = np.array(list(product(*(axis.points for axis in axes))))
        return some.parts(some.sales(points[:, None])).reshape(shape)

    def some(self, count: int) -> np.ndarray:
        """The rows of about `count` types, evenly spaced."""
        total = len(self.types.draws)
        return np.unique(((np.arange(count) + 0.5) * total / count).astype(int))


@dataclass(frozen=True)
class SellerBooks(Books):
    """`table` holds `Accounts.on_grid` over `axes`, which are in multiples of `current`."""

    accounts: Accounts
    current: np.ndarray
    axes: tuple[Nodes, Nodes]
    table: np.ndarray

    def profit(self, schedules: np.ndarray) -> np.ndarray:
        """Only lasting prices have a meaning here, so a schedule counts as its last."""
        today = self.parts(np.ones((1, 2)))
        gain = self.parts(schedules[:, -1] / self.current) - today
        return self.accounts.by_draw(today) + self.accounts.by_draw(gain)

    def parts(self, multipliers: np.ndarray) -> np.ndarray:
        razor, refill = (a.weights(x) for a, x in zip(self.axes, multipliers.T, strict=True))
        return np.asarray(np.einsum("sa,sb,abt->st", razor, refill, self.table))

    def units(self, schedules: np.ndarray, periods: int) -> np.ndarray:
        """Packs. Their doubt is taken on the log scale, so that they stay positive."""
        parts = self._packs(schedules[:, -1] / self.current, periods) * self.accounts.types.weights
        total = parts.sum(axis=-1, keepdims=True)
        change = self.accounts.by_draw(parts) / np.maximum(total, 1e-300) - 1
        return np.asarray((total * np.exp(np.clip(change, -5, 5))).swapaxes(1, 2))

    def dispersion(self, periods: int) -> np.ndarray:
        """That of a Poisson count whose mean differs by type."""
        packs, weights = self._packs(np.ones((1, 2)), periods)[0], self.accounts.types.weights
        mean = np.maximum(packs @ weights, 1e-300)
        return np.asarray(1 + np.maximum(packs**2 @ weights / mean - mean, 0))

    def finer(self) -> Books:
        return self._finer

    @cached_property
    def _finer(self) -> "SellerBooks":
        razor, refill = (replace(axis, count=2 * axis.count - 1) for axis in self.axes)
        points = np.array(list(product(razor.points, refill.points)))
        table = self.parts(points).reshape(len(razor.points), len(refill.points), -1)
        some = self.accounts.some(CHECKED)
        exact = self.accounts.on_grid((razor, refill), some)
        coarse = np.einsum(
            "xa,yb,abt->xyt",
            *(a.weights(b.points) for a, b in zip(self.axes, (razor, refill), strict=True)),
            exact[::2, ::2],  # the finer nodes include the others
        )
        table[..., some] += (exact - coarse) * table.shape[-1] / len(some)
        return replace(self, axes=(razor, refill), table=table)

    def _packs(self, multipliers: np.ndarray, periods: int) -> np.ndarray:
        """`[prices, product, type]`"""
        demand = replace(self.accounts.demand, discounts=np.ones(periods))
        packs = replace(self.accounts, demand=demand).sales(multipliers[:, None]).packs.sum(axis=2)
        return np.asarray(packs[..., [0, demand.market.tied + 1]].swapaxes(1, 2))


def open_books(accounts: Accounts, menu: Menu) -> SellerBooks:
    """Solve the types on a grid that covers today's prices and the bounds."""
    low, high = np.minimum(menu.lower / menu.current, 1), np.maximum(menu.upper / menu.current, 1)
    counts = np.clip(np.ceil((high - low) / NODE_GAP) + 1, 3, MOST_NODES).astype(int)
    razor, refill = map(Nodes, low, high, counts)
    everyone = np.arange(len(accounts.types.draws))
    some = accounts.some(max(RAZOR_TYPES, len(everyone) // 3))
    others, both = np.setdiff1d(everyone, some), accounts.on_grid((razor, refill), some)
    table = np.empty((*both.shape[:2], len(everyone)))
    table[..., others] = accounts.on_grid((Nodes(1, 1, 1), refill), others)
    today = np.tensordot(razor.weights(np.ones(1))[0], both, 1)
    table[..., some] = today + (both - today) * len(everyone) / len(some)
    return SellerBooks(accounts, menu.current, (razor, refill), table)
