"""Linear instrumental variables, and GMM whose moments are already weighted."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.errors import ConvergenceError
from pipeline.inference.covariance import identify, inverse_curvature, sandwich
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.results import AT_BOUND, SAME_OPTIMUM, UNIDENTIFIED, WEAK, Fit

MAX_EVALUATIONS = 100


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

    `moments` may return NaN away from the start, which shrinks the region.
    """
    from scipy.optimize import least_squares

    start, free = space.admit(start), space.free
    if not free.any():
        return start
    scale = space.scale[free]

    def point(steps: np.ndarray) -> np.ndarray:
        moved = start.copy()
        moved[free] += steps * scale
        return space.admit(moved)

    found = least_squares(
        lambda steps: moments(point(steps)),
        np.zeros(len(scale)),
        lambda steps: slopes(point(steps)) * scale,
        [(edge - start)[free] / scale for edge in (space.lower, space.upper)],
        method="dogbox",
        ftol=2e-5,
        xtol=1e-3,
        max_nfev=MAX_EVALUATIONS,
    )
    if found.status <= 0:
        raise ConvergenceError(
            f"The GMM search did not settle in {MAX_EVALUATIONS} steps. Fix the parameters that "
            "the data say little about, under [estimate.fixed]."
        )
    return point(found.x)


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
