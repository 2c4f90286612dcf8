"""The two-period model of Appendix 8.3, derived afresh and solved again by brute force.

Values v are uniform on [0, 1], an owner reads `usage` books a period if v is at least their price,
and costs are zero. No price is negative.

In period 2, with owners above v1 and new buyers down to v2 = p2 + P2 / usage, profit is
usage [(v1 - v2) v2 + (1 - v1) p2]. It rises in p2, which reaches the old owners too, so the device
is free and p2 = v2 = 1/2. A household then gains nothing by waiting, so period 1 is a static
monopoly as well: p1 + P1 / usage = 1/2, split in any way. The paper prints the opposite corner for
period 2, and prices for period 1 at which nobody buys.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class TwoPeriods:
    first_device_price: float
    first_book_price: float
    second_device_price: float
    second_book_price: float
    marginal_buyer: float
    profit: float


def printed_solution(usage: float, discount: float) -> TwoPeriods:
    """The paper's prices, with the marginal buyer and the profit that they imply."""
    device, book = (usage * (1 + discount), 0.0) if usage >= 1 else (0.0, 1 + discount)
    marginal = (device - discount * usage / 2) / usage + book
    early = max(1 - marginal, 0)
    profit = early * (device + usage * book) + discount * (0.5 - early) * usage / 2
    return TwoPeriods(device, book, usage / 2, 0.0, marginal, profit)


def derived_solution(usage: float, discount: float) -> TwoPeriods:
    """With period 1's revenue all taken on the device."""
    return TwoPeriods(usage / 2, 0.0, 0.0, 0.5, 0.5, usage * (1 + discount) / 4)


def device_only_solution(usage: float, discount: float) -> TwoPeriods:
    """Coase's seller, whose books are free."""
    marginal = (2 + discount) / (4 + discount)
    profit = usage * (2 + discount) * marginal / 4
    return TwoPeriods(
        usage * marginal * (1 + discount / 2), 0.0, usage * marginal / 2, 0.0, marginal, profit
    )


def brute_force(
    usage: float, discount: float, sell_books: bool = True, points: int = 101
) -> TwoPeriods:
    """Backward induction over grids of marginal buyers and prices, with no algebra.

    Of equally profitable plans, the one that takes most on the device is returned.
    """
    grid = np.linspace(0, 1, points)
    book_prices = grid if sell_books else grid[:1]
    device, book = (a.ravel() for a in np.meshgrid(usage * grid, book_prices, indexing="ij"))
    plans = []
    for marginal in grid:
        buyers = np.maximum(marginal - book - device / usage, 0)
        later = buyers * (device + usage * book) + (1 - np.maximum(marginal, book)) * usage * book
        best = int(later.argmax())
        second_use = usage * max(marginal - book[best], 0)
        waiting = discount * max(second_use - device[best], 0)
        # The device's price that leaves the marginal buyer indifferent, at each book price.
        first = usage * np.maximum(marginal - book_prices, 0) + discount * second_use - waiting
        readers = 1 - np.maximum(marginal, book_prices)
        total = (1 - marginal) * first + readers * usage * book_prices + discount * later[best]
        pick = int(np.round(total, 12).argmax())
        plans.append(
            TwoPeriods(
                first[pick], book_prices[pick], device[best], book[best], marginal, total[pick]
            )
        )
    return max(plans, key=lambda plan: (round(plan.profit, 12), plan.first_device_price))
