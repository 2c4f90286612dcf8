"""Our extension: each console's maker picks one permanent shift of its observed price path."""

from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.studies.consoles.demand.equilibrium import Outcome

# In utility, so that they suit any currency.
STEP, TOLERANCE, LARGEST_MOVE = 0.01, 1e-4, 0.5
MAX_ROUNDS = 60


@dataclass(frozen=True)
class Makers:
    """A maker earns its margin on each console and a royalty on each game sold for it."""

    outcome: Outcome
    price_coefficient: float
    discount: float
    royalty: float
    margin: np.ndarray

    def sales(self, shift: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Discounted consoles and games that pay a royalty, by maker, with beliefs refitted."""
        moved = self.outcome.with_appeal(self.price_coefficient * shift)
        weight = self.discount ** np.arange(moved.industry.months)
        consoles = weight @ moved.adoption.units
        return consoles, weight @ moved.games_by_month if self.royalty else np.zeros_like(consoles)

    def profit(self, shift: np.ndarray) -> np.ndarray:
        consoles, games = self.sales(shift)
        return (self.margin + shift) * consoles + self.royalty * games


def implied_margins(makers: Makers) -> np.ndarray:
    """The margins at which the observed prices meet each maker's first-order condition."""
    count, step = len(makers.margin), STEP / abs(makers.price_coefficient)
    margins, sold = np.zeros(count), makers.sales(np.zeros(count))[0]
    for j, move in enumerate(step * np.eye(count)):
        consoles, games = (np.subtract(makers.sales(move), makers.sales(-move)) / (2 * step))[:, j]
        margins[j] = -(sold[j] + makers.royalty * games) / consoles
    return margins


def nash_shifts(makers: Makers, limit: np.ndarray, start: np.ndarray) -> tuple[np.ndarray, float]:
    """Shifts within +-`limit` at which no maker moves, and the size of the last move.

    All makers take a Newton step on their own profit at once: cross effects are small.
    """
    unit, shift = 1 / abs(makers.price_coefficient), start.copy()
    step, cap, last = STEP * unit, np.full(len(shift), LARGEST_MOVE * unit), np.zeros(len(shift))
    for _ in range(MAX_ROUNDS):
        here, moves = makers.profit(shift), step * np.eye(len(shift))
        up, down = (np.diag([makers.profit(shift + s * move) for move in moves]) for s in (1, -1))
        slope, bend = (up - down) / (2 * step), (up - 2 * here + down) / step**2
        newton = slope / np.maximum(-bend, 1e-300 + np.abs(slope) / cap)
        move = np.clip(shift + newton, -limit, limit) - shift
        if np.abs(move).max() <= TOLERANCE * unit:
            return shift, float(np.abs(move).max())
        cap[move * last < -0.5 * last**2] /= 2
        shift, last = shift + move, move
    raise ConvergenceError(
        f"The makers' prices still move after {MAX_ROUNDS} rounds. Lower price.largest_shift."
    )
