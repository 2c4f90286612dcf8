"""Recovery of known parameters: the paper's own design, and the exercise of its Section 4.1."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pipeline.inference.montecarlo import Replication, compare
from pipeline.inference.parameters import check_names
from pipeline.studies.adoption.data.observed import choose_specification
from pipeline.studies.adoption.demand.estimator import Problem
from pipeline.studies.adoption.demand.specification import Specification
from pipeline.studies.adoption.paper import World, paper_world, recovery_world
from pipeline.studies.adoption.settings import Estimate, Settings, Solver
from pipeline.workflow.context import Context
from pipeline.workflow.montecarlo import Experiment, run_montecarlo


def run(context: Context[Settings]) -> None:
    settings, paper = context.settings, context.spec("parameters.toml")
    estimate, simulate = settings.estimate, settings.simulate
    world = paper_world(paper, settings.model, simulate.households, simulate.log_price_shift)
    true = world.specification
    specification = choose_specification(estimate, true.levels, true.demographics, True)
    check_names(estimate.fixed, specification.names, "estimate.fixed")
    designs: dict[str, Experiment] = {
        "paper": partial(experiment, world, specification, estimate, settings.solver),
        "two_categories": partial(
            recovery_experiment, paper["recovery"], estimate, settings.solver
        ),
    }
    run_montecarlo(context, designs, settings.montecarlo.samples)


def experiment(
    world: World, specification: Specification, settings: Estimate, solver: Solver, seed: int
) -> Replication:
    """Draw a sample and fit it. The fit is given the sample and the prices, and nothing else."""
    rng = np.random.default_rng([seed, 1])
    cells = world.draw(rng).collapsed()
    problem = Problem(
        specification, world.environment, cells, solver, settings.bound, settings.fixed
    )
    return compare(problem.fit(problem.starts(settings.starts, rng)), world.truth)


def recovery_experiment(
    design: Mapping[str, Any], settings: Estimate, solver: Solver, seed: int
) -> Replication:
    world = recovery_world(design, np.random.default_rng([seed, 0]))
    free = settings.model_copy(update={"fixed": {}})
    return experiment(world, world.specification, free, solver, seed)
