"""Table 12 and Figure 5, the price cut, the general model and the sellers' prices."""

import pandas as pd

from pipeline.reporting.exhibits import Figure, Line, Panel, Table
from pipeline.studies.adoption.model import Levels
from pipeline.studies.adoption.settings import Settings
from pipeline.workflow.context import Context

SELLERS = {"baseline": "baseline", "separate": "separate sellers", "joint": "one seller"}


def price_paths(context: Context[Settings], levels: Levels) -> list[Table | Figure]:
    settings, paths = (
        context.settings.counterfactual,
        context.read("counterfactual", "trajectories"),
    )
    flatter, end = paths["flatter_category"].iloc[0], paths["period"].max()
    last = paths[paths["period"] == end].set_index("scenario")
    totals = pd.DataFrame(index=last.index.unique())
    for name in levels.categories:
        rows = last[last["category"] == name]
        totals[f"own {name}"] = rows["owners"].round().astype(int)
        for heading, ends in (
            ("90% band", ["low", "high"]),
            ("5% to 95%", ["owners_low", "owners_high"]),
        ):
            totals[f"{name}, {heading}"] = [
                f"{low:,.0f} to {high:,.0f}" if low <= high else None
                for low, high in rows[ends].to_numpy()
            ]
    shown = paths[(paths["category"] == flatter) & ~paths["scenario"].str.startswith("myopic")]
    groups = list(shown.groupby("scenario", sort=False))
    flows = [Line(g["period"], g["adopters"], scenario) for scenario, g in groups]
    stocks = [
        Line(g["period"], g["owners"], scenario, low=g["low"], high=g["high"])
        for scenario, g in groups
    ]
    note = (
        f"The flatter {flatter} path has {settings.flatter_drift:.0%} of the observed drift. After "
        "the sample prices follow their drift. The 90% bands are over draws of the parameters."
    )
    return [
        Table(
            "Table 12",
            f"Owners by {end} under other price paths and beliefs",
            totals.reset_index(),
            f"{note} The other range is over {settings.random_paths} random price paths, at "
            "the estimates. Myopic households have their own estimates.",
            missing="the parameters are taken as known",
        ),
        Figure(
            "Figure 5",
            f"Adoption of {flatter} under other price paths and beliefs",
            [
                Panel("First purchases", "Period", "Households each period", flows),
                Panel("Owners", "Period", "Households", stocks),
            ],
            note,
        ),
        _price_cuts(context),
    ]


def _price_cuts(context: Context[Settings]) -> Figure:
    cuts, size = context.read("counterfactual", "price_cuts"), context.settings.counterfactual
    panels = [
        Panel(
            f"A cut in the price of {cut}",
            "Period",
            "Change in first purchases (households)",
            [
                Line(
                    rows["period"], rows["extra_adopters"], name, low=rows["low"], high=rows["high"]
                )
                for name, rows in effects.groupby("category", sort=False)
            ],
            zero_line=True,
        )
        for cut, effects in cuts.groupby("cut", sort=False)
    ]
    title = f"A surprise price cut of {size.price_cut:.0%} in {cuts['cut_period'].iloc[0]} alone"
    return Figure(
        "Price cut", title, panels, "Households know that the cut lasts one period. Bands are 90%."
    )


def replacement(context: Context[Settings]) -> list[Table | Figure]:
    summary = context.read("counterfactual", "replacement")
    cases = list(context.read("counterfactual", "replacement_paths").groupby("case", sort=False))
    titles = {
        "own_both": "Own both categories",
        "replacements": "Replace in the first category",
        "frontier_pairs": "Buy both frontier products",
    }
    panels = [
        Panel(title, "Year", "Share of households", [Line(g["year"], g[c], n) for n, g in cases])
        for c, title in titles.items()
    ]
    note = "Illustrative: the values come from the [replacement] settings, not from any data."
    return [
        Table(
            "Section 2.2",
            "Purchases by how complementarity depends on quality",
            summary.rename(columns=lambda column: column.replace("_", " ")),
            f"{note} The first four columns are yearly probabilities of buying in one category, "
            "over the same states in every row. Frontier pairs are per household, over all years.",
            missing="no household is in this position",
        ),
        Figure("Replacement", "The general model over time, by complementarity", panels, note),
    ]


def pricing(context: Context[Settings], levels: Levels) -> list[Table | Figure]:
    settings, prices = context.settings.price, context.read("price", "prices")
    outcomes = context.read("price", "profits").rename(
        columns={"profit": "discounted profit", "sales": "discounted units"}
    )
    for bound in ("floor", "cap"):
        count = (prices["bound"] == bound).groupby([prices["scenario"], prices["product"]]).sum()
        outcomes = outcomes.join(count.rename(f"periods at the {bound}"), ["scenario", "product"])
    outcomes["scenario"] = outcomes["scenario"].map(SELLERS)
    panels = []
    for name, rows in prices.groupby("product", sort=False):
        lines = [
            Line(path["period"], path["price"], SELLERS[scenario], dashed=scenario == "joint")
            for scenario, path in rows.groupby("scenario", sort=False)
        ]
        base = rows[rows["scenario"] == "baseline"]
        lines.append(Line(base["period"], base["cost"], "unit cost", color=7))
        panels.append(Panel(name, "Period", "Price (currency)", lines))
    names = list(levels.categories)
    elasticities = context.read("price", "elasticities").pivot(
        index="price_of", columns="sales_of", values="elasticity"
    )
    matrix = elasticities.loc[names, names].rename(columns="sales of {}".format)
    note = (
        f"Sellers commit to yearly prices between {settings.floor:g} and {settings.cap:g} times "
        f"the baseline, at a unit cost of {settings.cost_share:.0%} of it unless price.costs gives "
        "one. Profit is on full books, "
        f"for the sample's households over {settings.horizon} years."
    )
    return [
        Table(
            "Elasticities",
            "Discounted sales against a permanent change in price",
            matrix.rename_axis("price of").reset_index(),
            "While an own elasticity is above -1, profit keeps rising with that price, so the cap "
            "and not demand sets it.",
        ),
        Table("Sellers", "One seller against separate sellers", outcomes, note),
        Figure("Prices", "The sellers' price paths", panels, note),
    ]
