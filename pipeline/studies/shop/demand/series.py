"""Bayesian regression of a series of sales, in logs, on prices, seasons and a drifting level.

However many customers there are, prices vary only by period, and so do shocks that are common to
all. How large the shocks, the drift and the seasons are is therefore what decides how well a price
effect is known. Each has a few candidate sizes, and draws average over them by their evidence.
"""

import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular

from pipeline.studies.shop.model import Log, Product

SHOCKS = (0.005, 0.02, 0.05, 0.12, 0.3)
# A period that the log covers less of than this says too little about its prices' effect.
WHOLE = 0.6
# The log odds against each next size of a trend or a drift.
RARER = 0.7
# A setting this far below the best, in log evidence, is not searched from.
NEGLIGIBLE = 3.0


@dataclass(frozen=True)
class Block:
    """Regressors whose coefficients are normal, with any one of the standard deviations `sizes`.

    A `passing` block is left out of forecasts, and a `lasting` one is held at its last value.
    """

    columns: np.ndarray
    sizes: tuple[float, ...]
    lasting: bool = False
    passing: bool = False


@dataclass(frozen=True)
class Series:
    """The log of sales over their exposure in the periods `rows`, with its sampling variance."""

    rows: np.ndarray
    value: np.ndarray
    variance: np.ndarray


def background(log: Log, product: Product, trend: float) -> dict[str, Block]:
    """What moves sales beside the price level. `trend` is a likely yearly change."""
    t = np.arange(log.periods)
    years = (t - log.seen / 2) / log.per_year
    angle = 2 * np.pi * np.outer(t / log.per_year, [1, 2])
    calendar = log.months
    if log.per_year > 12:
        calendar = np.hstack([calendar, np.eye(52)[(t % log.per_year).astype(int) % 52] / 2])
    steps = np.tri(log.periods)[:, 1 : log.seen] / np.sqrt(log.per_year)
    # Within a single year, a season cannot be told from a trend, and would not be seen to repeat.
    repeats = log.seen > 1.15 * log.per_year
    waves = np.hstack([np.sin(angle), np.cos(angle)]) * [1, 0.5, 1, 0.5]
    blocks = {
        "trend": Block(years[:, None], (trend / 5, trend), lasting=True),
        "drift": Block(steps - steps[: log.seen].mean(axis=0), (0.01, 0.05, 0.15, 0.4), True),
        "waves": Block(waves, (0.02, 0.2) if repeats else (0.1,), passing=not repeats),
        "calendar": Block(calendar, (0.01, 0.06, 0.25), passing=not repeats),
    }
    if product.depth.any():
        blocks |= _promotions(product.depth, max(round(log.per_year / 12), 1))
    if (controls := _controls(product)).size:
        blocks["controls"] = Block(controls, (10.0,), lasting=True)
    return blocks


def _promotions(depth: np.ndarray, month: int) -> dict[str, Block]:
    """Sales that a promotion borrows from the next three months, and adds by being noticed.

    Promotions also differ from each other, so periods that they touch may have larger shocks. The
    regular price's effect then rests on the quiet periods.
    """
    edges = np.unique([1, 2, month + 1, 2 * month + 1, 3 * month + 1])
    earlier = np.column_stack(
        [
            np.convolve(depth, np.r_[np.zeros(near), np.ones(far - near) / (far - near)])[
                : len(depth)
            ]
            for near, far in itertools.pairwise(edges)
        ]
    )
    touched = np.hypot(depth, earlier[:, :-1].max(axis=1, initial=0))
    return {
        "borrowed": Block(depth[:, None] - earlier, (0.1, 1.5)),
        "noticed": Block(depth[:, None], (0.1, 1.0)),
        "uneven": Block(np.diag(touched)[:, touched > 0], (0.05, 0.7)),
    }


