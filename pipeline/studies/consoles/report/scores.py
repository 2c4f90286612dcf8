"""Our value for each row of `published.csv`."""

import numpy as np
import pandas as pd

from pipeline.studies.consoles.demand.specifications import TABLE_1, TABLE_6
from pipeline.studies.consoles.report.demand import objectives
from pipeline.studies.consoles.report.pricing import TABLES, read_experiments
from pipeline.studies.consoles.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.run import Params

Ours = dict[tuple[str, str], float | bool | str]
TOTALS = {
    "owners": ("more owning households, millions", 1e6),
    "games": ("more games sold, millions", 1e6),
    "welfare": ("welfare gain, billions", 1e9),
}


def our_values(context: Context[Settings], params: Params) -> Ours:
    rows = read_experiments(context, params)
    ours = experiment_scores(rows) | ban_scores(
        context.read("counterfactual", "exclusivity", params)
    )
    return ours | (_estimates(context) if params == "estimated" else {})


def experiment_scores(rows: pd.DataFrame) -> Ours:
    ours = Ours()
    tables = {experiment: name for name, (experiment, _, _) in TABLES.items()}
    for row in rows.to_dict("records"):
        start = " ".join(filter(None, [f"({row['specification']})", row["changed"]]))
        key, measure = tables[row["experiment"]], row["measure"]
        if row["console"] or measure == "non_owners_percent":
            ours[key, f"{start}: {row['console'] or 'outside'}"] = row["value"]
        elif measure in TOTALS:
            ours[key, f"{start}: {TOTALS[measure][0]}"] = row["value"] / TOTALS[measure][1]
    return ours | _claims(rows)


def _claims(rows: pd.DataFrame) -> Ours:
    def pick(name: str, experiment: str, measure: str = "console_sales_percent") -> np.ndarray:
        chosen = (rows["specification"] == name) & (rows["experiment"] == experiment)
        return rows.loc[chosen & (rows["measure"] == measure), "value"].to_numpy()

    forced, price = pick("iv", "compatibility"), pick("iv", "console_price").reshape(3, 3)
    own, cross = np.diag(price), price[~np.eye(3, dtype=bool)]
    welfare = pick("iv", "compatibility", "welfare")[0]
    entry = pick("iv", "compatibility", "owners")[0]
    claims = {
        ("Table 2", "Console demand is elastic and cross effects are small"): (own < -1).all()
        and np.abs(cross).max() < np.abs(own).min() / 4,
        ("Table 5", "Forced compatibility benefits consumers"): welfare > 0,
        ("Table 5", "Forced compatibility helps the PS2 and hurts both entrants"): forced[0] > 0
        and (forced[1:] < 0).all(),
    }
    if len(alike := np.append(*(pick(n, "compatibility", "owners") for n in ("i", "ii")))) == 2:
        claim = "Ignoring differences in taste overstates the gains from compatibility"
        claims["Table 5", claim] = (alike > entry).all()
    if len(single := pick("iii", "compatibility")):
        claim = "Ignoring multihoming understates the harm to entrants"
        claims["Table 5", claim] = (single[1:] > forced[1:]).all()
    if len(static := pick("i", "console_price")):
        claim = "The static model understates price elasticities"
        claims["Table 2", claim] = (np.diag(static.reshape(3, 3)) > own).all()
    if len(myopic := pick("vi", "compatibility")):
        claims["Table 5", "Myopia understates tipping towards the PS2"] = myopic[0] < forced[0]
    return {key: bool(holds) for key, holds in claims.items()}


def ban_scores(rows: pd.DataFrame) -> Ours:
    ban = rows[rows["scenario"] == "ban"].set_index("measure")["value"]
    sales = ban["console_sales_percent"].to_numpy()
    return {
        ("Abstract", "ban: consoles sold, percent"): ban["all_consoles_percent"],
        ("Abstract", "ban: games sold, percent"): ban["game_sales_percent"],
        ("Abstract", "ban: welfare gain, billions"): ban["welfare"] / 1e9,
        ("Abstract", "Exclusivity favours the entrants: a ban helps only the PS2"): bool(
            sales[0] > 0 and (sales[1:] < 0).all()
        ),
    }


def _estimates(context: Context[Settings]) -> Ours:
    exhibit = dict.fromkeys(TABLE_1, "Table 1") | dict.fromkeys(TABLE_6, "Table 6")
    exhibit["releases"] = "Table 8"
    ours = Ours()
    for row in context.read("robustness", "estimates").to_dict("records"):
        name = row["specification"]
        ours[exhibit[name], f"({name}) {row['parameter']}"] = row["estimate"]
    for name, value in objectives(context).items():
        ours[exhibit[name], f"({name}) GMM objective"] = value
    for row in context.read("estimate", "first_stages").to_dict("records"):
        ours["Table 7", f"{row['price']}: {row['term']}"] = row["estimate"]
    summary = context.read("estimate", "summary").iloc[0]
    fit = context.read("estimate", "console_utilities")
    miss = fit["keen_belief_error"].abs().mean() / fit["keen_delta"].abs().mean()
    return ours | {
        ("Table 1", "hardware observations"): summary["hardware_rows"],
        ("Table 1", "software observations"): summary["software_rows"],
        ("Table 1", "owning households, millions"): summary["predicted_owners"] / 1e6,
        ("Figure 2", "belief errors, percent of utility"): 100 * miss,
    }
