"""The certificate of an optimal price: a search for something better, without derivatives."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline.errors import NonFiniteError


@dataclass(frozen=True)
class Deviation:
    """The best point found, and what it gains over the claimed optimum (never negative)."""

    point: np.ndarray
    gain: float
    claimed_payoff: float

    @property
    def relative_gain(self) -> float:
        return self.gain / max(abs(self.claimed_payoff), 1e-300)


def best_deviation(
    payoffs: Callable[[np.ndarray], np.ndarray],
    claimed: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    seed: int = 0,
    points: int = 256,
    rounds: int = 12,
) -> Deviation:
    """Search the box for a higher payoff than at `claimed`. `payoffs` takes one point a row.

    The first round samples the whole box. Later ones sample ever smaller boxes around the claimed
    point and around its best distant rival, so that a second peak is climbed too.
    No optimiser of prices may use this search, or the certificate would prove nothing.
    """
    rng = np.random.default_rng(seed)
    claimed_payoff = float(payoffs(claimed[None])[0])
    if not np.isfinite(claimed_payoff):
        raise NonFiniteError("The payoff at the optimal prices is not finite. Narrow the bounds.")

    def best_of(candidates: np.ndarray) -> tuple[float, np.ndarray]:
        values = np.nan_to_num(payoffs(candidates), nan=-np.inf)
        return float(values.max()), candidates[values.argmax()]

    width = upper - lower
    sample = lower + width * rng.random((points, len(lower)))
    far = (np.abs(sample - claimed) > width / 8).any(axis=1)
    leaders = [(claimed_payoff, claimed), best_of(sample[far] if far.any() else sample)]
    for step in range(3, rounds + 3):
        for index, (payoff, centre) in enumerate(leaders):
            moves = rng.uniform(-1, 1, (max(points // 4, 2), len(lower))) * width * 0.5**step
            # Half the moves change one coordinate, which finds gains in many dimensions.
            moves[::2] *= np.eye(len(lower))[rng.integers(len(lower), size=len(moves[::2]))]
            found = best_of(np.clip(centre + moves, lower, upper))
            if found[0] > payoff:
                leaders[index] = found
    payoff, point = max(leaders, key=lambda leader: leader[0])
    return Deviation(point, payoff - claimed_payoff, claimed_payoff)
