"""Tables 1 and 2 and Figures 2 to 4. As in the paper, they describe households that bought."""

import numpy as np
import pandas as pd

from pipeline.reporting.exhibits import Bars, Figure, Panel, Table
from pipeline.studies.razors.model import Market
from pipeline.studies.razors.settings import Settings
from pipeline.workflow.context import Context


def exhibits(context: Context[Settings], market: Market) -> list[Table | Figure]:
    panel = buyers_panel(context)
    bought = panel[panel["pack"] >= 0].assign(blades=lambda rows: market.blades[rows["pack"]])
    blades = bought.groupby("household_id")["blades"].sum()
    width = 5 * int(np.ceil(blades.quantile(0.98) / 50))
    labels = [*(f"{width * i + 1}-{width * (i + 1)}" for i in range(10)), f"over {10 * width}"]
    usage = Bars(labels, np.bincount(np.minimum((blades - 1) // width, 10), minlength=11))
    visits = pd.crosstab(panel["household_id"], panel["format"], normalize="index")
    visits = visits.reindex(columns=["", *market.formats], fill_value=0).rename(
        columns={"": "No store"}
    )
    repeat = bought[bought.duplicated("household_id", keep=False)]
    shares = repeat.groupby(["household_id", "format"])["blades"].sum().unstack(fill_value=0)
    shares = shares.div(shares.sum(axis=1), axis=0).reindex(columns=market.formats, fill_value=0)
    return [
        Table("Sample", "The sample after each cleaning step", context.read("states", "counts")),
        Table(
            "Table 1",
            "Store visits, razor ownership and blade type",
            summary(panel, market).reset_index(names="share of buyers' weeks"),
        ),
        Table(
            "Table 2",
            "Average prices of packs, and of a blade in them",
            _prices(context, market),
            missing="not sold there",
        ),
        Figure(
            "Figure 2",
            "Blades bought",
            [Panel("", "Blades bought in the panel", "Households", [usage])],
        ),
        Figure("Figure 3", "Store visits across households", _histograms(visits, "weeks")),
        Figure(
            "Figure 4",
            "Where households buy their blades",
            _histograms(shares, "blades"),
            "Households with two purchases or more.",
        ),
    ]


def buyers_panel(context: Context[Settings]) -> pd.DataFrame:
    panel = context.read("states", "panel")
    return panel[panel["present"] & (panel.groupby("household_id")["pack"].transform("max") >= 0)]


def summary(panel: pd.DataFrame, market: Market) -> pd.DataFrame:
    flags = pd.DataFrame(
        {
            **{f"at {name or 'home'}": panel["format"] == name for name in ("", *market.formats)},
            f"owning the {market.systems[market.tied]} razor": panel["owner"],
            **{f"using {name} blades": panel["system"] == name for name in market.systems},
        }
    )
    return pd.DataFrame(
        {"weeks": len(flags), "mean": flags.mean(), "standard deviation": flags.std()}
    )


def _prices(context: Context[Settings], market: Market) -> pd.DataFrame:
    means = context.read("states", "prices").pivot_table("price", "pack", "format")
    table = {"pack": pd.Series(map(market.pack_name, means.index), means.index)}
    for name in market.formats:
        table |= {name: means[name], f"{name}, a blade": means[name] / market.blades[means.index]}
    return pd.DataFrame(table).round(2)


def _histograms(shares: pd.DataFrame, of: str) -> list[Panel]:
    labels = [f"{low}-{low + 10}" for low in range(0, 100, 10)]
    return [
        Panel(
            str(name),
            f"Share of the household's {of} (%)",
            "Households",
            [Bars(labels, np.histogram(column.to_numpy(float), 10, (0, 1))[0])],
        )
        for name, column in shares.items()
    ]
