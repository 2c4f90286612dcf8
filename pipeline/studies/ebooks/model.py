"""The market, the specification, and the linear indices of Li's demand model (Eqs. 3 and 5).

Axes are always in this order: demographic group, period, genre, taste level (low, high), and the
owner's version of the device. The version axis has length one unless quality enters book utility.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from pipeline.errors import SettingsError

TYPES = ("avid", "general")
NO_RETAILER = -1


@dataclass(frozen=True)
class Market:
    """What households face, and who they are.

    Retailer 0 is the logit's baseline. `offline` indexes physical stores, or is `NO_RETAILER`;
    with `offline_hidden`, purchases there are missing from the micro data.
    """

    periods: tuple[Any, ...]
    periods_per_year: int
    genres: tuple[str, ...]
    retailers: tuple[str, ...]
    seller: int
    offline: int
    offline_hidden: bool
    device_price: np.ndarray
    log_titles: np.ndarray
    print_price: np.ndarray
    ebook_price: np.ndarray
    age: np.ndarray
    income: np.ndarray
    group_share: np.ndarray


@dataclass(frozen=True)
class Model:
    """`avid_segments` lists the genres that each avid segment likes; the general one likes none."""

    market: Market
    avid_segments: tuple[tuple[str, ...], ...]
    annual_discount: float
    surplus_unit: float
    beliefs: Literal["perfect_foresight", "ar1"] = "perfect_foresight"
    quality_in_books: bool = False

    @property
    def discount(self) -> float:
        return float(self.annual_discount ** (1 / self.market.periods_per_year))

    @cached_property
    def likes(self) -> np.ndarray:
        """The taste level of each segment in each genre. The general segment is last."""
        segments = (*self.avid_segments, ())
        return np.array(
            [[g in liked for g in self.market.genres] for liked in segments], dtype=np.int64
        )

    @property
    def segment_type(self) -> np.ndarray:
        """Each segment's position in `TYPES`."""
        return np.array([0] * len(self.avid_segments) + [1])

    @cached_property
    def design(self) -> "Design":
        return _design(self)

    @property
    def names(self) -> tuple[str, ...]:
        return self.design.names

    def vector(self, values: Mapping[str, float]) -> np.ndarray:
        missing = [name for name in self.names if name not in values]
        if missing:
            raise SettingsError(
                f"There is no published value of {', '.join(missing[:4])}: the paper has other "
                "genres, periods or retailers. Use --params estimated."
            )
        return np.array([values[name] for name in self.names], dtype=float)

    def facing(self, **changes: Any) -> "Model":
        """The same model in a market with these fields changed."""
        return replace(self, market=replace(self.market, **changes))


@dataclass(frozen=True)
class Design:
    """Each index as a matrix whose last axis multiplies the parameter vector.

    `print_mean` and `ebook_mean` are the means of the latent quantity a - b p (Eqs. 2 and 3).
    `retailer` is indexed by period, genre, ownership and retailer, and `quality` by segment and
    version. `segment_share` omits the 1 from which the general segment's share is the remainder.
    """

    names: tuple[str, ...]
    print_mean: np.ndarray
    ebook_mean: np.ndarray
    book_price: np.ndarray
    retailer: np.ndarray
    device_price: np.ndarray
    quality: np.ndarray
    segment_share: np.ndarray

    def unit(self, name: str) -> np.ndarray:
        return np.eye(1, len(self.names), self.names.index(name))[0]


def parameter_names(model: Model) -> tuple[str, ...]:
    market = model.market
    outlets = [
        f"{retailer}.{genre}" for retailer in market.retailers[1:] for genre in market.genres
    ]
    kinds = TYPES if model.avid_segments else TYPES[1:]
    liked = [
        genre for genre, high in zip(market.genres, model.likes.max(axis=0), strict=True) if high
    ]

    def each(prefix: str, labels: Iterable[Any]) -> list[str]:
        return [f"{prefix}.{label}" for label in labels]

    return (
        *each("taste_high", liked),
        *each("taste_low", market.genres),
        *each("ebook_taste", market.genres),
        *("age_taste", "ebook_age_taste", "ebook_titles_taste"),
        *(["ebook_quality_taste"] if model.quality_in_books else []),
        *each("period_taste", market.periods[1:]),
        *("book_price.base", "book_price.income", "taste_sd"),
        *each("retailer", outlets),
        *each("retailer_trend", outlets),
        *(["owner_loyalty"] if outlets else []),
        *("device_price.base", "device_price.income", "book_weight"),
        *each("quality", kinds),
        *each("quality_trend", kinds),
        *each("segment_share", range(1, len(model.avid_segments) + 1)),
        "initial_owners",
    )


def _design(model: Model) -> Design:
    market, names = model.market, parameter_names(model)
    units = dict(zip(names, np.eye(len(names)), strict=True))

    def each(prefix: str, labels: Iterable[Any]) -> np.ndarray:
        """A row for each label. A name that is no parameter is normalised to zero."""
        rows = [units.get(f"{prefix}.{label}", np.zeros(len(names))) for label in labels]
        return np.reshape(rows, (-1, len(names)))

    time = np.arange(1.0, len(market.periods) + 1)
    age = market.age[:, None, None, None, None]
    book_price = units["book_price.base"] + np.outer(market.income, units["book_price.income"])
    levels = np.stack([each("taste_low", market.genres), each("taste_high", market.genres)], axis=1)
    baseline = (
        levels + age * units["age_taste"] + each("period_taste", market.periods)[:, None, None]
    )
    format_taste = (
        each("ebook_taste", market.genres)[:, None]
        + age * units["ebook_age_taste"]
        + market.log_titles[:, None, None, None] * units["ebook_titles_taste"]
    )
    versions = np.zeros((1, len(names)))
    if model.quality_in_books:
        versions = np.outer(np.log(time), units["ebook_quality_taste"])

    def spending(price: np.ndarray) -> np.ndarray:
        return price[:, :, None, None] * book_price[:, None, None, None]

    retailer = np.zeros((len(time), len(market.genres), 2, len(market.retailers), len(names)))
    for index, outlet in enumerate(market.retailers):
        trend = time[:, None, None] * each(f"retailer_trend.{outlet}", market.genres)
        retailer[:, :, :, index] = (each(f"retailer.{outlet}", market.genres) + trend)[:, :, None]
    retailer[:, :, 1, market.seller] += units.get("owner_loyalty", 0.0)

    kinds = [TYPES[kind] for kind in model.segment_type]
    avid_shares = each("segment_share", range(1, len(kinds)))
    return Design(
        names=names,
        print_mean=baseline - spending(market.print_price),
        ebook_mean=(baseline + format_taste - spending(market.ebook_price))[..., None, :]
        + versions,
        book_price=book_price,
        retailer=retailer,
        device_price=units["device_price.base"]
        + np.outer(market.income, units["device_price.income"]),
        quality=each("quality", kinds)[:, None]
        + np.log(time)[:, None] * each("quality_trend", kinds)[:, None],
        segment_share=np.vstack([avid_shares, -avid_shares.sum(axis=0)]),
    )
