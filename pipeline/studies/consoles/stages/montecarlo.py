"""Recovery of the full model's parameters over simulated industries."""

from collections.abc import Mapping
from functools import partial

import numpy as np

from pipeline.inference.montecarlo import Replication, compare
from pipeline.studies.consoles.demand.estimator import Problem, starting_points
from pipeline.studies.consoles.demand.specifications import SPECIFICATIONS
from pipeline.studies.consoles.paper import Paper, draw_market, published
from pipeline.studies.consoles.settings import Estimate, Settings
from pipeline.workflow.context import Context
from pipeline.workflow.montecarlo import run_montecarlo


def run(context: Context[Settings]) -> None:
    settings, paper = context.settings, context.spec("parameters.toml")
    grids = settings.model.model_dump()
    design = partial(experiment, paper, settings.simulate.titles, grids, settings.estimate)
    run_montecarlo(context, {"paper": design}, settings.montecarlo.samples)


def experiment(
    paper: Paper, titles: int, grids: Mapping[str, int], settings: Estimate, seed: int
) -> Replication:
    """Draw an industry and fit it. The fit is given the sales and prices, and nothing else."""
    rng = np.random.default_rng(seed)
    market, _ = draw_market(paper, titles, grids, rng)
    problem = Problem(market, SPECIFICATIONS["iv"], grids, settings)
    ends = [problem.search(start) for start in starting_points(settings.starts, rng)]
    return compare(problem.finish(ends), published(paper))
