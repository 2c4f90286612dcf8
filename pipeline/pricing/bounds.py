"""The prices that a plan may choose from: near those that the data have seen."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from pipeline.errors import SettingsError

Value = TypeVar("Value")


@dataclass(frozen=True)
class Menu:
    """By product, the status quo and the bounds in the first period after the data.

    All three then move by `trend`, a change in log price each period. A path has `steps` prices,
    each of which stands for `span` periods. With one step, only lasting prices are on offer.
    """

    products: tuple[str, ...]
    current: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    per_year: int = 1
    steps: int = 1
    trend: np.ndarray | float = 0.0

    @property
    def span(self) -> int:
        """Prices change once a quarter at most."""
        return max(1, self.per_year // 4)

    @property
    def status_quo(self) -> np.ndarray:
        return self.current[None]

    def schedule(self, levels: np.ndarray) -> np.ndarray:
        """From `levels[..., step, product]`, net of the trend, to prices by period."""
        periods = np.arange((levels.shape[-2] - 1) * self.span + 1)
        return levels[..., periods // self.span, :] * np.exp(periods[:, None] * self.trend)

    def later(self, periods: int) -> "Menu":
        growth = np.exp(periods * self.trend)
        return replace(
            self,
            current=self.current * growth,
            lower=self.lower * growth,
            upper=self.upper * growth,
        )


def price_bounds(
    products: Sequence[str],
    seen: Sequence[np.ndarray],
    reach: float,
    given: Mapping[str, tuple[float, float]],
) -> tuple[np.ndarray, np.ndarray]:
    """The share `reach` beyond each product's lowest and highest regular price, never below zero.

    `given` holds the user's own bounds, by product in any letter case.
    """
    lower = np.array([max(np.nanmin(prices) * (1 - reach), 0.0) for prices in seen])
    upper = np.array([np.nanmax(prices) * (1 + reach) for prices in seen])
    for index, bounds in by_product(products, given, "plan.bounds").items():
        lower[index], upper[index] = bounds
    return lower, upper


def by_product(
    products: Sequence[str], given: Mapping[str, Value], setting: str
) -> dict[int, Value]:
    """A table of the settings, keyed by each product's position."""
    positions = {name.casefold(): index for index, name in enumerate(products)}
    for name in given:
        if name.casefold() not in positions:
            raise SettingsError(
                f"Setting {setting}: there is no product '{name}'. "
                f"The products: {', '.join(products)}."
            )
    return {positions[name.casefold()]: value for name, value in given.items()}
