"""The demand that `price` and `counterfactual` work with, at either set of parameters."""

import numpy as np

from pipeline.errors import SettingsError
from pipeline.inference.draws import spread_out
from pipeline.studies.adoption.data.observed import Observed
from pipeline.studies.adoption.demand.population import Demand
from pipeline.studies.adoption.demand.specification import Specification
from pipeline.studies.adoption.paper import published_model
from pipeline.studies.adoption.settings import Settings
from pipeline.studies.adoption.supply.plan import Shelf
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_estimates
from pipeline.workflow.run import Params


def sample_demand(observed: Observed, specification: Specification, theta: np.ndarray) -> Demand:
    prior = np.exp(specification.log_prior(theta, observed.sample.demographics))
    return Demand(specification, theta, specification.type_counts(prior, observed.sample.high))


def read_demand(context: Context[Settings], observed: Observed, params: Params) -> Demand:
    if params == "estimated":
        specification = observed.specification(context.settings.estimate)
        return sample_demand(observed, specification, specification.vector(read_estimates(context)))
    paper, levels = context.spec("parameters.toml"), observed.environment.levels
    specification, theta = published_model(paper, levels)
    if (
        not set(levels.categories) <= set(paper["categories"])
        or observed.demographics != specification.demographics
        or observed.frequency != "year"
    ):
        raise SettingsError(
            f"--params published needs yearly data on {', '.join(paper['categories'])}, with the "
            f"demographics {', '.join(specification.demographics)}. Use --params estimated."
        )
    return sample_demand(observed, specification, theta)


def read_draws(
    context: Context[Settings], demand: Demand, params: Params, count: int
) -> np.ndarray:
    """One row a draw. The paper prints no covariances, so its parameters are taken as known."""
    if params == "published":
        return demand.theta[None]
    draws = context.read("estimate", "draws")[list(demand.specification.names)].to_numpy()
    return spread_out(draws, count)


def read_shelf(context: Context[Settings], observed: Observed) -> Shelf:
    names, market = observed.environment.levels.categories, context.read("states", "market")
    prices = market.pivot(index="period", columns="category", values="price")[list(names)]
    return Shelf(names, prices.to_numpy(float), observed.per_year)
