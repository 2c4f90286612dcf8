"""Valuations and counterfactuals: Tables 5 to 11 and Figures 4 to 7."""

import pandas as pd

from pipeline.reporting.exhibits import Figure, Line, Panel, Points, Table
from pipeline.studies.rentals.report.demand import AXES
from pipeline.studies.rentals.report.results import MEASURES, READINGS, TARIFFS, indexed, wide
from pipeline.studies.rentals.settings import Settings
from pipeline.workflow.context import Context

MONEY = "currency a cycle"
TITLES = {
    "current": "today's fees",
    "optimal": "the best fees",
    "high_cost": "the best fees, at the high cost",
    "film_at_cost": "the best fees, films charged at cost",
    "by_service_time": "the best fees by service time",
    "two_part": "the best two-part tariff",
}


def valuations(context: Context[Settings]) -> list[Table | Figure]:
    measures, curves = context.read("price", "measures"), context.read("price", "densities")
    settings = context.settings.price
    step = f"Midpoint arc elasticities of each share to a {settings.elasticity_step:.0%} rise"
    faster = f"Faster service saves {settings.faster_days} days."
    curves = curves[curves["valuation"] <= 0.6 * curves["valuation"].max()]

    def panels(by: str, line: str) -> list[Panel]:
        return [
            Panel(
                f"{title} service" if by == "service" else str(title),
                f"Valuation ({MONEY})",
                "Density",
                [
                    Line(c["valuation"], c["density"], str(n))
                    for n, c in own.groupby(line, sort=False)
                ],
            )
            for title, own in curves.groupby(by, sort=False)
        ]

    found: list[Table | Figure] = [
        Table(
            "Table 5",
            "Price elasticities without switching costs",
            wide(measures, "Table 5", "raised"),
            f"{step}, with the plan shock random.",
        ),
        Table(
            "Table 5b",
            "Price elasticities with switching costs",
            wide(measures, "Table 5b", "raised"),
            f"{step}, one cycle after subscribers held their first plans.",
        ),
        Table(
            "Table 9",
            f"Valuations of the plans, {MONEY}",
            wide(measures, "Table 9", "plan"),
            faster,
        ),
        Figure("Figure 5", "Valuations of each plan", panels("plan", "service"), faster),
        Figure("Figure 6", "Valuations at each service time", panels("service", "plan"), faster),
    ]
    if (measures["exhibit"] == "Figure 6").any():
        shared = wide(measures, "Figure 6", "plans")
        found.append(Table("Figure 6 (overlap)", "Area under both densities, %", shared, faster))
    return found


def counterfactuals(context: Context[Settings]) -> list[Table | Figure]:
    outcomes, prices = (context.read("counterfactual", name) for name in ("outcomes", "prices"))
    tables = [
        _tariff_table(name, tariff, outcomes, prices)
        for name, tariff in TARIFFS.items()
        if (outcomes["tariff"] == tariff).any()
    ]
    return [_profits(outcomes), *_all_fast(context), *tables, *_streaming(context)]


def certificates(context: Context[Settings]) -> pd.DataFrame:
    """The worst of each check over the scenarios of each tariff."""
    mail, streaming = (context.read("counterfactual", name) for name in ("outcomes", "streaming"))
    rows = pd.concat([mail, streaming.assign(tariff="streaming " + streaming["tariff"])])
    rows = rows[rows["tariff"] != "current"].reset_index()
    checks = rows[["deviation_gain", "finer_profit_change", "finer_regret"]].abs()
    checks["film_price_at_cap"] = rows["film_price_at_cap"].astype(bool)
    worst = checks.groupby([rows["tariff"], rows["shock"]], sort=False).max().reset_index()
    return worst.rename(columns=lambda name: name.replace("_", " "))


def _profits(outcomes: pd.DataFrame) -> Figure:
    panels = []
    for shock, reading in READINGS.items():
        own = outcomes[(outcomes["shock"] == shock) & (outcomes["tariff"] != "high_cost")]
        lines = [
            Line(
                part["days_saved"],
                part["profit"],
                TITLES[str(tariff)],
                low=part["profit_low"],
                high=part["profit_high"],
            )
            for tariff, part in own.groupby("tariff", sort=False)
        ]
        panels.append(Panel(reading.capitalize(), "Days saved", f"Profit ({MONEY})", lines))
    note = (
        "Per potential consumer, at the largest catalogue and without switching costs. Bands "
        " are 90%, with each tariff held as it is at the estimates."
    )
    return Figure("Profit and speed", "What faster service does to profit", panels, note)


