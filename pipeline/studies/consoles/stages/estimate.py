"""Fit the full model, specification (iv), and record the utilities and first stages behind it."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from pipeline.studies.consoles.data.blind_spots import blind_spots
from pipeline.studies.consoles.data.observed import month_labels, read_market
from pipeline.studies.consoles.demand import foresight, hardware
from pipeline.studies.consoles.demand.equilibrium import Outcome, invert
from pipeline.studies.consoles.demand.estimator import Problem, starting_points
from pipeline.studies.consoles.demand.full_fit import fit_full_model
from pipeline.studies.consoles.demand.instruments import console_rows, first_stages
from pipeline.studies.consoles.demand.specifications import SPECIFICATIONS
from pipeline.studies.consoles.model import Market, Rules, demand_at
from pipeline.studies.consoles.settings import Settings
from pipeline.workflow.blind_spots import name_blind_spots
from pipeline.workflow.context import Context
from pipeline.workflow.fits import write_fit


def run(context: Context[Settings]) -> None:
    market, settings = read_market(context), context.settings.estimate
    grids = context.settings.model.model_dump()
    build = partial(Problem, market, SPECIFICATIONS["iv"], grids, settings)
    problem = build()
    starts = starting_points(settings.starts, context.rng("starts"))
    fit = fit_full_model(build, starts, context.map)
    values = fit.values
    inversion = invert(market, demand_at(values, Rules(), grids))
    outcome = inversion.outcome
    moments = sum(block.weights.shape[1] for block in problem.blocks)
    owners = outcome.adoption.owners[market.owners_month if market.owners > 0 else -1]
    context.say(
        f"GMM objective {-2 * fit.value:,.1f} with {moments} moments on shocks. "
        f"Discount factor {values['discount']:.3f}, taste spread {values['taste_sd']:.2f}; "
        f"{owners:,.0f} households own a console."
    )
    write_fit(context, name_blind_spots(context, fit, blind_spots(market), settings.fixed))
    context.write("first_stages", [r for b in problem.blocks for r in first_stages(b.side)])
    context.write("console_utilities", console_utilities(market, outcome, values))
    summary = {
        "objective": -2 * fit.value,
        "hardware_rows": len(problem.blocks[0].rows),
        "software_rows": len(problem.blocks[1].rows),
        "predicted_owners": owners,
        "observed_owners": market.owners,
        "ownership_moment": problem.counts_owners,
        "fixed_point_residual": inversion.residual,
        "fixed_point_passes": inversion.passes,
        "rows_off_grid": _off_grid(outcome),
    }
    context.write("summary", [summary])


def console_utilities(
    market: Market, outcome: Outcome, values: Mapping[str, float]
) -> dict[str, Any]:
    """The series of Figure 2, for a household without a console. Errors need the month before."""
    industry, demand, gamma = market.industry, outcome.demand, outcome.library.gamma
    j, t = console_rows(market)
    age, extra = industry.age[t, j], hardware.premium(industry, demand, gamma)
    utility = hardware.type_utilities(industry, demand, outcome.delta, extra)
    error = foresight.fit_beliefs(industry, demand, utility).error
    months = np.array([0.0, *(values[f"hardware.month.{m:02d}"] for m in range(2, 13))])
    effects = np.array([values[f"hardware.console.{name}"] for name in industry.consoles])
    seasonal = months[industry.season(t)]
    ageing = values["hardware.age"] * age + values["hardware.age_squared"] * age**2
    xi = outcome.appeal[t, j] - values["hardware.price"] * market.console_price[t, j]
    xi -= effects[j] + ageing + seasonal
    mean, keen = demand.mean_type, demand.mean_type + 1
    return {
        "month": month_labels(industry)[t],
        "console": np.array(industry.consoles)[j],
        "delta": outcome.delta[t, j],
        "adjusted_delta": outcome.delta[t, j] - seasonal,
        "keen_delta": utility[t, j, keen],
        "keen_gamma": gamma[t, j, keen],
        "belief_error": np.where(age > 0, error[t, j, mean], np.nan),
        "keen_belief_error": np.where(age > 0, error[t, j, keen], np.nan),
        "shock": np.where(age > 0, xi - values["hardware.persistence"] * np.roll(xi, 1), np.nan),
    }


def _off_grid(outcome: Outcome) -> int:
    library = outcome.library
    console = library.catalogue.row_console
    position = (library.zeta - library.waiting.low[console]) / library.waiting.step[console]
    return int(((position < 0) | (position > outcome.demand.grid_points - 1)).sum())
