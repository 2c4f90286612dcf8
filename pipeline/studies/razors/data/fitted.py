"""The market, population and starting states that each parameter set is evaluated with."""

import numpy as np

from pipeline.studies.razors.data.observed import read_market, read_panel, read_starts
from pipeline.studies.razors.demand.doubt import Doubt, doubt_about
from pipeline.studies.razors.demand.solver import check_states
from pipeline.studies.razors.model import Market
from pipeline.studies.razors.paper import World, paper_world
from pipeline.studies.razors.settings import Settings
from pipeline.studies.razors.supply.demand import Demand
from pipeline.studies.razors.supply.plan import Customers
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_covariance, read_estimates
from pipeline.workflow.run import Params

STARTS = 4096


def load_demand(
    context: Context[Settings], params: Params, discounts: np.ndarray, tolerance: float
) -> tuple[Demand, Doubt]:
    """Demand from the states in which the panel began."""
    market, doubt = _population(context, params, context.settings.counterfactual.draws)
    if params == "published":
        starts = _world(context).starts(STARTS, context.rng("starts"))
    else:
        starts = read_starts(context, market)
    return Demand(market, context.settings.model, starts, discounts, tolerance, context.map), doubt


def load_customers(context: Context[Settings]) -> Customers:
    """Households as the panel left them. The paper's are those of a panel simulated for them."""
    settings = context.settings
    market, doubt = _population(context, context.params, settings.plan.draws)
    if context.params == "published":
        panel = _world(context).draw(settings.model, settings.simulate, context.rng("panel"))
    else:
        panel = read_panel(context, market)
    seed = context.seed("types")
    return Customers(market, settings.model, panel, doubt, settings.price, seed, context.map)


def _population(context: Context[Settings], params: Params, count: int) -> tuple[Market, Doubt]:
    """The estimates go with the data's market, and the published values with the paper's."""
    if params == "published":
        world = _world(context)
        market, values, covariance = world.market, world.truth, None
    else:
        market, values = read_market(context), read_estimates(context)
        covariance = read_covariance(context)
    check_states(market, context.settings.model)
    return market, doubt_about(market.names, values, covariance, count, context.seed("doubt"))


def _world(context: Context[Settings]) -> World:
    return paper_world(context.spec("parameters.toml"))
