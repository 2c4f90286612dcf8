"""The paper's solver: Rust's (1997) randomized multigrid algorithm (Section 3.3.1).

The expectation is a density-weighted mean over points drawn uniformly from a box of log prices, so
the same formula gives the value at any price. Each grid starts from the solution on a smaller one.
"""

from functools import partial

import numpy as np

from pipeline.numerics.fixed_point import anderson
from pipeline.numerics.logsum import choice_probabilities, log_sum
from pipeline.studies.adoption.model import Environment, Tastes

# Each grid's share of the points, and its tolerance.
GRIDS = ((1 / 16, 1e-1), (1 / 4, 1e-3), (1, 1e-9))


class Multigrid:
    """A `StayValues` on `points` random points. `residual` is that of the last solution."""

    def __init__(self, environment: Environment, points: int, seed: int) -> None:
        self.environment, self.residual, self._seed = environment, 0.0, seed
        # The box holds the path and its continuation for the households' effective horizon.
        ahead = 1 / (1 - environment.discount)
        corners = np.vstack(
            [environment.log_price, environment.log_price[-1] + ahead * environment.drift]
        )
        margin = 3 * environment.volatility
        self._points = np.random.default_rng(seed).uniform(
            corners.min(axis=0) - margin, corners.max(axis=0) + margin, (points, len(margin))
        )

    def __call__(self, tastes: Tastes, slopes: bool) -> np.ndarray:
        environment, levels = self.environment, self.environment.levels
        count, discount = len(levels), environment.discount
        width = sum(levels.owned.shape) if slopes else 1
        own = np.tile(np.eye(count, width)[:, None, None], (1, 1, len(tastes.flow), 1))
        own[:, 0, :, 0] = tastes.flow.T
        grids = [self._points[: max(2, round(share * len(self._points)))] for share, _ in GRIDS]
        stay = np.repeat(own / (1 - discount), len(self._points), axis=1)
        result = np.repeat(own / (1 - discount), len(environment.log_price), axis=1)
        terms = environment.price_term(self._points)
        self.residual = 0.0
        for level in reversed(range(count - 1)):
            moves = np.flatnonzero(levels.reachable[level])[1:]
            paid = levels.adds[level, moves][:, None] * terms
            leaving = stay[moves]
            leaving[..., 0] -= paid @ tastes.sensitivity.T
            if slopes:
                leaving[..., count:] -= paid[:, :, None]
            leave, flow = log_sum(leaving[..., 0], axis=0), own[level, ..., 0]
            known, best = grids[0], np.repeat(flow / (1 - discount), len(grids[0]), axis=0)
            for grid, (_, tolerance) in zip(grids, GRIDS, strict=True):
                start = flow + discount * self._weights(level, grid, known) @ best
                weights = discount * self._weights(level, grid, grid)
                update = partial(_bellman, flow, weights, leave[: len(grid)])
                found = anderson(update, start, "The multigrid solver", tolerance, 50_000, memory=0)
                known, best = grid, np.logaddexp(found.value, leave[: len(grid)])
            self.residual = max(self.residual, found.residual)
            stay[level, ..., 0] = found.value
            share = np.exp(np.stack([found.value, *leaving[..., 0]]) - best)[..., None]
            expected = (share[1:] * leaving).sum(axis=0)
            for kind in range(len(tastes.flow) if slopes else 0):
                stay[level, :, kind, 1:] = np.linalg.solve(
                    np.eye(len(weights)) - weights * share[0, :, kind, 0],
                    own[level, :, kind, 1:] + weights @ expected[:, kind, 1:],
                )
            expected += share[0] * stay[level]
            expected[..., 0] = best
            on_path = self._weights(level, environment.log_price, known)
            result[level] = own[level] + discount * np.tensordot(on_path, expected, 1)
        return result.transpose(2, 1, 0, 3)

    def along(self, environment: Environment) -> "Multigrid":
        return Multigrid(environment, len(self._points), self._seed)

    def _weights(self, level: int, now: np.ndarray, later: np.ndarray) -> np.ndarray:
        """The transition density of the prices not yet paid, normalised over `later`."""
        environment = self.environment
        open_ = ~environment.levels.owned[level]
        spread = np.maximum(environment.volatility, 1e-6)
        centre, target = ((now + environment.drift) / spread)[:, open_], (later / spread)[:, open_]
        weights = choice_probabilities(centre @ target.T - 0.5 * (target**2).sum(axis=1))
        return np.where(weights < 1e-30, 0.0, weights)  # subnormal numbers slow every product


def _bellman(
    flow: np.ndarray, weights: np.ndarray, leave: np.ndarray, stay: np.ndarray
) -> np.ndarray:
    return flow + weights @ np.logaddexp(stay, leave)
