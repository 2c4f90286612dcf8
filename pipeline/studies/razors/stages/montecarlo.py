"""Recovery of Tables 3 and 4 from simulated panels, and the coverage of the standard errors."""

from functools import partial

import numpy as np

from pipeline.inference.montecarlo import Replication, compare
from pipeline.numerics.tasks import in_turn
from pipeline.studies.razors.demand.estimator import estimate
from pipeline.studies.razors.paper import World, paper_world
from pipeline.studies.razors.settings import Estimate, Model, Settings, Simulate
from pipeline.workflow.context import Context
from pipeline.workflow.montecarlo import run_montecarlo


def run(context: Context[Settings]) -> None:
    settings, world = context.settings, paper_world(context.spec("parameters.toml"))
    design = partial(experiment, world, settings.simulate, settings.model, settings.estimate)
    run_montecarlo(context, {"paper": design}, settings.montecarlo.samples)


def experiment(
    world: World, size: Simulate, model: Model, settings: Estimate, seed: int
) -> Replication:
    """Draw a panel and fit it. The fit is given the panel and the market, and nothing else."""
    panel = world.draw(model, size, np.random.default_rng([seed, 1]))
    return compare(estimate(world.market, panel, model, settings, seed, in_turn).fit, world.truth)
