"""The evidence that a plan's prices are the best within its bounds."""

from dataclasses import dataclass

import numpy as np

from pipeline.numerics.deviation import best_deviation
from pipeline.pricing.books import Books, held
from pipeline.pricing.bounds import Menu
from pipeline.pricing.search import Best, best_prices, expected_profit

POINTS, ROUNDS = 48, 6


@dataclass(frozen=True)
class Certificate:
    """`deviation_gain` is the best that a separate search finds, in money and as a share of profit.

    On finer books, the best prices move by at most the share `refined_change`, and gain
    `refined_gain` over the plan's.
    """

    residual: float
    deviation_gain: float
    relative_deviation_gain: float
    refined_change: float
    refined_gain: float


def certify(books: Books, menu: Menu, best: Best, seed: int) -> Certificate:
    shape, rough, finer = best.levels.shape, books.rough(), books.finer()
    lower, upper = (held(bound[None], shape[0]).ravel() for bound in (menu.lower, menu.upper))
    found = best_deviation(
        lambda points: expected_profit(rough, menu, points.reshape(-1, *shape)),
        best.levels.ravel(),
        lower,
        upper,
        seed,
        POINTS,
        ROUNDS,
    )
    refined = best_prices(finer, menu, shape[0], [best.levels], scout=False).levels
    before, after = expected_profit(finer, menu, np.stack([best.levels, refined]))
    change = np.abs(refined - best.levels) / np.where(menu.current > 0, menu.current, 1)
    return Certificate(
        best.residual, found.gain, found.relative_gain, float(change.max()), float(after - before)
    )
