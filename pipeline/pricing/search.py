"""The prices that maximise expected profit within the bounds."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.errors import NonFiniteError
from pipeline.numerics.box_games import maximise_in_box
from pipeline.pricing.books import Books, held
from pipeline.pricing.bounds import Menu

# Prices are measured from their lower bound, 0, to their upper, 1; profit in its spread over those.
DIFFERENCE, TOLERANCE, ON_A_KINK = 1e-4, 1e-3, 1.0
SCOUTS = 12


@dataclass(frozen=True)
class Best:
    """`levels[step, product]` are net of the trend. `residual` is the slope left in the box."""

    levels: np.ndarray
    residual: float


def expected_profit(books: Books, menu: Menu, levels: np.ndarray) -> np.ndarray:
    """The mean over draws, for each of `levels[plan, step, product]`."""
    profit = books.profit(menu.schedule(levels)).mean(axis=1)
    if not np.isfinite(profit).all():
        raise NonFiniteError("Profit is not finite within the bounds. Narrow them in plan.bounds.")
    return profit


def best_prices(
    books: Books, menu: Menu, steps: int, near: Sequence[np.ndarray] = (), scout: bool = True
) -> Best:
    """Climb from the best of the status quo, the plans `near`, and scouts spread over the bounds.

    Steady prices are few and cheap, so they are climbed from the two best.
    """
    shape, width = (steps, len(menu.products)), menu.upper - menu.lower
    size = steps * len(menu.products)

    def profit(points: np.ndarray) -> np.ndarray:
        return expected_profit(books, menu, menu.lower + width * points.reshape(-1, *shape))

    known = np.array([held(levels, steps) for levels in (*near, menu.status_quo)])
    known = np.clip((known - menu.lower) / np.where(width > 0, width, 1), 0, 1).reshape(-1, size)
    corners = np.repeat([[0.0], [1.0]], size, axis=1)
    candidates = np.vstack([known, corners, _scouts(size)[: SCOUTS * scout]])
    values = profit(candidates)
    spread = max(np.ptp(values), 1e-12 * np.abs(values).max(), 1e-300)
    order = np.argsort(-values, kind="stable")[: 2 if steps == 1 and scout else 1]

    def payoff(point: np.ndarray) -> tuple[float, np.ndarray]:
        moves = DIFFERENCE * np.where(point > 0.5, -1.0, 1.0)  # towards the inside
        found = (profit(np.vstack([point, point + np.diag(moves)])) - values.max()) / spread
        return float(found[0]), (found[1:] - found[0]) / moves

    end = maximise_in_box(payoff, candidates[order], corners[0], corners[1], TOLERANCE, ON_A_KINK)
    return Best(menu.lower + width * end.point.reshape(shape), end.residual)


def _scouts(size: int) -> np.ndarray:
    """Evenly spread points with no seed: multiples of irrational steps, pushed to the edges."""
    steps = np.exp(np.arange(1, size + 1) / (size + 1))
    return np.clip(1.4 * (np.outer(np.arange(1, SCOUTS + 1), steps) % 1) - 0.2, 0, 1)
