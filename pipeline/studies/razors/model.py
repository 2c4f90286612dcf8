"""What is sold where, what a household is like, and what is seen of it (Sections 2.1-2.5)."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from pipeline.numerics.logsum import choice_probabilities
from pipeline.numerics.quadrature import sobol_normal

MAX_OUTLAY = 1500.0  # the utility that a typical pack's price may cost
MAX_UTILITY = 1e4
KINDS = ("razor", "refill")
SHARED = (
    "price",
    "retention.nondisposable",
    "retention.disposable",
    "salvage",
    "habit",
    "purchase",
)


@dataclass(frozen=True)
class Market:
    """Packs, formats and the prices that households expect.

    Place 0 is home and place k is `formats[k - 1]`. Each place has a shelf, whose slot 0 is no
    purchase: `shelf[place, slot]` is a pack, or -1. `prices[place, combination, slot]` occurs with
    `frequency[place, combination]`. Only the system `tied` has a razor that must be bought.
    """

    systems: tuple[str, ...]
    disposable: np.ndarray
    tied: int
    formats: tuple[str, ...]
    system: np.ndarray
    blades: np.ndarray
    razor: np.ndarray
    shelf: np.ndarray
    prices: np.ndarray
    frequency: np.ndarray

    @cached_property
    def taste_names(self) -> tuple[str, ...]:
        return (*(f"utility.{name}" for name in self.systems), *SHARED)

    @cached_property
    def visit_names(self) -> tuple[str, ...]:
        return (*(f"visit.{name}" for name in self.formats), "visit_persistence")

    @property
    def names(self) -> tuple[str, ...]:
        return self.taste_names + self.visit_names

    @property
    def goods(self) -> tuple[str, ...]:
        """What demand is reported for: razor packs, then each system's blades."""
        return (f"{self.systems[self.tied]} razors", *(f"{name} blades" for name in self.systems))

    @cached_property
    def good(self) -> np.ndarray:
        """The good in each slot, or -1."""
        return self.by_slot(np.where(self.razor, 0, self.system + 1), -1)

    @cached_property
    def mean_prices(self) -> np.ndarray:
        return np.einsum("km,kms->ks", self.frequency, self.prices)

    @cached_property
    def typical_price(self) -> float:
        return float(np.median(self.mean_prices[self.shelf >= 0]))

    @cached_property
    def lowest_prices(self) -> np.ndarray:
        return np.asarray(self.prices.min(axis=1))

    @cached_property
    def blocks(self) -> "Blocks":
        count = len(self.systems)
        system = np.array([*range(count), *(r for r in range(count) if r != self.tied)])
        owns_after = (np.arange(len(system)) < count)[:, None] | self.razor
        target = block_of(self, self.system, owns_after)
        target[~owns_after & (self.system == self.tied)] = -1
        target[self.tied, self.razor] = -1
        target = np.column_stack([target, np.arange(len(system))])
        return Blocks(system, target, np.append(self.blades, 0))

    @cached_property
    def offers(self) -> "Offers":
        place, combination = np.nonzero(self.frequency)
        prices = self.prices[place, combination]
        first = np.searchsorted(place, np.arange(len(self.shelf) + 1))
        frequency = self.frequency[place, combination]
        return Offers(first, frequency, prices, prices - self.lowest_prices[place])

    @cached_property
    def lines(self) -> "Lines":
        blocks, offers, slots = self.blocks, self.offers, np.arange(self.shelf.shape[1])
        own = blocks.target == np.arange(len(blocks.system))[:, None]
        sizes = [np.unique(blocks.blades[mine]) for mine in own]
        options = np.array([len(mine) for mine in sizes])
        sold = own[:, self.shelf] & ((self.shelf >= 0) | (slots == 0))
        count, slot = sold.sum(axis=2), np.argsort(~sold, axis=2, kind="stable")
        blades = np.take_along_axis(blocks.blades[self.shelf][None], slot[..., : count.max()], 2)
        place = np.repeat(np.arange(len(self.shelf)), np.diff(offers.first))
        differ = (offers.prices[:, None] != offers.prices) & sold[:, place, None]
        arrays = (
            options,
            [np.resize(mine, options.max()) for mine in sizes],
            [self.blades[self.system == r].max(initial=1) for r in blocks.system],
            count,
            slot[..., : count.max()],
            blades,
            [mine.searchsorted(x) for mine, x in zip(sizes, blades, strict=True)],
            np.minimum(slot.argsort(axis=2), count[..., None]),
            (~differ.any(axis=3) & (place[:, None] == place)).argmax(axis=2),
        )
        return Lines(*(np.array(x, np.int64, order="C") for x in arrays))

    def by_slot(self, by_pack: np.ndarray, empty: float = 0) -> np.ndarray:
        return np.where(self.shelf >= 0, by_pack[self.shelf], empty)

    def by_good(self, by_slot: np.ndarray) -> np.ndarray:
        """Sums over slots: from [..., place, slot] to [..., format, good]."""
        member = self.good[1:, :, None] == np.arange(len(self.goods))
        return np.einsum("...ks,ksg->...kg", by_slot[..., 1:, :], member.astype(float))

    def pack_name(self, pack: int) -> str:
        kind = "razor pack" if self.razor[pack] else "pack"
        return f"{self.systems[self.system[pack]]} {self.blades[pack]}-{kind}"

    def scaled(self, multipliers: np.ndarray) -> "Market":
        """With the tied system's prices times `multipliers[format]`: (razor packs, refills)."""
        factor = np.ones(self.shelf.shape)
        for column, good in enumerate((0, self.tied + 1)):
            factor[1:] = np.where(self.good[1:] == good, multipliers[:, column, None], factor[1:])
        return replace(self, prices=self.prices * factor[:, None])


