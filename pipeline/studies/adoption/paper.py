"""The paper's market and households, from `parameters.toml`. No estimator imports this."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pipeline.errors import SettingsError
from pipeline.studies.adoption.demand.categories import applicable_rules, chosen_categories
from pipeline.studies.adoption.demand.sample import Sample, draw_sample
from pipeline.studies.adoption.demand.solvers import EXACT, build_solver
from pipeline.studies.adoption.demand.specification import Specification
from pipeline.studies.adoption.model import Environment, Levels, move_probabilities, price_process
from pipeline.studies.adoption.settings import Model
from pipeline.workflow.settings import flatten


@dataclass(frozen=True)
class World:
    """A true model to draw samples from. `shares` are those of the 0/1 demographics."""

    specification: Specification
    theta: np.ndarray
    environment: Environment
    households: int
    high_share: float
    shares: np.ndarray

    @property
    def truth(self) -> dict[str, float]:
        return dict(zip(self.specification.names, map(float, self.theta), strict=True))

    def draw(self, rng: np.random.Generator) -> Sample:
        tastes = self.specification.tastes(self.theta)
        solver = build_solver(self.environment, tastes, EXACT)
        probability = move_probabilities(self.environment, tastes, solver)
        high = (rng.random(self.households) < self.high_share).astype(int)
        demographics = (rng.random((self.households, len(self.shares))) < self.shares).astype(float)
        return draw_sample(self.specification, self.theta, probability, high, demographics, rng)


def published_model(paper: Mapping[str, Any], levels: Levels) -> tuple[Specification, np.ndarray]:
    """Table 6 for some or all of the paper's categories."""
    demographics = tuple(sorted(paper["population"]["demographics"]))
    specification = Specification(levels, paper["segments"], demographics)
    return specification, specification.vector(flatten(paper["estimates"]))


def paper_world(
    paper: Mapping[str, Any], model: Model, households: int, shift: Mapping[str, float]
) -> World:
    """The published estimates, facing the calibrated prices moved by `shift`."""
    names = chosen_categories(model) or tuple(paper["categories"])
    if unknown := [name for name in (*names, *shift) if name not in paper["categories"]]:
        raise SettingsError(
            f"The simulation has no category '{unknown[0]}', only {', '.join(paper['categories'])}."
            " Correct model.categories or simulate.log_price_shift, or give your own --data."
        )
    levels = Levels(names, applicable_rules(model, names))
    paths = paper["market"]["log_price"]
    log_price = np.column_stack([np.add(paths[name], shift.get(name, 0.0)) for name in names])
    environment = Environment(
        levels, log_price, *price_process(log_price), model.discount, model.price_form == "log"
    )
    specification, theta = published_model(paper, levels)
    population = paper["population"]
    shares = np.array([population["demographics"][name] for name in specification.demographics])
    return World(
        specification, theta, environment, households, population["high_technology"], shares
    )


def paper_prices(market: Mapping[str, Any], world: World) -> np.ndarray:
    """`[period, category]` in dollars, not adjusted for quality."""
    names, years = world.environment.levels.categories, np.arange(len(world.environment.log_price))
    paths = [market["first_price"][n] * (1 - market["yearly_fall"][n]) ** years for n in names]
    return np.column_stack(paths).round(2)


def recovery_world(design: Mapping[str, Any], rng: np.random.Generator) -> World:
    """The two-category exercise of Section 4.1, on a newly drawn price path."""
    levels = Levels(tuple(design["categories"]))
    drift, volatility = np.array(design["drift"]), np.array(design["volatility"])
    changes = rng.normal(drift, volatility, (design["periods"] - 1, len(drift)))
    log_price = np.vstack([design["first_log_price"], changes]).cumsum(axis=0)
    environment = Environment(levels, log_price, drift, volatility, design["discount"])
    specification = Specification(levels, design["segments"], technology=False)
    theta = specification.vector(flatten(design["truth"]))
    return World(specification, theta, environment, design["households"], 0.0, np.empty(0))
