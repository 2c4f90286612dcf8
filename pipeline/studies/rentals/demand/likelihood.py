"""The likelihood of viewing and plan choices at given tastes, from exact solutions."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.inference.optimise import Evaluation, from_scores
from pipeline.inference.parameters import ParameterSpace
from pipeline.inference.priors import Priors
from pipeline.studies.rentals.demand.daily import solve_cycles
from pipeline.studies.rentals.demand.mailing import service_loops
from pipeline.studies.rentals.demand.plans import PlanPolicy, solve_plans
from pipeline.studies.rentals.demand.sample import Sample
from pipeline.studies.rentals.demand.variants import Variant
from pipeline.studies.rentals.model import Environment, PlanTerms

Values = Mapping[str, float]
LongRun = Callable[[np.ndarray, PlanTerms], PlanPolicy]


@dataclass(frozen=True)
class Problem:
    """A variant facing a sample. `floor` is added to every probability, since some can be zero.

    Points are (level, shape) pairs. A level includes the content term at the average log of
    titles, which keeps it nearly independent of alpha_cs.
    """

    variant: Variant
    environment: Environment
    sample: Sample
    space: ParameterSpace
    floor: float
    priors: Priors | None = None

    @cached_property
    def centre(self) -> float:
        return float(np.log(self.environment.titles).mean())

    def with_priors(self, found: Evaluation, theta: np.ndarray) -> Evaluation:
        return found if self.priors is None else found + self.priors(theta)

    def log_weak_prior(self, theta: np.ndarray) -> float:
        return 0.0 if self.priors is None else self.priors(theta).value

    def mean(self, values: Values) -> np.ndarray:
        level, shape = (values[name] for name in self.variant.tastes)
        return np.array([level + values["content"] * self.centre, shape])

    def shifts(self, values: Values) -> np.ndarray:
        return values["content"] * (np.log(self.environment.titles) - self.centre)

    def daily(self, values: Values) -> np.ndarray:
        return np.array([values[name] for name in self.variant.daily])

    def solve(self, points: np.ndarray, daily: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each spell's log-likelihood `[spell, point]`, and V0 `[group, point, plan]`."""
        firm = self.environment
        viewers = self.variant.viewers(points[:, 0], points[:, 1], daily, max(firm.quotas))
        viewing, worth = np.empty((len(self.sample.spell_content), len(points))), []
        for loop, group in zip(service_loops(firm), self.sample.groups, strict=True):
            cycles = solve_cycles(loop, viewers, firm.days, firm.discount, group.cells)
            logs = cycles.probability.T
            logs += self.floor
            viewing[group.spells] = group.counts @ np.log(logs, out=logs)
            worth.append(cycles.value)
        return viewing, np.array(worth)

    def log_chances(
        self, worth: np.ndarray, values: Values, long_run: LongRun = solve_plans
    ) -> np.ndarray:
        """Of the plan choices made, `[group, choice, point]`, from V0 by group and point."""
        terms = self.environment.terms(values["price"], values["switching"])
        policy = long_run(worth.reshape(-1, *worth.shape[2:]), terms)
        chance = policy.probability.reshape(len(policy.probability), -1).T[self.sample.made[0]]
        return np.log(chance + self.floor).reshape(-1, *worth.shape[:2]).swapaxes(0, 1)

    def exact(self, points: np.ndarray, values: Values) -> np.ndarray:
        """Each consumer's log-likelihood at each point."""
        return self.combine(
            *self.solve(self.by_content(points, values), self.daily(values)), values
        )

    def by_content(self, points: np.ndarray, values: Values) -> np.ndarray:
        """Each point as it is moved by each content state in turn."""
        return (points[:, None] + np.outer(self.shifts(values), [1, 0])).reshape(-1, 2)

    def combine(self, viewing: np.ndarray, worth: np.ndarray, values: Values) -> np.ndarray:
        """`exact`, from `solve` at the points of `by_content`."""
        sample, contents = self.sample, len(self.environment.titles)
        points = viewing.shape[1] // contents
        chances = self.log_chances(worth.reshape(len(worth), points, contents, -1), values)
        total = np.empty((sample.size, points))
        for group, logs in zip(sample.groups, chances, strict=True):
            total[group.members] = sample.made[1][group.members] @ logs
        viewing = viewing.reshape(len(viewing), points, contents)
        own = viewing[np.arange(len(viewing)), :, sample.spell_content]
        np.add.at(total, sample.spell_consumer, own)
        return total

    def floored(self, points: np.ndarray, values: Values) -> tuple[int, int]:
        """How many days and plan choices are below the floor, at each consumer's own point."""
        firm, sample, shifts = self.environment, self.sample, self.shifts(values)
        terms, days, months = firm.terms(values["price"], values["switching"]), 0, 0
        for loop, group in zip(service_loops(firm), sample.groups, strict=True):
            for i in group.members:
                shape = np.full(len(shifts), points[i, 1])
                viewers = self.variant.viewers(
                    points[i, 0] + shifts, shape, self.daily(values), max(firm.quotas)
                )
                cycles = solve_cycles(loop, viewers, firm.days, firm.discount, group.cells)
                own = np.flatnonzero(sample.spell_consumer[group.spells] == i)
                rare = cycles.probability[sample.spell_content[group.spells[own]]] < self.floor
                days += int((group.counts[own].toarray() * rare).sum())
                chance = solve_plans(cycles.value[None], terms).probability.ravel()
                months += int(sample.choices[i] @ (chance < self.floor))
        return days, months


@dataclass(frozen=True)
class Pooled:
    """The likelihood when all consumers have the same tastes (M1)."""

    problem: Problem

    def by_consumer(self, thetas: np.ndarray) -> np.ndarray:
        """A row for each of `thetas`. Those with the same daily parameters share a solution."""
        problem, found = self.problem, np.empty((len(thetas), self.problem.sample.size))
        named, alike = list(map(problem.space.named, thetas)), defaultdict(list)
        for row, values in enumerate(named):
            alike[tuple(problem.daily(values))].append(row)
        for daily, rows in alike.items():
            every = [problem.by_content(problem.mean(named[r])[None], named[r]) for r in rows]
            points, places = np.unique(np.vstack(every), axis=0, return_inverse=True)
            viewing, worth = problem.solve(points, np.array(daily))
            for row, own in zip(rows, places.reshape(len(rows), -1), strict=True):
                found[row] = problem.combine(viewing[:, own], worth[:, own], named[row])[:, 0]
        return found

    def log_likelihood(self, theta: np.ndarray) -> float:
        return float(self.by_consumer(theta[None]).sum())

    def __call__(self, theta: np.ndarray) -> Evaluation:
        """Scores are central differences, one-sided at a bound."""
        space = self.problem.space
        steps = np.diag(1e-6 * space.scale)
        high, low = np.minimum(theta + steps, space.upper), np.maximum(theta - steps, space.lower)
        here, ahead, behind = np.split(
            self.by_consumer(np.vstack([theta, high, low])), [1, 1 + len(theta)]
        )
        found = from_scores(here[0], (ahead - behind).T / np.diag(high - low), np.ones(here.size))
        return self.problem.with_priors(found, theta)