@dataclass(frozen=True)
class Blocks:
    """The pairs of a razor ownership and a system in use.

    `target[block, pack]` is the block that a purchase leads to, or -1 where Eq. 2 and 4 bar it.
    Its last column, like the last of `blades[pack]`, is for no purchase.
    """

    system: np.ndarray
    target: np.ndarray
    blades: np.ndarray


@dataclass(frozen=True)
class Offers:
    """Every place with each combination of prices that occurs there. Offer 0 is home."""

    first: np.ndarray  # each place's first offer, and then the number of offers
    frequency: np.ndarray  # [offer]
    prices: np.ndarray  # [offer, slot]
    excess: np.ndarray  # [offer, slot]: over the slot's lowest price


class Lines(NamedTuple):
    """A block's choices at a place: no purchase, its own refills, and one line for all switches.

    An option is a number of blades that can be bought anywhere without a switch, zero first.
    """

    options: np.ndarray  # [block]: how many there are
    size: np.ndarray  # [block, option]: blades, in rising order
    largest: np.ndarray  # [block]: the blades in its system's largest pack, razor packs included
    switch: np.ndarray  # [block, place]: the line of the switches, which is the last
    slot: np.ndarray  # [block, place, line]
    blades: np.ndarray  # [block, place, line]
    option: np.ndarray  # [block, place, line]
    line: np.ndarray  # [block, place, slot]
    like: np.ndarray  # [block, offer]: the place's first offer with the same prices for its refills


@dataclass(frozen=True)
class Household:
    """One household's coefficients. `utility` and `retention` are by system."""

    utility: np.ndarray
    price: float
    retention: np.ndarray
    salvage: float
    habit: float
    purchase: float
    visits: np.ndarray


@dataclass(frozen=True)
class Starts:
    """States in the first week. Where `spares` is -1 it follows from `wait`, as in Section 2.7."""

    system: np.ndarray
    owner: np.ndarray
    spares: np.ndarray
    wait: np.ndarray
    weight: np.ndarray | None = None  # a sampling weight, with a mean of 1

    @cached_property
    def by_rule(self) -> bool:
        return bool((self.spares < 0).any())

    def take(self, rows: np.ndarray) -> "Starts":
        weight = None if self.weight is None else self.weight[rows]
        return Starts(
            self.system[rows], self.owner[rows], self.spares[rows], self.wait[rows], weight
        )


