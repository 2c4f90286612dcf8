"""The opening of a report that is advice and not a replication, with its what-if panel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class PriceCard:
    product: str
    today: str
    advised: str
    change: str


@dataclass(frozen=True)
class Slider:
    """`prices` are its stops, as text; `today` and `advised` are positions among them."""

    product: str
    prices: Sequence[str]
    today: int
    advised: int


@dataclass(frozen=True)
class WhatIf:
    """`cells[i]` holds a text for each of `labels`, and `bands[i]` the gain as (low, mean, high).

    i counts the combinations of the sliders' stops, the last slider fastest. The page shows the
    advised prices' cells before any script runs.
    """

    sliders: Sequence[Slider]
    labels: Sequence[str]
    cells: Sequence[Sequence[str]]
    bands: Sequence[Sequence[float]]
    note: str

    @property
    def advised(self) -> int:
        index = 0
        for slider in self.sliders:
            index = index * len(slider.prices) + slider.advised
        return index


@dataclass(frozen=True)
class Opening:
    """`introductions` holds the paragraphs that open each of the report's sections.

    `currency` labels an axis of money.
    """

    currency: str
    verdict: str
    cards: Sequence[PriceCard]
    gain: str
    sentences: Sequence[str]
    what_if: WhatIf
    introductions: Mapping[str, Sequence[str]]
