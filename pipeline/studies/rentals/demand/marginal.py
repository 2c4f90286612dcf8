"""The likelihood of the population's parameters, with consumers' own tastes integrated out.

The daily problem depends only on a consumer's level and shape and on one or two common
parameters. So each spell's log-likelihood and V0 are solved once on a grid of those and
interpolated, and an evaluation solves only the choice of plan, at the nodes of the integral.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from itertools import product
from typing import Any

import numpy as np
from scipy.interpolate import BSpline

from pipeline.inference.optimise import Evaluation, from_scores
from pipeline.numerics.logsum import log_sum
from pipeline.numerics.tensor_splines import cardinal
from pipeline.studies.rentals.demand.likelihood import Problem, Values
from pipeline.tables.limits import check_size

Mapper = Callable[[Callable[[Any], Any], Iterable[Any], str], list[Any]]
MAX_ENTRIES = 200_000_000
OVERSHOOT = 0.5
STENCIL = np.array([-1.0, 0.0, 1.0])
PARABOLA = cardinal(STENCIL)


def in_turn(function: Callable[[Any], Any], tasks: Iterable[Any], label: str) -> list[Any]:
    """The `Mapper` for work that is already inside a worker."""
    return [function(task) for task in tasks]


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
    """`viewing[daily, spell, knot, shape]` and `worth[daily, knot, group, shape, plan]` are tables.

    `viewing` holds ln(1 - log-likelihood): a spline through the log-likelihood itself overshoots
    beside floored cells, and an optimiser would find the spike. For the same reason shapes are not
    interpolated at all: past some shape an option is dominated, for every consumer at once.
    """

    problem: Problem
    box: Box
    levels: np.ndarray
    shapes: np.ndarray
    knots: np.ndarray
    spline: BSpline
    viewing: np.ndarray
    worth: np.ndarray

    @property
    def points(self) -> np.ndarray:
        return np.stack(np.meshgrid(self.levels, self.shapes, indexing="ij"), -1).reshape(-1, 2)

    @cached_property
    def least(self) -> np.ndarray:
        """Caps interpolation in the daily parameters just above the best tabulated likelihood."""
        return np.log(np.exp(self.viewing.min(axis=0)) - OVERSHOOT)

    def log_likelihood(self, theta: np.ndarray) -> float:
        values = self.problem.space.named(theta)
        return float(self._integrate(self.terms(values) + self.log_weights(values))[0].sum())

    def __call__(self, theta: np.ndarray) -> Evaluation:
        """A consumer's score is the posterior mean of the scores at the nodes."""
        space, variant = self.problem.space, self.problem.variant
        values = space.named(theta)
        parts = (
            (self.log_weights, (*variant.tastes, *variant.spread, "content")),
            (self._viewing_terms, (*variant.daily, "content")),
            (self._plan_terms, (*variant.daily, "content", "price", "switching")),
        )
        here = [part(values) for part, _ in parts]
        total, posterior = self._integrate(here[0] + here[1] + here[2])
        scores = np.zeros((len(total), len(theta)))
        for k in np.flatnonzero(space.free):
            name, step = space.names[k], -1e-6 * space.scale[k]
            moved = values | {name: values[name] + step}
            for (part, names), base in zip(parts, here, strict=True):
                if name in names:
                    scores[:, k] += (posterior * (part(moved) - base)).sum(axis=1) / step
        return from_scores(total, scores, np.ones(len(total)))

    def posterior(self, values: Values) -> np.ndarray:
        """The probability of each of `points` for each consumer, given that consumer's history."""
        return self._integrate(self.terms(values) + self.log_weights(values))[1]

    def terms(self, values: Values) -> np.ndarray:
        """Each consumer's log-likelihood at each of `points`."""
        return self._viewing_terms(values) + self._plan_terms(values)

    def log_weights(self, values: Values) -> np.ndarray:
        """The normal density at the nodes, scaled to sum to one, which truncates it to the box."""
        mean = self.problem.mean(values)
        level_sd, shape_sd, rho = (values[name] for name in self.problem.variant.spread)
        x, y = (self.levels[:, None] - mean[0]) / level_sd, (self.shapes - mean[1]) / shape_sd
        exponent = (-(x**2 - 2 * rho * x * y + y**2) / (2 * (1 - rho**2))).ravel()
        return exponent - log_sum(exponent)

    def cycle_values(self, values: Values) -> np.ndarray:
        """V0 `[group, point, content, plan]`."""
        daily, across = self._interpolation(values)
        worth = np.tensordot(across, np.tensordot(daily, self.worth, 1), 1).transpose(2, 1, 3, 0, 4)
        return worth.reshape(len(worth), -1, *worth.shape[3:])

    def _interpolation(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        levels = self.problem.shifts(values)[:, None] + self.levels
        across = self.spline(np.clip(levels, self.knots[0], self.knots[-1]))
        if not self.box.span.any():
            return np.ones(1), across
        offsets = (self.problem.daily(values) - self.box.centre) / self.box.span
        return reduce(np.multiply.outer, PARABOLA(offsets)).ravel(), across

    def _viewing_terms(self, values: Values) -> np.ndarray:
        sample, (daily, across) = self.problem.sample, self._interpolation(values)
        table = np.maximum(np.tensordot(daily, self.viewing, 1), self.least)
        total = np.zeros((sample.size, len(self.levels), len(self.shapes)))
        starts = np.searchsorted(sample.spell_content, np.arange(len(across) + 1))
        for content, weights in enumerate(across):
            spells = slice(starts[content], starts[content + 1])
            logged = weights @ table[spells]
            total[sample.spell_consumer[spells]] -= np.exp(logged, out=logged)
        total += np.bincount(sample.spell_consumer, minlength=sample.size)[:, None, None]
        return total.reshape(sample.size, -1)

    def _plan_terms(self, values: Values) -> np.ndarray:
        return self.problem.plan_terms(self.cycle_values(values), values)

    @staticmethod
    def _integrate(joint: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        top = joint.max(axis=1, keepdims=True)
        joint -= top
        # The cut spares exp its slow path for results that underflow.
        density = np.exp(np.maximum(joint, -200, out=joint), out=joint)
        mass = density.sum(axis=1, keepdims=True)
        density /= mass
        return (top + np.log(mass))[:, 0], density


def tabulate(
    problem: Problem, box: Box, knots: int, nodes: tuple[int, int], mapper: Mapper
) -> Marginal:
    levels, shapes = box.midpoints(0, nodes[0]), box.midpoints(1, nodes[1])
    level_knots = problem.variant.level_knots(
        levels[0] - box.margin, levels[-1] + box.margin, knots
    )
    offsets = list(product(STENCIL if box.span.any() else [0.0], repeat=len(box.centre)))
    check_size(
        "The size of the likelihood's tables",
        max(len(offsets) * knots, 4 * nodes[0]) * nodes[1] * len(problem.sample.spell_content),
        MAX_ENTRIES,
        "Lower estimate.consumers, estimate.knots or estimate.nodes.",
    )
    tables = mapper(
        partial(_table, problem, level_knots, shapes),
        [box.centre + box.span * np.array(offset) for offset in offsets],
        f"{problem.variant.name} tables",
    )
    viewing, worth = (np.array(part) for part in zip(*tables, strict=True))
    spline = cardinal(level_knots)
    return Marginal(problem, box, levels, shapes, level_knots, spline, viewing, worth)


def _table(
    problem: Problem, levels: np.ndarray, shapes: np.ndarray, daily: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    rows = [
        problem.solve(np.column_stack([np.full(len(shapes), x), shapes]), daily) for x in levels
    ]
    viewing = np.stack([np.log1p(np.maximum(-row[0], 0)) for row in rows], axis=1)
    return viewing, np.array([row[1] for row in rows])
