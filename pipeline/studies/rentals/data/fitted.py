"""What `price` and `counterfactual` share: the population in, outcomes and prices out."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeline.inference.draws import spread_out
from pipeline.studies.rentals.data.observed import read_environment
from pipeline.studies.rentals.demand.doubt import normal_draws
from pipeline.studies.rentals.model import Tastes
from pipeline.studies.rentals.paper import published_tastes
from pipeline.studies.rentals.settings import Settings
from pipeline.studies.rentals.supply.market import Demand
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_covariance, read_estimates
from pipeline.workflow.run import Params


def read_demand(context: Context[Settings], params: Params) -> Demand:
    if params == "published":
        tastes = published_tastes(context.spec("parameters.toml"))
    else:
        tastes = Tastes.named(read_estimates(context))
    counts = np.unique(context.read("states", "consumers")["service_days"], return_counts=True)[1]
    return Demand(read_environment(context), tastes, counts / counts.sum())


def outcome_tables(
    rows: list[dict[str, Any]], products: Sequence[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Outcomes by scenario and shock, and their prices. All months are alike: period 1."""
    prices = []
    for row in rows:
        listed = list(zip(products, row["fees"], row["shares"], strict=True))
        if row["film_price"]:
            listed.append(("film", row["film_price"], row["subscribing"]))
        prices += [
            {"scenario": row["scenario"], "shock": row["shock"], "period": 1}
            | {"product": product, "price": price, "share": share}
            for product, price, share in listed
        ]
    return pd.DataFrame(rows).drop(columns=["fees", "shares"]), pd.DataFrame(prices)


def read_draws(context: Context[Settings], params: Params, count: int) -> list[Tastes]:
    """From the chains, if there are any. The paper's parameters are taken as known."""
    demand = read_demand(context, params)
    if params == "published" or count < 2:
        return [demand.tastes]
    estimates = read_estimates(context)
    if context.has("estimate", "draws"):
        rows = spread_out(context.read("estimate", "draws")[list(estimates)].to_numpy(), count)
        return [Tastes.named(dict(zip(estimates, row, strict=True))) for row in rows]
    centre, covariance = np.array(list(estimates.values())), read_covariance(context)
    rng = context.rng("draws")
    return normal_draws(demand.environment, list(estimates), centre, covariance, count, rng)
