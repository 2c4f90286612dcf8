"""Recovery of known parameters: the paper's own design, and the exercise of its Section 4.1."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from pipeline.inference.draws import spread_out
from pipeline.inference.montecarlo import Replication, compare
from pipeline.inference.parameters import check_names
from pipeline.inference.results import Fit
from pipeline.pricing.books import Books
from pipeline.pricing.plans import find_plans
from pipeline.pricing.scoring import score_plans
from pipeline.studies.adoption.data.observed import choose_specification
from pipeline.studies.adoption.demand.estimator import PRICES, Problem
from pipeline.studies.adoption.demand.likelihood import Likelihood
from pipeline.studies.adoption.demand.solvers import build_solver
from pipeline.studies.adoption.demand.specification import Specification
from pipeline.studies.adoption.paper import World, paper_prices, paper_world, recovery_world
from pipeline.studies.adoption.settings import Estimate, Price, Settings, Solver
from pipeline.studies.adoption.supply.plan import Shelf, plan_books
from pipeline.workflow.context import Context
from pipeline.workflow.montecarlo import Experiment, run_montecarlo
from pipeline.workflow.plans import fit_doubts
from pipeline.workflow.settings import PathPlanSettings


def run(context: Context[Settings]) -> None:
    settings, paper = context.settings, context.spec("parameters.toml")
    estimate, simulate = settings.estimate, settings.simulate
    world = paper_world(paper, settings.model, simulate.households, simulate.log_price_shift)
    true = world.specification
    specification = choose_specification(estimate, true.levels, true.demographics, True)
    check_names(estimate.fixed, specification.names, "estimate.fixed")
    shelf = Shelf(true.levels.categories, paper_prices(paper["market"], world), 1)
    scorer = Scorer(world, shelf, settings.price, settings.plan, estimate.chain_steps)
    designs: dict[str, Experiment] = {
        "paper": partial(
            experiment, world, specification, estimate, settings.solver, scorer=scorer
        ),
        "two_categories": partial(
            recovery_experiment, paper["recovery"], estimate, settings.solver
        ),
    }
    run_montecarlo(context, designs, settings.montecarlo.samples)


@dataclass(frozen=True)
class Scorer:
    """Makes a plan from a fit, and values it for the same households at the true parameters."""

    world: World
    shelf: Shelf
    price: Price
    plan: PathPlanSettings
    steps: int

    def __call__(
        self, problem: Problem, fit: Fit, rng: np.random.Generator
    ) -> list[dict[str, Any]]:
        def books(specification: Specification, centre: np.ndarray, draws: np.ndarray) -> Books:
            solver = build_solver(problem.environment, specification.tastes(centre), problem.solver)
            likelihood = Likelihood(specification, problem.environment, problem.sample, solver)
            return plan_books(likelihood, draws, self.shelf, self.price)

        chains = problem.posterior(fit.estimate, self.steps, int(rng.integers(2**31)))
        draws = spread_out(chains, self.plan.draws)
        fitted, world = books(problem.specification, fit.estimate, draws), self.world
        advice = find_plans(fitted, self.shelf.menu(self.plan), fit_doubts(fit, PRICES, every=True))
        return score_plans(advice, books(world.specification, world.theta, world.theta[None]))


def experiment(
    world: World,
    specification: Specification,
    settings: Estimate,
    solver: Solver,
    seed: int,
    scorer: Scorer | None = None,
) -> Replication:
    """Draw a sample and fit it. The fit is given the sample and the prices, and nothing else."""
    rng = np.random.default_rng([seed, 1])
    cells = world.draw(rng).collapsed()
    problem = Problem(
        specification, world.environment, cells, solver, settings.bound, settings.fixed
    )
    fit = problem.fit(problem.starts(settings.starts, rng))
    return replace(compare(fit, world.truth), plans=scorer(problem, fit, rng) if scorer else ())


def recovery_experiment(
    design: Mapping[str, Any], settings: Estimate, solver: Solver, seed: int
) -> Replication:
    world = recovery_world(design, np.random.default_rng([seed, 0]))
    free = settings.model_copy(update={"fixed": {}})
    return experiment(world, world.specification, free, solver, seed)
