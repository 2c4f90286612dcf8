"""Recovery of the baseline model's parameters by marginal maximum likelihood."""

from functools import partial

import numpy as np

from pipeline.inference.montecarlo import Replication, compare
from pipeline.inference.parameters import check_names
from pipeline.numerics.tasks import in_turn
from pipeline.studies.rentals.demand.estimator import fit_model, pose
from pipeline.studies.rentals.demand.sample import count_sample
from pipeline.studies.rentals.demand.variants import BASELINE
from pipeline.studies.rentals.paper import World, paper_world
from pipeline.studies.rentals.settings import Estimate, Settings
from pipeline.workflow.context import Context
from pipeline.workflow.montecarlo import run_montecarlo


def run(context: Context[Settings]) -> None:
    settings, paper = context.settings, context.spec("parameters.toml")
    world = paper_world(paper, settings.simulate, settings.cycle.days, settings.model.discount)
    check_names(settings.estimate.fixed, vars(world.tastes), "estimate.fixed")
    drawn = settings.simulate.consumers
    consumers = min(settings.estimate.consumers or drawn, drawn)
    design = partial(experiment, world, consumers, settings.estimate)
    run_montecarlo(context, {"paper": design}, settings.montecarlo.samples)


def experiment(world: World, consumers: int, settings: Estimate, seed: int) -> Replication:
    """Draw a sample and fit it. The fit is given the sample and the firm's offer, nothing else."""
    rng = np.random.default_rng(seed)
    sample = count_sample(world.environment, world.draw(consumers, rng))
    fit, _ = fit_model(pose(BASELINE, world.environment, sample, settings), settings, rng, in_turn)
    return compare(fit, vars(world.tastes))
