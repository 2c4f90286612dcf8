"""The whole demand system at one parameter vector, with derivatives."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.errors import NonFiniteError
from pipeline.numerics import jets
from pipeline.numerics.logsum import choice_probabilities
from pipeline.studies.ebooks.demand import books
from pipeline.studies.ebooks.demand.device import (
    Adoption,
    ar1_beliefs,
    perfect_foresight,
    solve_adoption,
)
from pipeline.studies.ebooks.model import Model

LARGEST_LATENT_QUANTITY = 1e5


@dataclass(frozen=True)
class Demand:
    """Each part is computed when first asked for. Jets say so; the rest are plain values."""

    model: Model
    parameters: np.ndarray

    def __post_init__(self) -> None:
        admissible = (
            (self.book_price > 0).all()
            and self.segment_share[:, 0].min() >= 0
            and self.taste_sd > 0
            and max(self.print_mean.max(), self.ebook_mean.max(), self.taste_sd)
            < LARGEST_LATENT_QUANTITY
        )
        if not admissible:
            raise NonFiniteError(
                "These parameters are outside the model: the book price coefficient and taste_sd "
                "must be positive, and the segment shares between 0 and 1. Check the fixed values."
            )

    def value(self, name: str) -> float:
        return float(self.parameters[self.model.names.index(name)])

    def jet(self, design: np.ndarray) -> np.ndarray:
        return jets.linear(design, self.parameters)

    @property
    def taste_sd(self) -> float:
        return self.value("taste_sd")

    @property
    def book_price(self) -> np.ndarray:
        return self.model.design.book_price @ self.parameters

    @cached_property
    def print_mean(self) -> np.ndarray:
        return self.model.design.print_mean @ self.parameters

    @cached_property
    def ebook_mean(self) -> np.ndarray:
        return self.model.design.ebook_mean @ self.parameters

    @cached_property
    def segment_share(self) -> np.ndarray:
        """A jet by segment."""
        share = self.jet(self.model.design.segment_share)
        share[-1, 0] += 1
        return share

    @cached_property
    def retailer_share(self) -> np.ndarray:
        """A jet by period, genre, ownership and retailer."""
        design = self.model.design.retailer
        share = choice_probabilities(design @ self.parameters)
        centred = design - (share[..., None] * design).sum(axis=-2, keepdims=True)
        return jets.jet(share, share[..., None] * centred)

    @cached_property
    def expectations(self) -> np.ndarray:
        return books.expectations(self.print_mean[..., None], self.ebook_mean, self.taste_sd)

    def expected(self, quantity: int) -> np.ndarray:
        """One of `books.expectations`, as a jet by group, segment, period, genre and version."""
        design, local = self.model.design, self.expectations[..., quantity, :]
        slopes = (
            local[..., 1:2] * design.print_mean[..., None, :] + local[..., 2:3] * design.ebook_mean
        )
        slopes[..., design.names.index("taste_sd")] += local[..., 3]
        return by_segment(self.model, jets.jet(local[..., 0], slopes))

    @cached_property
    def adoption(self) -> Adoption:
        """Jets by group and segment, then as `Adoption` says."""
        model, design = self.model, self.model.design
        squares = self.expected(books.OWNER_SQUARE) - self.expected(books.NONOWNER_SQUARE)
        weight = jets.times(
            jets.reciprocal(2 * self.jet(design.book_price)),
            self.jet(design.unit("book_weight")) / model.surplus_unit,
        )
        book_gain = jets.times(squares.sum(axis=3), weight[:, None, None, None])
        groups, segments, periods, _, width = book_gain.shape
        flow = np.zeros((groups, segments, periods, periods + 1, width))
        flow[..., 1:, :] = book_gain + self.jet(design.quality)[:, None]
        prices = model.market.device_price
        flat = solve_adoption(
            flow.reshape(-1, *flow.shape[2:]),
            np.repeat(self.jet(design.device_price), segments, axis=0),
            prices,
            ar1_beliefs(prices) if model.beliefs == "ar1" else perfect_foresight(prices),
            model.discount,
            self.jet(design.unit("initial_owners")),
        )
        parts = (flat.purchase, flat.opening, flat.kept, flat.sales)
        purchase, opening, kept, sales = (p.reshape(groups, segments, *p.shape[1:]) for p in parts)
        return Adoption(purchase, opening, kept, sales, flat.residual)

    @cached_property
    def ownership(self) -> np.ndarray:
        """The joint chance of a segment, a device decision and the holding that results.

        A jet by group, segment, period, decision (waits, buys) and holding. Versions are pooled
        into one holding unless quality enters book utility.
        """
        kept, sales = self.adoption.kept, self.adoption.sales
        bought = np.zeros_like(kept)
        periods = np.arange(kept.shape[2])
        bought[:, :, periods, periods + 1] = sales
        chance = np.stack([kept, bought], axis=3)
        if not self.model.quality_in_books:
            chance = np.stack([chance[..., 0, :], chance[..., 1:, :].sum(axis=-2)], axis=-2)
        return jets.times(chance, self.segment_share[:, None, None, None])

    @cached_property
    def population(self) -> np.ndarray:
        """The population's share by group, segment, period and closing holding, as a jet."""
        return self.ownership.sum(axis=3) * self.model.market.group_share[:, None, None, None, None]

    @property
    def penetration(self) -> np.ndarray:
        """A jet by period."""
        return self.population[..., 1:, :].sum(axis=(0, 1, 3))

    def print_sales(self, retailer: int) -> np.ndarray:
        """Print books a household sold by one retailer, as a jet by period and genre."""
        holders = self.population[:, :, :, None]
        sales = np.zeros(1)
        for owner, quantity in enumerate((books.NONOWNER_PRINT, books.OWNER_PRINT)):
            bought = self.expected(quantity)
            mass = holders[..., 1:, :] if owner else holders[..., :1, :]
            total = jets.times(bought if owner else bought[..., :1, :], mass).sum(axis=(0, 1, 4))
            sales = sales + jets.times(total, self.retailer_share[:, :, owner, retailer])
        return sales

    def ebook_sales(self) -> np.ndarray:
        """E-books a household, as a jet by period and genre."""
        owners = self.population[:, :, :, None, 1:]
        return jets.times(self.expected(books.OWNER_EBOOKS), owners).sum(axis=(0, 1, 4))


def by_segment(model: Model, by_level: np.ndarray) -> np.ndarray:
    """From axes (group, period, genre, level, ...) to (group, segment, period, genre, ...)."""
    return np.moveaxis(by_level[:, :, np.arange(len(model.market.genres)), model.likes], 2, 1)