def price_source(product: Product) -> str:
    """What measures the price's effect: "randomised" periods, changes in "cost", or "" for all."""
    price, marked = np.log(product.relative) - product.depth, product.randomised > 0.5
    if marked.any() and price[marked].std() > 0.01:
        return "randomised"
    varies = product.moved and product.cost.all() and np.log(product.cost).std() > 0.01
    follows = varies and np.corrcoef(np.log(product.cost), np.log(product.regular))[0, 1] > 0.5
    return "cost" if follows else ""


def _controls(product: Product) -> np.ndarray:
    """The price movements that the seller may have timed to demand, where others are known.

    With a coefficient of their own, only randomised prices or changes in cost measure the effect.
    """
    regular, source = np.log(product.relative), price_source(product)
    if source == "randomised":
        chosen = 1 - product.randomised
        return np.column_stack([chosen, chosen * regular, chosen * product.depth])
    if source == "cost":
        cost = np.log(product.cost) - np.log(product.cost).mean()
        fitted = np.polyval(np.polyfit(cost, regular, 1), cost)
        return np.column_stack([regular - fitted, product.depth])
    return np.empty((len(regular), 0))


def log_series(
    counts: np.ndarray, exposure: np.ndarray, dispersion: float, product: Product
) -> Series:
    """Counts as a normal series: their log, linearised about a smooth fit so that zeros count."""
    rows = np.flatnonzero((product.covered[: len(counts)] >= WHOLE) & (exposure > 0))
    counts = counts[rows] / dispersion
    exposure = exposure[rows] * product.covered[rows] / dispersion
    near = np.exp(-0.5 * ((rows[:, None] - rows) / (1 + len(rows) / 12)) ** 2)
    smooth = exposure * (near @ counts + 0.5) / (near @ exposure)
    # The mean given the count, if means are gamma around the smooth fit. Large counts stand.
    mean = (counts + 8) / (1 + 8 / smooth)
    value = np.log(mean / exposure) + counts / mean - 1
    return Series(rows, value, 1 / np.sqrt(mean * smooth))


