"""Price rises, the loss of a hit, forced compatibility and a ban on exclusivity, under (iv)."""

from functools import partial
from typing import Any

import numpy as np

from pipeline.studies.consoles.data.fitted import full_model
from pipeline.studies.consoles.data.observed import read_market
from pipeline.studies.consoles.settings import Price, Settings
from pipeline.studies.consoles.supply import experiments, porting
from pipeline.studies.consoles.supply.baseline import Fitted
from pipeline.workflow.context import Context
from pipeline.workflow.fits import read_covariance


def run(context: Context[Settings]) -> None:
    market = read_market(context)
    hits = market.titles.name[market.catalogue.title[experiments.hit_versions(market)]]
    context.write("hits", {"console": market.industry.consoles, "title": hits})
    for params in context.parameter_sets:
        fitted = full_model(context, market, params)
        results = experiments.run_experiments(fitted, fitted.values["discount"])
        draws = []
        if params == "estimated":  # the paper prints no covariances to draw from
            count, rng = context.settings.counterfactual.draws, context.rng("draws")
            drawn = experiments.parameter_draws(fitted.values, read_covariance(context), count, rng)
            at_draw = partial(experiments.at_draw, fitted, None)
            draws = context.map(at_draw, drawn, "parameter draws")
        context.write("experiments", experiments.with_intervals(results, draws), params)
        cost = context.read("price", "porting_costs", params)["cost"].to_numpy()
        rows = ban_exclusivity(fitted, context.settings.price, cost)
        context.write("exclusivity", rows, params)
        if params == context.params:
            ban = {row["measure"]: row["value"] for row in rows if row["scenario"] == "ban"}
            context.say(
                f"Forced compatibility changes game sales by "
                f"{results['compatibility', '', 'game_sales_percent', '']:+.1f}% and welfare by "
                f"{results['compatibility', '', 'welfare', '']:+,.0f}; a ban on exclusivity, by "
                f"{ban['game_sales_percent']:+.1f}% and {ban['welfare']:+,.0f}."
            )


def ban_exclusivity(fitted: Fitted, settings: Price, cost: np.ndarray) -> list[dict[str, Any]]:
    """Free every title released once there is a rival, against the equilibrium with the ties."""
    industry, titles, observed = (
        fitted.market.industry,
        fitted.market.titles,
        fitted.versions.observed,
    )
    expected, discount = fitted.prospects(settings), fitted.values["discount"]
    solve = partial(porting.solve_porting, fitted.base, fitted.versions, expected, cost)
    contested = titles.release >= np.sort(industry.launch)[1]
    freed = fitted.choices | porting.open_choices(industry, titles.release, contested)
    made = ~(contested & titles.first_party)[:, None]
    ends = {
        "baseline": solve(fitted.choices, observed),
        "ban": solve(freed, observed),
        "ban_without_first_party": solve(freed & made, observed & made),
    }
    before, rows = ends["baseline"].outcome, []
    for scenario, end in ends.items():
        found = experiments.changes(before, end.outcome)
        found["welfare", ""] = fitted.welfare(end.outcome, discount) - fitted.welfare(
            before, discount
        )
        for name, count in zip(industry.consoles, end.chosen.sum(axis=0), strict=True):
            found["titles", name] = float(count)
        found["titles_still_moving", ""] = float(end.restless)
        rows += [
            {"scenario": scenario, "measure": measure, "console": console, "value": value}
            for (measure, console), value in found.items()
        ]
    return rows
