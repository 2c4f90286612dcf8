"""Recovery of the baseline model's parameters by marginal maximum likelihood."""

from dataclasses import replace
from functools import partial

import numpy as np

from pipeline.inference.montecarlo import Replication, compare
from pipeline.inference.parameters import check_names
from pipeline.numerics.tasks import in_turn
from pipeline.pricing.plans import find_plans
from pipeline.pricing.scoring import score_plans
from pipeline.studies.rentals.demand.doubt import normal_draws
from pipeline.studies.rentals.demand.estimator import fit_model, pose
from pipeline.studies.rentals.demand.sample import count_sample
from pipeline.studies.rentals.demand.variants import BASELINE
from pipeline.studies.rentals.paper import World, paper_world
from pipeline.studies.rentals.settings import Estimate, Settings
from pipeline.studies.rentals.supply.plan import PRICES, plan_books, plan_menu
from pipeline.workflow.context import Context
from pipeline.workflow.montecarlo import run_montecarlo
from pipeline.workflow.plans import fit_doubts
from pipeline.workflow.settings import PlanSettings


def run(context: Context[Settings]) -> None:
    settings, paper = context.settings, context.spec("parameters.toml")
    world = paper_world(paper, settings.simulate, settings.cycle.days, settings.model.discount)
    check_names(settings.estimate.fixed, vars(world.tastes), "estimate.fixed")
    drawn = settings.simulate.consumers
    consumers = min(settings.estimate.consumers or drawn, drawn)
    design = partial(
        experiment, world, consumers, settings.estimate, settings.price.cost, settings.plan
    )
    run_montecarlo(context, {"paper": design}, settings.montecarlo.samples)


def experiment(
    world: World, consumers: int, settings: Estimate, cost: float, plan: PlanSettings, seed: int
) -> Replication:
    """Draw a sample and fit it. The fit is given the sample and the firm's offer, nothing else.

    The plan made from it is valued for the same consumers at the true parameters.
    """
    rng, firm = np.random.default_rng(seed), world.environment
    panel = world.draw(consumers, rng)
    problem = pose(BASELINE, firm, count_sample(firm, panel), settings)
    fit, _ = fit_model(problem, settings, rng, in_turn)
    draws = normal_draws(firm, fit.names, fit.estimate, fit.covariance, plan.draws, rng)
    books, true = (plan_books(firm, panel, tastes, cost) for tastes in (draws, [world.tastes]))
    advice = find_plans(books, plan_menu(firm, plan), fit_doubts(fit, PRICES))
    return replace(compare(fit, vars(world.tastes)), plans=score_plans(advice, true))
