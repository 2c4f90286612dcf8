"""The paper's firm and consumers, from `parameters.toml`. No estimator imports this."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.errors import SettingsError
from pipeline.studies.rentals.demand.behaviour import Cohort, live
from pipeline.studies.rentals.demand.panel import Panel, day_numbers
from pipeline.studies.rentals.model import Environment, Tastes, persistence
from pipeline.studies.rentals.settings import Simulate


@dataclass(frozen=True)
class World:
    """A true model to draw samples from. `content` is the state on each day from `first_day`."""

    environment: Environment
    tastes: Tastes
    plan_shares: np.ndarray
    first_day: int
    content: np.ndarray

    def draw(self, consumers: int, rng: np.random.Generator) -> Panel:
        """Consumers join evenly over the period, the first on its first day."""
        group = rng.permutation(consumers) % len(self.environment.service_times)
        entry = np.sort(rng.integers(len(self.content) - self.environment.days, size=consumers))
        entry[0] = 0
        plan = 1 + rng.choice(len(self.plan_shares), consumers, p=self.plan_shares)
        cohort = Cohort(group, self.first_day + entry, plan, self.first_day, self.content)
        return live(self.environment, self.tastes, cohort, rng)


def published_tastes(paper: Mapping[str, Any]) -> Tastes:
    """M3 of Table 3, with Table 4's variances as deviations and a correlation."""
    spread = paper["covariance"]
    first, second = np.sqrt([spread["linear"], spread["stochastic"]])
    moments = {"linear_sd": first, "stochastic_sd": second}
    return Tastes.named(
        paper["estimates"] | moments | {"correlation": spread["between"] / (first * second)}
    )


def paper_world(paper: Mapping[str, Any], settings: Simulate, days: int, discount: float) -> World:
    firm = paper["firm"]
    first, last = day_numbers([firm["first_day"], firm["last_day"]])
    spans = days * np.array(settings.cycles, dtype=int)
    spans = np.append(spans, last + 1 - first - spans.sum())
    if spans[-1] < days:
        raise SettingsError(
            f"Setting simulate.cycles: the simulated period has {last + 1 - first} days, which "
            "leaves the last catalogue less than a cycle. Shorten the others."
        )
    environment = Environment(
        tuple(firm["quotas"]),
        np.array(firm["prices"]),
        tuple(firm["service_times"]),
        np.array(settings.titles, dtype=float),
        persistence(spans, days),
        days,
        discount,
    )
    content = np.repeat(np.arange(len(spans)), spans)
    shares = np.array(firm["plan_shares"])
    return World(environment, published_tastes(paper), shares, int(first), content)
