"""What the stages after `estimate` share: demand at either parameter set, and the terms."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pipeline.studies.ebooks.demand.doubt import parameter_draws
from pipeline.studies.ebooks.demand.solution import Demand
from pipeline.studies.ebooks.model import Market, Model
from pipeline.studies.ebooks.paper import paper_model
from pipeline.studies.ebooks.settings import Settings
from pipeline.studies.ebooks.supply.certificate import Certificate
from pipeline.studies.ebooks.supply.problem import PRODUCTS
from pipeline.studies.ebooks.supply.scenarios import Solution
from pipeline.studies.ebooks.supply.terms import Baseline
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_covariance, read_estimates
from pipeline.workflow.run import Params


def read_demand(context: Context[Settings], market: Market, params: Params) -> Demand:
    if params == "published":
        model, values = paper_model(
            context.spec("parameters.toml")["table_4"], market, context.settings.model
        )
    else:
        segments = context.read("estimate", "segments").query("high_taste")
        liked = tuple(tuple(genres) for _, genres in segments.groupby("segment")["genre"])
        model, values = (
            Model(market, liked, **context.settings.model.specification()),
            read_estimates(context),
        )
    return Demand(model, model.vector(values))


def read_draws(
    context: Context[Settings], demand: Demand, params: Params, count: int
) -> np.ndarray:
    """One row a draw. The paper prints no covariances, so its parameters are taken as known."""
    if params == "published" or count < 2:
        return demand.parameters[None]
    covariance, rng = read_covariance(context), context.rng("draws")
    return parameter_draws(demand.model, demand.parameters, covariance, count, rng)


def read_baseline(
    context: Context[Settings], market: Market, automatic: Mapping[str, float] | None = None
) -> Baseline:
    """With the wholesale prices and spillover that `price` settled on, unless given."""
    if automatic is None:
        used = context.read("price", "assumptions")
        automatic = dict(zip(used["name"], used["value"], strict=True))
    costs = context.read("states", "costs")["device_cost"].to_numpy()
    return Baseline(context.settings.price, market, costs, automatic)


def write_solutions(
    context: Context[Settings], market: Market, solutions: Mapping[str, Solution], params: Params
) -> None:
    """Write `prices` and `certificates`, and say what binds or is in doubt."""
    prices = [
        {
            "scenario": name,
            "period": period,
            "product": product,
            "price": solution.prices[time, index],
        }
        for name, solution in solutions.items()
        for time, period in enumerate(market.periods)
        for index, product in enumerate(PRODUCTS)
    ]
    certificates: list[dict[str, Any]] = [
        {"scenario": name, **vars(solution.certificate), "doubt": solution.certificate.doubt}
        for name, solution in solutions.items()
        if solution.certificate is not None
    ]
    context.write(
        "prices", pd.DataFrame(prices, columns=["scenario", "period", "product", "price"]), params
    )
    context.write(
        "certificates",
        pd.DataFrame(certificates, columns=["scenario", *Certificate.__annotations__, "doubt"]),
        params,
    )
    if params == context.params:
        context.record(certificates=certificates)
        for row in certificates:
            if row["binding_bounds"]:
                context.say(f"A bound binds under {row['scenario']}: {row['binding_bounds']}.")
            if row["doubt"]:
                context.say(f"Do not rely on {row['scenario']}: {row['doubt']}.")
