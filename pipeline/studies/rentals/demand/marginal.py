"""The likelihood of the population's parameters, with consumers' own tastes integrated out.

The daily problem depends only on a consumer's level and shape and on one or two common
parameters. So each spell's log-likelihood and V0 are solved once on a grid of those and
interpolated, and an evaluation solves only the choice of plan, at the nodes of the integral.
"""

from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import product

import numpy as np
from scipy.interpolate import BSpline

from pipeline.inference.optimise import Evaluation, from_scores
from pipeline.numerics.logsum import log_sum
from pipeline.numerics.size import check_size
from pipeline.numerics.tasks import Mapper
from pipeline.numerics.tensor_splines import BandedSpline, cardinal
from pipeline.studies.rentals.demand import nodes
from pipeline.studies.rentals.demand.likelihood import Problem, Values
from pipeline.studies.rentals.demand.mailing import service_loops
from pipeline.studies.rentals.demand.plans import solve_plans

MAX_ENTRIES = 400_000_000
PARTS = 8  # tasks that one tabulation is split into
OVERSHOOT = 0.5
STENCIL = np.array([-1.0, 0.0, 1.0])
PARABOLA = cardinal(STENCIL)


@dataclass(frozen=True)
class Box:
    """Tastes lie between `low` and `high`, and content moves a level by up to `margin`.

    Each common daily parameter is tabulated at its `centre` and one `span` to either side, or
    held at the centre if the spans are zero.
    """

    low: np.ndarray
    high: np.ndarray
    margin: float
    centre: np.ndarray
    span: np.ndarray

    def midpoints(self, axis: int, count: int) -> np.ndarray:
        return self.low[axis] + (self.high - self.low)[axis] * (np.arange(count) + 0.5) / count


@dataclass(frozen=True)
class Marginal:
    """Tables: `viewing[daily, spell, knot and shape]`, `worth[daily, knot, group, shape, plan]`.

    `viewing` holds ln(1 - log-likelihood): a spline through the log-likelihood itself overshoots
    beside floored cells, and an optimiser would find the spike. For the same reason shapes are not
    interpolated at all: past some shape an option is dominated, for every consumer at once.
    """

    problem: Problem
    box: Box
    levels: np.ndarray
    shapes: np.ndarray
    knots: np.ndarray
    viewing: np.ndarray
    worth: np.ndarray

    @property
    def points(self) -> np.ndarray:
        return np.stack(np.meshgrid(self.levels, self.shapes, indexing="ij"), -1).reshape(-1, 2)

    @cached_property
    def least(self) -> np.ndarray:
        """Caps interpolation in the daily parameters just above the best tabulated likelihood."""
        return np.log(np.exp(self.viewing.min(axis=0)) - np.float32(OVERSHOOT))

    @cached_property
    def splines(self) -> tuple[BSpline, BandedSpline]:
        """One spline in the level, in the forms that suit V0 and the far larger `viewing`."""
        return cardinal(self.knots), BandedSpline(self.knots)

    def log_likelihood(self, theta: np.ndarray) -> float:
        values = self.problem.space.named(theta)
        return float(self._integrate(values, self._log_chances(values), 0)[0].sum())

    def __call__(self, theta: np.ndarray) -> Evaluation:
        """A consumer's score is the posterior mean of the scores at the nodes."""
        space, variant, sample = self.problem.space, self.problem.variant, self.problem.sample
        values = space.named(theta)
        weights, chances = self.log_weights(values), self._log_chances(values)
        total, posterior = self._integrate(values, chances, sample.size)
        viewed = nodes.expected_viewing(self._viewing(values), posterior)
        scores = np.zeros((len(total), len(theta)))
        for k in np.flatnonzero(space.free):
            name, step = space.names[k], -1e-6 * space.scale[k]
            moved = values | {name: values[name] + step}
            if name in (*variant.tastes, *variant.spread, "content"):
                scores[:, k] += posterior[:, : len(weights)] @ (self.log_weights(moved) - weights)
            if name in (*variant.daily, "content"):
                scores[:, k] += nodes.expected_viewing(self._viewing(moved), posterior) - viewed
            if name in variant.common:
                change = self._log_chances(moved) - chances
                scores[:, k] += nodes.expected_choices(self._choices(change), posterior)
            scores[:, k] /= step
        return self.problem.with_priors(from_scores(total, scores, np.ones(len(total))), theta)

    def posterior(self, values: Values) -> np.ndarray:
        """The probability of each of `points` for each consumer, given that consumer's history."""
        found = self._integrate(values, self._log_chances(values), self.problem.sample.size)[1]
        return found[:, : len(self.levels) * len(self.shapes)]

    def log_weights(self, values: Values) -> np.ndarray:
        """The normal density at the nodes, scaled to sum to one, which truncates it to the box."""
        mean = self.problem.mean(values)
        level_sd, shape_sd, rho = (values[name] for name in self.problem.variant.spread)
        x, y = (self.levels[:, None] - mean[0]) / level_sd, (self.shapes - mean[1]) / shape_sd
        exponent = (-(x**2 - 2 * rho * x * y + y**2) / (2 * (1 - rho**2))).ravel()
        return exponent - log_sum(exponent)

    def cycle_values(self, values: Values) -> np.ndarray:
        """V0 `[group, point, content, plan]`."""
        daily, across = self._daily_weights(values), self.splines[0](self._levels(values))
        mixed = (daily @ self.worth.reshape(len(daily), -1)).reshape(self.worth.shape[1:])
        # Points run fastest in memory, as the solver of plans wants them.
        worth = across[:, None, None] @ mixed.transpose(3, 1, 0, 2).copy()
        return worth.reshape(*worth.shape[:3], -1).transpose(2, 3, 0, 1)

    def _levels(self, values: Values) -> np.ndarray:
        """`[content, level]`"""
        return np.clip(self.problem.shifts(values)[:, None] + self.levels, *self.knots[[0, -1]])

    def _daily_weights(self, values: Values) -> np.ndarray:
        if not self.box.span.any():
            return np.ones(1)
        offsets = (self.problem.daily(values) - self.box.centre) / self.box.span
        return reduce(np.multiply.outer, PARABOLA(offsets)).ravel()

    def _viewing(self, values: Values) -> nodes.Viewing:
        spline = self.splines[1]
        return nodes.Viewing(
            self.viewing,
            self.least,
            self.problem.sample.spells,
            self._daily_weights(values),
            spline.steps,
            spline.factors,
            *spline.weights(self._levels(values)),
            len(self.shapes),
        )

    def _choices(self, log_chances: np.ndarray) -> nodes.Choices:
        return nodes.Choices(self.problem.sample.made[1], self.problem.sample.group, log_chances)

    def _log_chances(self, values: Values) -> np.ndarray:
        long_run = partial(solve_plans, row=len(self.shapes))
        return self.problem.log_chances(self.cycle_values(values), values, long_run)

    def _integrate(
        self, values: Values, log_chances: np.ndarray, rows: int
    ) -> tuple[np.ndarray, np.ndarray]:
        weights, choices = self.log_weights(values), self._choices(log_chances)
        return nodes.integrate(self._viewing(values), choices, weights, rows)


