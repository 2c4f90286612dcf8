"""The seller's problem: demand reduced to two types, with costs and bounds (Section 4.2).

As in the paper, demographics and the avid segments are averaged, quality is its mean over the
periods, and one e-book price shifts every genre's by the same amount.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import CubicSpline

from pipeline.numerics.logsum import soft_plus
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.solution import Demand

PRICE_KNOTS = 41
REGIMES = ("static", "device_only", "joint")
PRODUCTS = ("device", "ebook")


@dataclass(frozen=True)
class Terms:
    """The seller's costs and limits. Arrays are by period, and the last period's stay.

    `bounds[period, product]` is the lowest and highest price of the device and of e-books. With a
    `commission`, the seller keeps that share of e-book revenue and pays no wholesale price. A
    `horizon` ends the market after that many periods. `myopic` households weigh buying now against
    never buying.
    """

    device_cost: np.ndarray
    print_wholesale: float
    ebook_wholesale: float
    spillover: float
    bounds: np.ndarray
    spillover_on_print: bool = False
    upgrades: str = "option"
    upgrade_revenue: bool = False
    beliefs_follow_deviations: bool = True
    commission: float | None = None
    horizon: int | None = None
    myopic: bool = False

    @property
    def print_cost(self) -> float:
        return self.print_wholesale - self.spillover * self.spillover_on_print

    def ebook_margin(self, price: np.ndarray) -> np.ndarray:
        kept = price - self.ebook_wholesale if self.commission is None else self.commission * price
        return kept + self.spillover


@dataclass(frozen=True)
class Readers:
    """The two types. `curves` are by `[e-book price, period, type]`; `flat` by period and type.

    Curves: an owner's `surplus` from books, `ebooks` bought, `ebook_revenue`, and `prints` bought.
    `print_units` and `print_revenue` are the seller's share of those, and `_unswayed` the same were
    owners as likely as others to buy there. `flat` holds a non-owner's.
    """

    mass: np.ndarray
    price_weight: np.ndarray
    quality: np.ndarray
    book_weight: float
    discount: float
    initial_owners: float
    typical_prices: tuple[float, float]
    prices: np.ndarray
    curves: dict[str, np.ndarray]
    flat: dict[str, np.ndarray]


@dataclass(frozen=True)
class Problem:
    readers: Readers
    terms: Terms

    @property
    def periods(self) -> int:
        """After this many periods nothing changes but ownership."""
        return len(self.terms.device_cost)

    @property
    def lifetime(self) -> int:
        """The horizon, or the periods after which discounting leaves a millionth."""
        negligible = np.log(1e-6) / np.log(max(self.readers.discount, 1e-6))
        return max(self.terms.horizon or int(np.ceil(negligible)), self.periods)

    @cached_property
    def curves(self) -> dict[str, np.ndarray]:
        """By `[e-book price, period, type]`, out to `periods`: utilities, profits and payments."""
        readers, terms = self.readers, self.terms
        known = np.minimum(np.arange(self.periods), readers.flat["surplus"].shape[0] - 1)
        owner = {name: curve[:, known] for name, curve in readers.curves.items()}
        other = {
            name: np.broadcast_to(v[known], owner["surplus"].shape)
            for name, v in readers.flat.items()
        }
        print_cost = terms.print_cost
        paid = terms.ebook_wholesale * owner["ebooks"]
        if terms.commission is not None:
            paid = (1 - terms.commission) * owner["ebook_revenue"]
        ebook_profit = owner["ebook_revenue"] - paid + terms.spillover * owner["ebooks"]

        upgrade = soft_plus(-readers.price_weight * readers.typical_prices[0])
        if terms.upgrades == "uplift":
            usual = CubicSpline(readers.prices, owner["surplus"])(readers.typical_prices[1])
            upgrade = upgrade * owner["surplus"] / np.maximum(usual.mean(axis=0), 1e-12)
        return {
            "flow": readers.book_weight * (owner["surplus"] - other["surplus"]) + readers.quality,
            "upgrade": np.zeros_like(paid) + upgrade * (terms.upgrades in ("fixed", "uplift")),
            "owner_profit": ebook_profit
            + owner["print_revenue"]
            - print_cost * owner["print_units"],
            "nonowner_profit": other["print_revenue"] - print_cost * other["print_units"],
            "unswayed_profit": ebook_profit
            + owner["print_revenue_unswayed"]
            - print_cost * owner["print_units_unswayed"],
            "owner_surplus": owner["surplus"],
            "nonowner_surplus": other["surplus"],
            "owner_publishers": paid + terms.print_wholesale * owner["prints"],
            "nonowner_publishers": terms.print_wholesale * other["prints"],
        }


def two_types(demand: Demand, lowest: float, highest: float) -> Readers:
    """Tabulate each type's reading at e-book prices from `lowest` to `highest`."""
    model, market = demand.model, demand.model.market
    shares = demand.segment_share[:, 0]
    member = np.eye(2)[model.segment_type].T
    mass = member @ shares
    # A type without households keeps the general segment's tastes, so that its state is harmless.
    within = np.where(mass[:, None] > 0, member * shares, np.eye(len(shares))[-1])
    within = within / within.sum(axis=1, keepdims=True)
    weight = np.einsum("d,yk,kgl->dgly", market.group_share, within, np.eye(2)[model.likes])

    prices = np.linspace(
        lowest, max(highest, lowest + 0.1 * market.ebook_price.mean()), PRICE_KNOTS
    )
    shift = prices[:, None, None] - market.ebook_price.mean(axis=1, keepdims=True)
    slope = demand.book_price[:, None, None, None]
    ebook_mean = demand.ebook_mean.mean(axis=-1) - slope * shift[:, None, :, :, None]
    expected = books.expectations(demand.print_mean, ebook_mean, demand.taste_sd, False)[..., 0]
    at_seller = demand.retailer_share[:, :, :, market.seller, 0]

    def average(
        quantity: int, by_genre: np.ndarray | float = 1.0, scale: np.ndarray | float = 1.0
    ) -> np.ndarray:
        return (
            (np.einsum("ndtgl,dgly->yntg", expected[..., quantity] * scale, weight) * by_genre)
            .sum(axis=3)
            .transpose(1, 2, 0)
        )

    def in_print(quantity: int, owner: int, suffix: str = "") -> dict[str, np.ndarray]:
        return {
            "prints": average(quantity),
            f"print_units{suffix}": average(quantity, at_seller[:, :, owner]),
            f"print_revenue{suffix}": average(
                quantity, at_seller[:, :, owner] * market.print_price
            ),
        }

    curves = {
        "surplus": average(books.OWNER_SQUARE, scale=0.5 / slope),
        "ebooks": average(books.OWNER_EBOOKS),
        "ebook_revenue": average(books.OWNER_EBOOKS, market.ebook_price + shift),
        **in_print(books.OWNER_PRINT, 1),
        **in_print(books.OWNER_PRINT, 0, "_unswayed"),
    }
    flat = {
        "surplus": average(books.NONOWNER_SQUARE, scale=0.5 / slope),
        **in_print(books.NONOWNER_PRINT, 0),
    }
    return Readers(
        mass=mass,
        price_weight=np.full(2, market.group_share @ model.design.device_price @ demand.parameters),
        quality=within @ (model.design.quality @ demand.parameters).mean(axis=1),
        book_weight=demand.value("book_weight") / model.surplus_unit,
        discount=model.discount,
        initial_owners=demand.value("initial_owners"),
        typical_prices=(float(market.device_price.mean()), float(market.ebook_price.mean())),
        prices=prices,
        curves=curves,
        flat={name: values[0] for name, values in flat.items()},
    )


def pose(demand: Demand, terms: Terms) -> Problem:
    return Problem(
        two_types(demand, terms.bounds[:, 1, 0].min(), terms.bounds[:, 1, 1].max()), terms
    )