class Regression:
    """One series on `blocks`. A *setting* picks a size for each block, and last for the shocks."""

    def __init__(self, series: Series, blocks: Mapping[str, Block]) -> None:
        self.series, self.blocks = series, dict(blocks)
        seen = [block.columns[series.rows] for block in blocks.values()]
        self._kernels = np.array([*(x @ x.T for x in seen), np.eye(len(series.rows))])
        sizes = [*(block.sizes for block in blocks.values()), SHOCKS]
        self.settings = np.array(list(itertools.product(*sizes)))
        # A drift can mimic any lasting price, so each larger size of one is less likely beforehand.
        self._ranks = ranks = np.array(list(itertools.product(*(range(len(s)) for s in sizes))))
        self._log_prior = -RARER * ranks[:, :-1] @ [block.lasting for block in blocks.values()]

    def root(self, setting: np.ndarray, extra: np.ndarray | float = 0.0) -> np.ndarray:
        """The Cholesky factor of the series' covariance, with `extra` added to that."""
        covariance = np.tensordot(setting**2, self._kernels, 1) + extra
        covariance += np.diag(self.series.variance)
        return cholesky(covariance, lower=True, check_finite=False)

    def evidence(self, residual: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """[setting, candidate]: the log density of `residual[candidate]`, with the setting's prior.

        A candidate has further regressors `slopes[candidate]`, with standard normal coefficients.
        The search spreads from the best settings found so far, and those that it does not reach
        get minus infinity.
        """
        flat = np.hstack(list(np.concatenate([residual[..., None], slopes], axis=-1)))
        found = np.full((len(self.settings), len(residual)), -np.inf)
        spread = np.zeros(len(found), bool)
        fresh = np.array([np.ravel_multi_index(self._ranks[-1] // 2, self._ranks[-1] + 1)])
        while True:
            found[fresh] = self._densities(fresh, flat, len(residual))
            best = found.max(axis=1)
            edge = np.flatnonzero((best > best.max() - NEGLIGIBLE) & ~spread)
            if not len(edge):
                return found
            edge = edge[np.argsort(-best[edge], kind="stable")[: 1 + spread.sum() // 2]]
            spread[edge] = True
            near = ((self._ranks[:, None] != self._ranks[edge]).sum(axis=2) == 1).any(axis=1)
            fresh = np.flatnonzero(near & np.isinf(best))

    def _densities(self, chosen: np.ndarray, flat: np.ndarray, candidates: int) -> np.ndarray:
        white, volumes = np.empty((len(chosen), *flat.shape)), np.empty(len(chosen))
        for row, setting in enumerate(self.settings[chosen]):
            root = self.root(setting)
            white[row] = solve_triangular(root, flat, lower=True, check_finite=False)
            volumes[row] = np.log(np.diag(root)).sum()
        width = flat.shape[1] // candidates
        each = white.reshape(len(chosen), len(flat), candidates, width).transpose(0, 2, 1, 3)
        gram = each.swapaxes(-1, -2) @ each
        inner, cross = gram[..., 1:, 1:] + np.eye(width - 1), gram[..., 1:, :1]
        misfit = gram[..., 0, 0] - (cross * np.linalg.solve(inner, cross)).sum(axis=(-2, -1))
        prior = self._log_prior[chosen]
        return (prior - volumes)[:, None] - (misfit + np.linalg.slogdet(inner)[1]) / 2

    def grouped(self, chosen: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Each setting among `chosen`, with the draws that have it."""
        for index in np.unique(chosen):
            yield self.settings[index], np.flatnonzero(chosen == index)

    def draw(
        self, chosen: np.ndarray, residual: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draws of the blocks' sum given `residual[draw]`: for the log's periods, and a forecast.

        A draw from the prior is moved to fit the data (Matheron's rule). The forecast is the log of
        the mean over shocks.
        """
        rows, blocks = self.series.rows, list(self.blocks.values())
        design = np.hstack([block.columns for block in blocks])
        ahead = np.hstack([_ahead(block, rows) for block in blocks])
        widths = [block.columns.shape[1] for block in blocks]
        weights = paired_normals(rng, len(chosen), design.shape[1])
        noise = paired_normals(rng, len(chosen), len(rows))
        for setting, draws in self.grouped(chosen):
            sizes = np.repeat(setting[:-1], widths)
            weights[draws] *= sizes
            imagined = weights[draws] @ design[rows].T
            imagined += noise[draws] * np.sqrt(self.series.variance + setting[-1] ** 2)
            pull = cho_solve((self.root(setting), True), (residual[draws] - imagined).T)
            weights[draws] += pull.T @ design[rows] * sizes**2
        return weights @ design.T, weights @ ahead.T + self.settings[chosen, -1:] ** 2 / 2


def _ahead(block: Block, rows: np.ndarray) -> np.ndarray:
    if block.passing:
        return np.broadcast_to(block.columns[rows].mean(axis=0), block.columns.shape)
    return (
        np.broadcast_to(block.columns[rows[-1]], block.columns.shape)
        if block.lasting
        else block.columns
    )


def choose(log_weights: np.ndarray, draws: int) -> np.ndarray:
    """Flat indices in proportion to the weights, by systematic sampling, each twice in a row."""
    shares = np.cumsum(np.exp(log_weights - log_weights.max()).ravel())
    pairs = -(-draws // 2)
    picked = np.searchsorted(shares / shares[-1], (np.arange(pairs) + 0.5) / pairs)
    return np.repeat(picked, 2)[:draws]


def paired_normals(rng: np.random.Generator, draws: int, size: int) -> np.ndarray:
    """Standard normal rows, each followed by its negative, so that their mean has no error."""
    half = rng.standard_normal((-(-draws // 2), size))
    return np.stack([half, -half], axis=1).reshape(-1, size)[:draws]
