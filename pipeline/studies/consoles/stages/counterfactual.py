"""Price rises, the loss of a hit, forced compatibility and a ban on exclusivity, under (iv)."""

from functools import partial

import numpy as np

from pipeline.studies.consoles.data.fitted import full_model, read_draws
from pipeline.studies.consoles.data.observed import read_market
from pipeline.studies.consoles.report.findings import games_and_welfare
from pipeline.studies.consoles.settings import Price, Settings
from pipeline.studies.consoles.supply import experiments
from pipeline.studies.consoles.supply.baseline import Fitted
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency


def run(context: Context[Settings]) -> None:
    market = read_market(context)
    hits = market.titles.name[market.catalogue.title[experiments.hit_versions(market)]]
    context.write("hits", {"console": market.industry.consoles, "title": hits})
    for params in context.parameter_sets:
        fitted = full_model(context, market, params)
        cost = context.read("price", "porting_costs", params)["cost"].to_numpy()
        run_all = partial(_run_all, context.settings.price, cost)
        drawn = read_draws(context, params, context.settings.counterfactual.draws)
        at_draw = partial(experiments.at_draw, fitted, run_all)
        draws = context.map(at_draw, drawn, "parameter draws") if drawn else []
        table = experiments.with_intervals(run_all(fitted), draws)
        banned = table["experiment"] == experiments.BAN
        context.write("experiments", table[~banned], params)
        rows = table[banned].drop(columns="experiment").rename(columns={"changed": "scenario"})
        context.write("exclusivity", rows, params)
        if params == context.params:
            forced, ban = (
                table.query("experiment == 'compatibility'"),
                rows.query("scenario == 'ban'"),
            )
            context.say(
                f"Forced compatibility changes {games_and_welfare(forced, currency(context))}.",
                f"A ban on exclusivity changes {games_and_welfare(ban, currency(context))}.",
            )


def _run_all(settings: Price, cost: np.ndarray, fitted: Fitted) -> experiments.Results:
    results = experiments.run_experiments(fitted, fitted.values["discount"])
    return results | experiments.ban_exclusivity(fitted, settings, cost)
