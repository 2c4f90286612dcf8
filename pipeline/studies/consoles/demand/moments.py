"""One side's moments E[Z nu] = 0, with its persistence and linear parameters concentrated out."""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import minimize_scalar

from pipeline.inference.gmm import orthonormal, within
from pipeline.inference.parameters import Parameter
from pipeline.studies.consoles.demand.instruments import Side

PERSISTENCE_BOUND = 0.99


class Block:
    """nu_t = (y_t - x_t b) - rho (y_t-1 - x_t-1 b) for a mean utility y.

    Cross-products with the instruments are formed once, so concentrating costs nothing. Moments
    are divided by the spread of nu when y is `log_share`, which depends on the data alone.
    `coefficients` are rho and then b, and `fixed` holds any of them by name.
    """

    def __init__(self, side: Side, instruments: np.ndarray, log_share: np.ndarray) -> None:
        self.side, self.rows, self.product = side, side.rows, side.product[side.rows]
        self.x = np.column_stack(list(side.regressors.values()))
        # A product's constant absorbs a price that never moves, but for rounding error, and the
        # coefficient on that error would be huge. As a column of zeros it gets none.
        price = self.x[:, list(side.regressors).index("price")]
        if np.abs(within(price, side.product)).max() <= 1e-6 * price.max():
            price[:] = 0
        self.names = [f"{side.name}.{name}" for name in ("persistence", *side.regressors)]
        self.weights = np.asfortranarray(orthonormal(instruments))  # `project` reads columns
        self.crossed = self.project(self.x)
        plain = self.concentrate(self.project(log_share), {})[0]
        spread = max(self.shocks(log_share, plain).std(), 1e-6)
        self.weights /= spread
        self.crossed /= spread

    @property
    def parameters(self) -> list[Parameter]:
        """A coefficient's scale moves utility by two across a standard deviation of its column."""
        spread = np.where(self.x.std(axis=0) > 0, self.x.std(axis=0), 1.0)
        rest = [Parameter(n, 2 / size) for n, size in zip(self.names[1:], spread, strict=True)]
        return [Parameter(self.names[0], 0.5, -PERSISTENCE_BOUND, PERSISTENCE_BOUND), *rest]

    def project(self, values: np.ndarray) -> np.ndarray:
        """Z'values and Z'(values of the month before)."""
        return np.stack([self.weights.T @ values[self.rows - lag] for lag in (0, 1)])

    def concentrate(
        self, projected: np.ndarray, fixed: Mapping[str, float]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The best coefficients for a projected utility, and the moments there."""
        held = np.array([fixed.get(name, np.nan) for name in self.names])
        free, known = np.isnan(held[1:]), np.nan_to_num(held[1:])
        size = np.linalg.norm(self.crossed[0][:, free], axis=0)
        size = np.where(size > 1e-9, size, np.inf)

        def at(rho: float) -> tuple[np.ndarray, np.ndarray]:
            x, y = self.crossed[0] - rho * self.crossed[1], projected[0] - rho * projected[1]
            linear = known.copy()
            linear[free] = np.linalg.lstsq(x[:, free] / size, y - x @ known, rcond=1e-9)[0] / size
            return np.append(rho, linear), y - x @ linear

        def criterion(rho: float) -> float:
            return float((at(rho)[1] ** 2).sum())

        if not np.isnan(held[0]):
            return at(held[0])
        grid = np.linspace(-PERSISTENCE_BOUND, PERSISTENCE_BOUND, 12)
        best = int(np.argmin([criterion(rho) for rho in grid]))
        bracket = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        options = {"xatol": 1e-10}
        return at(minimize_scalar(criterion, bounds=bracket, method="bounded", options=options).x)

    def slopes(self, projected: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """The moments' derivatives in the coefficients."""
        lagged = projected[1] - self.crossed[1] @ coefficients[1:]
        return -np.column_stack([lagged, self.crossed[0] - coefficients[0] * self.crossed[1]])

    def shocks(self, utility: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """nu at the estimation rows, net of any product effects."""
        error = utility - self.x @ coefficients[1:]
        shock = error[self.rows] - coefficients[0] * error[self.rows - 1]
        return within(shock, self.product) if self.side.has_effects else shock

    def covariance(self, utility: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
        """Of the moments, for shocks that are uncorrelated but may differ in variance."""
        shock = self.shocks(utility, coefficients)
        if self.side.has_effects:
            months = np.bincount(self.product)[self.product]
            shock = shock * np.sqrt(months / np.maximum(months - 1, 1))
        scores = self.weights * shock[:, None]
        return scores.T @ scores
