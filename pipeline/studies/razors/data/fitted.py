"""The market, population and starting states that each parameter set is evaluated with."""

import numpy as np

from pipeline.studies.razors.data.observed import read_market, read_starts
from pipeline.studies.razors.demand.solver import check_states
from pipeline.studies.razors.paper import paper_world
from pipeline.studies.razors.settings import Settings
from pipeline.studies.razors.supply.demand import Demand
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_estimates
from pipeline.workflow.run import Params

STARTS = 4096


def load_demand(
    context: Context[Settings], params: Params, discounts: np.ndarray, tolerance: float
) -> tuple[Demand, dict[str, float]]:
    """The estimates go with the data's market, and the published values with the paper's."""
    if params == "published":
        world = paper_world(context.spec("parameters.toml"))
        market, values = world.market, world.truth
        starts = world.starts(STARTS, context.rng("starts"))
    else:
        market, values = read_market(context), read_estimates(context)
        starts = read_starts(context, market)
    check_states(market, context.settings.model)
    return Demand(market, context.settings.model, starts, discounts, tolerance, context.map), values
