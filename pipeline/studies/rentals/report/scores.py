"""Our value for each row of `published.csv`."""

import numpy as np
import pandas as pd

from pipeline.reporting.scorecard import Values
from pipeline.studies.rentals.data.fitted import read_demand
from pipeline.studies.rentals.demand.mailing import advance
from pipeline.studies.rentals.report.results import (
    MEASURES,
    READINGS,
    TARIFFS,
    falls_from_peak,
    indexed,
    profit_falls,
    wide,
)
from pipeline.studies.rentals.settings import Settings
from pipeline.studies.rentals.supply.market import Demand
from pipeline.studies.rentals.supply.valuations import taste_grid
from pipeline.workflow.context import Context
from pipeline.workflow.run import Params

Found = dict[tuple[str, str], float | bool | str]


def our_values(context: Context[Settings], params: Params, sample: pd.DataFrame) -> Values:
    demand, replay = read_demand(context, params), context.read("price", "replay", params)
    measures = context.read("price", "measures", params)
    held = replay[replay["plans"] == "held"]
    found = _keyed(replay[replay["plans"] == "chosen"], " (model)")
    found |= _keyed(held[held["exhibit"] != "Table D.1"], " (model, plans held)")
    found |= _keyed(measures) | _model(demand) | _valuations(measures)
    found |= _scenarios(context, params) | _streaming(context, params)
    if params == "estimated":
        found |= _keyed(sample) | _estimates(context)
    return found


def _keyed(cells: pd.DataFrame, suffix: str = "") -> Found:
    return {(c.exhibit + suffix, f"{c.row}, {c.column}"): c.value for c in cells.itertuples()}


def _model(demand: Demand) -> Found:
    firm, tastes = demand.environment, demand.tastes
    states = sum(len(loop.states) for loop in demand.loops())
    examples = [(2, 0, 0, 1, 0, 0), (1, 0, 0, 1, 0, 1), (0, 0, 0, 1, 0, 2)]
    linear, slope = taste_grid(demand, 5)
    films = demand.solve(demand.loops()[0], np.full(5, linear[2]), slope)[:, 1, -1]
    return {
        ("Endnote 9", "mailing states"): states,
        ("Endnote 9", "daily states"): states * 7 * firm.days * len(firm.titles),
        ("Table C.1", "The law of motion gives the three rows"): examples
        == [advance((2, 0, 0, 0, 1, 0), c) for c in range(3)],
        ("Section 6", "switching cost, dollars"): -tastes.switching / tastes.utils_per_dollar,
        ("Figure 3", "Viewing falls with alpha_3 at a typical alpha_1"): bool(films[-1] < films[0]),
        **{("Section C.6.1", f"stay in state {k}"): x for k, x in enumerate(firm.stay, 1)},
    }


def _valuations(measures: pd.DataFrame) -> Found:
    value, shared = wide(measures, "Table 9", "plan"), wide(measures, "Figure 6", "plans")
    table = wide(measures, "Table 5", "fee").iloc[:, 1:].to_numpy()
    own, mean = np.diag(table), value["current mean"]
    return {
        ("Table 5", "Own elasticities are negative and smaller for larger plans"): bool(
            (own < 0).all() and (np.diff(own) > 0).all()
        ),
        ("Table 9", "quota 2 over quota 1"): mean[1] / mean[0],
        ("Table 9", "quota 3 over quota 1"): mean[2] / mean[0],
        ("Table 9", "Faster service spreads each plan's valuations"): bool(
            (value["faster std dev"] > value["current std dev"]).all()
        ),
        ("Figure 6", "Faster service makes the plans' valuations overlap more"): bool(
            (shared["faster"] > shared["current"]).all()
        ),
    }


def _scenarios(context: Context[Settings], params: Params) -> Found:
    outcomes, found = context.read("counterfactual", "outcomes", params), Found()
    for row in context.read("counterfactual", "all_fast", params).itertuples():
        found["Section 7.1", f"{READINGS[row.shock]}: % change in {row.measure}"] = 100 * (
            row.after / row.before - 1
        )
        if row.shock == "random":
            found["Figure 4", f"% whose {row.measure} rises"] = 100 * row.share_rising
            found["Figure 4", f"% whose {row.measure} falls"] = 100 * row.share_falling
    return found | tariff_scores(outcomes)


def tariff_scores(outcomes: pd.DataFrame) -> Found:
    found = Found()
    for shock, reading in READINGS.items():
        tables = {name: indexed(outcomes, tariff, shock) for name, tariff in TARIFFS.items()}
        for name, table in tables.items():
            for (saved, measure), value in table[list(MEASURES)].stack().items():
                found[name, f"{reading}: {measure}, {saved} days saved"] = value
        plain = tables["Table 6"]["profit"]
        claims = {
            ("Table 6", "Faster service can lower profit at the best fees"): profit_falls(
                outcomes, "optimal", shock
            ),
            ("Table 7", "At a high cost it can lower revenue"): falls_from_peak(
                tables["Table 7"]["revenue"]
            ),
            ("Table 8", "Films at cost earn less than free films"): (
                tables["Table 8"]["profit"] < plain
            ).all(),
            ("Table 10", "Slow customers pay less"): (
                tables["Table 10"]["slow_multiplier"] < 1
            ).all(),
            ("Table 11", "A charge a film adds over 1% to profit"): (
                tables["Table 11"]["profit"] > 1.01 * plain
            ).all(),
        }
        found |= {(name, f"{claim} ({reading})"): bool(x) for (name, claim), x in claims.items()}
    return found


def _streaming(context: Context[Settings], params: Params) -> Found:
    streaming, found = context.read("counterfactual", "streaming", params), Found()
    mail = context.read("price", "outcomes", params).set_index(["shock", "scenario"])["profit"]
    for shock, reading in READINGS.items():
        own = streaming[streaming["shock"] == shock]
        profit = own.pivot(index="film_cost", columns="tariff", values="profit")
        lead, now = (
            profit["subscription"] - profit["per_film"],
            profit.loc[context.settings.price.cost],
        )
        crosses = lead.iloc[0] > 0 > lead.iloc[-1]
        found["Figure 7", f"Subscription wins at low cost, per film at high ({reading})"] = crosses
        found["Figure 7", f"Streaming beats mail only with a two-part tariff ({reading})"] = bool(
            max(now["subscription"], now["per_film"]) < mail[shock, "optimal"] < now["two_part"]
        )
        found["Figure 7", f"{reading}: cost at which per film overtakes"] = (
            float(np.interp(0, -lead, lead.index)) if crosses else "The profits do not cross."
        )
    return found


def _estimates(context: Context[Settings]) -> Found:
    found, fits = Found(), context.read("robustness", "fits")
    for row in context.read("robustness", "parameters").itertuples():
        for exhibit in ("Table 3", "Table 4"):
            found[exhibit, f"{row.model}, {row.parameter}"] = row.estimate
    fits["minus_log_marginal_density"] = -fits.get("log_marginal_density", np.nan)
    for name in ("minus_log_marginal_density", "aic", "bic"):
        for model, value in zip(fits["model"], fits[name], strict=True):
            found["Table 3", f"{model}, {name.replace('_', ' ')}"] = value
    found["Table 3", "M3 fits best"] = fits.set_index("model")["bic"].idxmin() == "M3"
    return found
