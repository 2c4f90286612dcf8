"""The tables of the `states` stage as the arrays that the model takes."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pipeline.studies.rentals.demand.panel import Days, Months, Panel, day_numbers
from pipeline.studies.rentals.model import Environment
from pipeline.studies.rentals.settings import Settings
from pipeline.workflow.context import Context


@dataclass(frozen=True)
class Observed:
    environment: Environment
    panel: Panel
    ids: np.ndarray


def read_environment(context: Context[Settings]) -> Environment:
    plans, content = context.read("states", "plans"), context.read("states", "content")
    return Environment(
        tuple(plans["quota"].tolist()),
        plans["price"].to_numpy(dtype=float),
        tuple(np.unique(context.read("states", "consumers")["service_days"]).tolist()),
        content["titles"].to_numpy(),
        content["stay"].to_numpy(),
        context.settings.cycle.days,
        context.settings.model.discount,
    )


def read_observed(context: Context[Settings]) -> Observed:
    environment = read_environment(context)
    consumers, days, months = (context.read("states", n) for n in ("consumers", "days", "months"))
    ids, menu = pd.Index(consumers["consumer_id"]), (0, *environment.quotas)
    panel = Panel(
        np.searchsorted(environment.service_times, consumers["service_days"]),
        Days(
            ids.get_indexer(days["consumer_id"]),
            day_numbers(days["date"]),
            days["days_left"].to_numpy(),
            days["content"].to_numpy(),
            np.searchsorted(menu, days["quota"]),
            days["state"].to_numpy(),
            days["films"].to_numpy(),
        ),
        Months(
            ids.get_indexer(months["consumer_id"]),
            day_numbers(months["date"]),
            months["content"].to_numpy(),
            np.where(months["choice"], np.searchsorted(menu, months["previous_quota"]), -1),
            np.searchsorted(menu, months["quota"]),
        ),
    )
    return Observed(environment, panel, ids.to_numpy())