def tabulate(
    problem: Problem, box: Box, knots: int, counts: tuple[int, int], mapper: Mapper
) -> Marginal:
    levels, shapes = box.midpoints(0, counts[0]), box.midpoints(1, counts[1])
    level_knots = problem.variant.level_knots(
        levels[0] - box.margin, levels[-1] + box.margin, knots
    )
    offsets = list(product(STENCIL if box.span.any() else [0.0], repeat=len(box.centre)))
    check_size(
        "The size of the likelihood's tables",
        max(len(offsets) * knots, counts[0]) * counts[1] * len(problem.sample.spell_content),
        MAX_ENTRIES,
        "Lower estimate.consumers, estimate.knots or estimate.nodes.",
    )
    tables = mapper(
        partial(_table, problem, shapes, box.centre + box.span * np.array(offsets)),
        np.array_split(level_knots, PARTS),
        f"{problem.variant.name} tables",
    )
    viewing, worth = zip(*tables, strict=True)
    spare = nodes.with_spare(viewing[0][..., :0])
    joined = np.concatenate([*viewing, spare], axis=2), np.concatenate(worth, axis=1)
    return Marginal(problem, box, levels, shapes, level_knots, *joined)


def _table(
    problem: Problem, shapes: np.ndarray, dailies: np.ndarray, levels: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Single precision holds the logs far closer than the splines do, in half the memory."""
    firm, spells = problem.environment, len(problem.sample.spell_content)
    viewing = np.empty((len(dailies), spells, len(levels), len(shapes)), np.float32)
    worth = np.empty(
        (len(dailies), len(levels), len(service_loops(firm)), len(shapes), len(firm.quotas))
    )
    points = np.stack(np.meshgrid(levels, shapes, indexing="ij"), -1).reshape(-1, 2)
    for d, daily in enumerate(dailies if len(levels) else ()):
        logs, found = problem.solve(points, daily)
        viewing[d] = np.log1p(np.maximum(-logs, 0)).reshape(viewing.shape[1:])
        worth[d] = found.reshape(len(found), len(levels), len(shapes), -1).swapaxes(0, 1)
    return viewing.reshape(len(dailies), spells, len(levels) * len(shapes)), worth
