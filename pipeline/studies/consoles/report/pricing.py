"""Exhibits on the experiments, Tables 2 to 5, and on the supply side."""

from collections.abc import Sequence

import pandas as pd

from pipeline.reporting.exhibits import CURRENCY, Bars, Figure, Panel, Table
from pipeline.reporting.tables import format_cell
from pipeline.studies.consoles.demand.specifications import SPECIFICATIONS
from pipeline.studies.consoles.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.run import Params

MEASURES = {
    "console_sales_percent": "{} sales, %",
    "title_sales_percent": "the title's sales, %",
    "non_owners_percent": "non-owners, %",
    "all_consoles_percent": "all consoles, %",
    "game_sales_percent": "games, %",
    "welfare": "welfare",
    "titles": "titles on {}",
    "titles_still_moving": "titles still moving",
}
SHARES = ("console_sales_percent", "non_owners_percent")
TABLES = {
    "Table 2": ("console_price", "A permanent 1% rise in a console's price", SHARES),
    "Table 3": ("hit_price", "A permanent 1% rise in a hit's price", ("title_sales_percent",)),
    "Table 4": ("lost_hit", "A console loses its hit", SHARES),
    "Table 5": (
        "compatibility",
        "Every game on every console",
        (*SHARES, "game_sales_percent", "welfare"),
    ),
}


def read_experiments(context: Context[Settings], params: Params | None = None) -> pd.DataFrame:
    tables = [context.read("counterfactual", "experiments", params).assign(specification="iv")]
    if context.has("robustness", "experiments", params):
        tables.append(context.read("robustness", "experiments", params))
    order = {name: rank for rank, name in enumerate(SPECIFICATIONS)}
    return pd.concat(tables, ignore_index=True).sort_values(
        "specification", key=lambda names: names.map(order), kind="stable"
    )


def plain_table(
    context: Context[Settings], stage: str, artifact: str, title: str, note: str
) -> Table:
    frame = context.read(stage, artifact).rename(columns=lambda name: name.replace("_", " "))
    name = artifact.replace("_", " ").capitalize()
    return Table(name, title, frame, note, missing="these data give no value")


def experiments(context: Context[Settings], consoles: Sequence[str]) -> list[Table | Figure]:
    rows, hits = read_experiments(context), context.read("counterfactual", "hits")
    rows["cell"] = _cells(rows)
    rows["specification"] = "(" + rows["specification"] + ")"
    named = "; ".join(f"{t} on {c}" for c, t in zip(hits["console"], hits["title"], strict=True))
    exhibits: list[Table | Figure] = []
    for name, (experiment, title, measures) in TABLES.items():
        mine = rows[(rows["experiment"] == experiment) & rows["measure"].isin(measures)]
        index = ["specification"] + ["changed"] * (experiment != "compatibility")
        note = (
            "Changes in cumulative sales and in the last month's non-owners. At the estimates, "
            "(i) to (iv) have 95% intervals, from draws of the parameters."
        )
        note += f" The hits: {named}." * ("hit" in experiment)
        exhibits.append(Table(name, title, _wide(mine, index, "cell"), note))

    ban = context.read("counterfactual", "exclusivity")
    ban = ban[ban["measure"].isin(list(MEASURES))]
    ban = ban.assign(scenario=ban["scenario"].str.replace("_", " "))
    note = (
        "Our reconstruction. Titles released once there is a rival choose their platforms freely; "
        "in the variant, first-party titles are not made. Changes are from the porting "
        "equilibrium with the ties. Welfare is in money of the first month."
    )
    exhibits.append(
        Table(
            "Ban",
            "A ban on exclusivity",
            _wide(ban, ["scenario"], "value"),
            note,
        )
    )
    if ban["low"].notna().any():
        frame = _wide(ban.assign(cell=_cells(ban)), ["scenario"], "cell")
        exhibits.append(Table("Ban intervals", "The same, with 95% intervals", frame))
    forced = rows[(rows["experiment"] == "compatibility") & (rows["specification"] == "(iv)")]
    both = pd.concat([forced.assign(scenario="compatibility"), ban[ban["scenario"] != "baseline"]])
    both = both[both["measure"] == "console_sales_percent"]
    bars = [Bars(consoles, g["value"], str(k)) for k, g in both.groupby("scenario", sort=False)]
    panel = Panel("Consoles sold", "Console", "Percent change", bars, zero_line=True)
    return [*exhibits, Figure("Exclusivity", "Who gains when games are not exclusive", [panel])]


def developers(context: Context[Settings]) -> list[Table | Figure]:
    return [
        plain_table(
            context,
            "price",
            "porting_costs",
            "The cost of bringing a title to a console",
            "Our reconstruction. The bounds come from free titles' choices by release year; the "
            "cost is the one that gives the observed number of titles.",
        ),
        plain_table(
            context,
            "price",
            "porting_equilibria",
            "The developers' equilibrium from each start",
            "The deviation gain tries every set of platforms for every title. Titles differ from "
            "the data because their qualities are estimated.",
        ),
    ]


def makers(context: Context[Settings], consoles: Sequence[str]) -> list[Table | Figure]:
    rows = context.read("price", "makers").query("scenario != 'baseline'")
    bars = [
        Bars(consoles, part["price_shift"], str(name).replace("_", " "))
        for name, part in rows.groupby("scenario", sort=False)
    ]
    panel = Panel("Change from the observed price", "Console", CURRENCY, bars, zero_line=True)
    note = (
        "Each maker shifts its whole price path to maximise margins plus royalties. Margins are "
        "those that make the observed prices an equilibrium, so the baseline's shift is zero by "
        "construction. The deviation gain, a share of profit, comes from a separate random search."
    )
    return [
        Figure(
            "Console prices", "Makers' prices without royalties, and with compatibility", [panel]
        ),
        plain_table(context, "price", "makers", "Makers' prices and their certificates", note),
    ]


def _cells(rows: pd.DataFrame) -> list[str]:
    return [
        format_cell(value) + (f" ({format_cell(low)}, {format_cell(high)})" if low <= high else "")
        for value, low, high in zip(rows["value"], rows["low"], rows["high"], strict=True)
    ]


def _wide(rows: pd.DataFrame, index: list[str], values: str) -> pd.DataFrame:
    labels = [MEASURES[m].format(c) for m, c in zip(rows["measure"], rows["console"], strict=True)]
    wide = rows.assign(label=labels).pivot_table(values, index, "label", "first", sort=False)
    return wide.rename_axis(columns=None).reset_index()
