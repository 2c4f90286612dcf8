"""Linear instrumental variables, and GMM whose moments are already weighted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError, NonFiniteError
from pipeline.inference.covariance import identify, inverse_curvature, sandwich
from pipeline.inference.optimise import secant_update
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.results import AT_BOUND, SAME_OPTIMUM, UNIDENTIFIED, WEAK, Fit

MAX_EVALUATIONS = 100
# A search takes its last step when Gauss-Newton promises less than this share of the criterion.
# At a kink no step keeps that promise, so it also ends when steps of this many scales fail.
LEAST_GAIN, LEAST_STEP = 3e-6, 1e-3


def orthonormal(instruments: np.ndarray) -> np.ndarray:
    """Q spanning the instruments, with Q'Q = I. |Q'e|^2 is the criterion with weights (Z'Z)^-1."""
    gram = instruments.T @ instruments
    size = np.sqrt(np.diag(gram))
    size = np.where(size > 1e-10 * size.max(), size, np.inf)
    values, vectors = np.linalg.eigh(gram / np.outer(size, size))
    kept = values > 1e-11
    return instruments @ (vectors[:, kept] / np.sqrt(values[kept]) / size[:, None])


def within(values: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Each column less its mean in each group."""
    if values.ndim == 2:
        return np.column_stack([within(column, group) for column in values.T])
    return values - (np.bincount(group, values) / np.maximum(np.bincount(group), 1))[group]


def forward_deviation_instruments(instruments: np.ndarray, group: np.ndarray) -> np.ndarray:
    """F'Z, where F takes forward orthogonal deviations. Rows are sorted by group, then time.

    (F'Z)'e = Z'(Fe), so these instruments remove group effects from untransformed errors. Each
    row mixes only its own and earlier rows, so a predetermined instrument stays valid.
    """
    first, row = np.searchsorted(group, group), np.arange(len(group))
    later = np.searchsorted(group, group, side="right") - 1 - row
    own = instruments * np.sqrt(later / (later + 1))[:, None]
    passed = own / np.maximum(later, 1)[:, None]
    before = np.cumsum(passed, axis=0) - passed
    return own - (before - before[first])


@dataclass(frozen=True)
class FirstStage:
    """Coefficients of the excluded instruments, their joint F, and the R^2 net of the controls."""

    coefficient: np.ndarray
    std_error: np.ndarray
    f_statistic: float
    r_squared: float


def first_stage(
    outcome: np.ndarray, excluded: np.ndarray, controls: np.ndarray, absorbed: int = 0
) -> FirstStage:
    """OLS with classical errors. `absorbed` counts the effects already removed from the data."""
    basis = orthonormal(controls)
    y, z = (a - basis @ (basis.T @ a) for a in (outcome, excluded))
    inverse, rank = np.linalg.pinv(z.T @ z, hermitian=True), np.linalg.matrix_rank(z.T @ z)
    coefficient = inverse @ (z.T @ y)
    total, left = y @ y, ((y - z @ coefficient) ** 2).sum()
    variance = left / max(len(y) - rank - basis.shape[1] - absorbed, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic, explained = (total - left) / rank / variance, 1 - left / total
    return FirstStage(coefficient, np.sqrt(variance * np.diag(inverse)), statistic, explained)


def gauss_newton(
    moments: Callable[[np.ndarray], np.ndarray],
    slopes: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    space: ParameterSpace,
) -> np.ndarray:
    """Minimise |moments|^2 in a trust region. `slopes` has a column for each free parameter.

    `moments` may return NaN away from the start, which shrinks the region. Overidentified moments
    stay large, so the curvature that Gauss-Newton neglects makes it zigzag or creep. That part is
    learnt from the change in slopes, and used whenever it foretold the last step better (Dennis,
    Gay and Welsch's NL2SOL).
    """
    point, free = space.admit(start), space.free
    if not free.any():
        return point
    scale, here = space.scale[free], moments(point)
    if not np.isfinite(here).all():
        raise NonFiniteError("The moments are not finite at the start of the GMM search.")
    jacobian, radius, left = slopes(point) * scale, 1.0, np.inf
    neglected, augmented = np.zeros((len(scale), len(scale))), False
    for _ in range(MAX_EVALUATIONS):
        gradient, plain = jacobian.T @ here, jacobian.T @ jacobian
        room = [(edge - point)[free] / scale for edge in (space.lower, space.upper)]
        step = _best_step(gradient, plain, 1.0, *room)
        earlier, left = left, -step @ (2 * gradient + plain @ step) / (here @ here + 1e-12)
        # While promises fall a hundredfold a step, the last digits are cheap.
        settled = left <= (LEAST_GAIN if left > earlier / 100 else LEAST_GAIN**2)
        step = _best_step(gradient, plain + augmented * neglected, radius, *room)
        trial, length = point.copy(), float(np.linalg.norm(step))
        trial[free] += step * scale
        trial = space.admit(trial)
        there = moments(trial)
        gain = here @ here - there @ there
        if settled:
            return trial if gain > 0 else point
        promised = -step @ (2 * gradient + plain @ step) - np.array([0, step @ neglected @ step])
        if not gain > 0.25 * promised[int(augmented)]:
            radius = length / 3
        elif gain > 0.75 * promised[int(augmented)]:
            radius = max(radius, 2 * length)
        augmented = bool(abs(gain - promised[1]) < abs(gain - promised[0]))
        if gain > 0:
            before, jacobian = jacobian, slopes(trial) * scale
            turn, change = (jacobian - before).T @ there, jacobian.T @ there - gradient
            neglected = secant_update(neglected, step, turn, change if change @ step > 0 else step)
            point, here = trial, there
        if radius < LEAST_STEP / 3:
            return point
    raise ConvergenceError(
        f"The GMM search did not settle in {MAX_EVALUATIONS} steps. Fix the parameters that "
        "the data say little about, under [estimate.fixed]."
    )


def _best_step(
    gradient: np.ndarray, curvature: np.ndarray, radius: float, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """Lower 2 g's + s'Cs within a ball, holding each coordinate at the bound that it runs into."""
    step = np.zeros(len(gradient))
    moving = ~((low > -1e-9) & (gradient > 0) | (high < 1e-9) & (gradient < 0))
    while moving.any():
        values, vectors = np.linalg.eigh(curvature[np.ix_(moving, moving)])
        pull = -vectors.T @ (gradient + curvature @ (step * ~moving))[moving]
        values += max(-values[0], 0) + 1e-14 * np.abs(values).max() + 1e-100
        for _ in range(50):  # Newton's method on 1 / length, for the shift that fits the ball
            length = np.linalg.norm(pull / values)
            if length <= 1.01 * radius:
                break
            values += (length / radius - 1) / ((pull / values / length) ** 2 / values).sum()
        change = np.zeros(len(step))
        change[moving] = vectors @ (pull / values) - step[moving]
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.where(change == 0, np.inf, (np.where(change > 0, high, low) - step) / change)
        step += min(reach.min(), 1.0) * change
        if reach.min() >= 1:
            break
        moving[reach.argmin()] = False
    return step


@dataclass(frozen=True)
class Optimum:
    """Weighted moments at an estimate, their slopes in every parameter, and their covariance."""

    estimate: np.ndarray
    moments: np.ndarray
    slopes: np.ndarray
    moment_covariance: np.ndarray

    @property
    def criterion(self) -> float:
        return float(self.moments @ self.moments)


def gmm_fit(space: ParameterSpace, ends: Sequence[Optimum], observations: int, failed: int) -> Fit:
    """The best of `ends` with sandwich errors. Its `value` is minus half the criterion."""
    best = min(ends, key=lambda end: end.criterion)
    room = np.minimum(best.estimate - space.lower, space.upper - best.estimate)
    bound = space.free & (room < 1e-4 * space.scale)
    moving = space.free & ~bound
    slopes = best.slopes * moving
    information, gradient = slopes.T @ slopes, slopes.T @ best.moments
    found = identify(information, space.scale)
    bread = inverse_curvature(information, found.basis)
    covariance = sandwich(bread, slopes.T @ best.moment_covariance @ slopes)
    error = np.sqrt(np.maximum(np.diag(covariance), 0))
    notes = np.select(
        [~space.free, bound, found.unidentified, error > space.scale],
        [[space.fixed.get(n, (0, ""))[1] for n in space.names], AT_BOUND, UNIDENTIFIED, WEAK],
        "",
    )
    scaled = (information * np.outer(space.scale, space.scale))[np.ix_(moving, moving)]
    values, vectors = np.linalg.eigh(scaled)
    names = np.array(space.names)[moving]
    top = [end.estimate for end in ends if end.criterion < best.criterion + 2 * SAME_OPTIMUM]
    return Fit(
        names=space.names,
        estimate=best.estimate,
        std_error=np.where(moving & ~found.unidentified, error, np.nan),
        covariance=covariance,
        notes=tuple(map(str, notes)),
        value=-best.criterion / 2,
        observations=observations,
        free_parameters=int(space.free.sum()),
        gradient_norm=float(np.linalg.norm(gradient * space.scale)),
        residual=float(gradient @ bread @ gradient / 2),
        eigenvalues=values,
        weak_directions=tuple(
            tuple(map(str, names[np.abs(vector) > 0.3])) for vector in vectors.T[values < 1]
        ),
        start_values=tuple(-end.criterion / 2 for end in ends),
        start_spread=float((np.ptp(top, axis=0) / space.scale).max()),
        failed_starts=failed,
        errors_from="the GMM sandwich, robust to heteroskedasticity",
    )
