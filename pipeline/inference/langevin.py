"""Draws from a posterior that is far from normal, for criteria that come with their slopes.

Each step proposes part of a Newton step plus noise, both shaped by the information matrix at that
point, and accepts it by Metropolis and Hastings' rule (the simplified manifold Langevin algorithm
of Girolami and Calderhead). Steps therefore lengthen by themselves where the likelihood goes flat.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from pipeline.inference.optimise import Objective, evaluate
from pipeline.inference.parameters import ParameterSpace

ACCEPTANCE, WARM_SHARE = 0.45, 0.15


@dataclass(frozen=True)
class _Site:
    """`root` is the lower Cholesky factor of the information, and `newton` the step it implies."""

    point: np.ndarray
    value: float
    root: np.ndarray
    newton: np.ndarray


def langevin_chain(
    posterior: Objective, space: ParameterSpace, start: np.ndarray, steps: int, seed: int
) -> np.ndarray:
    """`steps` points, one a row, after a warm-up that tunes the step. Bounds are respected."""
    rng, free = np.random.default_rng(seed), space.free
    floor = np.diag(0.1 / space.scale[free] ** 2)

    def visit(point: np.ndarray) -> _Site | None:
        inside = ((point >= space.lower) & (point <= space.upper))[free].all()
        found = evaluate(posterior, point) if inside else None
        if found is None:
            return None
        try:
            root = np.linalg.cholesky(found.information[np.ix_(free, free)] + floor)
        except np.linalg.LinAlgError:
            return None
        return _Site(point, found.value, root, cho_solve((root, True), found.gradient[free]))

    def log_proposal(origin: _Site, target: _Site, size: float) -> float:
        miss = (target.point - origin.point)[free] - 0.5 * size**2 * origin.newton
        return (
            np.log(np.diag(origin.root)).sum() - 0.5 * ((miss @ origin.root) ** 2).sum() / size**2
        )

    here, size, warm = visit(start), 0.5, int(WARM_SHARE * steps)
    assert here is not None, "the start is a fit's optimum"
    points = []
    for step in range(-warm, steps):
        noise = solve_triangular(here.root, rng.standard_normal(free.sum()), lower=True, trans="T")
        # A varied step frees the chain where the information misjudges the curvature.
        trial, point = size * np.exp(rng.uniform(-0.5, 0.5)), here.point.copy()
        point[free] += 0.5 * trial**2 * here.newton + trial * noise
        there, chance = visit(point), 0.0
        if there is not None:
            odds = log_proposal(there, here, trial) - log_proposal(here, there, trial)
            chance = np.exp(min(there.value - here.value + odds, 0.0))
            here = there if rng.random() < chance else here
        if step < 0:
            size *= np.exp((chance - ACCEPTANCE) / np.sqrt(step + warm + 10))
        else:
            points.append(here.point)
    return np.array(points)