@dataclass(frozen=True)
class Panel:
    """`place` and `slot` by household and week, and the `prices[week, place, slot]` they met.

    `in_panel` is false before a household joins, after it leaves, and in a week without records.
    Such a week is not a week at home: it is passed over, and the household's state waits.
    """

    place: np.ndarray
    slot: np.ndarray
    starts: Starts
    prices: np.ndarray
    in_panel: np.ndarray | None = None

    @cached_property
    def present(self) -> np.ndarray:
        return np.ones(self.place.shape, bool) if self.in_panel is None else self.in_panel.copy()

    @property
    def weights(self) -> np.ndarray:
        return np.ones(len(self.place)) if self.starts.weight is None else self.starts.weight

    @property
    def buyers(self) -> np.ndarray:
        return np.asarray((self.slot > 0).any(axis=1))

    def take(self, rows: np.ndarray) -> "Panel":
        starts = self.starts.take(rows)
        return Panel(self.place[rows], self.slot[rows], starts, self.prices, self.present[rows])


def block_of(market: Market, system: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Owners' blocks come first, one a system; the others have none for the tied system."""
    return np.where(owner, system, len(market.systems) + system - (system > market.tied))


def price_cap(market: Market, setting: float | str) -> float:
    """The largest price coefficient. "auto" follows the data's unit of money."""
    if isinstance(setting, str):
        return MAX_OUTLAY / market.typical_price
    return setting


def household(market: Market, draw: np.ndarray, max_price: float | str) -> Household:
    return households(market, draw[None], max_price)[0]


def households(market: Market, draws: np.ndarray, max_price: float | str) -> list[Household]:
    """From the underlying normals, in the order of `market.names` (notes to Table 3)."""
    count = len(market.systems)
    price, lasting, disposable, salvage, habit, purchase = draws[:, count : count + 6].T
    fields = (
        np.exp(np.minimum(draws[:, :count], np.log(MAX_UTILITY))),
        np.exp(np.minimum(price, np.log(price_cap(market, max_price)))).tolist(),
        expit(np.where(market.disposable, disposable[:, None], lasting[:, None])),
        expit(salvage).tolist(),
        habit.tolist(),
        purchase.tolist(),
        visit_probabilities(draws[:, count + 6 :]),
    )
    return list(map(Household, *fields))


def visit_probabilities(draws: np.ndarray) -> np.ndarray:
    """Eq. 10 with staying home added, as [..., last place, place]."""
    places = draws.shape[-1]
    utility = np.zeros((*draws.shape[:-1], places, places))
    utility[..., 1:] = draws[..., None, :-1] + draws[..., -1, None, None] * np.eye(places)[:, 1:]
    return choice_probabilities(utility)


def stationary(visits: np.ndarray) -> np.ndarray:
    """Long-run shares of weeks by place."""
    places = visits.shape[-1]
    system = np.eye(places) - np.swapaxes(visits, -1, -2) + 1
    return np.linalg.solve(system, np.ones((*visits.shape[:-1], 1)))[..., 0]


def correlations(names: tuple[str, ...], values: Mapping[str, float]) -> np.ndarray:
    upper = np.array([[values.get(f"corr.{a}.{b}", 0.0) for b in names] for a in names])
    return np.eye(len(names)) + upper + upper.T


def population_draws(
    names: tuple[str, ...], values: Mapping[str, float], normals: np.ndarray
) -> np.ndarray:
    """Coefficients from `mean.<name>`, `sd.<name>` and any `corr.<name>.<name>` in `values`."""
    roots, vectors = np.linalg.eigh(correlations(names, values))
    root = (vectors * np.sqrt(np.maximum(roots, 0))) @ vectors.T
    mean, sd = (np.array([values[f"{kind}.{n}"] for n in names]) for kind in ("mean", "sd"))
    return mean + normals @ (root / np.linalg.norm(root, axis=0)) * sd


def population_types(
    names: tuple[str, ...], values: Mapping[str, float], count: int, seed: int
) -> np.ndarray:
    return population_draws(names, values, sobol_normal(count, len(names), seed))
