"""Smooth payoffs on a box: one player's optimum, and an equilibrium by best responses."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from pipeline.errors import ConvergenceError, NonFiniteError

# From a point to the payoff and its gradient. Scale both so that the curvature is near one.
Payoff = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class BoxSolution:
    """`residual` is the largest move that a unit step up the gradient makes inside the box."""

    point: np.ndarray
    residual: float


def maximise_in_box(
    payoff: Payoff,
    starts: Iterable[np.ndarray],
    lower: np.ndarray,
    upper: np.ndarray,
    tolerance: float = 1e-6,
    stalled_tolerance: float = 0.0,
) -> BoxSolution:
    """The best local maximum from `starts`. Among equals, the earliest start's.

    Where no step gains at all, as on a kink, the residual may be up to `stalled_tolerance`.
    """
    from scipy.optimize import minimize

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = payoff(point)
        if not np.isfinite(value + gradient.sum()):
            raise NonFiniteError("A payoff is not finite within the bounds. Narrow them.")
        return -value, -gradient

    options = {"ftol": 0.0, "gtol": tolerance / 10, "maxiter": 2000, "maxcor": 30}
    bounds = np.column_stack([lower, upper])
    ends = [
        minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        for start in starts
    ]
    least = min(end.fun for end in ends)
    best = next(end for end in ends if end.fun <= least + tolerance**2 * (1 + abs(least)))
    residual = float(np.abs(np.clip(best.x - best.jac, lower, upper) - best.x).max())
    if residual > max(tolerance, stalled_tolerance * (best.status != 1)):
        raise ConvergenceError(
            f"The search for the best prices stalled with a gradient of {residual:.2g}. Narrow "
            "the bounds."
        )
    return BoxSolution(best.x, residual)


def best_responses(
    payoffs: Sequence[Payoff],
    controls: Sequence[np.ndarray],
    start: np.ndarray,
    lower: np.ndarray,
    upper: np.ndarray,
    tolerance: float = 1e-6,
    max_rounds: int = 100,
) -> BoxSolution:
    """Let each player in turn choose the coordinates `controls[player]`, until none moves.

    Each response is sought from where the player stands and from both corners of the box.
    """
    point = np.array(start, dtype=float)
    for _ in range(max_rounds):
        before, residual = point.copy(), 0.0
        for payoff, own in zip(payoffs, controls, strict=True):
            starts = (point[own], lower[own], upper[own])
            mine = partial(_own_payoff, payoff, point, own)
            found = maximise_in_box(mine, starts, lower[own], upper[own], tolerance)
            point[own], residual = found.point, max(residual, found.residual)
        change = float(np.abs(point - before).max())
        if change <= tolerance:
            return BoxSolution(point, residual)
    raise ConvergenceError(
        f"Best responses still move by {change:.2g} after {max_rounds} rounds, so there may be no "
        "equilibrium in pure strategies. Narrow the bounds."
    )


def _own_payoff(
    payoff: Payoff, point: np.ndarray, own: np.ndarray, choice: np.ndarray
) -> tuple[float, np.ndarray]:
    moved = point.copy()
    moved[own] = choice
    value, gradient = payoff(moved)
    return value, gradient[own]
