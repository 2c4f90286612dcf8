"""Draws from the adoption model's posterior, each the mode of a randomly perturbed problem.

Several parameters trade off along curved ridges, where draws from a normal approximation would not
fit the data. Perturbing the data and the priors and fitting again (randomised maximum likelihood)
is exact for a linear model, and keeps every draw on the ridge.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from pipeline.errors import NonFiniteError
from pipeline.studies.shop.demand.adoption import PRIORS, AdoptionModel, Path
from pipeline.studies.shop.demand.series import Regression, background, choose, paired_normals
from pipeline.studies.shop.model import Adoption

SIZE, STEP = len(PRIORS), 1e-4
STARTS, MODE_STEPS, DRAW_STEPS = 8, 30, 7
# The likely yearly trend in sales of a durable, in logs.
TREND = 0.2


@dataclass(frozen=True)
class Sample:
    """`values[draw]` in the order of `PRIORS`. `starts` holds the misfit that each start reached.

    `residual` is the fall in misfit that another step promises at the best of them.
    """

    values: np.ndarray
    exit: np.ndarray
    path: Path
    fitted: np.ndarray
    lift: np.ndarray
    shock: float
    starts: np.ndarray
    residual: float

    def first_purchases(self, per_year: float) -> Adoption:
        """Each buyer takes one durable and no refills with it, and nobody buys a second."""
        return Adoption(
            appeal=self.path.appeal,
            lift=self.lift,
            waiting=self.path.waiting,
            arrivals=self.path.arrivals,
            staying=np.exp(-self.exit / per_year),
            replacement=np.zeros(len(self.exit)),
            replacement_elasticity=np.zeros(len(self.exit)),
            units=1.0,
            starter=0.0,
            guests=1.0,
            guest_use=0.0,
            mean_use=1.0,
        )


def sample_adoption(model: AdoptionModel, draws: int, rng: np.random.Generator) -> Sample:
    regression = Regression(model.series, background(model.log, model.durable, TREND))
    rows, usual_exit = len(model.series.rows), np.full(STARTS, model.exit[0])

    def whitening(setting: np.ndarray) -> np.ndarray:
        return solve_triangular(regression.root(setting), np.eye(rows), lower=True)

    points = 0.7 * paired_normals(rng, STARTS, SIZE)
    setting = np.median(regression.settings, axis=0)
    for _ in range(2):
        problem = _Problem(model, [(whitening(setting), np.arange(STARTS))], usual_exit, 0.0)
        points, misfits, promised = problem.descend(points, MODE_STEPS)
        best = int(np.argmin(misfits))
        evidence = _evidence(model, regression, points[best])
        setting = regression.settings[np.argmax(evidence)]
    if not np.isfinite(misfits[best]):
        raise NonFiniteError("The durable's sales fit no market. Check --market-size.")

    chosen = choose(evidence, draws)
    groups = [(whitening(setting), members) for setting, members in regression.grouped(chosen)]
    exit = np.maximum(model.exit[0] + model.exit[1] * paired_normals(rng, draws, 1)[:, 0], 0)
    width = problem.residuals(points).shape[1]
    problem = _Problem(model, groups, exit, paired_normals(rng, draws, width))
    found, _, _ = problem.descend(np.tile(points[best], (draws, 1)), DRAW_STEPS)
    path = model.path(found, exit)
    fitted, lift = regression.draw(chosen, path.unexplained, rng)
    return Sample(
        values=model.values(found),
        exit=exit,
        path=path,
        fitted=np.exp(fitted[:, : model.log.seen]) * path.expected,
        lift=np.exp(lift),
        shock=float(regression.settings[chosen, -1].mean()),
        starts=misfits,
        residual=float(promised[best]),
    )


def _evidence(model: AdoptionModel, regression: Regression, point: np.ndarray) -> np.ndarray:
    """Of each setting of the regression, with the model linearised at `point`."""
    moved = point + STEP * np.eye(SIZE + 1, SIZE, -1)
    path = model.path(moved, np.full(SIZE + 1, model.exit[0]))
    slopes, side = ((v[1:] - v[0]).T / STEP for v in (path.unexplained, path.facts))
    # The priors and the side facts together are the prior of this linear model.
    covariance = np.linalg.inv(np.eye(SIZE) + side.T @ side)
    shift = -covariance @ (point + side.T @ path.facts[0])
    residual = path.unexplained[0] + slopes @ shift
    return regression.evidence(residual[None], (slopes @ np.linalg.cholesky(covariance))[None])[
        :, 0
    ]


@dataclass(frozen=True)
class _Problem:
    """Many least-squares problems at once. Each group of them shares a whitening matrix."""

    model: AdoptionModel
    groups: list[tuple[np.ndarray, np.ndarray]]
    exit: np.ndarray
    noise: np.ndarray | float

    def residuals(self, points: np.ndarray) -> np.ndarray:
        """For `points[..., problem, parameter]`."""
        lead = points.shape[:-1]
        with np.errstate(all="ignore"):
            path = self.model.path(
                points.reshape(-1, SIZE), np.broadcast_to(self.exit, lead).ravel()
            )
            series = path.unexplained.reshape(*lead, -1)
            for whitening, members in self.groups:
                series[..., members, :] = series[..., members, :] @ whitening.T
        stacked = np.concatenate([series, path.facts.reshape(*lead, -1), points], axis=-1)
        return np.nan_to_num(stacked, nan=1e6, posinf=1e6, neginf=-1e6) + self.noise

    def descend(self, points: np.ndarray, steps: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Levenberg-Marquardt. Gives the points, their misfits, and what a step still promised."""
        here, every = self.residuals(points), np.arange(len(points))
        damping = np.ones(len(points))
        for _ in range(steps):
            slopes = (self.residuals(points + STEP * np.eye(SIZE)[:, None]) - here) / STEP
            slopes = slopes.transpose(1, 0, 2)
            gradient, curvature = slopes @ here[..., None], slopes @ slopes.transpose(0, 2, 1)
            tried = np.stack([np.full(len(points), 1e-6), damping, 10 * damping])
            moves = np.linalg.solve(curvature + tried[..., None, None] * np.eye(SIZE), gradient)
            promised = (moves[0] * gradient).sum(axis=(1, 2)) / 2
            candidates = np.concatenate([points[None], points - moves[..., 0]])
            there = np.concatenate([here[None], self.residuals(candidates[1:])])
            best = (there**2).sum(axis=-1).argmin(axis=0)
            points, here = candidates[best, every], there[best, every]
            damping *= np.array([30, 0.3, 0.5, 3])[best]
            leader = (here**2).sum(axis=1).argmin()
            if max(np.quantile(promised, 0.75), promised[leader]) < 0.01:
                break
        return points, (here**2).sum(axis=1) / 2, promised
