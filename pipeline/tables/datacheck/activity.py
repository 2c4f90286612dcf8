"""Volume and price by period: what the report plots first, and a check on the prices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pipeline.tables.datacheck.review import Concern, listed

JUMP = 4


def activity(
    periods: Sequence[Any], period: pd.Series, product: Any, units: Any, price: Any
) -> pd.DataFrame:
    """Units and their mean price, for each product in each of `periods`, from a table's rows."""
    rows = pd.DataFrame({"period": period, "product": product, "units": units, "price": price})
    priced = rows["units"].where(rows["price"] > 0)
    sums = (
        rows.assign(priced=priced, spent=priced * rows["price"])
        .groupby(["product", "period"])[["units", "priced", "spent"]]
        .sum()
        .astype(float)
    )
    every = pd.MultiIndex.from_product([sums.index.unique(0), periods], names=sums.index.names)
    sums = sums.reindex(every, fill_value=0)
    return sums.assign(price=sums["spent"] / sums["priced"])[["units", "price"]].reset_index()


def price_jumps(table: str, by_period: pd.DataFrame) -> Concern | None:
    """Periods in which a product's price is four times, or a quarter of, the one before."""
    known = by_period[by_period["price"] > 0]
    before = known.groupby("product")["price"].shift()
    jumps = known.assign(before=before)[np.abs(np.log(known["price"] / before)) > np.log(JUMP)]
    if jumps.empty:
        return None
    found = [
        f"{row.product} goes from {row.before:,.4g} to {row.price:,.4g} in {row.period}"
        for row in jumps.itertuples()
    ]
    remedy = "Look for a misplaced decimal mark, or a change of currency or unit."
    return Concern("price_jumps", table, f"the price of {listed(found)}.", remedy)
