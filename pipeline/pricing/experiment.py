"""The price test that would settle a plan in doubt.

One group of customers keeps today's prices. For each product, another group, chosen at random,
faces a new price for it alone.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.pricing.books import Books
from pipeline.pricing.bounds import Menu

# A move under SMALLEST_MOVE is too faint to measure, so the test makes one of USUAL_MOVE.
SMALLEST_MOVE, USUAL_MOVE = 0.05, 0.10
# The test cuts the error of each elasticity to a third, but to no more or less than these.
SHARPEST, BLUNTEST = 0.1, 0.25


@dataclass(frozen=True)
class Arm:
    """`customers` face `price` for `periods`, and as many face `current`.

    That measures the elasticity of the product's sales to within the standard error `precision`.
    """

    product: str
    current: float
    price: float
    periods: int
    customers: int
    precision: float


def design_test(books: Books, menu: Menu, candidate: np.ndarray) -> tuple[Arm, ...]:
    """An arm for each product that may move, at its `candidate` price where that is far enough."""
    prices, periods = _test_prices(menu, candidate), menu.span
    schedules = np.where(np.eye(len(prices), dtype=bool), prices, menu.current)
    units = books.units(np.vstack([menu.current, schedules])[:, None], periods)
    dispersion = np.broadcast_to(books.dispersion(periods), prices.shape)
    arms = []
    for j, product in enumerate(menu.products):
        control, treated = np.maximum(units[[0, j + 1], :, j], 1e-12)
        move = abs(prices[j] - menu.current[j]) / max(prices[j], menu.current[j], 1e-300)
        if move < 1e-6 or np.median(control) < 1e-9:
            continue
        move = -np.log1p(-min(move, 0.9))
        low, high = np.quantile(np.log(treated / control), [0.16, 0.84])
        precision = float(np.clip((high - low) / 2 / move / 3, SHARPEST, BLUNTEST))
        # The variance of the log ratio of two groups' sales, with one customer in each.
        variance = dispersion[j] * (1 / np.median(control) + 1 / np.median(treated))
        customers = _round_up(variance / (precision * move) ** 2)
        arms.append(Arm(product, menu.current[j], prices[j], periods, customers, precision))
    return tuple(arms)


def _test_prices(menu: Menu, candidate: np.ndarray) -> np.ndarray:
    current = menu.current
    down, up = (np.clip(current * (1 + s * USUAL_MOVE), menu.lower, menu.upper) for s in (-1, 1))
    rise = np.where(
        np.isclose(up - current, current - down),
        candidate >= current,
        up - current > current - down,
    )
    far = np.abs(candidate - current) >= SMALLEST_MOVE * current
    return np.where(far, candidate, np.where(rise, up, down))


def _round_up(count: float) -> int:
    """To two significant digits."""
    unit = 10 ** max(int(np.log10(max(count, 1))) - 1, 0)
    return int(np.ceil(count / unit)) * unit
