"""Maximum likelihood from several starts: search on a coarse grid, finish on an accurate one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from pipeline.inference.langevin import langevin_chain
from pipeline.inference.likelihood import finish_fit
from pipeline.inference.optimise import Climb, Evaluation, Objective, best_climb, try_climb
from pipeline.inference.parameters import Parameter, ParameterSpace
from pipeline.inference.priors import Priors, fall_back, is_thin
from pipeline.inference.results import SAME_OPTIMUM, Fit
from pipeline.numerics.tasks import Mapper, in_turn
from pipeline.studies.adoption.demand.doubt import weak_priors
from pipeline.studies.adoption.demand.drift_grid import DriftGrid, coarse_resolution
from pipeline.studies.adoption.demand.likelihood import Likelihood
from pipeline.studies.adoption.demand.sample import Sample
from pipeline.studies.adoption.demand.solvers import build_solver
from pipeline.studies.adoption.demand.specification import CONSTANT, Specification, stem
from pipeline.studies.adoption.model import (
    Environment,
    StayValues,
    adopters,
    expected_moves,
    move_probabilities,
)
from pipeline.studies.adoption.settings import Solver

SEARCH_TOLERANCE = 1e-4
# A search that ends this far below the best finished climb is not worth finishing.
RIVAL = 0.25
CHAINS = 2
PRICES = "price."


@dataclass(frozen=True)
class Problem:
    """One model on one collapsed sample. Names in `fixed` that the model lacks are passed over."""

    specification: Specification
    environment: Environment
    sample: Sample
    solver: Solver
    bound: float
    fixed: Mapping[str, float]
    thin: bool | None = None  # whether to use weak priors; None tries without them first

    def myopic(self) -> "Problem":
        return replace(self, environment=replace(self.environment, discount=0.0))

    @cached_property
    def space(self) -> ParameterSpace:
        """Of the centred parameters. Scales and bounds follow the units of the data."""
        specification, sample = self.specification, self.sample
        mean = np.average(sample.demographics.T, axis=1, weights=sample.count)
        variance = sample.count @ (sample.demographics - mean) ** 2 / sample.count.sum()
        spread = np.where(variance > 1e-12 * mean**2, 2 * np.sqrt(variance), 1.0)
        units = {CONSTANT: 1 + float(np.abs(mean) @ (1 / spread))}
        units |= dict(zip(specification.demographics, 1 / spread, strict=True))
        sizes, even = {}, self._break_even - self._centre
        for c, name in enumerate(specification.levels.categories):
            sizes[f"price.{name}"] = self._price_unit[c]
            sizes[f"intercept.{name}"] = 1 + abs(even[c] * self._price_unit[c])
        parameters = []
        for name in specification.names:
            size = sizes.get(stem(name), 1.0)
            if name.startswith("membership."):
                size = units[name.split(".", 2)[2]]
            parameters.append(Parameter(name, size, -self.bound * size, self.bound * size))
        held = {name: value for name, value in self.fixed.items() if name in specification.names}
        return ParameterSpace(tuple(parameters)).fixing(held)

    def starts(self, count: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Random price coefficients, and intercepts around the point of indifference to waiting."""
        specification, discount = self.specification, self.environment.discount
        names = specification.levels.categories
        # A flow counts 1 / (1 - discount) times, and purchases are rarer in shorter periods.
        spread = min(1.0, 5 * (1 - discount))
        points = []
        for _ in range(count):
            sensitivity = rng.uniform(0.2, 2.0, len(names)) * self._price_unit
            values = {}
            for name, slope, even in zip(names, sensitivity, self._break_even, strict=True):
                values[f"price.{name}"] = -slope
                for segment in range(1, specification.segments + 1):
                    shift = spread * rng.normal(-0.5, 1.0)
                    values[f"intercept.{name}.segment{segment}"] = slope * even + shift
            points.append(self.start_at(values, np.zeros(len(specification.names))))
        return points

    def start_at(self, values: Mapping[str, float], others: np.ndarray) -> np.ndarray:
        """Another model's `values` as a start, with `others` for the terms that it lacks."""
        pairs = zip(self.specification.names, others, strict=True)
        return np.array([values.get(name, values.get(stem(name), x)) for name, x in pairs])

    def search(self, start: np.ndarray) -> Climb | str:
        return self._climb(self._objective(self._coarse), start, tolerance=SEARCH_TOLERANCE)

    def finish(self, searches: list[Climb | str], *, hessian: bool = True) -> Fit:
        """Climb on from the leading searches, on a grid that is accurate at the best of them."""
        tastes = self.specification.tastes(best_climb(searches).point)
        likelihood = self._likelihood(build_solver(self.environment, tastes, self.solver))
        objective = self._objective(likelihood)
        climbs: list[Climb | str] = [end for end in searches if isinstance(end, str)]
        top = -np.inf
        done: list[tuple[float, Climb]] = []
        for end in sorted((e for e in searches if isinstance(e, Climb)), key=lambda e: -e.value):
            end = replace(end, point=self._ordered(end.point))
            twins = [(v, found) for v, found in done if v - end.value < SAME_OPTIMUM / 2]
            if twins or (done and end.value < done[0][0] - RIVAL):
                # Its value is on the coarse grid: shift it as finishing shifted its nearest rival.
                value, found = (twins or done)[-1]
                shifted = found.value - max(value - end.value, 1e-9)
                climbs.append(replace(end, value=min(shifted, top)))
                continue
            climbs.append(finished := self._climb(objective, end.point))
            if isinstance(finished, Climb):
                done.append((end.value, finished))
                top = max(top, finished.value)
        return self._fit(likelihood, climbs, hessian)

    def fit(
        self, starts: list[np.ndarray], *, hessian: bool = True, mapper: Mapper = in_turn
    ) -> Fit:
        def fit(problem: Problem) -> Fit:
            return problem.finish(mapper(problem.search, starts, "starts"), hessian=hessian)

        if self.thin is not None:
            return fit(self)
        return fall_back(partial(fit, self), self._is_thin, partial(fit, replace(self, thin=True)))

    def posterior(
        self, estimate: np.ndarray, steps: int, seed: int, mapper: Mapper = in_turn
    ) -> np.ndarray:
        """`[chain, step, parameter]` under the weak priors, on the coarse grid.

        A segment that has barely begun to buy has a likelihood that is flat on one side. Normal
        draws around the estimate miss that side, and so overstate future sales.
        """
        # Unequal weights make a sample worth fewer households.
        squares = self.sample.squares
        worth = 1.0 if squares is None else self.sample.count.sum() / squares.sum()
        target = self.priors.on(partial(_tempered, self._coarse, worth))
        start = np.linalg.solve(self._axes, estimate)
        chain = partial(
            langevin_chain, self._centred(target), self.space, self.space.admit(start), steps
        )
        return np.array(mapper(chain, range(seed, seed + CHAINS), "chains")) @ self._axes.T

    @cached_property
    def priors(self) -> Priors:
        categories = self.specification.levels.categories
        return weak_priors(self.space, categories, self._price_unit, self._break_even)

    def _is_thin(self, fit: Fit) -> bool:
        """Price coefficients may be vague, as the band then shows, but not of the wrong sign."""
        free = {name: x for name, x in fit.values.items() if name not in self.space.fixed}
        rising = any(x >= 0 for name, x in free.items() if name.startswith(PRICES))
        return rising or is_thin(fit, self.space, [])

    def _objective(self, likelihood: Likelihood) -> Objective:
        return self.priors.on(likelihood) if self.thin else likelihood

    def _climb(self, objective: Objective, start: np.ndarray, **options: float) -> Climb | str:
        centred = np.linalg.solve(self._axes, start)
        end = try_climb(self._centred(objective), self.space, centred, **options)
        return end if isinstance(end, str) else replace(end, point=self._axes @ end.point)

    def _fit(self, likelihood: Likelihood, climbs: list[Climb | str], hessian: bool) -> Fit:
        axes, weighted = self._axes, self.sample.squares is not None
        scores = likelihood.score_covariance
        middle = self.priors.in_sandwich(scores) if self.thin else scores

        def sandwich(point: np.ndarray) -> np.ndarray:
            return axes.T @ middle(axes @ point) @ axes

        fit = finish_fit(
            self._centred(self._objective(likelihood)),
            self.space,
            [
                e if isinstance(e, str) else replace(e, point=np.linalg.solve(axes, e.point))
                for e in climbs
            ],
            self.sample.households,
            hessian=hessian,
            score_covariance=sandwich if weighted else None,
        )
        covariance = axes @ fit.covariance @ axes.T
        errors = np.where(np.isnan(fit.std_error), np.nan, np.sqrt(np.abs(np.diag(covariance))))
        fit = replace(fit, estimate=axes @ fit.estimate, std_error=errors, covariance=covariance)
        return self.priors.attribute(fit) if self.thin else fit

    def _centred(self, objective: Objective) -> Objective:
        axes = self._axes

        def centred(point: np.ndarray) -> Evaluation:
            at = objective(axes @ point)
            return Evaluation(at.value, at.gradient @ axes, axes.T @ at.information @ axes)

        return centred

    @cached_property
    def _axes(self) -> np.ndarray:
        """From centred parameters to the model's: intercepts are taken at the mean log price.

        A new unit of money adds a constant to log prices, which the model's intercepts absorb and
        the centred ones never see. So every climb takes one path, to one of the many local optima.
        """
        names = self.specification.names
        axes = np.eye(len(names))
        for category, centre in zip(
            self.specification.levels.categories, self._centre, strict=True
        ):
            for segment in range(1, self.specification.segments + 1):
                own, price = f"intercept.{category}.segment{segment}", f"price.{category}"
                price += f".segment{segment}" * self.specification.segment_prices
                axes[names.index(own), names.index(price)] = -centre * (own not in self.fixed)
        return axes

    @cached_property
    def _centre(self) -> np.ndarray:
        """The flow, per unit of sensitivity, that is worth each category's mean log price."""
        environment = self.environment
        return (1 - environment.discount) * environment.log_price.mean(axis=0) * environment.in_logs

    def _likelihood(self, solver: StayValues) -> Likelihood:
        return Likelihood(self.specification, self.environment, self.sample, solver)

    @cached_property
    def _coarse(self) -> Likelihood:
        return self._likelihood(DriftGrid(self.environment, coarse_resolution(self.environment)))

    @cached_property
    def _price_unit(self) -> np.ndarray:
        """The coefficient at which a 1% dearer product costs 0.01 in utility."""
        environment = self.environment
        typical = np.exp(environment.log_price).mean(axis=0)
        return np.ones(len(typical)) if environment.in_logs else 1 / typical

    @cached_property
    def _break_even(self) -> np.ndarray:
        """The flow, per unit of sensitivity, at which buying now is as good as a period later."""
        environment = self.environment
        now = environment.price_term(environment.log_price)
        later = environment.price_term(environment.log_price + environment.drift)
        return (now - environment.discount * later).mean(axis=0)

    def _ordered(self, theta: np.ndarray) -> np.ndarray:
        """Segments by rising expected purchases, unless a fixed value names a segment."""
        if any(".segment" in name for name in self.space.fixed):
            return theta
        tastes = self.specification.tastes(theta)
        probability = move_probabilities(self.environment, tastes, self._coarse.solver)
        moves = expected_moves(probability, np.ones(len(probability)))
        bought = adopters(self.environment.levels, moves).reshape(self.specification.segments, -1)
        return self.specification.reordered(theta, np.argsort(bought.sum(axis=1)))


def _tempered(objective: Objective, power: float, theta: np.ndarray) -> Evaluation:
    found = objective(theta)
    return Evaluation(power * found.value, power * found.gradient, power * found.information)
