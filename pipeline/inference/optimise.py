"""A bounded trust-region ascent for criteria that come with an information matrix.

SciPy's bounded optimisers cannot use the outer product of the scores, which costs nothing and
makes ill-conditioned likelihoods converge in tens of steps. As in NL2SOL, a secant correction to
that matrix is used whenever it predicted the last step better.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError, NonFiniteError, NumericalError
from pipeline.inference.parameters import ParameterSpace

CLEARLY_HIGHER = 1.0


@dataclass(frozen=True)
class Evaluation:
    """A criterion on the scale of a log-likelihood, with its gradient.

    `information` is a positive semi-definite stand-in for minus the Hessian: the outer product of
    the scores, or the Gauss-Newton matrix of weighted moments.
    """

    value: float
    gradient: np.ndarray
    information: np.ndarray

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(
            self.value + other.value,
            self.gradient + other.gradient,
            self.information + other.information,
        )


Objective = Callable[[np.ndarray], Evaluation]


@dataclass(frozen=True)
class Climb:
    """Where one start ended. `residual` is the gain that one more Newton step promises."""

    point: np.ndarray
    value: float
    residual: float
    iterations: int


def from_scores(log_likelihoods: np.ndarray, scores: np.ndarray, counts: np.ndarray) -> Evaluation:
    """The log-likelihood of independent observations, each seen `counts` times."""
    rooted = scores * np.sqrt(counts)[:, None]
    return Evaluation(float(counts @ log_likelihoods), counts @ scores, rooted.T @ rooted)


def from_residuals(residuals: np.ndarray, slopes: np.ndarray) -> Evaluation:
    """Minus half the sum of squared residuals, each already divided by its standard error."""
    return Evaluation(-0.5 * float(residuals @ residuals), -residuals @ slopes, slopes.T @ slopes)


def climb(
    objective: Objective,
    space: ParameterSpace,
    start: np.ndarray,
    tolerance: float = 1e-7,
    max_iterations: int = 500,
    stalled_tolerance: float = 1e-3,
) -> Climb:
    """Maximise until a Newton step promises less than `tolerance`.

    Where no step gains at all, as on a kink, it may promise up to `stalled_tolerance`.
    """
    point = space.admit(start)
    here = evaluate(objective, point)
    if here is None:
        raise NonFiniteError(
            "The criterion is not finite at the starting values. Check any fixed parameters."
        )
    correction = np.zeros_like(here.information)
    corrected, damping, residual = False, 1e-3, np.inf
    for iteration in range(max_iterations):
        moving = space.free & ~(
            ((point <= space.lower) & (here.gradient <= 0))
            | ((point >= space.upper) & (here.gradient >= 0))
        )
        # The floor lets a parameter that the data ignore, or that runs off, count as settled.
        floor = 1e-4 / space.scale**2
        metric = np.diag(here.information) + 1 / space.scale**2
        newton = _solve(here.information + np.diag(floor + 1e-13 * metric), here.gradient, moving)
        residual = 0.5 * float(here.gradient @ newton) if newton is not None else np.inf
        stalled = damping > 1e10
        if residual <= tolerance or (stalled and residual <= stalled_tolerance):
            return Climb(point, here.value, residual, iteration)
        if stalled:
            break
        curvature = here.information + correction if corrected else here.information
        damped = np.diag(damping * metric)
        step = _bounded_step(curvature + damped, here.gradient, point, space, moving)
        there = None if step is None else evaluate(objective, space.admit(point + step))
        if step is None or there is None:
            damping *= 4
            continue
        trial, gain = space.admit(point + step), there.value - here.value
        plain = float(here.gradient @ step - 0.5 * step @ here.information @ step)
        with_correction = plain - 0.5 * float(step @ correction @ step)
        promised = with_correction if corrected else plain
        corrected = abs(with_correction - gain) < abs(plain - gain)
        if gain <= 0:
            damping *= 4
            continue
        ratio = min(gain / promised, 1.0) if promised > 0 else 1.0
        damping = max(damping * max(0.1, 1 - (2 * ratio - 1) ** 3), 1e-14)
        if (change := here.gradient - there.gradient) @ step > 0:
            correction = secant_update(correction, step, change - there.information @ step, change)
        point, here = trial, there
    steepest = space.names[int(np.argmax(np.abs(here.gradient) * moving / np.sqrt(metric)))]
    raise ConvergenceError(
        f"The fit did not converge in {iteration + 1} steps: it reached {here.value:.3f}, and "
        f"another promises {residual:.2g}, mostly in {steepest}. Fix weakly identified parameters "
        "under [estimate.fixed]."
    )


def try_climb(
    objective: Objective, space: ParameterSpace, start: np.ndarray, **options: float
) -> Climb | str:
    """`climb`, or the reason that it failed: one bad start among several is no error."""
    try:
        return climb(objective, space, start, **options)  # type: ignore[arg-type]
    except NumericalError as error:
        return str(error)


def best_climb(climbs: list[Climb | str]) -> Climb:
    """The highest end. It is an error if a start that failed to converge got clearly higher."""
    finished = [found for found in climbs if isinstance(found, Climb)]
    if not finished:
        raise ConvergenceError(f"None of the {len(climbs)} starts converged. {climbs[0]}")
    best = max(finished, key=lambda found: found.value)
    for failure in (found for found in climbs if isinstance(found, str)):
        reached = re.search(r"it reached (\S+),", failure)
        if reached and float(reached[1]) > best.value + CLEARLY_HIGHER:
            raise ConvergenceError(
                f"The best converged start, at {best.value:.3f}, is not the optimum. {failure}"
            )
    return best


def evaluate(objective: Objective, point: np.ndarray) -> Evaluation | None:
    """`None` where the model breaks down, so that the step is shortened."""
    try:
        with np.errstate(all="ignore"):
            found = objective(point)
            finite = np.isfinite(found.value + found.gradient.sum() + found.information.sum())
    except NumericalError:
        return None
    return found if finite else None


def secant_update(
    correction: np.ndarray, step: np.ndarray, missed: np.ndarray, change: np.ndarray
) -> np.ndarray:
    """The nearest matrix that takes `step` to `missed`, after shrinking (Dennis, Gay and Welsch).

    `change` is that of the gradient. It sets what is near, and must point along the step.
    """
    if (current := abs(float(step @ correction @ step))) > 0:
        correction = correction * min(1.0, abs(float(step @ missed)) / current)
    error, along = missed - correction @ step, change / (change @ step)
    half = np.outer(error, along)
    return correction + half + half.T - (error @ step) * np.outer(along, along)


def _solve(matrix: np.ndarray, vector: np.ndarray, moving: np.ndarray) -> np.ndarray | None:
    """The solution in the moving coordinates, or `None` if they are not positive definite."""
    from scipy.linalg.lapack import dposv

    solution = np.zeros(len(vector))
    if moving.any():
        _, solution[moving], failed = dposv(matrix[np.ix_(moving, moving)], vector[moving])
        if failed:
            return None
    return solution


def _bounded_step(
    curvature: np.ndarray,
    gradient: np.ndarray,
    point: np.ndarray,
    space: ParameterSpace,
    moving: np.ndarray,
) -> np.ndarray | None:
    """The Newton step, with coordinates that would leave the box pinned to it, first out first."""
    pinned, moving = np.zeros(len(point)), moving.copy()
    while True:
        step = _solve(curvature, gradient - curvature @ pinned, moving)
        if step is None:
            return None
        room = np.clip(step, space.lower - point, space.upper - point)
        outside = np.flatnonzero(moving & (room != step))
        if not len(outside):
            return step + pinned
        first = outside[np.argmin(room[outside] / step[outside])]
        pinned[first], moving[first] = room[first], False
