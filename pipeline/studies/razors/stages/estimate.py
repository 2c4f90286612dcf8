"""Fit the full model: Tables 3 and 4."""

import numpy as np
import pandas as pd

from pipeline.studies.razors.data.blind_spots import blind_spots
from pipeline.studies.razors.data.observed import read_market, read_panel
from pipeline.studies.razors.data.pool import pool_table
from pipeline.studies.razors.demand.estimator import estimate
from pipeline.studies.razors.demand.solver import check_states
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.blind_spots import name_blind_spots
from pipeline.workflow.context import Context
from pipeline.workflow.fits import write_fit


def run(context: Context[Settings]) -> None:
    market, model, settings = (
        read_market(context),
        context.settings.model,
        context.settings.estimate,
    )
    panel = read_panel(context, market)
    check_states(market, model)
    found = estimate(market, panel, model, settings, context.seed(), context.map)
    fit, tastes = found.fit, found.tastes
    effective = pd.DataFrame(
        {
            "household_id": context.read("states", "starts")["household_id"],
            "purchases": (panel.slot > 0).sum(axis=1),
            "tastes": tastes.noise.effective_draws,
            "visits": found.visit_draws,
        }
    )
    low, median = np.percentile(effective.loc[panel.buyers, "tastes"], [10, 50])
    context.say(
        f"Simulated log likelihood {fit.value:,.1f} with {fit.free_parameters} parameters and "
        f"{fit.observations:,} households.",
        f"Of {len(tastes.likelihood.draws):,} draws, {median:.0f} are effective for the median "
        f"buyer and {low:.0f} at the tenth percentile.",
    )
    write_fit(context, name_blind_spots(context, fit, blind_spots(market, panel), settings.fixed))
    context.record(median_effective_draws=median, low_effective_draws=low)
    context.write("effective_draws", effective)
    context.write("plain_errors", {"parameter": fit.names, "std_error": found.plain_errors})
    rounds = pd.DataFrame(tastes.history, columns=tastes.space.names)
    rounds = rounds.assign(round=rounds.index + 1)
    context.write("rounds", rounds.melt("round", var_name="parameter", value_name="estimate"))
    pool = pool_table(market, tastes, found.habits)
    del found, tastes  # frees the matrices, since writing copies the pool several times
    context.write("pool", pool)