def _all_fast(context: Context[Settings]) -> list[Table | Figure]:
    people = context.read("counterfactual", "all_fast_by_consumer")
    slower = people[people["service_days"] > people["service_days"].min()]
    if slower.empty:
        return []
    table = context.read("counterfactual", "all_fast")
    table.insert(4, "% change", 100 * (table["after"] - table["before"]) / table["before"].abs())
    table["shock"] = table["shock"].map(READINGS)
    high = slower["stochastic"] > slower["stochastic"].median()
    panels = [
        Panel(
            "",
            AXES["linear"],
            f"Change in {name} ({MONEY})",
            [
                Points(part["linear"], part[f"{name}_change"], f"{label} alpha_3")
                for label, part in (("low", slower[~high]), ("high", slower[high]))
            ],
            zero_line=True,
        )
        for name in MEASURES[:3]
    ]
    title = "Everyone gets the shortest service time, at today's fees"
    note = "Each point is a consumer whose service speeds up, at the posterior mean; random shock."
    return [
        Table(
            "Section 7.1",
            title,
            table.rename(columns=lambda name: name.replace("_", " ")),
            "Low and high are a 90% band.",
            "the parameters are taken as known",
        ),
        Figure("Figure 4", "The same change, by consumer", panels, note),
    ]


def _tariff_table(name: str, tariff: str, outcomes: pd.DataFrame, prices: pd.DataFrame) -> Table:
    extra = {"two_part": ["film_price"], "by_service_time": ["slow_multiplier"]}.get(tariff, [])
    blocks = []
    for shock, reading in READINGS.items():
        own = indexed(outcomes, tariff, shock)
        fees = prices[(prices["shock"] == shock) & (prices["product"] != "film")]
        listed = [
            f"{row.price:,.2f}" if row.share > 1e-4 else "unsold" for row in fees.itertuples()
        ]
        menus = pd.Series(listed, fees["scenario"]).groupby("scenario").agg(" / ".join)
        block = own[["service_days", *MEASURES, *extra]].assign(fees=own["scenario"].map(menus))
        raw = outcomes.set_index(["shock", "scenario"]).loc[shock].loc[own["scenario"]]
        ends = (
            raw[["profit_low", "profit_high"]].to_numpy()
            * (own["profit"].to_numpy() / raw["profit"].to_numpy())[:, None]
        )
        block["profit, 90% band"] = [
            f"{low:.0f} to {high:.0f}" if low <= high else None for low, high in ends
        ]
        blocks.append(block.assign(reading=reading)[["reading", *block.columns]])
    frame = pd.concat(blocks).rename(columns=lambda column: column.replace("_", " "))
    base = "this cost's first row" if tariff == "high_cost" else "today's fees and service"
    note = f"Revenue, cost, profit and consumer surplus are in % of {base}, under each reading."
    return Table(
        name,
        f"Faster service under {TITLES[tariff]}",
        frame,
        note,
        "the base is not positive, or the parameters are taken as known",
    )


def _streaming(context: Context[Settings]) -> list[Table | Figure]:
    streaming, panels = context.read("counterfactual", "streaming"), []
    mail = context.read("price", "outcomes").query("scenario == 'optimal'")
    labels = {"subscription": "subscription", "per_film": "per film", "two_part": "both"}
    for shock, reading in READINGS.items():
        own, posted = streaming[streaming["shock"] == shock], mail[mail["shock"] == shock]
        lines = [
            Line(
                part["film_cost"],
                part["profit"],
                labels[str(tariff)],
                dashed=tariff == "two_part",
                low=part["profit_low"],
                high=part["profit_high"],
            )
            for tariff, part in own.groupby("tariff", sort=False)
        ]
        marks: list[Line | Points] = [
            *lines,
            Points(posted["film_cost"], posted["profit"], "by mail", color=6),
        ]
        panels.append(
            Panel(reading.capitalize(), "Cost of a film (currency)", f"Profit ({MONEY})", marks)
        )
    limit = context.settings.counterfactual.streaming_limit
    note = f"At the best prices, with up to {limit} films a day. Prices are in prices.parquet."
    return [Figure("Figure 7", "Streaming by subscription, per film, and both", panels, note)]
