"""The first look at any study's data: how much was sold in each period, and at what price."""

import pandas as pd

from pipeline.reporting.exhibits import CURRENCY, Figure, Line, Panel

MOST_PRODUCTS = 8


def activity_figure(activity: pd.DataFrame) -> Figure:
    """From the columns `period`, `product`, `units` and `price`; the best sellers only."""
    sold = activity.groupby("product", sort=False)["units"].sum()
    shown = sold.index[sold.index.isin(sold.nlargest(MOST_PRODUCTS).index)]
    units, price = (
        activity.pivot(index="period", columns="product", values=name)[shown].astype(float)
        for name in ("units", "price")
    )
    dated = isinstance(units.index, pd.DatetimeIndex)
    x = (units.index.strftime("%Y-%m-%d") if dated else units.index).tolist()

    def lines(table: pd.DataFrame) -> list[Line]:
        return [Line(x, table[name].to_numpy(), str(name), i) for i, name in enumerate(shown)]

    millions = units.max(axis=None) >= 1e6
    units, unit = (units / 1e6, "Units, millions") if millions else (units, "Units")
    spread = price.max(axis=None) > 20 * price.min(axis=None) > 0
    note = "A dip or a spike that you cannot explain is more often in the files than in the market."
    if len(sold) > len(shown):
        note += f" The {len(shown)} best sellers of {len(sold)} are shown."
    panels = [
        Panel("Volume", "", unit, lines(units), zero_line=True),
        Panel("Price", "", CURRENCY, lines(price), log_y=bool(spread)),
    ]
    return Figure("Data", "Volume and price by period", panels, note)
