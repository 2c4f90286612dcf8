"""From the ends of several climbs to a `Fit`, with standard errors and diagnostics."""

from collections.abc import Callable, Iterable

import numpy as np

from pipeline.inference import covariance as cov
from pipeline.inference.optimise import Climb, Evaluation, Objective, best_climb, try_climb
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.results import AT_BOUND, SAME_OPTIMUM, UNIDENTIFIED, WEAK, Fit
from pipeline.numerics.derivatives import jacobian

ONE_SIDED_STEP = 1e-5  # in standard errors


def maximise(
    objective: Objective, space: ParameterSpace, starts: Iterable[np.ndarray], observations: int
) -> Fit:
    """Climb from each start in turn and finish the best. A stage maps `try_climb` instead."""
    climbs = [try_climb(objective, space, start) for start in starts]
    return finish_fit(objective, space, climbs, observations)


def finish_fit(
    objective: Objective,
    space: ParameterSpace,
    climbs: list[Climb | str],
    observations: int,
    *,
    hessian: bool = True,
    score_covariance: Callable[[np.ndarray], np.ndarray] | None = None,
    gradient: Callable[[np.ndarray], np.ndarray] | None = None,
    one_sided: bool = False,
) -> Fit:
    """The fit at the best of `climbs`.

    Errors come from the Hessian, by differences of the gradient (`gradient` if that is a cheaper
    way to it). A gradient that is exact to rounding may be differenced `one_sided`, in half the
    time. With `hessian=False` errors come from the objective's information matrix, and with
    `score_covariance` from the sandwich around either. Parameters at a bound are held there.
    """
    best = best_climb(climbs)
    point, here = best.point, objective(best.point)
    margin = 1e-9 * space.scale
    bound = space.free & ((point <= space.lower + margin) | (point >= space.upper - margin))
    inside = space.free & ~bound
    block, scale = np.ix_(inside, inside), space.scale[inside]
    found = cov.identify(here.information[block], scale)

    curvature, source = here.information[block], "the information matrix"
    if hessian and inside.any():
        slope = gradient or (lambda at: objective(at).gradient)
        quick = _one_sided_hessian(slope, point, inside, here, space) if one_sided else None
        curvature = -(
            _hessian(slope, point, inside, here.information, space) if quick is None else quick
        )
        source = "the Hessian"
    eigenvalues = np.linalg.eigvalsh(curvature * np.outer(scale, scale))
    if not cov.is_positive_definite(curvature, found.basis):
        curvature = here.information[block]
        source = "the information matrix, since the Hessian is not negative definite"
    covariance = np.zeros_like(here.information)
    covariance[block] = cov.inverse_curvature(curvature, found.basis)
    if score_covariance is not None:
        covariance[block] = cov.sandwich(covariance[block], score_covariance(point)[block])
        source = f"a sandwich around {source}"

    unidentified = np.zeros_like(inside)
    unidentified[inside] = found.unidentified
    measured = inside & ~unidentified
    std_error = np.where(measured, np.sqrt(np.abs(np.diag(covariance))), np.nan)
    notes = np.select(
        [bound, unidentified, std_error > space.scale], [AT_BOUND, UNIDENTIFIED, WEAK], ""
    )
    ends = [end for end in climbs if isinstance(end, Climb)]
    top = np.array([end.point for end in ends if end.value > best.value - SAME_OPTIMUM])
    return Fit(
        names=space.names,
        estimate=point,
        std_error=std_error,
        covariance=covariance,
        notes=tuple(
            space.fixed[name][1] if name in space.fixed else str(note)
            for name, note in zip(space.names, notes, strict=True)
        ),
        value=best.value,
        observations=observations,
        free_parameters=int(space.free.sum()),
        gradient_norm=float(np.linalg.norm(here.gradient[inside] * scale)),
        residual=best.residual,
        eigenvalues=eigenvalues,
        weak_directions=_weak_directions(covariance, space, measured),
        start_values=tuple(end.value for end in ends),
        start_spread=float((np.ptp(top, axis=0) / space.scale)[measured].max(initial=0)),
        failed_starts=len(climbs) - len(ends),
        errors_from=source,
    )


def _hessian(
    gradient: Callable[[np.ndarray], np.ndarray],
    point: np.ndarray,
    inside: np.ndarray,
    information: np.ndarray,
    space: ParameterSpace,
) -> np.ndarray:
    def partial_gradient(values: np.ndarray) -> np.ndarray:
        moved = point.copy()
        moved[inside] = values
        return gradient(moved)[inside]

    # A small share of each conditional standard error: far above rounding, and still quadratic.
    step = 1e-3 / np.sqrt(np.diag(information) + 1 / space.scale**2)
    hessian = jacobian(
        partial_gradient, point[inside], step[inside], space.lower[inside], space.upper[inside]
    )
    return (hessian + hessian.T) / 2


def _one_sided_hessian(
    gradient: Callable[[np.ndarray], np.ndarray],
    point: np.ndarray,
    inside: np.ndarray,
    here: Evaluation,
    space: ParameterSpace,
) -> np.ndarray | None:
    """Along the information's own axes, so that weak directions are as exact as strong ones.

    `None` if a step would pass a bound.
    """
    scale = space.scale[inside]
    sizes, axes = np.linalg.eigh(here.information[np.ix_(inside, inside)] * np.outer(scale, scale))
    lengths = ONE_SIDED_STEP / np.sqrt(np.maximum(sizes, 0) + 1)
    steps, moved = (axes * lengths).T * scale, np.tile(point, (len(scale), 1))
    moved[:, inside] += steps
    if ((moved < space.lower) | (moved > space.upper))[:, inside].any():
        return None
    changes = np.array([(gradient(at) - here.gradient)[inside] for at in moved]) @ steps.T
    back = axes / lengths / scale[:, None]
    return np.asarray(back @ (changes + changes.T) / 2 @ back.T)


def _weak_directions(
    covariance: np.ndarray, space: ParameterSpace, measured: np.ndarray
) -> tuple[tuple[str, ...], ...]:
    """The leading parameters of each direction whose error exceeds one scale, weakest first."""
    scale, names = space.scale[measured], np.array(space.names)[measured]
    values, vectors = np.linalg.eigh(
        covariance[np.ix_(measured, measured)] / np.outer(scale, scale)
    )
    directions = []
    for loadings in np.abs(vectors.T[values > 1][::-1]):
        order = np.argsort(-loadings)
        directions.append(tuple(map(str, names[order[loadings[order] > 0.25 * loadings.max()]])))
    return tuple(directions)
