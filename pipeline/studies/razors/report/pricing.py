"""Table 5 with the diversion behind it, and the exhibits of the pricing extension."""

import pandas as pd

from pipeline.reporting.exhibits import Bars, Figure, Panel, Table
from pipeline.studies.razors.model import Market
from pipeline.studies.razors.report.demand import banded, spaced
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context
from pipeline.workflow.plans import currency
from pipeline.workflow.run import Params


def substitution(context: Context[Settings], market: Market) -> list[Table]:
    cells, settings = (
        context.read("counterfactual", "elasticities"),
        context.settings.counterfactual,
    )
    cells["price raised"] = cells["raised"] + "s at " + cells["raised_at"]
    index = ["price raised", "good"]
    order = pd.MultiIndex.from_product([cells["price raised"].unique(), market.goods], names=index)
    table = cells.pivot(index=index, columns="format", values="elasticity")
    table = table.reindex(index=order, columns=[*market.formats, "all"]).add_prefix("at ")
    overall = cells[cells["format"] == "all"].set_index(index)
    table["90% band, from"], table["to"] = overall["elasticity_low"], overall["elasticity_high"]
    table["simulation error"] = overall["simulation_error"]
    return [
        Table(
            "Table 5",
            "Long-run elasticities of demand",
            table.round(2).add(0.0).reset_index(),
            f"From a permanent, anticipated rise of {settings.rise:.1%}, over {settings.weeks} "
            "weeks. Razors are counted in packs, and the rest in blades. The band is for all "
            "formats together, and includes the simulation error.",
            "not sold there",
        ),
        Table(
            "Diversion",
            "Where lost sales go",
            banded(context.read("counterfactual", "diversion")),
            "Units gained for each one lost where the price rose. If none is lost, no row.",
        ),
        Table(
            "Blades per razor",
            "Refill blades sold for each razor pack",
            banded(context.read("counterfactual", "blades_per_razor")),
            "A format that sells no razor has no row.",
        ),
    ]


def blades_per_razor(context: Context[Settings], market: Market, params: Params) -> pd.Series:
    sales = context.read("counterfactual", "sales", params).set_index(["good", "format"])
    razors = sales["packs"].loc[market.goods[0]]
    return sales["blades"].loc[market.goods[market.tied + 1]] / razors.where(razors > 0)


def pricing(context: Context[Settings]) -> list[Table | Figure]:
    settings, outcomes = context.settings.price, context.read("price", "outcomes")
    prices = context.read("price", "prices").query("chosen")
    prices = prices.assign(format=prices["format"].where(prices["level"] == "retail", "all"))
    columns = ["scenario", "level", "format", "kind"]
    prices = prices.drop_duplicates(columns)[[*columns, "multiplier", "bound"]]
    panels = []
    for kind, part in prices[prices["level"] == "retail"].groupby("kind"):
        bars = [
            Bars(p["scenario"], p["multiplier"], str(n))
            for n, p in part.groupby("format", sort=False)
        ]
        panels.append(
            Panel(
                f"{str(kind).capitalize()} packs", "Regime", "Retail price / observed price", bars
            )
        )
    by_regime = outcomes.set_index("scenario")
    gaps = {
        "double marginalisation: wholesale less integrated": ("wholesale", "integrated"),
        "cross-format externality: nash less collusion": ("nash", "collusion"),
    }
    effects = pd.DataFrame({n: by_regime.loc[a] - by_regime.loc[b] for n, (a, b) in gaps.items()})
    effects = effects[~effects.index.str.startswith("full_books_gain")]
    amounts = {n: n.replace("_", " ") for n in outcomes if n.endswith(("_profit", "_change"))}
    amounts |= {"full_books_gain_low": "90% band of its gain, from", "full_books_gain_high": "to"}
    return [
        Table(
            "Regimes",
            "Chosen prices, as multiples of those observed",
            prices,
            "Integrated: the maker sets retail prices, alike at all formats. Nash and collusion: "
            "the formats do, at observed wholesale prices. Wholesale: the maker leads and the "
            f"formats compete. A price at the floor ({settings.floor:g}) or cap ({settings.cap:g}) "
            "is set by that assumption, not by demand.",
        ),
        Figure("Retail prices", "Retail prices of the tied system by regime", panels),
        Table(
            "Outcomes",
            "Sales, profits and surplus for the average household",
            spaced(outcomes.rename(columns=amounts)),
            f"Discounted over {settings.weeks} weeks from today, at assumed costs; "
            "surplus is over all time. "
            "Brands profit is what maker and formats together earn on the maker's systems. An "
            "integrated maker keeps all of it. Full books profit is the same on the plan's larger "
            "sample of household types.",
            money=list(amounts.values()),
            currency=currency(context),
        ),
        Table(
            "Channel effects",
            "The two channel problems of Section 5.3",
            effects.rename(lambda n: n.replace("_", " ")).reset_index(names="outcome"),
        ),
        Table(
            "Gradients",
            "The gain in profit a household from a 1% rise in one retail price, at observed prices",
            spaced(context.read("price", "gradients")),
        ),
        Table(
            "Certificates",
            "Checks on the chosen prices",
            spaced(context.read("price", "certificates")),
            "The gain is on exact demand, from a step each way in each price, the observed prices "
            "and a random search. The refined change is the largest move in a log price once those "
            "points join the interpolant.",
        ),
    ]
