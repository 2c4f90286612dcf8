"""What a given price path earns when households foresee it, and the best path to commit to.

Nothing here uses the state grid, so it also checks the equilibrium's beliefs and value.
"""

from dataclasses import dataclass

import numpy as np

from pipeline.numerics.box_games import maximise_in_box
from pipeline.numerics.logsum import logistic_of, soft_plus_of
from pipeline.numerics.machine_code import cached_njit
from pipeline.numerics.splines import curve_at
from pipeline.studies.ebooks.supply.kernel import FLOW, OWNER_PROFIT, UPGRADE
from pipeline.studies.ebooks.supply.packing import pack
from pipeline.studies.ebooks.supply.problem import Problem

COMMITMENT_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Trajectory:
    """By period and type: `owners` before each period's sales, and the utility `gap` of buying."""

    owners: np.ndarray
    gap: np.ndarray
    value: float
    gradient: np.ndarray


class PathValue:
    """The seller's discounted profit as a function of the whole price path."""

    def __init__(self, problem: Problem) -> None:
        self._terms, self._pieces = pack(problem)
        self._initial = problem.readers.initial_owners

    def __call__(self, prices: np.ndarray) -> Trajectory:
        return Trajectory(
            *_follow(self._terms, self._pieces, np.ascontiguousarray(prices), self._initial)
        )


def held(path: np.ndarray, length: int) -> np.ndarray:
    """The first `length` periods of a path whose last value stays for ever."""
    return path[np.minimum(np.arange(length), len(path) - 1)]


def best_commitment(problem: Problem, starts: list[np.ndarray]) -> tuple[np.ndarray, float]:
    """The most profitable path from any of `starts`, and its largest scaled projected gradient."""
    length, readers = len(starts[0]), problem.readers
    bounds, value_of = held(problem.terms.bounds, length), PathValue(problem)
    # In these units every period's profit has about the same curvature.
    patience = np.maximum(readers.discount ** (np.arange(length) / 2), 1e-4)
    unit = np.array(readers.typical_prices) / patience[:, None]
    lower, upper = (bounds[..., 0] / unit).ravel(), (bounds[..., 1] / unit).ravel()
    size = max(abs(value_of(starts[0]).value), 1e-3 * readers.typical_prices[0])

    def payoff(scaled: np.ndarray) -> tuple[float, np.ndarray]:
        found = value_of(scaled.reshape(-1, 2) * unit)
        return found.value / size, (found.gradient * unit).ravel() / size

    scaled_starts = [np.clip((start / unit).ravel(), lower, upper) for start in starts]
    best = maximise_in_box(payoff, scaled_starts, lower, upper, COMMITMENT_TOLERANCE)
    return np.clip(best.point.reshape(-1, 2) * unit, bounds[..., 0], bounds[..., 1]), best.residual


@cached_njit(error_model="numpy")
def _follow(
    terms: np.ndarray, pieces: np.ndarray, prices: np.ndarray, initial: float
) -> tuple[np.ndarray, np.ndarray, float, np.ndarray]:
    """Values backwards, ownership forwards, then the adjoint of each in the other direction."""
    length, last, common = len(prices), len(terms) - 1, terms[0]
    discount, first, step = common.discount, common.first_knot, common.knot_step
    owners, gap = np.full((length + 1, 2), initial), np.empty((length, 2))
    value, gradient, by_gap = 0.0, np.zeros((length, 2)), np.empty(length)
    weights = np.empty(length)
    for period in range(length):
        weights[period] = discount**period
    for kind in range(2):
        alpha, owning = common.price_weight[kind], 0.0
        for period in range(length - 1, -1, -1):
            device, ebook, curves = prices[period, 0], prices[period, 1], pieces[min(period, last)]
            owning = curve_at(curves, first, step, FLOW + kind, ebook)[0] + discount * owning
            gap[period, kind] = owning - alpha * device
            owning += curve_at(curves, first, step, UPGRADE + kind, ebook)[0]
            owning += common.upgrade_option * soft_plus_of(
                -alpha * device
            ) - common.waits * soft_plus_of(gap[period, kind])
        for period in range(length):
            before = owners[period, kind]
            owners[period + 1, kind] = before + (1 - before) * logistic_of(gap[period, kind])

        by_owners = 0.0
        for period in range(length - 1, -1, -1):
            now, device = terms[min(period, last)], prices[period, 0]
            weight, margin = weights[period] * now.mass[kind], device - now.device_cost
            before, after, buys = (
                owners[period, kind],
                owners[period + 1, kind],
                logistic_of(gap[period, kind]),
            )
            owner, slope = curve_at(
                pieces[min(period, last)], first, step, OWNER_PROFIT + kind, prices[period, 1]
            )
            extra = owner - now.nonowner_profit[kind]
            upgrading = common.upgrade_revenue * logistic_of(-alpha * device)
            sold = after - before + before * upgrading
            value += weight * (sold * margin + now.nonowner_profit[kind] + after * extra)
            gradient[period, 0] += weight * (
                sold - before * alpha * upgrading * (1 - upgrading) * margin
            )
            gradient[period, 1] += weight * after * slope
            by_owners += weight * (margin + extra)
            by_gap[period] = by_owners * (1 - after) * buys
            by_owners = by_owners * (1 - buys) + weight * margin * (upgrading - 1)
        by_owning = 0.0
        for period in range(length):
            device, ebook, curves = prices[period, 0], prices[period, 1], pieces[min(period, last)]
            total = by_gap[period] - by_owning * common.waits * logistic_of(gap[period, kind])
            gradient[period, 0] -= alpha * (
                total + by_owning * common.upgrade_option * logistic_of(-alpha * device)
            )
            gradient[period, 1] += (total + by_owning) * curve_at(
                curves, first, step, FLOW + kind, ebook
            )[1]
            gradient[period, 1] += (
                by_owning * curve_at(curves, first, step, UPGRADE + kind, ebook)[1]
            )
            by_owning = discount * (total + by_owning)
    return owners, gap, value, gradient
